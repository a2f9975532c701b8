"""The flow of each type's whole rate to its neighbours that makes Σ load² over the free places least.

An active-set method finds it exactly. The edges that carry flow form a forest, and all the places of one tree have
the same load. An edge from a tree to a lighter one joins them, and an edge whose flow runs out splits its tree.
After a match the last forest is updated, which takes a few such steps.

Nodes are the types and then the offline vertices. Edge e has the arcs 2e, from its type, and 2e + 1, back.
"""

from typing import NamedTuple

import numpy as np

from osm_gym.authoring import SKIP, GraphArrays, copy_into, inline, kernel, signed, span
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.support.arrays import Floats, Ints

from .flows import edge_ends

_NONE = -1
_LIGHTER = 1 - 1e-9  # Loads that are closer than this count as equal.


class Forest(NamedTuple):
    flow: Floats
    first_arc: Ints  # Of each node, in a list of its arcs in the forest.
    next_arc: Ints
    load: Floats  # Of a place in each node's tree. It is infinite at a vertex without room.
    room: Floats  # Of each node; 0 for a type.


class Workspace(NamedTuple):
    head: Ints  # The node that each arc leads to.
    waiting: Ints  # A stack of the nodes whose trees are out of balance. Its last item is its size.
    is_waiting: Ints
    order: Ints  # The nodes of one tree, parents first.
    arc_down: Ints  # From each node's parent to it.
    surplus: Floats


def empty_forest(graph: TypeGraph) -> tuple[Forest, Workspace]:
    nodes = sum(graph.shape)
    room = np.concatenate([np.zeros(graph.n_types), graph.capacities]).astype(float)
    load = np.concatenate([np.zeros(graph.n_types), np.where(graph.capacities > 0, 0, np.inf)])
    forest = Forest(np.zeros(graph.n_edges), np.full(nodes, _NONE), np.full(2 * graph.n_edges, _NONE), load, room)
    head = edge_ends(graph)[::-1].T.ravel()
    waiting, is_waiting, order, arc_down = np.zeros((4, nodes + 1), np.int64)
    return forest, Workspace(head, waiting, is_waiting, order, arc_down, np.zeros(nodes))


@inline
def _mark_unbalanced(work: Workspace, node: int) -> None:
    if not work.is_waiting[node]:
        work.is_waiting[node] = 1
        work.waiting[work.waiting[-1]] = node
        work.waiting[-1] += 1


@inline
def _link(forest: Forest, work: Workspace, edge: int) -> None:
    for arc in range(2 * edge, 2 * edge + 2):
        node = work.head[arc ^ 1]
        forest.next_arc[arc] = forest.first_arc[node]
        forest.first_arc[node] = arc


@inline
def _cut(forest: Forest, work: Workspace, edge: int) -> None:
    forest.flow[edge] = 0
    for arc in range(2 * edge, 2 * edge + 2):
        node = work.head[arc ^ 1]
        before = forest.first_arc[node]
        if before == arc:
            forest.first_arc[node] = forest.next_arc[arc]
        else:
            while forest.next_arc[before] != arc:
                before = forest.next_arc[before]
            forest.next_arc[before] = forest.next_arc[arc]
        _mark_unbalanced(work, node)


@inline
def _lightest(graph: GraphArrays, forest: Forest, type_index: int, limit: float) -> int:
    """The type's edge to the least load, if that is under `limit`."""
    loads = forest.load[len(graph.rate) :]
    lightest = SKIP
    for edge in span(graph.start, type_index):
        if loads[graph.offline[edge]] < limit:
            lightest = edge
            limit = loads[graph.offline[edge]]
    return lightest


@inline
def _route(graph: GraphArrays, forest: Forest, work: Workspace, type_index: int, amount: float) -> None:
    """Send on a type's loose flow, by any edge. Balancing will spread it."""
    edge = forest.first_arc[type_index] >> 1
    if edge == _NONE:
        edge = _lightest(graph, forest, type_index, np.inf)
        if edge == SKIP:
            return
        _link(forest, work, edge)
    forest.flow[edge] += amount
    forest.load[work.head[2 * edge]] += amount / forest.room[work.head[2 * edge]]
    _mark_unbalanced(work, type_index)


