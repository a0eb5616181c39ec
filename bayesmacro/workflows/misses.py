"""Notice when the latest outcomes have run outside the main member's bands."""

import numpy as np

from bayesmacro.aliases import Array
from bayesmacro.core.specification.contract import Contract
from bayesmacro.core.specification.equations import Dynamics, Equations, Paths
from bayesmacro.errors import DataWarning, warn
from bayesmacro.inference.summaries import evenly

# Under a model that fits, this many misses on one side have a chance of 1 in 6,000.
_LATEST = 6
_TOO_MANY = 4
_TAIL = 0.05
_DRAWS = 128


def warn_of_misses(contract: Contract, draws: Array) -> None:
    """Warn if most of the latest values lie beyond the same end of their one-step 90% bands."""
    assert isinstance(contract.likelihood, Equations)
    y, theta = contract.data["y"], evenly(draws, _DRAWS)
    rows = np.flatnonzero(~np.isnan(y))[1:][-_LATEST:]
    x = np.broadcast_to(contract.data["x"], (len(theta), *contract.data["x"].shape))
    dynamics, paths = Dynamics(contract.likelihood, theta, x), np.arange(len(theta))
    states = contract.program.states(theta, rows.tolist())
    laws = (dynamics.predict(Paths(paths, s), row) for row, s in zip(rows, states, strict=True))
    pits = np.array([np.mean(law.cdf(y[row])) for row, law in zip(rows, laws, strict=True)])
    for side, count in (("above", np.sum(pits > 1 - _TAIL)), ("below", np.sum(pits < _TAIL))):
        if count >= _TOO_MANY:
            warn(
                DataWarning(
                    f"{count} of the last {len(rows)} values lay {side} their 90% bands, so the "
                    "model has lost track of this series, and may go on missing. If it is "
                    "accelerating, forecast its logs or its changes."
                )
            )
