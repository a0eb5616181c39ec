"""A forecast after a monotone map: another unit, another scale, or a bound."""

import functools
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bayesmacro.aliases import Array
from bayesmacro.data.units import LEVEL, Units
from bayesmacro.forecasting.predictive import (
    Conditioner,
    Given,
    Prediction,
    Predictive,
    Solver,
    without_extremes,
)
from bayesmacro.forecasting.weighted import Weighted


class PathMap(Protocol):
    """Maps whole paths, so that a value may depend on the earlier ones."""

    def __call__(self, paths: Array) -> Array:
        """Map paths (n, steps), as far as they go."""

    def undone(self, given: Given) -> Given:
        """Restate outcomes of the mapped paths as rules for the original ones."""


class Map(ABC):
    """A rising function of each period's own value. It is constant only at its two ends."""

    lower: float = -np.inf
    upper: float = np.inf

    @abstractmethod
    def __call__(self, paths: Array) -> Array:
        """Map values (..., horizons)."""

    @abstractmethod
    def inverse(self, value: Array) -> tuple[Array, Array]:
        """Return what maps to a value, or NaN if nothing does, and the log of its derivative."""

    @abstractmethod
    def mean(self, inner: Predictive, paths: Array) -> Array:
        """Return the mean after the map, of a distribution that has these paths."""

    def mean_exp(self, inner: Predictive, rate: float) -> Array | float:
        """Return `Predictive.mean_exp` after the map."""
        return np.nan

    def at(self, step: int) -> "Map":
        """Return the map of one period, for values of shape (n,)."""
        return self

    def undone(self, given: Given) -> Given:
        """Restate outcomes of the mapped paths as rules for the original ones."""
        return {step: functools.partial(self._solve, rule) for step, rule in given.items()}

    def _solve(self, rule: Solver, earlier: Array) -> tuple[Array, Array]:
        outcome, log_slope = rule(self(earlier))
        value, log_jacobian = self.at(earlier.shape[1]).inverse(outcome)
        return value, log_slope + log_jacobian


@dataclass(frozen=True)
class Linear(Map):
    """The map ``shift + scale * x``. Each is a number, or has one for each period."""

    shift: Array | float
    scale: Array | float

    def _of(self, periods: int | slice) -> list[Array | float]:
        return [np.asarray(x)[periods] if np.ndim(x) else x for x in (self.shift, self.scale)]

    def __call__(self, paths: Array) -> Array:
        """Map values (..., horizons), as far as they go."""
        shift, scale = self._of(slice(paths.shape[-1]))
        return shift + scale * paths

    def at(self, step: int) -> "Linear":
        """Return the map of one period, for values of shape (n,)."""
        return Linear(*self._of(step))

    def inverse(self, value: Array) -> tuple[Array, Array]:
        """Return what maps to a value, and the log of its derivative."""
        return (value - self.shift) / self.scale, -np.log(self.scale)

    def mean(self, inner: Predictive, paths: Array) -> Array:
        """Return the exact mean."""
        return self(inner.mean())

    def mean_exp(self, inner: Predictive, rate: float) -> Array:
        """Return `Predictive.mean_exp` after the map."""
        if np.ndim(self.scale):
            return np.full(np.shape(self.scale), np.nan)
        return np.exp(rate * self.shift) * inner.mean_exp(rate * float(self.scale))


@dataclass(frozen=True)
class Matched(Map):
    """Takes some quantiles `before` to those `after`, each (m, horizons), by straight lines.

    Beyond the outermost it only shifts.
    """

    before: Array
    after: Array

    def __call__(self, paths: Array) -> Array:
        """Map values (..., horizons), as far as they go."""
        steps = paths.shape[-1]
        return _broken_line(paths, self.before[:, :steps], self.after[:, :steps])[0]

    def at(self, step: int) -> "Matched":
        """Return the map of one period."""
        return Matched(self.before[:, [step]], self.after[:, [step]])

    def inverse(self, value: Array) -> tuple[Array, Array]:
        """Return what maps to a value, and the log of its derivative."""
        x, slope = _broken_line(value, self.after, self.before)
        return x, np.log(slope)

    def mean(self, inner: Predictive, paths: Array) -> Array:
        """Return the inner mean, moved by as much as the map moves the paths."""
        return inner.mean() + (self(paths) - paths).mean(axis=0)


