"""A mixture of multivariate t laws fitted to draws, as a proposal for sampling and evidence."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from bayesmacro.aliases import Array
from bayesmacro.lazy import cached_property

# Heavy enough to cover the exponential tails that bounded parameters have once transformed.
DEGREES = 7.0
_EM_STEPS = 8
# A loading counts by half at this squared t statistic. It is high, since particles have relatives.
_DOUBT = 15.0
# In a mixture's own units. The square of a longer distance could overflow float32.
_FARTHEST = 1e15


@dataclass(frozen=True)
class TMixture:
    """Weights (c,), centres (c, k) and Cholesky factors (c, k, k) of the scale matrices.

    A `stack` has one more axis in front of each, and takes points (stack, n, k). A `rough` one
    works in float32 once the points are standardised. That halves its cost, and its log density
    errs by about 1e-5, which no Metropolis step can tell. If it has one component, it is also
    fitted without the correlations that could be chance.
    """

    weights: Array
    centres: Array
    factors: Array
    degrees: float = DEGREES
    rough: bool = False

    @classmethod
    def fit(
        cls,
        points: Array,
        rng: np.random.Generator,
        most: int = 8,
        degrees: float = DEGREES,
        rough: bool = False,
    ) -> "TMixture":
        """Fit up to `most` components to points (n, k) by a few steps of EM."""
        count, size = points.shape
        # A component has about size^2 / 2 parameters, and one that is overfitted proposes badly.
        components = int(np.clip(count // (size * max(20, 1.5 * size)), 1, most))
        columns = np.ascontiguousarray(points.T)
        mean = columns.mean(axis=1)
        deviations = columns - mean[:, None]
        variances = np.einsum("kn,kn->k", deviations, deviations) / count
        sd = np.sqrt(variances + (1e-12 * mean) ** 2 + 1e-280)
        standard = deviations / sd[:, None]
        if components == 1:
            weights, centres, scales = _moments(
                np.array([count]), np.zeros((1, size)), (standard @ standard.T)[None]
            )
        else:
            weights, centres, scales = _em(standard, components, degrees, rng)
        factors = np.linalg.cholesky(scales)
        if rough and components == 1:
            factors = _without_noise(factors[0], count)[None]
        return cls(weights, mean + sd * centres, sd[:, None] * factors, degrees, rough)

    @classmethod
    def stack(cls, mixtures: Sequence["TMixture"]) -> "TMixture":
        """Join mixtures with as many components each, to be evaluated together."""
        fields = zip(
            *((mixture.weights, mixture.centres, mixture.factors) for mixture in mixtures),
            strict=True,
        )
        weights, centres, factors = map(np.stack, fields)
        return cls(weights, centres, factors, mixtures[0].degrees, mixtures[0].rough)

    @property
    def _dtype(self) -> type[np.floating]:
        return np.float32 if self.rough else np.float64

    @cached_property
    def _frame(self) -> tuple[Array, Array]:
        """Return an origin and units (1, k), which keep the digits of a posterior far from zero."""
        return self.centres[..., :1, :], np.abs(self.factors).max(axis=(-3, -1))[..., None, :]

    @cached_property
    def _standard(self) -> tuple[Array, Array]:
        """Return the centres and the factors in that frame."""
        origin, units = self._frame
        return (self.centres - origin) / units, self.factors / units[..., None]

    @cached_property
    def _whitening(self) -> Array:
        """Return the map (c k, k + 1) from a standard point, and a one, to each white noise."""
        centres, factors = self._standard
        inverses = np.linalg.inv(factors)
        maps = np.concatenate([inverses, -inverses @ centres[..., None]], axis=-1)
        return maps.reshape(*maps.shape[:-3], -1, maps.shape[-1]).astype(self._dtype)

    @cached_property
    def _colouring(self) -> Array:
        """Return the map (k + 1, c k) from white noise, and a one, to each component's draw."""
        centres, factors = self._standard
        maps = np.concatenate([factors, centres[..., None]], axis=-1)
        return maps.reshape(*maps.shape[:-3], -1, maps.shape[-1]).mT.astype(self._dtype, order="C")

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

    def logpdf(self, points: Array) -> Array:
        """Return the log density at points (n, k), shape (n,)."""
        *stack, count, size = points.shape
        origin, units = self._frame
        standard = np.ones((*stack, size + 1, count), self._dtype)
        standard[..., :-1, :] = ((points - origin) / units).clip(-_FARTHEST, _FARTHEST).mT
        white = self._whitening @ standard
        white = white.reshape(*white.shape[:-2], -1, size, count)
        distances = np.einsum("...kn,...kn->...n", white, white)
        highest = self._log_peaks.max(axis=-1, keepdims=True)
        peaks = (self._log_peaks - highest).astype(self._dtype)
        parts = peaks[..., None] + _log_kernel(distances, self.degrees, size)
        if parts.shape[-2] == 1:
            return highest + parts[..., 0, :]
        top = parts.max(axis=-2)
        return highest + top + np.log(np.exp(parts - top[..., None, :]).sum(axis=-2))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Return draws of shape (count, k), or (stack, count, k) from a stack."""
        *stack, components, size = self.centres.shape
        noise = _normals((*stack, size + 1, count), self._dtype, rng)
        stretches = np.sqrt(self.degrees / rng.chisquare(self.degrees, (*stack, 1, count)))
        noise *= stretches.astype(self._dtype)
        noise[..., -1, :] = 1
        # Every component's draw costs one matrix product, which is less than picking the factors.
        standard = noise.mT @ self._colouring
        if components > 1:
            levels = rng.random((*stack, 1, count))
            which = (levels > self.weights.cumsum(axis=-1)[..., :-1, None]).sum(axis=-2)
            rows = np.arange(which.size) * components + which.ravel()
            standard = standard.reshape(-1, size).take(rows, axis=0).reshape(*stack, count, size)
        origin, units = self._frame
        return origin + units * standard


def _without_noise(factor: Array, count: int) -> Array:
    """Shrink a Cholesky factor's loadings (k, k) by their evidence, keeping each variance.

    In many dimensions the chance correlations of `count` points add up, and most proposals are then
    refused. A ridge's loadings are many standard errors from zero, so they stay.
    """
    loadings = np.tril(factor, -1)
    t_squared = count * (loadings / factor.diagonal()[:, None]) ** 2
    kept = loadings * t_squared / (t_squared + _DOUBT)
    return kept + np.diag(np.sqrt(factor.diagonal() ** 2 + (loadings**2 - kept**2).sum(axis=1)))


def _normals(shape: tuple[int, ...], dtype: type[np.floating], rng: np.random.Generator) -> Array:
    """Draw standard normals. In float32 Box and Muller's way is vectorised, and twice as fast."""
    if dtype is np.float64:
        return rng.standard_normal(shape)
    count = math.prod(shape)
    uniforms = rng.random((2, -(-count // 2)), np.float32)
    radii = np.sqrt(-2 * np.log(1 - uniforms[0]))
    angles = math.tau * uniforms[1]
    return (radii * np.stack([np.cos(angles), np.sin(angles)])).ravel()[:count].reshape(shape)


def _log_kernel(distances: Array, degrees: float, size: int) -> Array:
    """Return the log of a t density over its peak, from squared Mahalanobis distances."""
    return -float(degrees + size) / 2 * np.log(1 + distances / float(degrees))


def _moments(mass: Array, sums: Array, squares: Array) -> tuple[Array, Array, Array]:
    """Return weights, centres and scale matrices, from each component's standardised points."""
    centres = sums / mass[:, None]
    scatter = squares - sums[:, :, None] * centres[:, None]
    # A small share of the overall spread keeps a sparse component from collapsing. It is also
    # well above what float32 loses of the squares.
    ridge = max(0.2, 1e-4 * mass.sum())
    scales = (scatter + ridge * np.eye(sums.shape[1])) / (mass + ridge)[:, None, None]
    return mass / mass.sum(), centres, scales


def _em(
    standard: Array, components: int, degrees: float, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Return the `_moments` of a mixture that is fitted to standardised points (k, n).

    The moments and the Mahalanobis distances are both linear in the products of a point's
    coordinates. So with those in hand, each half of a step is one matrix product.
    """
    size, count = standard.shape
    extended = np.vstack([standard, np.ones(count)], dtype=np.float32)
    products = np.vstack([extended[row] * extended[row:] for row in range(size + 1)])
    rows, columns = np.triu_indices(size + 1)

    def maximised(shares: Array) -> tuple[Array, Array, Array]:
        totals = np.empty((components, size + 1, size + 1))
        totals[:, rows, columns] = totals[:, columns, rows] = shares @ products.T
        return _moments(totals[:, -1, -1], totals[:, -1, :-1], totals[:, :-1, :-1])

    def expected(weights: Array, centres: Array, scales: Array) -> Array:
        inverses = np.linalg.inv(np.linalg.cholesky(scales))
        whitening = np.concatenate([inverses, -inverses @ centres[..., None]], axis=-1)
        forms = (whitening.mT @ whitening)[:, rows, columns] * np.where(rows == columns, 1, 2)
        distances = np.abs(forms.astype(np.float32) @ products)
        peaks = np.log(weights) + np.log(np.diagonal(inverses, axis1=1, axis2=2)).sum(axis=1)
        parts = peaks.astype(np.float32)[:, None] + _log_kernel(distances, degrees, size)
        # The floor keeps every component alive, and the shares from being denormal and slow.
        shares = np.exp(np.maximum(parts - parts.max(axis=0), -28))
        return shares / shares.sum(axis=0)

    seeds = standard[:, rng.choice(count, components, replace=False)].T
    nearest = ((seeds**2).sum(axis=1)[:, None] - 2 * seeds @ standard).argmin(axis=0)
    moments = maximised((nearest == np.arange(components)[:, None]) + np.float32(1e-12))
    for _ in range(_EM_STEPS - 1):
        moments = maximised(expected(*moments))
    return moments
