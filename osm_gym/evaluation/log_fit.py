"""Fitting a graph to a log, and what a result keeps of the log and the fit."""

import numpy as np

from osm_gym.arrivals.logs.log import ArrivalLog
from osm_gym.evaluation.occupancy import watched_vertices
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.results.record import HOURS, Fit, LogRecord


def fitted_and_played(log: ArrivalLog, fit: Fit | None) -> tuple[ArrivalLog, ArrivalLog]:
    return (log, log) if fit is None or fit.until is None else log.split(fit.until)


def fitted(graph: TypeGraph, log: ArrivalLog, fit: Fit) -> TypeGraph:
    """The graph with the log's mean rates. Unless the fit says otherwise, it keeps its number of periods."""
    periods = graph.periods if fit.periods is None else fit.periods
    return graph.replace(rates=fitted_and_played(log, fit)[0].rates(graph, periods))


def log_record(source: ArrivalLog, graph: TypeGraph, fit: Fit | None) -> LogRecord:
    """`source` is the log as it was given, before the fit split it."""
    played = fitted_and_played(source, fit)[1]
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
        watched=[graph.offline_labels[vertex] for vertex in watched_vertices(graph)],
        lengths=np.diff(played.start).astype(float),
    )
