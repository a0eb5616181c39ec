"""The bridge equation's likelihood, a quick route to its posterior, and its predictive scale.

The quick route is mean-field variational Bayes (Tipping and Lawrence, 2005). Both the errors and
the coefficients' priors are t distributions, which are normal given a weight for each.
"""

import statistics
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from bayesmacro.aliases import Array, Batch, Data, Params, Tensor
from bayesmacro.core.specification.likelihood import Likelihood
from bayesmacro.laws import StudentT

#: Degrees of freedom of the errors, and of the coefficients' priors.
NU = 5.0
PRIOR_NU = 2.0
_ITERATIONS = 30
# The predictive variance follows the latest errors with this gain, from that of the earliest.
_GAIN = 0.08
_EARLIEST = 40
# It is at least this share of what so many of the latest errors show.
_LEAST_SHARE = 0.1
_LATEST = 11
# The median of a squared t(5) variable.
_MEDIAN_SQUARE = 0.528


@dataclass(frozen=True)
class BridgeLikelihood(Likelihood):
    """A regression with t errors, whose scale is `sigma` times a known number for each period."""

    slopes: tuple[str, ...]

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters in order."""
        return *self.slopes, "sigma"

    def terms(self, p: Params, data: Data) -> Tensor:
        """Return one log density term a period."""
        centre = data["trend"] + data["x"] @ jnp.stack([p[name] for name in self.slopes])
        scale = p["sigma"] * jnp.exp(data["log_spread"])
        return StudentT.kernel.logpdf(data["y"], centre, scale, NU)

    def draw(self, p: Batch, data: Data, rng: np.random.Generator) -> Array:
        """Draw each value given the regressors and the trend as they were observed."""
        centre = data["trend"] + np.column_stack([p[name] for name in self.slopes]) @ data["x"].T
        return StudentT(centre, p["sigma"][:, None] * np.exp(data["log_spread"]), NU).sample(
            seed=rng
        )


class Approximation(NamedTuple):
    """A normal posterior of the coefficients (k,), `sigma`, and each period's precision (n,)."""

    mean: Array
    covariance: Array
    sigma: float
    precisions: Array

    @classmethod
    def of(
        cls, x: Array, y: Array, spread: Array, prior_scales: Array, sparse: bool = True
    ) -> "Approximation":
        """Regress y (n,), which may be NaN, on x (n, k), with errors of scale `sigma * spread`.

        Without `sparse`, the priors are normal.
        """
        seen = ~np.isnan(y)
        y = np.nan_to_num(y)
        trust = seen / spread**2
        least = 1e-8 * np.mean(y[seen] ** 2)
        variance = np.median((trust * y**2)[seen]) + least
        weights = np.ones(len(y))
        prior_precisions = prior_scales**-2
        for _ in range(_ITERATIONS):
            precisions = trust * weights / variance
            covariance = np.linalg.inv((x.T * precisions) @ x + np.diag(prior_precisions))
            mean = covariance @ x.T @ (precisions * y)
            squares = trust * ((y - x @ mean) ** 2 + quadratic(x, covariance))
            variance = np.mean((weights * squares)[seen]) + least
            weights = (NU + 1) / (NU + squares / variance)
            if sparse:
                second_moments = mean**2 + covariance.diagonal()
                prior_precisions = (PRIOR_NU + 1) / (PRIOR_NU * prior_scales**2 + second_moments)
        return cls(mean, covariance, float(np.sqrt(variance)), precisions)

    def own_pull(self, x: Array, y: Array, at: Array) -> Array:
        """Return how far each period (n,) moved its own fitted value at the regressors `at`."""
        leverage = np.minimum(self.precisions * quadratic(x, self.covariance), 0.95)
        errors = np.nan_to_num(y - x @ self.mean)
        return ((at @ self.covariance) * x).sum(axis=1) * self.precisions * errors / (1 - leverage)


def quadratic(x: Array, matrix: Array) -> Array:
    """Return the quadratic form of each row of x."""
    return ((x @ matrix) * x).sum(axis=-1)


def predictive_scales(errors: Array, extra: Array) -> Array:
    """Return the scale (n + 1,) of each past nowcast and of the next.

    `errors` (n,) are the past ones, NaN where unknown. `extra` (n + 1,) is the part of each
    squared scale that is known in advance, and the rest follows the latest errors.
    """
    squares = errors**2
    variance = np.median(squares[~np.isnan(squares)][:_EARLIEST]) / _MEDIAN_SQUARE + 1e-300
    totals = []
    latest: deque[float] = deque([0.0] * _LATEST, _LATEST)
    for square, more in zip([*squares.tolist(), np.nan], extra.tolist(), strict=True):
        totals.append(variance + more)
        if not np.isnan(square):
            ratio = square / totals[-1]
            score = (NU + 1) * ratio / (NU + ratio) - 1
            variance *= np.exp(_GAIN * score * variance / totals[-1])
            latest.append(square)
            # Steps in logs would take for ever to recover from a stretch without errors.
            variance = max(
                variance, _LEAST_SHARE * statistics.median(latest) / _MEDIAN_SQUARE - more
            )
    return np.sqrt(totals)


def log_scores(errors: Array, scales: Array) -> Array:
    """Return the log density of errors, up to a constant."""
    return -np.log(scales) - (NU + 1) / 2 * np.log1p((errors / scales) ** 2 / NU)
