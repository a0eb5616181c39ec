"""Match the switch variable to the data, and carry it into the future."""

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array, Values
from bayesmacro.data.series import align, span
from bayesmacro.errors import DataWarning, InputError, warn


def matched(y: pd.Series, switch: Values, delay: int) -> tuple[pd.Series, pd.DataFrame]:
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
    return np.concatenate([lags.iloc[:, -1], lags.iloc[-1, -2::-1]])
