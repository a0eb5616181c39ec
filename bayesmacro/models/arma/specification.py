"""The ARMA model's parameter table, and how its parameters enter the kernel."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
import pandas as pd

from bayesmacro.aliases import Array, Batch, Data, Tensor
from bayesmacro.kernels import arma, polynomials
from bayesmacro.models.core.likelihood import Likelihood, stack
from bayesmacro.models.core.parameters import Block, Parameter
from bayesmacro.models.core.priors import Prior

_FLAT = Prior("Uniform", lower=-1, upper=1)
_RULES = {
    "ar": (
        polynomials.ar_from_partial,
        polynomials.partial_from_ar,
        polynomials.is_stationary,
        "the AR polynomial must be stationary",
    ),
    "ma": (
        polynomials.ma_from_partial,
        polynomials.partial_from_ma,
        polynomials.is_invertible,
        "the MA polynomial must have no root inside the unit circle",
    ),
}


@dataclass(frozen=True)
class ARMALikelihood(Likelihood):
    """Parameters in the order mu, sigma, AR, MA, regressors."""

    p: int
    q: int
    width: ClassVar[int] = 16
    distribution = "ARMA"

    def kernel(self, y: Tensor, **arguments: Tensor) -> Tensor:
        """Return one log density term a period."""
        return arma.logpdf(y, **arguments)

    def arguments(self, theta: Sequence[Tensor], data: Data, xp: Any) -> dict[str, Tensor]:
        """Return the mean, sigma and the two coefficient vectors."""
        mu, sigma, *rest = theta
        for column, slope in enumerate(rest[self.p + self.q :]):
            mu = mu + slope * data["x"][:, column]
        ar, ma = stack(rest[: self.p], xp), stack(rest[self.p : self.p + self.q], xp)
        return {"mu": mu, "sigma": sigma, "ar": ar, "ma": ma}


def filtered(likelihood: ARMALikelihood, theta: Tensor, data: Data) -> Any:
    """Run the Kalman filter at `theta`."""
    given = likelihood.arguments(list(theta), data, jnp)
    return arma.kalman_filter(data["y"] - given["mu"], given["ar"], given["ma"])


def lag_polynomial(
    kind: str, order: int, fixed: Collection[str]
) -> tuple[list[Parameter], list[Block]]:
    """Declare the coefficients "ar" or "ma", with uniform partial autocorrelations."""
    closed = kind == "ma"
    names = tuple(f"{kind}{lag}" for lag in range(1, order + 1))
    if order <= 1:
        return [Parameter(name, _FLAT, -1, 1, closed) for name in names], []
    # This prior applies only when another coefficient is fixed or has a prior of its own.
    direct = Prior("Normal", mu=0, sigma=max(1, len(set(names) - set(fixed))) ** -0.5)
    partial = [Parameter(f"{kind}_pacf{lag}", _FLAT, -1, 1, closed) for lag in range(1, order + 1)]
    block = Block(names, tuple(partial), *_RULES[kind])
    return [Parameter(name, direct) for name in names], [block]


def declare(
    y: pd.Series, exog: pd.DataFrame, p: int, q: int, fixed: Collection[str]
) -> tuple[list[Parameter], list[Block]]:
    """Return the parameters and blocks, with priors that scale with the data."""
    seen = ~np.isnan(y.to_numpy())
    values, x = y.to_numpy()[seen], exog.to_numpy(float)[seen]
    mean, spread, spreads = values.mean(), values.std(ddof=1), x.std(axis=0, ddof=1)
    reach = spread * np.sqrt(1 + ((x.mean(axis=0) / spreads) ** 2).sum())
    ar, ar_blocks = lag_polynomial("ar", p, fixed)
    ma, ma_blocks = lag_polynomial("ma", q, fixed)
    slopes = [
        Parameter(name, Prior("Normal", mu=0, sigma=2.5 * size), scale=size)
        for name, size in zip(exog.columns, spread / spreads, strict=True)
    ]
    parameters = [
        Parameter("mu", Prior("Normal", mu=mean, sigma=2.5 * reach), loc=mean, scale=reach),
        Parameter("sigma", Prior("HalfNormal", sigma=2.5 * spread), lower=0, scale=spread),
    ]
    return parameters + ar + ma + slopes, ar_blocks + ma_blocks


def coefficients(params: Batch, kind: str, order: int) -> Array:
    """Collect the "ar" or "ma" coefficients, shape (sets, order)."""
    columns = [params[f"{kind}{lag}"] for lag in range(1, order + 1)]
    return np.reshape(columns, (order, len(params["mu"]))).T


def persistence(params: Batch, p: int, q: int) -> Array:
    """Return A(1), the long-run effect of a unit shock on the level, shape (sets,)."""
    above = 1 + coefficients(params, "ma", q).sum(axis=1)
    return np.where(np.abs(above) < 1e-13, 0.0, above) / (
        1 - coefficients(params, "ar", p).sum(axis=1)
    )
