"""The exact optimum of a fleet whose types have destinations: a min-cost flow, by shortest augmenting paths.

Each vertex's timeline is cut into segments, at every return that follows a request, and idle units pass from one
segment to the next. An arrival adds a unit to the segment of its return, and takes one unit. If it is served, it takes
that unit from a neighbour's segment and earns the edge's weight. If it is skipped, it takes the one that it added.
Arrivals are added in order, each by one search for the cheapest way to free a unit for it. Prices rise only as far as
they must, so a segment's price is the value of one more unit there.

`force` then gives one arrival another choice, and mends the flow by one more search, whose length gives the regret.

The search is Dijkstra's algorithm on reduced costs, as in Edmonds and Karp, "Theoretical Improvements in Algorithmic
Efficiency for Network Flow Problems", Journal of the ACM 1972, https://doi.org/10.1145/321694.321699.
"""

from typing import NamedTuple

import numpy as np

from osm_gym.models.fleets.optimum.options import ReturnOrder, TripOptions, return_order
from osm_gym.models.matching.optimum.dijkstra import UNSEEN, Queue, new_queue, pop_nearest, sift_up
from osm_gym.support.arrays import Flags, Floats, Ints, signed
from osm_gym.support.compiled import inline, kernel
from osm_gym.support.spans import span

_NONE = -1
_FUTURE = 0  # The segment of the returns that are still to come. Its units are free.


class _Segments(NamedTuple):
    price: Floats
    idle: Ints  # The units that pass on to the next segment.
    earlier: Ints
    later: Ints
    first_taker: Ints  # The arrivals that take a unit from it, as a linked list.
    reached_from: Ints  # The previous segment on the last search's path.
    mover: Ints  # The arrival that moves here from that segment, or _NONE if an idle unit moves.
    option: Ints  # The option by which that arrival moves here.


class _Takers(NamedTuple):
    option: Ints  # _NONE for a skip.
    return_segment: Ints
    next: Ints
    previous: Ints


class Flow(NamedTuple):
    """A flow of units through the segments of one episode, with its prices and the workspace of a search."""

    segments: _Segments
    takers: _Takers
    source: Ints  # The segment of each option.
    current: Ints  # The last segment of each vertex.
    requested: Flags  # Whether an option takes a unit from that last segment.
    queue: Queue
    stack: Ints  # Segments that are no farther than the one being scanned, and so skip the heap.
    freed: Ints  # One number: the segment whose unit `force` has freed, or _NONE.


@inline
def _link(net: Flow, arrival: int, segment: int) -> None:
    head = net.segments.first_taker[segment]
    net.takers.next[arrival] = head
    net.takers.previous[arrival] = _NONE
    net.segments.first_taker[segment] = arrival
    if head != _NONE:
        net.takers.previous[head] = arrival


@inline
def _unlink(net: Flow, arrival: int, segment: int) -> None:
    before = net.takers.previous[arrival]
    after = net.takers.next[arrival]
    if before == _NONE:
        net.segments.first_taker[segment] = after
    else:
        net.takers.next[before] = after
    if after != _NONE:
        net.takers.previous[after] = before


@inline
def _add_return(net: Flow, arrival: int, vertex: int, count: int) -> int:
    """Add the arrival's returning unit to the vertex's timeline, which may open a segment.

    `count` is the number of segments. Return their new number.
    """
    segments = net.segments
    segment = net.current[vertex]
    if net.requested[vertex]:
        segments.later[segment] = count
        segments.earlier[count] = segment
        segments.idle[count] = segments.idle[segment]
        segment = net.current[vertex] = count
        net.requested[vertex] = False
        count += 1
    net.takers.return_segment[arrival] = segment
    if net.takers.option[arrival] == _NONE:
        _unlink(net, arrival, _FUTURE)
        _link(net, arrival, segment)
    else:
        segments.idle[segment] += 1
    return count


class _Progress(NamedTuple):
    length: float  # The length of the shortest path so far.
    end: int  # The segment at which that path ends.
    touched: int
    queued: int
    stacked: int


