"""The families of generated graphs: the edges of each, and the options that it takes.

The suites' instances are made by this code, so a change to what it draws, or in what order, needs a new option.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from osm_gym.graphs.trips import pair_label
from osm_gym.support.arrays import Floats, Ints
from osm_gym.support.errors import InputError

Random = np.random.Generator | np.random.RandomState


@dataclass
class Options:
    n: int = 100  # The number of offline vertices.
    types: int = 0  # 0 means the family's default.
    degree: float = 4.0  # Mean number of neighbours of a type.
    density: float = 0.5
    exponent: float = 2.5
    capacity: int = 1
    load: float = 1.0  # Total rate ÷ total capacity. In a fleet, the share of units that all arrivals would keep busy.
    duration: float = 1.0  # In a fleet, the mean duration over all arrivals.
    tide: float = 0.7  # The share of trips that go to work or home again.
    budget: float = 0.0  # The mean budget of an offline vertex. 0 means that there are none.
    budgets: str = "even"
    periods: int = 1
    profiles: str = "peaks"
    rates: str = "even"
    weights: str = "none"
    seed: int = 0
    rng: str = "numpy"


class Edges(NamedTuple):
    """What a family draws: its edges, and any values of its own that replace the generic ones."""

    types: Ints
    offline: Ints
    weights: Floats | None = None  # Used only with `weights=edge`.
    rates: Floats | None = None  # Relative rates, which are scaled to give the load.
    profiles: Floats | None = None  # Each type's share of its rate in each period.
    durations: Floats | None = None  # A fleet's relative durations, which are scaled to give the mean duration.
    destinations: Ints | None = None
    type_labels: list[str] | None = None


def _random_neighbours(degrees: Ints, n: int, rng: Random) -> Edges:
    """Give each type a uniformly random set of neighbours, of the size asked."""
    rows = [np.arange(n) if degree == n else rng.choice(n, degree, replace=False) for degree in degrees]
    return Edges(np.repeat(np.arange(len(degrees)), degrees), np.concatenate(rows))


def _whole_degree(options: Options) -> int:
    if options.degree % 1 or options.degree > options.n:
        raise InputError(f"This family needs a whole degree of at most n={options.n}, not {options.degree:g}.")
    return int(options.degree)


def _erdos_renyi(options: Options, rng: Random) -> Edges:
    """Make each pair an edge with probability degree / n."""
    chance = min(1.0, options.degree / options.n)
    return _random_neighbours(rng.binomial(options.n, chance, options.types), options.n, rng)


def _left_regular(options: Options, rng: Random) -> Edges:
    """Give each type exactly `degree` random neighbours."""
    return _random_neighbours(np.full(options.types, _whole_degree(options)), options.n, rng)


def _power_law(options: Options, rng: Random) -> Edges:
    """Draw a Chung–Lu graph whose expected degrees on both sides have a power-law tail. Repeated pairs merge.

    The model is from Chung and Lu, https://doi.org/10.1073/pnas.252631999.
    """
    if options.exponent <= 1:
        raise InputError(f"power-law needs an exponent above 1, not {options.exponent:g}.")

    def ends(count: int) -> Ints:
        popularity = np.arange(1, count + 1) ** (-1 / (options.exponent - 1))
        drawn = rng.choice(count, math.ceil(options.types * options.degree), p=popularity / popularity.sum())
        return rng.permutation(count)[drawn]

    return Edges(*np.divmod(np.unique(ends(options.types) * options.n + ends(options.n)), options.n))


def _geometric(options: Options, rng: Random) -> Edges:
    """Join riders, who gather downtown, to the nearby drivers, who are spread evenly."""
    from scipy.spatial import KDTree

    radius = math.sqrt(options.degree / (math.pi * options.n))
    riders = rng.beta(1.5, 1.5, (options.types, 2))
    drivers = rng.random((options.n, 2))
    pairs = KDTree(riders).sparse_distance_matrix(KDTree(drivers), radius, output_type="ndarray")
    pairs.sort(order=["i", "j"])
    return Edges(pairs["i"], pairs["j"], 1 - 0.9 * pairs["v"] / radius)


def _upper_triangular(options: Options, rng: Random) -> Edges:
    """Join type i to the offline vertices from i on.

    This is the worst case of the adversarial model: Karp, Vazirani and Vazirani, https://doi.org/10.1145/100216.100262.
    """
    return Edges(*np.triu_indices(options.n))


def _thick_z(options: Options, rng: Random) -> Edges:
    """Join type i to vertex i, and each type of the first half also to every vertex of the second half."""
    if options.n % 2:
        raise InputError(f"thick-z needs an even n, not {options.n}.")
    half = options.n // 2
    types, offline = np.divmod(np.arange(half * half), half)
    own = np.arange(options.n)
    return Edges(np.concatenate([own, types]), np.concatenate([own, half + offline]))


def _six_cycles(options: Options, rng: Random) -> Edges:
    """Make disjoint cycles, each of three types and three offline vertices."""
    if options.n % 3:
        raise InputError(f"six-cycles needs n to be a multiple of 3, not {options.n}.")
    types = np.repeat(np.arange(options.n), 2)
    return Edges(types, types - types % 3 + (types + np.tile([0, 1], options.n)) % 3)


def _manshadi_hard(options: Options, rng: Random) -> Edges:
    """Give 40.5% of the types 2 random neighbours, 40.5% of them 3, and the rest all offline vertices.

    This is the hard instance of Manshadi, Oveis Gharan and Saberi, https://arxiv.org/abs/1007.1673.
    """
    share = round(0.405 * options.types)
    degrees = np.repeat([2, 3, options.n], [share, share, options.types - 2 * share])
    return _random_neighbours(np.minimum(degrees, options.n), options.n, rng)


def _soliton_hard(options: Options, rng: Random) -> Edges:
    """Give each type d ≥ 2 random neighbours with probability 1 / (d (d − 1)), capped at n.

    This is the hard instance of Chierichetti, Giacchini, Panconesi and Vattani, https://arxiv.org/abs/2504.14251.
    """
    degrees = np.floor(1 / (1 - rng.random(options.types))) + 1
    return _random_neighbours(np.minimum(degrees, options.n).astype(np.int64), options.n, rng)


def _yan_hard(options: Options, rng: Random) -> Edges:
    """Make pairs of vertices that share a common, light type. Each vertex also has a rare, heavy type of its own.

    This follows the hard instance of Yan, https://arxiv.org/abs/2504.17392.
    """
    if options.n % 2:
        raise InputError(f"yan-hard needs an even n, not {options.n}.")
    pairs = options.n // 2
    ln2 = math.log(2)
    pair: Ints = np.arange(pairs)[:, None]
    types = (3 * pair + np.array([0, 1, 2, 2])).ravel()
    offline = (2 * pair + np.array([0, 1, 0, 1])).ravel()
    return Edges(types, offline, np.tile([3.40216, 3.40216, 1, 1], pairs), np.tile([1 - ln2, 1 - ln2, 2 * ln2], pairs))


def _magnolia(options: Options, rng: Random) -> Edges:
    """Make each pair an edge with probability `density`, with a uniformly random weight.

    This follows MAGNOLIA, by Hayderi, Saberi, Vitercik and Wikum, https://proceedings.mlr.press/v235/hayderi24a.html.
    """
    if options.density > 1:
        raise InputError(f"magnolia needs a density of at most 1, not {options.density:g}.")
    edges = _random_neighbours(rng.binomial(options.n, options.density, options.types), options.n, rng)
    return edges._replace(weights=1 - rng.random(len(edges.types)))


def rush_hours(periods: int, peaks: Floats) -> Floats:
    """Return a bell curve around each peak, evaluated at the middle of each period, as peaks × periods."""
    middles = (np.arange(periods) + 0.5) / periods
    return np.exp(-(((middles - peaks[:, None]) / 0.1) ** 2) / 2)


def _city(options: Options, rng: Random) -> Edges:
    """Make a fleet whose types are trips between zones. This family is the project's own.

    Commuters go to the centre in the morning and home in the evening, and others travel at any time. A trip may take a
    unit from the `degree` nearest zones. Longer trips pay more, and units from farther away pay less.
    """
    if options.tide > 1:
        raise InputError(f"city needs a tide of at most 1, not {options.tide:g}.")
    n = options.n
    degree = _whole_degree(options)
    zones = rng.random((n, 2))
    distances = np.linalg.norm(zones[:, None] - zones, axis=2)
    sizes = rng.lognormal(sigma=0.5, size=n)
    central = np.exp(-((np.linalg.norm(zones - 0.5, axis=1) / 0.3) ** 2))
    nearness = np.exp(-distances / 0.5)
    to_work = np.outer(sizes * (1 - central), sizes * central) * nearness
    errands = np.outer(sizes, sizes) * nearness
    flows = np.column_stack([(flow / flow.sum()).ravel() for flow in (to_work, to_work.T, errands)])
    hours = np.vstack([rush_hours(options.periods, np.array([0.3, 0.7])), np.ones(options.periods)])
    shares = np.array([options.tide / 2, options.tide / 2, 1 - options.tide])
    demand = (flows * shares) @ (hours / hours.sum(axis=1, keepdims=True))
    rates = demand.sum(axis=1)

    origins, destinations = np.divmod(np.arange(n * n), n)
    types = np.repeat(np.arange(n * n), degree)
    offline = np.argsort(distances, axis=1, kind="stable")[origins, :degree].ravel()
    lengths = 0.2 + distances.ravel()
    weights = lengths[types] * np.exp(-distances[origins[types], offline] * math.sqrt(n) / 2)
    labels = list(map(pair_label, origins, destinations))
    return Edges(types, offline, weights, rates, demand / rates[:, None], lengths, destinations, labels)


def _wards(options: Options, rng: Random) -> Edges:
    """Make a fleet of hospital beds, which return to their own ward. This family is the project's own.

    A type's weight is independent of its length of stay, so long and cheap stays can crowd out better ones.
    """
    edges = _left_regular(options, rng)
    worth = rng.lognormal(sigma=0.6, size=options.types)
    weights = worth[edges.types] * rng.uniform(0.5, 1, len(edges.types))
    return edges._replace(weights=weights, durations=rng.lognormal(sigma=0.8, size=options.types))


class Family(NamedTuple):
    build: Callable[[Options, Random], Edges]
    own_options: tuple[str, ...]
    mean_degree: Callable[[Options], float] = lambda options: options.degree
    types_per_vertex: float = 1
    defaults: Mapping[str, Any] = {}


FAMILIES = {
    "erdos-renyi": Family(_erdos_renyi, ("types", "degree")),
    "power-law": Family(_power_law, ("types", "degree", "exponent")),
    "left-regular": Family(_left_regular, ("types", "degree")),
    "geometric": Family(_geometric, ("types", "degree")),
    "upper-triangular": Family(_upper_triangular, (), lambda options: (options.n + 1) / 2),
    "thick-z": Family(_thick_z, (), lambda options: 1 + options.n / 4),
    "adwords": Family(
        _left_regular,
        ("types", "degree"),
        types_per_vertex=2,
        defaults={"n": 20, "budget": 20.0, "rates": "uneven", "weights": "edge"},
    ),
    "six-cycles": Family(_six_cycles, (), lambda options: 2, defaults={"n": 99}),
    "manshadi-hard": Family(_manshadi_hard, ("types",), lambda options: 2.025 + 0.19 * options.n, 20),
    "soliton-hard": Family(_soliton_hard, ("types",), lambda options: 1.6 + math.log(options.n), 20),
    "yan-hard": Family(_yan_hard, (), lambda options: 4 / 3, 1.5, {"n": 2, "weights": "edge"}),
    "magnolia": Family(
        _magnolia,
        ("types", "density"),
        lambda options: options.n * min(options.density, 1),
        3,
        {"n": 10, "rates": "chances", "weights": "edge"},
    ),
    "city": Family(
        _city,
        ("degree", "duration", "tide"),
        defaults={"n": 20, "degree": 3, "capacity": 4, "load": 0.5, "duration": 0.05, "periods": 24, "weights": "edge"},
    ),
    "wards": Family(
        _wards,
        ("types", "degree", "duration"),
        types_per_vertex=3,
        defaults={"n": 10, "degree": 3, "capacity": 5, "load": 1.5, "duration": 0.1, "periods": 12, "weights": "edge"},
    ),
}
