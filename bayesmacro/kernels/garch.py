"""An autoregression with GARCH(1,1) variance (Bollerslev, 1986) and any standardised errors.

    y[t] - mu = sum ar[i] (y[t-i] - mu) + e[t],   h[t] = omega + alpha e[t-1]^2 + beta h[t-1]

Unlike the paper, it allows gaps. A period has a term only if it and its lags are observed. Without
one, e^2 is replaced by its expectation h.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from bayesmacro.aliases import Tensor, Tree
from bayesmacro.kernels.elementary import log
from bayesmacro.kernels.scans import Recursion


class Periods(NamedTuple):
    """Each period's value (n,) and its lags from the newest, which are zero unless `usable`.

    `begun` says whether any period has been usable so far.
    """

    value: Tensor
    lags: tuple[Tensor, ...]
    usable: Tensor
    begun: Tensor

    @classmethod
    def of(cls, y: Tensor, order: int) -> "Periods":
        """Line up a series with its lags."""
        padded = jnp.concatenate([jnp.full(order, jnp.nan), y])
        rows = jnp.stack([padded[order - lag : len(padded) - lag] for lag in range(order + 1)])
        usable = ~jnp.isnan(rows).any(axis=0)
        value, *lags = jnp.where(usable, rows, 0.0)
        return cls(value, tuple(lags), usable, jnp.cumsum(usable) > 0)


def conditional_mean(mu: Tensor, ar: Sequence[Tensor], lags: Sequence[Tensor]) -> Tensor:
    """Return an autoregression's next mean, given its latest values from the newest."""
    return mu + sum(phi * (lag - mu) for phi, lag in zip(ar, lags, strict=True))


class State(NamedTuple):
    """The latest values from the newest, and the next period's variance."""

    lags: tuple[Tensor, ...]
    variance: Tensor


class Garch(NamedTuple):
    """The coefficients. Each is a JAX scalar in a likelihood, and an array along paths."""

    mu: Tensor
    ar: tuple[Tensor, ...]
    omega: Tensor
    alpha: Tensor
    beta: Tensor

    def mean(self, state: State) -> Tensor:
        """Return the next value's mean."""
        return conditional_mean(self.mu, self.ar, state.lags)

    def following(self, squared_error: Tensor, variance: Tensor) -> Tensor:
        """Return the next period's variance."""
        return self.omega + self.alpha * squared_error + self.beta * variance

    def step(self, state: State, value: Tensor) -> tuple[State, Tensor]:
        """Take in one value. Return the state after it, and its error."""
        error = value - self.mean(state)
        lags = (value, *state.lags)[: len(self.ar)]
        return State(lags, self.following(error**2, state.variance)), error

    def recursion(self, y: Tensor, start_variance: Tensor, law: Tree) -> Recursion:
        """Run `step` through the data. `start_variance` is e^2 and h before them.

        Its outputs are each period's error and variance.
        """
        periods = Periods.of(y, len(self.ar))
        valid = (self.omega > 0) & (self.alpha >= 0) & (self.beta >= 0)

        def step(variance: Tensor, period: Periods) -> tuple[Tensor, Tree]:
            state, error = self.step(State(period.lags, variance), period.value)
            skipped = jnp.where(period.begun, self.following(variance, variance), variance)
            return jnp.where(period.usable, state.variance, skipped), (error, variance)

        def density(outputs: Tree, period: Periods) -> Tensor:
            error, variance = outputs
            precision = lax.rsqrt(variance)
            return jnp.where(valid, law.logpdf(error * precision) + log(precision), -jnp.inf)

        first = self.following(start_variance, start_variance)
        return Recursion(step, first, periods, ~periods.usable, density)

    def variances(self, y: Tensor, start_variance: Tensor) -> Tensor:
        """Return h for each period and the next, shape (n + 1,)."""
        last, (_, variances) = self.recursion(y, start_variance, None).scan()
        return jnp.append(variances, last)
