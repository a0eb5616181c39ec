"""Stochastic volatility, with the log variance integrated out on a grid (Kitagawa, 1987).

    e[t] = exp(h[t] / 2) z[t],   h[t] = vol_mean + vol_ar (h[t-1] - vol_mean) + vol_sd u[t]

The grid is even and the integrands are smooth, so plain sums converge faster than any power of the
spacing, provided that the spacing resolves one shock u.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayesmacro.aliases import Tensor, Tree
from bayesmacro.kernels.garch import conditional_mean

POINTS = 56
# The grid reaches this many stationary sds to each side, unless its steps would then be longer
# than _LONGEST_STEP shocks. That happens from vol_ar = 0.984 on, and the reach then shrinks.
_REACH = 7.0
_LONGEST_STEP = 1.43


class Volatility(NamedTuple):
    """The coefficients. Each is a JAX scalar in a likelihood, and an array along paths.

    The latent state is (h - vol_mean) / vol_sd, whose shocks are standard normal.
    """

    mu: Tensor
    ar: tuple[Tensor, ...]
    vol_mean: Tensor
    vol_ar: Tensor
    vol_sd: Tensor

    def step(self, lags: Tree, latent: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the next value's mean and log variance, and the next latent state's mean."""
        mean = conditional_mean(self.mu, self.ar, lags)
        return mean, self.vol_mean + self.vol_sd * latent, self.vol_ar * latent

    def grid(self) -> Tensor:
        """Return the latent states (g, ...) that stand for all of them."""
        even = 2 * _REACH / (POINTS - 1) / (1 - self.vol_ar**2) ** 0.5
        places = np.arange(POINTS) - (POINTS - 1) / 2
        return places.reshape(-1, *[1] * even.ndim) * even.clip(max=_LONGEST_STEP)

    def filtered(self, log_densities: Tensor, expected: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return each period's log density (n,), and the grid's probabilities (n, g) then and next.

        `log_densities` (n, g) are each period's at each point, and zero if it is missing.
        `expected` (g,) are the points' means one period on.
        """
        points = self.grid()
        stationary = jax.nn.softmax(-0.5 * (1 - self.vol_ar**2) * points**2)
        transition = jax.nn.softmax(-0.5 * (points - expected[:, None]) ** 2, axis=1)
        peaks = lax.stop_gradient(log_densities.max(axis=1))

        def advance(predicted: Tensor, densities: Tensor) -> tuple[Tensor, Tree]:
            joint = predicted * densities
            total = joint.sum()
            filtered = joint / total
            return filtered @ transition, (total, filtered)

        densities = jnp.exp(log_densities - peaks[:, None])
        _, (totals, filtered) = lax.scan(advance, stationary, densities)
        return peaks + jnp.log(totals), filtered, filtered @ transition
