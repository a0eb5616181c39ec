"""Notice when the latest outcomes have run outside the main member's bands."""

import numpy as np

from bayesmacro.aliases import Array
from bayesmacro.core.specification.contract import Contract
from bayesmacro.core.specification.equations import Dynamics, Equations, Paths
from bayesmacro.errors import DataWarning, warn
from bayesmacro.inference.summaries import evenly

_LATEST = 6
# Bands, and how many misses on one side are too many. A model that fits has a chance of about 1 in
# 5,000 of either. The second catches a run that the bands widen to follow, but never reach.
_TOO_MANY = {0.9: 4, 0.7: 6}
_DRAWS = 128


def warn_of_misses(contract: Contract, draws: Array) -> None:
    """Warn if most of the latest values lie beyond the same end of their one-step bands."""
    assert isinstance(contract.likelihood, Equations)
    y, theta = contract.data["y"], evenly(draws, _DRAWS)
    rows = np.flatnonzero(~np.isnan(y))[1:][-_LATEST:]
    x = np.broadcast_to(contract.data["x"], (len(theta), *contract.data["x"].shape))
    dynamics, paths = Dynamics(contract.likelihood, theta, x), np.arange(len(theta))
    states = contract.program.states(theta, rows.tolist())
    laws = (dynamics.predict(Paths(paths, s), row) for row, s in zip(rows, states, strict=True))
    pits = np.array([np.mean(law.cdf(y[row])) for row, law in zip(rows, laws, strict=True)])
    for band, most in _TOO_MANY.items():
        sides = {"above": np.sum(pits > (1 + band) / 2), "below": np.sum(pits < (1 - band) / 2)}
        side = max(sides, key=sides.__getitem__)
        if sides[side] >= most:
            warn(
                DataWarning(
                    f"{sides[side]} of the last {len(rows)} values lay {side} their {band:.0%} "
                    "bands, so the model has lost track of this series, and may go on missing. If "
                    "it is accelerating, forecast its logs or its changes."
                )
            )
            return
