"""Finding the columns of a table that hold a log's time, type and episode, and a trip's destination and duration."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

from osm_gym.arrivals.logs.options import ROLES, LogOptions
from osm_gym.arrivals.logs.times import layout_of, shape_of
from osm_gym.support.errors import InputError
from osm_gym.tables.table import Table, column_key, encoding_hint, is_number

KNOWN_NAMES = (
    "time",
    "timestamp",
    "datetime",
    "date",
    "type",
    "episode",
    "station",
    "zone",
    "started",
    "start",
    "starttime",
    "startedat",
    "arrival",
    "pickup",
    "location",
)

# Patterns for a column's normalised name, the most reliable first.
_START = "(start|begin|arriv|pickup|request|creat|order|checkin)"
_TIME_NAMES = (
    "time|timestamp|datetime|date|when|ts|t|epoch|unixtime",
    rf".*{_START}.*(time|timestamp|date|at|ed)|{_START}(al)?",
)
_LOCATION = "(station|zone|location|terminal|stop|region|area|site|place)"
_QUERY = "keywords?|(search)?quer(y|ies)|searchterms?"
_TYPE_NAMES = (
    "type|arrivaltype|online",
    f"(start|pickup|origin|from)?{_LOCATION}|origin|source|from|pickup|label|category",
    _QUERY,
)
_COUNTED = "(trips?|arrivals?|requests?|orders?|rides?|bookings?|calls?|visits?)"
_COUNT_NAMES = (
    "min(ute)?|count|cnt|n|quantity|qty|volume|freq(uency)?|(expected|mean|total)?demand|arrivalrate|lambda"
    f"|trips|arrivals|requests|orders|rides|bookings|calls|visits|(n|num|number|no|total)(of)?{_COUNTED}|{_COUNTED}count"
)
# A column with one of these in its name tells of something after the arrival, or long before it.
_OTHER_EVENTS = "status|updat|modif|cancel|discharg|checkout|dropoff|birth|export|^end|^finish"
_MOMENT, _DATE, _CLOCK, _NUMBER, _OTHER = range(5)


def _kind_of(cell: str) -> int:
    if is_number(cell) and cell.count(".") < 2:
        return _NUMBER
    if (layout := layout_of(shape_of(cell))) is None:
        return _OTHER
    return _CLOCK if "year" not in layout.digits else _MOMENT if "hour" in layout.digits else _DATE


def _column_kind(table: Table, index: int) -> int:
    cells = [cell for cell in table.sampled(index) if cell]
    kind = Counter(map(_kind_of, cells[:20] or [""])).most_common(1)[0][0]
    if kind == _NUMBER:  # Such as 20140901 or 41883 for a date, and Excel's share of a day for a clock.
        short = not any(re.match(r"\d{5}", cell) for cell in cells)
        if _best_named(table, [index], ["time|hour"]) and (short or all(re.fullmatch(r"\d{1,6}", c) for c in cells)):
            return _CLOCK
        if _best_named(table, [index], [".*date|day"]) and all(re.fullmatch(r"\d{5}(\d{3})?", cell) for cell in cells):
            return _DATE
    # Spreadsheets and data frames hold a date as its midnight.
    return _DATE if kind == _MOMENT and all(re.search(r" 00:00:00([+-][\d:]+)?$", c) for c in cells) else kind


def _is_known_name(key: str) -> bool:
    return key in KNOWN_NAMES or bool(re.fullmatch(_QUERY, key))


def _take_unknown_header(table: Table) -> None:
    """Take the first row as a header if it has no time or number and the next does, or if it is one known name."""
    if table.header is None and len(table.sample) > 1:
        first, second = (set(map(_kind_of, cells)) for _, cells in table.sample[:2])
        lone_name = table.width == 1 and _is_known_name(column_key(table.sample[0][1][0]))
        if (first == {_OTHER} and second != {_OTHER} and (table.width > 1 or second != {_NUMBER})) or lone_name:
            table.take_header()


def _best_named(table: Table, among: list[int], patterns: Sequence[str]) -> list[int]:
    """Return the columns whose names match the first of the patterns that any of them matches."""
    named = ([index for index in among if re.fullmatch(each, column_key(table.names[index]))] for each in patterns)
    return next(filter(None, named), [])


def _only(table: Table, found: list[int], role: str) -> int:
    """Return the one column that was found for a role, or raise an error that asks for its name."""
    if len(found) != 1:
        titles = ", ".join(map(table.title, (found or range(table.width))[:30]))
        may_be_list = role == "time" and table.delimiter in (" ", ",") and not table.header
        raise InputError(
            f"{table.where}: which column is the {role}? Name one of these with {role}= (--{role}-column): {titles}."
            + " If each line is one label, put it in quotes." * may_be_list
            + encoding_hint(table.notes)
        )
    return found[0]


def _named(table: Table, role: str, given: Any) -> list[int]:
    """Return the columns that the user named for a role."""
    if role not in ("time", "end") or given is None:
        return [] if given is None else [table.find(given)]
    if isinstance(given, str) and column_key(given) not in map(column_key, table.names):
        given = re.split("[,+]", given)
    names = given if isinstance(given, Sequence) and not isinstance(given, str) else [given]
    if not 1 <= len(names) <= 6:
        raise InputError(
            f"{role} is one column, or a date and a time of day, or their parts from year to second, not {given!r}."
        )
    return [table.find(name) for name in names]


def _guessed_time(table: Table, free: list[int], kinds: list[int], *, optional: bool) -> list[int]:
    written = [index for index in free if kinds[index] == _MOMENT]
    written = written or [index for index in free if kinds[index] == _CLOCK]
    written = written or [index for index in free if kinds[index] == _DATE]
    numeric = [index for index in free if kinds[index] == _NUMBER]
    found = _best_named(table, written + numeric, _TIME_NAMES) or written or _best_named(table, free, _TIME_NAMES[:1])
    if optional and not found and not numeric:
        return []
    found = [index for index in found if index in written] or found
    return [_only(table, found, "time")]


def _check_guessed_time(table: Table, time: int, free: list[int]) -> None:
    """Ask for the time if the column that was found is named for another event, or other columns give another date."""
    parts = [_best_named(table, free, [f".*{part}"])[:1] for part in ("year", "month", "day(ofmonth)?")]
    if all(parts):
        days = zip(table.sampled(parts[2][0]), table.sampled(time), strict=True)
        numbers = ((int(day), re.findall("[1-9][0-9]*", cell)) for day, cell in days if re.fullmatch("[0-9]{1,2}", day))
        if any(len(written) > 1 and str(day) not in written for day, written in numbers):
            date = ",".join(table.title(index) for (index,) in parts)
            raise InputError(
                f"{table.where}: which column is the time? Give time= (--time-column) as {date!r} or as "
                f"{table.title(time)!r}."
            )
    if re.search(_OTHER_EVENTS, column_key(table.names[time])):
        raise InputError(
            f"{table.where}: which column is the time? {table.title(time)} may not be when a row arrived. "
            "Name it, or the right one, with time= (--time-column)."
        )


def _with_date_or_clock(table: Table, time: int, free: list[int], kinds: list[int]) -> list[int]:
    """Pair a column of dates with the table's times of day, or a column of times of day with its dates."""
    wanted = {_DATE: _CLOCK, _CLOCK: _DATE}.get(kinds[time])
    partners = [index for index in free if kinds[index] == wanted]
    partners = _best_named(table, partners, _TIME_NAMES) or partners
    if len(partners) > 1:
        example = f"{table.title(time)},{table.title(partners[0])}"
        raise InputError(f"{table.where}: name both the date and the time of day, as in --time-column {example!r}.")
    return [time, *partners]


