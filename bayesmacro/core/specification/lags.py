"""Lags, which several models share: their parameters, and the periods that have them."""

import math
from collections.abc import Collection, Mapping

import jax.numpy as jnp
import numpy as np
from jax import lax

from bayesmacro.aliases import Array, Batch, Tensor
from bayesmacro.core.specification.contract import Observations
from bayesmacro.errors import DataWarning, InputError, warn
from bayesmacro.kernels import arma, garch
from bayesmacro.parameters import Block, Parameter
from bayesmacro.priors import Prior

FLAT = Prior("Uniform", lower=-1, upper=1)
_RULES = {
    "ar": (
        arma.ar_from_partial,
        arma.partial_from_ar,
        arma.is_stationary,
        "the AR polynomial must be stationary",
    ),
    "ma": (
        arma.ma_from_partial,
        arma.partial_from_ma,
        arma.is_invertible,
        "the MA polynomial must have no root inside the unit circle",
    ),
}


def lag_names(kind: str, order: int) -> tuple[str, ...]:
    """Return names such as ar1, ar2."""
    return tuple(f"{kind}{lag}" for lag in range(1, order + 1))


def lag_polynomial(
    kind: str, order: int, fixed: Collection[str] | None
) -> tuple[list[Parameter], list[Block]]:
    """Declare the coefficients "ar" or "ma", with uniform partial autocorrelations."""
    names = lag_names(kind, order)
    closed = kind == "ma"

    def bounded(name: str) -> Parameter:
        return Parameter(name, FLAT, -1, 1, closed, loc=0.0, scale=1.0)

    if order <= 1:
        return [bounded(name) for name in names], []
    # This prior applies only when another coefficient is fixed or has a prior of its own.
    free = set(names) - set(fixed if isinstance(fixed, Mapping) else ())
    direct = Prior("Normal", mu=0, sigma=max(1, len(free)) ** -0.5)
    partial = tuple(map(bounded, lag_names(f"{kind}_pacf", order)))
    # No coefficient is larger than when all the roots coincide on the unit circle.
    limits = [float(math.comb(order, lag)) for lag in range(1, order + 1)]
    block = Block(names, partial, *_RULES[kind], ranges=tuple((-x, x) for x in limits))
    return [Parameter(name, direct, loc=0.0, scale=1.0) for name in names], [block]


def coefficients(params: Batch, kind: str, order: int) -> Array:
    """Collect the "ar" or "ma" coefficients, shape (sets, order)."""
    columns = [params[name] for name in lag_names(kind, order)]
    return np.reshape(columns, (order, len(params["mu"]))).T


def persistence(params: Batch, p: int, q: int = 0) -> Array:
    """Return A(1), the long-run effect of a unit shock on the level, shape (sets,)."""
    # Plain arithmetic serves PyTensor too.
    one = 1 + 0 * params["mu"]
    above = one + sum(params[name] for name in lag_names("ma", q))
    below = one - sum(params[name] for name in lag_names("ar", p))
    return above * (abs(above) >= 1e-13) / below


def complete(y: Array, lags: int) -> Array:
    """Say which periods are observed with all their lags."""
    return np.convolve(~np.isnan(y), np.ones(lags + 1))[: len(y)] == lags + 1


def complete_periods(seen: Observations, lags: int, least: int) -> Array:
    """Return `complete` for a sample that has enough such periods. Others have no term."""
    usable = complete(seen.y.to_numpy(), lags)
    if usable.sum() < least:
        raise InputError("y has too few periods whose lags are all observed. Use fewer lags.")
    if (lost := seen.y.count() - usable.sum() - lags) > 0 and not seen.omit:
        warn(DataWarning(f"{lost} values follow a missing one, and enter only as lags."))
    return usable


def latest_complete(y: Tensor, lags: int) -> Tensor:
    """Return, in JAX, the last row up to each that is observed with all its lags."""
    usable = garch.Periods.of(y, lags).usable
    return lax.cummax(jnp.where(usable, jnp.arange(len(y)), 0))


def latest(values: Array, lags: int, paths: int) -> tuple[Array, ...]:
    """Return the last `lags` values from the newest, each repeated for every path."""
    return tuple(np.full(paths, value) for value in values[::-1][:lags])
