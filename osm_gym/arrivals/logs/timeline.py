"""From a log's columns to its episodes: calendar days, or the values of an episode column."""

import contextlib
import math
import re
from typing import NamedTuple

import numpy as np

from osm_gym.arrivals.logs.log import ArrivalLog, Sources, plain_label
from osm_gym.arrivals.logs.times import DAY, Column, Times, numbered, read_times
from osm_gym.graphs.trips import pair_label
from osm_gym.support.arrays import Floats, Ints, read_only
from osm_gym.support.errors import InputError

MAX_DAYS = 10_000
DAY_SECONDS = 86_400


class Labelled(NamedTuple):
    codes: Ints  # Each row's position among the labels.
    labels: list[str]


class Timeline(NamedTuple):
    """When each row arrived."""

    episodes: Labelled
    shares: Floats  # Of the episode.
    length: float  # Of an episode: in seconds, or in the times' own unit if they are plain numbers.
    dated: bool
    in_seconds: bool = True
    note: str = ""


def _natural_key(label: str) -> list[tuple[int, str]]:
    """Sorts "run 2" before "run 10"."""
    return [(len(part) if part.isdigit() else 0, part) for part in re.split("([0-9]+)", label)]


def _renamed(codes: Ints, names: list[str]) -> Labelled:
    """Equal names merge, and are sorted, so that the order of the rows does not matter."""
    labels = sorted(set(names), key=_natural_key)
    position = {label: index for index, label in enumerate(labels)}
    return Labelled(np.array([position[name] for name in names], np.int64)[codes], labels)


def labelled(column: Column) -> Labelled:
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


def _paired(origins: Labelled, destinations: Labelled) -> tuple[Labelled, list[tuple[str, str]]]:
    count = len(destinations.labels)
    keys, codes = np.unique(origins.codes * count + destinations.codes, return_inverse=True)
    pairs = [(origins.labels[key // count], destinations.labels[key % count]) for key in keys.tolist()]
    return Labelled(codes, [pair_label(*pair) for pair in pairs]), pairs


def assemble(
    timeline: Timeline,
    sources: Sources,
    types: Labelled,
    destinations: Labelled | None = None,
    durations: np.ndarray | None = None,
) -> ArrivalLog:
    """`durations` are in the unit of the timeline's length."""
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


def check_span(days: Ints, column: Column) -> None:
    if np.ptp(days) >= MAX_DAYS:
        stray = int(np.abs(days - np.median(days)).argmax())
        raise column.error(
            stray,
            f"with {_iso(days[[stray]])[0]} the log spans {np.ptp(days) + 1:,} days, over the limit of {MAX_DAYS:,}. "
            "Fix that date, or read a part of the log with --since and --until (since= and until= in Python).",
        )


def by_day(micros: Ints) -> Timeline:
    days, clocks = np.divmod(micros, DAY)
    episodes = Labelled(days - days.min(), _iso(np.arange(days.min(), days.max() + 1)))
    return Timeline(episodes, clocks / DAY, DAY_SECONDS, dated=True)


def as_dates(episodes: Labelled, column: Column, day_first: bool | None) -> list[str] | None:
    """None if the episodes' names are not dates. Dates that only `day_first` could settle are an error."""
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


def _earliest(episodes: Labelled, values: np.ndarray) -> np.ndarray:
    least = np.full(len(episodes[1]), values.max())
    np.minimum.at(least, episodes[0], values)
    return least


def since_first_row(episodes: Labelled, values: np.ndarray) -> np.ndarray:
    return values - _earliest(episodes, values)[episodes[0]]


def positions_in_episode(episodes: Labelled) -> Floats:
    """For a log with no times: how many rows of its episode come before each row."""
    codes = episodes[0]
    order = np.argsort(codes, kind="stable")
    counts = np.bincount(codes)
    positions = np.empty(len(codes))
    positions[order] = np.arange(len(codes)) - np.repeat(counts.cumsum() - counts, counts)
    return positions


def _round_horizon(latest: float) -> float:
    """1 for times that are shares already, and otherwise the latest time rounded up to two figures."""
    if latest <= 1:
        return 1
    step = 10.0 ** (math.floor(math.log10(latest)) - 1)
    return math.ceil(latest / step) * step


def by_column(episodes: Labelled, times: Times | Floats, days: list[str] | None) -> Timeline:
    """`days` are the episodes' names as dates. All have one length, since an episode's own would tell when it ends."""
    if days:
        episodes = _renamed(episodes.codes, days)
    if not isinstance(times, Times):
        horizon = _round_horizon(float(times.max()))
        shares = np.minimum(times / horizon, np.nextafter(1, 0))
        return Timeline(episodes, shares, horizon, bool(days), in_seconds=False, note=f"times from 0 to {horizon:g}")
    micros = np.zeros_like(episodes.codes) if times.clocks is None else times.clocks
    if times.days is not None and not days:
        order = np.argsort(_earliest(episodes, times.days * DAY + micros), kind="stable")
        episodes = Labelled(np.argsort(order)[episodes.codes], [episodes.labels[index] for index in order])
    if times.days is not None:
        micros = micros + since_first_row(episodes, times.days) * DAY
    n_days = int(micros.max()) // DAY + 1
    note = f"episodes of {n_days:,} days" if n_days > 1 else ""
    return Timeline(episodes, micros / (n_days * DAY), n_days * DAY_SECONDS, bool(days), note=note)
