"""Predictive laws that are known only through weighted paths, as a scenario's are."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from bayesmacro.aliases import Array
from bayesmacro.forecasting.predictive import ENSEMBLE, Conditioner, Prediction, Predictive
from bayesmacro.kernels.resampling import systematic


@dataclass(frozen=True)
class Weighted(Predictive):
    """The law of values (n, horizons) whose rows have these weights (n,), which sum to one."""

    values: Array
    weights: Array

    def _knots(self, step: int) -> tuple[Array, Array]:
        """Return one period's values in order, and the probability below the middle of each."""
        order = np.argsort(self.values[:, step])
        weights = self.weights[order]
        return self.values[order, step], weights.cumsum() - weights / 2

    def logpdf(self, x: Array) -> Array:
        """Return a kernel estimate. It is NaN beyond the paths, and where the value is certain."""
        spread = (self.quantile(0.75, self.values) - self.quantile(0.25, self.values)) / 1.349
        width = np.where(spread > 0, 0.9 * spread * (self.weights @ self.weights) ** 0.2, np.nan)
        kernels = -0.5 * ((x - self.values) / width) ** 2 - np.log(width * np.sqrt(2 * np.pi))
        inside = (self.values.min(axis=0) <= x) & (x <= self.values.max(axis=0))
        return np.where(inside, logsumexp(kernels, axis=0, b=self.weights[:, None]), np.nan)

    def cdf(self, x: Array) -> Array:
        """Return the probability of a value at or below `x`."""
        return self.chance(self.values <= x)

    def chance(self, occurs: Array) -> Array:
        """Return the probability of the rows (n, ...) that are True, which is exactly 1 for all."""
        within = self.weights @ occurs
        return within / (within + self.weights @ ~occurs)

    def mean(self) -> Array:
        """Return the mean."""
        return self.values[0] + self.weights @ (self.values - self.values[0])

    def quantile(self, probability: float, paths: Array) -> Array:
        """Return the quantile, between the two paths that are nearest to it."""
        return self._quantiles(np.array([probability]))[:, 0]

    def ensemble(self, paths: Array) -> Array:
        """Return the quantiles at `ENSEMBLE`, shape (horizons, 200)."""
        return self._quantiles(ENSEMBLE)

    def _quantiles(self, levels: Array) -> Array:
        knots = map(self._knots, range(self.values.shape[1]))
        return np.array([np.interp(levels, below, values) for values, below in knots])

    def prediction(self, count: int, growth: bool, given: Conditioner | None = None) -> Prediction:
        """Return this law with `count` equally likely paths and, for growth, its running sums."""
        paths = self.values[equally_likely(self.weights, count)]
        sums = Weighted(self.values.cumsum(axis=1), self.weights) if growth else None
        return Prediction(self, sums, paths, given)


def equally_likely(weights: Array, count: int) -> Array:
    """Return `count` rows that stand for weighted ones. The same weights give the same rows."""
    if len(weights) == count and np.ptp(weights) == 0:
        return np.arange(count)
    rng = np.random.default_rng(0)
    return rng.permutation(systematic(weights, count, rng))


def weighted_paths(prediction: Prediction) -> Weighted:
    """Return a prediction's paths with their weights, which are equal unless it is a scenario."""
    if isinstance(prediction.law, Weighted):
        return prediction.law
    count = len(prediction.paths)
    return Weighted(prediction.paths, np.full(count, 1 / count))
