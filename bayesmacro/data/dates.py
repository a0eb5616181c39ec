"""Read the many ways in which statistics offices write dates and periods."""

import contextlib
import datetime
import functools
import re
import unicodedata
import zoneinfo
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesmacro.data import calendar
from bayesmacro.errors import InputError

#: An offset, and perhaps its zone's name in brackets (RFC 9557), at the end of a time.
SUFFIX = r"([+-])(\d\d):?(\d\d)(?:\[([\w/+-]+)\])?"
#: A date, and how it was written: "annual", "half-yearly", "quarterly", "monthly" or "dated".
Reading = tuple[datetime.datetime, str]

# Where two of these languages give one name to different months, the earlier has it.
_LANGUAGES = (
    "en de fr es it pt nl pt_PT de_AT ca ro sv da nb is fi et lv lt pl cs sk sl hu sq el bg ru uk "
    "sr sr_Latn mk tr az id ms fil sw af he ar"
)
# Spreadsheets abbreviate these in a way of their own.
_ABBREVIATIONS = {"mrz": 3, "fév": 2, "sept": 9}
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
_YEAR = r"(?P<y>1[5-9]\d\d|2[01]\d\d)"
_GAP = r"[\s\-_/.:,]*"
_NAME = r"(?P<n>[^\W\d_]{3,14})\.?"
_CLOCK = re.compile(
    r"(?<=\d)[t ]\s*(\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)?\s*(am|pm)?"
    rf"\s*(?:z|utc|{SUFFIX})?$"
)
_FORMS = [
    (kind, re.compile(pattern))
    for kind, pattern in [
        ("dated", r"(?P<y>[12]\d{3})[-/.](?P<m>\d\d?)[-/.](?P<d>\d\d?)"),
        ("annual", rf"{_YEAR}(?:\.0| \[yr\d+\]|-?a0?1?|{_GAP}(?:m13|q05))?"),
        ("annual", rf"fy ?{_YEAR}"),
        ("annual", r"fy ?'?(?P<y>\d\d)"),
        ("dated", rf"{_YEAR}m(?P<m>\d\d)d(?P<d>\d\d)"),
        ("dated", rf"{_YEAR}{_GAP}w(?P<w>\d\d?)"),
        ("quarterly", rf"{_YEAR}{_GAP}(?P<r>i{{1,3}}|iv)"),
        ("quarterly", rf"(?P<r>i{{1,3}}|iv){_GAP}{_YEAR}"),
        ("quarterly", r"[qt](?P<q>[1-4])[-/' ]?(?P<y>\d\d)"),
        ("quarterly", r"(?P<q>[1-4])[qt][-/' ]?(?P<y>\d\d)"),
        ("quarterly", rf"{_YEAR}{_GAP}(?:[qtk]|qtr|quarter|quartal|trim)\.?\s?0?(?P<q>[1-4])"),
        ("quarterly", rf"(?:[qt]|qtr|quarter)\s?(?P<q>[1-4]){_GAP}{_YEAR}"),
        (
            "quarterly",
            rf"(?P<q>[1-4])(?:\.|st|nd|rd|th)?\s?(?:[qt]|qtr|quarter|quartal){_GAP}{_YEAR}",
        ),
        (
            "quarterly",
            rf"{_YEAR}{_GAP}(?P<q>[1-4])(?:\.|st|nd|rd|th)?\s?(?:[qt]|qtr|quarter|quartal)",
        ),
        ("half-yearly", rf"{_YEAR}{_GAP}[sh](?P<h>[12])"),
        ("monthly", rf"{_YEAR}(?:{_GAP}m|[-:/ ])(?P<m>\d\d?)"),
        ("monthly", rf"{_YEAR}\.?(?P<m>\d\d)"),
        ("monthly", rf"(?P<m>\d\d?)[-/.]{_YEAR}"),
        ("monthly", rf"{_YEAR}{_GAP}{_NAME}"),
        ("monthly", rf"{_NAME}{_GAP}{_YEAR}"),
        ("monthly", rf"{_NAME}[-/' ]'?(?P<y>\d\d)"),
        ("dated", rf"{_YEAR}(?P<m>\d\d)(?P<d>\d\d)"),
        ("dated", rf"{_YEAR}{_GAP}{_NAME}{_GAP}(?P<d>\d\d?)"),
        ("dated", rf"(?P<d>\d\d?)(?:st|nd|rd|th)?{_GAP}{_NAME}{_GAP}(?P<y>\d{{4}}|\d\d)"),
        ("dated", rf"{_NAME}\s?(?P<d>\d\d?)(?:st|nd|rd|th)?[,\s]+(?P<y>\d{{4}})"),
        ("dated", r"(?P<d>\d\d?)\.\s?(?P<m>\d\d?)\.\s?(?P<y>\d{4}|\d\d)"),
        ("dated", r"(?P<first>\d\d?)[-/](?P<second>\d\d?)[-/](?P<y>\d{4}|\d\d)"),
    ]
]
# The year before each era's first.
_ERAS = {"明治": 1867, "大正": 1911, "昭和": 1925, "平成": 1988, "令和": 2018}
_KANJI = re.compile(
    rf"({'|'.join(_ERAS)})?\s*((?(1)\d\d?|\d{{4}})|元)(?:年度?|\s)\s*"
    r"(?:(\d\d?)(?:[-~](\d\d?))?月期?\s*(?:(\d\d?)日)?)?"
)
# Tables shorten the last three eras to their initials, as in R6.1.4.
_INITIALS = {"S": "昭和", "H": "平成", "R": "令和"}
_SHORT_ERA = re.compile(r"([SHR])(\d\d?|元)(?:年度?|[./](\d\d?)(?:[./](\d\d?))?)")
#: Words and letters that mark a value as a projection.
PROJECTED = r"f|fc|fcst|forecasts?|proj|projected|projections?|prognose|prévisions?"
# A flag after a period marks a footnote, or a value that is provisional, revised or projected.
_FLAG = re.compile(
    rf"(?<=[\dvi]) ?(?:[pre]|{PROJECTED})\.?$|(?<=[^\W\d]{{3}})\.? [pref]$"
    rf"|(?<=[\w.])(?: ?[(\[](?:[a-z]{{1,4}}|{PROJECTED}|\d)\.?[)\]]| ?[*†¹²³⁴⁵]+| \d[/)])$"
)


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


