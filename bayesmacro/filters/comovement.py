"""Which of two series leads, in the time domain and across detrending methods."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Json, Values
from bayesmacro.filters.detrending import detrend
from bayesmacro.filters.inputs import pair
from bayesmacro.filters.spectra import cross_spectrum, delay

_FILTERS: tuple[tuple[str, Mapping[str, Json]], ...] = (
    ("difference", {}),
    *(("moving-average", {"k": k}) for k in (3, 9, 15)),
    *(("hp", {"gamma": gamma}) for gamma in (100, 1600, 50_000)),
    *(("baxter-king", {"low": low, "p": p}) for low in (6, 2) for p in (12, 16)),
    ("beveridge-nelson", {}),
    *(("heteroscedasticity", {"k": k}) for k in (5, 15, 25)),
)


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
        own = np.insert(lagmat(effect, lags, "both"), 0, 1.0, axis=1)
        full = OLS(effect[lags:], np.hstack([own, lagmat(cause, lags, "both")])).fit()
        rows[name] = full.compare_f_test(OLS(effect[lags:], own).fit())[:2]
    return pd.DataFrame.from_dict(rows, orient="index", columns=["F", "pvalue"])


def comovement_table(
    x: Values,
    y: Values,
    filters: Sequence[tuple[str, Mapping[str, Json]]] = _FILTERS,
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
