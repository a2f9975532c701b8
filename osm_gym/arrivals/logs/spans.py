"""Parsing a column of durations: numbers in some unit, or spans such as 0:12:30, 1h 5m and PT20M."""

import math
import re

import numpy as np

from osm_gym.arrivals.logs.times import LogColumn, layout_of, numbered, shape_of
from osm_gym.graphs.readers.values import NumberColumn, as_float
from osm_gym.support.arrays import Floats
from osm_gym.support.errors import InputError, unknown_name
from osm_gym.tables.table import SAMPLE_ROWS, TABLE_STRIDE, texts

UNIT_SECONDS = {"nanoseconds": 1e-9, "microseconds": 1e-6, "milliseconds": 1e-3, "seconds": 1.0}
UNIT_SECONDS |= {"minutes": 60.0, "hours": 3_600.0, "days": 86_400.0, "weeks": 604_800.0}
_SPELLINGS = {
    "nanoseconds": "ns nanos",
    "microseconds": "us µs μs micros",
    "milliseconds": "ms msec msecs millis millisec millisecs",
    "seconds": "s sec secs sek sekunden secondes segundos",
    "minutes": "min mins minuten minutos minuti",
    "hours": "h hr hrs std stunden heures horas",
    "days": "d nights night tage jours dias días",
    "weeks": "w wk wks",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in (unit, unit[:-1], *words.split())}
_UNCLEAR_UNITS = ("m", "months", "month", "years", "year", "yrs")
# Elsewhere these mean other things, as in "min_stay" and "day_shift".
_UNITS_ONLY_AT_THE_END = ("min", "std", "us", "second", "minute", "hour", "day", "night", "week", "month", "year")
_CLOCK_FORM = re.compile(r"(?i)\b(?:(h?h:mm)|m?m:ss)")
_UNIT_SUFFIX = re.compile(
    "((milli|micro|nano)?seconds|(milli|m)?secs?|minutes|mins|hours|hrs|days|nights|(?<=duration)(ms|min|hr))$"
)
_UNIT_OPTION = "duration_unit= (--duration-unit)"
_LEAST_UNNAMED_SECONDS = 300  # Numbers with no unit and a lower median may well be minutes.

_NUMBER = r"\d+(?:[.,]\d+)?"
_CLOCK = re.compile(r"(?:(\d+)(?: ?d(?:ays?)?,? |[.:](?=\d+:\d+:)))?(\d+):([0-5]\d)(?::([0-5]\d|60))?([.,]\d+)?")
_ISO = re.compile(rf"p(?:0y)?(?:0m)?((?:{_NUMBER}[wd])*)(?:t((?:{_NUMBER}[hms])+))?")
_TERM = re.compile(rf"({_NUMBER}) ?([^\W\d_]+)\.?(?:,? and |,? ?)")


def checked_unit(unit: object) -> str:
    """Return the full name of a unit of time, such as "hours" for "h"."""
    if (word := str(unit).strip().lower()) not in _UNITS:
        raise unknown_name("duration_unit", unit, UNIT_SECONDS)
    return _UNITS[word]


def _named_units(title: str) -> set[str]:
    """Return the units that a column's name mentions, as "chargeTimeHrs" and "Total duration (ms)" do."""
    if form := _CLOCK_FORM.search(title):
        return {"hours" if form[1] else "minutes"}
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).lower())
    words = [word for word in words[:-1] if len(word) > 1 and word not in _UNITS_ONLY_AT_THE_END] + words[-1:]
    if words and (suffix := _UNIT_SUFFIX.search(words[-1])):
        words[-1] = suffix[0]
    return {_UNITS.get(word, word) for word in words if word in _UNITS or word in _UNCLEAR_UNITS}


def time_unit(title: str) -> str | None:
    """Return the one unit that a column's name mentions, if it does."""
    units = _named_units(title)
    return units.pop() if len(units) == 1 and units <= UNIT_SECONDS.keys() else None


def _clock_seconds(clock: re.Match[str], unit: str | None) -> float:
    """Convert a span with colons to seconds. Return infinity for one of two parts whose unit is in doubt."""
    days, first, second, third, fraction = clock.groups()
    if not (third or days or unit):
        return math.inf
    if not (third or days) and UNIT_SECONDS[str(unit)] <= 60:
        first, second, third = "0", first, second
    seconds = int(days or 0) * 86_400 + int(first) * 3_600 + int(second) * 60 + int(third or 0)
    return seconds + as_float(fraction or "0") * (1 if third else 60)


def _span_seconds(cell: str, unit: str | None) -> float:
    """Convert a span to seconds. Return NaN if it is not one, and infinity if its unit is in doubt."""
    text = cell.strip().lower()
    if len(text) > 100:
        return math.nan
    if clock := _CLOCK.fullmatch(text):
        return _clock_seconds(clock, unit)
    if iso := _ISO.fullmatch(text):
        text = iso[1] + (iso[2] or "")
    text = re.sub(r"^(\d+ ?h ?\d\d)$", r"\1m", text)  # 1h30.
    terms = [(number, "minutes" if word == "m" else _UNITS.get(word)) for number, word in _TERM.findall(text)]
    if not terms or _TERM.sub("", text):
        return math.nan
    return sum(as_float(number) * UNIT_SECONDS.get(str(name), math.nan) for number, name in terms)


