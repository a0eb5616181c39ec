"""The AR-GARCH parameter table, and how its parameters enter the kernel."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pandas as pd

from bayesmacro.aliases import Array, Batch, Data, Params, Tensor, Tree
from bayesmacro.core.specification.lags import (
    coefficients,
    complete,
    lag_names,
    lag_polynomial,
    latest_complete,
)
from bayesmacro.core.specification.likelihood import Likelihood, stack
from bayesmacro.kernels import garch
from bayesmacro.kernels.scans import Recursion
from bayesmacro.laws.registry import Innovations
from bayesmacro.parameters import Block, Parameter, location, positive, share

EDGES = {"garch_persistence": "alpha + beta is 0 or 1", "garch_share": "alpha or beta is 0"}


@dataclass(frozen=True)
class GARCHLikelihood(Likelihood):
    """An autoregression with some error law, whose variance is constant unless `has_garch`."""

    lags: int
    errors: Innovations
    has_garch: bool

    @property
    def is_recursive(self) -> bool:
        """Whether batches should take `recursion`. A density that is a long sum gains nothing."""
        return not self.errors.law.costly

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters in order."""
        variance = ("omega", "alpha", "beta") if self.has_garch else ("omega",)
        return "mu", *lag_names("ar", self.lags), *variance, *self.errors.names

    def _ar(self, p: Params) -> Tensor:
        return stack([p[name] for name in lag_names("ar", self.lags)], jnp)

    def _arguments(self, p: Params, data: Data) -> Tree:
        return data["y"], p["mu"], self._ar(p), _equation(p), data["start_variance"], self.errors(p)

    def terms(self, p: Params, data: Data) -> Tensor:
        """Return one log density term a period."""
        return garch.logpdf(*self._arguments(p, data))

    def recursion(self, p: Params, data: Data) -> Recursion:
        """Return the terms a period at a time."""
        return garch.recursion(*self._arguments(p, data))

    def path(self, p: Batch, before: Array, variance: Array) -> garch.Path:
        """Return one path for each set of parameters, after the values `before`."""
        lags = before[::-1][: self.lags] - p["mu"][:, None]
        equation = garch.Variance(*np.broadcast_arrays(*_equation(p)))
        return garch.Path(coefficients(p, "ar", self.lags), equation, lags, variance)

    def draw(self, p: Batch, data: Data, rng: np.random.Generator) -> Array:
        """Keep the values on which the likelihood conditions, and draw the rest."""
        first = int(complete(data["y"], self.lags).argmax())
        given = data["y"][:first]
        start = data["start_variance"]
        shocks = self.errors(p).sample((len(data["y"]) - first, len(p["mu"])), rng)
        deviations = self.path(p, given, _equation(p).following(start, start)).driven(shocks)
        return np.hstack([np.tile(given, (len(p["mu"]), 1)), p["mu"][:, None] + deviations])

    def variances(self, p: Params, data: Data) -> Tensor:
        """Return the variance of each period and of the next, shape (n + 1,)."""
        periods = garch.Periods.of(data["y"], self.lags)
        errors = periods.errors(p["mu"], self._ar(p))
        return _equation(p).filtered(errors, periods, data["start_variance"])

    def states(self, p: Params, data: Data) -> Tensor:
        """Return the variance that follows the latest period with all its lags."""
        return self.variances(p, data)[latest_complete(data["y"], self.lags) + 1]


def _equation(p: Params) -> garch.Variance:
    return garch.Variance(p["omega"], p.get("alpha", 0.0), p.get("beta", 0.0))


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
    omega = positive("omega", y.var() * (0.1 if likelihood.has_garch else 1), 1.5)
    table = [location("mu", y.mean(), y.std()), *ar, omega]
    if likelihood.has_garch:
        table += [share("alpha", 1.5, 5), share("beta", 3, 1.5)]
        coordinates = share("garch_persistence", 4, 1), share("garch_share", 1.5, 4)
        rule = "alpha + beta must not exceed 1"
        blocks.append(Block(("alpha", "beta"), coordinates, _split, _join, _not_explosive, rule))
    return table + likelihood.errors.parameters(), blocks
