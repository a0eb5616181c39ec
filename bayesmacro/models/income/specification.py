"""The income process's parameter table, and how its parameters enter the kernel."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from bayesmacro.aliases import Data, Tensor
from bayesmacro.kernels import income
from bayesmacro.models.core.likelihood import Likelihood
from bayesmacro.models.core.parameters import Parameter
from bayesmacro.models.core.priors import Prior
from bayesmacro.models.income.inputs import Spells


@dataclass(frozen=True)
class IncomeLikelihood(Likelihood):
    """Parameters in the order of `own`, then covariates, age, squared age and the trend."""

    stationary: bool
    box_cox: bool
    age: bool
    trend: bool

    @property
    def own(self) -> list[str]:
        """The parameters that come before the coefficients."""
        return [
            "mu",
            "eta",
            "sigma",
            *["s0"] * (not self.stationary),
            "sigma_effect",
            *["box_cox"] * self.box_cox,
        ]

    @property
    def law(self) -> Any:
        """The kernel."""
        return income.BoxCox if self.box_cox else income.Exponential

    @property
    def distribution(self) -> str:
        """The PyMC distribution."""
        return f"panels.{self.law.__name__}"

    def kernel(self, y: Tensor, **arguments: Tensor) -> Tensor:
        """Return one log density term a person."""
        return self.law.logpdf(y, **arguments)

    def arguments(self, theta: Sequence[Tensor], data: Data, xp: Any) -> dict[str, Tensor]:
        """Return the fields of `income.Process`."""
        p, slopes = dict(zip(self.own, theta, strict=False)), list(theta[len(self.own) :])
        location = (
            p["mu"] + (data["x"] * xp.stack(slopes)).sum(axis=-1)
            if slopes
            else p["mu"] + data["x"].sum(axis=-1)
        )
        trend = slopes.pop() if self.trend else 0.0
        linear, curvature = slopes[-2:] if self.age else (0.0, 0.0)
        return {
            "location": location,
            "eta": p["eta"],
            "sigma": p["sigma"],
            "s0": p["sigma"] / xp.sqrt(2 * p["eta"]) if self.stationary else p["s0"],
            "sigma_effect": p["sigma_effect"],
            "box_cox": p.get("box_cox", 0.0),
            "reference": data["reference"],
            "slope": trend + linear + 2 * curvature * data["age"],
            "curvature": curvature,
            **{name: data[name] for name in ("start", "length", "timing", "group")},
        }

    def process(self, theta: Tensor, data: Data, xp: Any = jnp) -> income.Process:
        """Return the process at parameters `theta` (k,)."""
        return income.Process(**self.arguments(list(theta), data, xp))


def declare(likelihood: IncomeLikelihood, spells: Spells) -> list[Parameter]:
    """Return the parameters, with priors that follow the spread of log earnings and of spells."""
    rates, x = np.log(spells.earnings / spells.length), spells.x
    spread, years = rates.std(), float(np.median(spells.length))
    reach = spread * np.sqrt(1 + ((x.mean() / x.std()) ** 2).sum())
    if likelihood.stationary:
        eta = Parameter(
            "eta",
            Prior("LogNormal", mu=-np.log(years), sigma=1.25),
            0,
            scale=1 / years,
            search=(0, 60 / years),
        )
    else:
        eta = Parameter(
            "eta",
            Prior("Normal", mu=0.5 / years, sigma=2 / years),
            scale=1 / years,
            search=(-np.inf, 60 / years),
        )
    volatility = spread / np.sqrt(years)
    table = [
        Parameter(
            "mu",
            Prior("Normal", mu=rates.mean(), sigma=2.5 * reach),
            loc=rates.mean(),
            scale=spread,
        ),
        eta,
        Parameter("sigma", Prior("LogNormal", mu=np.log(volatility), sigma=1), 0, scale=volatility),
        *(
            Parameter(name, Prior("HalfNormal", sigma=1.5 * spread), 0, closed=True, scale=spread)
            for name in ("s0", "sigma_effect")
        ),
        Parameter(
            "box_cox", Prior("Normal", mu=0, sigma=0.5, lower=-1, upper=2), -1, 2, closed=True
        ),
    ]
    slopes = [
        Parameter(name, Prior("Normal", mu=0, sigma=2.5 * size), scale=size)
        for name, size in (spread / x.std()).items()
    ]
    return [parameter for parameter in table if parameter.name in likelihood.own] + slopes


def lognormal(likelihood: IncomeLikelihood, theta: Tensor, data: Data) -> tuple[Tensor, Tensor]:
    """Return the mean (n, k) and covariance (n, k, k) of log earnings."""
    return likelihood.law.lognormal(likelihood.process(theta, data))
