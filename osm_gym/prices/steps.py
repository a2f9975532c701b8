"""What one step does to its type's neighbours: to their chances going forward, and to their prices going backward.

The type ranks its neighbours by surplus s = w − price, and reaches one if all those above it are full. With
r = the step's rate × that chance, and f = the expected surplus of the first open neighbour below it,

    forward: open ← open · (1 − r)        backward: price ← price + r · (s − f)

Each step sees what the last one did, which spreads types that want the same vertex.
"""

from typing import NamedTuple

import numpy as np

from osm_gym.graphs.type_graph import GraphArrays, TypeGraph
from osm_gym.prices.levels import Levels, summarise_levels, top_level
from osm_gym.support.arrays import Floats, Indices, signed
from osm_gym.support.compiled import copy_into, inline

_MIN_REACH = 0.02  # A list ends where the chance of getting further is below this.
_MIN_CHANCE = 1e-3
_MAX_RANKED = 128


class Preferences(NamedTuple):
    """Each type's free edges, in the order of its last step: the next one will want nearly the same."""

    length: Indices
    ranked: Indices  # How many of them mattered.
    offline: Indices
    weight: Floats
    surplus: Floats  # Of the type in hand.
    reach: Floats


def new_preferences(graph: TypeGraph) -> Preferences:
    arrays = graph.arrays
    surplus, reach = np.zeros((2, _MAX_RANKED))
    ranked = np.zeros(graph.n_types, np.uint32)
    return Preferences(np.diff(arrays.start), ranked, arrays.offline.copy(), arrays.weight.copy(), surplus, reach)


@inline
def copy_preferences(target: Preferences, source: Preferences) -> None:
    copy_into(target.length, source.length)
    copy_into(target.ranked, source.ranked)
    copy_into(target.offline, source.offline)
    copy_into(target.weight, source.weight)


@inline
def keep_free(graph: GraphArrays, bar: Floats, lists: Preferences) -> None:
    """Drop the edges that can gain nothing any more."""
    for type_index in range(len(lists.length)):
        first = end = np.uint64(graph.start[type_index])
        for index in range(first, first + lists.length[type_index]):
            vertex, weight = lists.offline[index], lists.weight[index]
            lists.offline[end], lists.weight[end] = vertex, weight
            end += np.uint64(weight > bar[vertex])
        lists.length[type_index] = end - first


@inline
def _sort_head(levels: Levels, offline: Indices, weight: Floats, surplus: Floats, length: int, head: int) -> None:
    """Bring the `head` best neighbours to the front, in order of surplus."""
    last, one = np.uint64(head - 1), np.uint64(1)
    to_beat = -np.inf
    for index in range(np.uint64(length)):
        vertex, its_weight = offline[index], weight[index]
        hole = np.minimum(index, last)
        value = its_weight - levels.mean_price[vertex]
        if index > last:
            if value <= to_beat:
                continue
            offline[index], weight[index] = offline[last], weight[last]
        while hole and surplus[hole - one] < value:
            offline[hole], weight[hole], surplus[hole] = offline[hole - one], weight[hole - one], surplus[hole - one]
            hole -= one
        offline[hole], weight[hole], surplus[hole] = vertex, its_weight, value
        to_beat = max(surplus[last], 0.0)


@inline
def _rank(
    levels: Levels, lists: Preferences, offline: Indices, weight: Floats, length: int, head: int, fall_backs: bool
) -> int:
    """Order the neighbours and note the chance of reaching each. Returns how many matter; `head` is a guess.

    With `fall_backs`, the list goes on until one of them is almost sure to be open even without the likeliest.
    """
    longest = min(length, _MAX_RANKED)
    while True:
        head = min(head, longest)
        _sort_head(levels, offline, weight, lists.surplus, length, head)
        reach = without_likeliest = 1.0
        for index in range(head):
            if lists.surplus[index] <= 0:
                return index
            lists.reach[index] = reach
            full = 1 - levels.open[offline[index]]
            without_likeliest = max(without_likeliest * full, reach)
            reach *= full
            if (without_likeliest if fall_backs else reach) < _MIN_REACH:
                return index + 1
        if head == longest:
            return head
        head *= 2


@inline
def _step_unit(levels: Levels, lists: Preferences, offline: Indices, ranked: int, rate: float, forward: bool) -> None:
    """Where every vertex has one place, it needs no levels but what other vertices see."""
    fall_back = 0.0
    for rank in range(ranked):
        index = np.uint64(ranked - 1 - rank)
        vertex = offline[index]
        chance = min(rate * lists.reach[index], 1.0)
        if forward:
            levels.open[vertex] *= 1 - chance
            if levels.open[vertex] < _MIN_CHANCE:  # It would only lengthen the lists.
                levels.mean_price[vertex] = np.inf
        else:
            loss = lists.surplus[index] - fall_back
            levels.mean_price[vertex] += chance * loss
            fall_back += levels.open[vertex] * loss


@inline
def _step_levels(
    levels: Levels, lists: Preferences, index: int, vertex: int, weight: float, ranked: int, rate: float, forward: bool
) -> None:
    """Each level of the neighbour in `index` is compared with the ranked neighbours, from the cheapest level down.

    A level's price is the difference of two values, so it gains what the level earns and loses what the next does.
    """
    full, surplus = lists.reach, lists.surplus
    top = top_level(levels, vertex)
    fall_back = 0.0  # The expected surplus from the neighbours that rank below the level.
    for other in range(ranked - 1, -1, -1):
        fall_back += (other != index) * (1 - full[other]) * (surplus[other] - fall_back)
    other = 0
    reach = 1.0
    carried = step_rate = 0.0
    for level in range(top, signed(levels.start[vertex]) - 1, -1):
        at = np.uint64(level)
        own = weight - levels.price[at]
        while other < ranked and (surplus[other] > own or (surplus[other] == own and other < index)):
            if other != index:
                fall_back -= reach * (1 - full[other]) * surplus[other]
                reach *= full[other]
            other += 1
        if own <= 0 or reach < _MIN_CHANCE:
            if level == top:
                return
            levels.chance[at] += carried
            break
        if forward:
            leaving = min(rate * reach, 1.0) * levels.chance[at]
            levels.chance[at] = levels.chance[at] - leaving + carried
            carried = leaving
        else:
            earned = max(reach * own - fall_back, 0.0)
            if level < top:
                levels.price[level + 1] -= step_rate * earned
            step_rate = min(rate, 1 / reach)
            levels.price[at] += step_rate * earned
    summarise_levels(levels, vertex)


@inline
def apply_step(
    graph: GraphArrays, levels: Levels, lists: Preferences, type_index: int, rate: float, forward: bool, unit: bool
) -> None:
    length = signed(lists.length[type_index])
    if length == 0:
        return
    first = graph.start[type_index]
    offline, weight = lists.offline[first:], lists.weight[first:]
    fall_backs = not (forward and unit)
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
        _step_unit(levels, lists, offline, ranked, rate, forward)
        return
    for index in range(ranked):  # From here on `reach` holds the chance that each neighbour was full before this step.
        lists.reach[index] = 1 - levels.open[offline[index]]
    for index in range(length):
        vertex = offline[index]
        _step_levels(levels, lists, index, vertex, weight[index], ranked, rate / levels.block[vertex], forward)
