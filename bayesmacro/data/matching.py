"""Map any other dates onto the periods of a model's own calendar.

The calendar comes from the model's index alone, so the other dates may be as few as one.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesmacro.aliases import Array
from bayesmacro.data import calendar, dates
from bayesmacro.data.calendar import Calendar, ordinals, timestamps
from bayesmacro.errors import DataWarning, InputError, warn

_MONDAY, _FRIDAY, _SUNDAY = 0, 4, 6


def numbered(index: pd.Index, other: pd.Index, name: str) -> tuple[Array, Array]:
    """Return numbers for the periods of `index`, and for those that sorted `other` falls in."""
    schedule = calendar.infer(index)
    if schedule.unit == "position" and other.dtype.kind == "i":
        # A label between two of the model's is no period of it, and gets a fraction.
        return (index.to_numpy() - index[0]) / schedule.step, (
            other.to_numpy() - index[0]
        ) / schedule.step
    if schedule.unit == "position" or other.dtype.kind == "i":
        kind = "undated" if other.dtype.kind == "i" else "dated"
        raise InputError(
            f"{name} is {kind} and the series it goes with is {schedule}. Give both dates, at the "
            "same "
            "frequency."
        )
    other = in_zone(other, index, schedule)
    if isinstance(other, pd.PeriodIndex) and str(length := calendar.infer(other[:1])) != str(
        schedule
    ):
        raise _other_frequency(name, str(length), schedule)
    ours, theirs = _numbers(index, other, schedule, name)
    if (gaps := np.diff(theirs)).size and gaps.min() == 0:
        raise _other_frequency(name, "more frequent", schedule)
    if (
        len(gaps) > 2
        and gaps.min() > 1
        and schedule.unit != "trading day"
        and np.ptp(gaps) <= 0.1 * gaps.min()
    ):
        raise _other_frequency(name, "less frequent", schedule)
    return ours, theirs


def _other_frequency(name: str, theirs: str, schedule: Calendar) -> InputError:
    return InputError(
        f"{name} is {theirs} and the series it goes with is {schedule}. Give both the same "
        "frequency, "
        "for example with .resample()."
    )


def in_zone(other: pd.Index, index: pd.Index, schedule: Calendar) -> pd.Index:
    """Show moments on the clock of `index`. Local midnights elsewhere are dates, and stay those."""
    if getattr(other, "tz", None) is None or getattr(index, "tz", None) is None:
        return timestamps(other) if isinstance(other, pd.DatetimeIndex) else other
    shared = np.isin(ordinals(other, "s"), ordinals(index, "s")).any()
    midnights = (
        schedule.unit != "second"
        and (other == other.normalize()).all()
        and (index == index.normalize()).all()
    )
    return other if midnights and not shared else other.tz_convert(index.tz)


def _numbers(
    index: pd.Index, other: pd.Index, schedule: Calendar, name: str
) -> tuple[Array, Array]:
    if schedule.unit == "month":
        phase = _phase([index, other], schedule)
        return (_months(index, schedule) - phase) // schedule.step, (
            _months(other, schedule) - phase
        ) // schedule.step
    unit = "s" if schedule.unit == "second" else "D"
    if unit == "s" and getattr(other, "tz", None) is None:
        index = timestamps(index)
    ours, theirs = ordinals(index, unit), ordinals(other, unit)
    first = ours[0]
    if schedule.unit == "day" and schedule.step % 7 == 0:
        first = _week_start(index, other, schedule, name)
        if isinstance(index, pd.PeriodIndex) and isinstance(other, pd.PeriodIndex):
            theirs = theirs + schedule.step // 2
    return (ours - first) // schedule.step, (theirs - first) // schedule.step


def _months(index: pd.Index, schedule: Calendar) -> Array:
    """Count months, taking dates in a first week as the month before where the calendar wanders."""
    starts = isinstance(index, pd.PeriodIndex) or (index.day == 1).all()
    return calendar.months(index, schedule.wandering and not starts)


def _phase(indexes: Sequence[pd.Index], schedule: Calendar) -> int:
    """Return the month in which periods start, as a remainder of their length.

    Periods state it. Dates suggest it, by marking a period's first or last day. If they disagree,
    the periods are the calendar year's.
    """
    stated = [index for index in indexes if isinstance(index, pd.PeriodIndex)]
    suggested = set()
    for index in stated[:1] or indexes:
        month = _months(index, schedule)[0]
        days = timestamps(index).day
        if days.max() <= 7 and not (schedule.wandering and days.max() > 1):
            suggested.add(month % schedule.step)
        else:
            suggested.add(
                (month + 1) % schedule.step if days.min() > 21 or schedule.wandering else 0
            )
    return int(suggested.pop()) if len(suggested) == 1 else 0


def _week_start(index: pd.Index, other: pd.Index, schedule: Calendar, name: str) -> int:
    """Return a day on which a week starts: as periods state it, or else the Monday."""
    for own_index in (index, other):
        if isinstance(own_index, pd.PeriodIndex):
            return int(ordinals(own_index[:1], "D")[0])
    first = ordinals(index[:1], "D")
    days = [np.bincount(calendar.weekday(ordinals(x, "D"))).argmax() for x in (index, other)]
    # From Monday to Friday or Sunday is one week for everyone, and so are neighbouring days.
    plain = abs(days[0] - days[1]) < 2 or sorted(days) in ([_MONDAY, _FRIDAY], [_MONDAY, _SUNDAY])
    if not plain:
        warn(
            DataWarning(
                f"{name} is dated on another weekday than y, and is matched within weeks from "
                "Monday to Sunday. For other weeks, give y periods, as in y.to_period('W-WED')."
            )
        )
    return int((first - calendar.weekday(first))[0])


def locate(index: pd.Index, other: pd.Index, name: str) -> Array:
    """Return the row of `index` for each of these sorted dates. Rows may lie outside it."""
    ours, theirs = numbered(index, other, name)
    if calendar.infer(index).unit == "trading day":
        return np.searchsorted(np.union1d(ours, theirs), theirs) - np.sum(theirs < ours[0])
    if (theirs % 1).any():
        raise InputError(
            f"{name} has labels between those of the model's data. Use the same spacing."
        )
    return (theirs - ours[0]).astype(int)


def starts(index: pd.Index) -> pd.Index:
    """Return the moment at which each period starts, and then the end of the last."""
    schedule = calendar.infer(index)
    whole = index.append(calendar.following(index, 1))
    if schedule.unit in ("position", "second") or isinstance(index, pd.PeriodIndex):
        return timestamps(whole)
    if schedule.unit != "month":
        # A week is taken to end on its date, so that nothing later counts as part of it.
        return timestamps(whole).normalize() - pd.Timedelta(days=schedule.step - 1)
    months = _months(whole, schedule)
    phase = _phase([index], schedule)
    # The first of a quarter's last month is how some offices name the calendar quarter.
    if schedule.step == 3 and phase == 2 and whole.day.max() == 1:
        phase = 0
    first = months - (months - phase) % schedule.step
    return pd.DatetimeIndex(first.astype("datetime64[M]").astype("datetime64[s]"))


def plain(index: pd.Index, label: object) -> int | str:
    """Return a user's label for a period of `index` as a JSON value."""
    if index.dtype.kind == "i":
        return int(label if isinstance(label, float) else str(label))
    if isinstance(label, pd.Period) and label.freqstr[:2] in ("Y-", "Q-"):
        # The name of a fiscal period means something else in another calendar.
        usual = index.freqstr if isinstance(index, pd.PeriodIndex) else "DEC"
        if label.freqstr[-3:] != usual[-3:]:
            return f"{label.start_time.date()}/{label.end_time.date()}"
    if getattr(label, "tzinfo", None) is not None:
        moment = in_zone(pd.DatetimeIndex([label]), index, calendar.infer(index))
        label = timestamps(moment)[0]
    return str(label)


