"""A mixture of multivariate t laws fitted to draws, as a proposal for sampling and evidence."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from bayesmacro.aliases import Array

# Heavy enough to cover the exponential tails that bounded parameters have once transformed.
DEGREES = 7.0
_EM_STEPS = 8


@dataclass(frozen=True)
class TMixture:
    """Weights (c,), centres (c, k) and Cholesky factors (c, k, k) of the scale matrices.

    A `stack` has one more axis in front of each, and takes points (stack, n, k).
    """

    weights: Array
    centres: Array
    factors: Array
    degrees: float = DEGREES

    @classmethod
    def fit(
        cls, points: Array, rng: np.random.Generator, most: int = 8, degrees: float = DEGREES
    ) -> "TMixture":
        """Fit up to `most` components to points (n, k) by a few steps of EM."""
        count, size = points.shape
        components = int(np.clip(count // (20 * size), 1, most))
        variances = points.var(axis=0) + (1e-12 * np.abs(points).max(axis=0)) ** 2 + 1e-280
        standard = (points - points.mean(axis=0)) / np.sqrt(variances)
        seeds = standard[rng.choice(count, components, replace=False)]
        nearest = ((seeds**2).sum(axis=1)[:, None] - 2 * seeds @ standard.T).argmin(axis=0)
        shares = (nearest == np.arange(components)[:, None]) + 1e-12
        for _ in range(_EM_STEPS if components > 1 else 1):
            mass = shares.sum(axis=1)
            centres = shares @ points / mass[:, None]
            offsets = points - centres[:, None]
            scatter = (offsets * shares[..., None]).mT @ offsets
            # A small share of the overall spread keeps a sparse component from collapsing.
            scales = (scatter + 0.2 * np.diag(variances)) / (mass + 0.2)[:, None, None]
            mixture = cls(mass / mass.sum(), centres, np.linalg.cholesky(scales), degrees)
            parts = mixture._parts(points)
            shares = np.exp(parts - parts.max(axis=0))
            shares = shares / shares.sum(axis=0) + 1e-12
        return mixture

    @classmethod
    def stack(cls, mixtures: Sequence["TMixture"]) -> "TMixture":
        """Join mixtures with as many components each, to be evaluated together."""
        fields = zip(*((own.weights, own.centres, own.factors) for own in mixtures), strict=True)
        weights, centres, factors = map(np.stack, fields)
        return cls(weights, centres, factors, mixtures[0].degrees)

    @functools.cached_property
    def _whitening(self) -> Array:
        return np.linalg.inv(self.factors).mT

    def _parts(self, points: Array) -> Array:
        size = points.shape[-1]
        white = (points[..., None, :, :] - self.centres[..., None, :]) @ self._whitening
        distance = np.einsum("...k,...k->...", white, white)
        volume = np.log(np.diagonal(self.factors, axis1=-2, axis2=-1)).sum(axis=-1)
        constant = (
            gammaln((self.degrees + size) / 2)
            - gammaln(self.degrees / 2)
            - size / 2 * np.log(self.degrees * np.pi)
        )
        peak = np.log(self.weights) - volume + constant
        return peak[..., None] - (self.degrees + size) / 2 * np.log1p(distance / self.degrees)

    def logpdf(self, points: Array) -> Array:
        """Return the log density at points (n, k), shape (n,)."""
        parts = self._parts(points)
        top = parts.max(axis=-2)
        return top + np.log(np.exp(parts - top[..., None, :]).sum(axis=-2))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Return draws of shape (count, k)."""
        return self._from((rng.choice(len(self.weights), count, p=self.weights),), rng)

    def draw_each(self, count: int, rng: np.random.Generator) -> Array:
        """Return draws (stack, count, k) from a stack."""
        levels = rng.random((len(self.weights), count, 1))
        which = (levels > self.weights.cumsum(axis=1)[:, None, :-1]).sum(axis=-1)
        return self._from((np.arange(len(which))[:, None], which), rng)

    def _from(self, components: tuple[Array, ...], rng: np.random.Generator) -> Array:
        centres = self.centres[components]
        noise = rng.standard_normal(centres.shape)
        noise /= np.sqrt(rng.chisquare(self.degrees, (*centres.shape[:-1], 1)) / self.degrees)
        return centres + np.einsum("...ij,...j->...i", self.factors[components], noise)