@inline
def _list_tree(graph: GraphArrays, forest: Forest, work: Workspace, root: int) -> tuple[int, float]:
    """Fill `order` and `arc_down`, and start `surplus` at each node's rate. Returns the size and the even load."""
    size, visited = 1, 0
    rate = room = 0.0
    work.order[0] = root
    work.arc_down[root] = _NONE
    while visited < size:
        node = np.uint64(work.order[visited])
        work.surplus[node] = graph.rate[node] if signed(node) < len(graph.rate) else 0.0
        arc = forest.first_arc[node]
        visited += 1
        rate += work.surplus[node]
        room += forest.room[node]
        while arc != _NONE:
            if arc ^ 1 != work.arc_down[node]:
                child = work.head[arc]
                work.order[size] = child
                work.arc_down[child] = arc
                size += 1
            arc = forest.next_arc[arc]
    return size, rate / room if room else np.inf if root >= len(graph.rate) else 0.0


@inline
def _balance_tree(graph: GraphArrays, forest: Forest, work: Workspace, root: int) -> None:
    """Move the tree's flows towards those that give an even load, as far as the first edge that runs out."""
    size, load = _list_tree(graph, forest, work, root)
    step = 1.0
    blocking = SKIP
    for position in range(size - 1, 0, -1):
        node = np.uint64(work.order[position])
        arc = work.arc_down[node]
        surplus = work.surplus[node] - load * forest.room[node]
        work.surplus[work.head[arc ^ 1]] += surplus
        flow = forest.flow[arc >> 1]
        target = surplus * (2 * (arc & 1) - 1)
        work.surplus[node] = target
        if target < 0 and flow < step * (flow - target):
            step, blocking = flow / (flow - target), arc >> 1
    forest.load[root] = load
    for position in range(1, size):
        node = np.uint64(work.order[position])
        edge = np.uint64(work.arc_down[node] >> 1)
        forest.flow[edge] = max((1 - step) * forest.flow[edge] + step * work.surplus[node], 0.0)
        forest.load[node] = load
    if blocking != SKIP:
        _cut(forest, work, blocking)


@inline
def _balance_waiting(graph: GraphArrays, forest: Forest, work: Workspace) -> None:
    while work.waiting[-1]:
        work.waiting[-1] -= 1
        node = work.waiting[work.waiting[-1]]
        work.is_waiting[node] = 0
        _balance_tree(graph, forest, work, node)


@kernel
def rebalance_loads(graph: GraphArrays, forest: Forest, work: Workspace) -> None:
    """Go round the types until none has a neighbour that is lighter than its own tree."""
    if not work.waiting[-1]:
        return
    types = len(graph.rate)
    type_index = unchanged = 0
    # In exact arithmetic it always ends. The limit guards against rounding, with rates of very different sizes.
    for _ in range(types * (len(forest.load) + 100)):
        _balance_waiting(graph, forest, work)
        edge = _lightest(graph, forest, type_index, forest.load[type_index] * _LIGHTER)
        if edge != SKIP:
            _link(forest, work, edge)
            _mark_unbalanced(work, type_index)
        unchanged = unchanged + 1 if edge == SKIP else 0
        type_index = type_index + 1 if type_index + 1 < types else 0
        if unchanged == types:
            return


@kernel
def route_all(graph: GraphArrays, forest: Forest, work: Workspace) -> None:
    for type_index in range(len(graph.rate)):
        if graph.rate[type_index] > 0:
            _route(graph, forest, work, type_index, graph.rate[type_index])


@inline
def take_place(graph: GraphArrays, forest: Forest, work: Workspace, offline: int) -> None:
    """Leave the vertex one place fewer. Call `rebalance_loads` before reading the flow again."""
    node = len(graph.rate) + signed(offline)
    if forest.room[node] == 0:
        return
    forest.room[node] -= 1
    _mark_unbalanced(work, node)
    if forest.room[node] == 0:
        forest.load[node] = np.inf
        while forest.first_arc[node] != _NONE:
            arc = forest.first_arc[node]
            amount = forest.flow[arc >> 1]
            _cut(forest, work, arc >> 1)
            _route(graph, forest, work, work.head[arc], amount)


@inline
def reset_forest(initial: Forest, forest: Forest, work: Workspace) -> None:
    copy_into(forest.flow, initial.flow)
    copy_into(forest.first_arc, initial.first_arc)
    copy_into(forest.next_arc, initial.next_arc)
    copy_into(forest.load, initial.load)
    copy_into(forest.room, initial.room)
    work.waiting[-1] = 0
    work.is_waiting[:] = 0