@inline
def _reach(
    net: Flow, progress: _Progress, depth: float, step: float, segment: int, origin: int, mover: int, option: int
) -> _Progress:
    """Offer `segment` a path of length `depth + step`, whose last step is from `origin`."""
    length, end, touched, queued, stacked = progress
    segments, queue = net.segments, net.queue
    distance = depth + max(step, 0.0)  # Rounding can leave a reduced cost just below 0.
    if distance >= length or distance >= queue.distance[segment]:
        return progress
    segments.reached_from[segment] = origin
    segments.mover[segment] = mover
    segments.option[segment] = option
    if segment == net.freed[0] or (segments.later[segment] == _NONE and segments.idle[segment] > 0):
        return _Progress(distance, segment, touched, queued, stacked)
    queue.distance[segment] = distance
    if queue.position[segment] == UNSEEN:
        queue.touched[touched] = segment
        touched += 1
        if distance == depth:
            net.stack[stacked] = segment
            return _Progress(length, end, touched, queued, stacked + 1)
        queue.position[segment] = queued
        queued += 1
    sift_up(queue, queue.position[segment], segment)
    return _Progress(length, end, touched, queued, stacked)


@inline
def _surplus(net: Flow, trips: TripOptions, arrival: int) -> float:
    """Return what the arrival gains at the current prices, beyond what it would gain by being skipped."""
    option = net.takers.option[arrival]
    price = net.segments.price
    if option == _NONE:
        return 0.0
    return trips.weight[option] - price[net.source[option]] + price[net.takers.return_segment[arrival]]


@inline
def _scan(net: Flow, trips: TripOptions, progress: _Progress, segment: int) -> _Progress:
    """Try each way in which a segment that is short of a unit can get one.

    It can pass fewer units on, get one more from the segment before, or lose an arrival that takes one.
    """
    segments = net.segments
    price = net.segments.price
    depth = net.queue.distance[segment]
    earlier = segments.earlier[segment]
    arrival = segments.first_taker[segment]
    while arrival != _NONE:
        surplus = _surplus(net, trips, arrival)
        back = net.takers.return_segment[arrival]
        progress = _reach(net, progress, depth, surplus, back, segment, arrival, _NONE)
        held = surplus - price[back]
        for option in span(trips.start, arrival):
            other = net.source[option]
            step = held + price[other] - trips.weight[option]
            progress = _reach(net, progress, depth, step, other, segment, arrival, option)
        arrival = net.takers.next[arrival]
    if earlier != _NONE:
        progress = _reach(net, progress, depth, price[earlier] - price[segment], earlier, segment, _NONE, _NONE)
    if segments.idle[segment] > 0:
        progress = _reach(net, progress, depth, 0.0, segments.later[segment], segment, _NONE, _NONE)
    if segment == _FUTURE:
        for last in net.current:
            progress = _reach(net, progress, depth, price[last] - price[segment], last, segment, _NONE, _NONE)
    return progress


@inline
def _free_a_unit(net: Flow, trips: TripOptions, short: int) -> float:
    """Free a unit for a segment that has one taker too many, and return what that costs beyond the prices.

    Dijkstra's algorithm finds the nearest unit that nobody takes, and then arrivals and units move along the path.
    """
    segments, queue = net.segments, net.queue
    queue.distance[short] = 0.0
    queue.touched[0] = net.stack[0] = short
    progress = _Progress(np.inf, _NONE, 1, 0, 1)
    while progress.stacked or progress.queued:
        length, end, touched, queued, stacked = progress
        if stacked:
            stacked -= 1
            segment = net.stack[stacked]
        else:
            queued -= 1
            segment = pop_nearest(queue, queued)
        if queue.distance[segment] >= length:
            break
        progress = _scan(net, trips, _Progress(length, end, touched, queued, stacked), segment)
    for index in range(progress.touched):
        segment = signed(queue.touched[index])
        segments.price[segment] += max(progress.length - queue.distance[segment], 0.0)
        queue.distance[segment] = np.inf
        queue.position[segment] = UNSEEN

    segment = progress.end
    segments.idle[segment] -= segment != net.freed[0]
    while segment != short:
        origin = segments.reached_from[segment]
        mover = segments.mover[segment]
        if mover != _NONE:
            _unlink(net, mover, origin)
            _link(net, mover, segment)
            net.takers.option[mover] = segments.option[segment]
        elif segments.later[segment] == origin:
            segments.idle[segment] += 1
        else:
            segments.idle[origin] -= 1
        segment = origin
    return progress.length


