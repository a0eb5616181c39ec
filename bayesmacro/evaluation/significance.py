"""Tests of forecast accuracy and calibration that allow for overlapping horizons."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import chdtrc, ndtri, stdtr

from bayesmacro import checks
from bayesmacro.errors import InputError


def diebold_mariano(first: ArrayLike, second: ArrayLike, horizon: int = 1) -> pd.Series:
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


def calibration(pit: ArrayLike, horizon: int = 1) -> pd.Series:
    """Test that PIT values are uniform (K-S), and normal and independent once mapped (Berkowitz).

    Forecasts `horizon` apart do not overlap. Each of those subsequences is tested, and the
    smallest p-value is multiplied by their number, which is conservative.
    """
    from scipy import stats

    values = np.asarray(pit, float)
    parts = [part[~np.isnan(part)] for part in (values[start::horizon] for start in range(horizon))]
    if min(map(len, parts)) < 8:
        return pd.Series({"ks_p": np.nan, "berkowitz_p": np.nan})
    uniform = min(stats.kstest(part, "uniform").pvalue for part in parts)
    normal = min(_berkowitz(ndtri(np.clip(part, 1e-15, 1 - 1e-15))) for part in parts)
    return pd.Series({"ks_p": min(horizon * uniform, 1), "berkowitz_p": min(horizon * normal, 1)})


def _berkowitz(z: np.ndarray) -> float:
    """Return the p-value of N(0, 1) against a Gaussian AR(1), given the first value."""
    regressors = np.column_stack([np.ones(len(z) - 1), z[:-1]])
    variance = np.mean((z[1:] - regressors @ np.linalg.lstsq(regressors, z[1:])[0]) ** 2)
    return float(chdtrc(3, z[1:] @ z[1:] - (len(z) - 1) * (1 + np.log(max(variance, 1e-300)))))
