"""Tests of forecast accuracy and calibration that allow for overlapping horizons."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.fft import dct
from scipy.special import chdtrc, ndtri, stdtr

from bayesmacro import checks
from bayesmacro.errors import InputError


def diebold_mariano(first: ArrayLike, second: ArrayLike, horizon: int = 1) -> pd.Series:
    """Test whether two sequences of losses or scores have the same mean.

    Score differences are persistent even one step ahead, because volatility is. So the long-run
    variance comes from a few of the slowest cosine waves, and the statistic is referred to the t
    law with that many degrees of freedom (Lazarus, Lewis, Stock and Watson, 2018). They are skewed
    too, so the p-value is the larger of those with and without Hall's (1992) correction for that.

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
    waves = _waves(gap, horizon)
    variance = np.mean(dct(gap, norm="ortho")[1 : waves + 1] ** 2)
    with np.errstate(divide="ignore"):
        statistic = gap.mean() * np.sqrt(count / variance) if gap.any() else 0.0
    cautious = min(abs(statistic), abs(_unskewed(statistic, gap)))
    return pd.Series({"statistic": statistic, "pvalue": 2 * stdtr(waves, -cautious)})


def _unskewed(statistic: float, gap: np.ndarray) -> float:
    """Return Hall's monotone transform of a t statistic, which removes the effect of skewness."""
    centred = gap - gap.mean()
    if not (centred.any() and np.isfinite(statistic)):
        return statistic
    skew = np.sum((centred / np.linalg.norm(centred)) ** 3)
    return statistic + skew * statistic**2 / 3 + skew**2 * statistic**3 / 27 + skew / 6


def _waves(gap: np.ndarray, horizon: int) -> int:
    """Return how many cosines to use: fewer, the more persistent the differences are."""
    count, centred = len(gap), gap - gap.mean()
    rho = max(centred[1:] @ centred[:-1] / (centred @ centred or 1), 1e-3)
    # For an AR(1), this many would understate the variance by a twentieth.
    flat = 0.12 * count * (1 - rho) / np.sqrt(rho)
    return int(min(max(min(1.4 * count ** (1 / 3), count / (3 * horizon), flat), 2), count - 1))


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
