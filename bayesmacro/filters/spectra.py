"""Spectra and cross-spectra with Parzen's lag window."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from bayesmacro import checks
from bayesmacro.aliases import Array, Options, Values
from bayesmacro.filters.detrending import detrend
from bayesmacro.filters.inputs import pair, unbroken

_POINTS = 128
_NEIGHBOURS = 4
_WHITENING_LAGS = 4
_FILTERS: tuple[tuple[str, Options], ...] = (
    ("difference", {}),
    *(("moving-average", {"k": k}) for k in (3, 9, 15)),
    *(("hp", {"gamma": gamma}) for gamma in (100, 1600, 50_000)),
    *(("baxter-king", {"low": low, "p": p}) for low in (6, 2) for p in (12, 16)),
    ("beveridge-nelson", {}),
    *(("heteroscedasticity", {"k": k}) for k in (5, 15, 25)),
)


def _truncation(lags: int | None, count: int) -> int:
    return checks.integer("lags", round(1.3 * count**0.5) if lags is None else lags, 4, count - 1)


def _smoothed(x: pd.Series, y: pd.Series, lags: int | None) -> tuple[pd.Index, Array]:
    """Transform the covariances of x[t] with y[t + k], for frequencies from 0 to pi."""
    from scipy import signal

    count = len(x)
    lags = _truncation(lags, count)
    covariances = signal.correlate((y - y.mean()).to_numpy(), (x - x.mean()).to_numpy()) / count
    offsets = np.arange(-lags, lags + 1)
    share = np.abs(offsets) / lags
    window = np.where(share <= 0.5, 1 - 6 * share**2 + 6 * share**3, 2 * (1 - share) ** 3)
    points = 2 * lags * -(-_POINTS // (2 * lags))
    wrapped = np.zeros(2 * points)
    wrapped[offsets] = window * covariances[count - 1 + offsets]
    frequencies = pd.Index(np.linspace(0, np.pi, points + 1), name="frequency")
    return frequencies, np.fft.rfft(wrapped) / (2 * np.pi)


def spectrum(x: Values, lags: int | None = None) -> pd.Series:
    """Estimate the spectral density.

    Parameters
    ----------
    x : Series or array_like, shape (n,)
        A stationary series without gaps.
    lags : int, optional
        The Parzen window's truncation point. The default, 1.3 sqrt(n), is the thesis's 20 at
        its sample size.

    Returns
    -------
    Series
        By frequency in radians a period, from 0 to pi. It integrates to half the variance.

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> print(bm.filters.spectrum(y).iloc[0].round(2))
    0.26
    """
    series = unbroken(x, "x")
    frequencies, values = _smoothed(series, series, lags)
    return pd.Series(values.real, frequencies, name="spectrum")


def cross_spectrum(x: Values, y: Values, lags: int | None = None) -> pd.DataFrame:
    """Estimate how two series move together at each frequency.

    Parameters
    ----------
    x, y : Series or array_like
        Stationary series of one frequency. The dates that they share are used.
    lags : int, optional
        As in `spectrum`.

    Returns
    -------
    DataFrame
        By frequency: the `period`, `spectrum_x`, `spectrum_y`, the squared `coherency`, the
        `phase` in radians, which rises with frequency when x leads, and the `gain` from x to y.

    Examples
    --------
    >>> macro = bm.datasets.us_macro()
    >>> x, y = bm.growth(macro["realcons"]), bm.growth(macro["realinv"])
    >>> list(bm.filters.cross_spectrum(x, y))
    ['period', 'spectrum_x', 'spectrum_y', 'coherency', 'phase', 'gain']
    """
    first, second = pair(x, y)
    frequencies, cross = _smoothed(first, second, lags)
    first_spectrum, other = (_smoothed(series, series, lags)[1].real for series in (first, second))
    columns = {
        "period": [np.inf, *2 * np.pi / frequencies[1:]],
        "spectrum_x": first_spectrum,
        "spectrum_y": other,
        "coherency": np.abs(cross) ** 2 / (first_spectrum * other),
        "phase": -np.angle(cross),
        "gain": np.abs(cross) / first_spectrum,
    }
    table = pd.DataFrame(columns, frequencies)
    table.attrs["lags"] = _truncation(lags, len(first))
    return table


def lead(x: Values, y: Values, period: float | None = None, lags: int | None = None) -> float:
    """Estimate how many periods x leads y, from the slope of the phase.

    Parameters
    ----------
    x, y, lags
        As in `cross_spectrum`.
    period : float, optional
        The length of the cycle at which to measure. The default is where coherency peaks.

    Returns
    -------
    float
        The slope over nine frequencies pi / (2 lags) apart. It is negative when y leads.
        The series are first whitened and aligned, without which it would be biased towards zero.

    Examples
    --------
    >>> macro = bm.datasets.us_macro()
    >>> x, y = bm.growth(macro["realcons"]), bm.growth(macro["realinv"])
    >>> print(np.round(bm.filters.lead(x, y), 1))
    1.1
    """
    first, second = pair(x, y)
    if period is None:
        frequency = cross_spectrum(first, second, lags)["coherency"].idxmax()
    else:
        frequency = 2 * np.pi / checks.number("period", period, above=2 - 1e-9)
    return delay(first, second, frequency, lags)


def delay(x: pd.Series, y: pd.Series, frequency: float, lags: int | None) -> float:
    """Return the slope of the phase at a frequency, for two series on the same dates.

    Smoothing flattens the phase where the spectrum is steep, and where the phase turns fast. So
    both series pass through one whitening filter, which leaves their phase alone, and are shifted
    until little of the lead is left (Hannan and Thomson, 1973).
    """
    lags = _truncation(lags, len(x))
    order = min(_WHITENING_LAGS, (len(x) - lags) // 8)
    recent = [sliding_window_view(((s - s.mean()) / s.std()).to_numpy(), order + 1) for s in (x, y)]
    both = np.vstack(recent)
    weights = np.append(-np.linalg.lstsq(both[:, :-1], both[:, -1])[0], 1)
    first, second = (pd.Series(rows @ weights) for rows in recent)
    shift = 0
    most = (len(first) - max(lags + 1, 12)) // 2
    estimates = {}
    while shift not in estimates and abs(shift) <= max(most, 0):
        table = cross_spectrum(first, second.shift(-shift), min(lags, len(first) - 1))
        estimates[shift] = shift + _phase_slope(table, frequency)
        shift = round(estimates[shift])
    return min(estimates.items(), key=lambda tried: abs(tried[1] - tried[0]))[1]


def _phase_slope(table: pd.DataFrame, frequency: float) -> float:
    """Regress the unwrapped phase of a cross-spectrum on the frequencies around one."""
    # Closer frequencies than this are smoothed together, and would only repeat the same noise.
    step = (len(table) - 1) // (2 * table.attrs["lags"])
    reach = _NEIGHBOURS * step
    centre = np.clip(np.abs(table.index - frequency).argmin(), reach, len(table) - 1 - reach)
    near = table["phase"].iloc[centre - reach : centre + reach + 1]
    return float(np.polyfit(near.index[::step], np.unwrap(near)[::step], 1)[0])


def cross_correlation(x: Values, y: Values, lags: int = 8) -> pd.Series:
    """Correlate x[t] with y[t + k].

    Parameters
    ----------
    x, y : Series or array_like
        Stationary series of one frequency. The dates that they share are used.
    lags : int, default 8
        The largest k in either direction.

    Returns
    -------
    Series, shape (2 lags + 1,)
        By k. A peak at a positive k means that x leads.

    Examples
    --------
    >>> macro = bm.datasets.us_macro()
    >>> x, y = bm.growth(macro["realcons"]), bm.growth(macro["realinv"])
    >>> print(bm.filters.cross_correlation(x, y, lags=1).round(2))
    k
    -1    0.24
    0     0.28
    1     0.49
    dtype: float64
    """
    from statsmodels.tsa.stattools import ccf

    first, second = (series.to_numpy() for series in pair(x, y))
    lags = checks.integer("lags", lags, 0, len(first) - 2)
    ahead, behind = (
        ccf(a, b, adjusted=False)[: lags + 1] for a, b in ((second, first), (first, second))
    )
    return pd.Series(np.append(behind[:0:-1], ahead), pd.RangeIndex(-lags, lags + 1, name="k"))


def granger(x: Values, y: Values, lags: int = 4) -> pd.DataFrame:
    """Test whether each series helps to predict the other.

    Parameters
    ----------
    x, y : Series or array_like
        Stationary series of one frequency. Two-sided filters mix the future into the past, and
        can make either appear to cause the other.
    lags : int, default 4
        Lags of both series in each regression.

    Returns
    -------
    DataFrame, shape (2, 2)
        The `F` statistic and `pvalue` for "x -> y" and "y -> x".

    Examples
    --------
    >>> macro = bm.datasets.us_macro()
    >>> x, y = bm.growth(macro["realcons"]), bm.growth(macro["realinv"])
    >>> print(bm.filters.granger(x, y).round(2))
                F  pvalue
    x -> y  20.41    0.00
    y -> x   0.35    0.85
    """
    from statsmodels.regression.linear_model import OLS
    from statsmodels.tsa.tsatools import lagmat

    first, second = (((s - s.mean()) / s.std()).to_numpy() for s in pair(x, y))
    lags = checks.integer("lags", lags, 1, (len(first) - 3) // 3)
    rows = {}
    for name, cause, effect in (("x -> y", first, second), ("y -> x", second, first)):
        effect_lags = np.insert(lagmat(effect, lags, "both"), 0, 1.0, axis=1)
        full = OLS(effect[lags:], np.hstack([effect_lags, lagmat(cause, lags, "both")])).fit()
        rows[name] = full.compare_f_test(OLS(effect[lags:], effect_lags).fit())[:2]
    return pd.DataFrame.from_dict(rows, orient="index", columns=["F", "pvalue"])


def comovement_table(
    x: Values,
    y: Values,
    filters: Sequence[tuple[str, Options]] = _FILTERS,
    lags: int | None = None,
    shortest: float = 5.0,
) -> pd.DataFrame:
    """Compare two trending series under many filters (the thesis's tables IV.3.1 and IV.4.1).

    Parameters
    ----------
    x, y : Series or array_like
        Log levels of one frequency.
    filters : sequence of (method, options)
        Arguments of `detrend`. The default is 15 of the thesis's choices for quarterly data.
    lags : int, optional
        As in `spectrum`.
    shortest : float, default 5
        The shortest period that counts as a business cycle.

    Returns
    -------
    DataFrame
        One row a filter. Over business-cycle periods: each spectrum's peak period (infinite at
        frequency zero) and height, the coherency's peak period and height, the coherency at y's
        peak, and x's `lead` at the coherency's peak. `lead_high` is the lead at the peak among
        periods below 3.

    Examples
    --------
    >>> logs = np.log(bm.datasets.us_macro()[["realcons", "realinv"]])
    >>> bm.filters.comovement_table(logs["realcons"], logs["realinv"], [("hp", {})]).shape
    (1, 9)
    """
    first, second = pair(x, y)
    shortest = checks.number("shortest", shortest, above=2)
    rows = {}
    for method, options in filters:
        left, right = detrend(first, method, **options), detrend(second, method, **options)
        cycles = pair(left.cycle, right.cycle)
        table = cross_spectrum(*cycles, lags)
        peaks = table[table["period"] >= shortest].idxmax()
        rows[left.label] = {
            "x_period": table.loc[peaks["spectrum_x"], "period"],
            "x_height": table.loc[peaks["spectrum_x"], "spectrum_x"],
            "y_period": table.loc[peaks["spectrum_y"], "period"],
            "y_height": table.loc[peaks["spectrum_y"], "spectrum_y"],
            "coherency_period": table.loc[peaks["coherency"], "period"],
            "coherency": table.loc[peaks["coherency"], "coherency"],
            "coherency_at_y_peak": table.loc[peaks["spectrum_y"], "coherency"],
            "lead": delay(*cycles, peaks["coherency"], lags),
            "lead_high": delay(*cycles, table.loc[table["period"] < 3, "coherency"].idxmax(), lags),
        }
    return pd.DataFrame.from_dict(rows, orient="index")
