"""A fleet's hindsight optimum, solved for one episode at a time.

Where every type has a destination, the min-cost flow of `flow.py` gives it exactly. Where units return to the vertex
that they left, the episode's time-expanded LP bounds it. That is the plain LP relaxation, and follows no one paper.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from osm_gym.arrivals.episodes import Episodes
from osm_gym.engine.model import Hindsight
from osm_gym.graphs.type_graph import HOME, TypeGraph
from osm_gym.models.fleets.optimum.flow import solve_flow
from osm_gym.models.fleets.optimum.options import TripOptions, least_unit_values, trips_of
from osm_gym.support.arrays import Floats, Ints
from osm_gym.support.errors import InputError
from osm_gym.support.highs import solve_lp

# The most arrivals and options per episode. At these limits the flow takes seconds, and the LP half a minute.
_FLOW_LIMITS = 50_000, 500_000
_LP_LIMITS = 20_000, 100_000
# HiGHS's tolerances are absolute, so the heaviest weight is scaled to each of these in turn, until the gap is met.
_HEAVIEST_COSTS = 1.0, 1e6
_GAP = 1e-9


def _balances(trips: TripOptions, takers: Ints, units: Ints) -> tuple[sparse.csr_array, Floats]:
    """Return the matrix and right-hand side of the balance equations, one for each segment of a vertex's timeline.

    The columns are the options, and then the idle units that each segment passes on.
    """
    options = len(takers)
    back = np.flatnonzero(trips.destination >= 0)
    column = np.concatenate([back, np.arange(options)])
    vertex = np.concatenate([trips.destination[back], trips.origin])
    leaves = np.arange(len(column)) >= len(back)
    order = np.lexsort((leaves, np.concatenate([trips.returns[takers[back]], takers]), vertex))
    column = column[order]
    vertex = vertex[order]
    leaves = leaves[order]
    opens = np.diff(vertex, prepend=-1) != 0
    # Idle units are fewest just before a return, so only there can they fall below 0.
    begins = opens | (~leaves & np.roll(leaves, 1))
    segment = np.cumsum(begins) - 1
    first = opens[begins]
    taken = sparse.csr_array((np.where(leaves, 1.0, -1.0), (segment, column)), (len(first), options))
    passed = sparse.diags_array([np.ones(len(first)), ~first[1:] * -1.0], offsets=[0, -1])
    return sparse.hstack([taken, passed], format="csr"), np.where(first, units[vertex[begins]], 0.0)


def _certified_bound(trips: TripOptions, surplus: Floats, units: Ints) -> float:
    """Return the value of the cheapest feasible dual that gives the arrivals `surplus`, which must not be negative.

    By weak duality this bounds the optimum, however inexact `surplus` is.
    """
    return float(surplus.sum() + units @ least_unit_values(trips, surplus, np.zeros(1, np.int64), len(units))[0])


def _solve_relaxation(trips: TripOptions, units: Ints) -> tuple[float, Floats]:
    """Solve the time-expanded LP of one episode, and return a bound on its value and each arrival's dual."""
    length, options = len(trips.returns), len(trips.edge)
    if options == 0:
        return 0.0, np.zeros(length)
    takers = np.repeat(np.arange(length), np.diff(trips.start))
    balances, supplies = _balances(trips, takers, units)
    once = sparse.csr_array((np.ones(options), (takers, np.arange(options))), (length, balances.shape[1]))
    found = []
    for heaviest in _HEAVIEST_COSTS:
        scale = trips.weight.max() / heaviest
        costs = np.pad(-trips.weight / scale, (0, len(supplies)))
        # Where units are scarce, the simplex method takes up to seven times as long.
        solved = solve_lp("an episode's LP", costs, once, np.ones(length), balances, supplies, method="highs-ipm")
        surplus = np.maximum(-solved.ineqlin.marginals * scale, 0)
        bound = _certified_bound(trips, surplus, units)
        found.append((bound, surplus))
        if bound <= -solved.fun * scale * (1 + _GAP):
            break
    return min(found, key=lambda pair: pair[0])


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
                yield Solved(trips, *_solve_relaxation(trips, self.graph.capacities), None)

    def optima(self, episodes: Episodes) -> Floats:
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