def _spans(column: LogColumn, unit: str | None) -> Floats:
    codes, cells = numbered(texts(column.cells))
    seconds = np.array([_span_seconds(cell, unit) for cell in cells])[codes]
    if np.isnan(seconds).all() and (layout := layout_of(shape_of(cells[0]))) and "year" in layout.digits:
        raise column.error(0, "the duration is a date. If the trip ended then, name it with end= (--end-column).")
    column.refuse(np.isnan(seconds), "is not a duration as the others are. Write it like 1:05:00 or 1h 5m.")
    cause = f"may be hours and minutes, or minutes and seconds. Give {_UNIT_OPTION} as hours or minutes."
    column.fail(np.isinf(seconds), cause)
    return np.rint(seconds * 1e6) / 1e6


def _holds_spans(column: LogColumn) -> bool:
    sample = [cell for cell in texts(column.cells[:SAMPLE_ROWS]) if cell]
    spans = [cell for cell in sample if ":" in cell or not math.isnan(_span_seconds(cell, None))]
    return column.cells.dtype.kind == "M" or 2 * len(spans) > len(sample)


def _header_unit(column: LogColumn, title: str) -> str | None:
    """Return the unit that a header names for numbers, if any. One that is not clear is an error."""
    if _CLOCK_FORM.search(title) or (_named_units(title) and not time_unit(title)):
        raise InputError(
            f"{column.table.where}: the unit of {title} is not clear from its name. "
            f"Give {_UNIT_OPTION} as one of {', '.join(UNIT_SECONDS)}."
        )
    return time_unit(title)


def _warn_if_implausible(column: LogColumn, title: str, seconds: Floats, unit: str | None, episode_days: int) -> None:
    """Warn if the median duration suggests another unit. A unit that the header names gets more trust."""
    median = float(np.median(seconds[seconds > 0])) if seconds.any() else None
    least, most = (1, 365 * 86_400) if unit else (_LEAST_UNNAMED_SECONDS, episode_days * 86_400)
    if median is not None and not least <= median <= most:
        length = f"{median:.3g} seconds" if median < least else f"{median / 86_400:,.1f} days"
        hint = " (spreadsheets store durations as days)" if median < 1 else ""
        column.table.guess(
            f"{title} read as {unit or 'seconds'}, so the median duration is {length}; "
            f"give its unit with {_UNIT_OPTION}{hint}"
        )


def read_seconds(column: LogColumn, unit: str | None, episode_days: int, *, literal: bool) -> tuple[Floats, str]:
    """Read durations as seconds, and return them with a note on their unit.

    Without a `unit`, each file's header may name one. With `literal`, numbers are seconds and 12:30 begins with hours.
    """
    if _holds_spans(column):
        named = {time_unit(title) for title in column.titles}
        return _spans(column, "hours" if literal else unit or (named.pop() if len(named) == 1 else None)), ""
    numbers = NumberColumn(column.table, "duration").read(column.cells, column.lines)
    units = ["seconds" if literal else unit or _header_unit(column, title) for title in column.titles]
    files = column.lines // TABLE_STRIDE
    factors = np.array([UNIT_SECONDS[name or "seconds"] for name in units])[files]
    # Dividing is exact where multiplying by 0.001 is not.
    seconds = numbers * np.maximum(factors, 1) / np.rint(np.maximum(1 / factors, 1))
    if not (unit or literal):
        for name in dict.fromkeys(units):
            rows = np.array([each == name for each in units])[files]
            _warn_if_implausible(column, column.titles[units.index(name)], seconds[rows], name, episode_days)
    return seconds, f"durations in {' and '.join(dict.fromkeys(name or 'seconds' for name in units))}"


def read_in_unit_of(column: LogColumn, times_title: str, unit: str | None, *, literal: bool) -> Floats:
    """Read durations beside times that are plain numbers. They have the times' unit, unless both units are known."""
    target = None if literal else time_unit(times_title)
    if unit and not target:
        raise InputError(
            f"{column.table.where}: the times are plain numbers, so durations have their unit. Leave out "
            f"{_UNIT_OPTION}, or put the times' unit in their header, as in '{times_title} (minutes)'."
        )
    if _holds_spans(column) or (target and (unit or time_unit(column.title))):
        seconds, _ = read_seconds(column, unit or time_unit(column.title), 1, literal=literal)
        if not (target or literal):
            column.table.guess(
                f"{times_title} read as seconds, to compare it with the spans in {column.title}; "
                f"put its unit in its header, as in '{times_title} (minutes)'"
            )
        return seconds / UNIT_SECONDS[target or "seconds"]
    return NumberColumn(column.table, "duration").read(column.cells, column.lines)