@kernel
def _solve(net: Flow, trips: TripOptions, order: ReturnOrder, surplus: Floats) -> None:
    segments = net.segments
    count = len(net.current) + 1
    for arrival in range(len(surplus)):
        for slot in span(order.start, arrival):
            back = order.arrival[slot]
            if trips.start[back] < trips.start[back + 1] and trips.destination[trips.start[back]] >= 0:
                count = _add_return(net, back, trips.destination[trips.start[back]], count)
        best = 0.0
        segment = _FUTURE
        for option in span(trips.start, arrival):
            source = net.source[option] = net.current[trips.origin[option]]
            net.requested[trips.origin[option]] = True
            if trips.weight[option] - segments.price[source] > best:
                best = trips.weight[option] - segments.price[source]
                segment = source
                net.takers.option[arrival] = option
        _link(net, arrival, segment)
        if segments.idle[segment] > 0:
            segments.idle[segment] -= 1
        else:
            _free_a_unit(net, trips, segment)
    for arrival in range(len(surplus)):
        surplus[arrival] = _surplus(net, trips, arrival)


def _solved(trips: TripOptions, units: Ints) -> tuple[Flow, Floats]:
    length, vertices = len(trips.returns), len(units)
    size = 1 + vertices + length
    idle = np.concatenate([[length + 1], units, np.zeros(length, np.int64)])
    segments = _Segments(np.zeros(size), idle, *np.full((6, size), _NONE))
    takers = _Takers(np.full(length, _NONE), np.full(length, _FUTURE), *np.empty((2, length), np.int64))
    net = Flow(
        segments,
        takers,
        source=np.empty(len(trips.edge), np.int64),
        current=np.arange(1, vertices + 1),
        requested=np.zeros(vertices, np.bool_),
        queue=new_queue(size),
        stack=np.empty(size, np.int64),
        freed=np.full(1, _NONE),
    )
    surplus = np.empty(length)
    _solve(net, trips, return_order(trips), surplus)
    return net, surplus


def solve_flow(trips: TripOptions, units: Ints) -> tuple[Ints, Floats]:
    """Return each arrival's option in an optimum, or -1 for a skip, and each arrival's dual.

    All the options of an arrival must share one destination.
    """
    net, surplus = _solved(trips, units)
    return net.takers.option, surplus


def optimal_flow(trips: TripOptions, units: Ints) -> Flow:
    """Return an optimal flow that is ready for `force`.

    Every timeline is joined to _FUTURE, so that a search can pass through the units that are left at the end.
    """
    net, _ = _solved(trips, units)
    net.segments.later[net.current] = _FUTURE
    net.segments.idle[_FUTURE] = 0
    return net


@inline
def _segment_taken(net: Flow, arrival: int, option: int) -> int:
    return net.takers.return_segment[arrival] if option == _NONE else net.source[option]


@kernel
def force(net: Flow, trips: TripOptions, arrival: int, option: int) -> float:
    """Give the arrival this option, or -1 for a skip, and return by how much that lowers the optimum.

    Call it for each arrival in order, with an option that has an idle unit. The flow stays optimal for the rest.
    """
    planned = net.takers.option[arrival]
    freed = _segment_taken(net, arrival, planned)
    _unlink(net, arrival, freed)
    for own in span(trips.start, arrival):  # Nobody is left in the earlier segments, so no search need enter them.
        net.segments.earlier[net.source[own]] = _NONE
    if option == planned:
        return 0.0
    forgone = _surplus(net, trips, arrival)
    net.takers.option[arrival] = option
    forgone -= _surplus(net, trips, arrival)
    net.freed[0] = freed
    return max(forgone + _free_a_unit(net, trips, _segment_taken(net, arrival, option)), 0.0)