def _check_unused(table: Table, unused: list[int]) -> None:
    """Refuse or warn of an unused column that would change the log if it were read, such as AM/PM or a count."""
    for index in unused:
        title = table.title(index)
        if {cell.casefold().replace(".", "") for cell in table.sampled(index)} <= {"am", "pm"}:
            raise InputError(f"{table.where}: {title} holds AM or PM. Join it to the time, as in 5:30 PM.")
        if _best_named(table, [index], [_COUNT_NAMES]):
            table.guess(f"{title} left unused, since each row is one arrival at the time that was read")


def check_one_episode(table: Table, unused: list[int]) -> None:
    """Warn if all the rows became one episode, though an unused column seems to name several."""
    for index in _best_named(table, unused, [".*(day|date)|week|run|shift|session|trial"])[:1]:
        table.guess(f"all rows read as one episode (if {table.title(index)} names the episodes, give it as episode=)")


def find_columns(table: Table, options: LogOptions) -> dict[str, list[int]]:
    """Return the columns of each role that has any: one, or for a time or an end perhaps several.

    The time, type and episode, if not given, are found by their names and cells. An ambiguous choice is an error.
    """
    _take_unknown_header(table)
    kinds = [_column_kind(table, index) for index in range(table.width)]
    roles = {role: _named(table, role, getattr(options, role)) for role in ROLES}
    # A column with no name in a header is a data frame's index.
    unnamed = [index for index, name in enumerate(table.names) if table.header and not name and kinds[index] > _CLOCK]

    def free() -> list[int]:
        return sorted(set(range(table.width)).difference(unnamed, *roles.values()))

    roles["episode"] = roles["episode"] or _best_named(table, free(), ["episode"])[:1]
    roles["type"] = roles["type"] or _best_named(table, free(), _TYPE_NAMES[:1])
    if table.width == 1 and kinds[0] > _CLOCK and not _best_named(table, [0], _TIME_NAMES):
        roles["type"] = roles["type"] or free()  # A list of labels, which may have digits.
    # With nothing that could be a time, the rows are one episode in their order.
    has_digits = any(re.search(r"\d", cell) for index in free() for cell in table.sampled(index))
    is_sequence = (bool(roles["type"]) or table.width == 1) and not has_digits
    roles["time"] = roles["time"] or _guessed_time(table, free(), kinds, optional=bool(roles["episode"]) or is_sequence)
    if not (roles["time"] or roles["episode"]) and table.delimiter == " " and table.width > 1:
        raise InputError(f"{table.where} has no times, and spaces in its rows. Put each label in quotes.")
    if len(roles["time"]) == 1:
        roles["time"] = _with_date_or_clock(table, roles["time"][0], free(), kinds)
    if options.time is None and not options.literal:
        for index in roles["time"]:
            if kinds[index] != _CLOCK:
                _check_guessed_time(table, index, free())
    others = [index for index in free() if kinds[index] > _CLOCK]
    found = _only(table, roles["type"] or _best_named(table, others, _TYPE_NAMES) or others, "type")
    if found in roles["time"] + roles["episode"]:
        raise InputError(f"{table.where}: {table.title(found)} cannot be the type and also the time or the episode.")
    roles["type"] = [found]
    if not roles["time"] and (roles["duration"] or roles["end"]):
        raise InputError(f"{table.where} has durations but no times. Name their column: time= or --time-column.")
    _check_unused(table, table.unused([index for each in roles.values() for index in each]))
    return {role: each for role, each in roles.items() if each}
