"""The options of reading a log, as one value, and as a result stores them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from osm_gym.support.errors import InputError, check_flag

Column = str | int  # A name, or a position counted from 1.


@dataclass
class LogOptions:
    """The keywords of `read_log`, which explains them."""

    time: Column | Sequence[Column] | None = None
    type: Column | None = None
    episode: Column | None = None
    destination: Column | None = None
    duration: Column | None = None
    end: Column | Sequence[Column] | None = None
    day_first: bool | None = None
    sheet: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if self.day_first is not None:
            self.day_first = check_flag("day_first", self.day_first)
        if self.duration is not None and self.end is not None:
            raise InputError("Name a column of durations or one of end times, not both.")

    def named_columns(self) -> list[Column | None]:
        given = (self.time, self.type, self.episode, self.destination, self.duration, self.end)
        return [name for each in given for name in (each if isinstance(each, list | tuple) else [each])]

    def given(self) -> dict[str, Any]:
        """Those that differ from their defaults."""
        return {name: value for name, value in vars(self).items() if value is not getattr(LogOptions, name)}
