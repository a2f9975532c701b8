"""Fitting a graph to a log, and what a result keeps of the log and the fit."""

import math

import numpy as np

from osm_gym.arrivals.logs.fitting import daily_periods
from osm_gym.arrivals.logs.log import ArrivalLog
from osm_gym.engine.model import HOURS
from osm_gym.evaluation.results.record import Fit, LogRecord
from osm_gym.graphs.trips import has_pairs
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.support.arrays import Floats


def fitted_and_played(log: ArrivalLog, fit: Fit | None) -> tuple[ArrivalLog, ArrivalLog]:
    """Return the part of a log to fit to and the part to play. Unless the fit has an `until`, both are the whole."""
    return (log, log) if fit is None or fit.until is None else log.split(fit.until)


def needs_fleet(graph: TypeGraph, log: ArrivalLog) -> bool:
    """Tell whether the log says when or where units come back, and the graph has no way to use that."""
    if not graph.is_fleet:
        return bool(log.pairs) or log.durations is not None
    return bool(log.pairs) and not has_pairs(graph)


def fitted(graph: TypeGraph, log: ArrivalLog, fit: Fit) -> TypeGraph:
    """Return the graph with the log's mean rates or, for a log of trips, the fleet that is fitted to them.

    Unless the fit gives a number of periods, the graph keeps its own.
    """
    past = fitted_and_played(log, fit)[0]
    if log.pairs or log.durations is not None or graph.is_fleet:
        return past.fleet(graph, fit.periods)
    rates = past.rates(graph, daily_periods(graph) if fit.periods is None else fit.periods)
    return graph.replace(rates=rates, episode_days=log.episode_days)


def _per_day(expected: Floats, episode_days: int) -> Floats:
    """Average the arrivals expected in each period of an episode over its days, giving those of one day's periods."""
    cuts = episode_days // math.gcd(len(expected), episode_days)  # So that no period spans midnight.
    return np.repeat(expected / cuts, cuts).reshape(episode_days, -1).mean(axis=0)


def log_record(
    source: ArrivalLog, graph: TypeGraph, fit: Fit | None, watched: list[str], place_values: Floats
) -> LogRecord:
    """Return what a result stores of a log. `source` is the log as it was given, before the fit split it."""
    played = fitted_and_played(source, fit)[1]
    weeks = played.weeks
    days = played.by_day or played
    return LogRecord(
        description=played.describe(graph),
        origin=source.origin,
        fit=fit,
        episode_names=list(played.episode_names),
        week_starts=[] if weeks is None else np.unique(weeks, return_index=True)[1].tolist(),
        strangers=played.strangers(graph),
        fitted_on_played=played.was_fitted(graph) if fit is None else fit.until is None,
        expected=_per_day(graph.period_rates.sum(axis=0), played.episode_days),
        # The nudge keeps an arrival at 07:00 sharp out of the hour before.
        observed=np.histogram(np.minimum(days.times + 1e-9, 1), HOURS)[0] / len(days),
        watched=watched,
        lengths=np.diff(played.start).astype(float),
        episode_seconds=played.episode_seconds,
        vertices=list(graph.offline_labels) if len(place_values) else [],
        place_values=place_values,
        episode_days=played.episode_days,
        days=len(days) if played.by_day else 0,
        literal=played.literal,
        mean_duration=None if graph.durations is None else float(np.average(graph.durations, weights=graph.rates)),
    )
