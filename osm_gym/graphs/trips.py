"""Graphs of trips, whose types are pairs of an origin and a destination."""

import numpy as np

from osm_gym.graphs.returns import NEVER, Destinations
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.support.arrays import Floats, Ints
from osm_gym.support.limits import check_size
from osm_gym.support.text import distinct

ARROW = " -> "
ELSEWHERE = "elsewhere"


def pair_label(origin: object, destination: object) -> str:
    return f"{origin}{ARROW}{destination}"


def outside_label(graph: TypeGraph) -> str:
    """Return the label that stands for every destination outside the graph."""
    return distinct([*graph.offline_labels, ELSEWHERE])[-1]


def has_pairs(graph: TypeGraph) -> bool:
    """Return whether the graph is a fleet whose types are pairs of an origin and a destination."""
    return graph.is_fleet and ARROW in graph.type_labels[0]


def pair_graph(zones: TypeGraph) -> TypeGraph:
    """Return a fleet with a type per pair of origin and destination, which has the edges of its origin.

    The origins are the types of `zones`. The destinations are its offline vertices, and one more for leaving the zones.
    Pair (i, j) is type i · (n_offline + 1) + j. It has its origin's duration, if any, and the caller must set its rate.
    """
    ends = [*zones.offline_labels, outside_label(zones)]
    n_pairs = zones.n_types * len(ends)
    check_size(f"The trips between the zones of {zones.name}", vertices=n_pairs, edges=zones.n_edges * len(ends))
    listed = zones.listed_edges
    types = (zones.edge_types[listed, None] * len(ends) + np.arange(len(ends))).astype(np.uint32).ravel()
    vertices = np.tile([*range(zones.n_offline), NEVER], zones.n_types)
    return TypeGraph(
        types,
        np.repeat(zones.arrays.offline[listed], len(ends)),
        np.repeat(zones.arrays.weight[listed], len(ends)),
        shape=(n_pairs, zones.n_offline),
        capacities=zones.capacities,
        durations=0 if zones.durations is None else np.repeat(zones.durations, len(ends)),
        destinations=Destinations(vertices, dict.fromkeys(np.flatnonzero(vertices == NEVER).tolist(), ends[-1])),
        type_labels=[pair_label(origin, end) for origin in zones.type_labels for end in ends],
        offline_labels=zones.offline_labels,
        name=zones.name,
        notes=zones.notes,
        cautions=zones.cautions,
        episode_days=zones.episode_days,
    )


def mean_durations(types: Ints, durations: Floats, n_types: int) -> Floats:
    """Return the mean duration of each type's trips. A type with no trips gets the overall mean."""
    counts = np.bincount(types, minlength=n_types)
    return np.where(counts > 0, np.bincount(types, durations, n_types) / np.maximum(counts, 1), durations.mean())
