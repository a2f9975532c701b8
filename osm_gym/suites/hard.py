"""The instances of hard-v2: known hard families, markets of identical vertices, and worst cases found by search."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from osm_gym.engine.problem import Problem
from osm_gym.engine.rules import DEFAULT_RULES, Rules
from osm_gym.graphs.generated import blocks
from osm_gym.graphs.generated.blocks import ALL, BlockModel, rounded
from osm_gym.suites.generated import NO_DISPOSAL
from osm_gym.suites.suite import Instance

_TRAINING_SCALES = 0.2, 0.8  # Shares of a test's offline vertices, so that no training graph is a test graph.
_TRAINING_RATE_SPREAD = 0.1


class _HardModel(NamedTuple):
    name: str
    model: BlockModel
    rules: Rules = DEFAULT_RULES
    episodes: int = 30


def _identical_vertices(size: int, capacity: int, fares: list[float]) -> BlockModel:
    """Return a complete graph at a load of 1, in which the weight depends only on the type."""
    rates = [size * capacity / len(fares)] * len(fares)
    return BlockModel([size], rates, [[ALL]] * len(fares), [[fare] for fare in fares], capacity)


# The search found each of these against one policy, the first two at a larger size.
_FOR_REGULARIZED_GREEDY = BlockModel(
    [2938, 1062], [1610, 961, 812, 512], [[1, 14], [ALL, ALL], [1, 2], [1, 1]], variety=1
)
_FOR_GREEDY = BlockModel(
    [1400, 1160], [1140, 540, 286, 290], [[0, 3], [5, ALL], [1, ALL], [2, ALL]], variety=[16, 16, 1, 8]
)
_FOR_PRICES = BlockModel([53], [1410, 146], [[ALL], [ALL]], [[1.5], [2.3]], capacities=30)
_FOR_MEAN_FIELD = BlockModel([160], [100, 410], [[ALL], [ALL]], [[4.9], [1.4]])
_FOR_LEARNED = BlockModel([14, 15], [5.99, 52.3, 20.5], [[0, ALL], [ALL, ALL], [ALL, ALL]], [[0.11], [0.26], [12]], 3)
_TWENTY_FARES = [1 + step * 2 / 19 for step in range(20)]

_MODELS = (
    _HardModel("known-limits/manshadi", blocks.manshadi(600)),
    _HardModel("known-limits/soliton", blocks.soliton(400)),
    _HardModel("known-limits/huang-shu-yan", blocks.huang_shu_yan(400), NO_DISPOSAL, episodes=100),
    _HardModel("like-vertices/two-fares", _identical_vertices(60, 5, [1, 2]), NO_DISPOSAL),
    _HardModel("like-vertices/twenty-fares", _identical_vertices(40, 10, _TWENTY_FARES), NO_DISPOSAL),
    _HardModel("searched/regularized-greedy", _FOR_REGULARIZED_GREEDY.resized(600)),
    _HardModel("searched/greedy", _FOR_GREEDY.resized(256)),
    _HardModel("searched/prices", _FOR_PRICES, NO_DISPOSAL),
    _HardModel("searched/mean-field", _FOR_MEAN_FIELD, NO_DISPOSAL),
    _HardModel("searched/learned", _FOR_LEARNED, NO_DISPOSAL),
)
PARTS = tuple(dict.fromkeys(one.name.partition("/")[0] for one in _MODELS))


def instances() -> list[Instance]:
    return [Instance(one.name, one.model.graph(one.name), one.rules, one.episodes) for one in _MODELS]


def training_problem(rng: np.random.Generator, part: str | None = None) -> Problem:
    """Draw one of the tests' models, but smaller, with other rates and other random neighbours."""
    choices = [one for one in _MODELS if part in (None, one.name.partition("/")[0])]
    name, model, rules, _ = choices[int(rng.integers(len(choices)))]
    model = model.resized(int(model.n_offline * rng.uniform(*_TRAINING_SCALES)))
    rates = rounded(model.rates * rng.lognormal(0, _TRAINING_RATE_SPREAD, len(model.rates)), 3)
    return Problem(replace(model, rates=rates, seed=int(rng.integers(1, 2**31))).graph(name), rules, cache=False)
