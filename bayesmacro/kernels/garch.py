"""An autoregression with GARCH(1,1) variance (Bollerslev, 1986) and any standardised errors.

    y[t] - mu = sum ar[i] (y[t-i] - mu) + e[t],   h[t] = omega + alpha e[t-1]^2 + beta h[t-1]

Unlike the paper, it allows gaps. A period has a term only if it and its lags are observed. Without
one, e^2 is replaced by its expectation h.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from bayesmacro.aliases import Array, Tensor, Tree
from bayesmacro.kernels.elementary import log
from bayesmacro.kernels.scans import Recursion, settled


class Periods(NamedTuple):
    """Each value and its lags (n, p + 1), whether they all exist, and whether any have so far."""

    values: Tensor
    usable: Tensor
    begun: Tensor

    @classmethod
    def of(cls, y: Tensor, order: int) -> "Periods":
        """Line up a series with its lags."""
        padded = jnp.concatenate([jnp.full(order, jnp.nan), y])
        lags = [padded[order - lag : len(padded) - lag] for lag in range(order + 1)]
        values = jnp.stack(lags, axis=-1)
        usable = ~jnp.isnan(values).any(axis=-1)
        return cls(jnp.where(usable[:, None], values, 0.0), usable, jnp.cumsum(usable) > 0)

    def errors(self, mu: Tensor, ar: Tensor) -> Tensor:
        """Return the errors about a constant mean. They are zero where a value is missing."""
        errors = self.values[..., 0] - mu
        for lag, coefficient in enumerate(ar, 1):
            errors = errors - coefficient * (self.values[..., lag] - mu)
        return jnp.where(self.usable, errors, 0.0)


class Variance(NamedTuple):
    """The variance equation."""

    omega: Tensor
    alpha: Tensor
    beta: Tensor

    def following(self, squared_error: Tensor, variance: Tensor) -> Tensor:
        """Return the next period's variance."""
        return self.omega + self.alpha * squared_error + self.beta * variance

    def after(self, variance: Tensor, error: Tensor, period: Periods) -> Tensor:
        """Return the variance after one period of the data. It waits for the first error."""
        following = self.following(jnp.where(period.usable, error**2, variance), variance)
        return jnp.where(period.begun, following, variance)

    def filtered(self, errors: Tensor, periods: Periods, start: Tensor) -> Tensor:
        """Return h for each period and the next, shape (n + 1,). `start` is e^2 and h before."""
        first = self.following(start, start)

        def step(variance: Tensor, row: Tree) -> tuple[Tensor, Tensor]:
            following = self.after(variance, *row)
            return following, following

        _, later = lax.scan(step, first, (errors, periods))
        return jnp.concatenate([first[None], later])


class Path(NamedTuple):
    """The equations, the latest deviations from the mean (..., p), and the next variance."""

    ar: Array
    equation: Variance
    lags: Array
    variance: Array

    @property
    def expected(self) -> Array:
        """The mean of the next deviation."""
        return np.einsum("...p,...p->...", self.ar, self.lags)

    def after(self, deviation: Array) -> "Path":
        """Return the path one period on."""
        lags = np.concatenate([deviation[..., None], self.lags], axis=-1)[..., :-1]
        variance = self.equation.following((deviation - self.expected) ** 2, self.variance)
        return self._replace(lags=lags, variance=variance)

    def driven(self, shocks: Array) -> Array:
        """Return the deviations (..., steps) that standardised shocks (steps, ...) lead to."""
        deviations = []
        for shock in shocks:
            deviations.append(self.expected + shock * np.sqrt(self.variance))
            self = self.after(deviations[-1])
        return np.stack(deviations, axis=-1)


def _term(equation: Variance, law: Tree, error: Tensor, variance: Tensor) -> Tensor:
    valid = (equation.omega > 0) & (equation.alpha >= 0) & (equation.beta >= 0)
    precision = lax.rsqrt(variance)
    return jnp.where(valid, law.logpdf(error * precision) + log(precision), -jnp.inf)


def logpdf(
    y: Tensor, mu: Tensor, ar: Tensor, equation: Variance, start_variance: Tensor, law: Tree
) -> Tensor:
    """Return the log density of each y[t] given the earlier values, shape (n,).

    Only the variance is found period by period, which halves the compilation of a gradient.
    """
    periods = Periods.of(y, len(ar))
    errors = periods.errors(mu, ar)
    variances = equation.filtered(errors, periods, start_variance)[:-1]
    return settled(_term(equation, law, errors, variances), ~periods.usable)


def recursion(
    y: Tensor, mu: Tensor, ar: Tensor, equation: Variance, start_variance: Tensor, law: Tree
) -> Recursion:
    """Return `logpdf` a whole period at a time, which is far quicker for a batch."""
    periods = Periods.of(y, len(ar))
    # In a batch, each coefficient is then one contiguous array.
    ar = tuple(ar)

    def step(variance: Tensor, period: Periods) -> tuple[Tensor, Tree]:
        error = period.errors(mu, ar)
        return equation.after(variance, error, period), (error, variance)

    first = equation.following(start_variance, start_variance)
    return Recursion(step, first, periods, ~periods.usable, lambda x, _: _term(equation, law, *x))
