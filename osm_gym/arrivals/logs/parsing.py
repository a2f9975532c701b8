"""Building an `ArrivalLog` from a log's columns. Episodes are calendar days, or the values of an episode column."""

import contextlib
import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from osm_gym.arrivals.logs.labels import plain_label
from osm_gym.arrivals.logs.log import ArrivalLog, Sources
from osm_gym.arrivals.logs.moments import elapsed_seconds, read_moments
from osm_gym.arrivals.logs.options import DAY_SECONDS, LogOptions
from osm_gym.arrivals.logs.spans import read_in_unit_of, read_seconds
from osm_gym.arrivals.logs.times import (
    DAY,
    LogColumn,
    Times,
    as_numbers,
    from_numbers,
    in_zone,
    numbered,
    read_times,
)
from osm_gym.graphs.trips import ELSEWHERE, pair_label
from osm_gym.support.arrays import Flags, Floats, Ints, read_only
from osm_gym.support.errors import InputError
from osm_gym.support.limits import MAX_DAYS
from osm_gym.support.text import counted
from osm_gym.tables.table import PLACEHOLDER, texts

_MAX_EPISODE_DAYS = 366  # Numbers that would give longer episodes as Excel dates are plain numbers.
_NEEDS_DAYS = "Add the date's column to time= (--time-column), or name a column of episodes (--episode-column)."


class CodedLabels(NamedTuple):
    """A column of labels, stored as the distinct labels and a code for each row."""

    codes: Ints  # Each row's position among the labels.
    labels: list[str]


class Timeline(NamedTuple):
    """When each row arrived."""

    episodes: CodedLabels
    shares: Floats  # Each row's time, as a share of the episode.
    length: float  # An episode's length: in seconds, or in the times' own unit if they are plain numbers.
    dated: bool
    in_seconds: bool = True
    note: str = ""


def _natural_key(label: str) -> list[tuple[int, str]]:
    """Return a key that sorts "run 2" before "run 10"."""
    return [(len(part) if part.isdigit() else 0, part) for part in re.split("([0-9]+)", label)]


def _renamed(codes: Ints, names: list[str]) -> CodedLabels:
    """Give the codes these names. Equal names merge, and are sorted so that the order of the rows does not matter."""
    labels = sorted(set(names), key=_natural_key)
    position = {label: index for index, label in enumerate(labels)}
    return CodedLabels(np.array([position[name] for name in names], np.int64)[codes], labels)


def _labelled(column: LogColumn) -> CodedLabels:
    """Read a column as plain labels. A blank cell is a bad row."""
    if column.cells.dtype.kind in "iufM":
        values, codes = np.unique(column.cells, return_inverse=True)
        names = [plain_label(value) if value == value else "" for value in values]
    else:
        codes, cells = numbered(column.cells.tolist())
        names = [plain_label(cell) for cell in cells]
    found = _renamed(codes, names)
    if not found.labels[0]:
        column.refuse(found.codes == 0, "")
    return found


def _iso(days: Ints) -> list[str]:
    return days.astype("datetime64[D]").astype(str).tolist()


