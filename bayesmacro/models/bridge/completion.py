"""Complete a ragged edge of standardised indicators by a vector autoregression.

The VAR has a Minnesota prior (Litterman, 1986) and is estimated by its posterior mean. Missing
values get their Gaussian conditional mean given all the others, as a Kalman smoother would give.
Here it comes from the precision matrix of the last few periods, so that one factorisation serves
every past period at which the same edge is replayed. It departs from a linear VAR in one way: a
lag is bounded, so that a collapse such as 2020's is seen at its size but is not extrapolated.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from bayesmacro.aliases import Array

#: Values count as lags, and in estimates, up to this many typical deviations.
BOUND = 3.0
# Prior sds at the first lag: of a series' own, and of all the others' together.
_OWN = 0.4
_OTHERS = 0.3
# The errors' covariance moves this far towards its diagonal.
_SHRINKAGE = 0.1


def bounded(z: Array) -> Array:
    """Return values as they count in estimates, with zero for those that are missing."""
    return np.clip(np.nan_to_num(z), -BOUND, BOUND)


class VAR(NamedTuple):
    """Coefficients (lags, from, to), and the errors' covariance (to, to)."""

    coefficients: Array
    covariance: Array

    @classmethod
    def fit(cls, z: Array, lags: int, discount: float) -> "VAR":
        """Estimate it on values (periods, series), whose weights fall by `discount` a period."""
        count, size = z.shape
        seen = ~np.isnan(z)
        values = bounded(z)
        padded = np.pad(values, ((lags, 0), (0, 0)))
        past = np.hstack([padded[lags - lag : -lag] for lag in range(1, lags + 1)])
        used = seen.any(axis=1)
        weights = used * discount ** np.maximum(np.flatnonzero(used)[-1] - np.arange(count), 0)
        weights *= used.sum() / weights.sum()
        gram = (past.T * weights) @ past
        products = (past.T * weights) @ values

        lag_of = np.repeat(np.arange(1, lags + 1), size)
        coefficients = np.empty((lags * size, size))
        for place in range(size):
            own = np.tile(np.arange(size) == place, lags)
            prior_sd = np.where(own, _OWN, _OTHERS / np.sqrt(size)) / lag_of
            lacking = used & ~seen[:, place]
            precision = gram - (past[lacking].T * weights[lacking]) @ past[lacking]
            factor = linalg.cho_factor(precision + np.diag(prior_sd**-2), check_finite=False)
            coefficients[:, place] = linalg.cho_solve(factor, products[:, place])

        errors = (values - past @ coefficients) * seen
        root_counts = np.sqrt(weights @ seen + 1e-12)
        covariance = (errors.T * weights) @ errors / np.outer(root_counts, root_counts)
        diagonal = np.diag(covariance.diagonal() + 1e-6)
        shrunk = (1 - _SHRINKAGE) * covariance + _SHRINKAGE * diagonal
        return cls(coefficients.reshape(lags, size, size), shrunk)

    def complete(self, cases: Array, missing: Array) -> Array:
        """Fill the same cells of each case.

        `cases` is (cases, lags + window, series), and `missing` (window, series) marks the cells.
        Returns the windows, (cases, window, series).
        """
        lags = len(self.coefficients)
        window, size = missing.shape
        values = np.nan_to_num(cases[:, lags:]) * ~missing
        if not missing.any():
            return values
        as_lags = bounded(np.concatenate([cases[:, :lags], values], axis=1))
        expected = sum(
            as_lags[:, lags - lag : -lag] @ matrix
            for lag, matrix in enumerate(self.coefficients, 1)
        )
        # The errors are linear in the missing values, which minimise their whitened sum of squares.
        whitening = np.linalg.inv(np.linalg.cholesky(self.covariance)).T
        errors = ((values - expected) @ whitening).reshape(len(cases), -1)
        rows, columns = np.nonzero(missing)
        slopes = np.zeros((len(rows), window + lags, size))
        for lag, effect in enumerate([np.eye(size), *-self.coefficients]):
            slopes[np.arange(len(rows)), rows + lag] = effect[columns] @ whitening
        design = slopes[:, :window].reshape(len(rows), -1)
        values[:, missing] = -linalg.solve(design @ design.T, design @ errors.T, assume_a="pos").T
        return values
