"""The spacing of an index: its frequency, its gaps and the dates that follow it.

pandas takes the month in an index's frequency for the end of a fiscal year. Quarter starts have the
frequency "QS-JAN", under which "2008Q4" selects October 2007.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmacro import limits
from bayesmacro.aliases import Array
from bayesmacro.checks import listing
from bayesmacro.errors import InputError

# This many equal long gaps in a row are a second frequency, not missing values.
_LONGEST_RUN = 8
# No holiday closes a market for this many working days, so a break this long is a gap.
_SHORTEST_GAP = 10
_TRADING_DAYS = 252.0
_DAYS = 365.25
_NAMES = {1: "annual", 2: "half-yearly", 4: "quarterly", 12: "monthly", 52: "weekly"}
_WEEKDAYS = "1111100"


class QuarterStart(pd.offsets.QuarterBegin):
    """The first days of January, April, July and October, under a name that holds no month."""

    @property
    def rule_code(self) -> str:
        """The name from which pandas takes the fiscal year."""
        return "QS"

    def _plain(self) -> pd.offsets.QuarterBegin:
        return pd.offsets.QuarterBegin(self.n, startingMonth=1)

    def __eq__(self, other: object) -> bool:
        return bool(self._plain() == (other._plain() if isinstance(other, QuarterStart) else other))

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self._plain())


def by_calendar(index: pd.Index, inferred: bool = False) -> pd.Index:
    """Return the same labels, selected by calendar quarters.

    A frequency stays, since `shift` needs it, unless pandas has only `inferred` it in a join.
    """
    if not isinstance(index, pd.DatetimeIndex) or index.freq is None:
        return index
    if isinstance(index.freq, QuarterStart):
        return index
    if isinstance(index.freq, pd.offsets.QuarterBegin) and index.freq.startingMonth % 3 == 1:
        return _with_frequency(index, QuarterStart(index.freq.n, startingMonth=1))
    return _with_frequency(index, None) if inferred and "-" in index.freqstr else index


def _with_frequency(index: pd.DatetimeIndex, frequency: QuarterStart | None) -> pd.DatetimeIndex:
    # pandas 2's constructor keeps a frequency that equals the new one.
    result = index.copy(deep=True)
    result.freq = frequency
    return result


@dataclass(frozen=True)
class Calendar:
    """Observations `step` units apart.

    The unit is "month", "day", "second", "trading day" (whose short gaps are holidays, not missing
    values) or "position" (no dates). `week` marks the trading days, from Monday. Months are
    `wandering` if their dates fall on both sides of a month's end, as 13-week quarters do.
    """

    unit: str
    step: int
    week: str = _WEEKDAYS
    wandering: bool = False

    @property
    def per_year(self) -> float | None:
        """Observations a year, or None without dates."""
        trading = _TRADING_DAYS * self.week.count("1") / 5
        units = {"month": 12, "day": _DAYS, "second": _DAYS * 86400, "trading day": trading}
        return units[self.unit] / self.step if self.unit in units else None

    @property
    def seasons(self) -> int:
        """The periods in a year, a week of days or a day of hours; zero if that varies."""
        if self.unit == "trading day":
            return self.week.count("1")
        cycle = {"month": 12, "day": 7 if self.step == 1 else 364, "second": 86400}.get(
            self.unit, 0
        )
        whole = cycle % self.step == 0 and 2 <= cycle // self.step <= 52
        return cycle // self.step if whole else 0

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
        calendar = infer(timestamps(pd.period_range(index[0], periods=30, freq=index.freq)))
        daily = calendar == Calendar("day", 1) and len(index) > 1
        return infer(timestamps(index)) if daily else calendar
    if len(index) < 2:
        raise InputError("One date does not show a frequency. Give at least two observations.")
    dates = ordinals(index, "D")
    days = np.diff(dates)
    usual = np.median(days)
    if usual >= 28 and days.min() >= 20:
        return _monthly(index, dates)
    if days.min() == 0 or np.median(np.diff(ordinals(index, "s"))) < 20 * 3600:
        return _regular("second", np.diff(ordinals(index, "s")), index)
    if usual <= 3 and days.min() == 1:
        _refuse_mixture(days > 4, index)
        return _daily(dates)
    if 13 <= usual <= 17 and index.day.nunique() <= 5 and len(set(weekday(dates))) > 3:
        raise InputError(
            "The dates come twice a month, which is no even spacing. Resample them to months, or "
            "drop the dates with .reset_index(drop=True)."
        )
    if usual % 7 == 0:
        # A holiday can move a weekly date by a day or two.
        return Calendar("day", 7 * _regular("day", np.rint(days / 7).astype(int), index).step)
    return _regular("day", days, index)


def _monthly(index: pd.DatetimeIndex, dates: Array) -> Calendar:
    day = index.day.to_numpy()
    wandering = bool(day.min() <= 7 and day.max() >= 22 and ((day <= 7) | (day >= 22)).all())
    gaps = np.diff(months(index, wandering))
    if wandering and np.ptp(gaps) > 0 and np.ptp(np.diff(months(index, False))) == 0:
        # Each month is labelled by its first day or by its last.
        wandering = False
        gaps = np.diff(months(index, False))
    try:
        return Calendar("month", _regular("month", gaps, index).step, wandering=wandering)
    except InputError:
        # Every fourth week is nearly monthly, but drifts through the months.
        if (np.diff(dates) % 7).any():
            raise
        return _regular("day", np.diff(dates), index)


def _daily(dates: Array) -> Calendar:
    """Find the working week from the latest year, since exchanges have changed theirs."""
    counts = np.bincount(weekday(dates[-260:]), minlength=7)
    if dates[-1] - dates[0] < 21:
        # A few days cannot show a working week, so only the usual one is recognised.
        spans_weekend = dates[-1] - dates[0] >= 5 or np.diff(dates).max() > 1
        return Calendar("trading day" if spans_weekend and not counts[5:].any() else "day", 1)
    week = "".join("1" if count > counts.max() / 4 else "0" for count in counts)
    return Calendar("trading day", 1, week) if "0" in week else Calendar("day", 1)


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


def timestamps(index: pd.Index) -> pd.Index:
    """Return the index as naive timestamps if it holds dates, and unchanged if not."""
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    return index.tz_localize(None) if isinstance(index, pd.DatetimeIndex) else index


def ordinals(index: pd.Index, unit: str) -> Array:
    """Count local months "M" or days "D", or elapsed seconds "s", from 1970."""
    zoned = unit == "s" and getattr(index, "tz", None) is not None
    dates = index.tz_convert(None) if zoned else timestamps(index)
    return dates.to_numpy().astype(f"datetime64[{unit}]").astype(np.int64)


def months(index: pd.Index, wandering: bool) -> Array:
    """Count months from 1970. A wandering date in a month's first week ends the month before."""
    days = ordinals(index, "D") - 7 * wandering
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def weekday(days: Array) -> Array:
    """Return the day of the week, with Monday as 0, of days counted from 1970."""
    return (days + 3) % 7


