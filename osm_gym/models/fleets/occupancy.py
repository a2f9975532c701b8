"""Counts of where a fleet's units are idle and its requests are lost over the course of an episode, for reports."""

import numpy as np

from osm_gym.arrivals.episodes import Episodes
from osm_gym.engine.model import HOURS, Measure, Occupancy
from osm_gym.graphs.type_graph import HOME, NEVER, TypeGraph
from osm_gym.models.matching.occupancy import MAX_WATCHED
from osm_gym.support.arrays import Floats, Ints


def _best_vertices(graph: TypeGraph) -> Ints:
    """Return the vertex of each type's heaviest edge, which for a trip is its origin.

    A type with no edges gets `n_offline`, and so does one more entry at the end, which is for unknown types.
    """
    arrays = graph.arrays
    served = np.flatnonzero(graph.degrees)
    firsts = arrays.start[served].astype(np.int64)
    is_heaviest = arrays.weight == np.repeat(np.maximum.reduceat(arrays.weight, firsts), graph.degrees[served])
    best = np.full(graph.n_types + 1, graph.n_offline)
    best[served] = np.minimum.reduceat(np.where(is_heaviest, arrays.offline, graph.n_offline), firsts)
    return best


def _busiest_vertices(graph: TypeGraph) -> Ints:
    """Return the vertices that are the best choice for the most requests."""
    demand = np.bincount(_best_vertices(graph)[:-1], graph.rates, graph.n_offline + 1)[:-1]
    return np.argsort(-demand, kind="stable")[:MAX_WATCHED]


def _counts_by_hour(graph: TypeGraph, episodes: Episodes, edges: Ints) -> dict[str, Floats]:
    """Return `Cell.idle` and `Cell.lost`, summed over the episodes. Any request that is not matched is lost."""
    watched = _busiest_vertices(graph)
    rows = np.zeros(graph.n_offline + 1, np.int64)  # Row 0 gathers the rest, and then becomes the total.
    rows[watched] = np.arange(1, len(watched) + 1)

    def counts(vertices: Ints, times: np.ndarray) -> Floats:
        width = len(HOURS) + 1  # The last column is after the episode's end.
        columns = np.minimum(np.ceil(times * (len(HOURS) - 1)), len(HOURS)).astype(np.int64)
        table = np.bincount(rows[vertices] * width + columns, minlength=(len(watched) + 1) * width).reshape(-1, width)
        table[0] = table.sum(axis=0)
        return table[:, :-1].astype(np.float64)

    matched = edges >= 0
    sources = graph.arrays.offline[edges[matched]].astype(np.int64)
    left_at = episodes.times[matched].astype(np.float64)
    destinations = graph.destination_vertices[episodes.types[matched]]
    returning = destinations != NEVER
    ends = np.where(destinations == HOME, sources, destinations)
    changes = counts(ends[returning], (left_at + episodes.durations[matched])[returning]) - counts(sources, left_at)
    at_start = np.append(graph.capacities.sum(), graph.capacities[watched]) * (len(episodes.start) - 1)
    # Times are 32-bit, so the nudge keeps a request at 07:00 sharp out of the hour before.
    lost_at = np.minimum(episodes.times[~matched].astype(np.float64) + 1e-7, 1)
    lost = counts(_best_vertices(graph)[episodes.types[~matched]], lost_at)
    return {"idle": np.maximum(at_start[:, None] + changes.cumsum(axis=1), 0).ravel(), "lost": lost.ravel()}


_MEASURES = {
    "idle": Measure("Idle units", "Where units are idle", "Mean idle units", "Blues"),
    "lost": Measure("Lost requests", "Where requests are lost", "Mean lost per 24th of the episode", "Reds"),
}
FLEET_OCCUPANCY = Occupancy(_MEASURES, _counts_by_hour, _busiest_vertices, needs_log=False)
