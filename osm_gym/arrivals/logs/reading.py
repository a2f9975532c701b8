"""`read_log`: from a file, a data frame or the catalogue to an `ArrivalLog`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from osm_gym.arrivals.logs.columns import KNOWN_NAMES, LogColumns, find_columns
from osm_gym.arrivals.logs.episodes import (
    Labelled,
    assemble,
    by_column,
    by_day,
    labelled,
    places_in_episode,
    since_first_row,
)
from osm_gym.arrivals.logs.log import ArrivalLog
from osm_gym.arrivals.logs.options import Column, LogOptions
from osm_gym.arrivals.logs.public import LOGS
from osm_gym.arrivals.logs.times import DAY, Cells, Fault, Times, as_numbers, from_micros, from_numbers, read_times
from osm_gym.graphs.readers.values import NumberColumn
from osm_gym.support.arrays import Floats, Ints
from osm_gym.support.errors import InputError, unknown_name
from osm_gym.tables.opening import TableSource, read_table
from osm_gym.tables.table import SAMPLE_ROWS, Table, column_key, texts

MAX_ROWS = 20_000_000
_LONGEST_EPISODE = 366  # In days. Numbers that would give longer ones as Excel dates are plain numbers.
_NEEDS_DAYS = "Add the date's column to time= (--time-column), or name a column of episodes (--episode-column)."


def _read_columns(table: Table, wanted: list[int]) -> tuple[dict[int, Cells], Ints]:
    batches, rows = [], 0
    for batch in table.batches(wanted, table.width):
        batches.append(batch)
        if (rows := rows + len(batch.lines)) > MAX_ROWS:
            raise InputError(f"{table.where} is over the limit of {MAX_ROWS:,} rows for a log. Read a part of it.")
    lines = np.concatenate([batch.lines for batch in batches])
    columns = (np.concatenate(parts) for parts in zip(*(batch.columns for batch in batches), strict=True))
    cells = [column if column.dtype.kind in "iufM" else texts(column) for column in columns]
    return dict(zip(wanted, cells, strict=True)), lines


def _one_column(cells: Cells, day_first: bool | None, fault: Fault) -> Times | Floats:
    numbers = as_numbers(cells, fault)
    if numbers is None:
        return read_times(cells, day_first, fault)
    return from_numbers(numbers, fault) or numbers


def _shares_of_day(clock: Floats, title: str) -> Floats:
    """From hours, from 1730 or 173000, or from Excel's shares. Numbers that could count minutes or seconds stay."""
    if column_key(title) in ("hour", "hours", "hr") and clock.max() <= 24:
        return clock / 24
    digits = clock * 100 if 1_440 < clock.max() <= 2_400 else clock
    hours, minutes, seconds = digits // 10_000, digits // 100 % 100, digits % 100
    if digits.max() > 86_400 and not (clock % 1).any() and max(minutes.max(), seconds.max()) < 60:
        return (hours * 3_600 + minutes * 60 + seconds) / 86_400
    return clock


def _joined(parts: list[Times | Floats], titles: list[str], fault: Fault) -> Times:
    """From a date and a time of day, in either order."""

    def is_date(part: Times | Floats) -> bool:
        return isinstance(part, Times) and part.days is not None and not np.any(part.clocks)

    at = 0 if is_date(parts[0]) else 1
    date, clock = parts[at], parts[1 - at]
    if not isinstance(date, Times) or date.days is None or not is_date(date):
        raise fault(0, f"neither {titles[0]} nor {titles[1]} is a date alone. Name one column, or a date and a time.")
    if isinstance(clock, Times):
        if clock.clocks is None:
            raise fault(0, f"{titles[1 - at]} has no time of day. Name one column, or a date and a time.")
        return from_micros(date.days * DAY + clock.clocks, date.note)
    shares = _shares_of_day(clock, titles[1 - at])
    if (wrong := (shares < 0) | (shares > 1)).any():
        raise fault(int(wrong.argmax()), f"{clock[wrong][0]:g} is not a time of day. Write it like 08:30.")
    return from_micros(date.days * DAY + np.rint(shares * (DAY / 1000)).astype(np.int64) * 1000, date.note)


def _within_episodes(cells: Cells, episodes: Labelled, day_first: bool | None, fault: Fault) -> Times | Floats:
    """Beside an episode column, numbers may also count from the episode's start, in any unit."""
    numbers = as_numbers(cells, fault)
    if numbers is None:
        return read_times(cells, day_first, fault)
    if numbers.min() < 0:
        raise fault(int(numbers.argmin()), f"the time {numbers.min():g} is negative. Count from the episode's start.")
    too_long = numbers.max() < 1e6 and since_first_row(episodes, numbers).max() > _LONGEST_EPISODE
    return numbers if too_long or numbers.min() < 20_000 else from_numbers(numbers, fault) or numbers


def _moments(cells: list[Cells], titles: list[str], day_first: bool | None, fault: Fault) -> Times | Floats:
    parts = [_one_column(column, day_first, fault) for column in cells]
    return parts[0] if len(parts) == 1 else _joined(parts, titles, fault)


def _durations(table: Table, cells: Cells, lines: Ints, fault: Fault) -> Floats:
    """From numbers, or from spans such as 0:12:30, which become seconds."""
    if not any(":" in str(cell) for cell in cells[:SAMPLE_ROWS]):
        numbers = NumberColumn(table, "duration")
        numbers.add(cells if isinstance(cells, np.ndarray) else np.array(cells, object), lines)
        return numbers.finish()
    spans = read_times(cells, None, fault)
    if spans.days is not None:
        raise fault(0, "the duration is a date. If this is when the trip ended, name it with end= (--end-column).")
    return spans.micros / 1e6


