"""The discrete-time error-component model of the paper's section 3.1."""

import numpy as np
import pandas as pd

from bayesmacro.aliases import Array
from bayesmacro.errors import InputError

# A drift is sure at this many standard errors, and large at this many sds of a person's earnings.
_SURE = 5.0
_LARGE = 0.75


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


def common_drift(residuals: Array, years: Array, person: Array) -> float | None:
    """Return the change in everyone's log earnings over a panel, if it is both large and sure."""
    own = pd.DataFrame({"residual": residuals, "year": years})
    within = own - own.groupby(person).transform("mean")
    products = (within["residual"] * within["year"]).groupby(person).sum()
    if not products.std() > 0:
        return None
    drift = products.sum() / (within["year"] ** 2).sum() * np.ptp(years)
    sure = abs(products.mean()) > _SURE * products.sem()
    return float(drift) if sure and abs(drift) > _LARGE * within["residual"].std() else None
