"""Least squares with its bootstrap, and the posterior under a conjugate Minnesota prior.

The prior is that of Giannone, Lenza and Primiceri (2015). Under t errors each period has a weight,
given which the posterior is conjugate again, so a Gibbs sampler alternates between the two.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg.lapack import dtrtri
from scipy.special import gammaln, log_softmax, logsumexp, softmax

from bayesmacro.aliases import Array
from bayesmacro.data.series import robust_scale
from bayesmacro.inference.evidence import Estimate, bridged
from bayesmacro.lazy import cached_property
from bayesmacro.workflows.var.system import Design, Draws, propagated

#: The shapes and rates of the gamma priors of the tightness (mode 0.2, sd 0.4), and of nu - 2.
TIGHTNESS = 1.64, 3.2
NU = 2.0, 0.1
_TIGHTNESS_GRID = np.geomspace(0.003, 6, 150)
_NU_GRID = 2 + np.geomspace(0.05, 150, 100)
# The prior variance of the constant, over the errors'.
_VAGUE = 1e7
_BATCH = 100
# The tightness costs more than the rest of a sweep, and the weights hardly move it.
_TIGHTNESS_EVERY = 3
_EVIDENCE_DRAWS = 1000
_EVIDENCE_TUNE = 100


def least_squares(design: Design, y: Array | None = None) -> tuple[Array, Array]:
    """Return B and the errors' unbiased covariance, for the data or for samples (d, n, k)."""
    y = design.y if y is None else y
    x = design.regressors(y)[..., design.usable, :]
    outcomes = y[..., design.lags :, :][..., design.usable, :]
    q, r = np.linalg.qr(x)
    coefficients = np.linalg.solve(r, q.mT @ outcomes)
    residuals = outcomes - x @ coefficients
    return coefficients, residuals.mT @ residuals / (x.shape[-2] - x.shape[-1])


def estimate(design: Design) -> Draws:
    """Return the least-squares estimate as one set, with the gaps at their means."""
    coefficients, covariance = least_squares(design)
    imputed = design.impute(coefficients, covariance, np.ones(len(design.usable)), None)
    never = np.full(1, np.inf)
    return Draws(coefficients[None], covariance[None], never, never, imputed[None])


def bootstrap(design: Design, fitted: Draws, count: int, rng: np.random.Generator) -> Draws:
    """Estimate again on samples that are built from the estimate and its resampled residuals."""
    (coefficients,) = fitted.coefficients
    residuals = design.residuals(design.y, coefficients)[design.usable]
    residuals *= np.sqrt(len(residuals) / (len(residuals) - len(coefficients)))
    size = design.lags * design.y.shape[1]
    first, drift = design.y[: design.lags], design.fixed[design.lags :] @ coefficients[size:]
    parts = []
    for done in range(0, count, _BATCH):
        errors = rng.choice(
            residuals - residuals.mean(axis=0), (min(_BATCH, count - done), len(drift))
        )
        later = propagated(coefficients[:size], first, drift + errors)
        parts.append(least_squares(design, np.hstack([np.tile(first, (len(later), 1, 1)), later])))
    slopes, covariances = map(np.concatenate, zip(*parts, strict=True))
    return fitted.take(np.zeros(count, int))._replace(coefficients=slopes, covariance=covariances)


