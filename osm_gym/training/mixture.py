"""The generated graphs that `osm-gym train generated` learns from. No public graph is among them."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from osm_gym.graphs.generators import generate
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.support.errors import InputError

_FAMILIES = {"power-law": 0.4, "erdos-renyi": 0.25, "geometric": 0.2, "left-regular": 0.05}
_FAMILIES |= {"upper-triangular": 0.03, "soliton-hard": 0.04, "manshadi-hard": 0.03}
# How many graphs of each (weighted, small). Small ones have short episodes, so it takes many to give them a say.
_COUNTS = {(False, False): 350, (True, False): 350, (False, True): 600, (True, True): 4_000}
_MOST_EDGES, _MOST_WEIGHTED_EDGES = 40_000, 10_000


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _draw_spec(rng: np.random.Generator, weighted: bool, small: bool) -> str:
    family = str(rng.choice(list(_FAMILIES), p=list(_FAMILIES.values())))
    n = round(
        _log_uniform(rng, 4, 24) if small else _log_uniform(rng, 30, 400) if weighted else _log_uniform(rng, 60, 1200)
    )
    edges = _MOST_WEIGHTED_EDGES if weighted else _MOST_EDGES
    options: dict[str, object] = {"n": n, "seed": rng.integers(1_000_000, 2**31)}
    if family.endswith("hard"):
        options |= {"n": min(n, 100), "types": 5 * min(n, 100)}
    elif family == "upper-triangular":
        options["n"] = min(n, 140)
    else:
        types = n if rng.random() < 0.6 else round(n * _log_uniform(rng, 0.4, 2.5))
        degree = _log_uniform(rng, 2, max(3, min(n / 2, edges / types)))
        options |= {"types": types, "degree": round(degree) if family == "left-regular" else round(degree, 2)}
    if family == "power-law":
        options["exponent"] = round(rng.uniform(2, 4), 2)
    if rng.random() < (0.7 if weighted else 0.35):
        options["load"] = round(_log_uniform(rng, 0.6, 2.5 if weighted else 1.5), 2)
    if rng.random() < 0.25:
        options["rates"] = "uneven"
    if weighted:
        options["weights"] = "edge" if rng.random() < 0.75 else "vertex"
    return f"{family}:" + ",".join(f"{key}={value}" for key, value in options.items())


def draw_graph(rng: np.random.Generator, *, weighted: bool, small: bool = False) -> TypeGraph:
    while True:
        try:
            graph = generate(_draw_spec(rng, weighted, small))
            weights = graph.weights
            if rng.random() < 0.35:  # An undirected graph with each pair listed once has this shape.
                weights = sparse.csr_array(sparse.tril(weights))
            if weighted and rng.random() < 0.5:  # Weights that depend on the type too, and spread wider.
                weights = sparse.diags_array(rng.uniform(0.1, 1, graph.n_types)) @ weights.power(rng.uniform(0.3, 2))
            return TypeGraph.from_matrix(weights, graph.rates, name=graph.name)
        except InputError:  # A small sparse draw may have no edge.
            continue


def draw_mixture(rng: np.random.Generator) -> Iterator[TypeGraph]:
    for (weighted, small), count in _COUNTS.items():
        for _ in range(count):
            yield draw_graph(rng, weighted=weighted, small=small)
