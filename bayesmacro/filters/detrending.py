"""Six ways to take the trend out of a series, behind one function."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array, Values
from bayesmacro.data import calendar, marks
from bayesmacro.data.units import FILTERED
from bayesmacro.errors import InputError, muted
from bayesmacro.filters.heteroscedasticity import remove_heteroscedasticity
from bayesmacro.filters.inputs import odd_window, unbroken
from bayesmacro.models.arma.model import ARMA
from bayesmacro.models.arma.results import cycles, polynomials_of

_Result = tuple[pd.Series, Callable[[Array], Array]]


@dataclass(frozen=True, repr=False)
class Detrended:
    """The result of `detrend`.

    Attributes
    ----------
    label : str
        The method and its options.
    cycle : Series
        What is left, on the dates that the filter can reach, in the units of the input.
    gain : callable
        Maps frequencies in radians a period to the factor by which the filter multiplies a wave.

    Examples
    --------
    >>> detrended = bm.filters.detrend(np.log(bm.datasets.us_gdp()), "hp")
    >>> print(detrended.cycle.std().round(3))
    0.015
    """

    label: str
    cycle: pd.Series
    gain: Callable[[Array], Array]

    def __repr__(self) -> str:
        return f"Detrended by {self.label}: {len(self.cycle)} values"


def detrend(x: Values, method: str = "hp", **options: Any) -> Detrended:
    """Extract the cycle of a trending series.

    ====================  ===================================================================
    method                options
    ====================  ===================================================================
    difference            none
    moving-average        ``k=15``, the odd window
    hp                    ``gamma``: 1600 for quarters, 129,600 for months, 6.25 for years
    baxter-king           ``low``, ``high`` and ``p`` leads and lags, in periods: by default
                          1.5, 8 and 3 years
    beveridge-nelson      ``order=(2, 2)``, of the ARMA for growth
    heteroscedasticity    ``k=15, l=15, gamma=1600``. Its gain is that of the linear part.
    ====================  ===================================================================

    Parameters
    ----------
    x : Series or array_like, shape (n,)
        The series without gaps, usually in logs.
    method : str, default "hp"
        One of the above. The HP and Baxter-King defaults follow the dates, and take undated data
        as quarterly. The others are the thesis's, for quarters.
    **options
        The method's options.

    Returns
    -------
    Detrended

    Examples
    --------
    >>> print(bm.filters.detrend(np.log(bm.datasets.us_gdp()), "hp").label)
    hp
    """
    function = _METHODS[checks.choice("method", method, _METHODS)]
    for name in options:
        checks.choice(f"option of {method}", name, list(inspect.signature(function).parameters)[1:])
    series = unbroken(x, "x")
    cycle, gain = function(series, **options)
    if cycle.count() < 3:
        raise InputError(f"x has {len(series)} values and is shorter than the window. Shorten it.")
    label = method + "".join(f" {name}={value}" for name, value in options.items())
    cycle = cycle.dropna().rename(series.name)
    marks.mark(cycle, None if method == "difference" else FILTERED)
    return Detrended(label, cycle, gain)


def _response(weights: Array | list[float], frequencies: Array) -> Array:
    return np.polynomial.polynomial.polyval(np.exp(-1j * np.asarray(frequencies)), weights)


def _gain(above: Array | list[float], below: Array | list[float], frequencies: Array) -> Array:
    """Return the gain of the filter that is one lag polynomial over another."""
    return np.abs(_response(above, frequencies) / _response(below, frequencies))


def _linear(
    above: Array | list[float], below: Array | list[float] | None = None
) -> Callable[[Array], Array]:
    return functools.partial(_gain, above, [1.0] if below is None else below)


def _hp_gain(gamma: float, frequencies: Array) -> Array:
    return 1 - 1 / (1 + 4 * gamma * (1 - np.cos(frequencies)) ** 2)


def _per_quarter(x: pd.Series) -> float:
    """Return the observations a quarter. Undated data count as quarterly."""
    return (calendar.infer(x.index).per_year or 4) / 4


def _difference(x: pd.Series) -> _Result:
    return x.diff(), _linear([1, -1])


def _deviation_weights(k: int) -> Array:
    return (np.arange(k) == k // 2) - 1 / k


def _moving_average(x: pd.Series, k: int = 15) -> _Result:
    k = odd_window("k", k, 3)
    return x - x.rolling(k, center=True).mean(), _linear(_deviation_weights(k))


def _hp(x: pd.Series, gamma: float | None = None) -> _Result:
    # Ravn and Uhlig (2002) keep the cut-off at the same number of years.
    gamma = 1600 * _per_quarter(x) ** 4 if gamma is None else checks.number("gamma", gamma, above=0)
    return pd.Series(_hp_cycle(x.to_numpy(), gamma), x.index), functools.partial(_hp_gain, gamma)


def _hp_cycle(x: Array, gamma: float) -> Array:
    """Solve for the cycle directly. The usual system for the trend is singular at daily gamma."""
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    count = len(x)
    curvature = sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(count - 2, count))
    curvature = curvature * np.sqrt(gamma)
    system = sparse.block_array(
        [[sparse.eye_array(count), -curvature.T], [curvature, sparse.eye_array(count - 2)]]
    )
    return spsolve(system.tocsc(), np.concatenate([np.zeros(count), curvature @ x]))[:count]


def _baxter_king(
    x: pd.Series, low: float | None = None, high: float | None = None, p: int | None = None
) -> _Result:
    from statsmodels.tsa.filters.bk_filter import bkfilter

    pace = _per_quarter(x)
    low = max(6 * pace, 2) if low is None else checks.number("low", low, above=2 - 1e-9)
    high = checks.number("high", 32 * pace if high is None else high, above=low)
    p = checks.integer("p", round(12 * pace) if p is None else p, 1, 100_000)
    if len(x) < 2 * p + 3:
        raise InputError(f"x has {len(x)} values and is shorter than the window. Lower p.")
    weights = bkfilter((np.arange(4 * p + 1) == 2 * p).astype(float), low, high, p)
    cycle = pd.Series(bkfilter(x.to_numpy(), low, high, p), x.index[p:-p])
    return cycle, _linear(weights)


def _beveridge_nelson(x: pd.Series, order: tuple[int, int] = (2, 2)) -> _Result:
    with muted():
        model = ARMA(x.diff().iloc[1:], order)
    fit = model.fit()
    params = fit.contract.space.named(fit.theta)
    (ar,), (ma,) = polynomials_of(model.contract, params)
    persistence = model.contract.derived(params)["persistence"].item()
    cycle = pd.Series(cycles(model.contract, fit.theta)[0], x.index[1:])
    # The cycle is the level less the random walk, whose steps are persistence times the shocks.
    return cycle, _linear(
        np.polynomial.polynomial.polysub([1, *ma], persistence * np.array([1, *-ar])), [1, *ma]
    )


def _heteroscedasticity(
    x: pd.Series, k: int = 15, l: int = 15, gamma: float | None = 1600
) -> _Result:
    cycle = remove_heteroscedasticity(x.diff(), k, l, gamma=gamma)
    return cycle, _linear(np.convolve(_deviation_weights(k), [1, -1]))


_METHODS: dict[str, Callable[..., _Result]] = {
    "difference": _difference,
    "moving-average": _moving_average,
    "hp": _hp,
    "baxter-king": _baxter_king,
    "beveridge-nelson": _beveridge_nelson,
    "heteroscedasticity": _heteroscedasticity,
}
