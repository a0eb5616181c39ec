"""Tests of forecast accuracy and calibration that allow for overlapping horizons."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr

from bayesmacro import checks
from bayesmacro.errors import InputError


def diebold_mariano(first: Any, second: Any, horizon: int = 1) -> pd.Series:
    """Test whether two sequences of losses or scores have the same mean.

    The variance includes autocovariances up to ``horizon - 1``, and has the small-sample
    correction of Harvey, Leybourne and Newbold (1997).

    Parameters
    ----------
    first, second : array_like, shape (n,)
        One value a forecast, for the same dates in order.
    horizon : int, default 1
        How far ahead the forecasts look.

    Returns
    -------
    Series
        The `statistic`, positive if `first` is larger, and its two-sided `pvalue`. Both are NaN
        if there are too few forecasts for the horizon.
    """
    first, second = np.asarray(first, float), np.asarray(second, float)
    if first.shape != second.shape or first.ndim != 1 or not np.isfinite(first - second).all():
        raise InputError("The two sequences must be equally long and finite. Match their dates.")
    gap, count = first - second, len(first)
    horizon = checks.integer("horizon", horizon, 1, 10**6)
    if count <= 2 * horizon:
        return pd.Series({"statistic": np.nan, "pvalue": np.nan})
    centred = gap - gap.mean()
    covariances = (
        np.array([centred[lag:] @ centred[: count - lag] for lag in range(horizon)]) / count
    )
    variance = 2 * covariances.sum() - covariances[0]
    if variance <= 0:
        # Bartlett's weights cannot give a negative variance.
        variance = 2 * covariances @ (1 - np.arange(horizon) / horizon) - covariances[0]
    correction = (count + 1 - 2 * horizon + horizon * (horizon - 1) / count) / count
    with np.errstate(divide="ignore"):
        statistic = gap.mean() * np.sqrt(count * correction / variance) if gap.any() else 0.0
    return pd.Series({"statistic": statistic, "pvalue": 2 * stdtr(count - 1, -abs(statistic))})