def _broken_line(x: Array, knots: Array, values: Array) -> tuple[Array, Array]:
    """Return the value and the slope of a line through some points, with a slope of one outside."""
    slopes = np.diff(values, axis=0) / np.diff(knots, axis=0)
    result, slope = x + values[0] - knots[0], np.ones(np.shape(x))
    for low, high, rise in zip(knots, knots[1:], slopes, strict=False):
        result = result + (rise - 1) * (np.clip(x, low, high) - low)
        slope = np.where((low <= x) & (x < high), rise, slope)
    return result, slope


@dataclass(frozen=True)
class Bent(Map):
    """Is exponential below a positive `knee`, so that it stays above zero, and leaves the rest.

    With `above`, it is logarithmic above the knee instead, which undoes an exponential's growth.
    """

    knee: float
    above: bool

    def __call__(self, paths: Array) -> Array:
        """Map values (..., horizons)."""
        ratios = paths / self.knee
        if self.above:
            return np.where(ratios > 1, self.knee * (1 + np.log(np.maximum(ratios, 1))), paths)
        return np.where(ratios < 1, self.knee * np.exp(np.clip(ratios - 1, -600, 0)), paths)

    def inverse(self, value: Array) -> tuple[Array, Array]:
        """Return what maps to a value, or NaN if nothing does, and the log of its derivative."""
        ratios = value / self.knee
        if self.above:
            logs = np.clip(ratios - 1, 0, 600)
            return np.where(ratios > 1, self.knee * np.exp(logs), value), logs
        logs = np.log(np.where(ratios > 0, np.minimum(ratios, 1), np.nan))
        return np.where(ratios < 1, self.knee * (1 + logs), value), -logs

    def mean(self, inner: Predictive, paths: Array) -> Array:
        """Return that of the paths, without their far tails."""
        return self(without_extremes(paths)).mean(axis=0)


@dataclass(frozen=True)
class Clip(Map):
    """Leaves a value that passes a bound on it, which gives the bound a probability of its own."""

    lower: float
    upper: float

    def __call__(self, paths: Array) -> Array:
        """Map values (..., horizons)."""
        return np.clip(paths, self.lower, self.upper)

    def inverse(self, value: Array) -> tuple[Array, Array]:
        """Return the value itself, or NaN outside the bounds, and a log derivative of zero."""
        inside = (self.lower <= value) & (value <= self.upper)
        return np.where(inside, value, np.nan), np.zeros_like(value)

    def mean(self, inner: Predictive, paths: Array) -> Array:
        """Return the inner mean, moved by as much as the bounds move the paths."""
        trimmed = without_extremes(paths)
        return self(inner.mean() + (self(trimmed) - trimmed).mean(axis=0))


@dataclass(frozen=True)
class Move(Map):
    """The move from a known `base`, in the units `target`, to the level that x stands for.

    x is in the units `source`, from the level `start`. With `trimmed`, the mean leaves out the
    tails beyond `ENSEMBLE`.
    """

    source: Units
    start: float = 1.0
    target: Units = LEVEL
    base: Array | float = 1.0
    trimmed: bool = False

    def __call__(self, paths: Array) -> Array:
        """Map values (..., horizons)."""
        return self.target.between(self.source.level(paths, self.start), self.base)

    def inverse(self, value: Array) -> tuple[Array, Array]:
        """Return what maps to a value, or NaN if it is too low, and the log of its derivative."""
        level = self.target.level(value, self.base)
        x = self.source.between(level, self.start)
        with np.errstate(divide="ignore", invalid="ignore"):
            slope = self.source.slope(level, self.start) / self.target.slope(level, self.base)
            return np.where(np.isfinite(x), x, np.nan), np.log(slope)

    def mean(self, inner: Predictive, paths: Array) -> Array:
        """Return the mean: exact where the inner distribution allows, or else that of the paths."""
        if not self.source.relative and self.target.compounded == 1:
            return self(inner.mean())
        values = self(paths)
        if self.trimmed:
            return without_extremes(values).mean(axis=0)
        if not self.source.relative:
            return values.mean(axis=0)
        # The value is linear in exp(rate * x).
        rate = self.target.compounded / self.source.scale
        with np.errstate(over="ignore", divide="ignore"):
            equivalent = np.log(inner.mean_exp(rate)) / rate
        exact = np.where(equivalent == np.inf, np.inf, self(equivalent))
        return np.where(np.isnan(exact), values.mean(axis=0), exact)


