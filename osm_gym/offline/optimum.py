"""The hindsight optimum: the heaviest matching of an episode's arrivals."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from osm_gym.arrivals.episodes import Episodes
from osm_gym.arrivals.process import ArrivalProcess
from osm_gym.graphs.loading import GraphSource, load_graph
from osm_gym.graphs.type_graph import GraphArrays, TypeGraph
from osm_gym.offline.assignment import Assignment, new_assignment, solve_assignment
from osm_gym.offline.matching import GreedyOrder, MatchingWork, greedy_order, matching_work, maximum_matching_size
from osm_gym.support.arrays import Floats, Indices
from osm_gym.support.compiled import kernel
from osm_gym.support.streams import stream_key

_WARM_UP_EPISODES = 8


class Solver(NamedTuple):
    """The workspace of both solvers. One thread may use it at a time."""

    weighted: bool
    graph: GraphArrays
    order: GreedyOrder
    matching: MatchingWork
    assignment: Assignment
    prices: Floats


@kernel
def solve(solver: Solver, types: Indices) -> float:
    if solver.weighted:
        return solve_assignment(solver.assignment, solver.prices, types)
    return float(maximum_matching_size(solver.graph, solver.order, solver.matching, types))


@kernel
def _solve_each(solver: Solver, episodes: Episodes, optima: Floats) -> None:
    for index in range(len(optima)):
        optima[index] = solve(solver, episodes.types[episodes.start[index] : episodes.start[index + 1]])


class Hindsight:
    """What all the episodes of a graph share: a good start for each solver."""

    def __init__(self, graph: TypeGraph) -> None:
        self._graph = graph

    @cached_property
    def prices(self) -> Floats:
        """Mean optimal prices of a few sample episodes. They change the solver's speed, never its result."""
        mean = np.zeros(self._graph.n_offline)
        if self._graph.weighted:
            process, assignment = ArrivalProcess(self._graph, "poisson"), new_assignment(self._graph)
            for index in range(_WARM_UP_EPISODES):
                solve_assignment(assignment, mean, process.draw(stream_key("warm-up"), index, 1).types)
                mean += (assignment.offline.dual - mean) / (index + 1)
        return mean

    @cached_property
    def _order(self) -> GreedyOrder:
        return greedy_order(self._graph)

    def solver(self) -> Solver:
        graph = self._graph
        return Solver(
            graph.weighted, graph.arrays, self._order, matching_work(graph), new_assignment(graph), self.prices
        )

    def optima(self, episodes: Episodes) -> Floats:
        optima = np.empty(len(episodes.start) - 1)
        _solve_each(self.solver(), episodes, optima)
        return optima


def hindsight_optimum(graph: GraphSource, arrivals: Any) -> float:
    """The exact optimum for the given arrivals: a sequence of types, or `Arrivals`."""
    graph = load_graph(graph)
    return solve(Hindsight(graph).solver(), ArrivalProcess(graph, "poisson").checked(arrivals).types)
