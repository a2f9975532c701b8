"""One step of a mean-field pass, in which one type may arrive. It moves chances forward, or prices backward.

With capacities (`step_levels`), the type takes the neighbour of largest surplus, which depends on the level that each
is at. So all the levels of all the neighbours are ranked together. Write R_j(s) for the chance that no neighbour but j
offers more than s. Then

    forward: a level of surplus s passes rate × R_j(s) of its chance to the next
    backward: its price gains rate × ∫ R_j, from the next level's surplus up to s

Ranking each level only against the others' mean prices would not do: similar vertices would all count on one arrival.

Where every capacity is 1 (`step_unit`), the type ranks its neighbours by surplus s = w − price, and reaches one if all
those above it are full. With r = the step's rate × that chance, and f = the expected surplus of the first open
neighbour below it,

    forward: open ← open · (1 − r)        backward: price ← price + r · (s − f)

Each step sees what the last one did, which spreads types that want the same vertex.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from osm_gym.graphs.type_graph import GraphArrays, TypeGraph
from osm_gym.models.matching.prices.levels import Levels, top_level
from osm_gym.support.arrays import Floats, Indices, signed
from osm_gym.support.compiled import copy_into, inline

# A type that gets past its ranked neighbours is taken to lose this share of the last one's surplus. With 1, prices
# creep up at every step. With 0, slack vertices all tie at a price of 0, however much they differ in demand.
_UNRANKED_LOSS = 0.1
# A ranking ends where the chance of getting further is below this.
_MIN_REACH = 5e-3
_MIN_UNIT_REACH = 0.02
# A forward step ignores a level whose chance is below this.
_MIN_CHANCE = 1e-4
_MIN_UNIT_CHANCE = 1e-3
_KEPT_HEAD = 32  # The fewest neighbours in a ranking that a whole forward pass keeps.
_MIN_REST = 1e-9  # It keeps a divisor above 0.


class LevelRanking(NamedTuple):
    """Scratch space for one step with capacities. A position is a neighbour's index in the type's list."""

    key: Floats  # A heap with the surplus of each neighbour's best level that is not ranked yet.
    owner: Indices  # The position of the neighbour that each key belongs to.
    next_level: Indices  # By position.
    rest: Floats  # By position: the chance that the neighbour is at none of its ranked levels.
    integral: Floats  # By position.
    position: Indices  # This and the fields below have one entry per ranked level, best first.
    level: Indices
    surplus: Floats
    reach: Floats  # R_j of the surplus.
    below: Floats  # The chance that the level's own vertex offers less.


def new_ranking(degree: int, max_levels: int) -> LevelRanking:
    """Allocate a ranking for types of fewer than `degree` edges."""
    size = degree * max_levels
    owner, next_level = np.zeros((2, degree), np.uint32)
    key, rest, integral = np.zeros((3, degree))
    position, level = np.zeros((2, size), np.uint32)
    return LevelRanking(key, owner, next_level, rest, integral, position, level, *np.zeros((3, size)))


@inline
def _sift_down(ranking: LevelRanking, size: np.uint64, hole: np.uint64, key: float, owner: int) -> None:
    one = np.uint64(1)
    child = hole + hole + one
    while child < size:
        child += np.uint64(ranking.key[child + one] > ranking.key[child])
        if ranking.key[child] <= key:
            break
        ranking.key[hole] = ranking.key[child]
        ranking.owner[hole] = ranking.owner[child]
        hole = child
        child = hole + hole + one
    ranking.key[hole] = key
    ranking.owner[hole] = owner


@inline
def _rank_levels(
    levels: Levels, ranking: LevelRanking, offline: Indices, weight: Floats, length: int, rate: float, forward: bool
) -> int:
    """Rank the neighbours' levels by surplus, and return how many of them matter.

    The next entry of `ranking.surplus` is the surplus that the type falls back on after them.
    """
    size = np.uint64(length)
    ranking.key[size] = -np.inf  # So that every left child has a sibling.
    for position in range(length - 1, -1, -1):
        vertex = offline[position]
        level: Any = top_level(levels, vertex)
        while forward and level > levels.start[vertex] and levels.chance[level] < _MIN_CHANCE:
            level -= 1
        ranking.next_level[position] = level
        ranking.rest[position] = 1.0
        ranking.integral[position] = 0.0
        key = weight[position] - levels.price[level] if levels.used[vertex] else 0.0
        _sift_down(ranking, size, np.uint64(position), key, position)
    count = np.uint64(0)
    per_rate = 1 / rate
    none_better = least_rest = 1.0
    while ranking.key[0] > 0 and none_better > _MIN_REACH * (1.0 if forward else least_rest):
        owner = ranking.owner[0]
        level = ranking.next_level[owner]
        surplus = ranking.key[0]
        reach = none_better / ranking.rest[owner]
        absorbed = min(levels.block[offline[owner]] * per_rate, 1.0)  # A level that is too small passes the rest on.
        ranking.rest[owner] = rest = max(ranking.rest[owner] - absorbed * levels.chance[level], _MIN_REST)
        none_better = reach * rest
        least_rest = min(least_rest, rest)
        ranking.position[count] = owner
        ranking.level[count] = level
        ranking.surplus[count] = surplus
        ranking.reach[count] = reach
        ranking.below[count] = rest
        count += np.uint64(1)
        key = 0.0
        if level > levels.start[offline[owner]]:
            level = np.uint32(level - np.uint32(1))
            ranking.next_level[owner] = level
            key = min(weight[owner] - levels.price[level], surplus)
        _sift_down(ranking, size, np.uint64(0), key, owner)
    ranking.surplus[count] = (1 - _UNRANKED_LOSS) * max(ranking.key[0], 0.0)
    return signed(count)


@inline
def _step(
    levels: Levels, ranking: LevelRanking, offline: Indices, weight: Floats, length: int, rate: float, forward: bool
) -> None:
    integral = 0.0  # It integrates the chance that no neighbour offers more, up to the current surplus.
    for rank in range(_rank_levels(levels, ranking, offline, weight, length, rate, forward) - 1, -1, -1):
        index = np.uint64(rank)
        position = ranking.position[index]
        level = ranking.level[index]
        vertex = offline[position]
        step = min(rate / levels.block[vertex], 1.0)
        if forward:
            leaving = step * ranking.reach[index] * levels.chance[level]
            levels.chance[level] -= leaving
            if level > levels.start[vertex]:
                levels.chance[level - np.uint32(1)] += leaving
        else:
            width = ranking.surplus[index] - ranking.surplus[index + np.uint64(1)]
            integral += ranking.reach[index] * ranking.below[index] * width
            levels.price[level] += step * (integral - ranking.integral[position]) / ranking.below[index]
            ranking.integral[position] = integral


@inline
def step_levels(
    levels: Levels, ranking: LevelRanking, offline: Indices, weight: Floats, length: int, rate: float, forward: bool
) -> None:
    """Make one step among vertices that have several levels.

    Blocks shrink as the vertices fill, and a step can move only one block, so it may be made in parts.
    """
    places = by_block = 0.0
    for position in range(length):
        block = levels.block[offline[position]]
        places += levels.used[offline[position]] * block
        by_block += levels.used[offline[position]] * block * block
    parts = math.ceil(0.999 * rate * places / by_block) if places else 0
    for _ in range(parts):
        _step(levels, ranking, offline, weight, length, rate / parts, forward)


class Preferences(NamedTuple):
    """Each type's free edges, in the order of its last step, which is nearly the order that its next step needs."""

    length: Indices
    ranked: Indices  # How many of them mattered in that step.
    offline: Indices
    weight: Floats
    surplus: Floats  # Scratch space for the current type, like `reach`.
    reach: Floats


