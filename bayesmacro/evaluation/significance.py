"""Tests of forecast accuracy and calibration that allow for overlapping horizons."""

import functools
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.fft import dct
from scipy.special import chdtrc, ndtri, stdtr

from bayesmacro import checks
from bayesmacro.aliases import Array, Values
from bayesmacro.errors import InputError

_SIMULATIONS = 2000
# The AR(1) coefficients under which the fluctuation test is simulated.
_PERSISTENCE = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95)


def diebold_mariano(first: Values, second: Values, horizon: int = 1) -> pd.Series:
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

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> first, second = rng.exponential([[1.0], [1.5]], (2, 80))
    >>> print(bm.diebold_mariano(first, second).round(2).to_dict())
    {'statistic': -4.41, 'pvalue': 0.0}
    """
    gap = _gap(first, second)
    count = len(gap)
    horizon = checks.integer("horizon", horizon, 1, 10**6)
    if count <= 2 * horizon:
        return pd.Series({"statistic": np.nan, "pvalue": np.nan})
    waves = _waves(gap, horizon)
    variance = np.mean(dct(gap, norm="ortho")[1 : waves + 1] ** 2)
    with np.errstate(divide="ignore"):
        statistic = gap.mean() * np.sqrt(count / variance) if gap.any() else 0.0
    cautious = min(abs(statistic), abs(_unskewed(statistic, gap)))
    return pd.Series({"statistic": statistic, "pvalue": 2 * stdtr(waves, -cautious)})


def _gap(first: Values, second: Values) -> Array:
    first, second = np.asarray(first, float), np.asarray(second, float)
    if first.shape != second.shape or first.ndim != 1 or not np.isfinite(first - second).all():
        raise InputError("The two sequences must be equally long and finite. Match their dates.")
    return first - second


def _autocorrelation(gap: Array) -> float:
    centred = gap - gap.mean()
    return float(centred[1:] @ centred[:-1] / (centred @ centred or 1))


def _unskewed(statistic: float, gap: np.ndarray) -> float:
    """Return Hall's monotone transform of a t statistic, which removes the effect of skewness."""
    centred = gap - gap.mean()
    if not (centred.any() and np.isfinite(statistic)):
        return statistic
    skew = np.sum((centred / np.linalg.norm(centred)) ** 3)
    return statistic + skew * statistic**2 / 3 + skew**2 * statistic**3 / 27 + skew / 6


def _waves(gap: np.ndarray, horizon: int) -> int:
    """Return how many cosines to use: fewer, the more persistent the differences are."""
    count = len(gap)
    rho = max(_autocorrelation(gap), 1e-3)
    # For an AR(1), this many would understate the variance by a twentieth.
    flat = 0.12 * count * (1 - rho) / np.sqrt(rho)
    return int(min(max(min(1.4 * count ** (1 / 3), count / (3 * horizon), flat), 2), count - 1))


class Fluctuation(NamedTuple):
    """The result of `fluctuation_test`.

    Attributes
    ----------
    statistics : Series
        For the window that ends at each date, a t statistic. It is positive if `first` is larger.
    critical : float
        What the largest of them, in absolute value, exceeds by chance 5% of the time.
    pvalue : float
        Of that largest one.
    """

    statistics: pd.Series
    critical: float
    pvalue: float


def fluctuation_test(
    first: Values, second: Values, horizon: int = 1, window: float = 0.3
) -> Fluctuation:
    """Test whether two forecasters were equally good at all times (Giacomini and Rossi, 2010).

    The variance is taken around a moving mean. The null law is simulated at this sample size and
    horizon, with the persistence that the differences show.

    Parameters
    ----------
    first, second : Series or array_like, shape (n,)
        One loss or score a forecast, for the same dates in order.
    horizon : int, default 1
        How far ahead the forecasts look.
    window : float, default 0.3
        The share of the sample in each rolling window.

    Returns
    -------
    Fluctuation
        Its `statistics`, `critical` value and `pvalue`. They are NaN if a window is too short.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> first, second = rng.exponential([[1.0], [1.5]], (2, 80))
    >>> print(bm.fluctuation_test(first, second).statistics.min() < -2)
    True
    """
    gap = _gap(first, second)
    horizon = checks.integer("horizon", horizon, 1, 10**6)
    count = len(gap)
    width = round(checks.number("window", window, 0, 1) * len(gap))
    dates = first.index if isinstance(first, pd.Series) else pd.RangeIndex(count)
    if width < max(5, 2 * horizon):
        return Fluctuation(pd.Series(np.nan, dates), np.nan, np.nan)
    lags = max(2 * (horizon - 1), round(count ** (1 / 3)))
    statistics = _rolling(gap[None], width, lags)[0]
    # The moving mean takes away some persistence, so the null has the most that is plausible.
    shown = _local_autocorrelation(gap[None], width, horizon)[0]
    nulls = (_null(count, width, lags, horizon, rho) for rho in _PERSISTENCE)
    plausible = (largest for largest, least in nulls if least >= shown)
    null = next(plausible, _null(count, width, lags, horizon, _PERSISTENCE[-1])[0])
    pvalue = (1 + np.sum(null >= np.abs(statistics).max())) / (1 + len(null))
    return Fluctuation(pd.Series(statistics, dates[width - 1 :]), np.quantile(null, 0.95), pvalue)


