"""What one call does to its type's neighbours: to their chances going forward, and to their prices going backward.

The type ranks its neighbours by surplus s = w − price, and reaches one if all those above it are full. With
r = the call's rate × that chance, and f = the expected surplus of the first open neighbour below it,

    forward: open ← open · (1 − r)        backward: price ← price + r · (s − f)

Each call sees what the last one did, which spreads types that want the same vertex.
"""

from typing import NamedTuple

import numpy as np

from osm_gym.graphs.type_graph import GraphArrays, TypeGraph
from osm_gym.prices.levels import Levels, sum_up, top_level
from osm_gym.support.arrays import Floats, Indices, signed
from osm_gym.support.compiled import copy_into, inline

_UNREACHED = 0.02  # A list ends where the chance of getting further is below this.
_GONE = 1e-3
_LONGEST_LIST = 128


class Lists(NamedTuple):
    """Each type's free edges, in the order of its last call: the next one will want nearly the same."""

    length: Indices
    ranked: Indices  # How many of them mattered.
    offline: Indices
    weight: Floats
    surplus: Floats  # Of the type in hand.
    reach: Floats


def new_lists(graph: TypeGraph) -> Lists:
    arrays, (surplus, reach) = graph.arrays, np.zeros((2, _LONGEST_LIST))
    ranked = np.zeros(graph.n_types, np.uint32)
    return Lists(np.diff(arrays.start), ranked, arrays.offline.copy(), arrays.weight.copy(), surplus, reach)


@inline
def copy_lists(target: Lists, source: Lists) -> None:
    copy_into(target.length, source.length)
    copy_into(target.ranked, source.ranked)
    copy_into(target.offline, source.offline)
    copy_into(target.weight, source.weight)


@inline
def keep_free(graph: GraphArrays, bar: Floats, lists: Lists) -> None:
    """Drop the edges that can gain nothing any more."""
    for type_index in range(len(lists.length)):
        first = end = np.uint64(graph.start[type_index])
        for slot in range(first, first + lists.length[type_index]):
            vertex, weight = lists.offline[slot], lists.weight[slot]
            lists.offline[end], lists.weight[end] = vertex, weight
            end += np.uint64(weight > bar[vertex])
        lists.length[type_index] = end - first


@inline
def _sort_head(levels: Levels, offline: Indices, weight: Floats, surplus: Floats, length: int, head: int) -> None:
    """Bring the `head` best neighbours to the front, in order of surplus."""
    last, one, to_beat = np.uint64(head - 1), np.uint64(1), -np.inf
    for slot in range(np.uint64(length)):
        vertex, its_weight, hole = offline[slot], weight[slot], np.minimum(slot, last)
        value = its_weight - levels.mean_price[vertex]
        if slot > last:
            if value <= to_beat:
                continue
            offline[slot], weight[slot] = offline[last], weight[last]
        while hole and surplus[hole - one] < value:
            offline[hole], weight[hole], surplus[hole] = offline[hole - one], weight[hole - one], surplus[hole - one]
            hole -= one
        offline[hole], weight[hole], surplus[hole] = vertex, its_weight, value
        to_beat = max(surplus[last], 0.0)


@inline
def _rank(
    levels: Levels, lists: Lists, offline: Indices, weight: Floats, length: int, head: int, fall_backs: bool
) -> int:
    """Order the neighbours and note the chance of reaching each. Returns how many matter; `head` is a guess.

    With `fall_backs`, the list goes on until one of them is almost sure to be open even without the likeliest.
    """
    longest = min(length, _LONGEST_LIST)
    while True:
        head = min(head, longest)
        _sort_head(levels, offline, weight, lists.surplus, length, head)
        reach = without_likeliest = 1.0
        for slot in range(head):
            if lists.surplus[slot] <= 0:
                return slot
            lists.reach[slot], shut = reach, 1 - levels.open[offline[slot]]
            reach, without_likeliest = reach * shut, max(without_likeliest * shut, reach)
            if (without_likeliest if fall_backs else reach) < _UNREACHED:
                return slot + 1
        if head == longest:
            return head
        head *= 2


