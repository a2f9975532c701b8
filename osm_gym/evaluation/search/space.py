"""The block models that a search may try: how they are drawn, changed and simplified.

A block model's rows are its classes of types, and its columns are its classes of offline vertices.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from osm_gym.graphs.generated import blocks
from osm_gym.graphs.generated.blocks import ALL, BlockModel, rounded
from osm_gym.support.arrays import Ints
from osm_gym.support.errors import check_choice, check_flag

Random = np.random.Generator
SMALL = 8  # Up to this many offline vertices, a change may add or remove some. Larger models keep their total.
_MAX_CLASSES = 6  # On each side of the graph.
_DEGREES = (0, 1, 2, 3, 4, 5, 7, 10, 15, 25, 40, 70, ALL)
_USUAL_DEGREES = (0, 0, 0, 1, 1, 2, 3, 5, ALL, ALL)
_CAPACITIES = (1, 2, 3, 5, 10, 30)
_WEIGHT_RANGE = 1e-3, 1e4
_VARIETIES = (1, 2, 4, 8, 16)
_PERIODS = 4
_PROPORTIONS = (0, 0, 1, 2, 3, 6)


def _factor(rng: Random) -> float:
    return float(rng.lognormal(0, rng.choice([0.1, 0.3, 1.0], p=[0.4, 0.4, 0.2])))


def _with_types(model: BlockModel, rows: Any) -> BlockModel:
    kept = {name: getattr(model, name)[rows] for name in ("rates", "degrees", "weights", "variety", "profiles")}
    return replace(model, **kept)


def _with_vertices(model: BlockModel, columns: Any) -> BlockModel:
    kept = {name: getattr(model, name)[..., columns] for name in ("sizes", "capacities", "degrees", "weights")}
    return replace(model, **kept)


def _tidy(model: BlockModel) -> BlockModel | None:
    """Drop the classes that have no edges, and round the rates and weights. Return None if there is no edge at all."""
    if not model.degrees.any():
        return None
    model = _with_vertices(_with_types(model, model.degrees.any(axis=1)), model.degrees.any(axis=0))
    return replace(model, rates=rounded(model.rates, 3), weights=rounded(model.weights.clip(*_WEIGHT_RANGE), 2))


# A change gets a copy of the model, and a class of types and one of vertices that were drawn at random.
Change = Callable[[BlockModel, int, int, Random], BlockModel]


def _scale_rate(model: BlockModel, row: int, column: int, rng: Random) -> BlockModel:
    model.rates[row] *= _factor(rng)
    return model


def _shift_rate(model: BlockModel, row: int, column: int, rng: Random) -> BlockModel:
    """Scale the rate of one class of types, keeping the total rate."""
    total = model.rates.sum()
    model.rates[row] *= _factor(rng)
    model.rates *= total / model.rates.sum()
    return model


def _scale_load(model: BlockModel, row: int, column: int, rng: Random) -> BlockModel:
    model.rates *= _factor(rng) ** 0.5
    return model


def _resize_class(model: BlockModel, row: int, column: int, rng: Random) -> BlockModel:
    """Resize a class of vertices. If the class of types sees it, its rate follows the change in capacity."""
    size = model.sizes[column]
    model.sizes[column] = max(round(size * _factor(rng) + rng.choice([-0.7, 0.7])), 1)
    if model.degrees[row, column]:
        extra = (model.sizes[column] - size) * model.capacities[column]
        model.rates[row] = max(model.rates[row] + extra, model.rates[row] / 4)
    return model


def _step_degree(model: BlockModel, row: int, column: int, rng: Random) -> BlockModel:
    """Move one degree up or down `_DEGREES`, by one or two places."""
    ladder = [degree for degree in _DEGREES if degree < model.sizes[column]] + [ALL]
    rung = np.searchsorted(ladder, model.degrees[row, column]) + rng.choice([-2, -1, -1, 1, 1, 2])
    model.degrees[row, column] = ladder[np.clip(rung, 0, len(ladder) - 1)]
    return model


def _draw_degree(model: BlockModel, row: int, column: int, rng: Random) -> BlockModel:
    model.degrees[row, column] = rng.choice(_USUAL_DEGREES)
    return model


def _draw_variety(model: BlockModel, row: int, column: int, rng: Random) -> BlockModel:
    model.variety[row if rng.random() < 0.5 else slice(None)] = rng.choice(_VARIETIES)
    return model


def _split_types(model: BlockModel, row: int, column: int, rng: Random) -> BlockModel:
    """Split a class of types in two, and change one degree of the new class."""
    model = _with_types(model, [*range(len(model.rates)), row])
    share = rng.uniform(0.15, 0.5)
    model.rates[[row, -1]] *= 1 - share, share
    return (_step_degree if rng.random() < 0.5 else _draw_degree)(model, -1, column, rng)


def _add_vertices(model: BlockModel, row: int, column: int, rng: Random) -> BlockModel:
    """Add a class of vertices, and types that could fill it but that also see what another class of types sees."""
    model = _with_types(_with_vertices(model, [*range(len(model.sizes)), column]), [*range(len(model.rates)), row])
    model.sizes[-1] = max(round(model.n_offline * rng.uniform(0.1, 0.4)), 1)
    model.rates[-1] = model.sizes[-1] * model.capacities[-1]
    model.degrees[:, -1] = 0
    model.degrees[-1, -1] = rng.choice([1, 2, 3, ALL])
    return model


def _drop_types(model: BlockModel, row: int, column: int, rng: Random) -> BlockModel:
    model.degrees[row] = 0
    return model


def _reorder(model: BlockModel, row: int, column: int, rng: Random) -> BlockModel:
    """Shuffle the classes, since many policies break ties by position."""
    return _with_types(_with_vertices(model, rng.permutation(len(model.sizes))), rng.permutation(len(model.rates)))


def _scale_vertex_weight(model: BlockModel, row: int, column: int, rng: Random) -> BlockModel:
    model.weights[:, column] *= _factor(rng) ** 2
    return model


def _scale_type_weight(model: BlockModel, row: int, column: int, rng: Random) -> BlockModel:
    model.weights[row] *= _factor(rng) ** 2
    return model


def _scale_edge_weight(model: BlockModel, row: int, column: int, rng: Random) -> BlockModel:
    model.weights[row, column] *= _factor(rng) ** 2
    return model


def _make_rarer(model: BlockModel, row: int, column: int, rng: Random) -> BlockModel:
    """Make a class of types rarer and heavier, keeping its expected value."""
    factor = rng.lognormal(0.5, 0.7)
    model.weights[row] *= factor
    model.rates[row] /= factor
    return model


def _with_capacities(model: BlockModel, columns: int | slice, capacity: int) -> BlockModel:
    """Return a copy in which these classes of vertices have this capacity, with rates scaled to keep the load."""
    changed = replace(model)
    changed.capacities[columns] = capacity
    changed.rates *= (model.sizes @ changed.capacities) / (model.sizes @ model.capacities)
    return changed


def _draw_capacity(model: BlockModel, row: int, column: int, rng: Random) -> BlockModel:
    return _with_capacities(model, column if rng.random() < 0.5 else slice(None), rng.choice(_CAPACITIES))


def _random_profile(rng: Random) -> Ints:
    """Draw the proportions in which a class of types comes over the periods. They are never all 0."""
    profile = rng.choice(_PROPORTIONS, _PERIODS)
    profile[rng.integers(_PERIODS)] = max(_PROPORTIONS)
    return profile


def _draw_profile(model: BlockModel, row: int, column: int, rng: Random) -> BlockModel:
    model = replace(model, profiles=np.broadcast_to(model.profiles, (len(model.rates), _PERIODS)))
    model.profiles[row] = _random_profile(rng)
    return model


def _put_light_types_first(model: BlockModel, row: int, column: int, rng: Random) -> BlockModel:
    """Deal the profiles out again so that the lightest class comes earliest, which tempts a policy to fill up."""
    lateness = model.profiles @ np.arange(model.periods) / model.profiles.sum(axis=1)
    heaviest = (model.weights * (model.degrees > 0)).max(axis=1)
    model.profiles[np.argsort(heaviest, kind="stable")] = model.profiles[np.argsort(lateness, kind="stable")]
    return model


# A change is drawn in proportion to how often it is listed.
_CHANGES: list[Change] = [_scale_rate, _shift_rate, _resize_class, _step_degree, _draw_degree] * 2
_CHANGES += [_step_degree, _scale_load, _draw_variety, _split_types, _add_vertices, _drop_types, _reorder]
_PERIOD_CHANGES: list[Change] = [_draw_profile, _draw_profile, _draw_profile, _put_light_types_first]
_WEIGHT_CHANGES: dict[str, list[Change]] = {
    "none": [],
    "vertex": [_scale_vertex_weight] * 4,
    "edge": [_scale_vertex_weight, *[_scale_type_weight, _scale_edge_weight, _make_rarer] * 3],
}


@dataclass(frozen=True)
class Space:
    """The graphs whose weights are at most of the kind `weights`, and which have capacities and periods if allowed."""

    weights: str
    capacities: bool
    periods: bool = False

    def __post_init__(self) -> None:
        check_choice("kind of weights", self.weights, _WEIGHT_CHANGES)
        object.__setattr__(self, "capacities", check_flag("capacities", self.capacities))
        object.__setattr__(self, "periods", check_flag("periods", self.periods))

    @property
    def known_families(self) -> list[Callable[[int], BlockModel]]:
        """The known hard families that lie in the space, each as a function of the number of offline vertices."""
        weighted = [blocks.huang_shu_yan] if self.weights == "edge" else []
        return [blocks.manshadi, blocks.soliton, blocks.triangle, *weighted]

    @property
    def widest(self) -> BlockModel:
        """A model with every trait of the space, so that a proof which covers it covers them all."""
        weights = {"none": 1, "vertex": [1, 2], "edge": [[1, 2], [3, 4]]}[self.weights]
        model = BlockModel([1, 1], [0.7, 0.9], [[ALL, ALL], [ALL, ALL]], weights, capacities=1 + self.capacities)
        return replace(model, profiles=[[1, 2], [2, 1]]) if self.periods else model

    def _random_weights(self, shape: tuple[int, int], rng: Random) -> Any:
        """Draw weights by vertex, by type or by edge, as the space allows. Half of the draws favour ties."""
        if self.weights == "none":
            return 1
        axes = (1, shape[1]) if self.weights == "vertex" else [(shape[0], 1), shape][rng.integers(2)]
        return rng.integers(1, 4, axes) if rng.random() < 0.5 else rng.lognormal(0, rng.choice([0.1, 1, 2]), axes)

    def random_model(self, n_offline: int, rng: Random) -> BlockModel | None:
        """Draw a model with this many offline vertices, less any that get no edges. Return None if all get none."""
        columns = int(rng.integers(1, min(n_offline, 4) + 1))
        rows = columns + int(rng.integers(3))
        sizes = 1 + rng.multinomial(n_offline - columns, rng.dirichlet([3] * columns))
        capacities = rng.choice(_CAPACITIES, rng.choice([1, columns])) if self.capacities else 1
        load = rng.lognormal(0, rng.choice([0.05, 0.5]))
        rates = load * (sizes * capacities).sum() * rng.dirichlet([3] * rows)
        dense = rng.random() < 0.3
        degrees = rng.choice([0, ALL, ALL] if dense else _USUAL_DEGREES, (rows, columns))
        if rng.random() < 0.5:  # Hard graphs tend to have a perfect matching, so give each class its own types.
            rates[:columns] = load * sizes * capacities * (1 - rates[columns:].sum() / rates.sum() / 2)
            rates[columns:] /= 2
            np.fill_diagonal(degrees, ALL if dense else rng.choice([2, 3, 5], columns))
        model = BlockModel(sizes, rates, degrees, self._random_weights((rows, columns), rng), capacities)
        if self.weights == "edge" and rng.random() < 0.3:  # Overload the graph, and make one type worth waiting for.
            crowding = rng.uniform(1, 6)
            model.rates[:-1] *= crowding
            model.weights[-1] *= crowding**2
            model = _make_rarer(model, -1, 0, rng)
        if self.periods:
            model = replace(model, profiles=[_random_profile(rng) for _ in range(rows)])
            model = _put_light_types_first(model, 0, 0, rng) if rng.random() < 0.5 else model
        return _tidy(model)

    def changed(self, parent: BlockModel, rng: Random) -> BlockModel | None:
        """Return a copy of the model after one or two random changes, or None if those lead out of the space."""
        changes = _CHANGES + _WEIGHT_CHANGES[self.weights] + [_draw_capacity] * 2 * self.capacities
        changes += _PERIOD_CHANGES * self.periods
        model = replace(parent)
        for index in rng.integers(len(changes), size=rng.integers(1, 3)):
            row, column = map(int, rng.integers(model.degrees.shape))
            model = changes[index](model, row, column, rng)
        tidy = _tidy(model)
        if tidy is None or max(tidy.degrees.shape) > _MAX_CLASSES:
            return None
        if parent.n_offline > SMALL:
            return tidy.resized(parent.n_offline)
        return tidy if tidy.n_offline <= SMALL else None


def denser(model: BlockModel) -> BlockModel:
    """Return the model with its degrees above 3 doubled. As a graph grows, some of its degrees should grow with it."""
    return replace(model, degrees=np.where(model.degrees > 3, np.minimum(2 * model.degrees, ALL), model.degrees))


def _simpler(model: BlockModel) -> Iterator[BlockModel]:
    """Yield the model without each class or link, with classes of types merged, and with plainer numbers."""
    rows, columns = model.degrees.shape
    for part in [*range(rows), *(np.s_[:, column] for column in range(columns))]:
        without = replace(model)
        without.degrees[part] = 0
        yield without
    for row, column in np.argwhere(model.degrees):
        without = replace(model)
        without.degrees[row, column] = 0
        yield without
    for row in range(1, rows):  # Merge each class into the earlier class that is most like it.
        merged = replace(model)
        differences = (model.actual_degrees[:row] != model.actual_degrees[row]).sum(axis=1)
        merged.rates[differences.argmin()] += model.rates[row]
        merged.degrees[row] = 0
        yield merged
    yield replace(model, profiles=[[1]])
    yield replace(model, weights=1)
    yield replace(model, weights=rounded(model.weights, 1))
    yield _with_capacities(model, slice(None), 1)
    yield _with_capacities(model, slice(None), model.capacities.min())


def complexity(model: BlockModel) -> int:
    """Count the classes, the links between them, the distinct weights and capacities other than 1, and periods."""
    linked = model.degrees > 0
    numbers = {*model.weights[linked]} - {1}, {*model.capacities} - {1}
    return int(sum(linked.shape) + linked.sum() + sum(map(len, numbers)) + model.periods - 1)


def simplifications(model: BlockModel) -> list[BlockModel]:
    """Return the models that are one step simpler."""
    return [tidy for tidy in map(_tidy, _simpler(model)) if tidy and complexity(tidy) < complexity(model)]
