"""Where the year, month, day and clock stand in a written time.

A layout is worked out from a shape: the text with every digit turned into 0. A log has millions of times and few
shapes, so this is slow Python and the reading of the digits is not.
"""

import re
from typing import NamedTuple

Span = tuple[int, int]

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
    r"(?:\s*(?!sat|oct|okt|sept)(?:z|utc|[a-z]{1,3}t)\b)?"  # CEST
    r"(?:\s*[+−-]00?(?::?00)?(?!0)(?: (?!sat|oct|okt|sept)(?:utc|[a-z]{1,3}t)\b)?)?"  # +02:00, or -0700 PDT
    r"(?:\s*(?:[(\[][^()\[\]]*[)\]]|[a-z]+/[a-z_/]+))?"  # [Europe/Paris]
)
_HALF = r"\s*(?P<half>[ap])\.?\s?m\b\.?"
_FRACTION = r"(?:[.,](?P<fraction>0+))?"
_LAPSE = r"(?:^(?P<lapse>0{1,4}) days?,? )?"  # As Python and pandas write a duration.
_CLOCKS = [
    re.compile(pattern + _ZONE)
    for pattern in (
        rf"{_LAPSE}(?<!0)(?P<hour>00?)[:h](?P<minute>00)(?::(?P<second>00){_FRACTION})?(?!0)(?:{_HALF})?",
        rf"(?:(?<=0[ t])|(?<=0, ))(?P<hour>00?)\.(?P<minute>00)(?:\.(?P<second>00){_FRACTION})?(?![.0])(?:{_HALF})?",
        r"(?<=^0000-00-00[ t_])(?P<hour>00)(?:-(?P<minute>00)-(?P<second>00)|$)",
        rf"(?<![0.])(?P<hour>00?)(?:\.(?P<minute>00))?{_HALF}",
        rf"(?:(?<=0t)|(?<=^0{{8}} )|(?<=^0{{8}}))(?P<hour>00)(?:(?P<minute>00)(?:(?P<second>00){_FRACTION})?)?(?!0)",
    )
]


class Layout(NamedTuple):
    """`digits` has the places of year, month, day, hour and so on, for those that are there."""

    digits: dict[str, Span]
    month: int = 0  # If it is written as a word.
    half: str = ""  # "a" or "p" on a 12-hour clock.
    mark: str = ""  # Between day and month, where they may be in either order. `digits` then takes the day as first.


def shape_of(text: str) -> str:
    return text.translate(_ZEROS)


def _month_named(word: str) -> int:
    months = [
        month for month, names in enumerate(_MONTH_NAMES, 1) if any(name.startswith(word) for name in names.split())
    ]
    return months[0] if len(word) >= 3 and len(months) == 1 else 0


def _date_layout(shape: str) -> Layout | None:
    months = [_month_named(word) for word in re.findall(r"[^\W\d_]+", shape) if not _FILLER.fullmatch(word)]
    spans = [number.span() for number in re.finditer("0+", shape)]
    widths = "".join(str(min(stop - start, 9)) for start, stop in spans)
    if len(months) > 1 or not all(months):
        return None
    if months and re.fullmatch("4[12]|[12][24]", widths):
        order = ("year", "day") if widths[0] == "4" else ("day", "year")
        return Layout(dict(zip(order, spans, strict=True)), months[0])
    if months:
        return None
    if widths == "8":
        at = spans[0][0]
        return Layout({"year": (at, at + 4), "month": (at + 4, at + 6), "day": (at + 6, at + 8)})
    if re.fullmatch("4[12][12]", widths):
        return Layout(dict(zip(("year", "month", "day"), spans, strict=True)))
    if re.fullmatch("[12][12][24]", widths):
        return Layout(dict(zip(("day", "month", "year"), spans, strict=True)), mark=shape[spans[0][1]])
    return None if widths else Layout({})


def layout_of(shape: str) -> Layout | None:
    """None if the shape is neither a date nor a clock, nor both. An offset or a zone is passed over."""
    if len(shape) > 100 or len(lower := shape.lower()) != len(shape):
        return None
    shape = re.sub("[年月日]", "-", lower)
    clock = next(filter(None, (pattern.search(shape) for pattern in _CLOCKS)), None)
    date = _date_layout(shape[: clock.start()] + " " * len(clock[0]) + shape[clock.end() :] if clock else shape)
    if date is None or clock is None:
        return date if date and date.digits else None
    parts = {name: text for name, text in clock.groupdict().items() if text}
    half = parts.pop("half", "")
    return date._replace(digits=date.digits | {name: clock.span(name) for name in parts}, half=half)
