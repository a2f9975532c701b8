"""A column of times, as people save them, read all at once. The clock is taken as written."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from osm_gym.arrivals.logs.layouts import Layout, layout_of, shape_of
from osm_gym.support.arrays import Flags, Floats, Ints
from osm_gym.support.errors import InputError

DAY = 86_400_000_000  # In microseconds.
Cells = Sequence[str] | np.ndarray  # Text, or an array of numbers or datetimes.
Fault = Callable[[int, str], InputError]  # The error for a row, from its cause.

_CHUNK = 200_000
_FIELDS = ("year", "month", "day", "hour", "minute", "second", "fraction", "lapse")
_EXCEL_DAY_0 = -25_569  # 30 December 1899.
_EPOCH_UNITS = {"seconds": 1, "milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}
_ORDER_OPTION = "day_first=True or False (--day-first or --month-first)"


class Times(NamedTuple):
    """A column has days, clocks or both."""

    days: Ints | None  # Since 1970.
    clocks: Ints | None  # Microseconds since midnight. Only a duration can reach a day.
    note: str = ""  # How it was understood, where that was a choice.

    @property
    def micros(self) -> Ints:
        """Since 1970, or since midnight if there are no days."""
        days = 0 if self.days is None else self.days
        return np.add(days * DAY, 0 if self.clocks is None else self.clocks)


def numbered(cells: Sequence[Any]) -> tuple[Ints, list[Any]]:
    """Each cell's position among the distinct ones, and those."""
    positions: dict[Any, int] = defaultdict(count().__next__)
    return np.fromiter(map(positions.__getitem__, cells), np.int64, len(cells)), list(positions)


def _refuse(wrong: Flags, cells: Cells, fault: Fault, cause: str) -> None:
    if wrong.any():
        text = str(cells[row := int(wrong.argmax())]).strip()
        missing = text in ("", "nan", "NaT")
        raise fault(row, "the time is missing. Fill it in, or remove the row." if missing else f"{text[:50]!r} {cause}")


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return np.nan


def as_numbers(cells: Cells, fault: Fault) -> Floats | None:
    """The column, if it holds numbers."""
    if not (cells.dtype.kind in "iuf" if isinstance(cells, np.ndarray) else np.isfinite(_number(cells[0]))):
        return None
    try:
        numbers = np.array(cells, float)
    except ValueError:
        numbers = np.array([_number(cell) for cell in cells])
    _refuse(~np.isfinite(numbers), cells, fault, "is not a number, as the first time is. Write all in one way.")
    return numbers


def from_micros(micros: Ints, note: str = "") -> Times:
    days, clocks = np.divmod(micros, DAY)
    return Times(days, clocks, note)


def from_numbers(numbers: Floats, fault: Fault) -> Times | None:
    """Dates such as 20140901, Excel's day numbers, or a count since 1970. None for other numbers."""
    middle = float(np.median(numbers))
    if 1900 <= int(f"{middle:.0f}"[:4]) <= 2100 and len(f"{middle:.0f}") in (8, 12, 14) and not (numbers % 1).any():
        return _from_text([f"{number:.0f}" for number in numbers.tolist()], None, fault)
    if 20_000 <= middle < 80_000:
        _refuse((numbers < 61) | (numbers > 1e6), numbers, fault, "is not an Excel date, as the others are. Fix it.")
        return from_micros(np.rint((numbers + _EXCEL_DAY_0) * (DAY / 1000)).astype(np.int64) * 1000, "Excel dates")
    for unit, per_second in _EPOCH_UNITS.items():
        if 1e8 <= middle / per_second < 1e10:
            wrong = (numbers < 0) | (numbers / per_second > 1e11)
            _refuse(wrong, numbers, fault, f"is not in {unit} since 1970, as the others are. Fix it.")
            return from_micros(np.rint(numbers * (1e6 / per_second)).astype(np.int64), f"{unit} since 1970, in UTC")
    return None


class _Fields:
    """The numbers in each written time."""

    def __init__(self, cells: Sequence[str], fault: Fault) -> None:
        self.cells, self.fault = cells, fault
        self.values = {name: np.zeros(len(cells), np.int32) for name in _FIELDS}
        self.layouts: list[Layout] = []
        self._known: dict[str, int] = {}
        self.layout = np.zeros(len(cells), np.int32)
        for first in range(0, len(cells), _CHUNK):
            self._read(first, cells[first : first + _CHUNK])

    def where(self, test: Callable[[Layout], object]) -> Flags:
        return np.array([bool(test(layout)) for layout in self.layouts])[self.layout]

    def refuse(self, wrong: Flags, cause: str) -> None:
        _refuse(wrong, self.cells, self.fault, cause)

    def _read(self, first: int, cells: Sequence[str]) -> None:
        text = "\0".join(cells)
        shaped = shape_of(text).split("\0")
        if len(shaped) != len(cells):
            self.refuse(np.array(["\0" in cell for cell in self.cells]), "is binary data, not a time. Fix it.")
        shape, shapes = numbered(shaped)
        digits = np.frombuffer(text.encode("ascii", "replace"), np.uint8) - ord("0")
        lengths = np.array([len(each) + 1 for each in shapes])[shape]
        starts = lengths.cumsum() - lengths
        groups = np.split(np.argsort(shape, kind="stable"), np.bincount(shape).cumsum()[:-1])
        for each, rows in zip(shapes, groups, strict=True):
            if each not in self._known:
                self._learn(each, first + rows[0])
            self.layout[first + rows] = self._known[each]
            layout, at = self.layouts[self._known[each]], starts[rows]
            self.values["month"][first + rows] = layout.month
            for name, (start, stop) in layout.digits.items():
                top = 5 if name == "fraction" else stop - start - 1
                places = range(start, min(stop, start + 6))
                self.values[name][first + rows] = sum(
                    digits[at + place].astype(np.int32) * 10 ** (top - place + start) for place in places
                )

    def _learn(self, shape: str, row: int) -> None:
        if (layout := layout_of(shape)) is None:
            self.refuse(np.arange(row + 1) == row, "is not a date or a time. Write it like 2014-09-01 08:30.")
        else:
            self._known[shape] = len(self.layouts)
            self.layouts.append(layout)


