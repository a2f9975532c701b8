"""The state of an episode, and its transition: `advance` moves it to an arrival, and `apply_action` makes a match.

Each offline vertex has a bar, the weight that an edge must exceed to gain anything there. It is 0 while the vertex has
room. At a full vertex it is the lightest weight held with free disposal, and infinite without. With budgets it
is 0 until the budget is spent and then infinite, and a match gains at most the budget left.

Environments, agents and rollouts all go through these two functions. A fleet's parts are None where nothing comes back,
and so are the budgets where there are none. Numba drops a branch on `is None` only where it tests an argument, so
functions take those parts as separate arguments.
"""

from typing import NamedTuple

import numpy as np

from osm_gym.engine.problem import Problem
from osm_gym.graphs.budgets import CRUMB, MAX_MATCHES
from osm_gym.graphs.type_graph import HOME, GraphArrays, TypeGraph
from osm_gym.support.arrays import Floats, Indices, Ints, signed
from osm_gym.support.compiled import inline
from osm_gym.support.heaps import pop, push, replace_least
from osm_gym.support.limits import MAX_ARRIVALS

SKIP = -1


class Arrival(NamedTuple):
    """An online vertex that has arrived.

    Attributes:
        type: the index of its type in the graph.
        time: when it arrived, from 0 to 1.
    """

    type: int
    time: float


class Match(NamedTuple):
    """The result of a match: the offline vertex, its bar before the match, and the gain."""

    offline: int
    old_bar: float
    reward: float


class Fleet(NamedTuple):
    """What a policy may know of the units that are away."""

    destination: Ints  # For each edge, the vertex at which its unit will be idle again, or -1 for none.
    en_route: Ints  # For each vertex, the units on their way to it.


class Budgets(NamedTuple):
    """The offline vertices' budgets. A vertex's room is the fewest matches that can spend what it has left."""

    total: Floats
    left: Floats
    rounding: Floats  # The error of the subtractions so far, which the next one makes up for (Kahan's summation).
    largest_gain: Floats  # The most that one match can spend at each vertex.
    places_taken: Ints  # One number: by how much the last match lowered its vertex's room, which is 0 or 1.


class ReturnSchedule(NamedTuple):
    """When the units that are away come back. No policy may know that, so it is no part of the state."""

    # A heap with one entry per unit away: position × n_offline + destination. The position is that of the first
    # arrival that finds the unit idle again.
    due: Floats
    size: Ints  # One number: the entries in the heap.


class State(NamedTuple):
    """What the offline vertices hold. A policy only reads it, mostly through `gain`, `is_free` and `room`."""

    held: Floats  # The total weight that each offline vertex holds.
    bar: Floats  # The weight that an edge must exceed to gain anything there.
    free_disposal: bool
    unit: bool  # Whether every capacity is 1, and nothing comes back, as in the paper.
    capacity: Ints
    taken: Ints  # Each vertex's matches, less the units that came to it. Not kept when `unit`, so use `room`.
    latest: Floats  # One number: the weight of the last match. Not kept when `unit`, so use `latest_weight`.
    heap_start: Ints
    heaps: Floats  # Each vertex's weights, lightest first. Empty unless a heavier edge can replace one of several.
    pace: Floats  # The share of the expected arrivals that comes before each period, and then 1.
    fleet: Fleet | None
    budgets: Budgets | None = None


def edge_destinations(graph: TypeGraph) -> Ints:
    """Return, for each edge, the vertex at which its unit will be idle again, or -1 if it never comes back."""
    vertices = graph.destination_vertices[graph.edge_types]
    return np.where(vertices == HOME, graph.arrays.offline, np.maximum(vertices, -1))


def _new_budgets(graph: TypeGraph) -> Budgets | None:
    if graph.budgets is None:
        return None
    total = np.array(graph.budgets)
    return Budgets(total, total.copy(), np.zeros_like(total), graph._largest_gains, np.zeros(1, np.int64))


def new_state(problem: Problem) -> State:
    graph = problem.graph
    capacity = np.array(graph._places)
    replaces = problem.free_disposal and not graph.unit_capacities and not graph.vertex_weighted
    heap_start = np.concatenate([[0], np.cumsum(capacity * replaces)])
    return State(
        held=np.zeros(graph.n_offline),
        bar=np.where(capacity > 0, 0.0, np.inf),
        free_disposal=problem.free_disposal,
        unit=graph.unit_capacities and not graph.is_fleet and graph.budgets is None,
        capacity=capacity,
        taken=np.zeros(graph.n_offline, np.int64),
        latest=np.zeros(1),
        heap_start=heap_start,
        heaps=np.zeros(heap_start[-1]),
        pace=problem.arrivals.expected.pace,
        fleet=Fleet(edge_destinations(graph), np.zeros(graph.n_offline, np.int64)) if graph.is_fleet else None,
        budgets=_new_budgets(graph),
    )


