"""Reading a moment from one column or several, and the time that passes between a trip's start and its end."""

import re

import numpy as np

from osm_gym.arrivals.logs.labels import plain_label
from osm_gym.arrivals.logs.options import LogOptions
from osm_gym.arrivals.logs.times import (
    DAY,
    LogColumn,
    Times,
    as_numbers,
    from_micros,
    from_numbers,
    layout_of,
    numbered,
    read_times,
    shape_of,
)
from osm_gym.arrivals.logs.zones import zone_offsets
from osm_gym.support.arrays import Floats
from osm_gym.tables.table import SAMPLE_ROWS, column_key, texts


def _one_column(column: LogColumn, day_first: bool | None) -> Times | Floats:
    numbers = as_numbers(column)
    if numbers is None:
        return read_times(column, day_first)
    return from_numbers(numbers, column) or numbers


def _shares_of_day(clock: Floats, title: str) -> Floats:
    """Convert hours, or times written as 1730 or 173000, to shares of a day.

    Other numbers are returned unchanged: Excel's shares of a day, and any that could count minutes or seconds.
    """
    if column_key(title) in ("hour", "hours", "hr") and clock.max() <= 24:
        return clock / 24
    digits = clock * 100 if 1_440 < clock.max() <= 2_400 else clock
    hours = digits // 10_000
    minutes = digits // 100 % 100
    seconds = digits % 100
    if digits.max() > 86_400 and not (clock % 1).any() and max(minutes.max(), seconds.max()) < 60:
        return (hours * 3_600 + minutes * 60 + seconds) / 86_400
    return clock


def _joined(parts: list[LogColumn], mark: str) -> LogColumn:
    """Join the parts of a date or of a time of day into one column of text. A row that lacks a part is blank."""
    padded = []
    for part in parts:
        codes, cells = numbered(texts(part.cells))
        padded.append(np.array([cell and plain_label(cell).zfill(2) for cell in cells], object)[codes])
    joined = [mark.join(row) if all(row) else "" for row in zip(*padded, strict=True)]
    return parts[0]._replace(cells=np.array(joined, object))


def _date_and_clock(columns: list[LogColumn]) -> list[LogColumn]:
    """Reduce three or more columns to a date and perhaps a time of day. Either may come in parts, the date first."""
    first = next(filter(None, texts(columns[0].cells[:SAMPLE_ROWS])), "")
    layout = layout_of(shape_of(first))
    n_parts = 1 if layout and "year" in layout.digits else 3
    date, clock = columns[:n_parts], columns[n_parts:]
    names = [re.findall("year|month|day", column.title.lower())[:1] for column in date]
    if sorted(names) == [["day"], ["month"], ["year"]]:
        date = [date[names.index([name])] for name in ("year", "month", "day")]
    return [_joined(x, mark) if len(x) > 1 else x[0] for x, mark in ((date, "-"), (clock, ":")) if x]


def read_moments(columns: list[LogColumn], day_first: bool | None) -> Times | Floats:
    """Read times from one column, from a date and a time of day in either order, or from their parts."""
    columns = _date_and_clock(columns) if len(columns) > 2 else columns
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
            return from_micros(date.micros + clock.clocks, date.note, clock.offsets, date.day_first)
        shares = _shares_of_day(clock, column.title)
        if (wrong := (shares < 0) | (shares > 1)).any():
            raise column.error(int(wrong.argmax()), f"{clock[wrong][0]:g} is not a time of day. Write it like 08:30.")
        clocks = np.rint(shares * (DAY / 1000)).astype(np.int64) * 1000
        return from_micros(date.micros + clocks, date.note, None, date.day_first)
    raise columns[0].error(0, f"neither {columns[0].title} nor {columns[1].title} is a date alone. {fix}")


def _offsets(times: Times, timezone: str | None, fold: int = 0) -> Floats:
    """Return each time's offset from UTC: its own, or else the zone's, or else NaN."""
    own = np.full(len(times.micros), np.nan) if times.offsets is None else times.offsets
    if timezone is None or not np.isnan(own).any():
        return own
    return np.where(np.isnan(own), zone_offsets(times.micros, timezone, in_utc=False, fold=fold), own)


def _between(starts: Times, ends: Times, column: LogColumn, options: LogOptions) -> Floats:
    """Return the seconds from each start to its end. Where either offset from UTC is unknown, the clocks decide."""
    has_dates = ends.days is not None
    ends = ends if has_dates else ends._replace(days=starts.days)
    written = (ends.micros - starts.micros) / 1e6
    if options.literal or (starts.are_dates and ends.are_dates):
        return written
    before = _offsets(starts, options.timezone)
    after = _offsets(ends, options.timezone)
    seconds = written - np.nan_to_num(after - before) / 1e6
    if options.timezone and (seconds < 0).any():  # The end may be in the second of two hours with the same clock.
        seconds = np.where(seconds < 0, written - (_offsets(ends, options.timezone, 1) - before) / 1e6, seconds)
    if has_dates and (seconds >= 0).all() and (np.isnan(before) != np.isnan(after)).any():
        column.table.guess(
            "only one end of some trips has a time zone, so both were read by their clocks; "
            "give the zone of the other with timezone= (--timezone)"
        )
    return seconds


def elapsed_seconds(starts: Times | Floats, ends: list[LogColumn], options: LogOptions) -> Floats:
    """Compute durations from the trips' end times. An end with no date is on the day of its start.

    Times that are plain numbers give durations in their own unit.
    """
    moments = read_moments(ends, options.day_first) if isinstance(starts, Times) else as_numbers(ends[0])
    if isinstance(starts, Times) and isinstance(moments, Times) and (moments.days is None or starts.days is not None):
        durations = _between(starts, moments, ends[0], options)
    elif isinstance(starts, np.ndarray) and isinstance(moments, np.ndarray):
        durations = moments - starts
    else:
        raise ends[0].error(0, f"{ends[0].title} is not written as the start times are. Write both in one way.")
    ends[0].refuse(durations < 0, "says that the end is before the start. Fix it.", "end before start")
    return durations
