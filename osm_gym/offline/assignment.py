"""A maximum-weight matching with capacities, kept optimal by shortest augmenting paths.

Copies of a type are one vertex with that capacity, and a path moves as many of them as it can at once. Every vertex
has a dual value, at or above its floor. The duals of an edge's ends add up to at least its weight, and exactly to it
if the edge is matched. The matching is optimal once every vertex with spare capacity has its dual at the floor;
`repair` gets one vertex there. Either side can be repaired, so any starting prices will do, and an edited matching
is mended by one search.
"""

from typing import NamedTuple

import numpy as np

from osm_gym.graphs.type_graph import GraphArrays, find_edge
from osm_gym.support.arrays import Floats, Indices, Ints, signed
from osm_gym.support.compiled import inline, kernel
from osm_gym.support.spans import span

_UNSEEN, _SETTLED = -1, -2


class Side(NamedTuple):
    start: Indices
    other: Indices
    weight: Floats
    dual: Floats  # Infinite for a vertex that is out of the problem.
    floor: Floats
    spare: Ints
    used: Ints
    mates: Indices  # Vertex v's partners are the first used[v] entries of its row.
    amounts: Ints  # How many times it is matched to each of them.
    reached_from: Indices


class Search(NamedTuple):
    distance: Floats  # Of the far side's vertices; infinite between searches.
    place: Ints  # Position in the heap, _UNSEEN or _SETTLED.
    heap: Indices
    touched: Indices
    depth: Floats  # Distance of the near side's vertices; infinite between searches.
    tree: Indices


class Assignment(NamedTuple):
    types: Side
    offline: Side
    search: Search
    capacities: Ints  # Of the offline vertices.
    order: Indices  # The types that came, by first arrival.


def _side(start: Indices, other: Indices, weight: Floats) -> Side:
    size = len(start) - 1
    (dual, floor), (spare, used) = np.zeros((2, size)), np.zeros((2, size), np.int64)
    mates, reached_from = np.empty(len(other), np.uint32), np.empty(size, np.uint32)
    return Side(start, other, weight, dual, floor, spare, used, mates, np.empty(len(other), np.int64), reached_from)


def new_assignment(arrays: GraphArrays, capacities: Ints) -> Assignment:
    n_types = len(arrays.start) - 1
    size = max(n_types, len(capacities))
    search = Search(
        distance=np.full(size, np.inf),
        place=np.full(size, _UNSEEN),
        heap=np.empty(size, np.uint32),
        touched=np.empty(size, np.uint32),
        depth=np.full(size, np.inf),
        tree=np.empty(size, np.uint32),
    )
    types = _side(arrays.start, arrays.offline, arrays.weight)
    offline = _side(arrays.column_start, arrays.column_type, arrays.column_weight)
    return Assignment(types, offline, search, np.array(capacities), np.empty(n_types, np.uint32))


@inline
def _slot_of(side: Side, vertex: int, mate: int) -> int:
    """Where `mate` is among the partners of `vertex`, or -1."""
    first = signed(side.start[vertex])
    for slot in range(first, first + side.used[vertex]):
        if side.mates[slot] == mate:
            return slot
    return -1


@inline
def amount_between(side: Side, vertex: int, mate: int) -> int:
    slot = _slot_of(side, vertex, mate)
    return side.amounts[slot] if slot >= 0 else 0


@inline
def _add(side: Side, vertex: int, mate: int, slot: int, amount: int) -> None:
    if slot < 0:
        slot = side.start[vertex] + side.used[vertex]
        side.mates[slot], side.amounts[slot] = mate, 0
        side.used[vertex] += 1
    side.amounts[slot] += amount
    side.spare[vertex] -= amount


@inline
def _subtract(side: Side, vertex: int, mate: int, amount: int) -> None:
    slot = _slot_of(side, vertex, mate)
    side.amounts[slot] -= amount
    side.spare[vertex] += amount
    if side.amounts[slot] == 0:
        side.used[vertex] -= 1
        last = side.start[vertex] + side.used[vertex]
        side.mates[slot], side.amounts[slot] = side.mates[last], side.amounts[last]


@inline
def match(near: Side, far: Side, near_vertex: int, far_vertex: int, amount: int) -> None:
    slot = _slot_of(near, near_vertex, far_vertex)
    _add(near, near_vertex, far_vertex, slot, amount)
    _add(far, far_vertex, near_vertex, _slot_of(far, far_vertex, near_vertex) if slot >= 0 else -1, amount)


@inline
def unmatch(near: Side, far: Side, near_vertex: int, far_vertex: int, amount: int) -> None:
    """The two must be matched at least `amount` times."""
    _subtract(near, near_vertex, far_vertex, amount)
    _subtract(far, far_vertex, near_vertex, amount)


@inline
def _rise(search: Search, hole: int, vertex: int) -> None:
    while hole and search.distance[search.heap[(hole - 1) >> 1]] > search.distance[vertex]:
        search.heap[hole] = search.heap[(hole - 1) >> 1]
        search.place[search.heap[hole]] = hole
        hole = (hole - 1) >> 1
    search.heap[hole], search.place[vertex] = vertex, hole


@inline
def _pop(search: Search, size: int) -> None:
    """Remove the top of a heap that then has `size` entries."""
    search.place[search.heap[0]] = _SETTLED
    hole = 0
    while 2 * hole + 1 < size:
        child = 2 * hole + 1
        child += search.distance[search.heap[child + 1]] < search.distance[search.heap[child]]
        search.heap[hole] = search.heap[child]
        search.place[search.heap[hole]] = hole
        hole = child
    if hole != size:
        _rise(search, hole, signed(search.heap[size]))