def unflagged(cell: str) -> str:
    """Return a label in lower case, with single spaces and without a flag at its end."""
    return _FLAG.sub("", " ".join(cell.lower().lstrip("'").split()))


@functools.lru_cache(maxsize=2**16)
def parse(cell: str, dayfirst: bool) -> Reading | None:
    """Read one date, or return None. A period is dated by its first day."""
    if not 4 <= len(cell) <= 64:
        return None
    text = unflagged(_from_japanese(cell))
    time = datetime.timedelta()
    if clock := _CLOCK.search(text):
        hours = int(clock[1]) % 12 + 12 * (clock[4] == "pm") if clock[4] else int(clock[1])
        text = text[: clock.start()]
        time = datetime.timedelta(hours=hours, minutes=int(clock[2]), seconds=int(clock[3] or 0))
    for kind, pattern in _FORMS:
        if match := pattern.fullmatch(text):
            with contextlib.suppress(ValueError, KeyError, OverflowError):
                return _assemble(match.groupdict(), dayfirst) + time, kind
    return None


def month_number(name: str) -> int:
    """Return the month, from 1, that has this name in lower case. Any other is a KeyError."""
    # English needs only one language's data to be loaded.
    return _month_names("en").get(name) or _month_names(_LANGUAGES)[name]


@functools.cache
def _month_names(languages: str) -> dict[str, int]:
    from babel.dates import get_month_names

    names = dict(_ABBREVIATIONS)
    for language in languages.split():
        for width in ("wide", "abbreviated"):
            for context in ("format", "stand-alone"):
                for month, name in get_month_names(width, context, language).items():
                    names.setdefault(name.lower().rstrip("."), month)
    return names


