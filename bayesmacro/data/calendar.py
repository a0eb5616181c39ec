"""The spacing of an index: its frequency, its gaps and the dates that follow it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmacro import limits
from bayesmacro.aliases import Array
from bayesmacro.checks import listing
from bayesmacro.errors import InputError

# This many equal long gaps in a row are a second frequency, not missing values.
_LONGEST_RUN = 8
_TRADING_DAYS = 252.0
_DAYS = 365.25
_NAMES = {1: "annual", 2: "half-yearly", 4: "quarterly", 12: "monthly", 52: "weekly"}


@dataclass(frozen=True)
class Calendar:
    """Observations `step` units apart.

    The unit is "month", "day", "second", "trading day" (whose gaps are holidays, not missing
    values) or "position" (no dates).
    """

    unit: str
    step: int

    @property
    def per_year(self) -> float | None:
        """Observations a year, or None without dates."""
        units = {"month": 12, "day": _DAYS, "second": _DAYS * 86400, "trading day": _TRADING_DAYS}
        return units[self.unit] / self.step if self.unit in units else None

    def __str__(self) -> str:
        if self.per_year is None:
            return "undated"
        if self.unit in ("day", "trading day") and self.step == 1:
            return "daily"
        return _NAMES.get(round(self.per_year), f"every {self.step} {self.unit}s")


def infer(index: pd.Index) -> Calendar:
    """Find the calendar of a sorted index without duplicates."""
    if not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        gaps = np.diff(index.to_numpy())
        return Calendar("position", int(np.gcd.reduce(gaps)) if len(gaps) else 1)
    if isinstance(index, pd.PeriodIndex):
        dates = timestamps(index)
        span = timestamps(pd.period_range(index[0], periods=30, freq=index.freq))
        calendar = infer(span)
        daily = calendar == Calendar("day", 1) and len(index) > 1
        return infer(dates) if daily else calendar
    if len(index) < 2:
        raise InputError("One date does not show a frequency. Give at least two observations.")
    dates = timestamps(index)
    days, months = np.diff(_ordinals(dates, "day")), np.diff(_ordinals(dates, "month"))
    if months.min() >= 1 and np.median(days) >= 28 and days.min() >= 20:
        return _regular("month", months, index)
    if days.min() == 0:
        return _regular("second", np.diff(_ordinals(dates, "second")), index)
    if np.median(days) <= 3 and days.min() == 1:
        _refuse_mixture(days > 4, index)
        weekends = np.mean(dates.day_of_week >= 5)
        spans_weekend = days.sum() >= 5 or days.max() > 1
        return Calendar("trading day" if spans_weekend and weekends < 0.2 else "day", 1)
    if np.median(days) == 7:
        # A holiday can move a weekly date by a day or two.
        return Calendar("day", 7 * _regular("day", np.rint(days / 7).astype(int), index).step)
    return _regular("day", days, index)


def timestamps(index: pd.Index) -> pd.Index:
    """Return the index as naive timestamps if it holds dates, and unchanged if not."""
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    return index.tz_localize(None) if isinstance(index, pd.DatetimeIndex) else index


def periods(index: pd.Index, calendar: Calendar) -> Array:
    """Return the number of the period that each date falls in, for matching two series."""
    if calendar.unit == "position":
        return index.to_numpy()
    unit = calendar.unit.removeprefix("trading ")
    return _ordinals(timestamps(index), unit) // calendar.step


def starts(index: pd.Index) -> pd.Index:
    """Return the moment at which each period starts, and then the end of the last."""
    own = infer(index)
    dates = timestamps(index.append(following(index, 1)))
    if own.unit in ("position", "second") or isinstance(index, pd.PeriodIndex):
        return dates
    if own.unit != "month":
        # A week is named after its last day.
        return dates.normalize() - pd.Timedelta(days=own.step - 1)
    months = _ordinals(dates, "month")
    if dates.day.min() > 24:
        months -= own.step - 1
    elif dates.day.max() > 4 or months[0] % own.step == own.step - 1:
        # A date in the middle or the last month of a calendar period stands for that period.
        months -= months % own.step
    return pd.DatetimeIndex(months.astype("datetime64[M]").astype("datetime64[s]"))


def locate(index: pd.Index, dates: pd.Index, name: str) -> Array:
    """Return the row of `index` for each of these sorted dates. Rows may lie outside it."""
    own = infer(index)
    if (own.unit == "position") != (dates.dtype.kind == "i"):
        raise InputError(f"{name} and the model's data must both have dates, or both have none.")
    ours, theirs = periods(index, own), periods(dates, own)
    if (np.diff(theirs) == 0).any():
        raise InputError(f"{name} has several values in one period, and the data are {own}.")
    if own.unit != "trading day":
        return (theirs - ours[0]) // (own.step if own.unit == "position" else 1)
    return np.searchsorted(np.union1d(ours, theirs), theirs) - np.sum(theirs < ours[0])


def names(index: pd.Index, rows: Sequence[int]) -> list[int | str]:
    """Name periods as people do, such as "2020Q2", in a form that `rows` reads back."""
    own, labels = infer(index), index[list(rows)]
    code = {1: "M", 3: "Q", 12: "Y"}.get(own.step) if own.unit == "month" else None
    if (
        isinstance(index, pd.DatetimeIndex)
        and code
        and (starts(index)[0].month - 1) % own.step == 0
    ):
        labels = timestamps(labels).to_period(code)
    texts = (plain(index, label) for label in labels)
    return [text.removesuffix(" 00:00:00") if isinstance(text, str) else text for text in texts]


def plain(index: pd.Index, label: object) -> int | str:
    """Return a user's label for a period of `index` as a JSON value."""
    if index.dtype.kind == "i":
        return int(str(label))
    if isinstance(label, pd.Timestamp) and label.tz and getattr(index, "tz", None):
        label = label.tz_convert(index.tz)
    return str(label.tz_localize(None) if isinstance(label, pd.Timestamp) else label)


