"""When the offline vertices fill up."""

import numpy as np

from osm_gym.arrivals.episodes import Episodes
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.results.record import HOURS
from osm_gym.support.arrays import Floats, Ints

_MAX_WATCHED = 40


def watched_vertices(graph: TypeGraph) -> Ints:
    """The vertices with the most demand for their capacity, if every type spread evenly over its neighbours."""
    spread = (graph.rates / np.maximum(graph.degrees, 1))[graph.edge_types]
    pressure = np.bincount(graph.arrays.offline, spread, graph.n_offline) / np.maximum(graph.capacities, 1)
    order = np.argsort(-pressure, kind="stable")
    return order[graph.capacities[order] > 0][:_MAX_WATCHED]


def full_counts(graph: TypeGraph, episodes: Episodes, edges: Ints) -> Floats:
    """In how many of the episodes a vertex is full by each time of HOURS, in the layout of `Cell.filled`."""
    steps = np.flatnonzero(edges >= 0)
    offline = graph.arrays.offline[edges[steps]].astype(np.int64)
    keys = np.searchsorted(episodes.start, steps, side="right") * graph.n_offline + offline
    order = np.argsort(keys, kind="stable")
    earlier = np.arange(len(order)) - np.searchsorted(keys[order], keys[order])
    filling = order[earlier + 1 == graph.capacities[offline[order]]]
    vertices = offline[filling]
    hours = np.searchsorted(HOURS, episodes.times[steps[filling]])
    overall = np.bincount(hours, minlength=len(HOURS)) / max(int(np.count_nonzero(graph.capacities)), 1)
    singly = [np.bincount(hours[vertices == vertex], minlength=len(HOURS)) for vertex in watched_vertices(graph)]
    return np.cumsum([overall, *singly], axis=1).ravel()
