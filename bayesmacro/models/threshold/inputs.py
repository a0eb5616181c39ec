"""Match the switch variable to the data, and carry it into the future."""

from typing import Any

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array
from bayesmacro.data.series import align, span
from bayesmacro.errors import DataWarning, InputError, warn


def matched(y: pd.Series, switch: Any, delay: int) -> tuple[pd.Series, pd.DataFrame]:
    """Return `y` where its lagged switch is known, and the switch at lags 0 to `delay` there."""
    lags = pd.DataFrame({lag: align(switch, y, "switch", lag) for lag in range(delay + 1)})
    lags = lags.loc[lags[delay].first_valid_index() : lags[delay].last_valid_index()]
    if len(unknown := lags.index[lags[delay].isna()]):
        raise InputError(
            f"switch is missing {delay} period(s) before {checks.listing(unknown)}, "
            "so the regime there is unknown. Fill it in, or use a sample without the gap."
        )
    lost = y.dropna().index.difference(lags.index)
    if len(lost):
        warn(
            DataWarning(
                f"y has no lagged switch value at {checks.listing(lost)}, so the sample is "
                f"{span(lags.index)}. Pass a longer switch, or start y later."
            )
        )
    return y.loc[lags.index], lags


def unlagged(lags: pd.DataFrame) -> Array:
    """Return the switch from `delay` periods before the sample to its end."""
    return np.r_[lags.iloc[:, -1], lags.iloc[-1, -2::-1]]


def simulated(history: Array, steps: int, paths: int, rng: np.random.Generator) -> Array:
    """Continue a series (paths, steps) from an autoregression chosen by Schwarz's criterion."""
    from statsmodels.tsa.ar_model import AutoReg

    centre, unit = history.mean(), history.std() or 1.0
    standard = (history - centre) / unit
    order = min(range(1, 5), key=lambda p: AutoReg(standard, p, hold_back=4).fit().bic)
    fit = AutoReg(standard, order).fit()
    values = np.c_[
        np.tile(standard[-order:], (paths, 1)), rng.normal(0, fit.sigma2**0.5, (paths, steps))
    ]
    for t in range(steps):
        values[:, order + t] += fit.params[0] + values[:, t : order + t] @ fit.params[:0:-1]
    return centre + unit * values[:, order:]
