"""The state of an episode, and its transition: `advance` moves it to an arrival, and `apply_action` makes a match.

Environments, agents and rollouts all go through these two. A fleet's parts are None where nothing comes back. Numba
drops a branch on `is None` only where it tests an argument, so the functions that need them take them on their own.
"""

from typing import NamedTuple

import numpy as np

from osm_gym.engine.problem import Problem
from osm_gym.graphs.type_graph import HOME, GraphArrays, TypeGraph
from osm_gym.support.arrays import Floats, Indices, Ints, signed
from osm_gym.support.compiled import inline
from osm_gym.support.heaps import pop, push, replace_least
from osm_gym.support.limits import MAX_ARRIVALS

SKIP = -1


class Arrival(NamedTuple):
    """Who has come, and when."""

    type: int
    time: float


class Match(NamedTuple):
    """What an action did."""

    offline: int
    old_bar: float
    reward: float


class Fleet(NamedTuple):
    """What a policy may know of the units that are away."""

    destination: Ints  # For each edge, the vertex at which its unit will be idle again, or -1 for none.
    en_route: Ints  # For each vertex, the units on their way to it.


class Trips(NamedTuple):
    """When those units come back. No policy may know that, so it is no part of the state."""

    due: Floats  # A heap of: the position of the first arrival that finds the unit × the vertices + its destination.
    size: Ints  # One number.


class State(NamedTuple):
    """What the offline vertices hold. A policy only reads it, mostly through `gain`, `is_free` and `room`."""

    held: Floats  # The total weight that each offline vertex holds.
    bar: Floats  # The weight that an edge must exceed to gain anything there.
    free_disposal: bool
    unit: bool  # Whether every capacity is 1, and nothing comes back, as in the paper.
    capacity: Ints
    taken: Ints  # Each vertex's matches, less the units that came to it. Not kept when `unit`, so use `room`.
    latest: Floats  # One number: the weight of the last match. Likewise, read it with `latest_weight`.
    heap_start: Ints
    heaps: Floats  # Each vertex's weights, lightest first. Empty unless a heavier edge can replace one of several.
    pace: Floats  # The share of the expected arrivals that comes before each period, and then 1.
    fleet: Fleet | None


def edge_destinations(graph: TypeGraph) -> Ints:
    vertices = graph.destination_vertices[graph.edge_types]
    return np.where(vertices == HOME, graph.arrays.offline, np.maximum(vertices, -1))


def new_state(problem: Problem) -> State:
    graph = problem.graph
    capacity = np.array(graph.capacities)
    replaces = problem.free_disposal and not graph.unit_capacities and not graph.vertex_weighted
    heap_start = np.concatenate([[0], np.cumsum(capacity * replaces)])
    return State(
        held=np.zeros(graph.n_offline),
        bar=np.where(capacity > 0, 0.0, np.inf),
        free_disposal=problem.free_disposal,
        unit=graph.unit_capacities and not graph.is_fleet,
        capacity=capacity,
        taken=np.zeros(graph.n_offline, np.int64),
        latest=np.zeros(1),
        heap_start=heap_start,
        heaps=np.zeros(heap_start[-1]),
        pace=problem.arrivals.expected.pace,
        fleet=Fleet(edge_destinations(graph), np.zeros(graph.n_offline, np.int64)) if graph.is_fleet else None,
    )


def new_trips(graph: TypeGraph, max_arrivals: int = MAX_ARRIVALS) -> Trips | None:
    return Trips(np.zeros(min(graph.capacities.sum(), max_arrivals)), np.zeros(1, np.int64)) if graph.is_fleet else None


@inline
def _clear_fleet(fleet: Fleet | None, trips: Trips | None) -> None:
    if fleet is not None:
        fleet.en_route[:] = 0
    if trips is not None:
        trips.size[0] = 0


@inline
def clear(state: State, trips: Trips | None = None) -> None:
    _clear_fleet(state.fleet, trips)
    state.held[:] = 0
    state.bar[:] = 0
    if not state.unit:
        for offline in range(len(state.bar)):
            state.taken[offline] = 0
            state.bar[offline] = 0.0 if state.capacity[offline] else np.inf


@inline
def is_known(graph: GraphArrays, type_index: int) -> bool:
    """Whether the graph has this type. No policy is shown an arrival of any other, which is lost."""
    return 0 <= type_index < len(graph.rate)


@inline
def gain(graph: GraphArrays, state: State, edge: int) -> float:
    """The reward for matching along `edge` now."""
    return max(graph.weight[edge] - state.bar[graph.offline[edge]], 0.0)


@inline
def is_free(graph: GraphArrays, state: State, edge: int) -> bool:
    """Whether `edge` has positive gain. Only such edges may be matched."""
    return graph.weight[edge] > state.bar[graph.offline[edge]]


