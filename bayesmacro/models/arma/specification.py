"""The ARMA model's parameters, its likelihood and its exact Gaussian forecasts."""

from collections.abc import Collection
from dataclasses import dataclass
from types import ModuleType

import jax.numpy as jnp
import numpy as np
import pandas as pd

from bayesmacro.aliases import Array, Batch, Data, Params, Tensor
from bayesmacro.core.specification.contract import Contract
from bayesmacro.core.specification.filtering import FilteredLikelihood, Stepper, System
from bayesmacro.core.specification.lags import coefficients, lag_names, lag_polynomial
from bayesmacro.core.specification.likelihood import stack
from bayesmacro.forecasting import simulation
from bayesmacro.forecasting.dynamics import Rerun
from bayesmacro.forecasting.predictive import NormalPredictive, Prediction
from bayesmacro.kernels import arma
from bayesmacro.laws import Normal
from bayesmacro.laws.registry import Innovations
from bayesmacro.parameters import Block, Parameter, deviation, location


def predict(
    mean: Array,
    sigma: Array,
    lags: tuple[Array, Array],
    filtered: arma.State,
    paths: int,
    rng: np.random.Generator,
) -> Prediction:
    """Forecast around `mean` (sets, horizon), given `sigma` (sets,) and the AR and MA terms."""
    transition, loading = arma.state_space(*lags)
    (sets, horizon) = mean.shape
    size = loading.shape[1]
    sigma = sigma[:, None]
    # The filter may have run in a larger shared order, whose extra elements are zero.
    state = filtered.mean[:, :size]
    covariance = filtered.covariance[:, :size, :size]

    # Row h of `reach` carries the next state to the observation h periods after it.
    reach = np.zeros((sets, horizon, size))
    reach[:, 0, 0] = 1
    for step in range(1, horizon):
        reach[:, step] = np.einsum("si,sij->sj", reach[:, step - 1], transition)

    def law(reach: Array, mean: Array) -> NormalPredictive:
        of_state = ((reach @ covariance) * reach).sum(axis=2)
        squared_responses = np.einsum("shi,si->sh", reach, loading) ** 2
        of_later_shocks = np.insert(squared_responses[:, :-1].cumsum(axis=1), 0, 0.0, axis=1)
        centre = mean + np.einsum("shi,si->sh", reach, state)
        return NormalPredictive(centre, sigma * np.sqrt(of_state + of_later_shocks))

    start = state + sigma * arma.draw_state(np.broadcast_to(covariance, (paths, size, size)), rng)
    shocks = sigma * rng.standard_normal((paths, horizon - 1))
    simulated = mean + arma.propagate(start, transition, loading, shocks)
    system = System(
        transition[..., 0], loading[..., None] * loading[:, None], filtered, sigma[:, 0]
    )
    stepper = Stepper(mean, system, Normal(np.zeros(sets), np.ones(sets)), None, summed=False)
    given = Rerun(stepper, stepper.first(np.arange(sets), arma.State(state, covariance)), horizon)
    sums = law(reach.cumsum(axis=1), mean.cumsum(axis=1))
    return Prediction(law(reach, mean), sums, simulated, given)


@dataclass(frozen=True)
class ARMALikelihood(FilteredLikelihood):
    """An ARMA(p, q) around a mean with some regressors."""

    p: int
    q: int
    regressors: int = 0
    errors: Innovations | None = None
    width = 32

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters in order."""
        lags = *lag_names("ar", self.p), *lag_names("ma", self.q)
        shape = self.errors.names if self.errors else ()
        return "mu", "sigma", *lags, *lag_names("slope", self.regressors), *shape

    @property
    def shared(self) -> "ARMALikelihood":
        """The likelihood with its order rounded up, so that the usual ones share a program."""
        p, q = (max(3, -(-order // 3) * 3) for order in (self.p, self.q))
        return ARMALikelihood(p, q, self.regressors) if self.errors is None else self

    def terms(self, p: Params, data: Data) -> Tensor:
        """Return one log density term a period."""
        if self.errors is not None:
            return super().terms(p, data)
        return arma.logpdf(data["y"], **self.arguments(p, data, jnp))

    def total(self, p: Params, data: Data) -> Tensor:
        """Return the log likelihood."""
        if self.errors is not None:
            return super().total(p, data)
        return arma.total(data["y"], **self.arguments(p, data, jnp))

    def draw(self, p: Batch, data: Data, rng: np.random.Generator) -> Array:
        """Simulate one stationary series for each set of parameters."""
        mean = self.arguments({name: x[:, None] for name, x in p.items()}, data, np)["mu"]
        if self.errors is not None:
            steps = len(data["y"])
            dynamics = self.dynamics(p, np.broadcast_to(mean, (len(mean), steps)))
            return simulation.draw(dynamics, dynamics.first(np.arange(len(mean))), steps, rng)
        lags = coefficients(p, "ar", self.p), coefficients(p, "ma", self.q)
        return arma.simulate(rng, mean, p["sigma"], *lags, len(data["y"]))

    def arguments(self, p: Params, data: Data, xp: ModuleType) -> dict[str, Tensor]:
        """Return the mean, sigma and the two coefficient vectors."""
        mean = p["mu"]
        for column, name in enumerate(lag_names("slope", self.regressors)):
            mean = mean + p[name] * data["x"][:, column]
        ar = stack([p[name] for name in lag_names("ar", self.p)], xp)
        ma = stack([p[name] for name in lag_names("ma", self.q)], xp)
        return {"mu": mean, "sigma": p["sigma"], "ar": ar, "ma": ma}

    def system(self, p: Params) -> System:
        """Return the state form, in JAX."""
        ar, ma = (
            stack([p[name] for name in lag_names(kind, order)], jnp)
            for kind, order in (("ar", self.p), ("ma", self.q))
        )
        return System(*arma.stationary_system(ar, ma), p["sigma"])

    def deviations(self, p: Params, data: Data) -> Tensor:
        """Return the series less its mean, shape (n,)."""
        return data["y"] - self.arguments(p, data, jnp)["mu"]

    def states(self, p: Params, data: Data) -> arma.State:
        """Return the next period's state, given the data up to each period."""
        return self.filtered(p, data).states


def declare(
    y: pd.Series, exog: pd.DataFrame, p: int, q: int, fixed: Collection[str] | None
) -> tuple[list[Parameter], list[Block]]:
    """Return the parameters and blocks, with priors that scale with the data."""
    seen = ~np.isnan(y.to_numpy())
    values = y.to_numpy()[seen]
    x = exog.to_numpy(float)[seen]
    spread = values.std(ddof=1)
    spreads = x.std(axis=0, ddof=1)
    # The mean at x = 0 is the less certain, the further that is from the data.
    reach = spread * np.sqrt(1 + ((x.mean(axis=0) / spreads) ** 2).sum())
    ar, ar_blocks = lag_polynomial("ar", p, fixed)
    ma, ma_blocks = lag_polynomial("ma", q, fixed)
    slopes = [location(name, 0.0, size) for name, size in zip(exog, spread / spreads, strict=True)]
    mean = location("mu", values.mean(), reach)
    sigma = deviation("sigma", spread)
    return [mean, sigma, *ar, *ma, *slopes], ar_blocks + ma_blocks


def order_of(contract: Contract) -> tuple[int, int]:
    """Return an ARMA model's AR and MA orders."""
    return contract.arguments.settings["order"]
