"""A vertex of capacity c stands for c copies of itself, its places, which share its part of the reference evenly."""

import numpy as np

from osm_gym.authoring import Floats, TypeGraph


def per_place(graph: TypeGraph, values: Floats) -> Floats:
    """One value for each edge, divided by the capacity of its vertex."""
    return values / np.maximum(graph.capacities, 1)[graph.arrays.offline]