def places(index: pd.Index, calendar: Calendar) -> Array:
    """Return how many periods each label is after the first. Holidays count as periods."""
    if calendar.unit == "trading day":
        days = ordinals(index, "D").astype("datetime64[D]")
        return np.busday_count(days[0], days, calendar.week)
    if calendar.unit in ("position", "month"):
        counts = (
            index.to_numpy() if calendar.unit == "position" else months(index, calendar.wandering)
        )
    else:
        counts = ordinals(index, "s" if calendar.unit == "second" else "D")
    # Each gap is rounded alone, since a year of exactly 52 weeks ends in a longer one.
    return np.rint(np.diff(counts, prepend=counts[0]) / calendar.step).astype(int).cumsum()


def complete(index: pd.Index, calendar: Calendar, holidays: bool = False) -> pd.Index:
    """Add the dates of skipped periods, and with `holidays` of every working day."""
    if len(index) < 2:
        return index
    numbers = places(index, calendar)
    if numbers[-1] >= limits.OBSERVATIONS:
        raise InputError(
            f"The dates span {numbers[-1] + 1:,} periods, above the limit of "
            f"{limits.OBSERVATIONS:,}. Look for a mistyped date."
        )
    shortest = _SHORTEST_GAP if calendar.unit == "trading day" and not holidays else 1
    breaks = np.flatnonzero(np.diff(numbers) > shortest)
    if not len(breaks):
        return index
    skipped = np.concatenate([np.arange(numbers[row] + 1, numbers[row + 1]) for row in breaks])
    whole = index.append(_shifted(index, 0, skipped, calendar))
    return whole.unique().sort_values().rename(index.name)


