"""Warnings and errors about a log, or a mismatch with its graph, that would distort a forecast or a ratio."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from osm_gym.arrivals.logs import time_away
from osm_gym.arrivals.logs.labels import TypeFinder, match_of, plain_label
from osm_gym.arrivals.logs.options import DAY_SECONDS
from osm_gym.graphs.labels import near_label
from osm_gym.graphs.trips import ARROW, ELSEWHERE, has_pairs
from osm_gym.graphs.type_graph import TypeGraph
from osm_gym.support.arrays import Ints
from osm_gym.support.errors import InputError, warn_of_guess
from osm_gym.support.text import counted, shorten
from osm_gym.tables.table import encoding_hint

if TYPE_CHECKING:
    from osm_gym.arrivals.logs.log import ArrivalLog

_MIN_DISTORTION = 0.05  # The least relative change in the mean arrivals per day that is worth a warning.
_STRAY_DENSITY = 0.1  # Stray days have less than this share of the usual arrivals.
_MAX_STRAY_SHARE = 0.25
_MIN_UNKNOWN_SHARE = 0.1
_MAX_CHECKED_LABELS = 20


def examples(labels: Sequence[str]) -> str:
    shown = ", ".join(repr(shorten(label, 30)) for label in labels[:3])
    return f"{shown}, …" if len(labels) > 3 else shown


def _named(log: ArrivalLog, cautions: list[str]) -> list[str]:
    return [f"{log.name}: {caution}" for caution in cautions]


def _main_stretch(counts: Ints) -> slice:
    """Return the days that remain once nearly empty ends are cut, if those hold few arrivals and distort the mean."""
    ordered = np.sort(counts)
    usual = ordered[np.searchsorted(ordered.cumsum(), counts.sum() / 2)]  # The day of the median arrival.
    excess = np.append(0, np.cumsum(counts - _STRAY_DENSITY * usual))
    stop = int((excess - np.minimum.accumulate(excess)).argmax())
    main = slice(int(excess[:stop].argmin()), stop)
    few = counts[main].sum() >= (1 - _MAX_STRAY_SHARE) * counts.sum()
    distorting = counts.mean() <= (1 - _MIN_DISTORTION) * counts[main].mean()
    return main if few and distorting else slice(0, len(counts))


def _seem_closed(days: Sequence[str], counts: Ints) -> bool:
    """Return whether more days are empty than chance would explain, or the empty days are whole days of the week."""
    chance = np.exp(-counts.mean())
    expected = len(counts) * chance
    weekdays = np.array(days, "datetime64[D]").astype(np.int64) % 7
    weekly = len(counts) > 7 and not np.isin(weekdays[counts == 0], weekdays[counts > 0]).any()
    return weekly or (counts == 0).sum() > expected + 2 * np.sqrt(expected * (1 - chance))


def about_days(log: ArrivalLog) -> list[str]:
    """Return warnings about stray dates and closed days."""
    days = (log.by_day or log).episode_names
    counts = np.diff((log.by_day or log).start)
    if not (log.dated and counts.any()):
        return []
    cautions = []
    main = _main_stretch(counts)
    kept = counts[main]
    if len(kept) < len(counts):
        flags = [f"--since {days[main.start]}"] if main.start else []
        if main.stop < len(days):
            flags.append(f"--until {np.datetime64(days[main.stop - 1]) + 1}")
        cautions.append(
            f"stray dates add {counted(len(counts) - len(kept), 'day')} with only "
            f"{counted(counts.sum() - kept.sum(), 'arrival')}, which cuts the mean from {kept.mean():,.4g} to "
            f"{counts.mean():,.4g} per day. To leave them out, give {' '.join(flags)} (since= and until= in Python)."
        )
    empty = np.flatnonzero(kept == 0)
    may_skip = log.episode_days == 1  # Within a long episode, an empty day still passes.
    if may_skip and len(empty) >= _MIN_DISTORTION * len(kept) and _seem_closed(days[main], kept):
        cautions.append(
            f"{len(empty):,} of {len(kept):,} days are empty, such as {days[main][empty[0]]}. They count as days "
            f"without demand, which cuts the mean from {kept[kept > 0].mean():,.4g} to {kept.mean():,.4g} per day. "
            "If they were closed or not recorded, give --skip-empty-days (skip_empty_days=True in Python)."
        )
    return _named(log, cautions)


def _typo_hint(unknown: Sequence[str], known: Sequence[str]) -> str:
    for label in unknown[:_MAX_CHECKED_LABELS]:
        if near := near_label(label, known):
            return f" Is {shorten(label, 30)!r} meant to be {shorten(near, 30)!r}?"
    return ""


def _about_labels(log: ArrivalLog, graph: TypeGraph) -> list[str]:
    """Return warnings if the types that the graph lacks are common, or a type or a destination looks like a typo."""
    _, positions, respellings = match_of(log, graph)
    counts = np.bincount(log.types, minlength=len(log.labels))
    commonest = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    lacking = commonest[positions[commonest] == graph.n_types]
    unknown = [log.labels[label] for label in lacking]
    known: Sequence[str] = graph.type_labels
    if log.pairs and unknown:
        known = list(dict.fromkeys(label.partition(ARROW)[0] for label in known))
        origins = [log.pairs[label][0] for label in lacking]
        inside = set(known)
        unknown = list(dict.fromkeys(pair if o in inside else o for o, pair in zip(origins, unknown, strict=True)))
    found = []
    hint = _typo_hint(unknown, known)
    if unknown and (hint or counts[lacking].sum() >= _MIN_UNKNOWN_SHARE * log.n_arrivals):
        found.append(
            f"{counts[lacking].sum():,} of {log.n_arrivals:,} arrivals are of types that the graph lacks "
            f"({examples(unknown)}). They have no neighbours, so rates and ratios leave them out.{hint}"
        )
    if log.pairs and has_pairs(graph):
        inside = {*map(plain_label, graph.offline_labels), *respellings, ELSEWHERE}
        leaves = np.append(graph.destination_vertices, -1)[positions[commonest]] < 0
        ends = dict.fromkeys(log.pairs[label][1] for label in commonest[leaves])
        if hint := _typo_hint([end for end in ends if end not in inside], graph.offline_labels):
            found.append(f"units never come back from destinations that the graph lacks.{hint}")
    return _named(log, found)


def _about_respellings(log: ArrivalLog, graph: TypeGraph) -> list[str]:
    """Return a warning if some of the log's labels were taken for labels of the graph with other zeros."""
    if not (respellings := match_of(log, graph).respellings):
        return []
    return [
        f"{log.name}: {examples(list(respellings))} taken for the graph's {examples(list(respellings.values()))}, "
        "since only their zeros differ. If those are other places, add them to the graph."
    ]