@dataclass(frozen=True)
class Minnesota:
    """B given Sigma is normal around `mean` (m, k). Sigma is inverse Wishart, of k + 2 degrees.

    Each column of B has a precision, over its error's variance, of `shrinkage` (m,) over the
    squared tightness, plus `long_run` (m, m). `variances` (k,) are Sigma's prior mean.
    """

    mean: Array
    shrinkage: Array
    long_run: Array
    variances: Array

    @classmethod
    def of(cls, design: Design, wanders: Array, constant: bool) -> "Minnesota":
        """Centre each series that `wanders` on a random walk, and the others on white noise."""
        y, lags = design.y, design.lags
        width, others = y.shape[1], design.fixed.shape[1]
        variances = np.array([_own_error(column) ** 2 for column in y.T])
        start = y[:lags].mean(axis=0)
        mean = np.zeros((lags * width + others, width))
        mean[:width] = np.diag(wanders.astype(float))
        if constant:
            mean[lags * width] = start * ~wanders
        shrinkage = np.pad(np.outer(np.arange(1, lags + 1) ** 2, variances).ravel(), (0, others))
        vague = np.pad(np.mean(design.fixed**2, axis=0) / _VAGUE, (lags * width, 0))
        # Dummy observations: a level that has stood still stays there, alone and with the others.
        alone = np.pad(np.tile(np.diag(start)[wanders], lags), ((0, 0), (0, others)))
        together = np.append(np.tile(start, lags), design.fixed[:lags].mean(axis=0)) * wanders.any()
        long_run = np.diag(vague) + alone.T @ alone + np.outer(together, together)
        return cls(mean, shrinkage, long_run, variances)

    def precision(self, tightness: float) -> Array:
        """Return the precision (m, m) of a column of B, over its error's variance."""
        return self.long_run + np.diag(self.shrinkage / tightness**2)

    @cached_property
    def log_determinants(self) -> Array:
        """Those of the precision, at each tightness of the grid."""
        return np.array([np.linalg.slogdet(self.precision(x))[1] for x in _TIGHTNESS_GRID])


def _own_error(values: Array) -> float:
    """Return the scale of a series' errors in an AR(1), which an outlier does not inflate."""
    pairs = pd.DataFrame({"now": values[1:], "before": values[:-1]}).dropna()
    slope = pairs.corr("spearman").iloc[0, 1]
    slope = np.polyfit(pairs["before"], pairs["now"], 1)[0] if not slope < 0.8 else slope
    return robust_scale((pairs["now"] - slope * pairs["before"]).to_numpy())


class _Moments(NamedTuple):
    """Weighted cross products of x, and of y less its prior prediction."""

    xx: Array
    xy: Array
    yy: Array
    periods: float

    @classmethod
    def of(cls, prior: Minnesota, x: Array, y: Array, weights: Array) -> "_Moments":
        roots = np.sqrt(weights)[:, None]
        x, surprises = roots * x, roots * (y - x @ prior.mean)
        return cls(x.T @ x, x.T @ surprises, surprises.T @ surprises, len(x))


class Conjugate:
    """The normal-inverse-Wishart posterior at one tightness."""

    def __init__(self, prior: Minnesota, moments: _Moments, tightness: float) -> None:
        self.tightness = tightness
        self._prior = prior
        width = len(prior.variances)
        self.root = np.linalg.cholesky(prior.precision(tightness) + moments.xx)
        self._inverse_root, _ = dtrtri(self.root, lower=True)
        self._shift = self._inverse_root @ moments.xy
        squares = np.diag(prior.variances) + moments.yy - self._shift.T @ self._shift
        self.scale_root = np.linalg.cholesky(squares)
        self.degrees = width + 2 + moments.periods

    def coefficients(self, noise: Array) -> Array:
        """Return B's mean, plus `noise` (..., m, k) in units of its columns' covariance root."""
        return self._prior.mean + self._inverse_root.T @ (self._shift + noise)

    def draw(self, rng: np.random.Generator, size: tuple[int, ...] = ()) -> tuple[Array, Array]:
        """Draw B (..., m, k) and Sigma (..., k, k), by Bartlett's decomposition."""
        width = len(self.scale_root)
        diagonal = np.sqrt(rng.chisquare(self.degrees - np.arange(width), (*size, width)))
        below = rng.standard_normal((*size, width, width)) * np.tri(width, k=-1)
        factor = np.linalg.inv(below + diagonal[..., None] * np.eye(width)) @ self.scale_root.T
        noise = rng.standard_normal((*size, *self._shift.shape))
        return self.coefficients(noise @ factor), factor.mT @ factor


