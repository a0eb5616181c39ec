"""A VAR as a regression, y[t] = x[t] B + u[t], and what follows from sets of its parameters.

x[t] holds every series at lag 1, then at lag 2 and so on, then the constant and any regressors.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from bayesmacro.aliases import Array
from bayesmacro.lazy import cached_property


@dataclass(frozen=True)
class Design:
    """The series `y` (n, k), NaN where missing, and the constant and regressors `fixed` (n, r)."""

    y: Array
    fixed: Array
    lags: int

    def regressors(self, y: Array) -> Array:
        """Return x (..., n - lags, m) for values y (..., n, k)."""
        count = y.shape[-2]
        lagged = [y[..., self.lags - lag : count - lag, :] for lag in range(1, self.lags + 1)]
        fixed = self.fixed[self.lags : count]
        return np.concatenate([*lagged, np.broadcast_to(fixed, (*y.shape[:-2], *fixed.shape))], -1)

    def residuals(self, y: Array, coefficients: Array) -> Array:
        """Return u (..., n - lags, k)."""
        return y[..., self.lags :, :] - self.regressors(y) @ coefficients

    @cached_property
    def usable(self) -> Array:
        """Which periods after the first lags are observed with all of theirs."""
        return ~np.isnan(self.regressors(self.y).sum(axis=1) + self.y[self.lags :].sum(axis=1))

    @cached_property
    def missing(self) -> tuple[Array, ...]:
        """The rows and the columns of the missing values."""
        return np.nonzero(np.isnan(self.y))

    def completed(self, imputed: Array) -> Array:
        """Return the series (..., n, k), with values (..., missing) in the gaps."""
        y = np.tile(self.y, (*imputed.shape[:-1], 1, 1))
        rows, columns = self.missing
        y[..., rows, columns] = imputed
        return y

    def until(self, count: int) -> "Design":
        """Return the first periods."""
        return replace(self, y=self.y[:count], fixed=self.fixed[:count])

    def impute(
        self,
        coefficients: Array,
        covariance: Array,
        weights: Array,
        rng: np.random.Generator | None,
    ) -> Array:
        """Draw the missing values given the parameters, or without `rng` return their means.

        The residuals are linear in them, so they are jointly normal. Each period's covariance is
        divided by its weight.
        """
        rows, columns = self.missing
        if not len(rows):
            return np.zeros(0)
        width = self.y.shape[1]
        start = np.nanmean(self.y, axis=0)[columns]
        # A value enters its own period's residuals, and those of the `lags` periods after.
        effects = np.vstack([np.eye(width), -coefficients[: self.lags * width]])
        effects = effects.reshape(-1, width, width)
        periods = rows[:, None] - self.lags + np.arange(self.lags + 1)
        touched = np.unique(periods[periods < len(weights)])
        slopes: Array = np.zeros((len(rows), len(touched), width))
        cell, lag = np.nonzero(periods < len(weights))
        slopes[cell, touched.searchsorted(periods[cell, lag])] = effects[lag, columns[cell]]
        whiten = np.linalg.inv(np.linalg.cholesky(covariance)).T
        scales = np.sqrt(weights[touched, None])
        slopes = (slopes @ whiten * scales).reshape(len(rows), -1)
        errors = self.residuals(self.completed(start), coefficients)[touched] @ whiten * scales
        root = np.linalg.cholesky(slopes @ slopes.T)
        mean = start - cho_solve((root, True), slopes @ errors.ravel())
        if rng is None:
            return mean
        return mean + solve_triangular(root.T, rng.standard_normal(len(rows)))


class Draws(NamedTuple):
    """Sets of parameters: B (d, m, k), the errors' scale matrix (d, k, k), and more of each (d,).

    `nu` is the errors' degrees of freedom, which is infinite if they are normal. `imputed`
    (d, missing) fills the gaps in the data.
    """

    coefficients: Array
    covariance: Array
    nu: Array
    tightness: Array
    imputed: Array

    def take(self, rows: Array) -> "Draws":
        """Return some of the sets."""
        return Draws(*(values[rows] for values in self))

    def scales(self, steps: int, rng: np.random.Generator) -> Array:
        """Draw what multiplies each future period's normal shocks, shape (d, steps)."""
        if np.isinf(self.nu).all():
            return np.ones((len(self.nu), steps))
        return np.sqrt(self.nu[:, None] / rng.chisquare(self.nu[:, None], (len(self.nu), steps)))


def propagated(slopes: Array, before: Array, pushes: Array) -> Array:
    """Run the lags on from values `before` (..., lags, k), adding `pushes` (..., steps, k).

    `slopes` (..., lags k, k) are the lags' rows of B.
    """
    *_, lags, width = before.shape
    shape = np.broadcast_shapes(slopes.shape[:-2], before.shape[:-2], pushes.shape[:-2])
    values = np.empty((*shape, lags + pushes.shape[-2], width))
    values[..., :lags, :] = before
    for step in range(pushes.shape[-2]):
        recent = values[..., step : step + lags, :][..., ::-1, :].reshape(*shape, 1, -1)
        values[..., lags + step, :] = (recent @ slopes)[..., 0, :] + pushes[..., step, :]
    return values[..., lags:, :]


def responses(coefficients: Array, lags: int, impacts: Array, horizon: int) -> Array:
    """Return the responses (d, shocks, horizon + 1, k) to shocks with impacts (d, k, shocks)."""
    sets, width, shocks = impacts.shape
    slopes = coefficients[:, : lags * width]
    values = np.zeros((sets, shocks, horizon + 1, width))
    values[:, :, 0] = impacts.mT
    for step in range(1, horizon + 1):
        recent = values[:, :, max(step - lags, 0) : step][:, :, ::-1].reshape(sets, shocks, -1)
        values[:, :, step] = recent @ slopes[:, : recent.shape[2]]
    return values


def simulated(design: Design, draws: Draws, fixed: Array, errors: Array) -> Array:
    """Return the paths (d, steps, k) after the data, given the regressors and the errors."""
    size = design.lags * design.y.shape[1]
    before = np.tile(design.y[-design.lags :], (len(errors), 1, 1))
    rows, columns = design.missing
    recent = rows >= len(design.y) - design.lags
    before[:, rows[recent] - len(design.y), columns[recent]] = draws.imputed[:, recent]
    pushes = fixed @ draws.coefficients[:, size:] + errors
    return propagated(draws.coefficients[:, :size], before, pushes)
