"""Columns of periods, some of whose spellings only the whole column can explain."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from bayesmacro.aliases import Array
from bayesmacro.data import dates
from bayesmacro.data.readers.cells import Cells
from bayesmacro.errors import InputError

#: Headers of a column that holds the part of the year, and the letter that marks such a part.
PART_HEADERS = {
    **dict.fromkeys(["quarter", "qtr", "quartal", "q", "trimestre"], "Q"),
    **dict.fromkeys(["month", "monat", "m", "mois", "mes"], "M"),
}
_YEAR = r"(1[5-9]\d\d|2[01]\d\d)"
_ISO = rf"[12]\d{{3}}-(0[1-9]|1[0-2])-[0-3]\d([ T][0-2]\d:[0-5]\d(:[0-5]\d({dates.SUFFIX})?)?)?"
_CLOCK_LENGTH = len("2000-01-01 00:00:00")
_MONTH_RANGE = rf"(?:{_YEAR}/)?\s*(1|4|7|10)-\s*(?:3|6|9|12)\.?"


def are_dates(labels: Cells) -> Array:
    """Say which cells of a row or column are dates."""
    different, which = labels.distinct()
    found = different.matching(_ISO)
    rest = ~found & labels.vocabulary.datelike[different.codes]
    found[rest] = [dates.is_date(text) for text in different[rest].texts]
    return found[which]


def read(labels: Cells, dayfirst: bool | None, lines: Array) -> tuple[pd.DatetimeIndex, Array]:
    """Read a column of dates in one consistent order. Also return how each was written."""
    different, which = labels.distinct()
    texts = different.texts
    standard = different.matching(_ISO)
    if standard.all():
        index = pd.to_datetime(
            [t[:_CLOCK_LENGTH] for t in texts], format="ISO8601", errors="coerce"
        )
        if not index.hasnans:
            return index[which], np.full(len(which), "dated")
    first_rows = np.unique(which, return_index=True)[1]
    index, kinds = dates.parse_all(texts, dayfirst, lines[first_rows].tolist())
    in_order = index.is_monotonic_increasing or index.is_monotonic_decreasing
    slashed = different.matching(r"\d\d?[-/.]\d\d?[-/.]\d+")
    if standard.any() and slashed.any() and not in_order and index[standard].day.max() <= 12:
        raise InputError(
            f"Some dates are text, such as {texts[slashed.argmax()]!r}, and the others are out of "
            "order, so a spreadsheet has swapped their days and months. Download the file again, "
            "and read it without opening it first."
        )
    return index[which], np.array(kinds)[which]


def respelled(labels: Cells) -> Cells:
    """Rewrite periods such as 1990.25 or 1995/96 as plain ones. Other cells stay as they are."""
    if labels.matching(_MONTH_RANGE).sum() > max(1, (~labels.empty).sum() / 2):
        return Cells.of(_month_ranges(labels.texts))
    different, which = labels.distinct()
    count = different.matching(r".*\d.*").sum()
    headers = " ".join(different[:60][different[:60].is_text].texts).lower()
    for pattern, rewrite in _SPELLINGS:
        found = different.matching(pattern)
        if found.sum() > max(1, count / 2) and (plain := rewrite(different[found].texts, headers)):
            texts = np.array(different.texts, object)
            texts[found] = plain
            return Cells.of(texts)[which]
    return labels


def _month_ranges(texts: Sequence[str]) -> list[str]:
    """Rewrite "2001/ 1- 3.", "4- 6." and so on, where the year stands only once."""
    year = ""
    plain = []
    for text in texts:
        found = re.fullmatch(_MONTH_RANGE, text)
        year = (found and found[1]) or year
        plain.append(f"{year}Q{int(found[2]) // 3 + 1}" if found and year else text)
    return plain


def _in_sequence(years: Array, parts: Array, per_year: int) -> list[str]:
    """Name the periods if nearly all follow one another, as values that look like them do not."""
    gaps = np.diff(np.unique(years * per_year + parts))
    if parts.min() < 1 or parts.max() > per_year or not len(gaps) or np.mean(gaps == 1) < 0.8:
        return []
    letter = "Q" if per_year == 4 else "M"
    return [f"{year}{letter}{part}" for year, part in zip(years, parts, strict=True)]


def _numbered_quarters(texts: list[str], headers: str) -> list[str]:
    years, parts = np.array([(int(text[:4]), int(text[4:].lstrip("-:./ "))) for text in texts]).T
    said = {PART_HEADERS.get(word) for word in re.findall(r"\w+", headers)}
    # One year's 1 to 4 could be January to April.
    known = (years.min() < years.max() and parts.max() == 4) or "Q" in said
    return _in_sequence(years, parts, 4) if known and "M" not in said else []


def _fractions(texts: list[str], headers: str) -> list[str]:
    """Read 1901.1 as October if 1901.11 follows it, and 1901.25 as the second quarter."""
    values = np.array(texts, float)
    years = values.astype(int)
    shares = values % 1
    for scale, first, per_year in [(100, 0, 12), (4, 1, 4), (12, 1, 12)]:
        parts = np.rint(shares * scale).astype(int)
        close = np.abs(shares * scale - parts).max() < (1e-6 if scale == 100 else 0.07)
        if close and (plain := _in_sequence(years, parts + first, per_year)):
            return plain
    return []


def _fiscal_years(texts: list[str], headers: str) -> list[str]:
    """Name years such as 1995/96, 96/97 or FY2019-20 by their first. Any flag stays."""
    years = []
    for text in texts:
        first, second, flag = re.findall(r"(\d+)\D+(\d+)(.*)", text)[0]
        if (int(second) - int(first)) % 100 != 1:
            return []
        years.append(f"{dates.full_year(int(first))}{flag}")
    return years


def _short_years_first(texts: list[str], headers: str) -> list[str]:
    """Read 17-Sep as a month, if the others follow it as months do and days would not."""
    readings = [dates.parse(f"{text[3:]} {text[:2]}", False) for text in texts]
    if None in readings:
        return []
    years, months = np.array([(date.year, date.month) for date, _ in filter(None, readings)]).T
    return _in_sequence(years, months, 12)


def _serial_days(texts: list[str], headers: str) -> list[str]:
    """Turn a spreadsheet's day numbers back into dates, under a header that ends in "date"."""
    if not re.search(r"(date|datum)\b", headers):
        return []
    return (np.datetime64("1899-12-30") + np.array(texts, int)).astype(str).tolist()


