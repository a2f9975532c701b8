"""Counts of a fleet's units at a vertex and at its substitutes, the vertices that could serve its arrivals instead."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from osm_gym.engine.problem import Problem
from osm_gym.graphs.type_graph import TypeGraph, best_weights
from osm_gym.support.arrays import Floats, Ints
from osm_gym.support.compiled import inline

_WIDTH = 8
# The exponent on an edge's share of its type's best weight. It is high, as a vertex mostly serves the types it suits.
_FOCUS = 4


class Substitutes(NamedTuple):
    """Each offline vertex's substitutes, as a row that starts with the vertex itself. A row's weights sum to 1."""

    vertex: Ints
    weight: Floats


def typical(graph: TypeGraph, values: Floats | Ints) -> float:
    """Return the mean of the types' values, over the arrivals that have an edge."""
    rates = graph.rates * (graph.degrees > 0)
    return float(np.average(values, weights=rates if rates.any() else graph.degrees > 0))


def suitability(graph: TypeGraph) -> Floats:
    """Return how well each edge suits its type, from 0 to 1. The type's heaviest edge gets 1."""
    return (graph.arrays.weight / best_weights(graph)[graph.edge_types]) ** _FOCUS


def _substitutes(problem: Problem) -> Substitutes:
    graph = problem.graph
    edges = graph.edge_types, graph.arrays.offline
    shares = graph.arrays.weight / best_weights(graph)[graph.edge_types]
    served = sparse.csr_array((graph.rates[graph.edge_types] * suitability(graph), edges), graph.shape)
    shared = sparse.csr_array(served.T @ sparse.csr_array((shares, edges), graph.shape))
    vertex = np.repeat(np.arange(graph.n_offline)[:, None], min(_WIDTH, graph.n_offline), axis=1)
    weight = np.zeros(vertex.shape)
    for own in range(graph.n_offline):
        row = slice(shared.indptr[own], shared.indptr[own + 1])
        others = shared.indices[row]
        amounts = shared.data[row]
        order = np.lexsort((others, -amounts, others != own))[:_WIDTH]
        if amounts[others == own].any():
            vertex[own, : len(order)] = others[order]
            weight[own, : len(order)] = amounts[order] / amounts[order].sum()
        else:
            weight[own, 0] = 1
    return Substitutes(vertex, weight)


def substitutes_of(problem: Problem) -> Substitutes:
    return problem.derived(_substitutes)


@inline
def destination_of(state: Any, edge: int) -> int:
    """Return the vertex at which the edge's unit will be idle again, or -1 if it never is."""
    return state.fleet.destination[edge]


@inline
def units_at(state: Any, vertex: int, coming: float) -> float:
    """Count the vertex's idle units, plus `coming` for each unit on its way there."""
    at = np.uint64(vertex)
    return state.capacity[at] - state.taken[at] + coming * state.fleet.en_route[at]


@inline
def nearby_units(state: Any, substitutes: Substitutes, vertex: int, coming: float) -> float:
    """Return the weighted mean of `units_at` over the vertex's substitutes."""
    at = np.uint64(vertex)
    total = 0.0
    for index in range(substitutes.vertex.shape[1]):
        total += substitutes.weight[at, index] * units_at(state, substitutes.vertex[at, index], coming)
    return total
