"""The AR-GARCH parameter table, and how its parameters enter the kernel."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from types import ModuleType

import jax.numpy as jnp
import pandas as pd

from bayesmacro.aliases import Data, Params, Tensor
from bayesmacro.core.lags import lag_names, lag_polynomial, latest_complete
from bayesmacro.core.likelihood import Likelihood, stack
from bayesmacro.core.parameters import Block, Parameter, location, positive, share
from bayesmacro.core.shapes import shape_parameters
from bayesmacro.kernels import garch
from bayesmacro.kernels.garch import ERRORS

EDGES = {"garch_persistence": "alpha + beta is 0 or 1", "garch_share": "alpha or beta is 0"}


@dataclass(frozen=True)
class GARCHLikelihood(Likelihood):
    """An autoregression with some error law, whose variance is constant unless `garch`."""

    lags: int
    errors: str
    garch: bool
    distribution = "ARGARCH"

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters in order."""
        variance = ("omega", "alpha", "beta") if self.garch else ("omega",)
        return "mu", *lag_names("ar", self.lags), *variance, *ERRORS[self.errors].shape

    def kernel(self, y: Tensor, **arguments: Tensor) -> Tensor:
        """Return one log density term a period."""
        errors, shape = arguments.pop("errors"), arguments.pop("error_shape")
        return ERRORS[errors].logpdf(y, shape=shape, **arguments)

    def arguments(self, p: Params, data: Data, xp: ModuleType) -> dict[str, Tensor]:
        """Return the mean and variance equations and the error law."""
        return {
            "mu": p["mu"],
            "ar": stack([p[name] for name in lag_names("ar", self.lags)], xp),
            "omega": p["omega"],
            "alpha": p.get("alpha", 0.0),
            "beta": p.get("beta", 0.0),
            "error_shape": stack([p[name] for name in ERRORS[self.errors].shape], xp),
            "start_variance": data["start_variance"],
            "errors": self.errors,
        }

    def variances(self, p: Params, data: Data) -> Tensor:
        """Return the variance of each period and of the next, shape (n + 1,)."""
        given = self.arguments(p, data, jnp)
        errors, usable = garch.residuals(data["y"], given["mu"], given["ar"])
        dynamics = (given[name] for name in ("omega", "alpha", "beta", "start_variance"))
        return garch.variances(errors, usable, *dynamics)

    def states(self, p: Params, data: Data) -> Tensor:
        """Return the variance that follows the latest period with all its lags."""
        return self.variances(p, data)[latest_complete(data["y"], self.lags) + 1]


def _split(coordinates: Sequence[Tensor]) -> list[Tensor]:
    total, share = coordinates
    return [total * share, total * (1 - share)]


def _join(parameters: Sequence[Tensor]) -> list[Tensor]:
    alpha, beta = parameters
    return [alpha + beta, alpha / (alpha + beta + 1e-300)]


def _not_explosive(parameters: Sequence[Tensor]) -> Tensor:
    alpha, beta = parameters
    return alpha + beta <= 1 + 1e-6


def declare(
    likelihood: GARCHLikelihood, y: pd.Series, fixed: Collection[str] | None
) -> tuple[list[Parameter], list[Block]]:
    """Return the parameters and blocks, with priors that scale with the data."""
    ar, blocks = lag_polynomial("ar", likelihood.lags, fixed)
    omega = positive("omega", y.var() * (0.1 if likelihood.garch else 1), 1.5)
    table = [location("mu", y.mean(), y.std()), *ar, omega]
    if likelihood.garch:
        table += [share("alpha", 1.5, 5), share("beta", 3, 1.5)]
        coordinates = share("garch_persistence", 4, 1), share("garch_share", 1.5, 4)
        rule = "alpha + beta must not exceed 1"
        blocks.append(Block(("alpha", "beta"), coordinates, _split, _join, _not_explosive, rule))
    return table + shape_parameters(likelihood.errors), blocks
