"""Parsing a column of times, in the many formats that people save. Each keeps its clock and its offset from UTC.

A time's shape is its text with every digit turned into 0, and its layout says where the year, month, day and clock
stand. A log has millions of times and few shapes, so layouts are found in slow Python and the digits are read by NumPy.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from osm_gym.arrivals.logs.zones import zone_offsets
from osm_gym.graphs.readers.values import as_float
from osm_gym.support.arrays import Flags, Floats, Ints
from osm_gym.support.errors import InputError
from osm_gym.tables.table import SAMPLE_ROWS, TABLE_STRIDE, JoinedTable, texts

DAY = 86_400_000_000  # In microseconds.

_CHUNK = 200_000
_FIELDS = ("year", "month", "day", "hour", "minute", "second", "fraction", "elapsed_days")
_OFFSET_FIELDS = ("offset_hour", "offset_minute")
_EPOCH_UNITS = {"seconds": 1, "milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}
_HALF_CONVERTED = (
    "seems to have day and month swapped: a spreadsheet program converted the dates that it could read in its own "
    "order, and left the rest as text. Read the original export, or import it again with the dates as text."
)
_DATE_AND_OFFSET = re.compile(r"\d{4}-\d\d-\d\d(Z|\+\d\d:?\d\d|-(0\d|1[0-2]):?[03]0)")
_ORDER_OPTION = "day_first=True or False (--day-first or --month-first)"
_BLANK_HINTS = {
    "destination": " If bad rows are skipped, it stays as a trip to elsewhere.",
    "end": " If its unit is still away, write 9999-12-31.",
}
_ZEROS = str.maketrans("123456789", "0" * 9)
# English, German, French, Spanish, Italian, Dutch and Portuguese.
_MONTH_NAMES = (
    "january januar janvier enero gennaio januari janeiro",
    "february februar février febrero febbraio februari fevereiro",
    "march märz mrz mars marzo maart mrt março",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro",
)
_FILLER = re.compile(r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|st|nd|rd|th|t|at|of|de|um|uhr|à")
_ZONE = (
    r"(?:\s*(?!sat|oct|okt|sept)(?:(?P<utc>z|utc|gmt)|[a-z]{1,3}t)\b)?"  # CEST
    r"(?:\s*(?P<sign>[+−-])(?P<offset_hour>00?)(?::?(?P<offset_minute>00))?(?!0)"  # +02:00
    r"(?: (?!sat|oct|okt|sept)(?:utc|[a-z]{1,3}t)\b)?)?"  # -0700 PDT
    r"(?:\s*(?:[(\[][^()\[\]]*[)\]]|[a-z]+/[a-z_/]+))?"  # [Europe/Paris]
)
_HALF = r"\s*(?P<half>[ap])\.?\s?m\b\.?"
_FRACTION = r"(?:[.,](?P<fraction>0+))?"
_ELAPSED_DAYS = r"(?:^(?P<elapsed_days>0{1,4}) days?,? )?"  # As Python and pandas write a duration.
_CLOCKS = [
    re.compile(pattern + _ZONE)
    for pattern in (
        rf"{_ELAPSED_DAYS}(?<!0)(?P<hour>00?)[:h](?P<minute>00)(?::(?P<second>00){_FRACTION})?(?!0)(?:{_HALF})?",
        rf"(?:(?<=0[ t])|(?<=0, ))(?P<hour>00?)\.(?P<minute>00)(?:\.(?P<second>00){_FRACTION})?(?![.0])(?:{_HALF})?",
        r"(?<=^0000-00-00[ t_])(?P<hour>00)(?:-(?P<minute>00)-(?P<second>00)|$)",
        rf"(?<![0.])(?P<hour>00?)(?:\.(?P<minute>00))?{_HALF}",
        rf"(?:(?<=0t)|(?<=^0{{8}} )|(?<=^0{{8}}))(?P<hour>00)(?:(?P<minute>00)(?:(?P<second>00){_FRACTION})?)?(?!0)",
    )
]


class LogColumn(NamedTuple):
    """The cells of one column of a log, with what an error needs to name their file and line."""

    cells: np.ndarray  # Text, numbers or datetimes.
    lines: Ints
    table: JoinedTable
    titles: tuple[str, ...]  # What each file calls the column.
    role: str

    @property
    def title(self) -> str:
        return self.titles[0]

    def only(self, rows: Flags | Ints) -> "LogColumn":
        return self._replace(cells=self.cells[rows], lines=self.lines[rows])

    def error(self, row: int, cause: str) -> InputError:
        return self.table.error(int(self.lines[row]), cause)

    def refuse(self, wrong: Flags, cause: str, reason: str = "") -> None:
        """Report the `wrong` rows, if any, as bad rows that a user may skip.

        The message is the first one's cell followed by `cause`. Skipped rows are counted under `reason`.
        """
        if not wrong.any():
            return
        cells = [str(cell).strip() for cell in self.cells[wrong]]
        blank = np.array([cell in ("", "nan", "NaT") for cell in cells])
        if blank[0]:
            cause = f"the {self.role} is missing. Fill it in, or remove the row."
            cause += _BLANK_HINTS.get(self.role, "")
            raise self.table.bad_rows(self.lines[wrong][blank], f"{self.role} missing", cause)
        reason = reason or f"{self.role} unreadable"
        raise self.table.bad_rows(self.lines[wrong][~blank], reason, f"{cells[0][:50]!r} {cause}")

    def fail(self, wrong: Flags, cause: str) -> None:
        """Raise an error for the first `wrong` row, if any. The fault puts other rows in doubt, so none is skipped."""
        if wrong.any():
            row = int(wrong.argmax())
            raise self.error(row, f"{str(self.cells[row]).strip()[:50]!r} {cause}")


class Times(NamedTuple):
    """A column's parsed times: days, times of day or both."""

    days: Ints | None  # Days since 1970.
    clocks: Ints | None  # Microseconds since midnight. Only a duration can reach a day.
    note: str = ""  # How the column was understood, where that was a choice.
    offsets: Floats | None = None  # Microseconds ahead of UTC, with NaN for a time that does not say.
    day_first: bool | None = None  # The order of day and month, if it was given or the dates settle it.

    def only(self, rows: Flags) -> "Times":
        return Times._make(field[rows] if isinstance(field, np.ndarray) else field for field in self)

    @property
    def are_dates(self) -> bool:
        return self.days is not None and not np.any(self.clocks)

    @property
    def micros(self) -> Ints:
        """The microseconds since 1970, or since midnight if there are no days."""
        days = 0 if self.days is None else self.days
        return np.add(days * DAY, 0 if self.clocks is None else self.clocks)


