"""A fleet's hindsight optimum, solved for one episode at a time.

Where every type has a destination, the min-cost flow of `flow.py` gives it exactly. Where units return to the vertex
that they left, the LP of `relaxation.py` bounds it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from osm_gym.arrivals.episodes import Episodes
from osm_gym.engine.model import Hindsight
from osm_gym.graphs.type_graph import HOME, TypeGraph
from osm_gym.models.fleets.optimum.flow import solve_flow
from osm_gym.models.fleets.optimum.options import TripOptions, least_unit_values, trips_of
from osm_gym.models.fleets.optimum.relaxation import relaxation_bound, solve_relaxation
from osm_gym.support.arrays import Floats, Ints
from osm_gym.support.errors import InputError

# The most arrivals and options per episode. At these limits the flow takes seconds, and the LP half a minute.
_FLOW_LIMITS = 50_000, 500_000
_LP_LIMITS = 20_000, 100_000


class Solved(NamedTuple):
    trips: TripOptions
    value: float
    surplus: Floats  # The dual of each arrival.
    edges: Ints | None  # Each arrival's edge, or -1 for a skip. The LP gives None.


class FleetHindsight(Hindsight):
    """A fleet's hindsight optimum, which is `exact` unless units return home. Then it is an upper bound."""

    why_inexact = (
        "Some of its units return to where they came from, so hindsight gives only a bound, and no best choices. "
        "Give every type a destination, or leave out the durations."
    )

    def __init__(self, graph: TypeGraph) -> None:
        super().__init__(graph)
        self.exact = not (graph.destination_vertices[graph.degrees > 0] == HOME).any()

    def check_size(self, mean_arrivals: float) -> None:
        graph = self.graph
        options = mean_arrivals * float(np.average(graph.degrees, weights=graph.rates))
        max_arrivals, max_options = _FLOW_LIMITS if self.exact else _LP_LIMITS
        if mean_arrivals > max_arrivals or options > max_options:
            raise InputError(
                f"An episode of {graph.name} has about {mean_arrivals:,.0f} arrivals, with {options:,.0f} edges among "
                f"them. The hindsight optimum of this kind of fleet has a limit of {max_arrivals:,} arrivals and "
                f"{max_options:,} edges. Use shorter episodes, a part of the area, or fewer neighbours."
            )

    def _solve_each(self, episodes: Episodes) -> Iterator[Solved]:
        for index in range(len(episodes.start) - 1):
            trips = trips_of(self.graph, episodes, index)
            if self.exact:
                options, surplus = solve_flow(trips, self.graph.capacities)
                value = float(trips.weight[options[options >= 0]].sum())
                yield Solved(trips, value, surplus, np.append(trips.edge, -1)[options])
            else:
                yield Solved(trips, *solve_relaxation(trips, self.graph.capacities), None)

    def optima(self, episodes: Episodes) -> Floats:
        if not self.exact:
            each = (trips_of(self.graph, episodes, index) for index in range(len(episodes.start) - 1))
            return np.array([relaxation_bound(trips, self.graph.capacities) for trips in each], np.float64)
        return np.array([solved.value for solved in self._solve_each(episodes)], np.float64)

    def assignment_of(self, episodes: Episodes) -> Ints:
        if not self.exact:
            raise InputError(f"There is no optimal assignment for {self.graph.name}. {self.why_inexact}")
        edges = np.full(len(episodes.types), -1)
        for own, solved in zip(np.split(edges, episodes.start[1:-1]), self._solve_each(episodes), strict=False):
            own[:] = solved.edges
        return edges

    def unit_values(self, episodes: Episodes, times: ArrayLike) -> Floats:
        """Return the mean dual of a unit that is idle at a vertex from a time on, as times × offline vertices.

        Where the optimum is `exact`, that is what one more such unit would add to it. Otherwise it is at least that.
        """
        moments = np.asarray(times, np.float64)
        total = np.zeros((len(moments), self.graph.n_offline))
        order = np.argsort(moments)
        for index, solved in enumerate(self._solve_each(episodes)):
            arrival_times = episodes.times[episodes.start[index] : episodes.start[index + 1]]
            firsts = np.searchsorted(arrival_times, moments[order].astype(np.float32))
            total[order] += least_unit_values(solved.trips, solved.surplus, firsts, self.graph.n_offline)
        return total / max(len(episodes.start) - 1, 1)

    def place_values(self, episodes: Episodes) -> Floats:
        return np.maximum(self.unit_values(episodes, [0])[0], 0) * (len(episodes.start) - 1)
