"""`read_log`: from a file, a data frame or the catalogue to an `ArrivalLog`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from osm_gym.arrivals.logs.columns import KNOWN_NAMES, Column, LogColumns, find_columns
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
from osm_gym.arrivals.logs.public import LOGS
from osm_gym.arrivals.logs.times import DAY, Cells, Fault, Times, as_numbers, from_micros, from_numbers, read_times
from osm_gym.support.arrays import Floats
from osm_gym.support.errors import InputError, check_flag, unknown_name
from osm_gym.tables.opening import TableSource, read_table
from osm_gym.tables.table import Table, column_key, texts

MAX_ROWS = 20_000_000
_LONGEST_EPISODE = 366  # In days. Numbers that would give longer ones as Excel dates are plain numbers.
_NEEDS_DAYS = "Add the date's column to time= (--time-column), or name a column of episodes (--episode-column)."


def _read_columns(table: Table, wanted: list[int]) -> tuple[dict[int, Cells], Fault]:
    batches, rows = [], 0
    for batch in table.batches(wanted, table.width):
        batches.append(batch)
        if (rows := rows + len(batch.lines)) > MAX_ROWS:
            raise InputError(f"{table.where} is over the limit of {MAX_ROWS:,} rows for a log. Read a part of it.")
    lines = np.concatenate([batch.lines for batch in batches])
    columns = (np.concatenate(parts) for parts in zip(*(batch.columns for batch in batches), strict=True))
    cells = [column if column.dtype.kind in "iufM" else texts(column) for column in columns]
    return dict(zip(wanted, cells, strict=True)), lambda row, cause: table.error(int(lines[row]), cause)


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


def _from_table(table: Table, columns: LogColumns, day_first: bool | None) -> ArrivalLog:
    wanted = [*columns.time, columns.type, *([] if columns.episode is None else [columns.episode])]
    cells, fault = _read_columns(table, list(dict.fromkeys(wanted)))
    types = labelled(cells[columns.type], "type", fault)
    episodes = None if columns.episode is None else labelled(cells[columns.episode], "episode", fault)
    titles = [table.title(index) for index in columns.time]
    times: Times | Floats
    if episodes and not titles:
        times = places_in_episode(episodes)
    elif episodes and len(titles) == 1:
        times = _within_episodes(cells[columns.time[0]], episodes, day_first, fault)
    else:
        parts = [_one_column(cells[index], day_first, fault) for index in columns.time]
        times = parts[0] if len(parts) == 1 else _joined(parts, titles, fault)
    notes = [f"times from {' and '.join(titles) or 'the order of the rows'}", f"types from {table.title(columns.type)}"]
    if isinstance(times, Times):
        notes += [times.note, "no times of day, so all arrive at midnight" * (not np.any(times.clocks))]
    if episodes:
        timeline = by_column(episodes, times, day_first, fault)
        notes += [f"episodes from {table.title(wanted[-1])}", timeline.note]
    elif isinstance(times, Times) and times.days is not None:
        timeline = by_day(times.days, np.zeros_like(times.days) if times.clocks is None else times.clocks, fault)
    else:
        raise fault(0, f"the time {str(cells[columns.time[0]][0])!r} does not say which day it is. {_NEEDS_DAYS}")
    return replace(
        assemble(timeline, types), notes=(*filter(None, [*notes, *table.account(), table.unused_note(wanted)]),)
    )


def read_log(
    source: TableSource,
    time: Column | Sequence[Column] | None = None,
    type: Column | None = None,
    episode: Column | None = None,
    *,
    day_first: bool | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> ArrivalLog:
    """Read real arrivals, one a row, from a file, a data frame, a dict of columns or the name "bikeshare".

    A column is given by its name, or by its position counted from 1. One that is left out is looked for.

    Args:
        time: the column that says when a row arrived, or two columns: a date and a time of day.
        type: the column with the labels of the graph's types.
        episode: a column that says which rows make one episode. Without it, each calendar day is one.
        day_first: whether 03/04/2014 is in April. Needed only if no date in the log settles it.
        sheet: of an Excel workbook that has several.
        encoding: of a text file that is neither UTF-8, UTF-16 nor Windows-1252.
    """
    day_first = None if day_first is None else check_flag("day_first", day_first)
    given = {"time": time, "type": type, "episode": episode, "day_first": day_first, "sheet": sheet}
    options = {name: value for name, value in (given | {"encoding": encoding}).items() if value is not None}
    if isinstance(source, str) and source in LOGS:
        if options:
            raise InputError(f"The log {source} is ready to use. Leave out the option {next(iter(options))}.")
        return replace(LOGS[source](), name=source, read_with={"source": source})
    if isinstance(source, str) and source.replace("-", "_").isidentifier() and not os.path.exists(source):  # noqa: PTH110
        raise unknown_name("log or file", source, LOGS)
    named = [*(time if isinstance(time, list | tuple) else [time]), type, episode]
    table = read_table(source, known=KNOWN_NAMES, named=named, sheet=sheet, encoding=encoding)
    if not table.sample:
        raise InputError(f"{table.where} has no rows. Give a log with one arrival a row.")
    log = _from_table(table, find_columns(table, time, type, episode), day_first)
    if isinstance(source, str | os.PathLike):
        return replace(log, name=Path(source).name, read_with={"source": os.fspath(source), **options})
    return log


def log_from_origin(origin: Mapping[str, Any]) -> ArrivalLog:
    """The log whose `origin` this is, read again."""
    log = read_log(**{name: value for name, value in origin.items() if name != "part"})
    return log.part(*origin["part"]) if "part" in origin else log