def _log_prior(values: Array | float, shape: float, rate: float) -> Array:
    """Return a gamma prior's log density, for the log of these values."""
    return shape * np.log(rate * values) - rate * values - gammaln(shape)


def _log_mass(prior: Minnesota, moments: _Moments) -> Array:
    """Return the log of the evidence times the prior's mass, at each tightness of the grid.

    One eigendecomposition makes the posterior precision diagonal at all of them.
    """
    loosest, width = _TIGHTNESS_GRID[-1], len(prior.variances)
    root = np.linalg.cholesky(prior.precision(loosest) + moments.xx)
    inverse, _ = dtrtri(root, lower=True)
    values, vectors = np.linalg.eigh(inverse * prior.shrinkage @ inverse.T)
    precisions = 1 + np.outer(_TIGHTNESS_GRID**-2 - loosest**-2, values.clip(0))
    shifts = vectors.T @ inverse @ moments.xy
    explained = 1 / precisions @ (shifts[..., None] * shifts[:, None]).reshape(len(root), -1)
    squares = np.diag(prior.variances) + moments.yy - explained.reshape(-1, width, width)
    learnt = (
        2 * np.log(root.diagonal()).sum() + np.log(precisions).sum(axis=1) - prior.log_determinants
    )
    before, after = (width + 2) / 2, (width + 2 + moments.periods) / 2
    halves = np.arange(width) / 2
    evidence = (
        np.sum(
            gammaln(after - halves) - gammaln(before - halves) + before * np.log(prior.variances)
        )
        - after * np.linalg.slogdet(squares)[1]
        - width / 2 * (learnt + moments.periods * np.log(np.pi))
    )
    masses = _log_prior(_TIGHTNESS_GRID, *TIGHTNESS)
    return evidence + masses - np.log(np.exp(masses).sum())


def on_grid(design: Design, prior: Minnesota) -> tuple[Callable[[int], Conjugate], Array]:
    """Return the normal model's posterior by row of the grid, and the log of each row's mass."""
    x, y = design.regressors(design.y)[design.usable], design.y[design.lags :][design.usable]
    return _on_grid(prior, _Moments.of(prior, x, y, np.ones(len(x))))


def _on_grid(prior: Minnesota, moments: _Moments) -> tuple[Callable[[int], Conjugate], Array]:
    at = functools.cache(lambda row: Conjugate(prior, moments, float(_TIGHTNESS_GRID[row])))
    return at, _log_mass(prior, moments)


def _choice(log_mass: Array, rng: np.random.Generator) -> int:
    return int(np.argmax(log_mass + rng.gumbel(size=len(log_mass))))


def sample(
    design: Design,
    prior: Minnesota,
    fat_tails: bool,
    count: int,
    tune: int,
    rng: np.random.Generator,
) -> Draws:
    """Return one chain. Under normal errors and without gaps, its draws are independent."""
    posterior_at, log_mass = on_grid(design, prior)
    if not (fat_tails or len(design.missing[0])):
        counts = rng.multinomial(count, softmax(log_mass))
        parts = [posterior_at(row).draw(rng, (n,)) for row, n in enumerate(counts) if n]
        slopes, covariances = map(np.concatenate, zip(*parts, strict=True))
        normal, nothing = np.full(count, np.inf), np.zeros((count, 0))
        in_order = Draws(slopes, covariances, normal, _TIGHTNESS_GRID.repeat(counts), nothing)
        return in_order.take(rng.permutation(count))
    posterior = posterior_at(_choice(log_mass, rng))
    nu, weights = np.inf, np.ones(len(design.usable))
    rows = []
    for sweep in range(tune + count):
        coefficients, covariance = posterior.draw(rng)
        imputed = design.impute(coefficients, covariance, weights, rng)
        if imputed.size or not sweep:
            y = design.completed(imputed)
            x, y = design.regressors(y), y[design.lags :]
        if fat_tails:
            nu, weights = _weights(y - x @ coefficients, covariance, rng)
        rows.append((coefficients, covariance, nu, posterior.tightness, imputed))
        moments = _Moments.of(prior, x, y, weights)
        tightness = posterior.tightness
        if sweep % _TIGHTNESS_EVERY == 0:
            tightness = float(_TIGHTNESS_GRID[_choice(_log_mass(prior, moments), rng)])
        posterior = Conjugate(prior, moments, tightness)
    return Draws(*map(np.array, zip(*rows[tune:], strict=True)))


