"""Dependent rounding (Gandhi, Khuller, Parthasarathy and Srinivasan)."""

from collections import defaultdict

import numpy as np

from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.support.arrays import Floats, Ints

from .flows import edge_ends

_WHOLE = 1e-6  # Above the LP solver's error.


def round_dependently(graph: TypeGraph, values: Floats, rng: np.random.Generator) -> Ints:
    """Round each edge's value up or down, keeping its mean. Each vertex's total is also only rounded up or down."""
    values = values.copy()
    types, offline = edge_ends(graph).tolist()
    fractional: dict[int, dict[int, int]] = defaultdict(dict)  # For each vertex, its edges and their other ends.
    for edge in np.flatnonzero(np.abs(values - np.round(values)) > _WHOLE).tolist():
        fractional[types[edge]][edge] = offline[edge]
        fractional[offline[edge]][edge] = types[edge]

    def walk_from(vertex: int) -> tuple[list[int], int | None]:
        """A cycle, or else a path and the dead end that it reaches."""
        walk: list[int] = []
        reached = {}
        while vertex not in reached:
            reached[vertex] = len(walk)
            onward = next((edge for edge in fractional[vertex] if not walk or edge != walk[-1]), None)
            if onward is None:
                return walk, vertex
            walk.append(onward)
            vertex = fractional[vertex][onward]
        return walk[reached[vertex] :], None

    for vertex in list(fractional):
        while fractional[vertex]:
            walk, dead_end = walk_from(vertex)
            if dead_end is not None:  # Only a path with two dead ends leaves all inner totals alone.
                walk, _ = walk_from(dead_end)
            signs = np.resize([1, -1], len(walk))
            parts = values[walk] % 1
            up = np.where(signs > 0, 1 - parts, parts).min()
            down = np.where(signs > 0, parts, 1 - parts).min()
            values[walk] += signs * (up if rng.random() * (up + down) < down else -down)
            for edge in np.array(walk)[np.abs(values[walk] - np.round(values[walk])) <= _WHOLE]:
                del fractional[types[edge]][edge], fractional[offline[edge]][edge]
    return np.round(values).astype(np.int64)
