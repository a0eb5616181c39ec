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


def residuals(y: Tensor, mu: Tensor, ar: Tensor) -> tuple[Tensor, Tensor]:
    """Return the errors (n,), and where they exist."""
    padded = jnp.concatenate([jnp.full(len(ar), jnp.nan), y - mu])
    lags = jnp.stack([padded[len(ar) - lag : len(padded) - lag] for lag in range(len(ar) + 1)])
    usable = ~jnp.isnan(lags).any(axis=0)
    deviations = jnp.where(usable, lags, 0.0)
    return deviations[0] - (ar[:, None] * deviations[1:]).sum(axis=0), usable


class Variance(NamedTuple):
    """The variance equation."""

    omega: Tensor
    alpha: Tensor
    beta: Tensor

    def following(self, squared_error: Tensor, variance: Tensor) -> Tensor:
        """Return the next period's variance."""
        return self.omega + self.alpha * squared_error + self.beta * variance

    def filtered(self, errors: Tensor, usable: Tensor, start: Tensor) -> Tensor:
        """Return h for each period and the next, shape (n + 1,). `start` is e^2 and h before."""
        first = self.following(start, start)

        def step(variance: Tensor, period: Tree) -> tuple[Tensor, Tensor]:
            square, usable, begun = period
            following = self.following(jnp.where(usable, square, variance), variance)
            following = jnp.where(begun, following, variance)
            return following, following

        _, later = lax.scan(step, first, (errors**2, usable, jnp.cumsum(usable) > 0))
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
        return (self.ar * self.lags).sum(axis=-1)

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


def logpdf(
    y: Tensor, mu: Tensor, ar: Tensor, equation: Variance, start_variance: Tensor, law: Tree
) -> Tensor:
    """Return the log density of each y[t] given the earlier values, shape (n,)."""
    errors, usable = residuals(y, mu, ar)
    precision = lax.rsqrt(equation.filtered(errors, usable, start_variance)[:-1])
    terms = law.logpdf(errors * precision) + log(precision)
    valid = (equation.omega > 0) & (equation.alpha >= 0) & (equation.beta >= 0) & ~jnp.isnan(terms)
    return jnp.where(usable, jnp.where(valid, terms, -jnp.inf), 0.0)
