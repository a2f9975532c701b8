"""`read_log`, which makes an `ArrivalLog` from files, data frames or the catalogue."""

import functools
import glob
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from osm_gym.arrivals.logs.columns import KNOWN_NAMES, check_one_episode, find_columns
from osm_gym.arrivals.logs.log import ArrivalLog, Sources, in_long_episodes, part_by_day
from osm_gym.arrivals.logs.options import DAY_SECONDS, ROLES, ColumnName, Day, LogOptions
from osm_gym.arrivals.logs.parsing import CodedLabels, Timeline, assemble, by_day, parse_log
from osm_gym.arrivals.logs.times import LogColumn
from osm_gym.graphs.datasets import bikeshare, manhattan
from osm_gym.support.arrays import Ints
from osm_gym.support.errors import InputError, unknown_name, warn_of_guess
from osm_gym.support.text import counted
from osm_gym.tables.bad_rows import parse_good_rows
from osm_gym.tables.opening import TableSource, read_table
from osm_gym.tables.table import TABLE_STRIDE, Cells, JoinedTable, Table

MAX_ROWS = 20_000_000
_CATALOGUE_OPTIONS = ("since", "until", "skip_bad_rows", "skip_empty_days", "episode_days", "literal")


def _expanded(source: TableSource) -> list[TableSource]:
    """Expand a pattern to the files that it matches. Any other source is returned as a list of one."""
    if not isinstance(source, str | os.PathLike) or os.path.exists(source):  # noqa: PTH110 (Path.exists can raise.)
        return [source]
    if re.search(r"[*?\[]", text := os.fspath(source)):
        files = sorted(filter(os.path.isfile, glob.glob(text, recursive=True)))  # noqa: PTH207 (It may be absolute.)
        if not files:
            raise InputError(f"No file matches {text}. Check the pattern.")
        return list(files)
    if source in LOGS:
        raise InputError(f"The log {source} cannot be joined with others. Read it alone.")
    if isinstance(source, str) and source.replace("-", "_").isidentifier():
        raise unknown_name("log or file", source, LOGS)
    return [source]


def _open(sources: list[TableSource], options: LogOptions) -> tuple[list[Table], list[str]]:
    """Open the sources. Return the tables that have rows, and a note for each of the others."""
    named = options.named_columns()
    tables = [
        read_table(
            source,
            known=KNOWN_NAMES,
            named=named,
            sheet=options.sheet,
            sheet_flag="--log-sheet",
            encoding=options.encoding,
            may_be_list=all(getattr(options, role) is None for role in ROLES if role != "type"),
        )
        for source in sources
    ]
    if not any(table.sample for table in tables):
        raise InputError(f"{tables[0].where} has no rows. Give a log with one arrival per row.")
    return [table for table in tables if table.sample], [f"{t.where} has no rows" for t in tables if not t.sample]


def _from_tables(tables: list[Table], options: LogOptions) -> ArrivalLog:
    found = [find_columns(table, options) for table in tables]
    roles = [[role for role, indices in each.items() for _ in indices] for each in found]
    for table, own in zip(tables, roles, strict=True):
        if own != roles[0]:
            raise InputError(
                f"{table.where} has columns for {', '.join(own)}, but {tables[0].where} for {', '.join(roles[0])}. "
                "Give all files of a log the same columns."
            )
    used = [[index for indices in each.values() for index in indices] for each in found]
    joined = JoinedTable(tables, used, MAX_ROWS)

    def parse(cells: Cells) -> ArrivalLog:
        columns: dict[str, list[LogColumn]] = {}
        for position, (role, column) in enumerate(zip(roles[0], cells.columns, strict=True)):
            titles = tuple(table.title(own[position]) for table, own in zip(tables, used, strict=True))
            columns.setdefault(role, []).append(LogColumn(column, cells.lines, joined, titles, role))
        return parse_log(columns, options, tuple(table.where for table in tables))

    keeps_open_trips = options.skip_bad_rows and not options.literal  # Those with no destination.
    needed = ("type", "episode") if keeps_open_trips else ("type", "episode", "destination")
    labels = {position: role for position, role in enumerate(roles[0]) if role in needed}
    log = parse_good_rows(joined, range(joined.width), parse, labels, skip=options.skip_bad_rows)
    if "time" in roles[0] and "episode" not in roles[0] and not log.dated:
        check_one_episode(tables[0], tables[0].unused(used[0]))
    notes = [] if "time" in roles[0] else ["times from the order of the rows"]
    for table, own_columns in zip(tables, found, strict=True):
        notes += [f"{role}s from {' and '.join(map(table.title, each))}" for role, each in own_columns.items()]
    notes += [*log.notes, *joined.all_notes()]
    for table, indices in zip(tables, used, strict=True):
        prefix = f"{Path(table.where).name}: " if len(tables) > 1 else ""
        notes += [*(prefix + note for note in table.all_notes()), table.unused_note(indices)]
    guesses = tuple(caution for table in (*tables, joined) for caution in table.cautions)
    return replace(log, notes=tuple(filter(None, dict.fromkeys(notes))), guesses=guesses, literal=options.literal)