def _about_episode_days(log: ArrivalLog, graph: TypeGraph) -> list[str]:
    """Return a warning if the log's episodes have several days, and the graph may have been made for one.

    A fleet always gets the warning. Any other graph gets it if its rates are nearer a day's arrivals than an episode's.
    """
    if log.by_day is None or graph.episode_days > 1:
        return []
    per_day = (log.n_arrivals - log.strangers(graph)) / len(log.by_day)
    if not graph.is_fleet and graph.rates.sum() >= per_day * log.episode_days**0.5:
        return []
    return [
        f"{log.name} has episodes of {log.episode_days:,} days, and {graph.name} seems made for one day. Policies take "
        "its rates and any durations to be for a whole episode. Fit it to this log (--fit, or log.fleet or log.rates). "
        f"If it was made for such episodes, say so with graph.replace(episode_days={log.episode_days})."
    ]


def about_reading(log: ArrivalLog, graph: TypeGraph | None) -> list[str]:
    """Return the warnings about the guesses in reading a log, about its days, and about its match with a graph."""
    found = [*log.guesses, *about_days(log)]
    if graph is not None:
        found += _about_labels(log, graph) + _about_respellings(log, graph) + _about_episode_days(log, graph)
    return found


def about_time_away(log: ArrivalLog, graph: TypeGraph | None) -> list[str]:
    """Return a caution if the ends of episodes cut off much of the time that units are away."""
    durations = log.durations
    trips = ~time_away.overlong(log)
    if graph is not None:
        if graph.durations is None:
            return []
        types = log.positions_in(graph)[log.types]
        durations = np.append(graph.durations, 0)[types] if durations is None else durations
        trips &= time_away.comes_back(graph, types)
    if durations is None:
        return []
    cure = "Use longer episodes, if the log allows it."
    if log.dated and (log.by_day or log).episode_seconds == DAY_SECONDS:
        days = time_away.enough_days(durations[trips] * log.episode_days, log.episode_days)
        cure = f"Make episodes longer, as with --episode-days {days} (episode_days={days} in Python)."
    return _named(log, time_away.about_cut_off(log.times[trips], durations[trips], cure))


def _check_some_type(log: ArrivalLog, graph: TypeGraph) -> None:
    """Raise an error if the graph has none of the log's types."""
    if 0 < log.n_arrivals == log.strangers(graph):
        message = (
            f"No type in {log.name} ({examples(log.labels)}) is a type of {graph.name} "
            f"({examples(graph.type_labels)}). Name the column of its labels: type= or --type-column."
        )
        if note := next((note for note in graph.notes if note.startswith("labels from")), None):
            message += f" Or, since the graph has {note}, choose its column with columns={{'label': ...}}."
        raise InputError(message + encoding_hint([*log.notes, *graph.notes]))


def check_labels(log: ArrivalLog, graph: TypeGraph) -> None:
    """Raise an error if the graph has none of the log's types, and warn if it lacks many."""
    _check_some_type(log, graph)
    for caution in _about_labels(log, graph):
        warn_of_guess(caution)


def check_episode_days(log: ArrivalLog, graph: TypeGraph) -> None:
    """Raise an error if the graph was made for episodes of several days, and the log's have another length."""
    if graph.episode_days not in (1, log.episode_days):
        raise InputError(
            f"{graph.name} is for episodes of {graph.episode_days:,} days, and {log.name} was read with "
            f"episode_days={log.episode_days}. Read it with episode_days={graph.episode_days} (--episode-days)."
        )


def check_playable(log: ArrivalLog, graph: TypeGraph) -> None:
    """Raise an error if the log cannot be played on the graph, and warn if the two fit badly."""
    check_episode_days(log, graph)
    check_labels(log, graph)
    for caution in _about_episode_days(log, graph):
        warn_of_guess(caution)


def check_places(log: ArrivalLog, zones: TypeGraph) -> None:
    """Raise an error if the zones have none of the origins of a log of trips, or none of its destinations."""
    finder = TypeFinder(zones, literal=log.literal)
    if all(finder.find(origin, is_trip=False) == zones.n_types for origin in {origin for origin, _ in log.pairs}):
        _check_some_type(log, zones)
    destinations = list(dict.fromkeys(destination for _, destination in log.pairs))
    if all(finder.vertex(destination) is None for destination in destinations):
        raise InputError(
            f"No destination in {log.name} ({examples(destinations)}) is an offline vertex of {zones.name} "
            f"({examples(zones.offline_labels)}). Name the column of its labels: destination= or --destination-column."
        )
