"""Periods, units and numbers as a reader expects to see them."""

import math
from collections.abc import Hashable, Iterable

import pandas as pd

from bayesmacro import checks
from bayesmacro.data import calendar, matching
from bayesmacro.errors import InputError

_PERIODS = {
    "annual": "year",
    "half-yearly": "half-year",
    "quarterly": "quarter",
    "monthly": "month",
    "weekly": "week",
    "daily": "day",
}


def period(index: pd.Index) -> str:
    """Return what one step of an index is called, such as "quarter"."""
    return _PERIODS.get(str(calendar.infer(index)), "period")


def names(index: pd.Index, labels: Iterable[Hashable]) -> list[str]:
    """Name some labels of a regular index, such as "2026Q1"."""
    return [str(name) for name in matching.names(index, index.get_indexer(list(labels)).tolist())]


def span(index: pd.Index) -> str:
    """Describe a regular index by the names of its first and last periods."""
    return " to ".join(names(index, index[[0, -1]]))


def sample(series: pd.Series) -> str:
    """Name a series and its span."""
    return f"{'The series' if series.name is None else series.name}, {span(series.index)}"


def extent(dates: pd.Index) -> str:
    """Do the same for sorted dates that may have gaps, or be too few to show their frequency."""
    try:
        return span(dates)
    except InputError:
        return " to ".join(checks.listing([date]) for date in dates[[0, -1]])


def decimals(width: float) -> int:
    """Return how many decimals show two digits of an interval of this width."""
    if not 0 < width < math.inf:
        return 2
    return min(max(1 - math.floor(math.log10(width)), 0), 12)


def number(value: float, places: int) -> str:
    """Write a value to so many decimals, with a dash for NaN."""
    return "-" if math.isnan(value) else f"{value:z,.{places}f}"


def chance(probability: float) -> str:
    """Write a probability as a percentage that never claims certainty by rounding."""
    if math.isnan(probability):
        return "-"
    if 0 < probability < 0.005 or 0.995 <= probability < 1:
        return "under 1%" if probability < 0.5 else "over 99%"
    return f"{probability:.0%}"
