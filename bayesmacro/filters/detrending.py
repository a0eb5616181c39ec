"""Six ways to take the trend out of a series, behind one function."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array, Json, Values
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
    """

    label: str
    cycle: pd.Series
    gain: Callable[[Array], Array]

    def __repr__(self) -> str:
        return f"Detrended by {self.label}: {len(self.cycle)} values"


def detrend(x: Values, method: str = "hp", **options: Json) -> Detrended:
    """Extract the cycle of a trending series.

    ====================  ===================================================================
    method                options
    ====================  ===================================================================
    difference            none
    moving-average        ``k=15``, the odd window
    hp                    ``gamma=1600``
    baxter-king           ``low=6, high=32`` periods, and ``p=12`` leads and lags
    beveridge-nelson      ``order=(2, 2)``, of the ARMA for growth
    heteroscedasticity    ``k=15, l=15, gamma=1600``. Its gain is that of the linear part.
    ====================  ===================================================================

    Parameters
    ----------
    x : Series or array_like, shape (n,)
        The series without gaps, usually in logs.
    method : str, default "hp"
        One of the above. The defaults suit quarterly data.
    **options
        The method's options.

    Returns
    -------
    Detrended
    """
    function = _METHODS[checks.choice("method", method, _METHODS)]
    for name in options:
        checks.choice(f"option of {method}", name, list(inspect.signature(function).parameters)[1:])
    series = unbroken(x, "x")
    cycle, gain = function(series, **options)
    if cycle.count() < 3:
        raise InputError(f"x has {len(series)} values and is shorter than the window. Shorten it.")
    label = method + "".join(f" {name}={value}" for name, value in options.items())
    return Detrended(label, cycle.dropna().rename(series.name), gain)


def _response(weights: Array | list[float], frequencies: Array) -> Array:
    return np.polynomial.polynomial.polyval(np.exp(-1j * np.asarray(frequencies)), weights)


def _difference(x: pd.Series) -> _Result:
    return x.diff(), lambda w: np.abs(_response([1, -1], w))


def _deviation_weights(k: int) -> Array:
    return (np.arange(k) == k // 2) - 1 / k


def _moving_average(x: pd.Series, k: int = 15) -> _Result:
    k = odd_window("k", k, 3)
    return x - x.rolling(k, center=True).mean(), lambda w: np.abs(
        _response(_deviation_weights(k), w)
    )


def _hp(x: pd.Series, gamma: float = 1600) -> _Result:
    from statsmodels.tsa.filters.hp_filter import hpfilter

    cycle = hpfilter(x.to_numpy(), checks.number("gamma", gamma, above=0))[0]
    return pd.Series(cycle, x.index), lambda w: 1 - 1 / (1 + 4 * gamma * (1 - np.cos(w)) ** 2)


def _baxter_king(x: pd.Series, low: float = 6, high: float = 32, p: int = 12) -> _Result:
    from statsmodels.tsa.filters.bk_filter import bkfilter

    low = checks.number("low", low, above=2 - 1e-9)
    high, p = checks.number("high", high, above=low), checks.integer("p", p, 1, 100_000)
    if len(x) < 2 * p + 3:
        raise InputError(f"x has {len(x)} values and is shorter than the window. Lower p.")
    weights = bkfilter((np.arange(4 * p + 1) == 2 * p).astype(float), low, high, p)
    cycle = pd.Series(bkfilter(x.to_numpy(), low, high, p), x.index[p:-p])
    return cycle, lambda w: np.abs(_response(weights, w))


def _beveridge_nelson(x: pd.Series, order: tuple[int, int] = (2, 2)) -> _Result:
    with muted():
        model = ARMA(x.diff().iloc[1:], order)
    fit = model.fit()
    params = fit.contract.space.named(fit.theta)
    (ar,), (ma,) = polynomials_of(model, params)
    persistence = model.contract.derived(params)["persistence"].item()
    cycle = pd.Series(cycles(model, fit.theta)[0], x.index[1:])
    return cycle, lambda w: np.abs(
        1 - persistence * _response([1, *-ar], w) / _response([1, *ma], w)
    )


def _heteroscedasticity(
    x: pd.Series, k: int = 15, l: int = 15, gamma: float | None = 1600
) -> _Result:
    cycle = remove_heteroscedasticity(x.diff(), k, l, gamma=gamma)
    return cycle, lambda w: np.abs(_response(np.convolve(_deviation_weights(k), [1, -1]), w))


_METHODS: dict[str, Callable[..., _Result]] = {
    "difference": _difference,
    "moving-average": _moving_average,
    "hp": _hp,
    "baxter-king": _baxter_king,
    "beveridge-nelson": _beveridge_nelson,
    "heteroscedasticity": _heteroscedasticity,
}