def _until(
    starts: Times | Floats, cells: list[Cells], titles: list[str], day_first: bool | None, fault: Fault
) -> Floats:
    """The durations, from a column of ends. An end with no date is on the day of its start."""
    if not isinstance(starts, Times):
        ends = as_numbers(cells[0], fault)
        durations = None if ends is None else ends - starts
    else:
        settled = {"day first": True, "month first": False}.get(starts.note, day_first)
        moments = _moments(cells, titles, settled, fault)
        durations = None
        if isinstance(moments, Times) and (moments.days is None or starts.days is not None):
            days = starts.days if moments.days is None else moments.days
            durations = (moments._replace(days=days).micros - starts.micros) / 1e6
    if durations is None:
        raise fault(0, f"{titles[0]} is not written as the start times are. Write both in one way.")
    if (durations < 0).any():
        raise fault(int((durations < 0).argmax()), "the end is before the start. Fix it, or add the end's date.")
    return durations


def _from_table(table: Table, columns: LogColumns, day_first: bool | None) -> ArrivalLog:
    roles = columns.by_role()
    wanted = list(dict.fromkeys(index for each in roles.values() for index in each))
    by_index, lines = _read_columns(table, wanted)
    cells = {role: [by_index[index] for index in roles[role]] for role in roles}
    titles = {role: list(map(table.title, roles[role])) for role in roles}

    def fault(row: int, cause: str) -> InputError:
        return table.error(int(lines[row]), cause)

    labels = {
        role: labelled(cells[role][0], role, fault) for role in ("type", "episode", "destination") if role in roles
    }
    episodes = labels.get("episode")
    times: Times | Floats
    if "time" not in roles:
        if "duration" in roles or "end" in roles:
            raise InputError(f"{table.where} has durations but no times. Name their column: time= or --time-column.")
        times = places_in_episode(labels["episode"])
    elif episodes and len(roles["time"]) == 1:
        times = _within_episodes(cells["time"][0], episodes, day_first, fault)
    else:
        times = _moments(cells["time"], titles["time"], day_first, fault)
    if episodes:
        timeline = by_column(episodes, times, day_first, fault)
    elif isinstance(times, Times) and times.days is not None:
        timeline = by_day(times.days, times.micros % DAY, fault)
    else:
        raise fault(0, f"the time {str(cells['time'][0][0])!r} does not say which day it is. {_NEEDS_DAYS}")
    durations = None
    if "duration" in roles:
        durations = _durations(table, cells["duration"][0], lines, fault)
    elif "end" in roles:
        durations = _until(times, cells["end"], titles["end"], day_first, fault)

    notes = [
        f"{role}s from {' and '.join(each)}" for role, each in ({"time": ["the order of the rows"]} | titles).items()
    ]
    if isinstance(times, Times):
        notes += [times.note, "" if np.any(times.clocks) else "no times of day, so all arrive at midnight"]
    notes.append(timeline.note)
    if "duration" in roles:
        notes.append("durations in seconds" if timeline.in_seconds else "durations in the unit of the times")
    log = assemble(timeline, labels["type"], labels.get("destination"), durations)
    return replace(log, notes=(*filter(None, [*notes, *table.account(), table.unused_note(wanted)]),))


def read_log(
    source: TableSource,
    time: Column | Sequence[Column] | None = None,
    type: Column | None = None,
    episode: Column | None = None,
    *,
    destination: Column | None = None,
    duration: Column | None = None,
    end: Column | Sequence[Column] | None = None,
    day_first: bool | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> ArrivalLog:
    """Read real arrivals, one a row, from a file, a data frame, a dict of columns or a name such as "bikeshare".

    A column is given by its name, or by its position counted from 1. The first three are looked for if left out.

    Args:
        time: the column that says when a row arrived, or two columns: a date and a time of day.
        type: the column with the labels of the graph's types. In a log of trips, those of the origins.
        episode: a column that says which rows make one episode. Without it, each calendar day is one.
        destination: the column with the label of the offline vertex where a trip ends.
        duration: the column that says how long a unit is busy: in seconds, or in the times' own unit if they are
            plain numbers.
        end: instead, the column (or two, as for `time`) that says when the unit is idle again.
        day_first: whether 03/04/2014 is in April. Needed only if no date in the log settles it.
        sheet: of an Excel workbook that has several.
        encoding: of a text file that is neither UTF-8, UTF-16 nor Windows-1252.
    """
    options = LogOptions(time, type, episode, destination, duration, end, day_first, sheet, encoding)
    given = options.given()
    if isinstance(source, str) and source in LOGS:
        if given:
            raise InputError(f"The log {source} is ready to use. Leave out the option {next(iter(given))}.")
        return replace(LOGS[source](), name=source, read_with={"source": source})
    if isinstance(source, str) and source.replace("-", "_").isidentifier() and not os.path.exists(source):  # noqa: PTH110
        raise unknown_name("log or file", source, LOGS)
    table = read_table(source, known=KNOWN_NAMES, named=options.named_columns(), sheet=sheet, encoding=encoding)
    if not table.sample:
        raise InputError(f"{table.where} has no rows. Give a log with one arrival a row.")
    log = _from_table(table, find_columns(table, options), options.day_first)
    if isinstance(source, str | os.PathLike):
        return replace(log, name=Path(source).name, read_with={"source": os.fspath(source), **given})
    return log


def log_from_origin(origin: Mapping[str, Any]) -> ArrivalLog:
    """The log whose `origin` this is, read again."""
    log = read_log(**{name: value for name, value in origin.items() if name != "part"})
    return log.part(*origin["part"]) if "part" in origin else log
