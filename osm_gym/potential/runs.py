"""The weights that each vertex holds, as runs of equal ones. It takes memory for edges, whatever the capacities."""

from typing import NamedTuple

import numpy as np

from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.support.arrays import Floats, Indices, Ints, signed
from osm_gym.support.compiled import copy_into, inline


class Runs(NamedTuple):
    """Each vertex's runs, lightest first. An empty place has the bar 0, and an infinite bar ends the list."""

    start: Indices
    bar: Floats
    copies: Ints


def no_runs() -> Runs:
    return Runs(np.zeros(0, np.uint32), np.zeros(0), np.zeros(0, np.int64))


def opening_runs(graph: TypeGraph) -> Runs:
    """A vertex's places have at most one bar for each of its edges, and 0."""
    lengths = np.minimum(graph.capacities, np.diff(graph.arrays.column_start) + 1) + 1
    start, has_room = np.concatenate([[0], np.cumsum(lengths)]).astype(np.uint32), graph.capacities > 0
    runs = Runs(start, np.full(start[-1], np.inf), np.zeros(start[-1], np.int64))
    runs.bar[start[:-1][has_room]], runs.copies[start[:-1]] = 0, graph.capacities
    return runs


@inline
def reset_runs(opening: Runs, runs: Runs) -> None:
    """Empty every place again."""
    copy_into(runs.bar, opening.bar)
    copy_into(runs.copies, opening.copies)


@inline
def raise_lightest(runs: Runs, offline: int, bar: float) -> None:
    """Give one of the vertex's lightest places a higher bar. An infinite one takes it off the list."""
    first = signed(runs.start[offline])
    runs.copies[first] -= 1
    if runs.copies[first] == 0:
        run = first
        while runs.bar[run] < np.inf:
            runs.bar[run], runs.copies[run] = runs.bar[run + 1], runs.copies[run + 1]
            run += 1
    if bar == np.inf:
        return
    run, copies = first, 1
    while runs.bar[run] < bar:
        run += 1
    if runs.bar[run] == bar:
        runs.copies[run] += 1
        return
    while bar < np.inf:
        bar, copies, runs.bar[run], runs.copies[run] = runs.bar[run], runs.copies[run], bar, copies
        run += 1
