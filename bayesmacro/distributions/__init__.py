"""The package's likelihoods as PyMC distributions, for use in models of your own.

A NaN observation is missing: its term of the log density is zero.
"""

from bayesmacro.distributions.base import drop_missing, from_law
from bayesmacro.distributions.series import (
    ARGARCH,
    ARMA,
    IncomeProcess,
    StationaryAR,
    ThresholdARMA,
)
from bayesmacro.laws.registry import REGISTRY

_SCALARS = {law.__name__: from_law(law) for law in REGISTRY.values()}
globals().update(_SCALARS)

__all__ = ["ARGARCH", "ARMA", "IncomeProcess", "StationaryAR", "ThresholdARMA", *_SCALARS]
__all__ += ["drop_missing", "from_law"]
