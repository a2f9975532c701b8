"""What a result keeps of a log: how the rates were fitted, the arrivals over the day, and when vertices fill up."""

import numpy as np

from osm_gym.arrivals.episodes import Episodes
from osm_gym.arrivals.logs.log import ArrivalLog
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.results.record import HOURS, Fit, LogRecord
from osm_gym.support.arrays import Floats, Ints

_MAX_WATCHED = 40


def fitted_and_played(log: ArrivalLog, fit: Fit | None) -> tuple[ArrivalLog, ArrivalLog]:
    return (log, log) if fit is None or fit.until is None else log.split(fit.until)


def fitted(graph: TypeGraph, log: ArrivalLog, fit: Fit) -> TypeGraph:
    """The graph with the log's mean rates. Unless the fit says otherwise, it keeps its number of periods."""
    periods = graph.periods if fit.periods is None else fit.periods
    return graph.replace(rates=fitted_and_played(log, fit)[0].rates(graph, periods))


def _watched(graph: TypeGraph) -> Ints:
    """The open vertices with the most demand for each place, if every type spread evenly over its neighbours."""
    spread = (graph.rates / np.maximum(graph.degrees, 1))[graph.edge_types]
    pressure = np.bincount(graph.arrays.offline, spread, graph.n_offline) / np.maximum(graph.capacities, 1)
    order = np.argsort(-pressure, kind="stable")
    return order[graph.capacities[order] > 0][:_MAX_WATCHED]


def full_counts(graph: TypeGraph, episodes: Episodes, edges: Ints) -> Floats:
    """In how many of the episodes a vertex is full by each time of HOURS, in the layout of `Cell.filled`."""
    steps = np.flatnonzero(edges >= 0)
    offline = graph.arrays.offline[edges[steps]].astype(np.int64)
    places = np.searchsorted(episodes.start, steps, side="right") * graph.n_offline + offline
    order = np.argsort(places, kind="stable")
    earlier = np.arange(len(order)) - np.searchsorted(places[order], places[order])
    filling = order[earlier + 1 == graph.capacities[offline[order]]]
    vertices, hours = offline[filling], np.searchsorted(HOURS, episodes.times[steps[filling]])
    overall = np.bincount(hours, minlength=len(HOURS)) / max(int(np.count_nonzero(graph.capacities)), 1)
    singly = [np.bincount(hours[vertices == vertex], minlength=len(HOURS)) for vertex in _watched(graph)]
    return np.cumsum([overall, *singly], axis=1).ravel()


def log_record(played: ArrivalLog, source: ArrivalLog, graph: TypeGraph, fit: Fit | None) -> LogRecord:
    """`source` is the log as it was given, before the fit split it."""
    weeks = played.weeks
    return LogRecord(
        description=played.describe(graph),
        origin=source.origin,
        fit=fit,
        episode_names=list(played.episode_names),
        week_starts=[] if weeks is None else np.unique(weeks, return_index=True)[1].tolist(),
        strangers=played.strangers(graph),
        fitted_on_played=played.was_fitted(graph) if fit is None else fit.until is None,
        expected=graph.period_rates.sum(axis=0),
        # The nudge keeps an arrival at 07:00 sharp out of the hour before.
        observed=np.histogram(np.minimum(played.times + 1e-9, 1), HOURS)[0] / len(played),
        watched=[graph.offline_labels[vertex] for vertex in _watched(graph)],
    )
