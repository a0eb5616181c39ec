"""Predictive distributions in other units, and within bounds."""

from dataclasses import dataclass

import numpy as np

from bayesmacro.aliases import Array
from bayesmacro.data.units import LEVEL, Units
from bayesmacro.forecasting.conditioning import Clipped
from bayesmacro.forecasting.predictive import ENSEMBLE, Prediction, Predictive
from bayesmacro.forecasting.weighted import Weighted


@dataclass(frozen=True)
class Converted(Predictive):
    """The distribution of a move from a known `base`, in the units `target`.

    The level at its end is x, in the units `source`, from the level `start`. x follows `inner` and
    has the paths `paths`. With `trimmed`, the mean leaves out the tails beyond `ENSEMBLE`.
    """

    inner: Predictive
    paths: Array
    source: Units
    start: float = 1.0
    target: Units = LEVEL
    base: Array | float = 1.0
    trimmed: bool = False

    def of(self, x: Array) -> Array:
        """Convert values (..., horizons) of the inner distribution."""
        return self.target.between(self.source.level(x, self.start), self.base)

    def _inverse(self, value: Array) -> tuple[Array, Array, Array]:
        """Return the inner value, the log of its derivative, and whether the value can occur."""
        level = self.target.level(value, self.base)
        x = self.source.between(level, self.start)
        with np.errstate(divide="ignore", invalid="ignore"):
            slope = self.source.slope(level, self.start) / self.target.slope(level, self.base)
            return np.where(np.isfinite(x), x, self.paths[0]), np.log(slope), np.isfinite(x)

    def logpdf(self, x: Array) -> Array:
        """Return the log density."""
        inner, log_slope, possible = self._inverse(x)
        return np.where(possible, self.inner.logpdf(inner) + log_slope, -np.inf)

    def cdf(self, x: Array) -> Array:
        """Return the probability of a value at or below `x`."""
        return self.cdf_table(x[None])[0]

    def cdf_table(self, points: Array) -> Array:
        """Return the cdf at each row of `points`, shape (m, horizons)."""
        inner, _, possible = self._inverse(points)
        return np.where(possible, self.inner.cdf_table(inner), 0.0)

    def mean(self) -> Array:
        """Return the mean: exact where the inner distribution allows, or else that of the paths."""
        if not self.source.relative and self.target.compounded == 1:
            return self.of(self.inner.mean())
        values = self.of(self.paths)
        if self.trimmed:
            return np.clip(values, *np.quantile(values, ENSEMBLE[[0, -1]], axis=0)).mean(axis=0)
        if not self.source.relative:
            return values.mean(axis=0)
        # The value is linear in exp(rate * x).
        rate = self.target.compounded / self.source.scale
        with np.errstate(over="ignore", divide="ignore"):
            equivalent = np.log(self.inner.mean_exp(rate)) / rate
        exact = np.where(equivalent == np.inf, np.inf, self.of(equivalent))
        return np.where(np.isnan(exact), values.mean(axis=0), exact)

    def quantile(self, probability: float, paths: Array) -> Array:
        """Return the exact quantile."""
        return self.of(self.inner.quantile(probability, self.paths))

    def ensemble(self, paths: Array) -> Array:
        """Return the quantiles at `ENSEMBLE`, shape (horizons, 200)."""
        return self.of(self.inner.ensemble(self.paths).T).T

    def quick_ensemble(self, paths: Array, rng: np.random.Generator) -> Array:
        """Return `ensemble`, as quickly as the inner distribution can."""
        return self.of(self.inner.quick_ensemble(self.paths, rng).T).T


@dataclass(frozen=True)
class Censored(Predictive):
    """The distribution of x, which has the paths `paths`, when values past a bound stay on it."""

    inner: Predictive
    paths: Array
    lower: float
    upper: float

    def logpdf(self, x: Array) -> Array:
        """Return the log density, or on a bound the log of its probability."""
        result = self.inner.logpdf(x)
        if ((x == self.lower) | (x == self.upper)).any():
            below = self.inner.cdf(x)
            with np.errstate(divide="ignore"):
                ends = [np.log(below), np.log1p(-below)]
            result = np.select([x == self.lower, x == self.upper], ends, result)
        return np.where((x < self.lower) | (x > self.upper), -np.inf, result)

    def cdf(self, x: Array) -> Array:
        """Return the probability of a value at or below `x`."""
        return self.cdf_table(x[None])[0]

    def cdf_table(self, points: Array) -> Array:
        """Return the cdf at each row of `points`, shape (m, horizons)."""
        outside = [points < self.lower, points >= self.upper]
        return np.select(outside, [0.0, 1.0], self.inner.cdf_table(points))

    def mean(self) -> Array:
        """Return the mean of the paths, or the inner one where no path reaches a bound."""
        moved = self._within(self.paths) - self.paths
        direct = self._within(self.paths).mean(axis=0)
        return np.where(moved.any(axis=0), direct, self._within(self.inner.mean()))

    def quantile(self, probability: float, paths: Array) -> Array:
        """Return the exact quantile."""
        return self._within(self.inner.quantile(probability, self.paths))

    def ensemble(self, paths: Array) -> Array:
        """Return the quantiles at `ENSEMBLE`, shape (horizons, 200)."""
        return self._within(self.inner.ensemble(self.paths))

    def quick_ensemble(self, paths: Array, rng: np.random.Generator) -> Array:
        """Return `ensemble`, as quickly as the inner distribution can."""
        return self._within(self.inner.quick_ensemble(self.paths, rng))

    def _within(self, values: Array) -> Array:
        return np.clip(values, self.lower, self.upper)


def censored(prediction: Prediction, bounds: tuple[float, float] | None) -> Prediction:
    """Keep a prediction within any bounds."""
    if bounds is None:
        return prediction
    paths = np.clip(prediction.paths, *bounds)
    sums = Weighted(paths.cumsum(axis=1), np.full(len(paths), 1 / len(paths)))
    return Prediction(
        Censored(prediction.law, prediction.paths, *bounds),
        prediction.cumulative and sums,
        paths,
        prediction.given and Clipped(prediction.given, *bounds),
    )