def following(index: pd.Index, steps: int) -> pd.Index:
    """Return the next `steps` labels. After trading days these are working days."""
    return _shifted(index, -1, np.arange(1, steps + 1), infer(index)).rename(index.name)


def preceding(index: pd.Index, steps: int) -> pd.Index:
    """Return the `steps` labels before the first."""
    return _shifted(index, 0, np.arange(-steps, 0), infer(index)).rename(index.name)


def _shifted(index: pd.Index, anchor: int, steps: Array, calendar: Calendar) -> pd.Index:
    """Return the labels that lie `steps` periods after index[anchor]."""
    distance = steps * calendar.step
    start = index[[anchor]]
    if calendar.unit == "position":
        return pd.Index(index[anchor] + distance)
    if isinstance(index, pd.PeriodIndex) and calendar.unit != "trading day":
        return pd.PeriodIndex.from_ordinals(start.asi8 + steps * index.freq.n, freq=index.freq)
    if calendar.unit == "second":
        return start.repeat(len(steps)) + pd.to_timedelta(distance, "s").as_unit(index.unit)
    day = ordinals(start, "D")
    if calendar.unit == "trading day":
        days = np.busday_offset(day.astype("datetime64[D]"), steps, "backward", calendar.week)
    elif calendar.unit == "day":
        days = day + distance
        if calendar.step % 7 == 0:
            usual = np.bincount(weekday(ordinals(index, "D"))).argmax()
            days += (usual - weekday(day) + 3) % 7 - 3
    else:
        days = _days_in(months(start, calendar.wandering) + distance, index, calendar)
    return _like(index, anchor, days.astype("datetime64[D]"))


def _days_in(wanted: Array, index: pd.Index, calendar: Calendar) -> Array:
    """Date months by the rule that best explains the dates of the index."""
    month_numbers = months(index, calendar.wandering)
    days = ordinals(index, "D")
    both = np.concatenate([month_numbers, wanted]).astype("datetime64[M]")
    day, month = np.timedelta64(1, "D"), np.timedelta64(1, "M")
    first, last = both.astype("datetime64[D]"), (both + month).astype("datetime64[D]") - day
    same_weekday = np.arange(7) == np.bincount(weekday(days)).argmax()
    rules = [
        last,
        np.minimum(first + (np.bincount(index.day).argmax() - 1) * day, last),
        np.busday_offset(last, 0, "backward"),
        np.busday_offset(first, 0, "forward"),
        # 52-53 week years end on one weekday: the month's last, or that nearest its end.
        np.busday_offset(last, 0, "backward", same_weekday),
        np.busday_offset(last + 3 * day, 0, "backward", same_weekday),
        np.busday_offset(first, 0, "forward", same_weekday),
    ]
    best = max(rules, key=lambda rule: np.sum(rule[: len(month_numbers)].astype(np.int64) == days))
    return best[len(month_numbers) :]


def _like(index: pd.Index, anchor: int, days: Array) -> pd.Index:
    """Return days with the type, time of day, zone and, if they fit it, resolution of an index."""
    if isinstance(index, pd.PeriodIndex):
        return pd.DatetimeIndex(days).to_period(index.freq)
    moment = timestamps(index[[anchor]]).to_numpy().astype("datetime64[us]")
    dates = pd.DatetimeIndex(days + (moment - moment.astype("datetime64[D]")))
    if index.unit != "ns" or not len(dates) or (dates[0].year > 1677 and dates[-1].year < 2262):
        dates = dates.as_unit(index.unit)
    return dates.tz_localize(
        index.tz, ambiguous=np.ones(len(dates), bool), nonexistent="shift_forward"
    )
