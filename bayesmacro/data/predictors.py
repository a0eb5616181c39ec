"""Predictors: matched to a series' periods, and carried into the future."""

import numpy as np
import pandas as pd

from bayesmacro.aliases import Array, Values
from bayesmacro.checks import listing
from bayesmacro.data import calendar, matching
from bayesmacro.data.future import continued, regressors_ahead
from bayesmacro.data.regressors import columns
from bayesmacro.data.series import align, as_series, span
from bayesmacro.errors import DataWarning, InputError, warn


def matched(predictors: Values | None, y: pd.Series, gaps: bool) -> pd.DataFrame:
    """Return named float columns on the dates of `y`. With `gaps`, they may be missing."""
    if predictors is None:
        return pd.DataFrame(index=y.index)
    named = columns(predictors, y, "predictors")
    table = pd.DataFrame({n: on_periods(x, y, f"predictor {n!r}") for n, x in named.items()})
    if newer := [name for name, own in named.items() if _runs_past(own, y)]:
        warn(
            DataWarning(
                f"The predictor {listing(newer)} has values after the last period of y, which are "
                "not used. To use them, call bm.nowcast(y, indicators)."
            )
        )
    for name, column in table.items():
        lacking = y.index[column.isna() & y.notna()]
        if column.nunique() < 2:
            raise InputError(f"The predictor {name} is constant in {span(y.index)}. Remove it.")
        if len(lacking) and not gaps:
            raise InputError(
                f"The predictor {name} is missing at {listing(lacking)}, where y is observed. "
                "Fill it in, or shorten y."
            )
        if len(lacking):
            warn(DataWarning(f"The predictor {name} is missing at {listing(lacking, 3)}."))
    return table


def _runs_past(values: Values, y: pd.Series) -> bool:
    """Say whether a dated series has a value after the periods of `y`."""
    if not isinstance(values, pd.Series) or calendar.infer(y.index).per_year is None:
        return False
    dates = as_series(values, regular=False).dropna().index
    if dates.empty or dates.dtype.kind == "i":
        return False
    last = calendar.timestamps(matching.in_zone(dates[-1:], y.index, calendar.infer(y.index)))
    return bool(last[0] >= matching.starts(y.index)[-1])


def on_periods(values: Values, y: pd.Series, name: str) -> pd.Series:
    """Match a series to the periods of `y`, averaging it within each if it is more frequent."""
    own = calendar.infer(y.index)
    if not isinstance(values, pd.Series) or own.per_year is None:
        return align(values, y, name)
    series = as_series(values, name, regular=False)
    dates = matching.in_zone(series.index, y.index, own)
    if not _is_finer(dates, own.per_year):
        return _when_known(align(values, y, name), own, name)
    if isinstance(dates, pd.PeriodIndex):
        # A week that runs past the end of a period is not yet known then.
        dates = dates.end_time
    rows = matching.starts(y.index).searchsorted(calendar.timestamps(dates), "right") - 1
    means = series.groupby(rows).mean().reindex(range(len(y)))
    if means.isna().all():
        raise InputError(
            f"{name} ({span(series.index)}) does not overlap y ({span(y.index)}). Pass series "
            "that cover the same period."
        )
    return means.set_axis(y.index)


def _when_known(series: pd.Series, own: calendar.Calendar, name: str) -> pd.Series:
    """Move the values of quarters or years from their first period to their last."""
    seen = series.dropna().index
    if own.unit != "month" or len(seen) < 4:
        return series
    months = calendar.months(seen, own.wandering)
    length = int(np.gcd.reduce(np.diff(months)))
    if length <= own.step or length not in (3, 6, 12):
        return series
    lag = (length - 1 - months[0] % length) // own.step
    if lag:
        note = f"The {name} has a value every {length} months. Each counts from the last of those."
        warn(DataWarning(note))
    return series.shift(lag)


def _is_finer(dates: pd.Index, per_year: float) -> bool:
    """Say whether dates come clearly more often than the model's periods."""
    if isinstance(dates, pd.PeriodIndex):
        dates = pd.period_range(dates[0], periods=3, freq=dates.freq)
    if dates.dtype.kind == "i" or len(dates) < 2:
        return False
    return bool(np.median(np.diff(calendar.ordinals(dates, "s"))) < 0.6 * 365.25 * 86400 / per_year)


def future(
    past: pd.DataFrame, given: Values | None, dates: pd.Index, paths: int, rng: np.random.Generator
) -> Array:
    """Return the predictors on each path, shape (paths, horizon, r): as given, or simulated."""
    shape = paths, len(dates), past.shape[1]
    if isinstance(given, np.ndarray) and given.shape == shape:
        return given
    if given is not None:
        table = regressors_ahead(given, list(past), past.index, dates, "predictors")
        return np.broadcast_to(table.to_numpy(), shape)
    values = np.empty(shape)
    for place, column in enumerate(past.to_numpy().T):
        values[..., place] = continued(column, len(dates), paths, rng)
    return values
