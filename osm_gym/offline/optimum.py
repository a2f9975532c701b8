"""The hindsight optimum: the heaviest matching of an episode's arrivals."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from osm_gym.graphs.arrivals import ArrivalProcess
from osm_gym.graphs.loading import GraphSource, load_graph
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.offline.assignment import new_assignment, solve_assignment
from osm_gym.offline.matching import GreedyOrder, greedy_order, matching_work, maximum_matching_size
from osm_gym.support.arrays import Floats, Indices
from osm_gym.support.streams import stream_key

_WARM_UP_EPISODES = 8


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

    def solver(self) -> Callable[[Indices], float]:
        """A function from arrival types to the optimum. It has its own workspace, so make one a thread."""
        if self._graph.weighted:
            return partial(solve_assignment, new_assignment(self._graph), self.prices)
        return partial(maximum_matching_size, self._graph.arrays, self._order, matching_work(self._graph))


def hindsight_optimum(graph: GraphSource, arrivals: Any) -> float:
    """The exact optimum for the given arrivals: a sequence of types, or `Arrivals`."""
    graph = load_graph(graph)
    return float(Hindsight(graph).solver()(ArrivalProcess(graph, "poisson").checked(arrivals).types))
