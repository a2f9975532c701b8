"""The dispatcher's clock, which converts the times that it is given to shares of the episode."""

import datetime
import functools
import numbers
import time
import zoneinfo
from typing import NamedTuple

import numpy as np

from osm_gym.arrivals.logs.zones import checked_timezone
from osm_gym.support.errors import InputError

Time = float | datetime.datetime | np.datetime64 | str

_DAY = 86_400
_MAX_GAP_DAYS = 360  # A mistyped year moves a time further than this.
_MAX_CORRECTION = 3_600  # The most seconds by which the machine's clock may be set back.
_LOCAL = "local"  # The machine's own time zone, whose name Python cannot tell.
_START_AGAIN = "call new_day(), with room=dispatcher.room to keep the present room"


class Clock(NamedTuple):
    """The latest time that a dispatcher was given, and how it counts days. The fields' names are its JSON keys."""

    share: float = 0.0  # That time as a share of the episode, from 0 to 1.
    moment: datetime.datetime | None = None  # The last datetime, if one was given.
    first_day: datetime.date | None = None  # The date on which the episode began. It is known once `moment` is.
    zone: str | None = None  # An IANA name, an offset such as -0700, or _LOCAL. None until a time shows it.
    episode_days: int = 1  # Not stored, since the graph has it.

    def restarted(self) -> "Clock":
        """Return the clock of a new episode, which accepts any time."""
        return Clock(zone=self.zone, episode_days=self.episode_days)

    def at(self, given: Time | None) -> tuple["Clock", int]:
        """Return the clock moved on to a time, or with None to the present, and how many episodes have begun since."""
        if type(given) is float or (isinstance(given, numbers.Real) and not isinstance(given, bool)):
            share = float(given)
            if not 0 <= share <= 1:
                raise InputError(f"A time is a share of the episode, from 0 to 1, or a datetime. It cannot be {given}.")
            if share < self.share:
                raise _backwards(given, self.share)
            return Clock(share, self.moment, self.first_day, self.zone, self.episode_days), 0
        try:
            return self._at_present() if given is None else self._at_datetime(_as_datetime(given))
        except InputError:
            raise
        except (OverflowError, OSError, ValueError):
            raise InputError(f"The time {given} is too near an end of the calendar. Check its year.") from None

    def _at_present(self) -> tuple["Clock", int]:
        """Move to the machine's time. If that was set back a little, the clock waits for it to catch up."""
        clock = self if self.zone else self._in_zone(_LOCAL)
        now = clock._local(datetime.datetime.fromtimestamp(time.time(), datetime.UTC))
        if clock.moment and _seconds_between(clock.moment, now) < 0:
            if _seconds_between(now, clock.moment) > _MAX_CORRECTION:
                raise _backwards(now, clock.moment)
            return clock, 0
        return clock._moved_to(now)

    def _at_datetime(self, given: datetime.datetime) -> tuple["Clock", int]:
        clock = self
        if not self.zone and given.tzinfo:
            clock = self._in_zone(_zone_of(given))
        elif not self.zone and self.moment and self.moment.tzinfo:
            clock = self._in_zone(_zone_of(self.moment))
        last = clock.moment
        moment = clock._local(given)
        if last and not given.tzinfo and _seconds_between(last, moment) < 0:
            moment = clock._local(given.replace(fold=1))  # When the clocks go back, an hour's times come twice.
        gap = _seconds_between(last, moment) if last else 0
        if gap < 0:
            raise _backwards(given, last)
        if gap > _MAX_GAP_DAYS * _DAY:
            raise InputError(
                f"The time {given} is {gap // _DAY:,.0f} days after the last one, {last}. Check its year. "
                f"If it is right, {_START_AGAIN}."
            )
        moved, episodes = clock._moved_to(moment)
        if not (last and moment.tzinfo) and not episodes and moved.share > moved._position(moment)[1]:
            raise _backwards(given, self.share)
        return moved, episodes

    def _in_zone(self, zone: str) -> "Clock":
        """Return the clock with its days kept in this zone from now on."""
        clock = self._replace(zone=zone)
        if self.moment is None:
            return clock
        moment = clock._local(self.moment)
        # A state of format 1 has no zone, but its day has begun at the offset of its last time.
        if self.moment.tzinfo and moment.utcoffset() != self.moment.utcoffset():
            return self._replace(zone=self.moment.strftime("%z"))
        return clock._replace(moment=moment)

    def _local(self, moment: datetime.datetime) -> datetime.datetime:
        """Convert a datetime to the clock's zone. One with no offset is taken to be in that zone already."""
        if self.zone is None:
            return moment
        zone = tzinfo_of(self.zone)
        return moment.astimezone(zone) if moment.tzinfo or zone is None else moment.replace(tzinfo=zone)

    def _position(self, moment: datetime.datetime) -> tuple[int, float]:
        """Return how many episodes after the present one a local time lies, and its share of that episode."""
        days = (moment.date() - self.first_day).days if self.first_day else 0
        episodes, day = divmod(days, self.episode_days)
        seconds = _DAY * day + 3600 * moment.hour + 60 * moment.minute + moment.second + moment.microsecond / 1e6
        return episodes, seconds / (_DAY * self.episode_days)

    def _moved_to(self, moment: datetime.datetime) -> tuple["Clock", int]:
        # While the local time repeats itself, as at the end of summer time, the share stands still.
        episodes, share = max(self._position(moment), (0, self.share))
        first_day = self.first_day or moment.date()
        if episodes:
            first_day += datetime.timedelta(episodes * self.episode_days)
        return Clock(share, moment, first_day, self.zone, self.episode_days), episodes


@functools.cache
def tzinfo_of(zone: str) -> datetime.tzinfo | None:
    """Return the tzinfo of a clock's zone, or None for the machine's own, as `astimezone` takes it."""
    if zone == _LOCAL:
        return None
    if zone.startswith(("+", "-")):
        return datetime.datetime.strptime(zone, "%z").tzinfo
    return zoneinfo.ZoneInfo(checked_timezone(zone))


def _zone_of(moment: datetime.datetime) -> str:
    """Return the name of a datetime's zone, where zoneinfo or pytz gives one, and otherwise its offset."""
    name = getattr(moment.tzinfo, "key", None) or getattr(moment.tzinfo, "zone", None)
    return name or moment.strftime("%z")


def _seconds_between(first: datetime.datetime, second: datetime.datetime) -> float:
    # Python subtracts two times of one zone as they are written, which is wrong over a change of clocks.
    return second.timestamp() - first.timestamp() if first.tzinfo else (second - first).total_seconds()


def _backwards(given: object, last: object) -> InputError:
    return InputError(
        f"The time {given} is before the last one, {last}. Give times in order, or leave them out to mean now. "
        f"If the last one was wrong, {_START_AGAIN}."
    )


def _as_datetime(given: object) -> datetime.datetime:
    moment = given.astype("datetime64[us]").item() if isinstance(given, np.datetime64) else given
    try:
        moment = datetime.datetime.fromisoformat(moment) if isinstance(moment, str) else moment
    except ValueError:
        moment = None
    if not isinstance(moment, datetime.datetime) or moment != moment:  # pandas' NaT is a datetime.
        raise InputError(f"A time is a number from 0 to 1 or a datetime, such as 2031-05-01T08:30, not {given!r}.")
    # A pandas Timestamp has its own rules for zones.
    return moment if type(moment) is datetime.datetime else datetime.datetime.combine(moment.date(), moment.timetz())
