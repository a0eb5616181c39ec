"""The discrete-time error-component model of the paper's section 3.1."""

import numpy as np
import pandas as pd

from bayesmacro.aliases import Array
from bayesmacro.errors import InputError


def estimate(changes: Array) -> pd.Series:
    """Match a random walk plus an MA(1) to changes in residuals (people, spells), NaN if absent."""
    products = [changes[:, lag:] * changes[:, : changes.shape[1] - lag] for lag in range(3)]
    if np.isnan(products[2]).all():
        raise InputError(
            "Error components need people with four adjacent spells. Use a longer panel."
        )
    c0, c1, c2 = map(np.nanmean, products)
    if c1 >= 0 or c1 + 4 * c2 > 0:
        raise InputError("No random walk plus MA(1) has these autocovariances. Use .fit().")
    # delta / (1 + delta)^2 = -c2 / c1 has one root inside the unit circle.
    delta = 4 * -c2 / c1 / (1 + np.sqrt(1 + 4 * c2 / c1)) ** 2
    transitory = -c1 / (1 + delta) ** 2
    permanent = c0 - transitory * (1 + (1 + delta) ** 2 + delta**2)
    estimates = {
        "permanent_variance": permanent,
        "transitory_variance": transitory,
        "delta": delta,
    }
    return pd.Series({**estimates, "lag0": c0, "lag1": c1, "lag2": c2})
