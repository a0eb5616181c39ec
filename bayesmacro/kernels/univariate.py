"""Quantiles and moments in JAX, for any distribution that has `logpdf`, `cdf` and `bulk`."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayesmacro.aliases import Array, Tensor, Tree

_BISECTIONS = 64
# Gauss-Legendre panels in u, where x = centre +- width sinh(u). They reach 5e12 widths.
_EDGES = np.array([0, 0.5, 1, 1.5, 2, 3, 4, 6, 9, 14, 21, 30])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)


def invert_cdf(
    cdf: Callable[[Array], Array],
    logpdf: Callable[[Array], Array],
    probability: Array | float,
    start: Array,
    spread: Array,
) -> Array:
    """Solve ``cdf(x) = probability`` elementwise, from `start`, for laws of width `spread`.

    Newton steps are taken where they stay inside the bracket found so far, and bisection
    where they do not.
    """
    x = np.array(start, float)
    reach = np.array(spread, float)
    low, high = np.full_like(x, -np.inf), np.full_like(x, np.inf)
    for step in range(400):
        value = cdf(x)
        gap = value - probability
        low, high = np.where(gap <= 0, x, low), np.where(gap >= 0, x, high)
        with np.errstate(all="ignore"):
            # Working on the log of the nearer tail keeps the steps long far from the centre.
            below, above = (
                value * np.log(value / probability),
                (value - 1) * np.log((1 - value) / (1 - probability)),
            )
            newton = x - np.clip(
                np.where(probability < 0.5, below, above) / np.exp(logpdf(x)), -reach, reach
            )
            middle = np.where(np.isfinite(high - low), (low + high) / 2, x - np.sign(gap) * reach)
        settled = np.abs(newton - x) <= 1e-10 * (spread + np.abs(x))
        usable = settled | ((newton > low) & (newton < high) & (step % 8 != 7))
        moved = np.where(usable, newton, middle)
        # A Newton step doubles the digits, so one this short needs no further check.
        close = (np.abs(gap) <= 1e-6 * np.minimum(probability, 1 - probability)) & (moved == newton)
        if np.all(close | (np.abs(moved - x) <= 1e-10 * (spread + np.abs(x)))):
            return moved
        x = moved
        reach = 2 * reach
    return x


def quantile(law: Tree, probability: Tensor) -> Tensor:
    """Solve ``cdf(x) = probability`` by bisection, inside a bracket that doubles until it holds."""
    frozen, level = lax.stop_gradient((law, probability))
    inside = (level > 0) & (level < 1)
    centre, width, level = jnp.broadcast_arrays(*frozen.bulk(), jnp.where(inside, level, 0.5))
    gap = frozen.cdf(centre) - level
    direction = jnp.where(gap < 0, 1.0, -1.0)

    def short_of(distance: Tensor) -> Tensor:
        return direction * (frozen.cdf(centre + direction * distance) - level) < 0

    def double(bracket: Tree) -> Tree:
        near, far, unfinished = bracket
        near, far = jnp.where(unfinished, far, near), jnp.where(unfinished, 2 * far + width, far)
        return near, far, short_of(far) & (far < 1e300) & (width > 0)

    def halve(_: Tensor, bracket: Tree) -> Tree:
        near, far = bracket
        middle = (near + far) / 2
        short = short_of(middle)
        return jnp.where(short, middle, near), jnp.where(short, far, middle)

    start = jnp.zeros_like(gap), jnp.zeros_like(gap), jnp.ones_like(gap, bool)
    near, far, _ = lax.while_loop(lambda bracket: bracket[2].any(), double, start)
    x = centre + direction * lax.fori_loop(0, _BISECTIONS, halve, (near, far))[1]
    # This term is zero, and has the derivative that the implicit function theorem gives.
    miss = law.cdf(x) - probability
    x -= (miss - lax.stop_gradient(miss)) / jnp.maximum(jnp.exp(frozen.logpdf(x)), 1e-300)
    return jnp.select([inside, probability == 0, probability == 1], [x, -np.inf, np.inf], np.nan)


def moment(law: Tree, order: Tensor) -> Tensor:
    """Integrate (x - centre)^order on each side of the centre. It is NaN if that diverges."""
    centre, width = law.bulk()
    axes = [1] * max(map(jnp.ndim, jax.tree.leaves(law)))
    half = np.diff(_EDGES)[:, None] / 2
    u = _EDGES[:-1, None] + half * (_NODES + 1)
    distances = np.stack([-np.sinh(u), np.sinh(u)]).reshape(2, *u.shape, *axes) * width
    masses = (half * _WEIGHTS * np.cosh(u)).reshape(*u.shape, *axes) * width
    # Where the density has underflowed, its gradient may be NaN.
    alive = lax.stop_gradient(law.logpdf(centre + distances)) > -700
    density = jnp.where(alive, jnp.exp(law.logpdf(centre + jnp.where(alive, distances, 0))), 0)
    panels = (masses * density * distances**order).sum(axis=2)
    settled = jnp.abs(panels[:, -1]).sum(axis=0) <= 0.01 * jnp.abs(panels).sum(axis=(0, 1))
    return jnp.where(settled, panels.sum(axis=(0, 1)), jnp.nan)
