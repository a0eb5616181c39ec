"""Cochrane's model-free measures of persistence."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Values
from bayesmacro.data import matching, omissions
from bayesmacro.data.omissions import Omit
from bayesmacro.data.series import (
    as_series,
    require_variation,
    robust_scale,
    warn_if_levels,
    warn_if_seasonal,
)
from bayesmacro.errors import DataWarning, InputError, warn


def variance_ratio(
    y: Values, windows: int | Sequence[int] = (10, 20, 40), *, omit: Omit = None
) -> pd.DataFrame:
    r"""Estimate persistence from the autocorrelations of growth.

    .. math::

        V^k = 1 + 2 \sum_{j=1}^k \left(1 - \frac{j}{k+1}\right) \rho_j, \qquad
        A^k = \sqrt{V^k / (1 - \rho_1^2)}

    Both are 1 for a random walk and tend to 0 for a trend-stationary level. In a sample of T
    they are biased down: V averages about (T - k) / T for a random walk.

    Parameters
    ----------
    y : Series or array_like, shape (n,)
        Growth rates. Each autocorrelation averages the pairs that are observed.
    windows : int or sequence of int, default (10, 20, 40)
        The numbers of autocorrelations, k.
    omit : list, optional
        Periods or ranges to treat as missing, such as ``["2020Q1:2020Q4"]``.

    Returns
    -------
    DataFrame, shape (len(windows), 4)
        `V`, `V_se`, `A` and `A_se`, without units. The errors are asymptotic.

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> print(bm.variance_ratio(y, [10]).round(2))
           V  V_se     A  A_se
    k
    10  2.01  0.54  1.49   0.2
    """
    series, _ = omissions.apply(as_series(y), omit)
    require_variation(series, 5)
    warn_if_levels(series)
    warn_if_seasonal(series)
    count = series.count()
    sizes = [checks.integer("A window", k, 1, count - 2) for k in np.ravel(windows).tolist()]
    if not sizes:
        raise InputError("windows is empty. Give at least one.")
    centred = series - series.mean()
    squares = centred**2
    # Under normal growth a value so far out does not occur, and no few values have such a share.
    extreme = squares > (6 * robust_scale(series.dropna().to_numpy())) ** 2
    if squares[extreme].sum() > squares.sum() / 3:
        periods = matching.names(series.index, np.flatnonzero(extreme).tolist())
        remedy = f"To leave them out, pass omit={periods}."
        warn(DataWarning(f"A few periods have over a third of the variance. {remedy}"))
    products = [(centred * centred.shift(lag)).mean() for lag in range(max(sizes) + 1)]
    rho = np.array(products[1:]) / products[0]
    ratio = np.array([1 + 2 * rho[:k] @ (1 - np.arange(1, k + 1) / (k + 1)) for k in sizes])
    if not (ratio > 0).all():
        warn(
            DataWarning("V is not positive for some windows, so A is NaN there. Use shorter ones.")
        )
    positive = np.where(ratio > 0, ratio, np.nan)
    relative = np.sqrt((np.array(sizes) + 1) / (0.75 * count))
    response = np.sqrt(positive / (1 - rho[0] ** 2))
    columns = {
        "V": ratio,
        "V_se": positive * relative,
        "A": response,
        "A_se": response * relative / 2,
    }
    return pd.DataFrame(columns, pd.Index(sizes, name="k"))
