"""Drawing an edge in proportion to a share."""

from typing import NamedTuple

import numpy as np

from osm_gym.authoring import SKIP, inline, signed
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.support.arrays import Floats, Indices, row_starts, running_totals


class Intervals(NamedTuple):
    """Each type's shares ρ_ij laid end to end along [0, 1). What is left over stands for SKIP."""

    start: Indices
    edge: Indices
    end: Floats  # Where each edge's interval ends.


def intervals_of(graph: TypeGraph, shares: Floats) -> Intervals:
    edges = np.flatnonzero(shares > 0)
    start = row_starts(graph.edge_types[edges], graph.n_types)
    return Intervals(start, edges.astype(np.uint32), running_totals(shares[edges], start))


def per_arrival(graph: TypeGraph, x: Floats) -> Floats:
    """Divide each edge's value by the rate of its type."""
    return x / np.where(graph.rates > 0, graph.rates, 1)[graph.edge_types]


def per_place(graph: TypeGraph, x: Floats) -> Floats:
    """Divide each edge's value by the capacity of its vertex."""
    return x / np.maximum(graph._places, 1)[graph.arrays.offline]


@inline
def opposite(point: float) -> float:
    return point + 0.5 - (point >= 0.5)


@inline
def edge_at(intervals: Intervals, type_index: int, point: float) -> int:
    index, stop = np.uint64(intervals.start[type_index]), np.uint64(intervals.start[type_index + 1])
    if index == stop or point >= intervals.end[stop - np.uint64(1)]:
        return SKIP
    size = stop - index
    while size > 1:
        half = size >> np.uint64(1)
        index += half * np.uint64(intervals.end[index + half - np.uint64(1)] <= point)
        size -= half
    return signed(intervals.edge[index])


@inline
def position_by_totals(totals: Floats, count: int, point: float) -> int:
    """Count the first `count` running totals that are at most `point`. On a short row, a scan beats a search."""
    passed = 0
    for index in range(np.uint64(count)):
        passed += totals[index] <= point
    return passed


@inline
def edge_by_totals(edges: Indices, totals: Floats, count: int, point: float) -> int:
    """Return the first of `count` edges whose running total exceeds `point`."""
    return signed(edges[np.uint64(position_by_totals(totals, count - 1, point))])