def new_schedule(graph: TypeGraph, max_arrivals: int = MAX_ARRIVALS) -> ReturnSchedule | None:
    if not graph.is_fleet:
        return None
    return ReturnSchedule(np.zeros(min(graph.capacities.sum(), max_arrivals)), np.zeros(1, np.int64))


@inline
def _clear_fleet(fleet: Fleet | None, schedule: ReturnSchedule | None) -> None:
    if fleet is not None:
        fleet.en_route[:] = 0
    if schedule is not None:
        schedule.size[0] = 0


@inline
def _restore_budgets(budgets: Budgets | None) -> None:
    if budgets is not None:
        for offline in range(len(budgets.left)):
            budgets.left[offline] = budgets.total[offline]
            budgets.rounding[offline] = 0.0


@inline
def clear(state: State, schedule: ReturnSchedule | None = None) -> None:
    """Reset the state to the start of an episode."""
    _clear_fleet(state.fleet, schedule)
    _restore_budgets(state.budgets)
    state.held[:] = 0
    state.bar[:] = 0
    if not state.unit:
        for offline in range(len(state.bar)):
            state.taken[offline] = 0
            state.bar[offline] = 0.0 if state.capacity[offline] else np.inf


@inline
def is_known(graph: GraphArrays, type_index: int) -> bool:
    """Tell whether the graph has this type. An arrival of any other type is lost, and no policy is shown it."""
    return 0 <= type_index < len(graph.rate)


@inline
def _within_budget(budgets: Budgets | None, offline: int, bid: float) -> float:
    """Return the bid, or the budget left if that is smaller by more than rounding."""
    if budgets is None:
        return bid
    return bid if bid <= budgets.left[offline] + CRUMB * budgets.total[offline] else budgets.left[offline]


@inline
def gain(graph: GraphArrays, state: State, edge: int) -> float:
    """Return the reward for matching along an edge now.

    Args:
        graph: the graph's arrays.
        state: the present state.
        edge: the index of the edge.

    Returns:
        The edge's weight minus the bar of its offline vertex, or 0 if that is negative. It is at most any budget left.
    """
    offline = graph.offline[edge]
    return _within_budget(state.budgets, offline, max(graph.weight[edge] - state.bar[offline], 0.0))


@inline
def is_free(graph: GraphArrays, state: State, edge: int) -> bool:
    """Tell whether an edge is free. Only free edges may be matched.

    Args:
        graph: the graph's arrays.
        state: the present state.
        edge: the index of the edge.

    Returns:
        True if its gain is positive.
    """
    return graph.weight[edge] > state.bar[graph.offline[edge]]


@inline
def room(state: State, offline: int) -> int:
    """Return how many more edges an offline vertex can take without giving one up.

    Args:
        state: the present state.
        offline: the index of the vertex.

    Returns:
        Its unused capacity or, on a fleet, its idle units. With budgets, the fewest matches that can spend the rest.
    """
    return int(state.held[offline] == 0) if state.unit else state.capacity[offline] - state.taken[offline]


@inline
def open_places(state: State, offline: int) -> int:
    """Return how many places a free edge could take: the vertex's room or, if it is full, its one lightest place."""
    return 1 if state.unit else max(room(state, offline), 1)


@inline
def _places_taken(budgets: Budgets | None) -> int:
    if budgets is None:
        return 1
    return budgets.places_taken[0]


@inline
def places_before(state: State, offline: int, old_bar: float) -> int:
    """In an `update`, return what `open_places` was before the match."""
    return room(state, offline) + _places_taken(state.budgets) if old_bar == 0 else 1


@inline
def latest_weight(state: State, offline: int) -> float:
    """In an `update`, return the weight of the match that has just been made.

    Args:
        state: the state after the match.
        offline: the vertex that `update` was given.

    Returns:
        The weight of the edge that this vertex has taken.
    """
    return state.held[offline] if state.unit else state.latest[0]


@inline
def bar_after(state: State, weight: float) -> float:
    """Return the bar of a single place once it holds this weight."""
    return weight if state.free_disposal else np.inf


