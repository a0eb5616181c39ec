"""Times of day whose offset from UTC changes, as it does when the clocks go forward or back."""

import contextlib
import datetime
import zoneinfo
from collections.abc import Sequence

import pandas as pd

#: An offset, and perhaps its zone's name in brackets (RFC 9557), at the end of a time.
SUFFIX = r"([+-])(\d\d):?(\d\d)(?:\[([\w/+-]+)\])?"


def written(moment: datetime.datetime) -> str:
    """Write a date and any time, offset and zone."""
    text = moment.isoformat(" ", "seconds")
    if moment.tzinfo is None:
        return text.removesuffix(" 00:00:00")
    name = getattr(moment.tzinfo, "key", None) or getattr(moment.tzinfo, "zone", None)
    return f"{text}[{name}]" if name else text


def moments(clock: pd.DatetimeIndex, texts: Sequence[str]) -> pd.DatetimeIndex:
    """Apply the offsets of several times a day, if those differ. Otherwise keep the clock's times.

    The result is in the zone that the texts name, or else in UTC.
    """
    if not clock.unique().normalize().has_duplicates:
        return clock
    signs, hours, minutes, names = pd.Series(texts).str.extract(rf":\d\d.*?{SUFFIX}$").T.to_numpy()
    if pd.isna(signs).any():
        return clock
    offsets = (60 * hours.astype(int) + minutes.astype(int)) * (1 - 2 * (signs == "-"))
    if len(set(offsets)) == 1:
        return clock
    universal = (clock - pd.to_timedelta(offsets, "min")).tz_localize("UTC")
    if isinstance(names[0], str) and len(set(names)) == 1:
        with contextlib.suppress(zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
            return universal.tz_convert(zoneinfo.ZoneInfo(names[0]))
    return universal