def _from_sources(given: Sequence[TableSource], options: LogOptions) -> ArrivalLog:
    sources = [each for source in given for each in _expanded(source)]
    files = [os.fspath(source) for source in sources if isinstance(source, str | os.PathLike)]
    if not sources or len(set(map(os.path.realpath, files))) < len(files):
        raise InputError("A log needs at least one file, and none of them twice. Check the list.")
    tables, notes = _open(sources, options)
    log = _from_tables(tables, options)
    log = replace(log, notes=(*log.notes, *notes))
    if len(files) < len(sources):
        return log
    name = Path(files[0]).name + (f" and {len(files) - 1:,} more" if len(files) > 1 else "")
    return replace(log, name=name, read_with={"source": files if len(files) > 1 else files[0], **options.given()})


def _from_catalogue(name: str, options: LogOptions) -> ArrivalLog:
    given = options.given()
    if needless := [key for key in given if key not in _CATALOGUE_OPTIONS]:
        raise InputError(f"The log {name} is ready to use. Leave out the option {needless[0]}.")
    given.pop("literal", None)
    # A public log keeps its overlong trips, so that fitting it gives its public graph.
    log = replace(LOGS[name](), name=name, read_with={"source": name, **given}, literal=True)
    if options.since or options.until:
        days = np.array(log.episode_names, "datetime64[D]").astype(np.int64)
        _, notes = options.in_range(np.repeat(days, np.diff(log.start)))
        log = replace(log.only(np.flatnonzero(options.in_range(days)[0])), notes=tuple(notes))
    return log


def read_log(
    source: TableSource | Sequence[TableSource],
    time: ColumnName | Sequence[ColumnName] | None = None,
    type: ColumnName | None = None,
    episode: ColumnName | None = None,
    *,
    destination: ColumnName | None = None,
    duration: ColumnName | None = None,
    end: ColumnName | Sequence[ColumnName] | None = None,
    day_first: bool | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    since: Day | None = None,
    until: Day | None = None,
    skip_bad_rows: bool = False,
    skip_empty_days: bool = False,
    duration_unit: str | None = None,
    episode_days: int = 1,
    timezone: str | None = None,
) -> ArrivalLog:
    """Read a log of real arrivals, one per row, and cut it into episodes.

    A column is given by its name, or by its position counted from 1. The columns for `time`, `type` and `episode` are
    looked for if left out.

    Args:
        source: A file, a data frame, a dict of columns or a name such as "bikeshare". A list of files, or a pattern
            such as "trips-*.csv", is one log.
        time: The column that says when a row arrived, or several: a date or its year, month and day, and then a
            time of day.
        type: The column with the labels of the graph's types. In a log of trips, these are the origins.
        episode: A column that says which rows make one episode. Without it, each calendar day is one.
        destination: The column with the label of the offline vertex where a trip ends.
        duration: The column that says how long a unit is busy: numbers, or spans such as 0:12:30 and 1h 5m.
        end: In place of `duration`, the column (or several, as for `time`) that says when the unit is idle again.
        day_first: Whether 03/04/2014 is in April. Needed only if no date in the log settles it.
        sheet: The sheet to read from an Excel workbook that has several.
        encoding: The encoding of a text file that is not UTF-8, UTF-16 or Windows-1252.
        since: The first day to keep.
        until: Keep only the days before this one.
        skip_bad_rows: Whether to leave out the rows in which a needed cell is missing or unusable. A trip with no
            destination stays, and its unit never comes back.
        skip_empty_days: Whether to leave out the days with no rows. By default each is an episode with no arrivals.
        duration_unit: The unit of `duration`, from "nanoseconds" to "weeks". By default it is the one that the header
            names, or else seconds, or the times' own if they are plain numbers.
        episode_days: How many calendar days make one episode. Units go home only between episodes.
        timezone: The zone whose days and clock count, such as "Europe/Oslo". By default clocks are read as written.

    Returns:
        The log. Its `describe()` counts all that was left out.
    """
    columns = time, type, episode, destination, duration, end
    options = LogOptions(*columns, day_first, sheet, encoding, since, until, skip_bad_rows, skip_empty_days)
    return _read(source, replace(options, duration_unit=duration_unit, episode_days=episode_days, timezone=timezone))


