"""Seeded graph families, reached by spec strings such as "erdos-renyi:n=200,degree=4.9,seed=0"."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from osm_gym.graphs.limits import check_size
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.support.arrays import Floats, Ints
from osm_gym.support.errors import InputError, check_choice, check_whole

DEFAULT_SPEC = "power-law:n=100,degree=4,seed=0"


@dataclass
class _Options:
    n: int = 100  # Offline vertices.
    types: int = 0
    degree: float = 4.0  # Mean number of neighbours of a type.
    exponent: float = 2.5
    load: float = 1.0  # Total rate ÷ offline vertices.
    rates: str = "even"
    weights: str = "none"
    seed: int = 0


class _Edges(NamedTuple):
    types: Ints
    offline: Ints
    closeness: Floats | None = None  # Edge weights that the family suggests.


def _random_neighbours(degrees: Ints, n: int, rng: np.random.Generator) -> _Edges:
    """Give each type a uniformly random set of neighbours, of the size asked."""
    rows = [np.arange(n) if degree == n else rng.choice(n, degree, replace=False) for degree in degrees]
    return _Edges(np.repeat(np.arange(len(degrees)), degrees), np.concatenate(rows))


def _erdos_renyi(options: _Options, rng: np.random.Generator) -> _Edges:
    """Each pair is an edge with probability degree / n."""
    chance = min(1.0, options.degree / options.n)
    return _random_neighbours(rng.binomial(options.n, chance, options.types), options.n, rng)


def _left_regular(options: _Options, rng: np.random.Generator) -> _Edges:
    """Each type has exactly `degree` random neighbours."""
    if options.degree % 1 or options.degree > options.n:
        raise InputError(f"left-regular needs a whole degree of at most n={options.n}, not {options.degree:g}.")
    return _random_neighbours(np.full(options.types, int(options.degree)), options.n, rng)


def _power_law(options: _Options, rng: np.random.Generator) -> _Edges:
    """Chung-Lu: expected degrees on both sides have a power-law tail. Repeated pairs merge."""
    if options.exponent <= 1:
        raise InputError(f"power-law needs an exponent above 1, not {options.exponent:g}.")

    def ends(count: int) -> Ints:
        popularity = np.arange(1, count + 1) ** (-1 / (options.exponent - 1))
        drawn = rng.choice(count, math.ceil(options.types * options.degree), p=popularity / popularity.sum())
        return rng.permutation(count)[drawn]

    return _Edges(*np.divmod(np.unique(ends(options.types) * options.n + ends(options.n)), options.n))


def _geometric(options: _Options, rng: np.random.Generator) -> _Edges:
    """Ride hailing: riders gather downtown, drivers are spread evenly, and near pairs are edges."""
    from scipy.spatial import KDTree

    radius = math.sqrt(options.degree / (math.pi * options.n))
    riders, drivers = rng.beta(1.5, 1.5, (options.types, 2)), rng.random((options.n, 2))
    pairs = KDTree(riders).sparse_distance_matrix(KDTree(drivers), radius, output_type="ndarray")
    pairs.sort(order=["i", "j"])
    return _Edges(pairs["i"], pairs["j"], 1 - 0.9 * pairs["v"] / radius)


def _upper_triangular(options: _Options, rng: np.random.Generator) -> _Edges:
    """Type i sees the offline vertices from i on: the worst case of the adversarial model."""
    return _Edges(*np.triu_indices(options.n))


def _six_cycles(options: _Options, rng: np.random.Generator) -> _Edges:
    """Disjoint cycles of three types and three offline vertices."""
    if options.n % 3:
        raise InputError(f"six-cycles needs n to be a multiple of 3, not {options.n}.")
    types = np.repeat(np.arange(options.n), 2)
    return _Edges(types, types - types % 3 + (types + np.tile([0, 1], options.n)) % 3)


def _manshadi_hard(options: _Options, rng: np.random.Generator) -> _Edges:
    """40.5% of the types have 2 random neighbours, 40.5% have 3, and the rest see everyone."""
    share = round(0.405 * options.types)
    degrees = np.repeat([2, 3, options.n], [share, share, options.types - 2 * share])
    return _random_neighbours(np.minimum(degrees, options.n), options.n, rng)


def _soliton_hard(options: _Options, rng: np.random.Generator) -> _Edges:
    """A type has d ≥ 2 random neighbours with probability 1 / (d (d − 1)), capped at n."""
    degrees = np.floor(1 / (1 - rng.random(options.types))) + 1
    return _random_neighbours(np.minimum(degrees, options.n).astype(np.int64), options.n, rng)


class Family(NamedTuple):
    build: Callable[[_Options, np.random.Generator], _Edges]
    own_options: tuple[str, ...]
    mean_degree: Callable[[_Options], float] = lambda options: options.degree
    types_per_vertex: int = 1
    default_n: int = 100


FAMILIES = {
    "erdos-renyi": Family(_erdos_renyi, ("types", "degree")),
    "power-law": Family(_power_law, ("types", "degree", "exponent")),
    "left-regular": Family(_left_regular, ("types", "degree")),
    "geometric": Family(_geometric, ("types", "degree")),
    "upper-triangular": Family(_upper_triangular, (), lambda options: (options.n + 1) / 2),
    "six-cycles": Family(_six_cycles, (), lambda options: 2, default_n=99),
    "manshadi-hard": Family(_manshadi_hard, ("types",), lambda options: 2.025 + 0.19 * options.n, 20),
    "soliton-hard": Family(_soliton_hard, ("types",), lambda options: 1.6 + math.log(options.n), 20),
}
COMMON_OPTIONS = ("n", "load", "rates", "weights", "seed")


def _parse_value(key: str, text: str) -> Any:
    kind: Any = next(field.type for field in fields(_Options) if field.name == key)
    try:
        value = kind(text)
    except ValueError:
        raise InputError(f"{key} must be {'a whole number' if kind is int else 'a number'}, not {text!r}.") from None
    if kind is int:
        return check_whole(key, value, 0 if key == "seed" else 1)
    if kind is float and not 0 < value < math.inf:
        raise InputError(f"{key} must be positive and finite, not {text!r}.")
    return value


def _parse_options(name: str, family: Family, text: str) -> _Options:
    values: dict[str, Any] = {}
    for item in filter(str.strip, text.split(",")):
        key, _, value = (part.strip() for part in item.partition("="))
        if check_choice(f"{name} option", key, COMMON_OPTIONS + family.own_options) in values:
            raise InputError(f"The {name} option {key} is given twice. Give it once.")
        values[key] = _parse_value(key, value)
    values.setdefault("n", family.default_n)
    values.setdefault("types", values["n"] * family.types_per_vertex)
    options = _Options(**values)
    check_choice("kind of rates", options.rates, ("even", "uneven"))
    check_choice("kind of weights", options.weights, ("none", "vertex", "edge"))
    return options


def generate(spec: str) -> TypeGraph:
    name, _, text = spec.partition(":")
    family = FAMILIES[check_choice("graph family", name, FAMILIES)]
    options = _parse_options(name, family, text)
    check_size(
        spec,
        vertices=max(options.n, options.types),
        edges=options.types * family.mean_degree(options),
        arrivals=options.n * options.load,
    )
    # Separate streams, so that asking for rates or weights leaves the edges as they are.
    edge_rng, rate_rng, weight_rng = np.random.default_rng(options.seed).spawn(3)
    edges = family.build(options, edge_rng)
    rates = rate_rng.lognormal(size=options.types) if options.rates == "uneven" else np.ones(options.types)
    rates *= options.load * options.n / rates.sum()
    weights = None
    if options.weights == "vertex":
        weights = weight_rng.uniform(0.1, 1, options.n)[edges.offline]
    elif options.weights == "edge":
        weights = weight_rng.uniform(0.1, 1, len(edges.types)) if edges.closeness is None else edges.closeness
    return TypeGraph(edges.types, edges.offline, weights, shape=(options.types, options.n), rates=rates, name=spec)
