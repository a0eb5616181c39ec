"""Predictive laws that are known through weighted paths, as a scenario's are, and their pools."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, stdtr

from bayesmacro.aliases import Array
from bayesmacro.forecasting.predictive import (
    ENSEMBLE,
    Conditioner,
    Given,
    Pooled,
    Prediction,
    Predictive,
    without_extremes,
)
from bayesmacro.kernels.resampling import systematic
from bayesmacro.kernels.univariate import invert_cdf
from bayesmacro.lazy import cached_property

# A share of the 90% band that is about three Monte Carlo errors of a mean.
_WILD = 0.015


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

    @cached_property
    def _ends(self) -> tuple[Array, Array]:
        """The lowest and highest values (2, horizons), and the probability beyond each.

        That is half of the last path's weight, and none where several paths stop at one value.
        """
        rows = np.array([self.values.argmin(axis=0), self.values.argmax(axis=0)])
        ends = np.take_along_axis(self.values, rows, axis=0)
        is_bound = (self.values[:, None] == ends).sum(axis=0) > 1
        return ends, np.where(is_bound, 0.0, self.weights[rows] / 2)

    @cached_property
    def _widths(self) -> Array:
        """The kernels' scales (horizons,), by Silverman's rule, or NaN for a certain value."""
        low, lower, upper, high = self._quantiles(np.array([0.0, 0.25, 0.75, 1.0])).T
        spread = np.where(upper > lower, (upper - lower) / 1.349, (high - low) / 10)
        return np.where(spread > 0, 0.75 * spread * (self.weights @ self.weights) ** 0.2, np.nan)

    def logpdf(self, x: Array) -> Array:
        """Return an estimate by t(4) kernels, or the log of its probability for a certain value."""
        (low, high), (below, above) = self._ends
        scores = (x - self.values) / self._widths
        kernels = np.log(0.375 / self._widths) - 2.5 * np.log1p(scores**2 / 4)
        density = np.where(low == high, 0.0, logsumexp(kernels, axis=0, b=self.weights[:, None]))
        return np.where(((x < low) & (below == 0)) | ((x > high) & (above == 0)), -np.inf, density)

    def cdf_table(self, points: Array) -> Array:
        """Return the cdf at each row of `points`. Beyond the paths, the kernels give it."""
        (low, high), (below, above) = self._ends
        table = np.array([self.chance(self.values <= x) for x in points])
        for row, step in np.argwhere(
            ((points < low) & (below > 0)) | ((points >= high) & (above > 0))
        ):
            scores = (points[row, step] - self.values[:, step]) / self._widths[step]
            tail = self.weights @ stdtr(4, -np.abs(scores))
            is_low = points[row, step] < low[step]
            table[row, step] = min(tail, below[step]) if is_low else 1 - min(tail, above[step])
        return table

    def chance(self, occurs: Array) -> Array:
        """Return the probability of the rows (n, ...) that are True, which is exactly 1 for all."""
        within = self.weights @ occurs
        return within / (within + self.weights @ ~occurs)

    def mean(self) -> Array:
        """Return the mean, without the far tails where a few wild paths would decide it.

        Unequal weights may have been chosen to give it, so then it is always the plain one.
        """
        plain = self.values[0] + self.weights @ (self.values - self.values[0])
        if np.ptp(self.weights) > 0:
            return plain
        low, high = np.quantile(self.values, [0.05, 0.95], axis=0)
        trimmed = without_extremes(self.values).mean(axis=0)
        is_wild = (high > low) & (np.abs(plain - trimmed) > _WILD * (high - low))
        return np.where(is_wild, trimmed, plain)

    def quantile(self, probability: float, paths: Array) -> Array:
        """Return the quantile: between the two paths that are nearest to it, or in a tail."""
        result = self._quantiles(np.array([probability]))[:, 0]
        _, (below, above) = self._ends
        if (beyond := (probability < below) | (1 - probability < above)).any():
            tails = Weighted(self.values[:, beyond], self.weights)
            start, widths = result[beyond], self._widths[beyond]
            result[beyond] = invert_cdf(tails.cdf, tails.logpdf, probability, start, widths)
        return result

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


def pooled(members: Sequence[Prediction], shares: Array, count: int | None = None) -> Prediction:
    """Mix predictions, with positive shares that sum to one, and take `count` of their paths."""
    count = count or min(len(member.paths) for member in members)
    rng = np.random.default_rng(0)
    sums = [Prediction(m.cumulative, None, m.paths.cumsum(axis=1)) for m in members if m.cumulative]
    if any(isinstance(member.law, Weighted) for member in members):
        # A scenario may hold certain values, which have no density to mix.
        parts = [weighted_paths(member) for member in members]
        weights = np.concatenate([s * part.weights for s, part in zip(shares, parts, strict=True)])
        law = Weighted(np.vstack([part.values for part in parts]), weights)
        return law.prediction(count, len(sums) == len(members))
    counts = np.diff(np.round(shares.cumsum() * count), prepend=0).astype(int)
    paths = np.vstack([rng.permutation(m.paths)[:n] for m, n in zip(members, counts, strict=True)])
    given = [member.given for member in members if member.given is not None]
    return Prediction(
        Pooled(members, shares),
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