def numbered(cells: Sequence[Any]) -> tuple[Ints, list[Any]]:
    """Return each cell's position among the distinct cells, and the distinct cells."""
    positions: dict[Any, int] = defaultdict(count().__next__)
    return np.fromiter(map(positions.__getitem__, cells), np.int64, len(cells)), list(positions)


def as_numbers(column: LogColumn) -> Floats | None:
    """Return the column as numbers if it mostly holds numbers, and otherwise None."""
    cells = column.cells
    if cells.dtype == object:
        numeric = [np.isfinite(as_float(cell)) for cell in cells[:SAMPLE_ROWS] if cell]
        if 2 * sum(numeric) < max(len(numeric), 1):
            return None
    elif cells.dtype.kind not in "iuf":
        return None
    try:
        numbers = cells.astype(float)
    except ValueError:
        numbers = np.array(list(map(as_float, cells)))
    column.refuse(~np.isfinite(numbers), "is not a number, as the other times are. Write all in one way.")
    return numbers


def from_micros(micros: Ints, note: str = "", offsets: Floats | None = None, day_first: bool | None = None) -> Times:
    days, clocks = np.divmod(micros, DAY)
    return Times(days, clocks, note, offsets, day_first)


def in_zone(times: Times, timezone: str) -> Times:
    """Convert the times that have an offset to the zone's clock. The others are taken to be on it already."""
    if times.days is None or times.offsets is None:
        return times
    known = ~np.isnan(times.offsets)
    instants = times.micros - np.nan_to_num(times.offsets).astype(np.int64)
    offsets = np.where(known, zone_offsets(instants, timezone, in_utc=True), np.nan)
    local = instants + np.nan_to_num(offsets).astype(np.int64)
    return from_micros(local, times.note.removesuffix(", in UTC"), offsets, times.day_first)


