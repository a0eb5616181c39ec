"""The package's likelihoods as PyMC distributions, for use in models of your own.

A NaN observation is missing: its term of the log density is zero.
"""

from bayesmacro.distributions.scalars import JumpMixture
from bayesmacro.distributions.series import ARMA

__all__ = ["ARMA", "JumpMixture"]
