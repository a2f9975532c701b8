"""The Least Demand policy, which needs no LP."""

from typing import NamedTuple

import numpy as np

from osm_gym.authoring import (
    SKIP,
    Arrival,
    GraphArrays,
    Guarantee,
    Policy,
    Problem,
    Program,
    Proof,
    State,
    Stream,
    copy_into,
    inline,
    is_free,
    just_closed,
    room,
    span,
)
from osm_gym.support.arrays import Floats, Ints


class _Demands(NamedTuple):
    free_degree: Ints  # The free places next to each type. A full vertex counts as one while an edge can gain there.
    demand: Floats  # λ_i / free_degree
    # For each vertex, its demand when it was last added up. Until the vertex is matched, its demand can only rise.
    known: Floats


@inline
def _start(initial: _Demands, types: _Demands, rng: Stream) -> None:
    copy_into(types.free_degree, initial.free_degree)
    copy_into(types.demand, initial.demand)
    types.known[:] = 0


@inline
def _update(graph: GraphArrays, state: State, initial: _Demands, types: _Demands, offline: int, old_bar: float) -> None:
    types.known[offline] = 0
    has_room = room(state, offline) > 0
    for index in span(graph.column_start, offline):
        type_index = graph.column_type[index]
        types.free_degree[type_index] -= has_room | just_closed(state, offline, old_bar, graph.column_weight[index])
        types.demand[type_index] = graph.rate[type_index] / max(types.free_degree[type_index], 1)


@inline
def _decide(graph: GraphArrays, state: State, initial: _Demands, types: _Demands, arrival: Arrival, rng: Stream) -> int:
    best_edge = SKIP
    least = np.inf
    for edge in span(graph.start, arrival.type):
        offline = graph.offline[edge]
        if is_free(graph, state, edge) & (types.known[offline] < least):
            demand = 0.0
            for index in span(graph.column_start, offline):
                if graph.column_weight[index] > state.bar[offline]:
                    demand += types.demand[graph.column_type[index]]
            types.known[offline] = demand
            if demand < least:
                best_edge = edge
                least = demand
    return best_edge


class LeastDemand(Policy):
    """Least Demand takes the free neighbour j with the least Σ λ_i / (free places next to i), over the types i of j.

    The method is this project's own. It beats the main paper's policies on many graphs.
    """

    name = "least-demand"
    guarantee = Guarantee(0.5, "any arrivals, unweighted (it never skips a free neighbour)", "this project")
    proofs = (Proof(0.5, arrivals="any", capacities=True, greedy=True),)

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Program:
        graph = problem.graph
        places = np.bincount(graph.edge_types, graph.capacities[graph.arrays.offline], graph.n_types).astype(np.int64)
        initial = _Demands(places, graph.rates / np.maximum(places, 1), np.zeros(graph.n_offline))
        return Program(_decide, initial, initial, _start, _update)
