"""Counts of when the offline vertices fill up over the course of an episode, for reports."""

import numpy as np

from osm_gym.arrivals.episodes import Episodes
from osm_gym.engine.model import HOURS, Measure, Occupancy
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.support.arrays import Floats, Ints

MAX_WATCHED = 40


def _watched_vertices(graph: TypeGraph) -> Ints:
    """Return the vertices with the most demand per place, if each type spread evenly over its neighbours."""
    spread = (graph.rates / np.maximum(graph.degrees, 1))[graph.edge_types]
    pressure = np.bincount(graph.arrays.offline, spread, graph.n_offline) / np.maximum(graph.capacities, 1)
    order = np.argsort(-pressure, kind="stable")
    return order[graph.capacities[order] > 0][:MAX_WATCHED]


def _full_counts(graph: TypeGraph, episodes: Episodes, edges: Ints) -> dict[str, Floats]:
    """Count the episodes in which a vertex is full by each time of HOURS, in the layout of `Cell.filled`."""
    steps = np.flatnonzero(edges >= 0)
    offline = graph.arrays.offline[edges[steps]].astype(np.int64)
    keys = np.searchsorted(episodes.start, steps, side="right") * graph.n_offline + offline
    order = np.argsort(keys, kind="stable")
    earlier = np.arange(len(order)) - np.searchsorted(keys[order], keys[order])
    filling = order[earlier + 1 == graph.capacities[offline[order]]]
    vertices = offline[filling]
    hours = np.searchsorted(HOURS, episodes.times[steps[filling]])
    overall = np.bincount(hours, minlength=len(HOURS)) / max(int(np.count_nonzero(graph.capacities)), 1)
    singly = [np.bincount(hours[vertices == vertex], minlength=len(HOURS)) for vertex in _watched_vertices(graph)]
    return {"filled": np.cumsum([overall, *singly], axis=1).ravel()}


_FILLED = Measure(
    "When the vertices fill up", "The busiest vertices", "Mean share that are full", "Greys", is_share=True
)
OCCUPANCY = Occupancy({"filled": _FILLED}, _full_counts, _watched_vertices, needs_log=True)
