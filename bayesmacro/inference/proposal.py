"""A mixture of multivariate t laws fitted to draws, as a proposal for sampling and evidence."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from bayesmacro.aliases import Array
from bayesmacro.lazy import cached_property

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
        # A component has about size^2 / 2 parameters, and one that is overfitted proposes badly.
        components = int(np.clip(count // (size * max(20, 1.5 * size)), 1, most))
        variances = points.var(axis=0) + (1e-12 * np.abs(points).max(axis=0)) ** 2 + 1e-280
        mean, sd = points.mean(axis=0), np.sqrt(variances)
        standard = (points - mean) / sd
        seeds = standard[rng.choice(count, components, replace=False)]
        nearest = ((seeds**2).sum(axis=1)[:, None] - 2 * seeds @ standard.T).argmin(axis=0)
        shares = (nearest == np.arange(components)[:, None]) + 1e-12
        mixture = cls._of_shares(standard, shares, degrees)
        for _ in range(_EM_STEPS - 1 if components > 1 else 0):
            parts = mixture.parts(standard)
            shares = np.exp(parts - parts.max(axis=0))
            mixture = cls._of_shares(standard, shares / shares.sum(axis=0) + 1e-12, degrees)
        centres = mean + sd * mixture.centres
        factors = sd[:, None] * mixture.factors
        return cls(mixture.weights, centres, factors, degrees)

    @classmethod
    def _of_shares(cls, standard: Array, shares: Array, degrees: float) -> "TMixture":
        """Fit standardised points (n, k), given each component's shares of them (c, n)."""
        size = standard.shape[1]
        mass = shares.sum(axis=1)
        centres = shares @ standard / mass[:, None]
        weighted = shares[:, None] * np.ascontiguousarray(standard.T)
        squares = (weighted.reshape(-1, len(standard)) @ standard).reshape(-1, size, size)
        scatter = squares - mass[:, None, None] * centres[:, :, None] * centres[:, None]
        # A small share of the overall spread keeps a sparse component from collapsing.
        scales = (scatter + 0.2 * np.eye(size)) / (mass + 0.2)[:, None, None]
        return cls(mass / mass.sum(), centres, np.linalg.cholesky(scales), degrees)

    @classmethod
    def stack(cls, mixtures: Sequence["TMixture"]) -> "TMixture":
        """Join mixtures with as many components each, to be evaluated together."""
        fields = zip(*((own.weights, own.centres, own.factors) for own in mixtures), strict=True)
        weights, centres, factors = map(np.stack, fields)
        return cls(weights, centres, factors, mixtures[0].degrees)

    @cached_property
    def _whitening(self) -> Array:
        """Return the map (c k, k + 1) from a point's offset, and a one, to each component's units.

        The offset is from the first centre, which keeps the digits of a posterior far from zero.
        """
        inverses = np.linalg.inv(self.factors)
        shifts = inverses @ (self.centres[..., :1, :] - self.centres)[..., None]
        maps = np.concatenate([inverses, shifts], axis=-1)
        return maps.reshape(*maps.shape[:-3], -1, maps.shape[-1])

    @cached_property
    def _log_peaks(self) -> Array:
        size = self.centres.shape[-1]
        volume = np.log(np.diagonal(self.factors, axis1=-2, axis2=-1)).sum(axis=-1)
        constant = (
            gammaln((self.degrees + size) / 2)
            - gammaln(self.degrees / 2)
            - size / 2 * np.log(self.degrees * np.pi)
        )
        return np.log(self.weights) - volume + constant

    def parts(self, points: Array) -> Array:
        """Return the log of each component's weighted density (c, n) at points (n, k)."""
        *stack, count, size = points.shape
        offsets = np.ones((*stack, size + 1, count))
        offsets[..., :-1, :] = (points - self.centres[..., :1, :]).mT
        white = self._whitening @ offsets
        white = white.reshape(*white.shape[:-2], -1, size, count)
        distance = np.einsum("...kn,...kn->...n", white, white)
        log_kernel = (self.degrees + size) / 2 * np.log(1 + distance / self.degrees)
        return self._log_peaks[..., None] - log_kernel

    def logpdf(self, points: Array) -> Array:
        """Return the log density at points (n, k), shape (n,)."""
        parts = self.parts(points)
        top = parts.max(axis=-2)
        return top + np.log(np.exp(parts - top[..., None, :]).sum(axis=-2))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Return draws of shape (count, k), or (stack, count, k) from a stack."""
        *stack, components, size = self.centres.shape
        levels = rng.random((*stack, count, 1))
        which = (levels > self.weights.cumsum(axis=-1)[..., None, :-1]).sum(axis=-1)
        noise = rng.standard_normal((*stack, count, size))
        noise /= np.sqrt(rng.chisquare(self.degrees, (*stack, count, 1)) / self.degrees)
        # Every component's draw costs one matrix product, which is less than picking the factors.
        each = noise @ self.factors.reshape(*stack, -1, size).mT
        rows = np.arange(which.size) * components + which.ravel()
        steps = each.reshape(-1, size).take(rows, axis=0).reshape(noise.shape)
        return steps + np.take_along_axis(self.centres, which[..., None], axis=-2)
