"""The options for reading a log, checked and held as one value."""

import contextlib
import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from osm_gym.arrivals.logs.spans import checked_unit
from osm_gym.arrivals.logs.zones import checked_timezone
from osm_gym.support.arrays import Flags, Ints
from osm_gym.support.errors import InputError, check_flag, check_whole
from osm_gym.support.limits import MAX_DAYS
from osm_gym.support.text import counted

ColumnName = str | int  # A name, or a position counted from 1.
Day = str | datetime.date | np.datetime64
DAY_SECONDS = 86_400
ROLES = ("time", "type", "episode", "destination", "duration", "end")


def iso_day(value: object, what: str) -> str:
    with contextlib.suppress(ValueError):
        moment = datetime.datetime.fromisoformat(str(value).strip().replace("/", "-"))
        if moment.time() == datetime.time():
            return moment.date().isoformat()
    raise InputError(f"Give {what} as a day, such as 2014-09-01, not {value!r}.")


@dataclass
class LogOptions:
    """The keywords of `read_log`, which explains them."""

    time: ColumnName | Sequence[ColumnName] | None = None
    type: ColumnName | None = None
    episode: ColumnName | None = None
    destination: ColumnName | None = None
    duration: ColumnName | None = None
    end: ColumnName | Sequence[ColumnName] | None = None
    day_first: bool | None = None
    sheet: str | None = None
    encoding: str | None = None
    since: Day | None = None
    until: Day | None = None
    skip_bad_rows: bool = False
    skip_empty_days: bool = False
    duration_unit: str | None = None
    episode_days: int = 1
    timezone: str | None = None
    # Not a keyword of `read_log`. It reads a log as releases up to 0.3 did, so that their results can run again.
    literal: bool = False

    def __post_init__(self) -> None:
        if self.day_first is not None:
            self.day_first = check_flag("day_first", self.day_first)
        self.skip_bad_rows = check_flag("skip_bad_rows", self.skip_bad_rows or False)
        self.skip_empty_days = check_flag("skip_empty_days", self.skip_empty_days or False)
        self.since = None if self.since is None else iso_day(self.since, "since")
        self.until = None if self.until is None else iso_day(self.until, "until")
        if self.duration is not None and self.end is not None:
            raise InputError("Name a column of durations or one of end times, not both.")
        self.episode_days = check_whole("episode_days", self.episode_days, 1, MAX_DAYS)
        self.timezone = None if self.timezone is None else checked_timezone(self.timezone)
        self.duration_unit = None if self.duration_unit is None else checked_unit(self.duration_unit)
        if self.duration_unit and self.duration is None:
            raise InputError("duration_unit needs a column of durations. Name it: duration= or --duration-column.")

    def named_columns(self) -> list[ColumnName | None]:
        given = [getattr(self, role) for role in ROLES]
        return [name for each in given for name in (each if isinstance(each, list | tuple) else [each])]

    def in_range(self, days: Ints) -> tuple[Flags, list[str]]:
        """Return which rows are from `since` on and before `until`, and notes that count the others.

        `days` has each row's day, counted from 1970.
        """
        dates = days.astype("datetime64[D]")
        early = dates < np.datetime64(str(self.since or "NaT"))
        late = dates >= np.datetime64(str(self.until or "NaT"))
        if (early | late).all():
            raise InputError(
                f"No row is in the range of since and until: the log runs from {dates.min()} to {dates.max()}. "
                "Widen the range. It includes since, and ends before until."
            )
        reasons = {f"before {self.since}": int(early.sum()), f"from {self.until} on": int(late.sum())}
        return ~(early | late), [f"{counted(n, 'row')} left out ({reason})" for reason, n in reasons.items() if n]

    def given(self) -> dict[str, Any]:
        """Return the options that differ from their defaults, which a result stores."""
        return {name: value for name, value in vars(self).items() if value is not getattr(LogOptions, name)}
