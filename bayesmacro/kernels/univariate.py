"""Quantiles, tails and moments: of any distribution in JAX, and of the priors' families in NumPy.

Importing `scipy.stats` takes longer than a small posterior does, so the priors use `scipy.special`.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.typing import ArrayLike
from scipy import special

from bayesmacro.aliases import Array, Tensor, Tree
from bayesmacro.kernels.elementary import log

#: Takes a standard value or a probability, then the family's shapes.
Function = Callable[..., Array]
_BISECTIONS = 64
# Gauss-Legendre panels in u, where x = centre +- width sinh(u). They reach 5e12 widths.
_EDGES = np.array([0, 0.5, 1, 1.5, 2, 3, 4, 6, 9, 14, 21, 30])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)


class _Standard(NamedTuple):
    """The lower and upper tail of a standard law, their inverses, and its support."""

    cdf: Function
    sf: Function
    ppf: Function
    isf: Function
    support: tuple[float, float] = (0.0, np.inf)


def _symmetric(cdf: Function, ppf: Function) -> _Standard:
    return _Standard(
        cdf, lambda z, *s: cdf(-z, *s), ppf, lambda p, *s: -ppf(p, *s), (-np.inf, np.inf)
    )


def _laplace_cdf(z: Array) -> Array:
    tail = np.exp(-np.abs(z)) / 2
    return np.where(z < 0, tail, 1 - tail)


def _t_ppf(p: Array, nu: float) -> Array:
    return np.where(p == 0, -np.inf, special.stdtrit(nu, p))


_FAMILIES = {
    "norm": _symmetric(special.ndtr, special.ndtri),
    "t": _symmetric(lambda z, nu: special.stdtr(nu, z), _t_ppf),
    "cauchy": _symmetric(lambda z: np.arctan2(1, -z) / np.pi, lambda p: _t_ppf(p, 1.0)),
    "laplace": _symmetric(
        _laplace_cdf, lambda p: np.where(p < 0.5, np.log(2 * p), -np.log(2 - 2 * p))
    ),
    "halfnorm": _Standard(
        lambda z: special.erf(z / np.sqrt(2)),
        lambda z: 2 * special.ndtr(-z),
        lambda p: np.sqrt(2) * special.erfinv(p),
        lambda p: -special.ndtri(p / 2),
    ),
    "halfcauchy": _Standard(
        lambda z: 2 / np.pi * np.arctan(z),
        lambda z: 2 / np.pi * np.arctan2(1, z),
        lambda p: np.where(p == 1, np.inf, np.tan(np.pi / 2 * p)),
        lambda p: 1 / np.tan(np.pi / 2 * p),
    ),
    "lognorm": _Standard(
        lambda z, s: special.ndtr(np.log(z) / s),
        lambda z, s: special.ndtr(-np.log(z) / s),
        lambda p, s: np.exp(s * special.ndtri(p)),
        lambda p, s: np.exp(-s * special.ndtri(p)),
    ),
    "expon": _Standard(
        lambda z: -np.expm1(-z), lambda z: np.exp(-z), lambda p: -np.log1p(-p), lambda p: -np.log(p)
    ),
    "gamma": _Standard(
        lambda z, a: special.gammainc(a, z),
        lambda z, a: special.gammaincc(a, z),
        lambda p, a: special.gammaincinv(a, p),
        lambda p, a: special.gammainccinv(a, p),
    ),
    "invgamma": _Standard(
        lambda z, a: special.gammaincc(a, 1 / z),
        lambda z, a: special.gammainc(a, 1 / z),
        lambda p, a: 1 / special.gammainccinv(a, p),
        lambda p, a: 1 / special.gammaincinv(a, p),
    ),
    "beta": _Standard(
        lambda z, a, b: special.betainc(a, b, z),
        lambda z, a, b: special.betaincc(a, b, z),
        lambda p, a, b: special.betaincinv(a, b, p),
        lambda p, a, b: special.betainccinv(a, b, p),
        (0.0, 1.0),
    ),
    "uniform": _Standard(lambda z: z, lambda z: 1 - z, lambda p: p, lambda p: 1 - p, (0.0, 1.0)),
}


class _Density(NamedTuple):
    """A standard law's log density in JAX, up to a constant, and the log of the area under that."""

    kernel: Callable[..., Tensor]
    log_area: Callable[..., float]


_DENSITIES = {
    "norm": _Density(lambda z: -(z**2) / 2, lambda: np.log(2 * np.pi) / 2),
    "t": _Density(
        lambda z, nu: -(nu + 1) / 2 * jnp.log1p(z**2 / nu),
        lambda nu: np.log(nu) / 2 + special.betaln(0.5, nu / 2),
    ),
    "cauchy": _Density(lambda z: -log(1 + z**2), lambda: np.log(np.pi)),
    "laplace": _Density(lambda z: -jnp.abs(z), lambda: np.log(2)),
    "halfnorm": _Density(lambda z: -(z**2) / 2, lambda: np.log(np.pi / 2) / 2),
    "halfcauchy": _Density(lambda z: -log(1 + z**2), lambda: np.log(np.pi / 2)),
    "lognorm": _Density(
        lambda z, s: -((log(z) / s) ** 2) / 2 - log(z), lambda s: np.log(s * np.sqrt(2 * np.pi))
    ),
    "expon": _Density(lambda z: -z, lambda: 0.0),
    "gamma": _Density(lambda z, a: (a - 1) * log(z) - z, special.gammaln),
    "invgamma": _Density(lambda z, a: -(a + 1) * log(z) - 1 / z, special.gammaln),
    "beta": _Density(lambda z, a, b: (a - 1) * log(z) + (b - 1) * log(1 - z), special.betaln),
    "uniform": _Density(lambda z: 0 * z, lambda: 0.0),
}


def log_kernel(family: str, x: Tensor, arguments: Sequence[Tensor]) -> Tensor:
    """Evaluate a log density within its support, in JAX, less its constant.

    The constants' special functions would be most of what a posterior has to compile.
    """
    (*shapes, loc, scale) = arguments
    return _DENSITIES[family].kernel((x - loc) / scale, *shapes)


def log_area(family: str, arguments: Sequence[float]) -> float:
    """Return the constant by which `log_kernel` exceeds the log density."""
    (*shapes, _, scale) = arguments
    return _DENSITIES[family].log_area(*shapes) + np.log(scale)


def evaluate(family: str, method: str, values: ArrayLike, arguments: Sequence[float]) -> Array:
    """Evaluate "cdf", "sf", "ppf" or "isf", given the shapes, the location and the scale."""
    law = _FAMILIES[family]
    (*shapes, loc, scale) = arguments
    function = getattr(law, method)
    values = np.asarray(values, float)
    with np.errstate(divide="ignore", invalid="ignore"):
        if method in ("ppf", "isf"):
            return loc + scale * function(values, *shapes)
        return function(np.clip((values - loc) / scale, *law.support), *shapes)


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
