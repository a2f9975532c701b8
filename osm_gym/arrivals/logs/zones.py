"""Time zones: the offsets from UTC of many times at once."""

import datetime
import zoneinfo

import numpy as np

from osm_gym.support.arrays import Floats, Ints
from osm_gym.support.errors import InputError

_EPOCH = datetime.datetime(1970, 1, 1)
_MICROSECOND = datetime.timedelta(microseconds=1)
_QUARTER_HOUR = 900_000_000  # In microseconds. Clocks change only at multiples of it.
# Python's dates end with the years 1 and 9999, which logs use for "never".
_FIRST, _LAST = ((datetime.datetime(year, 6, 1) - _EPOCH) // _MICROSECOND for year in (1, 9999))


def checked_timezone(timezone: object) -> str:
    """Return the IANA name of a time zone, or raise an error if there is no such zone."""
    try:
        return zoneinfo.ZoneInfo(str(timezone)).key
    except (KeyError, ValueError, OSError):
        raise InputError(f"There is no time zone {timezone!r}. Give an IANA name, such as 'Europe/Oslo'.") from None


def zone_offsets(micros: Ints, timezone: str, *, in_utc: bool, fold: int = 0) -> Floats:
    """Return the zone's offset from UTC at each time. Times count microseconds from 1970, and so do the offsets.

    The times are UTC's, or else the zone's own. Of an hour that the zone repeats, `fold=1` takes the second.
    """
    zone = zoneinfo.ZoneInfo(timezone)

    def offset(quarter: int) -> int:
        moment = (_EPOCH + quarter * _QUARTER_HOUR * _MICROSECOND).replace(tzinfo=zone, fold=fold)
        return ((zone.fromutc(moment) if in_utc else moment).utcoffset() or datetime.timedelta()) // _MICROSECOND

    quarters, positions = np.unique(np.clip(micros, _FIRST, _LAST) // _QUARTER_HOUR, return_inverse=True)
    return np.array(list(map(offset, quarters.tolist())), np.float64)[positions]