def _without_empty_episodes(log: ArrivalLog, episode_days: int) -> ArrivalLog:
    """Leave out the days of each episode that has no rows. Within a long episode, an empty day still passes."""
    episodes = np.arange(len(log)) // episode_days
    empty = np.bincount(episodes, np.diff(log.start))[episodes] == 0
    if not empty.any():
        return log
    return replace(
        log.only(np.flatnonzero(~empty)), notes=(*log.notes, f"{counted(int(empty.sum()), 'empty day')} left out")
    )


def _read(source: TableSource | Sequence[TableSource], options: LogOptions) -> ArrivalLog:
    sources = source if isinstance(source, Sequence) and not isinstance(source, str) else [source]
    if len(sources) == 1 and isinstance(sources[0], str) and sources[0] in LOGS:
        log = _from_catalogue(sources[0], options)
    else:
        log = _from_sources(sources, options)
    if options.episode_days > 1 and not (log.dated and log.episode_seconds == DAY_SECONDS):
        raise InputError(
            f"episode_days joins calendar days, and the episodes of {log.name} are not those. "
            "Leave it out, or give times with dates and no column of episodes."
        )
    if options.skip_empty_days:
        log = _without_empty_episodes(log, options.episode_days)
    log = in_long_episodes(log, options.episode_days)
    for caution in log.day_cautions():
        warn_of_guess(caution)
    return log


def log_from_origin(origin: Mapping[str, Any]) -> ArrivalLog:
    """Read a log again from its `ArrivalLog.origin`."""
    log = _read(origin["source"], LogOptions(**{key: origin[key] for key in origin if key not in ("source", "part")}))
    return part_by_day(log, *origin["part"]) if "part" in origin else log


def _numbered(ids: Ints) -> CodedLabels:
    distinct, codes = np.unique(ids, return_inverse=True)
    return CodedLabels(codes, list(map(str, distinct)))


def _bikeshare(*, returns: bool) -> ArrivalLog:
    trips = bikeshare.trips()
    timeline = by_day(trips.starts.astype("datetime64[us]").astype(np.int64))
    sources = Sources(("bikeshare",), np.arange(1, len(trips.starts) + 1), trips.starts)
    if not returns:
        return assemble(timeline, sources, _numbered(trips.origins))
    return assemble(timeline, sources, _numbered(trips.origins), _numbered(trips.destinations), trips.seconds)


def _manhattan(part: str) -> ArrivalLog:
    dates, days, seconds, origins, destinations = manhattan.requests(part)
    length = manhattan.EPISODE_SECONDS
    timeline = Timeline(CodedLabels(days, dates), seconds / length, length, dated=True)
    durations = manhattan.trip_seconds()[origins, destinations]
    lines = np.arange(len(days)) - np.searchsorted(days, days) + 2  # Each day has its own file, with a header.
    files = tuple(manhattan.day_entry(date).file for date in dates)
    sources = Sources(files, days * TABLE_STRIDE + lines, seconds)
    return assemble(timeline, sources, _numbered(origins), _numbered(destinations), durations)


LOGS: dict[str, Callable[[], ArrivalLog]] = {
    "bikeshare": functools.partial(_bikeshare, returns=False),
    "bikeshare-fleet": functools.partial(_bikeshare, returns=True),
    **{f"manhattan-{part}": functools.partial(_manhattan, part) for part in ("train", "validation", "test")},
}
