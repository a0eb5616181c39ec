"""A mixture of multivariate t laws fitted to draws, as a proposal for sampling and evidence."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from bayesmacro.aliases import Array

# Heavy enough to cover the exponential tails that bounded parameters have once transformed.
DEGREES = 7.0
_EM_STEPS = 8


@dataclass(frozen=True)
class TMixture:
    """Weights (c,), centres (c, k) and Cholesky factors (c, k, k) of the scale matrices."""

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

    def _parts(self, points: Array) -> Array:
        size = points.shape[1]
        white = (points - self.centres[:, None]) @ np.linalg.inv(self.factors).mT
        distance = np.einsum("cnk,cnk->cn", white, white)
        volume = np.log(np.diagonal(self.factors, axis1=1, axis2=2)).sum(axis=1)
        constant = (
            gammaln((self.degrees + size) / 2)
            - gammaln(self.degrees / 2)
            - size / 2 * np.log(self.degrees * np.pi)
        )
        peak = np.log(self.weights) - volume + constant
        return peak[:, None] - (self.degrees + size) / 2 * np.log1p(distance / self.degrees)

    def logpdf(self, points: Array) -> Array:
        """Return the log density at points (n, k), shape (n,)."""
        parts = self._parts(points)
        top = parts.max(axis=0)
        return top + np.log(np.exp(parts - top).sum(axis=0))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Return draws of shape (count, k)."""
        which = rng.choice(len(self.weights), count, p=self.weights)
        noise = rng.standard_normal((count, self.centres.shape[1]))
        noise /= np.sqrt(rng.chisquare(self.degrees, (count, 1)) / self.degrees)
        return self.centres[which] + np.einsum("nij,nj->ni", self.factors[which], noise)
