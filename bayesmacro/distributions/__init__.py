"""The package's likelihoods as PyMC distributions, for use in models of your own.

A NaN observation is missing: its term of the log density is zero.
"""

from bayesmacro.distributions.panels import IncomeProcess
from bayesmacro.distributions.scalars import (
    NAL,
    AsymmetricLaplace,
    ConvolutedNAL,
    JumpMixture,
    NormalLaplace,
)
from bayesmacro.distributions.series import ARGARCH, ARMA, ThresholdARMA

__all__ = [
    "ARGARCH",
    "ARMA",
    "NAL",
    "AsymmetricLaplace",
    "ConvolutedNAL",
    "IncomeProcess",
    "JumpMixture",
    "NormalLaplace",
    "ThresholdARMA",
]
