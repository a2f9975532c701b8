"""Fitting a graph's rates and durations to a log, and telling whether a graph was so fitted."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from osm_gym.arrivals.logs import cautions, time_away
from osm_gym.graphs.trips import has_pairs, mean_durations, pair_graph
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.support.arrays import Floats, Ints
from osm_gym.support.errors import InputError, check_whole
from osm_gym.support.limits import MAX_PERIOD_RATES, MAX_PERIODS

if TYPE_CHECKING:
    from osm_gym.arrivals.logs.log import ArrivalLog


def _cells(log: ArrivalLog, graph: TypeGraph, periods: int) -> Ints:
    """Return each arrival's cell in a table of types × periods, whose last row is for unknown types."""
    # The nudge keeps an arrival at 07:00 sharp out of the hour before.
    period = np.minimum((log.times * periods + 1e-9).astype(np.int64), periods - 1)
    return log.positions_in(graph).astype(np.int64)[log.types] * periods + period


def mean_rates(log: ArrivalLog, graph: TypeGraph, periods: int | None) -> Floats:
    """Return the rates that `ArrivalLog.rates` describes."""
    max_periods = max(min(MAX_PERIODS, MAX_PERIOD_RATES // graph.n_types) // log.episode_days, 1)
    count = 1 if periods is None else check_whole("periods", periods, 1, max_periods)
    cautions.check_labels(log, graph)
    days = log.by_day or log
    cells, counts = np.unique(_cells(days, graph, count), return_counts=True)
    means = np.zeros((graph.n_types + 1) * count)
    means[cells] = counts / len(days)
    means = means.reshape(-1, count)[:-1]
    if log.by_day:
        means = np.tile(means, log.episode_days) if count > 1 else means * log.episode_days
    return means[:, 0] if periods is None else means


def _mean_durations(log: ArrivalLog, graph: TypeGraph, durations: Floats) -> Floats:
    types = log.positions_in(graph)[log.types]
    fitted = types < graph.n_types
    if not log.literal and (usual := fitted & ~time_away.overlong(log)).any():
        fitted = usual
    return mean_durations(types[fitted].astype(np.int64), durations[fitted], graph.n_types)


def daily_periods(graph: TypeGraph) -> int:
    """Return the graph's number of periods per day, which a fit keeps unless it is given another."""
    return max(graph.periods // graph.episode_days, 1)


def fitted_fleet(log: ArrivalLog, graph: TypeGraph, periods: int | None) -> TypeGraph:
    """Return the fleet that `ArrivalLog.fleet` describes."""
    periods = daily_periods(graph) if periods is None else periods
    if log.durations is None and not graph.is_fleet:
        raise InputError(
            f"{log.name} does not say when units come back. Name a column of durations (duration= or "
            "--duration-column) or of end times (end= or --end-column), or give the graph durations."
        )
    if log.pairs and not has_pairs(graph):
        cautions.check_places(log, graph)
        graph = pair_graph(graph)
    rates = mean_rates(log, graph, periods)
    if log.durations is None:
        cautions.check_episode_days(log, graph)  # The graph's durations are shares of its own episode.
        return graph._fitted(rates, None, episode_days=log.episode_days)
    durations = _mean_durations(log, graph, log.durations)
    notes = [note for note in graph.notes if not note.endswith(time_away.OVERLONG_NOTE)] + time_away.overlong_notes(log)
    fleet = graph if graph.is_fleet else graph.replace(durations=0)
    return fleet._fitted(rates, durations, notes=tuple(notes), episode_days=log.episode_days)


def _daily_rates(log: ArrivalLog, graph: TypeGraph) -> Floats | None:
    """Return the rates that every day of the log's episodes has in the graph, by period, or None if the days differ."""
    if log.episode_days == 1:
        return graph.period_rates
    if graph.periods == 1:
        return graph.period_rates / log.episode_days
    if graph.periods % log.episode_days:
        return None
    days = graph.period_rates.reshape(graph.n_types, log.episode_days, -1)
    return days[:, 0] if (days == days[:, :1]).all() else None


def was_fitted(log: ArrivalLog, graph: TypeGraph) -> bool:
    """Return whether the graph's rates are the means over a stretch of the whole log that overlaps this part."""
    rates = _daily_rates(log, graph)
    if rates is None:
        return False
    days = log.by_day or log
    whole = days.whole or days
    first = days.first
    stop = first + len(days)
    # Hash the counts with a random weight per type and period, so that a running sum can test any stretch at once.
    rng = np.random.default_rng(0)
    by_type = np.append(rng.random(graph.n_types), 0)
    by_period = rng.random(rates.shape[1:])
    types, periods = np.divmod(_cells(whole, graph, rates.shape[1]), rates.shape[1])
    episode = np.repeat(np.arange(len(whole)), np.diff(whole.start))
    sums = np.append(0, np.bincount(episode, by_type[types] * by_period[periods], len(whole)).cumsum())
    ends = np.broadcast_arrays(np.array([[0], [first], [stop], [len(whole)]]), np.arange(len(whole) + 1))
    low = np.minimum(*ends)
    high = np.maximum(*ends)
    expected = (high - low) * (by_type[:-1] @ (rates @ by_period))
    fits = (high > low) & np.isclose(sums[high] - sums[low], expected, rtol=1e-11, atol=0)
    # If a stretch without these episodes gives the same rates, the rates reveal nothing about them.
    return bool(fits.any() and ((low < stop) & (high > first))[fits].all())