@dataclass(frozen=True)
class Transformed(Predictive):
    """The distribution of ``map(x)``, where x follows `inner` and has the paths `paths`."""

    inner: Predictive
    paths: Array
    map: Map

    def _inverse(self, value: Array) -> tuple[Array, Array, Array]:
        """Return the inner value, the log of its derivative, and whether the value can occur."""
        x, log_slope = self.map.inverse(value)
        return np.where(np.isnan(x), self.paths[0], x), log_slope, ~np.isnan(x)

    def logpdf(self, x: Array) -> Array:
        """Return the log density, or on a bound the log of its probability."""
        inner, log_slope, possible = self._inverse(x)
        result = np.where(possible, self.inner.logpdf(inner) + log_slope, -np.inf)
        on_bounds = [x == self.map.lower, x == self.map.upper]
        if not np.any(on_bounds):
            return result
        below = self.inner.cdf(inner)
        with np.errstate(divide="ignore"):
            return np.select(on_bounds, [np.log(below), np.log1p(-below)], result)

    def cdf_table(self, points: Array) -> Array:
        """Return the cdf at each row of `points`, shape (m, horizons)."""
        inner, _, possible = self._inverse(points)
        cases = [points >= self.map.upper, possible]
        return np.select(cases, [1.0, self.inner.cdf_table(inner)], 0.0)

    def mean(self) -> Array:
        """Return the mean."""
        return self.map.mean(self.inner, self.paths)

    def mean_exp(self, rate: float) -> Array:
        """Return the mean of exp(rate * x): infinite if it is, and NaN without a closed form."""
        return np.full(self.paths.shape[1], self.map.mean_exp(self.inner, rate))

    def quantile(self, probability: float, paths: Array) -> Array:
        """Return the exact quantile."""
        return self.map(self.inner.quantile(probability, self.paths))

    def ensemble(self, paths: Array) -> Array:
        """Return the quantiles at `ENSEMBLE`, shape (horizons, 200)."""
        return self.map(self.inner.ensemble(self.paths).T).T

    def quick_ensemble(self, paths: Array, rng: np.random.Generator) -> Array:
        """Return `ensemble`, as quickly as the inner distribution can."""
        return self.map(self.inner.quick_ensemble(self.paths, rng).T).T


def transformed(prediction: Prediction, map: Map, of_sums: Map | None = None) -> Prediction:
    """Apply a map to each period. `of_sums` is what that does to the running sums, if known."""
    paths = map(prediction.paths)
    sums = prediction.cumulative
    if sums is not None and of_sums is not None:
        sums = Transformed(sums, prediction.paths.cumsum(axis=1), of_sums)
    elif sums is not None:
        sums = Weighted.equally(paths.cumsum(axis=1))
    law = Transformed(prediction.law, prediction.paths, map)
    return Prediction(law, sums, paths, conditioner(prediction.given, map))


def conditioner(inner: Conditioner | None, map: PathMap) -> Conditioner | None:
    """Return what conditions mapped paths, given what conditions the original ones."""
    return inner and functools.partial(_conditioned, inner, map)


def _conditioned(
    inner: Conditioner, map: PathMap, given: Given, rng: np.random.Generator
) -> tuple[Array, Array]:
    paths, log_weights = inner(map.undone(given), rng)
    return map(paths), log_weights