def _local(gaps: Array, width: int) -> Array:
    """Subtract a moving mean, so that a change in the mean is not taken for persistent noise."""
    from scipy.ndimage import uniform_filter1d

    return gaps - uniform_filter1d(gaps, width, axis=1)


def _rolling(gaps: Array, width: int, lags: int) -> Array:
    """Return each row's sums over a window, in units of their Newey-West sd."""

    def sums(values: Array, length: int) -> Array:
        totals = np.pad(values, ((0, 0), (1, 0))).cumsum(axis=1)
        return totals[:, length:] - totals[:, :-length]

    # Bartlett's weights are those of the squared sums over lags + 1 periods.
    centred = np.pad(_local(gaps, width), ((0, 0), (lags, lags)))
    variance = (sums(centred, lags + 1) ** 2).sum(axis=1) / (lags + 1) / gaps.shape[1]
    return sums(gaps, width) / np.sqrt(width * np.maximum(variance, 1e-300))[:, None]


def _local_autocorrelation(gaps: Array, width: int, horizon: int) -> Array:
    """Return each row's, at the first lag that the overlap of forecasts does not explain."""
    local = _local(gaps, width)
    products = (local[:, horizon:] * local[:, :-horizon]).sum(axis=1)
    return products / np.maximum((local**2).sum(axis=1), 1e-300)


@functools.lru_cache(256)
def _null(count: int, width: int, lags: int, horizon: int, rho: float) -> tuple[Array, float]:
    """Simulate the fluctuation test's statistic, and find the autocorrelation's lower quartile."""
    from scipy.signal import lfilter

    def batch(rng: np.random.Generator) -> Array:
        shocks = rng.standard_normal((_SIMULATIONS // 20, count + horizon + 100))
        gaps = lfilter(np.ones(horizon), [1, -rho], shocks)[:, -count:]
        largest = np.abs(_rolling(gaps, width, lags)).max(axis=1)
        return np.array([largest, _local_autocorrelation(gaps, width, horizon)])

    largest, shown = np.hstack([batch(rng) for rng in np.random.default_rng(0).spawn(20)])
    return largest, float(np.quantile(shown, 0.25))


def confidence_set(losses: pd.DataFrame, horizon: int) -> pd.Series:
    """Return each column's p-value in Hansen, Lunde and Nason's (2011) model confidence set.

    The statistic is the largest of the pairs' Diebold-Mariano statistics. Among equal models, the
    losses' mean and their slowest cosine waves are alike in distribution, so random rotations of
    those give its null distribution. A block bootstrap rejects too often if losses are persistent.
    """
    usable = losses.loc[:, np.isfinite(losses).all()]
    # Two models with the same losses have a gap without variance, which the test cannot take.
    distinct, twins = np.unique(usable.to_numpy(), axis=1, return_inverse=True)
    if distinct.shape[1] < 2 or len(losses) < max(15, 6 * horizon):
        return pd.Series(np.nan, losses.columns)
    first, second = np.triu_indices(distinct.shape[1], 1)
    gaps = distinct[:, first] - distinct[:, second]
    waves = int(np.median([_waves(gap, horizon) for gap in gaps.T]))
    projections = dct(gaps, axis=0, norm="ortho")[: waves + 1]
    # A t statistic rises with the share that the mean has of these projections.
    projections /= np.linalg.norm(projections, axis=0) + 1e-300
    rotations = np.random.default_rng(0).standard_normal((_SIMULATIONS, waves + 1))
    null = np.abs(rotations @ projections) / np.linalg.norm(rotations, axis=1, keepdims=True)
    pvalues = np.ones(distinct.shape[1])
    left = np.ones(len(first), bool)
    highest = 0.0
    while left.any():
        pair = np.argmax(np.where(left, np.abs(projections[0]), -1))
        reached = np.sum(null[:, left].max(axis=1) >= abs(projections[0, pair]))
        worse = first[pair] if projections[0, pair] > 0 else second[pair]
        pvalues[worse] = highest = max(highest, (1 + reached) / (1 + _SIMULATIONS))
        left &= (first != worse) & (second != worse)
    return pd.Series(pvalues[twins.ravel()], usable.columns).reindex(losses.columns)


def calibration(pit: Values, horizon: int = 1) -> pd.Series:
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
