"""The LPs of Jaillet and Lu and of Brubach et al. Without weights, both are maximum flows.

HiGHS takes half a minute over Brubach's on 50,000 edges; the flow takes a tenth of a second.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from osm_gym.authoring import Floats, TypeGraph

from .flows import push

_MAX_EXCESS = (1 - math.log(2)) / 2  # Of Σ_i (x_ij − λ_i / 2)^+ in Jaillet and Lu's LP.


class _Lane(NamedTuple):
    """One of the ways into each place of an offline vertex."""

    per_edge: Floats | float
    per_place: float


def _fill_lanes(graph: TypeGraph, rates: Floats, lanes: list[_Lane], *, spread: bool) -> Floats:
    """The largest x with rows ≤ `rates` and columns ≤ c_j that splits over the lanes within their capacities.

    The optimum is not unique. With `spread`, a type tries the first lane of all its neighbours before any second
    lane. Without, it fills one edge before the next.
    """
    (n_types, n_offline), places, offline = graph.shape, graph.capacities, graph.arrays.offline
    rates = np.minimum(rates, np.bincount(graph.edge_types, places[offline], n_types))
    if not rates.any():
        return np.zeros(graph.n_edges)
    # SciPy's flows are in whole numbers. Capacities are rounded down, so x is feasible.
    unit = max(rates.max(), min(rates.sum(), 1)) / 2**30
    # The search for paths tries the nodes in order: the types, the offline vertices, then the lanes.
    vertices = np.arange(n_offline)
    nodes = (
        n_types + n_offline + np.arange(n_offline * len(lanes)).reshape(len(lanes), -1, order="C" if spread else "F")
    )
    tails = [graph.edge_types] * len(lanes) + list(nodes)
    heads = list(nodes[:, offline]) + [n_types + vertices] * len(lanes)
    capacities = [lane.per_edge * places[offline] for lane in lanes]
    capacities += [lane.per_place * places for lane in lanes]
    supply, demand = np.zeros((2, nodes.max() + 1))
    supply[:n_types], demand[n_types : n_types + n_offline] = rates, places
    whole = [
        np.minimum(part / unit, 2**31 - 1).astype(np.int64) for part in (np.concatenate(capacities), supply, demand)
    ]
    flow = push(np.concatenate(tails), np.concatenate(heads), *whole)
    return unit * flow[: len(lanes) * graph.n_edges].reshape(len(lanes), -1).sum(axis=0)


def jaillet_lu_lp(graph: TypeGraph) -> Floats:
    """Rows ≤ λ_i, columns ≤ 1, and Σ_i (2 x_ij − λ_i)^+ ≤ 1 − ln 2. Each x is a part up to λ_i / 2 plus an excess."""
    half = graph.rates[graph.edge_types] / 2
    return _fill_lanes(graph, graph.rates, [_Lane(half, 1), _Lane(half, _MAX_EXCESS)], spread=True)


def weighted_jaillet_lu_lp(graph: TypeGraph) -> Floats:
    """The same constraints, for capacities of 1, with the largest Σ w x."""
    from scipy.optimize import linprog

    if not graph.weighted:
        return jaillet_lu_lp(graph)
    edges, half = np.arange(graph.n_edges), graph.rates[graph.edge_types] / 2
    rows, columns = (
        sparse.csr_array((np.ones(len(edges)), (ends, edges)), shape=(size, len(edges)))
        for ends, size in zip((graph.edge_types, graph.arrays.offline), graph.shape, strict=True)
    )
    solution = linprog(
        -np.tile(graph.arrays.weight / graph.arrays.weight.max(), 2),
        sparse.block_array([[rows, rows], [columns, columns], [None, columns]]),
        np.concatenate([graph.rates, np.repeat([1, _MAX_EXCESS], graph.n_offline)]),
        bounds=np.column_stack([np.zeros(2 * len(edges)), np.tile(np.minimum(half, 1), 2)]),
    )
    return np.maximum(solution.x, 0).reshape(2, -1).sum(axis=0)


def brubach_lp(graph: TypeGraph) -> Floats:
    """Rows and columns ≤ 1, each edge ≤ 1 − 1/e, and any two edges of an offline vertex ≤ 1 − 1/e².

    So k edges of a vertex may carry f(k), for a concave f. Any such f is a sum of terms c_m · min(k, m), and each
    term is a lane that takes c_m from an edge and m · c_m in all.
    """
    steps = np.diff([0, -math.expm1(-1), -math.expm1(-2), 1, 1])
    lanes = [_Lane(width, m * width) for m, width in enumerate(-np.diff(steps), 1)]
    return _fill_lanes(graph, np.ones(graph.n_types), lanes, spread=False)
