"""The adaptive autoregression."""

from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
import pandas as pd

from bayesmacro import checks, laws, limits
from bayesmacro.aliases import Params, Tensor, Values
from bayesmacro.core.contract import Usage
from bayesmacro.core.lags import lag_names
from bayesmacro.core.parameters import Block, Parameter
from bayesmacro.core.priors import PriorLike
from bayesmacro.core.recursive import RecursiveModel
from bayesmacro.core.shapes import standard_law
from bayesmacro.data.omissions import Omit
from bayesmacro.data.series import require_variation
from bayesmacro.models.adaptive import specification

ERRORS = ("skew-t", "t", "normal", "nal", "c-nal", "jumps")
# Other error laws weigh surprises as a t with these degrees of freedom does, and share its sd.
_DEGREES = 6.0
# A surprise beyond this many scales feeds the spike.
_OUTLIER = 3.0


class Signals(NamedTuple):
    """For each predictor (r,): its mean so far, how many values that has, and its latest gap."""

    mean: Tensor
    count: Tensor
    gap: Tensor

    def after(self, x: Tensor) -> "Signals":
        """Take in this period's values. A missing one leaves its signal as it is."""
        seen = ~jnp.isnan(x)
        value, count = jnp.where(seen, x, self.mean), self.count + seen
        mean = self.mean + (value - self.mean) / jnp.maximum(count, 1)
        return Signals(mean, count, jnp.where(seen, value - mean, self.gap))


class State(NamedTuple):
    """The trend m, the calm scale's log deviation h, the spike v, and the cleaned lags."""

    trend: Tensor
    log_scale: Tensor
    spike: Tensor
    lags: tuple[Tensor, ...]
    signals: Signals


class AdaptiveAR(RecursiveModel):
    """Doc."""

    usage = Usage("adaptive", companions={"predictors": {}})
    takes_missing_predictors = True

    def __init__(
        self,
        y: Values,
        lags: int = 4,
        errors: str = "skew-t",
        predictors: Values | None = None,
        *,
        omit: Omit = None,
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, PriorLike] | None = None,
    ) -> None:
        self.lags = checks.integer("lags", lags, 0, limits.ORDER)
        self.errors = checks.choice(
            "errors", "c-nal" if errors == "convoluted-nal" else errors, ERRORS
        )
        self._law = "convoluted-nal" if self.errors == "c-nal" else self.errors
        super().__init__(y, predictors, omit=omit, fixed=fixed, priors=priors)

    def parameters(self, y: pd.Series) -> list[Parameter | Block]:
        """Declare the parameters."""
        require_variation(y, 8)
        return specification.declare(y, self.lags, self._law, self.predictors)

    def start(self, p: Params) -> State:
        """Start calm, with the trend and the lags at `mu`."""
        none = jnp.zeros(self.predictors.shape[1])
        return State(p["mu"], 0.0, 0.0, (p["mu"],) * self.lags, Signals(none, none, none))

    def predict(self, p: Params, state: State, x: Tensor) -> laws.Law:
        """Return the law of this period's value. It uses last period's predictors, not `x`."""
        centre, scale = self._centre(p, state), jnp.sqrt(self._calm(p, state) ** 2 + state.spike)
        if self.errors == "skew-t":
            return laws.SkewT(centre, scale, p["nu"], p["skew"])
        if self.errors == "t":
            return laws.StudentT(centre, scale, p["nu"])
        deviation = scale * (_DEGREES / (_DEGREES - 2)) ** 0.5
        return standard_law(self._law, p).rescaled(centre, deviation)

    def update(self, p: Params, state: State, y: Tensor, x: Tensor) -> State:
        """Move the state by the part of the surprise that is no outlier."""
        centre, calm = self._centre(p, state), self._calm(p, state)
        error, variance, nu = y - centre, calm**2 + state.spike, p.get("nu", _DEGREES)
        side = 1 + p.get("skew", 0.0) * jnp.sign(error)
        z_squared = error**2 / (variance * side**2)
        weight, calm_share = (nu + 1) / (nu + z_squared), calm**2 / variance
        cap = p["outlier_cap"] * calm
        cleaned = centre + cap * jnp.tanh(error / cap)
        excess = jnp.maximum(error**2 - _OUTLIER**2 * calm**2, 0)
        faded = self.skip(p, state, x)
        return faded._replace(
            trend=state.trend + p["trend_gain"] * weight * error * calm_share,
            log_scale=faded.log_scale + p["vol_gain"] * (weight * z_squared - 1) * calm_share,
            spike=faded.spike + p["spike_gain"] * excess,
            lags=(cleaned, *state.lags)[: self.lags],
        )

    def skip(self, p: Params, state: State, x: Tensor) -> State:
        """Let the volatility fade, with the expected value as the newest lag."""
        return State(
            trend=state.trend,
            log_scale=p["vol_memory"] * state.log_scale,
            spike=p["spike_memory"] * state.spike,
            lags=(self._centre(p, state), *state.lags)[: self.lags],
            signals=state.signals.after(x),
        )

    def describe(self, p: Params, state: State) -> dict[str, Tensor]:
        """Return the trend, and the next period's scale with and without the spike."""
        calm = self._calm(p, state)
        volatility = jnp.sqrt(calm**2 + state.spike)
        return {"trend": state.trend, "volatility": volatility, "calm_volatility": calm}

    def _centre(self, p: Params, state: State) -> Tensor:
        lags = zip(lag_names("ar", self.lags), state.lags, strict=True)
        inertia = sum(p[name] * (lag - state.trend) for name, lag in lags)
        return state.trend + inertia + self._effect(p, state, "mean")

    def _calm(self, p: Params, state: State) -> Tensor:
        return p["scale"] * jnp.exp(state.log_scale + self._effect(p, state, "scale"))

    def _effect(self, p: Params, state: State, on: str) -> Tensor:
        gaps = zip(self.predictors, state.signals.gap, strict=True)
        return sum(p[f"{on}_{name}"] * gap for name, gap in gaps)
