"""What a user gives a forecast: outcomes and views by period, or paths from elsewhere."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
from typing_extensions import TypeAliasType

from bayesmacro import checks
from bayesmacro.aliases import Array, Tensor, Values
from bayesmacro.data import calendar, matching, omissions
from bayesmacro.data.regressors import ahead, joined
from bayesmacro.data.series import align, as_pandas, as_series, numbers, span
from bayesmacro.errors import InputError, muted

#: A value for every period, one for each, or some by date.
ByPeriod = TypeAliasType("ByPeriod", Values | Mapping[Hashable, float])
_FEWEST_DRAWS = 20
_DATED = pd.DatetimeIndex | pd.PeriodIndex


def outcomes(values: Values, past: pd.Index, dates: pd.Index, name: str = "values") -> Array:
    """Return one value for each of the dates after `past`. Those of other dates are ignored."""
    values = as_pandas(values)
    labels = getattr(values, "index", None)
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex) and not labels.equals(dates):
        matched = ahead(values, past, dates, name).to_numpy()
        if np.isnan(matched).all():
            raise InputError(f"{name} has none of the forecast's dates. Pass the outcomes.")
        return matched
    try:
        x = np.asarray(values, float)
        x = x[:, 0] if x.shape[1:] == (1,) else x
    except (TypeError, ValueError):
        x = numbers(pd.Series(np.ravel(values)), name)
    if x.ndim and x.shape != (len(dates),):
        raise InputError(f"{name} has shape {x.shape}. Pass one value a horizon: {len(dates)}.")
    return np.broadcast_to(x, len(dates))


def judgements(values: ByPeriod | None, past: pd.Index, dates: pd.Index, name: str) -> Array:
    """Return one value a period, NaN where there is none. Every date given must be forecast."""
    if isinstance(values, pd.Series) and not isinstance(values.index, pd.RangeIndex):
        values = values.dropna().to_dict()
    if values is None:
        return np.full(len(dates), np.nan)
    if not isinstance(values, Mapping):
        result = outcomes(values, past, dates, name)
        if np.isinf(result).any():
            raise InputError(f"{name} must be finite. Use NaN for a period that is left free.")
        return result
    result = np.full(len(dates), np.nan)
    whole = joined(past, dates)
    for label, value in values.items():
        with muted():
            rows = np.flatnonzero(omissions.covered(whole, [label], name)) - len(past)
        if len(rows) != 1 or rows[0] < 0 or not np.isnan(result[rows[0]]):
            raise InputError(
                f"{name} has the date {checks.listing([label])}. Each date must name its own "
                f"period of the forecast, which covers {span(dates)}."
            )
        result[rows] = checks.number(f"The value in {name}", value)
    return result


def quantile_views(
    quantiles: Mapping[Hashable, ByPeriod] | pd.DataFrame | None, past: pd.Index, dates: pd.Index
) -> dict[float, Array]:
    """Return each probability's values. The user may give probability or date as the outer key."""
    if quantiles is None:
        return {}
    if not isinstance(quantiles, Mapping | pd.DataFrame):
        raise InputError("quantiles maps a probability to values, as in {0.5: {'2026Q1': 0.4}}.")
    if not all(isinstance(key, float) for key in quantiles):
        by_date = quantiles if isinstance(quantiles, pd.DataFrame) else dict(quantiles)
        if not all(isinstance(by_level, Mapping | pd.Series) for _, by_level in by_date.items()):
            raise InputError("quantiles needs probabilities, as in {'2026Q1': {0.5: 0.4}}.")
        quantiles = pd.DataFrame(by_date).T
    return {
        checks.number("A quantile's probability", level, 0, 1): judgements(
            values, past, dates, "quantiles"
        )
        for level, values in quantiles.items()
    }


def views(
    mean: ByPeriod | None,
    quantiles: Mapping[Hashable, ByPeriod] | pd.DataFrame | None,
    probability_negative: ByPeriod | None,
    past: pd.Index,
    dates: pd.Index,
) -> pd.DataFrame:
    """Tabulate views by date: the `mean`, the chance of a `negative` value, and any quantiles."""
    negative = judgements(probability_negative, past, dates, "probability_negative")
    for chance in negative[~np.isnan(negative)]:
        checks.number("probability_negative", chance, 0, 1)
    columns = [("mean", judgements(mean, past, dates, "mean")), ("negative", negative)]
    return pd.DataFrame(dict([*columns, *quantile_views(quantiles, past, dates).items()]), dates)


def dated(index: Values, history: Values | None) -> tuple[pd.Index, pd.Series]:
    """Return the periods that are forecast, and the data before them, which may be all NaN."""
    labels = pd.Index(np.asarray(index) if hasattr(index, "dims") else index)
    order = as_series(pd.Series(np.arange(len(labels)), labels), "index", regular=False)
    dates = order.index
    if not order.is_monotonic_increasing:
        raise InputError("index is out of order. Sort it, and the paths with it.")
    if history is None:
        if isinstance(dates, pd.DatetimeIndex) and len(dates) == 1:
            raise InputError("One date does not show a frequency. Pass history=, or a PeriodIndex.")
        past = pd.Series(np.nan, calendar.preceding(dates, 2))
    else:
        past = as_series(history, "history")
    following = calendar.following(past.index, len(dates))
    whole = pd.Series(0.0, past.index.append(following))
    if not np.array_equal(align(order, whole, "index").iloc[len(past) :], order):
        raise InputError(
            f"index must be consecutive periods, straight after any history: {span(following)}."
        )
    return following, past


def checked_paths(paths: Tensor, past: pd.Index, dates: pd.Index) -> Array:
    """Return a copy of the paths, shape (draws, horizon), whose own dates must be these."""
    horizon = len(dates)
    labels = None
    if hasattr(paths, "data_vars"):
        raise InputError('Pass one variable as paths, such as idata["predictions"]["y"].')
    if isinstance(paths, pd.DataFrame):
        labels = paths.index
        paths = paths.T
    elif dims := getattr(paths, "dims", None):
        periods = [name for name in dims if name not in ("chain", "draw", "sample")]
        if len(dims) > len(periods) > 1:
            raise InputError(f"paths has the dimensions {checks.listing(dims)}. Select one series.")
        labels = paths.indexes.get(periods[-1]) if periods else None
        paths = paths.transpose(..., *periods) if periods else paths.to_numpy().ravel()
    values = np.array(paths, float)
    values = values[:, None] if values.ndim == horizon == 1 else values
    if values.shape[-1:] != (horizon,) or values.size < _FEWEST_DRAWS * horizon:
        raise InputError(
            f"paths has the shape {values.shape}. It needs {_FEWEST_DRAWS} or more draws, and a "
            "last "
            f"axis with one value for each of the {horizon} dates."
        )
    if isinstance(labels, _DATED) and isinstance(dates, _DATED):
        rows = matching.locate(joined(past, dates), labels, "paths") - len(past)
        if (rows != np.arange(horizon)).any():
            raise InputError(
                f"paths are dated {span(labels)}, and index is {span(dates)}. Give both the same."
            )
    if not np.isfinite(values).all():
        raise InputError(
            "Some paths are NaN or infinite, as after non-stationary coefficients. Restrict the "
            "prior, or leave those draws out."
        )
    return values.reshape(-1, horizon)