@inline
def room(state: State, offline: int) -> int:
    """How many more edges the vertex can take without giving one up. On a fleet, its idle units."""
    return int(state.held[offline] == 0) if state.unit else state.capacity[offline] - state.taken[offline]


@inline
def open_places(state: State, offline: int) -> int:
    """The places that a free edge could take: the room or, at a full vertex, its lightest."""
    return 1 if state.unit else max(room(state, offline), 1)


@inline
def places_before(state: State, offline: int, old_bar: float) -> int:
    """In an `update`, what `open_places` was before the match."""
    return room(state, offline) + 1 if old_bar == 0 else 1


@inline
def latest_weight(state: State, offline: int) -> float:
    """In an `update`, the weight of the edge that `offline` has just taken."""
    return state.held[offline] if state.unit else state.latest[0]


@inline
def bar_after(state: State, weight: float) -> float:
    """The bar of a single place, once it holds this weight."""
    return weight if state.free_disposal else np.inf


@inline
def _hold_among_several(state: State, offline: int, weight: float) -> None:
    taken = state.taken[offline]
    lightest = weight
    state.held[offline] += weight - state.bar[offline]
    state.taken[offline] = min(taken + 1, state.capacity[offline])
    state.latest[0] = weight
    if len(state.heaps):
        heap = state.heaps[state.heap_start[offline] : state.heap_start[offline + 1]]
        if taken < len(heap):
            push(heap, taken, weight)
        else:
            replace_least(heap, weight)
        lightest = heap[0]
    if taken + 1 >= state.capacity[offline]:
        state.bar[offline] = bar_after(state, lightest)


@inline
def _depart(fleet: Fleet | None, edge: int) -> int:
    """Returns the unit's destination, or -1."""
    if fleet is None:
        return -1
    if fleet.destination[edge] >= 0:
        fleet.en_route[fleet.destination[edge]] += 1
    return fleet.destination[edge]


@inline
def _schedule(state: State, trips: Trips | None, destination: int, back_at: int) -> None:
    if trips is None:
        return
    if destination >= 0:
        push(trips.due, trips.size[0], float(back_at * len(state.bar) + destination))
        trips.size[0] += 1


@inline
def return_position(returns: Indices, step: int) -> int:
    """The `back_at` of an arrival, which is 0 where nothing comes back."""
    return signed(returns[step]) if len(returns) else 0


@inline
def return_unit(state: State, fleet: Fleet | None, offline: int, bound_for: int) -> None:
    """A unit is idle at this vertex. It was on its way to `bound_for`, unless that is -1."""
    if fleet is None:
        return
    if bound_for >= 0:
        fleet.en_route[bound_for] -= 1
    state.taken[offline] -= 1
    state.bar[offline] = 0.0


@inline
def remove_unit(state: State, offline: int) -> None:
    """One of a fleet's idle units is gone, to nobody knows where."""
    state.taken[offline] += 1
    if state.taken[offline] == state.capacity[offline]:
        state.bar[offline] = np.inf


@inline
def advance(state: State, trips: Trips | None, position: int) -> None:
    """Move to the time of the arrival at this position of the episode: the units that are due by then come back."""
    if trips is not None:
        n_offline = len(state.bar)
        while trips.size[0] and trips.due[0] < (position + 1) * n_offline:
            destination = int(trips.due[0]) % n_offline
            return_unit(state, state.fleet, destination, destination)
            pop(trips.due, trips.size[0])
            trips.size[0] -= 1


@inline
def apply_action(graph: GraphArrays, state: State, edge: int, trips: Trips | None = None, back_at: int = 0) -> Match:
    """Match along a free edge. On a fleet, `trips` will bring the unit back for the arrival at position `back_at`."""
    destination = _depart(state.fleet, edge)
    _schedule(state, trips, destination, back_at)
    offline = graph.offline[edge]
    weight = graph.weight[edge]
    match = Match(offline, state.bar[offline], gain(graph, state, edge))
    if state.unit:
        state.held[offline] = weight
        state.bar[offline] = bar_after(state, weight)
    else:
        _hold_among_several(state, offline, weight)
    return match


@inline
def just_closed(state: State, offline: int, old_bar: float, weight: float) -> bool:
    """Whether the match that raised the bar of `offline` took the last gain from its edge of this weight."""
    return (old_bar < weight) & (weight <= state.bar[offline])


@inline
def elapsed(state: State, time: float) -> float:
    """The share of the expected arrivals that has gone by. With constant rates it is the time itself."""
    periods = len(state.pace) - 1
    if periods == 1:
        return time
    period = slice_at(periods, time)
    return min(state.pace[period] + (time * periods - period) * (state.pace[period + 1] - state.pace[period]), 1.0)


@inline
def slice_at(slices: int, time: float) -> int:
    """Which of this many equal slices of the episode a time is in."""
    return min(int(time * slices), slices - 1)
