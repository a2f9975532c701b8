"""Feldman et al.'s colouring of a flow that forms paths and cycles."""

from collections import defaultdict

import numpy as np

from osm_gym.authoring import SKIP
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.support.arrays import Ints

from .flows import edge_ends


def colour(graph: TypeGraph, flow: Ints) -> tuple[Ints, Ints]:
    """Each type's blue edge and red edge, or SKIP.

    Colours alternate from blue, except that a path between two types starts with two blue edges.
    """
    types, offline = edge_ends(graph).tolist()
    uncoloured: dict[int, list[int]] = defaultdict(list)
    for edge in np.flatnonzero(flow).tolist():
        uncoloured[types[edge]].append(edge)
        uncoloured[offline[edge]].append(edge)

    blue, red = np.full((2, graph.n_types), SKIP)
    # The ends of paths come first, so that what is left for the other vertices is cycles.
    for first in sorted(uncoloured, key=lambda vertex: len(uncoloured[vertex])):
        walk = []
        vertex = first
        while uncoloured[vertex]:
            walk.append(edge := uncoloured[vertex].pop())
            vertex = types[edge] + offline[edge] - vertex
            uncoloured[vertex].remove(edge)
        between_types = vertex != first and max(first, vertex) < graph.n_types
        for position, edge in enumerate(walk):
            is_blue = position == 0 or position % 2 == between_types
            (blue if is_blue else red)[types[edge]] = edge
    return blue, red
