"""The generated problems that `osm-gym train generated` learns from. No public graph or log is among them."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from osm_gym.engine.problem import Problem
from osm_gym.engine.rules import DEFAULT_RULES, Rules
from osm_gym.graphs.generated.specs import generate
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.support.errors import InputError

_FAMILIES = {"power-law": 0.4, "erdos-renyi": 0.25, "geometric": 0.2, "left-regular": 0.05}
_FAMILIES |= {"upper-triangular": 0.03, "soliton-hard": 0.04, "manshadi-hard": 0.03}
_MAX_EDGES = 40_000
_MAX_WEIGHTED_EDGES = 10_000
# A drawn graph, with the rules that its kind asks for.
Drawn = tuple[TypeGraph, dict[str, Any]]


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _spec(rng: np.random.Generator, n: float, weighted: bool, most_types: float, **more: object) -> str:
    family = str(rng.choice(list(_FAMILIES), p=list(_FAMILIES.values())))
    n = round(n)
    edges = _MAX_WEIGHTED_EDGES if weighted else _MAX_EDGES
    options: dict[str, object] = {"n": n, "seed": rng.integers(1_000_000, 2**31)}
    if family.endswith("hard"):
        options |= {"n": min(n, 100), "types": 5 * min(n, 100)}
    elif family == "upper-triangular":
        options["n"] = min(n, 140)
    else:
        types = n if rng.random() < 0.4 else round(n * _log_uniform(rng, 0.4, most_types))
        degree = _log_uniform(rng, 2, max(3, min(0.9 * n, n / 2 + 6, edges / types)))
        options |= {"types": types, "degree": round(degree) if family == "left-regular" else round(degree, 2)}
    if family == "power-law":
        options["exponent"] = round(rng.uniform(2, 4), 2)
    if rng.random() < 0.3:
        options["rates"] = "uneven"
    if weighted:
        options["weights"] = "edge" if rng.random() < 0.8 else "vertex"
    return f"{family}:" + ",".join(f"{key}={value}" for key, value in (options | more).items())


def _graph(rng: np.random.Generator, spec: str) -> TypeGraph:
    graph = generate(spec)
    weights = graph.weights
    if rng.random() < 0.3:  # An undirected graph with each pair listed once has this shape.
        weights = sparse.csr_array(sparse.tril(weights))
    if graph.weighted and rng.random() < 0.6:  # Weights that spread wider or narrower, and may depend on the type.
        by_type = rng.uniform(rng.choice([0.1, 1]), 1, graph.n_types)
        weights = sparse.diags_array(by_type) @ weights.power(rng.uniform(0.3, 2))
    return TypeGraph.from_matrix(weights, graph.period_rates, capacities=graph.capacities, name=graph.name)


def _unweighted(rng: np.random.Generator) -> Drawn:
    n = _log_uniform(rng, 60, 1200) if rng.random() < 0.5 else _log_uniform(rng, 4, 60)
    load = _log_uniform(rng, 0.6, 1.5) if rng.random() < 0.35 else 1
    return _graph(rng, _spec(rng, n, False, 2.5, load=load)), {}


def _dense(rng: np.random.Generator) -> Drawn:
    """Draw a graph on which the LP spreads each type thinly over many vertices, as no small graph does."""
    family = rng.choice(["erdos-renyi", "power-law", "geometric"])
    n = rng.integers(SMALL_SHAPE[0] // 2, SMALL_SHAPE[0] + 1)
    graph = generate(f"{family}:n={n},degree={n * rng.uniform(0.1, 0.5):.1f},seed={rng.integers(1_000_000, 2**31)}")
    return (TypeGraph.from_matrix(sparse.tril(graph.weights), name=graph.name) if rng.random() < 0.7 else graph), {}


def _weighted(rng: np.random.Generator) -> Drawn:
    spec = _spec(rng, _log_uniform(rng, 30, 400), True, 4, load=_log_uniform(rng, 0.6, 3))
    return _graph(rng, spec), {"free_disposal": rng.random() < 0.4}


def _small(rng: np.random.Generator) -> Drawn:
    spec = _spec(rng, _log_uniform(rng, 3, 16), True, 40, load=_log_uniform(rng, 0.6, 8))
    return _graph(rng, spec), {"free_disposal": rng.random() < 0.2, "arrivals": "fixed" if rng.random() < 0.3 else None}


def _ordered(rng: np.random.Generator) -> Drawn:
    spec = _spec(rng, _log_uniform(rng, 5, 18), rng.random() < 0.9, 8, rates="chances")
    return _graph(rng, spec), {"free_disposal": rng.random() < 0.15, "arrivals": "ordered"}


def _market(rng: np.random.Generator) -> Drawn:
    capacity = round(_log_uniform(rng, 1, 40))
    periods = int(rng.choice([1, 4, 12, 24]))
    n, load = _log_uniform(rng, 6, max(12, 400 / capacity)), _log_uniform(rng, 0.6, 2.5)
    graph = _graph(rng, _spec(rng, n, rng.random() < 0.85, 5, load=load, capacity=capacity, periods=periods))
    if rng.random() < 0.5:
        graph = graph.replace(capacities=np.ceil(capacity * rng.uniform(0.2, 1.6, graph.n_offline)))
    rules: dict[str, Any] = {"free_disposal": rng.random() < 0.3}
    if rng.random() < 0.35:
        rules["noise"] = rng.uniform(0.1, 0.6)
    if rng.random() < 0.35:  # The forecast is off for each type, for each period, and as a whole.
        by_type, by_period = (rng.normal(0, rng.uniform(0, 0.7), size) for size in ((graph.n_types, 1), periods))
        factors = np.exp(by_type + by_period)
        rules["true_rates"] = graph.period_rates * factors / factors.mean() * _log_uniform(rng, 0.6, 1.5)
    return graph, rules


# The number of problems of each kind. Small ones have short episodes, so it takes many for them to count in training.
KINDS: dict[Callable[[np.random.Generator], Drawn], int] = {
    _unweighted: 700,
    _weighted: 250,
    _small: 1_200,
    _ordered: 1_200,
    _market: 400,
}


# The mixture for the main environment. That pads every problem to the largest, so all are kept small. What a network
# learns from one vertex's features carries over to large graphs. The problems with short episodes teach it to skip.
SMALL_KINDS = {_unweighted: 500, _weighted: 300, _small: 1_200, _ordered: 2_000, _market: 1_000, _dense: 400}
SMALL_SHAPE = 160, 64  # Types and offline vertices. A dense graph has as many of one as of the other.


def draw_problem(
    kind: Callable[[np.random.Generator], Drawn], rng: np.random.Generator, rules: Rules, small: bool = False
) -> Problem:
    """Draw one problem of a kind. It keeps the `rules` that differ from their defaults, and draws the others."""
    while True:
        try:
            graph, drawn = kind(rng)
        except InputError:  # A small sparse draw may have no edge.
            continue
        if not small or kind is _dense or np.less_equal(graph.shape, SMALL_SHAPE).all():
            break
    if rules.arrivals != DEFAULT_RULES.arrivals:
        drawn = {"free_disposal": drawn.get("free_disposal")}
    unset = {name for name, value in vars(rules).items() if value is None or value == getattr(DEFAULT_RULES, name)}
    changes: Any = {name: value for name, value in drawn.items() if name in unset and value is not None}
    return Problem(graph, rules.replace(**changes), cache=False)


def draw_mixture(rng: np.random.Generator, rules: Rules, share: float = 1.0, small: bool = False) -> Iterator[Problem]:
    """Draw a `share` of the problems of each kind. With `small`, draw those for the main environment."""
    for kind, count in (SMALL_KINDS if small else KINDS).items():
        for _ in range(max(1, round(count * share))):
            yield draw_problem(kind, rng, rules, small)
