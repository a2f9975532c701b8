"""Balanced Flow: spread every type's rate over the free places as evenly as can be, and draw by that flow.

The flow is solved again, exactly, after each match. Its ratio, 1 − e^(1 − e), is claimed in a preprint.
"""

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
    Urn,
    draw_edge,
    gather_free,
    inline,
    new_urn,
    signed,
)

from .preparation.balanced_loads import (
    Forest,
    Workspace,
    empty_forest,
    rebalance_loads,
    reset_forest,
    route_all,
    take_place,
)

_MAX_SCAN_WORK = 5e8  # Of edges × matches, since a solution ends with a pass over all the edges.
_MAX_PIVOT_WORK = 5e9  # Of nodes² × offline vertices: filling a vertex can take many steps, each over a whole tree.


class _Memory(NamedTuple):
    forest: Forest
    work: Workspace
    urn: Urn


@inline
def _start(initial: Forest, memory: _Memory, rng: Stream) -> None:
    reset_forest(initial, memory.forest, memory.work)


@inline
def _update(graph: GraphArrays, state: State, initial: Forest, memory: _Memory, offline: int, old_bar: float) -> None:
    take_place(graph, memory.forest, memory.work, offline)


@inline
def _decide(graph: GraphArrays, state: State, initial: Forest, memory: _Memory, arrival: Arrival, rng: Stream) -> int:
    forest, work, urn = memory
    count = gather_free(graph, state, arrival.type, urn)
    if count < 2:
        return signed(urn.edge[0]) if count else SKIP
    rebalance_loads(graph, forest, work)
    loads = forest.load[len(graph.rate) :]
    lightest = urn.edge[0]
    for index in range(count):
        urn.chance[index] = forest.flow[urn.edge[index]]
        if loads[graph.offline[urn.edge[index]]] < loads[graph.offline[lightest]]:
            lightest = urn.edge[index]
    edge = draw_edge(urn, count, rng)
    return signed(lightest) if edge == SKIP else edge  # A type of rate 0 has no flow.


class BalancedFlow(Policy):
    name = "balanced-flow"
    guarantee = Guarantee(0.820, "Poisson, unweighted", "Dütting, Feldman and Molina, arXiv 2610.19866 (a preprint)")
    proofs = (Proof(0.820, arrivals="poisson", capacities=True, greedy=True),)

    def objection(self, problem: Problem) -> str | None:
        graph = problem.graph
        matches = min(graph.rates.sum(), graph.capacities.sum())
        pivot_work = sum(graph.shape) ** 2 * min(matches, graph.n_offline)
        if graph.n_edges * matches > _MAX_SCAN_WORK or pivot_work > _MAX_PIVOT_WORK:
            return "solving its flow after every match would take too long. Use a smaller graph, or least-demand."
        return None

    def prepare(self, problem: Problem, rng: np.random.Generator) -> Program:
        initial, work = empty_forest(problem.graph)
        route_all(problem.graph.arrays, initial, work)
        rebalance_loads(problem.graph.arrays, initial, work)
        return Program(_decide, initial, _Memory(initial, work, new_urn(problem.graph)), _start, _update)
