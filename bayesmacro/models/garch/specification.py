"""The AR-GARCH parameter table, and how its parameters enter the kernel."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesmacro.aliases import Data, Tensor
from bayesmacro.kernels.garch import ERRORS
from bayesmacro.models.arma.specification import lag_polynomial
from bayesmacro.models.core.likelihood import Likelihood, stack
from bayesmacro.models.core.parameters import Block, Parameter
from bayesmacro.models.core.priors import Prior


@dataclass(frozen=True)
class GARCHLikelihood(Likelihood):
    """Parameters in the order mu, AR, omega, alpha and beta if there are any, and the shape."""

    lags: int
    errors: str
    garch: bool
    distribution = "ARGARCH"

    def kernel(self, y: Tensor, **arguments: Tensor) -> Tensor:
        """Return one log density term a period."""
        return ERRORS[arguments.pop("errors")].logpdf(
            y, shape=arguments.pop("error_shape"), **arguments
        )

    def arguments(self, theta: Sequence[Tensor], data: Data, xp: Any) -> dict[str, Tensor]:
        """Return the mean and variance equations and the error law."""
        omega, *rest = theta[1 + self.lags :]
        alpha, beta, *shape = rest if self.garch else (0.0, 0.0, *rest)
        return {
            "mu": theta[0],
            "ar": stack(theta[1 : 1 + self.lags], xp),
            "omega": omega,
            "alpha": alpha,
            "beta": beta,
            "error_shape": stack(shape, xp),
            "start_variance": data["start_variance"],
            "errors": self.errors,
        }


def _split(coordinates: Sequence[Tensor]) -> list[Tensor]:
    total, share = coordinates
    return [total * share, total * (1 - share)]


def _join(parameters: Sequence[Tensor]) -> list[Tensor]:
    alpha, beta = parameters
    return [alpha + beta, alpha / (alpha + beta + 1e-300)]


def _not_explosive(parameters: Sequence[Tensor]) -> Tensor:
    return parameters[0] + parameters[1] <= 1 + 1e-6


def _share(name: str, alpha: float, beta: float) -> Parameter:
    return Parameter(name, Prior("Beta", alpha=alpha, beta=beta), 0, 1, closed=True)


def _size(name: str, median: float, width: float, search: tuple[float, float]) -> Parameter:
    return Parameter(
        name, Prior("LogNormal", mu=np.log(median), sigma=width), 0, scale=median, search=search
    )


# Sizes are relative to the sd of the law's normal part. The ranges stop a part from collapsing.
_SHAPES = {
    parameter.name: parameter
    for parameter in [
        Parameter(
            "nu", Prior("Gamma", alpha=2, beta=0.1, lower=2), 2, scale=6.0, search=(2.05, 500)
        ),
        _size("scale_left", 1, 0.7, (0.1, 20)),
        _size("scale_right", 1, 0.7, (0.1, 20)),
        _share("weight", 2, 2),
        _size("jump_up", 2.5, 0.6, (0.5, 30)),
        _size("jump_down", 2.5, 0.6, (0.5, 30)),
        _size("jump_rate", 0.07, 1, (0, 1)),
        Parameter("p_up", Prior("Beta", alpha=2, beta=2), 0, 1, closed=True, search=(0, 1)),
    ]
}


def declare(
    likelihood: GARCHLikelihood, y: pd.Series, fixed: Collection[str]
) -> tuple[list[Parameter], list[Block]]:
    """Return the parameters and blocks, with priors that scale with the data."""
    mean, spread = y.mean(), y.std()
    ar, blocks = lag_polynomial("ar", likelihood.lags, fixed)
    table = [
        Parameter("mu", Prior("Normal", mu=mean, sigma=2.5 * spread), loc=mean, scale=spread),
        *ar,
    ]
    table.append(_size("omega", spread**2 * (0.1 if likelihood.garch else 1), 1.5, (0, np.inf)))
    if likelihood.garch:
        table += [_share("alpha", 1.5, 5), _share("beta", 3, 1.5)]
        coordinates = _share("garch_persistence", 4, 1), _share("garch_share", 1.5, 4)
        blocks.append(
            Block(
                ("alpha", "beta"),
                coordinates,
                _split,
                _join,
                _not_explosive,
                "alpha + beta must not exceed 1",
            )
        )
    return table + [_SHAPES[name] for name in ERRORS[likelihood.errors].shape], blocks
