"""From the cells of a log's rows to an `ArrivalLog`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from osm_gym.arrivals.logs import timeline
from osm_gym.arrivals.logs.log import ArrivalLog, Sources
from osm_gym.arrivals.logs.options import LogOptions
from osm_gym.arrivals.logs.times import DAY, Column, Times, as_numbers, from_micros, from_numbers, read_times
from osm_gym.graphs.readers.values import NumberColumn
from osm_gym.support.arrays import Floats, Ints
from osm_gym.support.errors import InputError
from osm_gym.tables.table import SAMPLE_ROWS, column_key

_MAX_EPISODE_DAYS = 366  # Numbers that would give longer episodes as Excel dates are plain numbers.
_NEEDS_DAYS = "Add the date's column to time= (--time-column), or name a column of episodes (--episode-column)."


class _Starts(NamedTuple):
    times: Times | Floats
    episodes: timeline.Labelled | None


def _one_column(column: Column, day_first: bool | None) -> Times | Floats:
    numbers = as_numbers(column)
    if numbers is None:
        return read_times(column, day_first)
    return from_numbers(numbers, column) or numbers


def _shares_of_day(clock: Floats, title: str) -> Floats:
    """From hours, from 1730 or 173000, or from Excel's shares. Numbers that could count minutes or seconds stay."""
    if column_key(title) in ("hour", "hours", "hr") and clock.max() <= 24:
        return clock / 24
    digits = clock * 100 if 1_440 < clock.max() <= 2_400 else clock
    hours = digits // 10_000
    minutes = digits // 100 % 100
    seconds = digits % 100
    if digits.max() > 86_400 and not (clock % 1).any() and max(minutes.max(), seconds.max()) < 60:
        return (hours * 3_600 + minutes * 60 + seconds) / 86_400
    return clock


def _moments(columns: list[Column], day_first: bool | None) -> Times | Floats:
    """From one column, or from a date and a time of day in either order."""
    parts = [_one_column(column, day_first) for column in columns]
    if len(parts) == 1:
        return parts[0]
    fix = "Name one column, or a date and a time."
    for date, clock, column in (parts[0], parts[1], columns[1]), (parts[1], parts[0], columns[0]):
        if not isinstance(date, Times) or not date.are_dates:
            continue
        if isinstance(clock, Times):
            if clock.clocks is None:
                raise column.error(0, f"{column.title} has no time of day. {fix}")
            return from_micros(date.micros + clock.clocks, date.note)
        shares = _shares_of_day(clock, column.title)
        if (wrong := (shares < 0) | (shares > 1)).any():
            raise column.error(int(wrong.argmax()), f"{clock[wrong][0]:g} is not a time of day. Write it like 08:30.")
        return from_micros(date.micros + np.rint(shares * (DAY / 1000)).astype(np.int64) * 1000, date.note)
    raise columns[0].error(0, f"neither {columns[0].title} nor {columns[1].title} is a date alone. {fix}")


def _within_episodes(column: Column, episodes: timeline.Labelled, day_first: bool | None) -> Times | Floats:
    """Beside an episode column, numbers may also count from the episode's start, in any unit."""
    numbers = as_numbers(column)
    if numbers is None:
        return read_times(column, day_first)
    column.refuse(numbers < 0, "is negative. Count from the episode's start.")
    too_long = numbers.max() < 1e6 and timeline.since_first_row(episodes, numbers).max() > _MAX_EPISODE_DAYS
    return numbers if too_long or numbers.min() < 20_000 else from_numbers(numbers, column) or numbers


def _starts(columns: Mapping[str, list[Column]], day_first: bool | None) -> _Starts:
    episodes = timeline.labelled(columns["episode"][0]) if "episode" in columns else None
    if "time" not in columns:
        episodes = episodes or timeline.Labelled(np.zeros_like(columns["type"][0].lines), ["0"])
        return _Starts(timeline.positions_in_episode(episodes), episodes)
    first = columns["time"][0]
    if episodes and len(columns["time"]) == 1:
        return _Starts(_within_episodes(first, episodes, day_first), episodes)
    times = _moments(columns["time"], day_first)
    if not episodes and (not isinstance(times, Times) or times.days is None):
        raise first.error(0, f"the time {str(first.cells[0])!r} does not say which day it is. {_NEEDS_DAYS}")
    return _Starts(times, episodes)