def from_numbers(numbers: Floats, column: LogColumn) -> Times | None:
    """Read numbers as dates such as 20140901, Excel's day numbers or a count since 1970. Return None for others."""
    middle = float(np.median(numbers))
    if 1900 <= int(f"{middle:.0f}"[:4]) <= 2100 and len(f"{middle:.0f}") in (8, 12, 14) and not (numbers % 1).any():
        return _from_text(
            column._replace(cells=np.array([f"{number:.0f}" for number in numbers.tolist()], object)), None
        )
    reach = 3 if column.role == "end" else 1  # An end in the year 9999 stands for one that has not come.
    if 20_000 <= middle < 80_000:
        column.refuse((numbers < 61) | (numbers > reach * 1e6), "is not an Excel date, as the others are. Fix it.")
        day_0 = np.array([table.excel_day_0 for table in column.table.tables])[column.lines // TABLE_STRIDE]
        return from_micros(np.rint((numbers + day_0) * (DAY / 1000)).astype(np.int64) * 1000, "Excel dates")
    for unit, per_second in _EPOCH_UNITS.items():
        if 1e8 <= middle / per_second < 1e10:
            wrong = (numbers < 0) | (numbers / per_second > reach * 1e11)
            column.refuse(wrong, f"is not in {unit} since 1970, as the others are. Fix it.")
            micros = np.rint(numbers * (1e6 / per_second)).astype(np.int64)
            return from_micros(micros, f"{unit} since 1970, in UTC", np.zeros(len(micros)))
    return None


class TimeLayout(NamedTuple):
    """Where the parts of a time stand in its text. `digits` has the spans of those present: year, month and so on."""

    digits: dict[str, tuple[int, int]]
    month: int = 0  # The month's number, if it is written as a word.
    half: str = ""  # "a" or "p" on a 12-hour clock.
    mark: str = ""  # The separator of a day and month that may be in either order. `digits` then puts the day first.
    sign: str = ""  # The sign of the offset from UTC, if there is one. UTC itself has "+".


def shape_of(text: str) -> str:
    return text.translate(_ZEROS)


def _month_named(word: str) -> int:
    months = [
        month for month, names in enumerate(_MONTH_NAMES, 1) if any(name.startswith(word) for name in names.split())
    ]
    return months[0] if len(word) >= 3 and len(months) == 1 else 0


def _date_layout(shape: str) -> TimeLayout | None:
    months = [_month_named(word) for word in re.findall(r"[^\W\d_]+", shape) if not _FILLER.fullmatch(word)]
    spans = [number.span() for number in re.finditer("0+", shape)]
    widths = "".join(str(min(stop - start, 9)) for start, stop in spans)
    if len(months) > 1 or not all(months):
        return None
    if months and re.fullmatch("4[12]|[12][24]", widths):
        order = ("year", "day") if widths[0] == "4" else ("day", "year")
        return TimeLayout(dict(zip(order, spans, strict=True)), months[0])
    if months:
        return None
    if widths == "8":
        at = spans[0][0]
        return TimeLayout({"year": (at, at + 4), "month": (at + 4, at + 6), "day": (at + 6, at + 8)})
    if re.fullmatch("4[12][12]", widths):
        return TimeLayout(dict(zip(("year", "month", "day"), spans, strict=True)))
    if re.fullmatch("[12][12][24]", widths):
        return TimeLayout(dict(zip(("day", "month", "year"), spans, strict=True)), mark=shape[spans[0][1]])
    return None if widths else TimeLayout({})


def layout_of(shape: str) -> TimeLayout | None:
    """Return the layout of a shape, or None if it is not a date, a time of day or both."""
    if len(shape) > 100 or len(lower := shape.lower()) != len(shape):
        return None
    shape = re.sub("[年月日]", "-", lower)
    clock = next(filter(None, (pattern.search(shape) for pattern in _CLOCKS)), None)
    date = _date_layout(shape[: clock.start()] + " " * len(clock[0]) + shape[clock.end() :] if clock else shape)
    if date is None or clock is None:
        return date if date and date.digits else None
    parts = {name: text for name, text in clock.groupdict().items() if text}
    half = parts.pop("half", "")
    sign = parts.pop("sign", "+" if "utc" in parts else "")
    parts.pop("utc", None)
    return date._replace(digits=date.digits | {name: clock.span(name) for name in parts}, half=half, sign=sign)


class _Fields:
    """The year, month, day, hour and so on of each time in a column of text."""

    def __init__(self, column: LogColumn) -> None:
        self.column = column
        cells = column.cells.tolist()
        self.values = {name: np.zeros(len(cells), np.int32) for name in (*_FIELDS, *_OFFSET_FIELDS)}
        self.layouts: list[TimeLayout] = []
        self._known: dict[str, int] = {}
        self.layout = np.zeros(len(cells), np.int32)
        for first in range(0, len(cells), _CHUNK):
            self._read(first, cells[first : first + _CHUNK])
        column.refuse(
            self.where(lambda layout: not layout.digits), "is not a date or a time. Write it like 2014-09-01 08:30."
        )

    def where(self, test: Callable[[TimeLayout], object]) -> Flags:
        return np.array([bool(test(layout)) for layout in self.layouts])[self.layout]

    def _read(self, first: int, cells: Sequence[str]) -> None:
        text = "\0".join(cells)
        shaped = shape_of(text).split("\0")
        if len(shaped) != len(cells):
            self.column.refuse(
                np.array(["\0" in cell for cell in self.column.cells]), "is binary data, not a time. Fix it."
            )
        shape, shapes = numbered(shaped)
        digits = np.frombuffer(text.encode("ascii", "replace"), np.uint8) - ord("0")
        lengths = np.array([len(each) + 1 for each in shapes])[shape]
        starts = lengths.cumsum() - lengths
        groups = np.split(np.argsort(shape, kind="stable"), np.bincount(shape).cumsum()[:-1])
        for each, rows in zip(shapes, groups, strict=True):
            if each not in self._known:
                self._known[each] = len(self.layouts)
                self.layouts.append(layout_of(each) or TimeLayout({}))
            self.layout[first + rows] = self._known[each]
            layout = self.layouts[self._known[each]]
            at = starts[rows]
            self.values["month"][first + rows] = layout.month
            for name, (start, stop) in layout.digits.items():
                top = 5 if name == "fraction" else stop - start - 1
                offsets = range(start, min(stop, start + 6))
                self.values[name][first + rows] = sum(
                    digits[at + offset].astype(np.int32) * 10 ** (top - offset + start) for offset in offsets
                )


def _clocks(fields: _Fields) -> Ints:
    hour, minute, second, fraction, elapsed_days = (fields.values[name].astype(np.int64) for name in _FIELDS[3:])
    twelve_hour = fields.where(lambda layout: layout.half)
    afternoon = fields.where(lambda layout: layout.half == "p")
    wrong = twelve_hour & (hour > 12) & ~afternoon
    hour = np.where(twelve_hour & (hour <= 12), hour % 12 + 12 * afternoon, hour)
    clocks = ((hour * 60 + minute) * 60 + np.minimum(second, 59)) * 1_000_000 + fraction  # 60 is a leap second.
    fields.column.refuse(wrong | (minute > 59) | (second > 60) | (clocks > DAY), "has no such time of day. Fix it.")
    return clocks + elapsed_days * DAY


def _offsets(fields: _Fields) -> Floats | None:
    if not any(layout.sign for layout in fields.layouts):
        return None
    signs = np.array([{"": np.nan, "+": 1}.get(layout.sign, -1) for layout in fields.layouts])[fields.layout]
    hour, minute = (fields.values[name] for name in _OFFSET_FIELDS)
    return signs * (hour * 60 + minute) * 60e6


def _calendar(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> tuple[Ints, Flags]:
    """Return the days since 1970, and flags for the dates that do not exist."""
    months = (year - 1970) * 12 + month - 1
    low = int(months.min())
    firsts = np.arange(low, months.max() + 2).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
    wrong = (year < 1) | (month < 1) | (month > 12) | (day < 1) | (day > np.diff(firsts)[months - low])
    return firsts[months - low] + day - 1, wrong


def _full_year(year: np.ndarray) -> np.ndarray:
    return year + np.where(year < 69, 2000, 1900)


def _is_day_first(fields: _Fields, either: Flags) -> bool | None:
    """Infer whether the day comes first from a number above 12, or else from dots, which only day-first dates use.

    Return None if the order makes no difference to these dates, as in 3/3/2031.
    """
    one, other = fields.values["day"], fields.values["month"]
    day_first = either & (one > 12) & (other <= 12)
    month_first = either & (other > 12) & (one <= 12)
    if day_first.any() and month_first.any():
        common, rare = sorted((day_first, month_first), key=lambda rows: (-rows.sum(), rows.argmax()))
        example = fields.column.cells[int(common.argmax())]
        fields.column.fail(rare, f"and {example!r} have day and month in different orders. Write all dates in one way.")
    if not (day_first.any() or month_first.any()):
        unsettled = fields.where(lambda layout: layout.mark not in ("", ".")) & (one != other) & (one <= 12)
        fields.column.fail(
            unsettled, f"may have the day or the month first, and no date settles it. Give {_ORDER_OPTION}."
        )
        return True if any(layout.mark == "." for layout in fields.layouts) else None
    return not month_first.any()


def _check_year_is_last(fields: _Fields, short: Flags, days: Ints) -> None:
    """Refuse dates whose short year seems to come first: 14-09-01 to 14-09-30 are thirty days, not thirty years."""
    day, month, year = (fields.values[name] for name in _FIELDS[:3])
    other_days, wrong = _calendar(_full_year(year), month, day)
    if short.all() and not wrong.any() and np.ptp(other_days) < np.ptp(days):
        fields.column.fail(short, f"may begin with its year. Write years with four digits, or give {_ORDER_OPTION}.")


def _days(fields: _Fields, day_first: bool | None) -> Times:
    year, month, day = (fields.values[name] for name in _FIELDS[:3])
    either = fields.where(lambda layout: layout.mark)
    short = fields.where(lambda layout: np.ptp(layout.digits["year"]) == 2)
    settled = _is_day_first(fields, either) if day_first is None else day_first
    chosen = settled is not False
    if not chosen:
        month, day = np.where(either, day, month), np.where(either, month, day)
    year = np.where(short, _full_year(year), year)
    days, wrong = _calendar(year, month, day)
    note = f"{'day' if chosen else 'month'} first" if either.any() else ""
    cause = f"is not a day of the calendar{f' with the {note}' if note else ''}. Fix it."
    fields.column.fail(either & (month > 12) & (day <= 12), cause)
    fields.column.refuse(wrong, cause)
    if either.any() and not either.all() and (day[~either] <= 12).all() and (day[either] > 12).all():
        swapped, _ = _calendar(year, np.where(either, month, day), np.where(either, day, month))
        if np.ptp(swapped) < np.ptp(days):
            fields.column.fail(~either & (day != month), _HALF_CONVERTED)
    if day_first is None:
        _check_year_is_last(fields, short & either, days)
    return Times(days, None, note, None, settled)


def _without_offsets(column: LogColumn) -> LogColumn:
    """Remove the UTC offset from dates such as 2014-09-01+02:00.

    2014-09-01-07:00 is also a date with an offset, unless the column has more such endings than one zone would.
    """
    if not any(map(_DATE_AND_OFFSET.fullmatch, column.cells[:SAMPLE_ROWS])):
        return column
    offsets = {cell[10:] for cell in column.cells if cell[10:11] == "-"}
    if len(offsets) > 2 or not all(_DATE_AND_OFFSET.fullmatch(f"2000-01-01{offset}") for offset in offsets):
        return column
    dates = [cell[:10] if _DATE_AND_OFFSET.fullmatch(cell) else cell for cell in column.cells]
    return column._replace(cells=np.array(dates, object))


def _from_text(column: LogColumn, day_first: bool | None) -> Times:
    fields = _Fields(_without_offsets(column))
    dated = fields.where(lambda layout: "year" in layout.digits)
    if not dated.any():
        return Times(None, _clocks(fields), offsets=_offsets(fields))
    column.refuse(~dated, "has no date, though other times have. Add it.")
    dates = _days(fields, day_first)
    if not any("hour" in layout.digits for layout in fields.layouts):
        return dates
    return from_micros(dates.micros + _clocks(fields), dates.note, _offsets(fields), dates.day_first)


def read_times(column: LogColumn, day_first: bool | None) -> Times:
    """Read a column of text or datetimes. Numbers go to `from_numbers` instead."""
    if column.cells.dtype.kind != "M":
        return _from_text(column._replace(cells=np.array(texts(column.cells), object)), day_first)
    column.refuse(np.isnat(column.cells), "")
    return from_micros(column.cells.astype("datetime64[us]").astype(np.int64))
