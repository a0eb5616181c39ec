"""Regressors and predictors: matched to a series' periods, and carried into the future."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesmacro.aliases import Array, Values
from bayesmacro.checks import listing
from bayesmacro.data import calendar, matching
from bayesmacro.data.series import align, as_pandas, as_series, span
from bayesmacro.errors import DataWarning, InputError, warn


def columns(values: Values, y: pd.Series, what: str) -> dict[str, Values]:
    """Split a table into its columns by name. Those without a name are x1, x2 and so on."""
    values, foreign = as_pandas(values), not isinstance(values, pd.Series | pd.DataFrame)
    if isinstance(values, pd.Series | pd.DataFrame):
        frame = values.to_frame(values.name or "x1") if isinstance(values, pd.Series) else values
        names = [f"x{n + 1}" if isinstance(n, int) else str(n) for n in frame.columns]
        undated = isinstance(frame.index, pd.RangeIndex) and (foreign or y.index.dtype.kind != "i")
        parts = [column.to_numpy() if undated else column for _, column in frame.items()]
    else:
        array = np.asarray(values)
        if array.ndim not in (1, 2) or not array.size:
            raise InputError(f"{what} has shape {array.shape}. Pass one row a period.")
        parts = list(array.reshape(len(array), -1).T)
        names = [f"x{number}" for number in range(1, len(parts) + 1)]
    if len(set(names)) < len(names):
        raise InputError(f"{what} has two columns of the same name. Rename one.")
    return dict(zip(names, parts, strict=True))


def as_regressors(exog: Values, y: pd.Series) -> pd.DataFrame:
    """Return named float columns on the dates of `y`, complete wherever `y` is observed."""
    named = columns(exog, y, "exog")
    table = pd.DataFrame({n: align(x, y, f"exog {n!r}") for n, x in named.items()}, y.index)
    lacking = table.isna().any(axis=1) & y.notna()
    if lacking.any():
        raise InputError(
            f"exog is missing at {listing(y.index[lacking])}, where y is observed. Fill it in, "
            "or set y to NaN there."
        )
    return table


def require_independent(table: pd.DataFrame, what: str, constant_too: bool = True) -> None:
    """Refuse columns that are constant, or that are linear combinations of the others.

    With `constant_too`, the model's own constant counts as one of those.
    """
    values = table.to_numpy(float)
    constant = np.ptp(values, axis=0) <= 1e-12 * np.abs(values).max(axis=0)
    if constant.any():
        raise InputError(
            f"The {what} {listing(table.columns[constant])} is constant, and the model has its "
            "own constant. Remove that column."
        )
    if table.shape[1] < 2:
        return
    centred = values - constant_too * values.mean(axis=0)
    unit = centred / np.linalg.norm(centred, axis=0)
    variances, axes = np.linalg.eigh(unit.T @ unit)
    if variances[0] < 1e-10:
        involved = table.columns[np.abs(axes[:, 0]) > 1e-4]
        raise InputError(f"The {what}s {listing(involved, 20)} are collinear. Remove one of them.")


def ahead(values: Values, past: pd.Index, dates: pd.Index, name: str) -> pd.Series:
    """Return one series' values on the `dates` after `past`: by date, or else by position."""
    given = as_pandas(values)
    labels = getattr(given, "index", None)
    if isinstance(labels, pd.RangeIndex):
        labelled = given is values and dates.dtype.kind == "i" and dates.isin(labels).all()
        given = given if labelled else np.asarray(given)
    if not isinstance(given, pd.Series | pd.DataFrame):
        return align(given, pd.Series(0.0, dates), name)
    # The calendar is the model's, which its dates alone may be too few to show.
    return align(given, pd.Series(0.0, joined(past, dates)), name).iloc[-len(dates) :]


def joined(past: pd.Index, dates: pd.Index) -> pd.Index:
    """Put dates after others, in a resolution that holds both."""
    return (past.as_unit(dates.unit) if isinstance(past, pd.DatetimeIndex) else past).append(dates)


