"""The state of an episode and the reward rule. Environments, agents and rollouts all go through these."""

from typing import NamedTuple

import numpy as np

from osm_gym.engine.problem import Problem
from osm_gym.graphs.type_graph import GraphArrays
from osm_gym.support.arrays import Floats, Ints
from osm_gym.support.compiled import inline
from osm_gym.support.heaps import push, replace_least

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


class State(NamedTuple):
    """What the offline vertices hold. A policy only reads it, mostly through `gain`, `is_free` and `room`."""

    held: Floats  # The total weight that each offline vertex holds.
    bar: Floats  # The weight that an edge must exceed to gain anything there.
    free_disposal: bool
    unit: bool  # Whether every capacity is 1, as in the paper.
    capacity: Ints
    taken: Ints  # How many edges each vertex holds. Read it with `room`: it is not kept when `unit`.
    latest: Floats  # One number: the weight of the last match. Likewise, read it with `latest_weight`.
    heap_start: Ints
    heaps: Floats  # Each vertex's weights, lightest first. Empty unless a heavier edge can replace one of several.
    pace: Floats  # The share of the expected arrivals that comes before each period, and then 1.


def new_state(problem: Problem) -> State:
    graph = problem.graph
    capacity = np.array(graph.capacities)
    replaces = problem.free_disposal and not graph.unit_capacities and not graph.vertex_weighted
    heap_start = np.concatenate([[0], np.cumsum(capacity * replaces)])
    return State(
        held=np.zeros(graph.n_offline),
        bar=np.where(capacity > 0, 0.0, np.inf),
        free_disposal=problem.free_disposal,
        unit=graph.unit_capacities,
        capacity=capacity,
        taken=np.zeros(graph.n_offline, np.int64),
        latest=np.zeros(1),
        heap_start=heap_start,
        heaps=np.zeros(heap_start[-1]),
        pace=problem.arrivals.expected.pace,
    )


@inline
def clear(state: State) -> None:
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
    """How many more edges the vertex can take without giving one up."""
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
def apply_action(graph: GraphArrays, state: State, edge: int) -> Match:
    """Match along a free edge. Nothing else makes a match, so every path has the same rewards."""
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
    period = min(int(time * periods), periods - 1)
    return min(state.pace[period] + (time * periods - period) * (state.pace[period + 1] - state.pace[period]), 1.0)
