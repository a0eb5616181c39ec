"""Univariate distributions: one class each, which serves every model and PyMC.

Arguments broadcast, and may be NumPy or JAX values. Locations and scales are in the units of the
data. Every method but `sample` also works inside a traced method of a `RecursiveModel`.
"""

from bayesmacro.laws.base import Law, location, scale, shape
from bayesmacro.laws.mixtures import JumpMixture, Mixture, NormalMixture
from bayesmacro.laws.nal import NAL, AsymmetricLaplace, ConvolutedNAL, Laplace, NormalLaplace
from bayesmacro.laws.student import Normal, SkewT, StudentT

__all__ = [
    "NAL", "AsymmetricLaplace", "ConvolutedNAL", "JumpMixture", "Laplace", "Law", "Mixture",
    "Normal", "NormalLaplace", "NormalMixture", "SkewT", "StudentT", "location", "scale", "shape",
]  # fmt: skip