def regressors_ahead(
    given: Values, names: Sequence[str], past: pd.Index, dates: pd.Index, what: str
) -> pd.DataFrame:
    """Return future values of the columns `names`, matched by name if they have names."""
    named = columns(given, pd.Series(0.0, dates), what)
    unnamed = list(named) == [f"x{place}" for place in range(1, len(names) + 1)]
    if not set(names) <= named.keys():
        if len(named) != len(names) or not (unnamed or isinstance(given, pd.Series)):
            raise InputError(f"The future {what} must have the columns {listing(names, 20)}.")
        named = dict(zip(names, named.values(), strict=True))
    table = pd.DataFrame(
        {n: ahead(named[n], past, dates, f"The future {what} {n!r}") for n in names}
    )
    if (lacking := table.isna().any(axis=1)).any():
        raise InputError(
            f"The future {what} has no value for {listing(dates[lacking])}. Extend it, or shorten "
            "the horizon."
        )
    return table


def continued(history: Array, steps: int, paths: int, rng: np.random.Generator) -> Array:
    """Continue a series (paths, steps) by an autoregression that Schwarz's criterion chooses.

    Missing values at the end of `history` are simulated too, and then left out.
    """
    seen = np.flatnonzero(~np.isnan(history))
    if not len(seen):
        return np.full((paths, steps), np.nan)
    gap = len(history) - 1 - seen[-1]
    known = pd.Series(history[seen[0] : seen[-1] + 1]).ffill()
    centre, unit = known.mean(), known.std(ddof=0) or 1.0
    standard = ((known - centre) / unit).to_numpy()
    longest = min(4, len(standard) // 4)
    order = min(range(longest + 1), key=lambda p: _autoregression(standard, p, longest)[2])
    coefficients, deviation, _ = _autoregression(standard, order, order)
    values = np.empty((paths, order + gap + steps))
    values[:, :order] = standard[len(standard) - order :]
    for t in range(gap + steps):
        mean = coefficients[0] + values[:, t : t + order] @ coefficients[1:]
        values[:, order + t] = rng.normal(mean, deviation)
    return centre + unit * values[:, order + gap :]


def _autoregression(x: Array, order: int, held: int) -> tuple[Array, float, float]:
    """Return the constant and the lags from the oldest, the errors' sd, and Schwarz's criterion."""
    rows = np.lib.stride_tricks.sliding_window_view(x[held - order :], order + 1)
    regressors = np.insert(rows[:, :-1], 0, 1.0, axis=1)
    outcome = rows[:, -1]
    coefficients = np.linalg.lstsq(regressors, outcome)[0]
    variance = max(np.mean((outcome - regressors @ coefficients) ** 2), 1e-30)
    return coefficients, variance**0.5, len(rows) * np.log(variance) + order * np.log(len(rows))


def matched(predictors: Values | None, y: pd.Series, gaps: bool) -> pd.DataFrame:
    """Return named float columns on the dates of `y`. With `gaps`, they may be missing."""
    if predictors is None:
        return pd.DataFrame(index=y.index)
    named = columns(predictors, y, "predictors")
    table = pd.DataFrame({n: on_periods(x, y, f"predictor {n!r}") for n, x in named.items()})
    if newer := [name for name, column in named.items() if _runs_past(column, y)]:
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
    schedule = calendar.infer(y.index)
    if not isinstance(values, pd.Series) or schedule.per_year is None:
        return align(values, y, name)
    series = as_series(values, name, regular=False)
    dates = matching.in_zone(series.index, y.index, schedule)
    if not _is_finer(dates, schedule.per_year):
        return _when_known(align(values, y, name), schedule, name)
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


def _when_known(series: pd.Series, schedule: calendar.Calendar, name: str) -> pd.Series:
    """Move the values of quarters or years from their first period to their last."""
    seen = series.dropna().index
    if schedule.unit != "month" or len(seen) < 4:
        return series
    months = calendar.months(seen, schedule.wandering)
    length = int(np.gcd.reduce(np.diff(months)))
    if length <= schedule.step or length not in (3, 6, 12):
        return series
    lag = (length - 1 - months[0] % length) // schedule.step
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
