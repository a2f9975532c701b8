"""Block models, which are graphs with a few classes of offline vertices and of types, and hard instances of them.

The instances of the suite hard-v2 are made by this code, so what it draws, and in what order, must never change.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.support.arrays import Floats, Ints

ALL = 10**9  # As a degree: every vertex of the class, whatever its size.
_EDGES_PER_VERTEX = 40  # A class of high-degree types gets fewer members, to stay near this many edges per vertex.
_MIN_COVER = 8  # A class keeps enough members to have one per vertex, or to reach each this often on average.


def rounded(values: ArrayLike, digits: int) -> Floats:
    """Round to `digits` significant digits, with the same result on every machine."""
    return np.reshape([float(f"{value:.{digits}g}") for value in np.ravel(values)], np.shape(values))


def _neighbours(members: int, degree: int, size: int, rng: np.random.RandomState) -> Ints:
    """Draw `degree` distinct neighbours for each of `members` types, from a class of `size` vertices.

    The first neighbours cover the class evenly, so that a degree of 1 can give each vertex a type of its own.
    """
    if degree == size:
        return np.tile(np.arange(size), (members, 1))
    first = rng.random_sample((math.ceil(members / size), size)).argsort().ravel()[:members, None]
    steps = np.sort(rng.randint(0, size - degree + 1, (members, degree - 1), np.int64)) + np.arange(1, degree)
    return np.hstack([first, (first + steps) % size])


@dataclass(eq=False)
class BlockModel:
    """A random graph in which each type has a fixed number of neighbours in each class of offline vertices.

    `dataclasses.replace` copies its arrays, so the copy can be changed in place.
    """

    sizes: Any  # The number of offline vertices in each class.
    rates: Any  # The total rate of each class of types, shared equally among its members.
    degrees: Any  # The neighbours per type, as classes of types × classes of vertices.
    weights: Any = 1.0  # The edge weights, in the same shape as `degrees`.
    capacities: Any = 1  # The capacity per vertex, for each class of vertices.
    variety: Any = 4  # The most types per vertex, for each class of types. With more, arrivals are less predictable.
    member_rates: Literal["any", "at most 1", "exactly 1"] = "any"
    seed: int = 0
    profiles: Any = ((1,),)  # The proportions in which each class of types comes, as classes × periods.

    def __post_init__(self) -> None:
        self.sizes = np.array(self.sizes, np.int64)
        self.rates = np.array(self.rates, np.float64)
        self.degrees = np.array(self.degrees, np.int64)
        self.weights = np.full(self.degrees.shape, self.weights, np.float64)
        self.capacities = np.full(len(self.sizes), self.capacities, np.int64)
        self.variety = np.full(len(self.rates), self.variety, np.int64)
        self.profiles = np.full((len(self.rates), np.shape(self.profiles)[1]), self.profiles, np.int64)

    @property
    def n_offline(self) -> int:
        return int(self.sizes.sum())

    @property
    def periods(self) -> int:
        return self.profiles.shape[1]

    @property
    def actual_degrees(self) -> Ints:
        return np.minimum(self.degrees, self.sizes)

    @property
    def members(self) -> Ints:
        """The number of types in each class."""
        if self.member_rates == "exactly 1":
            return np.maximum(np.rint(self.rates), 1).astype(np.int64)
        degrees = self.actual_degrees
        drawn_from = self.sizes * ((degrees > 0) & (degrees < self.sizes))
        size = drawn_from.max(axis=1)
        fewest = np.minimum(drawn_from, _MIN_COVER * drawn_from // np.maximum(degrees, 1)).max(axis=1)
        members = np.clip(_EDGES_PER_VERTEX * size // degrees.sum(axis=1), fewest, self.variety * size)
        return np.maximum(members, np.ceil(self.rates).astype(np.int64) if self.member_rates == "at most 1" else 1)

    @property
    def rate_of_each(self) -> Floats:
        """The rate of a single type in each class."""
        return np.ones(len(self.rates)) if self.member_rates == "exactly 1" else self.rates / self.members

    @property
    def n_edges(self) -> int:
        return int(self.members @ self.actual_degrees.sum(axis=1))

    @property
    def weight_spread(self) -> float:
        """E[w²] ÷ E[w]², where w is an arrival's heaviest edge weight.

        An estimate needs this many times more arrivals than it would without weights.
        """
        heaviest = (self.weights * (self.degrees > 0)).max(axis=1)
        rates = self.rate_of_each * self.members
        return float((rates @ heaviest**2) * rates.sum() / (rates @ heaviest) ** 2)

    def resized(self, n_offline: int) -> Self:
        """Return a copy with about `n_offline` offline vertices, and with the same load and degrees."""
        sizes = np.maximum(np.rint(self.sizes * n_offline / self.n_offline), 1)
        growth = (sizes @ self.capacities) / (self.sizes @ self.capacities)
        return replace(self, sizes=sizes, rates=rounded(self.rates * growth, 3))

    def graph(self, name: str = "block model") -> TypeGraph:
        members, degrees = self.members, self.actual_degrees
        first_type, first_vertex = np.cumsum(members) - members, np.cumsum(self.sizes) - self.sizes
        types = []
        offline = []
        weights = []
        for row, column in np.argwhere(degrees).tolist():
            count = members[row]
            degree = degrees[row, column]
            rng = np.random.RandomState([self.seed, row, column])  # NumPy promises never to change what this draws.
            types.append(first_type[row] + np.repeat(np.arange(count), degree))
            offline.append(first_vertex[column] + _neighbours(count, degree, self.sizes[column], rng).ravel())
            weights.append(np.full(count * degree, self.weights[row, column]))
        rates = self.rate_of_each[:, None] * self.profiles / self.profiles.sum(axis=1, keepdims=True)
        return TypeGraph(
            np.concatenate(types),
            np.concatenate(offline),
            np.concatenate(weights),
            shape=(int(members.sum()), self.n_offline),
            rates=np.repeat(rates if self.periods > 1 else rates[:, 0], members, axis=0),
            capacities=np.repeat(self.capacities, self.sizes),
            name=name,
        )


def manshadi(n: int) -> BlockModel:
    """Return the hard instance of Manshadi, Oveis Gharan and Saberi, https://arxiv.org/abs/1007.1673.

    As n grows, no online policy has a ratio above 0.823 on it.
    """
    return BlockModel([n], rounded(n * np.array([0.405, 0.405, 0.19]), 3), [[2], [3], [ALL]], variety=8)


def soliton(n: int) -> BlockModel:
    """Return a version of the hard instance of Chierichetti et al., https://arxiv.org/abs/2504.14251.

    In theirs, a share 1 / (d (d − 1)) of the arrivals has d neighbours. Here the degrees are grouped into six bands.
    """
    shares = -np.diff([1, 1 / 2, 1 / 3, 1 / 5, 1 / 10, 1 / 30, 0])
    return BlockModel([n], rounded(n * shares, 3), [[2], [3], [4], [7], [17], [ALL]], variety=8)


def triangle(n: int) -> BlockModel:
    """Return an upper-triangular model of three classes. A type has most neighbours in the classes that others need."""
    size = max(n // 3, 1)
    middle = math.isqrt(size) + 3
    return BlockModel([size] * 3, [size] * 3, [[ALL, 0, 0], [ALL, middle, 0], [ALL, middle, 3]], variety=1)


def huang_shu_yan(n: int) -> BlockModel:
    """Return our reconstruction of the hard instance of Huang, Shu and Yan, https://arxiv.org/abs/2203.02883.

    It is `manshadi` plus a rare and heavy type for each vertex. Without free disposal, no online policy has a ratio
    above 0.703 as n grows.
    """
    rarity = 2 * math.isqrt(n)
    common = manshadi(n)
    rates = [*common.rates, *rounded([n / rarity], 3)]
    weights = [[1], [1], [1], rounded([0.94 * rarity], 3)]
    return BlockModel([n], rates, [*common.degrees, [1]], weights, variety=[4, 4, 4, 1])