@inline
def _shortest_path(near: Side, far: Side, search: Search, source: int) -> tuple[float, int, int]:
    """Dijkstra from `source`, after which the duals move so that the path is tight.

    The path ends at a far vertex with spare capacity, or at a near vertex whose dual reaches its floor.
    Returns its length and these two ends, of which one is -1.
    """
    length, far_end, near_end = np.inf, -1, -1
    search.tree[0], search.depth[source] = source, 0.0
    grown, scanned, touched, queued = 1, 0, 0, 0
    while True:
        while scanned < grown:
            vertex = search.tree[scanned]
            scanned += 1
            depth = search.depth[vertex]
            base = depth + near.dual[vertex]
            if base - near.floor[vertex] < length:
                length, far_end, near_end = max(depth, base - near.floor[vertex]), -1, signed(vertex)
            if length <= depth:
                break
            for edge in span(near.start, vertex):
                other = near.other[edge]
                distance = max(depth, base + far.dual[other] - near.weight[edge])
                if distance < min(length, search.distance[other]):
                    far.reached_from[other] = vertex
                    if far.spare[other]:
                        length, far_end, near_end = distance, signed(other), -1
                        continue
                    if search.place[other] == _UNSEEN:
                        search.touched[touched], search.place[other] = other, queued
                        touched, queued = touched + 1, queued + 1
                    search.distance[other] = distance
                    _rise(search, search.place[other], signed(other))
        if queued == 0 or search.distance[search.heap[0]] >= length:
            break
        other = search.heap[0]
        queued -= 1
        _pop(search, queued)
        for slot in range(signed(far.start[other]), far.start[other] + far.used[other]):
            mate = far.mates[slot]
            if search.depth[mate] == np.inf:
                search.tree[grown], search.depth[mate], near.reached_from[mate] = mate, search.distance[other], other
                grown += 1
    for vertex in search.tree[:grown]:
        near.dual[vertex] = max(near.floor[vertex], near.dual[vertex] - max(0.0, length - search.depth[vertex]))
        search.depth[vertex] = np.inf
    for other in search.touched[:touched]:
        far.dual[other] += max(0.0, length - search.distance[other])
        search.distance[other], search.place[other] = np.inf, _UNSEEN
    return length, far_end, near_end


@inline
def _bottleneck(near: Side, far: Side, source: int, far_end: int, near_end: int) -> int:
    """How much can move along the path that the last search found."""
    amount, vertex = near.spare[source], near_end
    if far_end >= 0:
        amount, vertex = min(amount, far.spare[far_end]), signed(far.reached_from[far_end])
    while amount > 1 and vertex != source:
        given_up = signed(near.reached_from[vertex])
        amount, vertex = min(amount, amount_between(near, vertex, given_up)), signed(far.reached_from[given_up])
    return amount


@kernel
def repair(near: Side, far: Side, search: Search, source: int) -> float:
    """Fill `source`, or bring its dual to the floor. Returns by how much the dual objective fell."""
    fall = 0.0
    while near.spare[source] and near.floor[source] < near.dual[source] < np.inf:
        spare = near.spare[source]
        length, other, vertex = _shortest_path(near, far, search, source)
        fall += length * spare
        amount = _bottleneck(near, far, source, other, vertex)
        if vertex >= 0:
            near.dual[vertex] = near.floor[vertex]
        while True:
            if other >= 0:
                vertex = signed(far.reached_from[other])
            given_up = -1 if vertex == source else signed(near.reached_from[vertex])
            if given_up >= 0:
                unmatch(near, far, vertex, given_up, amount)
            if other >= 0:
                match(near, far, vertex, other, amount)
            if given_up < 0:
                break
            other = given_up
    return fall


@kernel
def solve_counts(assignment: Assignment, prices: Floats, order: Indices) -> float:
    """Match from scratch as many of each type as `assignment.types.spare` says. Returns the weight.

    Any `prices` ≥ 0 of the offline vertices will do to start from. `order` holds every type that came; where weights
    tie, the earlier is served first.
    """
    types, offline = assignment.types, assignment.offline
    for vertex, capacity in enumerate(assignment.capacities):
        offline.dual[vertex], offline.floor[vertex] = prices[vertex] if capacity else np.inf, 0.0
        offline.spare[vertex], offline.used[vertex] = capacity, 0
    types.used[:] = 0
    for vertex in range(len(types.spare)):
        surplus = np.inf
        if types.spare[vertex]:
            surplus = 0.0
            for edge in span(types.start, vertex):
                surplus = max(surplus, types.weight[edge] - offline.dual[types.other[edge]])
        types.dual[vertex] = surplus
    for type_index in order:
        repair(types, offline, assignment.search, signed(type_index))
    for vertex in range(len(prices)):
        repair(offline, types, assignment.search, vertex)
    total = 0.0
    for vertex in range(len(prices)):
        for slot in range(signed(offline.start[vertex]), offline.start[vertex] + offline.used[vertex]):
            edge = find_edge(offline.start, offline.other, vertex, offline.mates[slot])
            total += offline.weight[edge] * offline.amounts[slot]
    return total


@kernel
def solve_assignment(assignment: Assignment, prices: Floats, arrivals: Indices) -> float:
    """The same for a list of arrivals. Types are served in order of arrival, so that none is favoured in a tie."""
    counts, distinct = assignment.types.spare, 0
    counts[:] = 0
    for type_index in arrivals:
        if counts[type_index] == 0:
            assignment.order[distinct] = type_index
            distinct += 1
        counts[type_index] += 1
    return solve_counts(assignment, prices, assignment.order[:distinct])
