"""From a log's columns to its episodes: calendar days, or the values of an episode column."""

import math
import re

import numpy as np

from osm_gym.arrivals.logs.log import ArrivalLog, plain_label
from osm_gym.arrivals.logs.times import DAY, Cells, Fault, Times, numbered, read_times
from osm_gym.support.arrays import Floats, Ints
from osm_gym.support.errors import InputError

MAX_DAYS = 10_000
Labelled = tuple[Ints, list[str]]  # Each row's position among the labels, and the labels.


def _natural_key(label: str) -> list[tuple[int, str]]:
    """Sorts "run 2" before "run 10"."""
    return [(len(part) if part.isdigit() else 0, part) for part in re.split("([0-9]+)", label)]


def _renamed(codes: Ints, names: list[str]) -> Labelled:
    """Equal names merge, and are sorted, so that the order of the rows does not matter."""
    labels = sorted(set(names), key=_natural_key)
    position = {label: index for index, label in enumerate(labels)}
    return np.array([position[name] for name in names], np.int64)[codes], labels


def labelled(cells: Cells, kind: str, fault: Fault) -> Labelled:
    if isinstance(cells, np.ndarray):
        values, codes = np.unique(cells, return_inverse=True)
        names = [plain_label(value) if value == value else "" for value in values]
    else:
        codes, texts = numbered(cells)
        names = [plain_label(text) for text in texts]
    codes, labels = _renamed(codes, names)
    if not labels[0]:
        raise fault(int(codes.argmin()), f"the {kind} is missing. Fill it in, or remove the row.")
    return codes, labels


def _iso(days: Ints) -> list[str]:
    return days.astype("datetime64[D]").astype(str).tolist()


def _assembled(types: Labelled, episodes: Labelled, times: Floats, *, dated: bool) -> ArrivalLog:
    order = np.lexsort((times, episodes[0]))  # Arrivals at one moment keep the order of their rows.
    start = np.append(0, np.bincount(episodes[0], minlength=len(episodes[1])).cumsum())
    rows = types[0][order].astype(np.uint32), times[order]
    for array in (start, *rows):
        array.flags.writeable = False
    return ArrivalLog(tuple(types[1]), start, *rows, tuple(episodes[1]), dated)


def by_day(types: Labelled, days: Ints, clocks: Ints, fault: Fault) -> ArrivalLog:
    first, last = int(days.min()), int(days.max())
    if last - first >= MAX_DAYS:
        stray = int(np.abs(days - np.median(days)).argmax())
        raise fault(
            stray,
            f"with {_iso(days[[stray]])[0]} the log spans {last - first + 1:,} days, over the limit of {MAX_DAYS:,}. "
            "Fix that date, or read a part of the log.",
        )
    return _assembled(types, (days - first, _iso(np.arange(first, last + 1))), clocks / DAY, dated=True)


def _read_days(names: list[str], day_first: bool | None, fault: Fault) -> list[str] | None:
    times = read_times(names, day_first, fault)
    return _iso(times.days) if times.days is not None and not np.any(times.clocks) else None


def _as_days(episodes: Labelled, day_first: bool | None, fault: Fault) -> list[str] | None:
    """None if the episodes' names are not dates. Dates that only `day_first` could settle are an error."""
    codes, names = episodes

    def fault_of_name(name: int, cause: str) -> InputError:
        return fault(int((codes == name).argmax()), cause)

    try:
        return _read_days(names, day_first, fault_of_name)
    except InputError:
        if any(_are_days(names, order, fault_of_name) for order in (True, False)):
            raise
        return None


def _are_days(names: list[str], day_first: bool, fault: Fault) -> bool:
    try:
        return _read_days(names, day_first, fault) is not None
    except InputError:
        return False


def _earliest(episodes: Labelled, values: np.ndarray) -> np.ndarray:
    least = np.full(len(episodes[1]), values.max())
    np.minimum.at(least, episodes[0], values)
    return least


def since_first_row(episodes: Labelled, values: np.ndarray) -> np.ndarray:
    return values - _earliest(episodes, values)[episodes[0]]


def places_in_episode(episodes: Labelled) -> Floats:
    """For a log with no times: how many rows of its episode come before each row."""
    codes = episodes[0]
    order, counts = np.argsort(codes, kind="stable"), np.bincount(codes)
    places = np.empty(len(codes))
    places[order] = np.arange(len(codes)) - np.repeat(counts.cumsum() - counts, counts)
    return places


def _round_horizon(latest: float) -> float:
    """1 for times that are shares already, and otherwise the latest time rounded up to two figures."""
    if latest <= 1:
        return 1
    step = 10.0 ** (math.floor(math.log10(latest)) - 1)
    return math.ceil(latest / step) * step


def by_column(
    types: Labelled, episodes: Labelled, times: Times | Floats, day_first: bool | None, fault: Fault
) -> tuple[ArrivalLog, str]:
    """The log, and a note on its scale. All episodes share one, since an episode's own would tell when it ends."""
    if days := _as_days(episodes, day_first, fault):
        episodes = _renamed(episodes[0], days)
    if not isinstance(times, Times):
        horizon = _round_horizon(float(times.max()))
        shares, note = times / horizon, f"times from 0 to {horizon:g}"
    else:
        micros = np.zeros_like(episodes[0]) if times.clocks is None else times.clocks
        if times.days is not None and not days:
            order = np.argsort(_earliest(episodes, times.days * DAY + micros), kind="stable")
            episodes = np.argsort(order)[episodes[0]], [episodes[1][index] for index in order]
        if times.days is not None:
            micros = micros + since_first_row(episodes, times.days) * DAY
        length = int(micros.max()) // DAY + 1
        shares, note = micros / (length * DAY), f"episodes of {length:,} days" * (length > 1)
    return _assembled(types, episodes, np.minimum(shares, np.nextafter(1, 0)), dated=bool(days)), note
