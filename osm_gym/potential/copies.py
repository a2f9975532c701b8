"""Y on a weighted graph with capacities, without a row entry for each copy.

Copies that have the same bar form a run. Each type remembers the gain at which its top θ λ of mass ends. Above that
level an edge is worth all of its x, and a little below it nothing, so only a few runs near it are ever visited.
The rows stay as they began, with each edge's weight as its gain.
"""

import numpy as np

from osm_gym.potential.support import ABOVE, AT, LEVEL, Potential, Support
from osm_gym.support.arrays import signed
from osm_gym.support.compiled import inline
from osm_gym.support.spans import span


@inline
def _next_below(support: Support, potential: Potential, type_index: int, level: float) -> tuple[float, float]:
    """The type's largest gain under `level`, or 0, and the mass that has this gain."""
    rows, runs, best, mass = potential.rows, potential.runs, 0.0, 0.0
    for slot in span(support.start, type_index):
        if rows.gain[slot] < best:
            break
        run = np.uint64(runs.start[rows.offline[slot]])
        while rows.gain[slot] - runs.bar[run] >= level:
            run += np.uint64(1)
        gain = rows.gain[slot] - runs.bar[run]
        if gain > best:
            best, mass = gain, 0.0
        while rows.gain[slot] - runs.bar[run] == best:  # Bars that differ can round to one gain.
            mass, run = mass + rows.x[slot] * runs.copies[run], run + np.uint64(1)
    return best, mass


@inline
def integral_over_runs(support: Support, potential: Potential, slot: int, low: float, high: float) -> float:
    """Of one copy's worth on one edge, over the weight levels from `low` to `high`."""
    x, type_index, top = support.column_x[slot], support.column_type[slot], potential.top
    level = top[type_index, LEVEL]
    area = x * max(high - max(level, low), 0.0)
    worth = support.cap[type_index] + x - top[type_index, ABOVE] - top[type_index, AT]
    while worth > 0 and level > low:
        lower, mass = _next_below(support, potential, type_index, level)
        area += worth * max(min(level, high) - max(lower, low), 0.0)
        level, worth = lower, worth - mass
    return area


@inline
def lower_top(support: Support, potential: Potential, slot: int, old_gain: float, gain: float) -> None:
    """One copy's gain on this edge has fallen, and the runs show it already."""
    x, type_index, top = support.column_x[slot], support.column_type[slot], potential.top
    level = top[type_index, LEVEL]
    above = top[type_index, ABOVE] + x * (signed(gain > level) - signed(old_gain > level))
    at = top[type_index, AT] + x * (signed(gain == level) - signed(old_gain == level))
    while level > 0 and above + at < support.cap[type_index]:
        above += at
        level, at = _next_below(support, potential, type_index, level)
    top[type_index, LEVEL], top[type_index, ABOVE], top[type_index, AT] = level, above, at


@inline
def vertex_among_runs(support: Support, potential: Potential, type_index: int, point: float) -> int:
    """Lay out the type's mass above its level, and then that at its level. The vertex at `point`, or -1."""
    rows, runs, level = potential.rows, potential.runs, potential.top[type_index, LEVEL]
    at_level = point >= potential.top[type_index, ABOVE]
    point -= at_level * potential.top[type_index, ABOVE]
    for slot in span(support.start, type_index):
        for run in span(runs.start, rows.offline[slot]):
            gain = rows.gain[slot] - runs.bar[run]
            if gain < level or gain <= 0:
                break
            point -= rows.x[slot] * runs.copies[run] * ((gain == level) == at_level)
            if point < 0:
                return signed(rows.offline[slot])
    return -1