def _from_japanese(cell: str) -> str:
    """Rewrite a date in kanji, whose year may count from the start of an era."""
    if short := _SHORT_ERA.fullmatch(cell):
        initial, *numbers = short.groups()
        parts = zip(numbers, "年月日", strict=True)
        cell = _INITIALS[initial] + "".join(number + unit for number, unit in parts if number)
    found = None if cell.isascii() else _KANJI.fullmatch(unicodedata.normalize("NFKC", cell))
    if found is None:
        return cell
    era, number, first, last, day = found.groups()
    year = _ERAS.get(era, 0) + int(number.replace("元", "1"))
    if last is not None:
        quarter, rest = divmod(int(last), 3)
        return f"{year}Q{quarter}" if not rest and int(last) - int(first) == 2 else cell
    return "-".join(filter(None, [str(year), first and first.zfill(2), day]))


def _assemble(parts: dict[str, str], dayfirst: bool) -> datetime.datetime:
    if "first" in parts:
        parts["d"], parts["m"] = (parts["first"], parts["second"])[:: 1 if dayfirst else -1]
    year = full_year(int(parts["y"]))
    if "w" in parts:
        return datetime.datetime.fromisocalendar(year, int(parts["w"]), 1)
    quarter = _ROMAN[parts["r"]] if "r" in parts else int(parts.get("q", 1))
    month = month_number(parts["n"]) if "n" in parts else int(parts.get("m", 1))
    month += 3 * (quarter - 1) + 6 * (int(parts.get("h", 1)) - 1)
    return datetime.datetime(year, month, int(parts.get("d", 1)))


def full_year(year: int) -> int:
    """Read two digits as the latest such year that is at most five years ahead."""
    latest = datetime.date.today().year + 5
    return latest - (latest - year) % 100 if year < 100 else year


def is_date(cell: str) -> bool:
    """Say whether a cell is a date in either order of day and month."""
    return bool(parse(cell, False) or parse(cell, True))


def parse_all(
    cells: Sequence[str], dayfirst: bool | None, lines: Sequence[int] | None = None
) -> tuple[pd.DatetimeIndex, list[str]]:
    """Read a column of dates in one consistent order. Also return how each was written."""
    readings = [
        [parse(cell, order) for cell in cells]
        for order in ([False, True] if dayfirst is None else [dayfirst])
    ]
    whole: list[list[Reading]] = [
        list(filter(None, cells)) for cells in readings if None not in cells
    ]
    if not whole:
        place = min(readings, key=lambda reading: reading.count(None)).index(None)
        raise InputError(
            f"Row {lines[place] if lines else place + 1} has the date {cells[place]!r}, which "
            "cannot be read like the others. Correct it, or check dayfirst=."
        )
    if whole[0] != whole[-1]:
        regular = [reading for reading in whole if _has_no_gaps([date for date, _ in reading])]
        if len(regular) != 1:
            example = next(cell for cell, a, b in zip(cells, *whole, strict=True) if a != b)
            raise InputError(
                f"The date order is ambiguous: {example!r} may be day-first or month-first. Pass "
                "dayfirst=True or dayfirst=False."
            )
        whole = regular
    return pd.DatetimeIndex([date for date, _ in whole[0]]), [kind for _, kind in whole[0]]


def _has_no_gaps(dates: list[datetime.datetime]) -> bool:
    """Say whether dates fill most of a regular calendar, as swapped days and months do not."""
    index = pd.DatetimeIndex(sorted(set(dates)))
    try:
        schedule = calendar.infer(index)
        filled = len(calendar.complete(index, schedule)) <= 1.25 * len(index)
    except InputError:
        return False
    usual = schedule.unit != "day" or schedule.step in (1, 2, 3, 7) or len(index) < 3
    unbroken = schedule.unit != "trading day" or np.diff(index).max() <= np.timedelta64(10, "D")
    return bool(filled and usual and unbroken)