@inline
def _call_places(levels: Levels, lists: Lists, offline: Indices, ranked: int, rate: float, forward: bool) -> None:
    """Where every vertex has one place, it needs no levels but what rivals see."""
    fall_back = 0.0
    for rank in range(ranked):
        slot = np.uint64(ranked - 1 - rank)
        vertex, step = offline[slot], min(rate * lists.reach[slot], 1.0)
        if forward:
            levels.open[vertex] *= 1 - step
            if levels.open[vertex] < _GONE:  # It would only lengthen the lists.
                levels.mean_price[vertex] = np.inf
        else:
            loss = lists.surplus[slot] - fall_back
            levels.mean_price[vertex] += step * loss
            fall_back += levels.open[vertex] * loss


@inline
def _call_levels(
    levels: Levels, lists: Lists, slot: int, vertex: int, weight: float, ranked: int, rate: float, forward: bool
) -> None:
    """Each level of the neighbour in `slot` bids against the ranked rivals, from the cheapest level down.

    A level's price is the difference of two values, so it gains what the level earns and loses what the next does.
    """
    shut, surplus, top = lists.reach, lists.surplus, top_level(levels, vertex)
    outbid = 0.0  # The expected surplus from the rivals that the level outbids.
    for rival in range(ranked - 1, -1, -1):
        outbid += (rival != slot) * (1 - shut[rival]) * (surplus[rival] - outbid)
    rival, reach, carried, step_rate = 0, 1.0, 0.0, 0.0
    for level in range(top, signed(levels.start[vertex]) - 1, -1):
        at = np.uint64(level)
        bid = weight - levels.price[at]
        while rival < ranked and (surplus[rival] > bid or (surplus[rival] == bid and rival < slot)):
            if rival != slot:
                outbid, reach = outbid - reach * (1 - shut[rival]) * surplus[rival], reach * shut[rival]
            rival += 1
        if bid <= 0 or reach < _GONE:
            if level == top:
                return
            levels.chance[at] += carried
            break
        if forward:
            leaving = min(rate * reach, 1.0) * levels.chance[at]
            levels.chance[at], carried = levels.chance[at] - leaving + carried, leaving
        else:
            earned = max(reach * bid - outbid, 0.0)
            if level < top:
                levels.price[level + 1] -= step_rate * earned
            step_rate = min(rate, 1 / reach)
            levels.price[at] += step_rate * earned
    sum_up(levels, vertex)


@inline
def call(
    graph: GraphArrays, levels: Levels, lists: Lists, type_index: int, rate: float, forward: bool, unit: bool
) -> None:
    first, length = graph.start[type_index], signed(lists.length[type_index])
    if length == 0:
        return
    offline, weight, fall_backs = lists.offline[first:], lists.weight[first:], not (forward and unit)
    guess = signed(lists.ranked[type_index]) * 5 // 4 + 2
    # A constant length unrolls the loops, whose ends the processor would otherwise guess wrong.
    if length == 1:
        ranked = _rank(levels, lists, offline, weight, 1, 1, fall_backs)
    elif length == 2:
        ranked = _rank(levels, lists, offline, weight, 2, 2, fall_backs)
    elif length == 3 and guess >= 3:
        ranked = _rank(levels, lists, offline, weight, 3, 3, fall_backs)
    else:
        ranked = _rank(levels, lists, offline, weight, length, guess, fall_backs)
    lists.ranked[type_index] = ranked
    if unit:
        _call_places(levels, lists, offline, ranked, rate, forward)
        return
    for slot in range(ranked):  # From here on `reach` holds the chance that each rival was full before this call.
        lists.reach[slot] = 1 - levels.open[offline[slot]]
    for slot in range(length):
        vertex = offline[slot]
        _call_levels(levels, lists, slot, vertex, weight[slot], ranked, rate / levels.block[vertex], forward)
