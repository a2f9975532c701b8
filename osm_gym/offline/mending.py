"""Edits of a solved assignment, each mended by one search. They keep the optimum of an episode's rest up to date."""

import numpy as np

from osm_gym.offline.assignment import Assignment, repair, unmatch
from osm_gym.support.arrays import signed
from osm_gym.support.compiled import kernel


@kernel
def remove_arrival(assignment: Assignment, type_index: int, likely_mate: int) -> float:
    """Take one copy of a type out of a solved problem. Returns by how much the optimum fell.

    `raise_floor` of `likely_mate` must follow, unless that is -1: if this copy held it, it is left unmended.
    """
    types, offline = assignment.types, assignment.offline
    fall = types.dual[type_index]
    if types.spare[type_index]:
        types.spare[type_index] -= 1
        return fall
    holds_it = (
        likely_mate >= 0 and offline.used[likely_mate] and offline.mates[offline.start[likely_mate]] == type_index
    )
    mate = likely_mate if holds_it else signed(types.mates[types.start[type_index]])
    unmatch(types, offline, type_index, mate)
    types.spare[type_index] = 0
    if types.used[type_index] == 0:
        types.dual[type_index] = np.inf
    return fall if holds_it else fall + repair(offline, types, assignment.search, mate)


@kernel
def raise_floor(assignment: Assignment, vertex: int, floor: float) -> float:
    """Count only the weight above `floor` at an offline vertex. Returns by how much the optimum fell."""
    types, offline = assignment.types, assignment.offline
    fall = min(floor, offline.dual[vertex]) - offline.floor[vertex]
    offline.floor[vertex] = floor
    if floor > offline.dual[vertex]:
        offline.dual[vertex] = floor
        if offline.used[vertex]:
            mate = signed(offline.mates[offline.start[vertex]])
            unmatch(offline, types, vertex, mate)
            return fall + repair(types, offline, assignment.search, mate)
    return fall + repair(offline, types, assignment.search, vertex)
