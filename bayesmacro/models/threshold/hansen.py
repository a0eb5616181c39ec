"""Hansen's (1996) simulation of the sup-LR statistic's limiting law."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import orth

from bayesmacro.aliases import Array
from bayesmacro.models.threshold.specification import slots

if TYPE_CHECKING:
    from bayesmacro.models.threshold.classical import ThresholdFit
    from bayesmacro.models.threshold.model import ThresholdARMA


def statistics(
    null: "ThresholdFit", model: "ThresholdARMA", replications: int, rng: np.random.Generator
) -> Array:
    """Draw the supremum over thresholds, from the scores at the null estimate.

    Normal multipliers are projected on each threshold's scores, and the part that the null's
    own scores explain is removed.
    """
    params = {
        **null.params,
        **dict(zip(slots(model.regimes), null.params[slots(null.model.regimes)], strict=True)),
    }
    noise = rng.standard_normal((len(model.contract.labels), replications))

    def explained(of: "ThresholdARMA", theta: Array) -> Array:
        scores = of.contract.program.scores(theta)[
            :, of.contract.space.free & (np.array(of.param_names) != "threshold")
        ]
        basis = orth(scores / np.maximum(np.linalg.norm(scores, axis=0), 1e-300))
        return ((basis.T @ noise) ** 2).sum(axis=0)

    largest = np.zeros(replications)
    for cell in [model.fixed["threshold"]] if "threshold" in model.fixed else model.candidates:
        theta = np.array([{**params, "threshold": cell}[name] for name in model.param_names])
        largest = np.maximum(largest, explained(model, theta))
    return largest - explained(null.model, null.params.to_numpy())