def _durations(column: Column) -> Floats:
    """From numbers, or from spans such as 0:12:30, which become seconds."""
    sample = [str(cell) for cell in column.cells[:SAMPLE_ROWS]]
    if 2 * sum(":" in cell for cell in sample) <= sum(map(bool, sample)):
        return NumberColumn(column.table, "duration").read(column.cells, column.lines)
    spans = read_times(column, None)
    if spans.days is not None:
        raise column.error(0, "the duration is a date. If the trip ended then, name it with end= (--end-column).")
    return spans.micros / 1e6


def _durations_until(ends: list[Column], starts: Times | Floats, day_first: bool | None) -> Floats:
    """An end with no date is on the day of its start."""
    moments = _moments(ends, day_first) if isinstance(starts, Times) else as_numbers(ends[0])
    if isinstance(starts, Times) and isinstance(moments, Times) and (moments.days is None or starts.days is not None):
        days = starts.days if moments.days is None else moments.days
        durations = (moments._replace(days=days).micros - starts.micros) / 1e6
    elif isinstance(starts, np.ndarray) and isinstance(moments, np.ndarray):
        durations = moments - starts
    else:
        raise ends[0].error(0, f"{ends[0].title} is not written as the start times are. Write both in one way.")
    ends[0].refuse(durations < 0, "says that the end is before the start. Fix it.", "end before start")
    return durations


def _episode_days(starts: _Starts, columns: Mapping[str, list[Column]], day_first: bool | None) -> Ints:
    """For each row, the day on which its episode begins."""
    times, episodes = starts
    days = times.days if isinstance(times, Times) else None
    if episodes and "episode" in columns and (dates := timeline.as_dates(episodes, columns["episode"][0], day_first)):
        return np.array(dates, "datetime64[D]").astype(np.int64)[episodes.codes]
    if days is None:
        raise InputError(f"{columns['type'][0].table.where} has no dates. Leave out since and until.")
    return days - timeline.since_first_row(episodes, days) if episodes else days


def parse_log(columns: Mapping[str, list[Column]], options: LogOptions, files: tuple[str, ...]) -> ArrivalLog:
    """`columns` are by role. Its notes say how times and durations were understood."""
    starts = _starts(columns, options.day_first)
    day_first = options.day_first
    if isinstance(starts.times, Times):
        day_first = {"day first": True, "month first": False}.get(starts.times.note, day_first)
    notes: list[str] = []
    if options.since or options.until:
        kept, notes = options.in_range(_episode_days(starts, columns, options.day_first))
        if not kept.all():
            columns = {role: [column.only(kept) for column in each] for role, each in columns.items()}
            starts = _starts(columns, day_first)
    times, episodes = starts
    types = timeline.labelled(columns["type"][0])
    destinations = timeline.labelled(columns["destination"][0]) if "destination" in columns else None
    durations = None
    if "duration" in columns:
        durations = _durations(columns["duration"][0])
    elif "end" in columns:
        durations = _durations_until(columns["end"], times, day_first)

    if episodes:
        dates = timeline.as_dates(episodes, columns["episode"][0], options.day_first) if "episode" in columns else None
        when = timeline.by_column(episodes, times, dates)
    else:
        assert isinstance(times, Times)
        timeline.check_span(times.micros // DAY, columns["time"][0])
        when = timeline.by_day(times.micros)
    notes.append(when.note)
    if "duration" in columns:
        notes.append("durations in seconds" if when.in_seconds else "durations in the unit of the times")
    written: np.ndarray | None
    if isinstance(times, Times):
        notes = [times.note, "" if np.any(times.clocks) else "no times of day, so all arrive at midnight", *notes]
        written = times.micros.astype("timedelta64[us]" if times.days is None else "datetime64[us]")
    else:
        written = times if "time" in columns else None
    sources = Sources(files, columns["type"][0].lines, written)
    return replace(timeline.assemble(when, sources, types, destinations, durations), notes=tuple(notes))