_SPELLINGS: list[tuple[str, Callable[[list[str], str], list[str]]]] = [
    (rf"{_YEAR}[-:./ ]?\d\d?", _numbered_quarters),
    (r"(?i)(fy ?)?(\d\d)?\d\d ?[-/\x{2013}] ?(\d\d)?\d\d( ?[(*\pL]\D*)?", _fiscal_years),
    # A counted repeat of \pL would take ten times as long to compile, at every column.
    (r"\d\d[-/ ]\pL+\.?", _short_years_first),
    (rf"{_YEAR}(\.\d+)?", _fractions),
    (r"[1-6]\d{4}", _serial_days),
]


def combined(years: Cells, parts: Cells, letter: str = "") -> Cells:
    """Join years with parts such as "Q1" or "Jan". A year may stand only beside its first part.

    `letter` says what parts that are plain numbers count.
    """
    latest = np.maximum.accumulate(np.where(years.empty, 0, np.arange(len(years))))
    (all_years, year) = years[latest].distinct()
    (all_parts, part) = parts.distinct()
    which, pairs = pd.factorize(year * len(all_parts) + part)
    year_texts = all_years.texts
    part_texts = all_parts.texts
    labels = []
    for first, second in zip(*np.divmod(pairs, len(all_parts)), strict=True):
        year_text = year_texts[first]
        text = part_texts[second]
        marked = (letter or "?") + text if text.isdigit() else text
        labels.append(f"{year_text} {marked}" if text and dates.is_date(year_text) else year_text)
    # A row without a part keeps its own cell, so that a blank row stays blank.
    joined = Cells.of([*labels, ""])
    return joined[np.where(parts.empty & years.empty, len(labels), which)]


def are_parts(cells: Cells) -> Array:
    """Say which cells name a part of the year, such as "Q1" or "Jan"."""
    different, which = cells.distinct()
    short = different.is_text & different.matching(r".{1,18}")
    found = np.zeros(len(different), bool)
    readings = (dates.parse(f"2000 {text}", False) for text in different[short].texts)
    found[short] = [
        reading is not None and reading[1] not in ("annual", "dated") for reading in readings
    ]
    return found[which]
