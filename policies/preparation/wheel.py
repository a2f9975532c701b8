"""Each type's shares ρ_ij laid end to end along [0, 1). What is left over stands for nobody."""

from typing import NamedTuple

import numpy as np

from osm_gym.authoring import SKIP, Floats, Indices, TypeGraph, inline, row_starts, running_totals, signed


class Wheel(NamedTuple):
    start: Indices
    edge: Indices
    end: Floats  # Where the edge's stretch ends.


def build_wheel(graph: TypeGraph, shares: Floats) -> Wheel:
    edges = np.flatnonzero(shares > 0)
    start = row_starts(graph.edge_types[edges], graph.n_types)
    return Wheel(start, edges.astype(np.uint32), running_totals(shares[edges], start))


def wheel_of(graph: TypeGraph, x: Floats) -> Wheel:
    """From a fractional matching."""
    return build_wheel(graph, x / np.where(graph.rates > 0, graph.rates, 1)[graph.edge_types])


@inline
def opposite(point: float) -> float:
    return point + 0.5 - (point >= 0.5)


@inline
def edge_at(wheel: Wheel, type_index: int, point: float) -> int:
    slot, stop = np.uint64(wheel.start[type_index]), np.uint64(wheel.start[type_index + 1])
    if slot == stop or point >= wheel.end[stop - np.uint64(1)]:
        return SKIP
    size = stop - slot
    while size > 1:
        half = size >> np.uint64(1)
        slot += half * np.uint64(wheel.end[slot + half - np.uint64(1)] <= point)
        size -= half
    return signed(wheel.edge[slot])


@inline
def slot_at(totals: Floats, count: int, point: float) -> np.uint64:
    """The first of `count` running totals that exceeds `point`. On a short row, counting beats a search."""
    passed = 0
    for slot in range(np.uint64(count - 1)):
        passed += totals[slot] <= point
    return np.uint64(passed)