def _clocks(fields: _Fields) -> Ints:
    hour, minute, second, fraction, lapse = (fields.values[name].astype(np.int64) for name in _FIELDS[3:])
    halved, late = fields.where(lambda layout: layout.half), fields.where(lambda layout: layout.half == "p")
    wrong = halved & (hour > 12) & ~late
    hour = np.where(halved & (hour <= 12), hour % 12 + 12 * late, hour)
    clocks = ((hour * 60 + minute) * 60 + np.minimum(second, 59)) * 1_000_000 + fraction  # 60 is a leap second.
    fields.refuse(wrong | (minute > 59) | (second > 60) | (clocks > DAY), "has no such time of day. Fix it.")
    return clocks + lapse * DAY


def _calendar(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> tuple[Ints, Flags]:
    """Days since 1970, and which dates do not exist."""
    months = (year - 1970) * 12 + month - 1
    low = int(months.min())
    firsts = np.arange(low, months.max() + 2).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
    wrong = (year < 1) | (month < 1) | (month > 12) | (day < 1) | (day > np.diff(firsts)[months - low])
    return firsts[months - low] + day - 1, wrong


def _full_year(year: np.ndarray) -> np.ndarray:
    return year + np.where(year < 69, 2000, 1900)


def _is_day_first(fields: _Fields, either: Flags) -> bool:
    """Settled by a number above 12, or else by dots, which only those who put the day first write."""
    one, other = fields.values["day"], fields.values["month"]
    day_first, month_first = either & (one > 12) & (other <= 12), either & (other > 12) & (one <= 12)
    if day_first.any() and month_first.any():
        common, rare = sorted((day_first, month_first), key=lambda rows: (-rows.sum(), rows.argmax()))
        example = fields.cells[int(common.argmax())]
        fields.refuse(rare, f"and {example!r} have day and month in different orders. Write all dates in one way.")
    if not (day_first.any() or month_first.any()):
        unsettled = fields.where(lambda layout: layout.mark not in ("", ".")) & (one != other) & (one <= 12)
        fields.refuse(unsettled, f"may have the day or the month first, and no date settles it. Give {_ORDER_OPTION}.")
    return not month_first.any()


def _check_year_is_last(fields: _Fields, short: Flags, days: Ints) -> None:
    """14-09-01 to 14-09-30 are thirty days of 2014, and not one day in each of thirty years."""
    day, month, year = (fields.values[name] for name in _FIELDS[:3])
    other_days, wrong = _calendar(_full_year(year), month, day)
    if short.all() and not wrong.any() and np.ptp(other_days) < np.ptp(days):
        fields.refuse(short, f"may begin with its year. Write years with four digits, or give {_ORDER_OPTION}.")


def _days(fields: _Fields, day_first: bool | None) -> tuple[Ints, str]:
    year, month, day = (fields.values[name] for name in _FIELDS[:3])
    either = fields.where(lambda layout: layout.mark)
    short = fields.where(lambda layout: np.ptp(layout.digits["year"]) == 2)
    chosen = _is_day_first(fields, either) if day_first is None else day_first
    if not chosen:
        month, day = np.where(either, day, month), np.where(either, month, day)
    days, wrong = _calendar(np.where(short, _full_year(year), year), month, day)
    note = f"{'day' if chosen else 'month'} first" if either.any() else ""
    fields.refuse(wrong, f"is not a day of the calendar{f' with the {note}' if note else ''}. Fix it.")
    if day_first is None:
        _check_year_is_last(fields, short & either, days)
    return days, note


def _from_text(cells: Sequence[str], day_first: bool | None, fault: Fault) -> Times:
    fields = _Fields(cells, fault)
    dated = fields.where(lambda layout: "year" in layout.digits)
    if not dated.any():
        return Times(None, _clocks(fields))
    fields.refuse(~dated, "has no date, though other times have. Add it.")
    days, note = _days(fields, day_first)
    if not any("hour" in layout.digits for layout in fields.layouts):
        return Times(days, None, note)
    return from_micros(days * DAY + _clocks(fields), note)


def read_times(cells: Cells, day_first: bool | None, fault: Fault) -> Times:
    """Of a column that does not hold numbers."""
    if not isinstance(cells, np.ndarray):
        return _from_text(cells, day_first, fault)
    _refuse(np.isnat(cells), cells, fault, "")
    return from_micros(cells.astype("datetime64[us]").astype(np.int64))
