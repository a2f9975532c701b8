"""When the offline vertices fill up or, in a fleet, where its units are idle and where its requests are lost."""

import numpy as np

from osm_gym.arrivals.episodes import Episodes
from osm_gym.graphs.type_graph import HOME, NEVER, TypeGraph
from osm_gym.results.record import HOURS
from osm_gym.support.arrays import Floats, Ints

_MAX_WATCHED = 40


def _best_vertices(graph: TypeGraph) -> Ints:
    """The end of each type's heaviest edge, which for a trip is its origin. One more entry is for unknown types."""
    best = np.asarray(graph.weights.argmax(axis=1), np.int64).ravel()
    return np.append(np.where(graph.degrees > 0, best, graph.n_offline), graph.n_offline)


def busiest_vertices(graph: TypeGraph) -> Ints:
    """Of a fleet: those that are best for the most requests."""
    demand = np.bincount(_best_vertices(graph)[:-1], graph.rates, graph.n_offline + 1)[:-1]
    return np.argsort(-demand, kind="stable")[:_MAX_WATCHED]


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


def fleet_counts(graph: TypeGraph, episodes: Episodes, edges: Ints) -> dict[str, Floats]:
    """`Cell.idle` and `Cell.lost`, summed over the episodes. A request is lost if it is not matched, for any reason."""
    watched = busiest_vertices(graph)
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