def _squares(residuals: Array, covariance: Array) -> Array:
    """Return each period's squared Mahalanobis distance."""
    return (residuals @ np.linalg.inv(covariance) * residuals).sum(axis=1)


@functools.cache
def _t_constants(width: int) -> tuple[Array, Array]:
    """Return a standard t's log peak density, and the log prior mass, at each nu of the grid."""
    nu = _NU_GRID
    peaks = gammaln((nu + width) / 2) - gammaln(nu / 2) - width / 2 * np.log(nu * np.pi)
    return peaks, log_softmax(_log_prior(nu - 2, *NU))


def _log_mass_of_nu(squares: Array, width: int) -> Array:
    """Return the log of standard t errors' likelihood times the prior's mass, on the grid."""
    peaks, masses = _t_constants(width)
    tails = (_NU_GRID + width) / 2 * np.log1p(squares / _NU_GRID[:, None]).sum(axis=1)
    return len(squares) * peaks - tails + masses


def _weights(residuals: Array, covariance: Array, rng: np.random.Generator) -> tuple[float, Array]:
    """Draw the degrees of freedom with the weights summed out, and then the weights."""
    width = len(covariance)
    squares = _squares(residuals, covariance)
    nu = _NU_GRID[_choice(_log_mass_of_nu(squares, width), rng)]
    return nu, rng.gamma((nu + width) / 2, 2 / (nu + squares))


def log_evidence(
    prior: Minnesota, x: Array, y: Array, fat_tails: bool, rng: np.random.Generator
) -> Estimate:
    """Return the log marginal likelihood of the regression of y (n, k) on x (n, m).

    Under t errors it comes by bridge sampling from that of a weighted normal regression, which is
    known. The two share their prior, so only their likelihoods enter.
    """
    width = y.shape[1]
    weights, sets, seen = np.ones(len(x)), [], []
    if not fat_tails:
        return Estimate(logsumexp(_log_mass(prior, _Moments.of(prior, x, y, weights))), 0.0)
    for _ in range(_EVIDENCE_TUNE + _EVIDENCE_DRAWS):
        posterior_at, log_mass = _on_grid(prior, _Moments.of(prior, x, y, weights))
        coefficients, covariance = posterior_at(_choice(log_mass, rng)).draw(rng)
        nu, weights = _weights(y - x @ coefficients, covariance, rng)
        sets.append((coefficients, covariance))
        seen.append([nu, *weights])
    nu, *typical = np.mean(seen[_EVIDENCE_TUNE:], axis=0)
    # A t error holds this share of the information that a normal one of the same weight does.
    power = (nu + width) / (nu + width + 2)
    moments = _Moments.of(prior, x, y, power * np.array(typical))._replace(periods=power * len(x))
    posterior_at, log_mass = _on_grid(prior, moments)

    def log_ratio(coefficients: Array, covariance: Array) -> float:
        squares = _squares(y - x @ coefficients, covariance)
        log_scale = len(x) / 2 * np.linalg.slogdet(covariance)[1]
        normal = -squares @ typical / 2 - log_scale - y.size / 2 * np.log(2 * np.pi)
        return logsumexp(_log_mass_of_nu(squares, width)) - log_scale - power * normal

    proposals = [posterior_at(_choice(log_mass, rng)).draw(rng) for _ in range(_EVIDENCE_DRAWS)]
    ours, theirs = (
        [log_ratio(*one) for one in each] for each in (sets[_EVIDENCE_TUNE:], proposals)
    )
    ratio = bridged(np.array([ours]), np.array(theirs))
    return Estimate(logsumexp(log_mass) + ratio, ratio.std_error)
