"""Tail probabilities and quantiles of the priors' families, under `scipy.stats`' names.

Importing `scipy.stats` takes longer than a small posterior does, so these use `scipy.special`.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayesmacro.aliases import Array

#: Takes a standard value or a probability, then the family's shapes.
Function = Callable[..., Array]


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