def rows(index: pd.Index, label: int | str) -> tuple[int, int]:
    """Return the first row that a date or period such as "2020" covers, and the row after."""
    if isinstance(label, int):
        return int(index.searchsorted(label)), int(index.searchsorted(label, "right"))
    fiscal = isinstance(index, pd.PeriodIndex) and index.freqstr[0] == "Q" and "Q" in label.upper()
    period = pd.Period(label, index.freq if fiscal else None)
    begin, end = period.start_time, (period + 1).start_time
    # A period counts if it starts within the label, or if its own date lies there.
    return int(timestamps(index).searchsorted(begin)), int(starts(index)[:-1].searchsorted(end))


def complete(index: pd.Index, calendar: Calendar) -> pd.Index:
    """Add the dates of skipped periods, keeping the given ones."""
    if calendar.unit == "trading day" or len(index) < 2:
        return index
    values = index.to_numpy() if calendar.unit == "position" else None
    ordinals = _ordinals(timestamps(index), calendar.unit) if values is None else values
    places = np.rint((ordinals - ordinals[0]) / calendar.step).astype(int)
    if places[-1] >= limits.OBSERVATIONS:
        raise InputError(
            f"The dates span {places[-1] + 1:,} periods, above the limit of "
            f"{limits.OBSERVATIONS:,}. Look for a mistyped date."
        )
    skipped = np.setdiff1d(np.arange(places[-1]), places)
    if not len(skipped):
        return index
    return index.append(_shifted(index, 0, skipped, calendar)).sort_values().rename(index.name)


def following(index: pd.Index, steps: int) -> pd.Index:
    """Return the next `steps` labels. After trading days these are weekdays."""
    return _shifted(index, -1, np.arange(1, steps + 1), infer(index)).rename(index.name)


def preceding(index: pd.Index, steps: int) -> pd.Index:
    """Return the `steps` labels before the first."""
    return _shifted(index, 0, np.arange(-steps, 0), infer(index)).rename(index.name)


def _ordinals(dates: pd.Index, unit: str) -> Array:
    code = {"month": "M", "day": "D", "second": "s"}[unit]
    return dates.to_numpy().astype(f"datetime64[{code}]").astype(np.int64)


def _regular(unit: str, gaps: Array, index: pd.Index) -> Calendar:
    step = int(np.gcd.reduce(gaps))
    if gaps.min() == 0 or gaps.min() != step or np.median(gaps) > 2 * step:
        odd = index[1:][gaps != np.median(gaps)]
        raise InputError(
            f"The dates are not evenly spaced; see {listing(odd)}. Use one frequency, or drop "
            "the dates with .reset_index(drop=True) if the rows are consecutive periods."
        )
    _refuse_mixture((gaps[1:] > step) & (gaps[1:] == gaps[:-1]), index)
    return Calendar(unit, step)


def _refuse_mixture(long: Array, index: pd.Index) -> None:
    if len(long) < _LONGEST_RUN:
        return
    runs = np.convolve(long, np.ones(_LONGEST_RUN, int), "valid") == _LONGEST_RUN
    if runs.any():
        raise InputError(
            f"The series mixes frequencies: its dates are further apart from "
            f"{listing([index[runs.argmax()]])} on. Keep one frequency, or pass the periods "
            "between as NaN."
        )


def _shifted(index: pd.Index, anchor: int, steps: Array, calendar: Calendar) -> pd.Index:
    """Return the labels that lie `steps` periods after index[anchor]."""
    start, distance = index[anchor], steps * calendar.step
    if calendar.unit == "position":
        return pd.Index(start + distance)
    if calendar.unit == "trading day":
        origin = np.datetime64(timestamps(index)[anchor], "D")
        distance = (np.busday_offset(origin, steps, roll="backward") - origin).astype(int)
        if isinstance(index, pd.PeriodIndex):
            return pd.DatetimeIndex(origin + distance).to_period(index.freq)
    if isinstance(index, pd.PeriodIndex):
        return pd.PeriodIndex([start + int(step) for step in steps])
    if calendar.unit != "month":
        name = "seconds" if calendar.unit == "second" else "days"
        return pd.DatetimeIndex([start + pd.DateOffset(**{name: int(k)}) for k in distance])
    # Dates that wander near the end of the month are month ends or last business days.
    at_end = index.is_month_end.all() or (index.day.min() > 24 and index.day.nunique() > 2)
    day = 31 if at_end else int(np.bincount(index.day).argmax())
    return pd.DatetimeIndex([start + pd.DateOffset(months=int(k), day=day) for k in distance])