def new_preferences(graph: TypeGraph) -> Preferences:
    arrays = graph.arrays
    surplus, reach = np.zeros((2, graph.degrees.max() + 1))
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
    """Drop the edges that can gain nothing any more. `bar` is the weight that an edge must exceed at each vertex."""
    for type_index in range(len(lists.length)):
        first = end = np.uint64(graph.start[type_index])
        for index in range(first, first + lists.length[type_index]):
            vertex = lists.offline[index]
            weight = lists.weight[index]
            lists.offline[end] = vertex
            lists.weight[end] = weight
            end += np.uint64(weight > bar[vertex])
        lists.length[type_index] = end - first


@inline
def _sort_head(levels: Levels, offline: Indices, weight: Floats, surplus: Floats, length: int, head: int) -> None:
    """Bring the `head` best neighbours to the front, in order of surplus."""
    last, one = np.uint64(head - 1), np.uint64(1)
    to_beat = -np.inf
    for index in range(np.uint64(length)):
        vertex = offline[index]
        its_weight = weight[index]
        hole = np.minimum(index, last)
        value = its_weight - levels.price[vertex]
        if index > last:
            if value <= to_beat:
                continue
            offline[index] = offline[last]
            weight[index] = weight[last]
        while hole and surplus[hole - one] < value:
            offline[hole] = offline[hole - one]
            weight[hole] = weight[hole - one]
            surplus[hole] = surplus[hole - one]
            hole -= one
        offline[hole] = vertex
        weight[hole] = its_weight
        surplus[hole] = value
        to_beat = max(surplus[last], 0.0)


