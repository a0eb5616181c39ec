"""Covariances of estimators from their scores and curvature."""

import numpy as np

from bayesmacro.aliases import Array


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
