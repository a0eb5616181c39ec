"""A rate that is listed by the dates on which it changed, as central banks publish theirs."""

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array
from bayesmacro.data import calendar
from bayesmacro.errors import DataWarning, InputError, warn

_PERIODS = {"monthly": ("M", "month"), "quarterly": ("Q", "quarter"), "annual": ("Y", "year")}


def are_listed(dates: pd.DatetimeIndex, values: Array) -> bool:
    """Say whether the dates follow no calendar at all, and the values are those of decisions."""
    order = dates.argsort()
    gaps = pd.Series(np.diff(calendar.ordinals(dates[order], "D")))
    if dates.day.nunique() <= 5 or gaps.nunique() <= 3 or gaps.min() == 0:
        return False
    # A regular series with a few mistyped dates still has one usual gap.
    if ((gaps - gaps.median()).abs() <= 3).mean() >= 0.6:
        return False
    in_order = values[order]
    # A decision may be to hold. Rates that are decided move in round steps, unlike any measurement.
    is_round = np.allclose(in_order, np.round(in_order * 200) / 200, 0, 1e-9)
    # The last row may repeat the value, to say that it still holds.
    always_moves = (np.diff(in_order[:-1]) != 0).all()
    if not (np.isfinite(values).all() and (always_moves or is_round)):
        return False
    try:
        found = calendar.infer(dates[order])
    except InputError:
        return True
    # By chance each change may fall in a month of its own, with many months between.
    scattered = found.unit == "month" and not found.wandering and np.ptp(dates.day) > 14
    return scattered and len(calendar.complete(dates[order], found)) > 1.25 * len(dates)


def in_force(changes: pd.Series, frequency: str | None) -> pd.Series:
    """Return the value at the end of each period, from the first change to the last."""
    code, period = _PERIODS[checks.choice("frequency", frequency or "monthly", _PERIODS)]
    latest = changes.groupby(changes.index.to_period(code)).last()
    periods = pd.period_range(latest.index[0], latest.index[-1], name=changes.index.name)
    warn(
        DataWarning(
            f"{changes.name} lists the dates on which it changed, so it is read as its value at "
            f"the end of each {period}. It stops at the last change, in {periods[-1]}: add a row "
            "for today to carry it on. Pass frequency= for other periods."
        )
    )
    return latest.reindex(periods).ffill().to_timestamp()