@inline
def _rank(
    levels: Levels, lists: Preferences, offline: Indices, weight: Floats, length: int, head: int, forward: bool
) -> tuple[int, float]:
    """Order the neighbours and note the chance of reaching each. `head` is a guess at how many matter.

    Return how many do, and the surplus to fall back on after them. Going backward, the list goes on until one of them
    is almost sure to be open even without the likeliest.
    """
    while True:
        head = min(head, length)
        _sort_head(levels, offline, weight, lists.surplus, length, head)
        reach = without_likeliest = 1.0
        for index in range(head):
            if lists.surplus[index] <= 0:
                return index, 0.0
            lists.reach[index] = reach
            full = 1 - levels.chance[offline[index]]
            without_likeliest = max(without_likeliest * full, reach)
            reach *= full
            if (reach if forward else without_likeliest) < _MIN_UNIT_REACH:
                return index + 1, (1 - _UNRANKED_LOSS) * lists.surplus[index] * (index + 1 < length)
        if head == length:
            return head, 0.0
        head *= 2


@inline
def step_unit(
    graph: GraphArrays, levels: Levels, lists: Preferences, type_index: int, rate: float, forward: bool
) -> None:
    length = signed(lists.length[type_index])
    if length == 0:
        return
    first = graph.start[type_index]
    offline = lists.offline[first:]
    weight = lists.weight[first:]
    guess = signed(lists.ranked[type_index]) * 5 // 4 + 2
    # A constant length unrolls the loops, whose ends the processor would otherwise guess wrong.
    if length == 1:
        ranked, fall_back = _rank(levels, lists, offline, weight, 1, 1, forward)
    elif length == 2:
        ranked, fall_back = _rank(levels, lists, offline, weight, 2, 2, forward)
    elif length == 3 and guess >= 3:
        ranked, fall_back = _rank(levels, lists, offline, weight, 3, 3, forward)
    else:
        ranked, fall_back = _rank(levels, lists, offline, weight, length, guess, forward)
    lists.ranked[type_index] = ranked
    for rank in range(ranked):
        index = np.uint64(ranked - 1 - rank)
        vertex = offline[index]
        chance = min(rate * lists.reach[index], 1.0)
        if forward:
            levels.chance[vertex] *= 1 - chance
            if levels.chance[vertex] < _MIN_UNIT_CHANCE:  # An almost full vertex would only lengthen the lists.
                levels.price[vertex] = np.inf
        else:
            loss = lists.surplus[index] - fall_back
            levels.price[vertex] += chance * loss
            fall_back += levels.chance[vertex] * loss


@inline
def step_in_order(
    graph: GraphArrays, levels: Levels, lists: Preferences, type_index: int, rate: float, ranks: bool
) -> None:
    """Make a forward step of `step_unit` on an unweighted graph, in the list's present order unless it `ranks`.

    A step that ranks looks further down the list than it needs to, since the later ones will get there.
    """
    first = np.uint64(graph.start[type_index])
    length = signed(lists.length[type_index])
    if ranks and length:
        head = min(max(signed(lists.ranked[type_index]), _KEPT_HEAD), length)
        _sort_head(levels, lists.offline[first:], lists.weight[first:], lists.surplus, length, head)
    reaching = rate
    for index in range(first, first + lists.length[type_index]):
        vertex = lists.offline[index]
        chance = levels.chance[vertex]
        levels.chance[vertex] = chance * (1 - min(reaching, 1.0))
        reaching *= 1 - chance
        if reaching < _MIN_UNIT_REACH * rate:
            break
