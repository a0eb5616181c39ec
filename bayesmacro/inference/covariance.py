"""Covariances of estimators from their scores and curvature."""

import numpy as np

from bayesmacro.aliases import Array

# The square of a t statistic that chance seldom exceeds.
_BY_CHANCE = 4.0


def invert(information: Array) -> Array:
    """Invert a symmetric matrix, or return NaN if it is not clearly positive definite."""
    failed = np.full_like(information, np.nan)
    diagonal = np.diag(information)
    if not (np.isfinite(information).all() and (diagonal > 0).all()):
        return failed
    # Working with correlations makes the test and the inverse independent of units.
    scales = np.outer(np.sqrt(diagonal), np.sqrt(diagonal))
    correlation = information / scales
    if len(diagonal) and np.linalg.eigvalsh(correlation)[0] < 1e-11:
        return failed
    return np.linalg.inv(correlation) / scales


def outer_product(scores: Array) -> Array:
    """Return the BHHH covariance from scores of shape (n, k)."""
    return invert(scores.T @ scores)


def sandwich(scores: Array, hessian: Array) -> Array:
    """Return White's covariance, which holds when the density is misspecified."""
    bread = invert(-hessian)
    return bread @ (scores.T @ scores) @ bread


def robust(scores: Array, hessian: Array) -> Array:
    """Return a sandwich that allows for its own noise, and for parameters that fit one period.

    Along each principal direction, the scores' variance is a multiple of the curvature: one if the
    density is right. A fitted dummy has no score at all, so a multiple is raised by the square of
    its shortfall from one. A large excess over one rests on a few large scores, and most samples
    have too few of those. So it is widened by its coefficient of variation, which fades as the
    sample grows. The factor of six was set by simulation under t(5) shocks.
    """
    bread = invert(-hessian)
    if np.isnan(bread).any() or not np.isfinite(scores).all():
        return np.nan * bread
    units = np.sqrt(np.diag(bread))
    root = units[:, None] * np.linalg.cholesky(bread / np.outer(units, units))
    multiples, axes = np.linalg.eigh(root.T @ scores.T @ scores @ root)
    squares = (scores @ root @ axes) ** 2
    multiples = np.maximum(multiples, 1e-300)
    variation = np.sqrt(len(squares)) * squares.std(axis=0) / multiples
    shortfall, excess = np.maximum(1 - multiples, 0), np.maximum(multiples - 1, 0)
    widened = multiples + shortfall**2 + 6 * variation * excess**2 / multiples
    return root @ axes * widened @ (root @ axes).T


def with_autocorrelation(covariance: Array, scores: Array, hessian: Array) -> Array:
    """Widen each parameter's variance by the autocorrelation of the periods' influence on it.

    That is taken as an AR(1), whose coefficient counts only as far as it exceeds chance. The scores
    of a model whose dynamics are right have none.
    """
    influence = scores @ invert(-hessian)
    influence = influence[influence.any(axis=1)]
    if not np.isfinite(influence).all() or len(influence) < 3:
        return covariance
    rho = (influence[1:] * influence[:-1]).sum(axis=0) / ((influence**2).sum(axis=0) + 1e-300)
    rho = np.clip(rho - _BY_CHANCE / (len(influence) * np.maximum(rho, 1e-9)), 0, 0.97)
    factors = np.sqrt((1 + rho) / (1 - rho))
    return covariance * np.outer(factors, factors)
