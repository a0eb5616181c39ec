"""Where past outcomes fell in the main member's bands, and whether the latest ran outside."""

import jax
import numpy as np

from bayesmacro.aliases import Array
from bayesmacro.core.specification.contract import Contract
from bayesmacro.core.specification.equations import Equations
from bayesmacro.errors import DataWarning, warn
from bayesmacro.inference.summaries import evenly

_LATEST = 6
# Bands, and how many misses on one side are too many. A model that fits has a chance of about 1 in
# 5,000 of either. The second catches a run that the bands widen to follow, but never reach.
_TOO_MANY = {0.9: 4, 0.7: 6}
_DRAWS = 128
_REMEDIES = {
    "none": "forecast its logs or its changes",
    "diff": "pass transform='log', or forecast its changes",
    "log": "forecast the changes in its growth",
}


def one_step_pits(contract: Contract, draws: Array, count: int, rows: Array | None = None) -> Array:
    """Return the probability that the period before gave to a value as low as each, or as some.

    It is the mean over `count` of the draws, and NaN where the value is missing.
    """
    y = contract.data["y"]
    rows = np.arange(len(y)) if rows is None else rows
    laws = contract.program.map(Equations.laws, evenly(draws, count))
    return jax.tree.map(lambda leaf: leaf[:, rows], laws).cdf(y[rows]).mean(axis=0)


def warn_of_misses(contract: Contract, draws: Array, form: str) -> None:
    """Warn if most of the latest values lie beyond the same end of their one-step bands.

    `form` is that in which the series is modelled.
    """
    rows = np.flatnonzero(~np.isnan(contract.data["y"]))[1:][-_LATEST:]
    pits = one_step_pits(contract, draws, _DRAWS, rows)
    for band, most in _TOO_MANY.items():
        sides = {"above": np.sum(pits > (1 + band) / 2), "below": np.sum(pits < (1 - band) / 2)}
        side = max(sides, key=sides.__getitem__)
        if sides[side] >= most:
            warn(
                DataWarning(
                    f"{sides[side]} of the last {len(rows)} values lay {side} their {band:.0%} "
                    "bands, so the model has lost track of this series, and may go on missing. If "
                    f"it is accelerating, {_REMEDIES[form]}."
                )
            )
            return
