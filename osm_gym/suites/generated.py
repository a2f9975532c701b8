"""The generated instances. Tests take small seeds and training takes large ones, so the two never share a seed.

The ordered families follow "MAGNOLIA: Matching Algorithms via GNNs for Online Value-to-go Approximation",
https://proceedings.mlr.press/v235/hayderi24a.html.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from osm_gym.engine.problem import Problem
from osm_gym.engine.rules import DEFAULT_RULES, Rules
from osm_gym.graphs.generated.specs import portable
from osm_gym.graphs.loading import load_graph
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.suites.suite import Instance
from osm_gym.support.arrays import Floats

NO_DISPOSAL = Rules(free_disposal=False)
_SEEDS_PER_KIND = 100
_TRAINING_SEEDS = 1_000_000, 2**31


def _wrong_forecast(graph: TypeGraph, seed: int) -> Floats:
    """Draw true rates that differ from the graph's.

    Each type's rate gets a log-normal factor of mean 1, and all get one more factor, between 1 / 1.33 and 1.33.
    """
    rng = np.random.RandomState(seed)
    factors = rng.lognormal(-0.125, 0.5, (graph.n_types, 1)) * 1.33 ** rng.uniform(-1, 1)
    return portable(graph.period_rates * factors)


class Kind(NamedTuple):
    """A family of instances, one for each seed."""

    name: str
    spec: str
    rules: Rules
    tests: int  # The number of test instances.
    episodes: int  # The number of episodes per test instance.
    misjudged: bool = False

    @property
    def part(self) -> str:
        return self.name.partition("/")[0]

    def instance(self, seed: int) -> Instance:
        graph = load_graph(f"{self.spec},seed={seed},rng=frozen")
        rules = self.rules.replace(true_rates=_wrong_forecast(graph, seed)) if self.misjudged else self.rules
        return Instance(self.name + f"/{seed % _SEEDS_PER_KIND}" * (self.tests > 1), graph, rules, self.episodes)


def instances_of(kinds: Sequence[Kind]) -> list[Instance]:
    """Return the test instances. Each kind has its own seeds, so that no two instances share their edges."""
    return [kind.instance(_SEEDS_PER_KIND * at + index) for at, kind in enumerate(kinds) for index in range(kind.tests)]


def parts_of(kinds: Sequence[Kind]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(kind.part for kind in kinds))


def training_problem_of(kinds: Sequence[Kind], rng: np.random.Generator, part: str | None = None) -> Problem:
    """Draw a training problem from the kinds in `part`. A part with none, such as a public graph, uses them all."""
    kinds = [kind for kind in kinds if kind.part == part] or kinds
    kind = kinds[int(rng.integers(len(kinds)))]
    return kind.instance(int(rng.integers(*_TRAINING_SEEDS))).problem(cache=False)


def _for_training(spec: str, rules: Rules = DEFAULT_RULES) -> Kind:
    return Kind(spec.partition(":")[0], spec, rules, 0, 0)


WEIGHTED = (
    Kind("geometric", "geometric:n=100,weights=edge", NO_DISPOSAL, 10, 200),
    Kind("erdos-renyi", "erdos-renyi:n=100,load=2,weights=edge", NO_DISPOSAL, 10, 200),
    Kind("power-law", "power-law:n=100,load=1.5,rates=uneven,weights=edge", NO_DISPOSAL, 10, 200),
    Kind("vertex-weights", "power-law:n=100,weights=vertex", NO_DISPOSAL, 10, 200),
    Kind("geometric-disposal", "geometric:n=100,degree=6,load=1.5,weights=edge", DEFAULT_RULES, 10, 200),
    Kind("left-regular-disposal", "left-regular:n=100,degree=3,weights=edge", DEFAULT_RULES, 10, 200),
)

ORDERED = tuple(
    Kind(f"density-{density}", f"magnolia:density={density}", NO_DISPOSAL.replace(arrivals="ordered"), 40, 400)
    for density in (0.25, 0.5, 0.75)
)

_MARKET_SHAPES = {
    "city": ("geometric:n=25,types=50,degree=5,capacity=12", NO_DISPOSAL),
    "wards": ("erdos-renyi:n=40,types=40,degree=4,capacity=3", NO_DISPOSAL),
    "adverts": ("power-law:n=12,types=60,degree=4,capacity=30", DEFAULT_RULES),
}
MARKETS = tuple(
    Kind(
        f"{forecast}/{shape}-load-{load}",
        f"{spec},load={load},periods=12,rates=uneven,weights=edge",
        rules.replace(noise=0.4 if forecast == "noisy" else 0),
        tests=3,
        episodes=100,
        misjudged=forecast == "misjudged",
    )
    for forecast, (shape, (spec, rules)), load in itertools.product(
        ("known", "misjudged", "noisy"), _MARKET_SHAPES.items(), (0.7, 1, 1.5, 2.5)
    )
)

_BIDS = {
    "small-bids": "adwords:n=12,budget=60,load=1.1",
    "large-bids": "adwords:n=12,budget=2,load=1.1",
    "uneven-budgets": "adwords:n=12,budget=30,budgets=uneven,periods=6",
    "heavy-tails": "adwords:n=12,budget=20,weights=heavy",
}
ADWORDS = (
    *(Kind(name, spec, DEFAULT_RULES, 4, 100) for name, spec in _BIDS.items()),
    Kind("misjudged", "adwords:n=12,budget=30,budgets=uneven,periods=6", DEFAULT_RULES, 4, 100, misjudged=True),
    Kind("noisy", "adwords:n=12,budget=30,budgets=uneven,periods=6", Rules(noise=0.4), 4, 100),
    *(
        Kind(name, f"{family}:n=20,budget=25,periods=20,profiles=turns,weights={weights}", DEFAULT_RULES, 1, 200)
        for family in ("upper-triangular", "thick-z")
        for name, weights in ((f"{family}-equal-bids", "none"), (f"{family}-close-bids", "rising"))
    ),
)
# The hard kinds do not depend on the seed, so training has them in other sizes.
ADWORDS_TRAINING = (
    *(kind for kind in ADWORDS if kind.tests > 1 for _ in range(2)),
    *(kind._replace(spec=kind.spec.replace("=20", f"={n}")) for kind in ADWORDS if kind.tests == 1 for n in (12, 24)),
)

_RANDOM_HARD = (
    Kind("manshadi-hard", "manshadi-hard:n=30", DEFAULT_RULES, 4, 500),
    Kind("soliton-hard", "soliton-hard:n=40", DEFAULT_RULES, 4, 500),
    Kind("weighted-triangle", "upper-triangular:n=40,load=1.5,rates=uneven,weights=edge", NO_DISPOSAL, 4, 500),
)
HARD = (
    *_RANDOM_HARD,
    Kind("upper-triangular", "upper-triangular:n=100", DEFAULT_RULES, 1, 500),
    Kind("six-cycles", "six-cycles:n=99", DEFAULT_RULES, 1, 1_000),
    Kind("yan-hard", "yan-hard:n=2", NO_DISPOSAL, 1, 20_000),
    Kind("yan-hard-copies", "yan-hard:n=50", NO_DISPOSAL, 1, 1_000),
)
# The last four kinds of HARD do not depend on the seed, so training has them in other sizes.
HARD_TRAINING = (
    *_RANDOM_HARD * 3,
    *(_for_training(f"{family}:n={n}") for family in ("upper-triangular", "six-cycles") for n in (30, 60, 120)),
    *(_for_training(f"yan-hard:n={n}", NO_DISPOSAL) for n in (4, 10, 30)),
)

PAPER_TRAINING = tuple(
    _for_training(f"{family}:n={n},degree={degree}")
    for family in ("power-law", "erdos-renyi", "geometric", "left-regular")
    for n in (50, 150, 500)
    for degree in (3, 6, 20)
)
