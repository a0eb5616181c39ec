"""Stochastic volatility, with the log variance integrated out on a grid (Kitagawa, 1987).

    e[t] = exp(h[t] / 2) z[t],   h[t] = vol_mean + vol_ar (h[t-1] - vol_mean) + vol_sd u[t]

The grid is even and the integrands are smooth, so plain sums converge faster than any power of the
spacing, provided that the spacing resolves one shock u.
"""

from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from bayesmacro.aliases import Tensor

POINTS = 56
# The grid reaches this many stationary sds to each side, unless its steps would then be longer
# than _LONGEST_STEP shocks. That happens from vol_ar = 0.984 on, and the reach then shrinks.
_REACH = 7.0
_LONGEST_STEP = 1.43


class VolatilityGrid(NamedTuple):
    """Log variances (g,), their stationary probabilities, and the transitions (from, to)."""

    log_variance: Tensor
    stationary: Tensor
    transition: Tensor


def grid(
    vol_mean: Tensor, vol_ar: Tensor, vol_sd: Tensor, xp: ModuleType = jnp
) -> tuple[Tensor, Tensor]:
    """Return the grid's points (..., g): as log variances, and in shocks from the mean."""
    step = xp.minimum(2 * _REACH / (POINTS - 1) / xp.sqrt(1 - vol_ar**2), _LONGEST_STEP)
    shocks = step[..., None] * (xp.arange(POINTS) - (POINTS - 1) / 2)
    return vol_mean[..., None] + vol_sd[..., None] * shocks, shocks


def chain(vol_mean: Tensor, vol_ar: Tensor, vol_sd: Tensor) -> VolatilityGrid:
    """Return the Markov chain that stands for the log variance."""
    log_variance, shocks = grid(vol_mean, vol_ar, vol_sd)
    stationary = jax.nn.softmax(-0.5 * (1 - vol_ar**2) * shocks**2)
    transition = jax.nn.softmax(-0.5 * (shocks - vol_ar * shocks[:, None]) ** 2, axis=1)
    return VolatilityGrid(log_variance, stationary, transition)


def grid_filter(log_densities: Tensor, states: VolatilityGrid) -> tuple[Tensor, Tensor]:
    """Return each period's log density (n,) and the filtered probabilities (n, g).

    `log_densities` (n, g) are those of each period at each point, and zero if it is missing.
    """
    peaks = lax.stop_gradient(log_densities.max(axis=1))

    def step(predicted: Tensor, densities: Tensor) -> tuple[Tensor, tuple[Tensor, Tensor]]:
        joint = predicted * densities
        total = joint.sum()
        filtered = joint / total
        return filtered @ states.transition, (total, filtered)

    _, (totals, filtered) = lax.scan(
        step, states.stationary, jnp.exp(log_densities - peaks[:, None])
    )
    return peaks + jnp.log(totals), filtered
