"""Spectra and cross-spectra with Parzen's lag window."""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from bayesmacro import checks
from bayesmacro.aliases import Array, Values
from bayesmacro.filters.inputs import pair, unbroken

_POINTS = 128
_NEIGHBOURS = 4
_WHITENING_LAGS = 4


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
    own, other = (_smoothed(series, series, lags)[1].real for series in (first, second))
    columns = {
        "period": [np.inf, *2 * np.pi / frequencies[1:]],
        "spectrum_x": own,
        "spectrum_y": other,
        "coherency": np.abs(cross) ** 2 / (own * other),
        "phase": -np.angle(cross),
        "gain": np.abs(cross) / own,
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
