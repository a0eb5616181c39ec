"""Predictive laws that are known through weighted paths, as a scenario's are, and their pools."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from bayesmacro.aliases import Array
from bayesmacro.forecasting.predictive import (
    ENSEMBLE,
    Conditioner,
    Given,
    Pooled,
    Prediction,
    Predictive,
)
from bayesmacro.kernels.resampling import systematic


@dataclass(frozen=True)
class Weighted(Predictive):
    """The law of values (n, horizons) whose rows have these weights (n,), which sum to one."""

    values: Array
    weights: Array

    @classmethod
    def equally(cls, values: Array) -> "Weighted":
        """Return the law of equally likely rows."""
        return cls(values, np.full(len(values), 1 / len(values)))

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

    def cdf_table(self, points: Array) -> Array:
        """Return the cdf at each row of `points`, shape (m, horizons)."""
        return np.array([self.chance(self.values <= x) for x in points])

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
    return Weighted.equally(prediction.paths)


def pooled(members: Sequence[Prediction], shares: Array) -> Prediction:
    """Mix predictions, with positive shares that sum to one."""
    fewest = min(len(member.paths) for member in members)
    rng = np.random.default_rng(0)
    sums = [member.cumulative for member in members if member.cumulative is not None]
    if any(isinstance(member.law, Weighted) for member in members):
        # A scenario may hold certain values, which have no density to mix.
        parts = [weighted_paths(member) for member in members]
        weights = np.concatenate([s * own.weights for s, own in zip(shares, parts, strict=True)])
        law = Weighted(np.vstack([own.values for own in parts]), weights)
        return law.prediction(fewest, len(sums) == len(members))
    counts = np.diff(np.round(shares.cumsum() * fewest), prepend=0).astype(int)
    paths = np.vstack([rng.permutation(m.paths)[:n] for m, n in zip(members, counts, strict=True)])
    given = [member.given for member in members if member.given is not None]
    return Prediction(
        Pooled([member.law for member in members], shares),
        Pooled(sums, shares) if len(sums) == len(members) else None,
        rng.permutation(paths),
        functools.partial(_conditioned_pool, given, shares) if len(given) == len(members) else None,
    )


def _conditioned_pool(
    members: Sequence[Conditioner], shares: Array, given: Given, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Condition a pool. A member gains weight as it makes the given values more likely."""
    paths, logs = zip(*(member(given, rng) for member in members), strict=True)
    total = sum(map(len, logs))
    shared = [w + np.log(s * total / len(w)) for w, s in zip(logs, shares, strict=True)]
    return np.vstack(paths), np.concatenate(shared)
