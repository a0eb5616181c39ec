"""An autoregression with GARCH(1,1) variance and standardised errors from the other kernels.

    y[t] - mu = sum ar[i] (y[t-i] - mu) + e[t],   h[t] = omega + alpha e[t-1]^2 + beta h[t-1]

A period has a term only if it and its lags are observed. Without one, e^2 is replaced by h.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import lax

from bayesmacro.aliases import Array, Tensor
from bayesmacro.kernels.calls import resolve


def residuals(y: Tensor, mu: Tensor, ar: Tensor) -> tuple[Tensor, Tensor]:
    """Return the errors (n,), and where they exist."""
    padded = jnp.concatenate([jnp.full(len(ar), jnp.nan), y])
    lags = jnp.stack([padded[len(ar) - lag : len(padded) - lag] for lag in range(len(ar) + 1)])
    usable = ~jnp.isnan(lags).any(axis=0)
    deviations = jnp.where(usable, lags, 0.0) - mu
    return deviations[0] - (ar[:, None] * deviations[1:]).sum(axis=0), usable


def variances(
    errors: Tensor, usable: Tensor, omega: Tensor, alpha: Tensor, beta: Tensor, start: Tensor
) -> Tensor:
    """Return h for each period and the next, shape (n + 1,). `start` is the e^2 and h before."""
    first, begun = omega + (alpha + beta) * start, jnp.cumsum(usable) > 0
    inflow = jnp.where(begun, omega + jnp.where(usable, alpha * errors**2, 0.0), first)
    kept = jnp.where(begun, beta + jnp.where(usable, 0.0, alpha), 0.0)

    def step(variance: Tensor, period: tuple[Tensor, Tensor]) -> tuple[Tensor, Tensor]:
        inflow, kept = period
        following = inflow + kept * variance
        return following, following

    _, later = lax.scan(step, first, (inflow, kept))
    return jnp.concatenate([first[None], later])


@dataclass(frozen=True)
class Errors:
    """One error law: a scalar kernel, and the names of the parameters that set its shape."""

    kernel: str
    shape: tuple[str, ...]

    def unit(self, shape: Sequence[Tensor]) -> tuple[tuple[Tensor, ...], Tensor, Tensor]:
        """Return the kernel's arguments with a normal part of sd 1, and its mean and sd."""
        if self.kernel == "families.StudentT":
            return (0.0, 1.0, *shape), 0.0, (shape[0] / (shape[0] - 2)) ** 0.5
        if self.kernel == "families.ConvolutedNAL":
            left, right = shape
            return (0.0, 1.0, left, right), right - left, (1 + left**2 + right**2) ** 0.5
        if self.kernel == "jumps":
            given = (0.0, 1.0, *shape, 1.0)
            return (
                given,
                resolve("jumps").cumulant(1, *given),
                resolve("jumps").cumulant(2, *given) ** 0.5,
            )
        given = (0.0, 1.0, *shape)
        mean, square = (resolve(self.kernel).moment(order, *given) for order in (1, 2))
        return given, mean, (square - mean**2) ** 0.5

    def logpdf(
        self,
        y: Tensor,
        mu: Tensor,
        ar: Tensor,
        omega: Tensor,
        alpha: Tensor,
        beta: Tensor,
        shape: Tensor,
        start_variance: Tensor,
    ) -> Tensor:
        """Return the log density of each y[t] given the earlier values, shape (n,)."""
        errors, usable = residuals(y, mu, ar)
        given, mean, spread = self.unit(list(shape))
        stretch = spread * lax.rsqrt(
            variances(errors, usable, omega, alpha, beta, start_variance)[:-1]
        )
        terms = resolve(self.kernel).logpdf(jnp.where(usable, errors * stretch + mean, 0.0), *given)
        terms += jnp.log(stretch)
        valid = (omega > 0) & (alpha >= 0) & (beta >= 0) & ~jnp.isnan(terms)
        return jnp.where(usable, jnp.where(valid, terms, -jnp.inf), 0.0)

    def simulate(
        self,
        rng: np.random.Generator,
        mu: Array,
        ar: Array,
        omega: Array,
        alpha: Array,
        beta: Array,
        shape: Array,
        start_variance: Array,
        steps: int,
        before: Array | None = None,
    ) -> Array:
        """Draw series (..., steps), after the values `before` (latest first) or from the mean."""
        given, mean, spread = self.unit(list(np.moveaxis(shape, -1, 0)))
        full = [np.broadcast_to(value, (steps, *np.shape(mu))) for value in given]
        shocks = (resolve(self.kernel).simulate(rng, *full) - mean) / spread
        lags = np.zeros(ar.shape) if before is None else before - mu[..., None]
        variance, values = omega + (alpha + beta) * start_variance, []
        for shock in shocks:
            error = shock * np.sqrt(variance)
            deviation = (ar * lags).sum(axis=-1) + error
            values.append(mu + deviation)
            lags = np.concatenate([deviation[..., None], lags], axis=-1)[..., :-1]
            variance = omega + alpha * error**2 + beta * variance
        return np.stack(values, axis=-1)


normal = Errors("families.Normal", ())
t = Errors("families.StudentT", ("nu",))
nal = Errors("families.NAL", ("scale_left", "scale_right", "weight"))
convoluted_nal = Errors("families.ConvolutedNAL", ("scale_left", "scale_right"))
jumps = Errors("jumps", ("jump_up", "jump_down", "jump_rate", "p_up"))
ERRORS = {"normal": normal, "t": t, "nal": nal, "convoluted-nal": convoluted_nal, "jumps": jumps}