def names(index: pd.Index, rows: Sequence[int]) -> list[int | str]:
    """Name periods as people do, such as "2020Q2", in a form that `rows` reads back."""
    schedule = calendar.infer(index)
    labels = index[list(rows)]
    code = (
        {1: "M", 3: "Q", 12: "Y"}.get(schedule.step)
        if schedule.unit == "month" and not schedule.wandering
        else None
    )
    if (
        isinstance(index, pd.DatetimeIndex)
        and code
        and (starts(index)[0].month - 1) % schedule.step == 0
    ):
        labels = timestamps(labels).to_period(code)
        return [str(label) for label in labels]
    texts = (plain(index, label) for label in labels)
    return [text.removesuffix(" 00:00:00") if isinstance(text, str) else text for text in texts]


def rows(index: pd.Index, label: int | str) -> tuple[int, int]:
    """Return the first row that a date or period such as "2020" covers, and the row after.

    A period counts if its own date lies within the label, or if it starts there.
    """
    if isinstance(label, int):
        return int(index.searchsorted(label)), int(index.searchsorted(label, "right"))
    begin, end = span_of(label, index.freq if isinstance(index, pd.PeriodIndex) else None)
    schedule, first = (
        x.to_numpy().astype("datetime64[us]") for x in (timestamps(index), starts(index)[:-1])
    )
    return int(schedule.searchsorted(begin)), int(first.searchsorted(end))


def span_of(label: str, fiscal: pd.DateOffset | None = None) -> tuple[np.datetime64, np.datetime64]:
    """Return when a date or period starts and ends. Quarters and years may be `fiscal` ones."""
    first, slash, last = label.partition("/")
    if slash and len(first) == len(last) == 10:
        return np.datetime64(first, "us"), np.datetime64(last, "us") + np.timedelta64(1, "D")
    readings = {reading for dayfirst in (False, True) if (reading := dates.parse(label, dayfirst))}
    if len(readings) != 1:
        # pandas takes the month first, and raises a ValueError if this is no date at all.
        readings = {(pd.Timestamp(label).tz_localize(None).to_pydatetime(), "dated")}
    ((moment, kind),) = readings
    begin = np.datetime64(moment, "us")
    if kind == "dated":
        return begin, begin + np.timedelta64(1, "s" if ":" in label else "D")
    length = {"monthly": 1, "quarterly": 3, "half-yearly": 6, "annual": 12}[kind]
    month = begin.astype("datetime64[M]")
    if fiscal is not None and (kind, fiscal.rule_code[0]) in (("quarterly", "Q"), ("annual", "Y")):
        # A fiscal year is named after the year in which it ends.
        month -= np.timedelta64(12 - dates.month_number(fiscal.rule_code[-3:].lower()), "M")
    end = month + np.timedelta64(length, "M")
    return month.astype("datetime64[us]"), end.astype("datetime64[us]")