def _paired(origins: CodedLabels, destinations: CodedLabels) -> tuple[CodedLabels, list[tuple[str, str]]]:
    count = len(destinations.labels)
    keys, codes = np.unique(origins.codes * count + destinations.codes, return_inverse=True)
    pairs = [(origins.labels[key // count], destinations.labels[key % count]) for key in keys.tolist()]
    return CodedLabels(codes, [pair_label(*pair) for pair in pairs]), pairs


def assemble(
    timeline: Timeline,
    sources: Sources,
    types: CodedLabels,
    destinations: CodedLabels | None = None,
    durations: np.ndarray | None = None,
) -> ArrivalLog:
    """Sort the rows by episode and time into a log. `durations` are in the unit of the timeline's length."""
    episodes = timeline.episodes
    pairs: list[tuple[str, str]] = []
    if destinations:
        types, pairs = _paired(types, destinations)
    order = np.lexsort((timeline.shares, episodes.codes))  # Arrivals at one moment keep the order of their rows.
    return ArrivalLog(
        labels=tuple(types.labels),
        start=read_only(np.append(0, np.bincount(episodes.codes, minlength=len(episodes.labels)).cumsum())),
        types=read_only(types.codes[order].astype(np.uint32)),
        times=read_only(timeline.shares[order]),
        episode_names=tuple(episodes.labels),
        dated=timeline.dated,
        durations=None if durations is None else read_only(durations[order] / timeline.length),
        pairs=tuple(pairs),
        sources=sources.only(order),
        episode_seconds=timeline.length if timeline.in_seconds else None,
    )


def _check_span(days: Ints, column: LogColumn) -> None:
    """Raise an error that names the most outlying row, if the log spans too many days."""
    if np.ptp(days) >= MAX_DAYS:
        stray = int(np.abs(days - np.median(days)).argmax())
        raise column.error(
            stray,
            f"with {_iso(days[[stray]])[0]} the log spans {np.ptp(days) + 1:,} days, over the limit of {MAX_DAYS:,}. "
            "Fix that date, or read a part of the log with --since and --until (since= and until= in Python).",
        )


def by_day(micros: Ints) -> Timeline:
    """Make each calendar day an episode, given the times in microseconds since 1970."""
    days, clocks = np.divmod(micros, DAY)
    episodes = CodedLabels(days - days.min(), _iso(np.arange(days.min(), days.max() + 1)))
    return Timeline(episodes, clocks / DAY, DAY_SECONDS, dated=True)


def _as_dates(episodes: CodedLabels, column: LogColumn, day_first: bool | None) -> list[str] | None:
    """Return the episodes' names as ISO dates, or None if they are not dates.

    Dates that only `day_first` could settle are an error.
    """
    first_rows = np.unique(episodes.codes, return_index=True)[1]
    names = column._replace(cells=np.array(episodes.labels, object), lines=column.lines[first_rows])

    def read(order: bool | None) -> list[str] | None:
        times = read_times(names, order)
        return _iso(times.micros // DAY) if times.are_dates else None

    try:
        return read(day_first)
    except InputError as error:
        failure = error
    for order in (True, False):
        with contextlib.suppress(InputError):
            if read(order):
                break
    else:
        return None
    raise failure


def _earliest(episodes: CodedLabels, values: np.ndarray) -> np.ndarray:
    """Return the least value in each episode."""
    least = np.full(len(episodes.labels), values.max())
    np.minimum.at(least, episodes.codes, values)
    return least


def _since_first_row(episodes: CodedLabels, values: np.ndarray) -> np.ndarray:
    """Subtract from each row's value the least value in its episode."""
    return values - _earliest(episodes, values)[episodes.codes]


def _positions_in_episode(episodes: CodedLabels) -> Floats:
    """Count the rows of its episode that come before each row. These are the times of a log that has none."""
    codes = episodes.codes
    order = np.argsort(codes, kind="stable")
    counts = np.bincount(codes)
    positions = np.empty(len(codes))
    positions[order] = np.arange(len(codes)) - np.repeat(counts.cumsum() - counts, counts)
    return positions


def _round_horizon(latest: float) -> float:
    """Return an episode's length: 1 if the times are shares already, or the latest rounded up to two figures."""
    if latest <= 1:
        return 1
    step = 10.0 ** (math.floor(math.log10(latest)) - 1)
    return math.ceil(latest / step) * step


def _by_column(episodes: CodedLabels, times: Times | Floats, days: list[str] | None) -> Timeline:
    """Make an episode of each value in the episode column. `days` are their names as dates, if they are dates.

    All episodes get one length, since an episode's own would reveal when it ends.
    """
    if days:
        episodes = _renamed(episodes.codes, days)
    if not isinstance(times, Times):
        horizon = _round_horizon(float(times.max()))
        shares = np.minimum(times / horizon, np.nextafter(1, 0))
        return Timeline(episodes, shares, horizon, bool(days), in_seconds=False, note=f"times from 0 to {horizon:g}")
    micros = np.zeros_like(episodes.codes) if times.clocks is None else times.clocks
    if times.days is not None and not days:
        order = np.argsort(_earliest(episodes, times.days * DAY + micros), kind="stable")
        episodes = CodedLabels(np.argsort(order)[episodes.codes], [episodes.labels[index] for index in order])
    if times.days is not None:
        micros = micros + _since_first_row(episodes, times.days) * DAY
    n_days = int(micros.max()) // DAY + 1
    note = f"episodes of {n_days:,} days" if n_days > 1 else ""
    return Timeline(episodes, micros / (n_days * DAY), n_days * DAY_SECONDS, bool(days), note=note)


class _Starts(NamedTuple):
    times: Times | Floats
    episodes: CodedLabels | None


def _within_episodes(column: LogColumn, episodes: CodedLabels, day_first: bool | None) -> Times | Floats:
    """Read the times of a log with an episode column, where numbers may also count from the episode's start."""
    numbers = as_numbers(column)
    if numbers is None:
        return read_times(column, day_first)
    column.refuse(numbers < 0, "is negative. Count from the episode's start.")
    too_long = numbers.max() < 1e6 and _since_first_row(episodes, numbers).max() > _MAX_EPISODE_DAYS
    return numbers if too_long or numbers.min() < 20_000 else from_numbers(numbers, column) or numbers


def _counts_from_a_start(column: LogColumn) -> bool:
    """Return whether numbers that reach Excel's dates spread far below them too, as the seconds of a day do."""
    numbers = as_numbers(column)
    if numbers is None or np.median(numbers) >= 80_000:
        return False
    return bool(((numbers > 61) & (numbers < 20_000)).mean() > 0.05)


def _written_starts(columns: Mapping[str, list[LogColumn]], options: LogOptions) -> _Starts:
    """Read when each row arrived, by the clock as written. The episodes are None if they are to be calendar days."""
    episodes = _labelled(columns["episode"][0]) if "episode" in columns else None
    one_episode = CodedLabels(np.zeros_like(columns["type"][0].lines), ["0"])
    if "time" not in columns:
        return _Starts(_positions_in_episode(episodes or one_episode), episodes or one_episode)
    first, *others = columns["time"]
    if not others and (episodes or (options.time is not None and _counts_from_a_start(first))):
        episodes = episodes or one_episode
        return _Starts(_within_episodes(first, episodes, options.day_first), episodes)
    times = read_moments(columns["time"], options.day_first)
    if episodes or (isinstance(times, Times) and times.days is not None):
        return _Starts(times, episodes)
    if isinstance(times, Times) or options.time is None:
        or_one = "" if isinstance(times, Times) else f" If all the rows are one episode, give time={first.title!r}."
        raise first.error(0, f"the time {str(first.cells[0])!r} does not say which day it is. {_NEEDS_DAYS}{or_one}")
    return _Starts(_within_episodes(first, one_episode, options.day_first), one_episode)


def _starts(columns: Mapping[str, list[LogColumn]], options: LogOptions) -> _Starts:
    """Read when each row arrived, on the clock of the options' time zone if they have one."""
    times, episodes = _written_starts(columns, options)
    if options.timezone is None:
        return _Starts(times, episodes)
    if not isinstance(times, Times) or times.days is None:
        raise InputError(f"The times of {columns['type'][0].table.where} have no dates. Leave out timezone.")
    return _Starts(in_zone(times, options.timezone), episodes)


def _warn_of_mixed_zones(times: Times, column: LogColumn) -> None:
    if times.offsets is not None and np.nanmax(times.offsets) - np.nanmin(times.offsets) > DAY / 24:
        column.table.guess(
            f"{column.title} is in several time zones, and each time read by its own clock; "
            "to read all by one, give timezone= (--timezone)"
        )


def _is_blank(column: LogColumn) -> Flags:
    codes, cells = numbered(texts(column.cells))
    return np.array([not cell.strip() or bool(PLACEHOLDER.fullmatch(cell)) for cell in cells])[codes]


def _durations(
    columns: Mapping[str, list[LogColumn]], starts: Times | Floats, options: LogOptions
) -> tuple[Floats, str]:
    """Return each row's duration, in seconds or in the unit of times that are plain numbers, and a note on it."""
    if "end" in columns:
        return elapsed_seconds(starts, columns["end"], options), ""
    (column,) = columns["duration"]
    if isinstance(starts, Times):
        return read_seconds(column, options.duration_unit, options.episode_days, literal=options.literal)
    durations = read_in_unit_of(column, columns["time"][0].title, options.duration_unit, literal=options.literal)
    return durations, "durations in the unit of the times"


def _trips(
    columns: Mapping[str, list[LogColumn]], starts: Times | Floats, options: LogOptions
) -> tuple[CodedLabels | None, Floats | None, list[str]]:
    """Return the rows' destinations and durations, where the log has them, and notes on both.

    A trip with no destination still took a unit. With `skip_bad_rows` it goes elsewhere, and needs no duration.
    """
    destinations = None
    notes = []
    open_ended = np.zeros(len(columns["type"][0].lines), bool)
    if "destination" in columns:
        (column,) = columns["destination"]
        if options.skip_bad_rows and not options.literal and (open_ended := _is_blank(column)).any():
            column = column._replace(cells=np.where(open_ended, ELSEWHERE, np.array(texts(column.cells), object)))
            notes.append(f"{counted(int(open_ended.sum()), 'trip')} with no destination sent {ELSEWHERE}")
        destinations = _labelled(column)
    if not (timing := columns.get("duration") or columns.get("end")):
        return destinations, None, notes
    timed = ~(open_ended & _is_blank(timing[-1])) if open_ended.any() else ~open_ended
    if timed.all() or not timed.any():
        durations, note = _durations(columns, starts, options)
    else:
        own_starts = starts.only(timed) if isinstance(starts, Times) else starts[timed]
        known, note = _durations(_only(columns, timed), own_starts, options)
        durations = np.full(len(timed), np.median(known))
        durations[timed] = known
    return destinations, durations, [*notes, note]


def _only(columns: Mapping[str, list[LogColumn]], rows: Flags) -> dict[str, list[LogColumn]]:
    return {role: [column.only(rows) for column in each] for role, each in columns.items()}


def _episode_days(starts: _Starts, columns: Mapping[str, list[LogColumn]], day_first: bool | None) -> Ints:
    """Return the day on which each row's episode begins."""
    times, episodes = starts
    days = times.days if isinstance(times, Times) else None
    if episodes and "episode" in columns and (dates := _as_dates(episodes, columns["episode"][0], day_first)):
        return np.array(dates, "datetime64[D]").astype(np.int64)[episodes.codes]
    if days is None:
        raise InputError(f"{columns['type'][0].table.where} has no dates. Leave out since and until.")
    return days - _since_first_row(episodes, days) if episodes else days


def parse_log(columns: Mapping[str, list[LogColumn]], options: LogOptions, files: tuple[str, ...]) -> ArrivalLog:
    """Build a log from its columns, keyed by role. The log's notes say how times and durations were understood."""
    starts = _starts(columns, options)
    settled = options  # The ends, and any part of the starts, have the order of day and month that the starts show.
    if isinstance(starts.times, Times) and starts.times.note in ("day first", "month first"):
        order = starts.times.note == "day first" if options.literal else starts.times.day_first
        settled = replace(options, day_first=order)
    notes: list[str] = []
    if options.since or options.until:
        kept, notes = options.in_range(_episode_days(starts, columns, options.day_first))
        if not kept.all():
            columns = _only(columns, kept)
            starts = _starts(columns, settled)
    times, episodes = starts
    types = _labelled(columns["type"][0])
    if episodes:
        dates = _as_dates(episodes, columns["episode"][0], options.day_first) if "episode" in columns else None
        when = _by_column(episodes, times, dates)
    else:
        assert isinstance(times, Times)
        _check_span(times.micros // DAY, columns["time"][0])
        when = by_day(times.micros)
    destinations, durations, trip_notes = _trips(columns, times, settled)
    notes += [when.note, *trip_notes]
    written: np.ndarray | None
    if isinstance(times, Times):
        if options.timezone:
            notes.insert(0, f"clock of {options.timezone}")
        elif not options.literal:
            _warn_of_mixed_zones(times, columns["time"][0])
        notes = [times.note, "" if np.any(times.clocks) else "no times of day, so all arrive at midnight", *notes]
        written = times.micros.astype("timedelta64[us]" if times.days is None else "datetime64[us]")
    else:
        written = times if "time" in columns else None
    sources = Sources(files, columns["type"][0].lines, written)
    return replace(assemble(when, sources, types, destinations, durations), notes=tuple(notes))
