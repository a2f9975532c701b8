"""A fleet's episodes, one at a time: the flow where it is exact, and otherwise the LP."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from osm_gym.arrivals.episodes import Episodes
from osm_gym.graphs.type_graph import HOME, TypeGraph
from osm_gym.offline.fleets.flow import solve_flow
from osm_gym.offline.fleets.relaxation import solve_relaxation
from osm_gym.offline.fleets.trips import Trips, least_unit_values, trips_of
from osm_gym.support.arrays import Floats, Ints
from osm_gym.support.errors import InputError

# Arrivals, and options, which are their edges. At these limits an episode takes seconds, or half a minute by the LP.
_FLOW_LIMITS = 50_000, 500_000
_LP_LIMITS = 20_000, 100_000


class Solved(NamedTuple):
    trips: Trips
    value: float
    surplus: Floats  # The dual of each arrival.
    edges: Ints | None  # That of each arrival, or -1. The LP has none.


def is_flow(graph: TypeGraph) -> bool:
    return not (graph.destination_vertices[graph.degrees > 0] == HOME).any()


def check_size(graph: TypeGraph, arrivals: float, options: float) -> None:
    max_arrivals, max_options = _FLOW_LIMITS if is_flow(graph) else _LP_LIMITS
    if arrivals > max_arrivals or options > max_options:
        raise InputError(
            f"An episode of {graph.name} has about {arrivals:,.0f} arrivals, with {options:,.0f} edges among them. "
            f"The hindsight optimum of this kind of fleet has a limit of {max_arrivals:,} arrivals and "
            f"{max_options:,} edges. Use shorter episodes, a part of the area, or fewer neighbours."
        )


def solve_each(graph: TypeGraph, episodes: Episodes) -> Iterator[Solved]:
    flow = is_flow(graph)
    for index in range(len(episodes.start) - 1):
        trips = trips_of(graph, episodes, index)
        if flow:
            options, surplus = solve_flow(trips, graph.capacities)
            value = float(trips.weight[options[options >= 0]].sum())
            yield Solved(trips, value, surplus, np.append(trips.edge, -1)[options])
        else:
            yield Solved(trips, *solve_relaxation(trips, graph.capacities), None)


def unit_values(graph: TypeGraph, episodes: Episodes, times: Floats) -> Floats:
    total = np.zeros((len(times), graph.n_offline))
    order = np.argsort(times)
    for index, solved in enumerate(solve_each(graph, episodes)):
        arrival_times = episodes.times[episodes.start[index] : episodes.start[index + 1]]
        firsts = np.searchsorted(arrival_times, times[order].astype(np.float32))
        total[order] += least_unit_values(solved.trips, solved.surplus, firsts, graph.n_offline)
    return total / max(len(episodes.start) - 1, 1)