@inline
def _hold_among_several(state: State, offline: int, weight: float) -> None:
    """Record a match where capacities are not all 1, or on a fleet. A full vertex gives up its lightest edge."""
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
def _spend(state: State, budgets: Budgets | None, offline: int, amount: float) -> bool:
    """Record a match that spends this much of a budget. Return False, and do nothing, where there are no budgets."""
    if budgets is None:
        return False
    crumb = CRUMB * budgets.total[offline]
    owed = amount + budgets.rounding[offline]
    left = budgets.left[offline] - owed
    budgets.rounding[offline] = (left - budgets.left[offline]) + owed
    if left <= crumb:
        left = 0.0
        state.bar[offline] = np.inf
    budgets.left[offline] = left
    places = int(min(np.ceil(max(left - crumb, 0.0) / budgets.largest_gain[offline]), MAX_MATCHES))
    budgets.places_taken[0] = room(state, offline) - places
    state.taken[offline] = state.capacity[offline] - places
    state.held[offline] += amount
    state.latest[0] = amount
    return True


@inline
def _depart(fleet: Fleet | None, edge: int) -> int:
    """Count the edge's unit as on its way, and return its destination, or -1 if it has none."""
    if fleet is None:
        return -1
    if fleet.destination[edge] >= 0:
        fleet.en_route[fleet.destination[edge]] += 1
    return fleet.destination[edge]


@inline
def _schedule_return(state: State, schedule: ReturnSchedule | None, destination: int, back_at: int) -> None:
    if schedule is None:
        return
    if destination >= 0:
        push(schedule.due, schedule.size[0], float(back_at * len(state.bar) + destination))
        schedule.size[0] += 1


@inline
def return_position(returns: Indices, step: int) -> int:
    """Return the position of the first arrival that finds this step's unit idle again, or 0 outside a fleet."""
    return signed(returns[step]) if len(returns) else 0


@inline
def return_unit(state: State, fleet: Fleet | None, offline: int, bound_for: int) -> None:
    """Make one more unit idle at `offline`. It was on its way to `bound_for`, unless that is -1."""
    if fleet is None:
        return
    if bound_for >= 0:
        fleet.en_route[bound_for] -= 1
    state.taken[offline] -= 1
    state.bar[offline] = 0.0


@inline
def remove_unit(state: State, offline: int) -> None:
    """Take one of a fleet's idle units from this vertex, without counting it as on its way anywhere."""
    state.taken[offline] += 1
    if state.taken[offline] == state.capacity[offline]:
        state.bar[offline] = np.inf


@inline
def advance(state: State, schedule: ReturnSchedule | None, position: int) -> None:
    """Move to the time of the arrival at this position of the episode: the units that are due by then come back."""
    if schedule is not None:
        n_offline = len(state.bar)
        while schedule.size[0] and schedule.due[0] < (position + 1) * n_offline:
            destination = int(schedule.due[0]) % n_offline
            return_unit(state, state.fleet, destination, destination)
            pop(schedule.due, schedule.size[0])
            schedule.size[0] -= 1


@inline
def apply_action(
    graph: GraphArrays, state: State, edge: int, schedule: ReturnSchedule | None = None, back_at: int = 0
) -> Match:
    """Match along a free edge. On a fleet, schedule the unit's return for the arrival at position `back_at`."""
    destination = _depart(state.fleet, edge)
    _schedule_return(state, schedule, destination, back_at)
    offline = graph.offline[edge]
    weight = graph.weight[edge]
    match = Match(offline, state.bar[offline], gain(graph, state, edge))
    if state.unit:
        state.held[offline] = weight
        state.bar[offline] = bar_after(state, weight)
    elif not _spend(state, state.budgets, offline, match.reward):
        _hold_among_several(state, offline, weight)
    return match


@inline
def just_closed(state: State, offline: int, old_bar: float, weight: float) -> bool:
    """In an `update`, tell whether the match has made one of the vertex's edges stop being free.

    Args:
        state: the state after the match.
        offline: the vertex that was matched.
        old_bar: its bar before the match.
        weight: the weight of the edge in question.

    Returns:
        True if an edge of this weight had a positive gain before the match, and has none after it.
    """
    return (old_bar < weight) & (weight <= state.bar[offline])


@inline
def elapsed(state: State, time: float) -> float:
    """Convert a time to the share of the expected arrivals that comes before it.

    Args:
        state: the present state.
        time: a time from 0 to 1, such as `arrival.time`.

    Returns:
        A share from 0 to 1. With constant rates it is the time itself.
    """
    periods = len(state.pace) - 1
    if periods == 1:
        return time
    period = slice_at(periods, time)
    return min(state.pace[period] + (time * periods - period) * (state.pace[period + 1] - state.pace[period]), 1.0)


@inline
def slice_at(slices: int, time: float) -> int:
    """Return the index of the slice that holds `time`, when the episode is cut into this many equal slices."""
    return min(int(time * slices), slices - 1)
