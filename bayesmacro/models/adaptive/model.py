"""The adaptive autoregression."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
import pandas as pd

from bayesmacro import checks, laws, limits
from bayesmacro.aliases import Params, Tensor, Values
from bayesmacro.core.recursive import RecursiveModel
from bayesmacro.core.specification.contract import TAIL_PARAMETERS, Usage
from bayesmacro.core.specification.equations import Equations
from bayesmacro.core.specification.lags import lag_names
from bayesmacro.data.omissions import Omit
from bayesmacro.laws.registry import Innovations, LawLike, identifier
from bayesmacro.models.adaptive import seasons, specification
from bayesmacro.models.adaptive.seasons import Seasons
from bayesmacro.parameters import Block, Parameter
from bayesmacro.priors import PriorLike

# Other error laws weigh surprises as a t with these degrees of freedom does, and share its sd.
_DEGREES = 6.0
# A surprise beyond this many scales feeds the spike.
_OUTLIER = 3.0
# The share of the quick log volatility that lasts into the next period.
_QUICK_MEMORY = 0.6
_MOST_TRACED = 64
_traced: dict[Hashable, Equations] = {}


class Signals(NamedTuple):
    """For each predictor (r,): its mean so far, how many values that has, and its latest gap."""

    mean: Tensor
    count: Tensor
    gap: Tensor

    def after(self, x: Tensor) -> "Signals":
        """Take in this period's values. A missing one leaves its signal as it is."""
        seen = ~jnp.isnan(x)
        value = jnp.where(seen, x, self.mean)
        count = self.count + seen
        mean = self.mean + (value - self.mean) / jnp.maximum(count, 1)
        return Signals(mean, count, jnp.where(seen, value - mean, self.gap))


class State(NamedTuple):
    """What the past says about the next period, in the notation of `AdaptiveAR`."""

    trend: Tensor  # m
    slow: Tensor  # h
    quick: Tensor  # q
    spike: Tensor  # v
    outlier: Tensor  # o
    lags: tuple[Tensor, ...]
    signals: Signals
    seasons: Seasons | None


class AdaptiveAR(RecursiveModel):
    r"""An autoregression with a drifting mean and volatility, which outliers do not drag.

    The next value has the centre c and the scale s:

    .. math::

        c = m + \sum_i \phi_i (\ell_i - m) - r\,o, \qquad
        s^2 = b^2 + v, \qquad b = \text{scale} \cdot e^{h + q}

    The trend m and the slow and quick log volatilities h and q move with each surprise, weighted
    down if it is an outlier. An outlier feeds the spike v, which fades, and the share r of its
    excess o is expected to reverse. The lags are capped. The manual has every equation.

    Parameters
    ----------
    y : Series or array_like, shape (n,)
        Growth rates or changes. NaN is a missing value.
    lags : int, default 4
        The autoregression's order.
    errors : str or subclass of Law, default "skew-t"
        The distribution of the surprises: any that `ARGARCH` takes.
    predictors : DataFrame, Series or array_like, shape (n, r), optional
        Unlagged, at the frequency of `y` or a higher one. Each period's average moves the next
        period's centre, by `mean_<name>`, and its log scale, by `scale_<name>`.
    seasonal : bool or int, optional
        Whether to model a seasonal pattern that may drift, or how many seasons it has. By default
        dated data get one if they show one over the year, the week or the day.
    omit : list, optional
        Periods or ranges to treat as missing, such as ``["2020Q1:2020Q4"]``.
    fixed : dict, optional
        Parameter values to hold fixed.
    priors : dict of Prior, optional
        Priors that replace the defaults, which `priors` lists.

    Attributes
    ----------
    seasons : int
        How many seasons are modelled, or zero.

    References
    ----------
    Creal, D., Koopman, S. J. and Lucas, A. (2013). Generalized autoregressive score models with
    applications. Journal of Applied Econometrics 28(5), 777-795. The trend and the volatility
    move with the score as there. The spike, the rebound and the capped lags are additions.

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> model = bm.AdaptiveAR(y, lags=2)
    >>> model.param_names[:5]
    ['mu', 'ar1', 'ar2', 'trend_gain', 'scale']
    """

    usage = Usage("adaptive", companions={"predictors": {}})
    takes_missing_predictors = True
    changing_volatility = True
    outlier_parameters = (*TAIL_PARAMETERS, *specification.OF_OUTLIERS)
    _fewest = 8

    def __init__(
        self,
        y: Values,
        lags: int = 4,
        errors: LawLike = "skew-t",
        predictors: Values | None = None,
        *,
        seasonal: bool | int | None = None,
        omit: Omit = None,
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, PriorLike] | None = None,
    ) -> None:
        self.lags = checks.integer("lags", lags, 0, limits.ORDER)
        self._innovations = Innovations.of(errors, (*specification.NAMES, *lag_names("ar", lags)))
        name = identifier(self._innovations.law)
        self.errors = "c-nal" if name == "convoluted-nal" else name
        self._seasonal = seasonal
        self.seasons = 0
        super().__init__(y, predictors, omit=omit, fixed=fixed, priors=priors)
        if seasonal is None:
            arguments = replace(self.contract.arguments, inferred={"seasonal": bool(self.seasons)})
            self.contract = replace(self.contract, arguments=arguments)

    def parameters(self, y: pd.Series) -> list[Parameter | Block]:
        """Declare the parameters."""
        self.seasons = seasons.count(y, self._seasonal)
        return specification.declare(y, self.lags, self._innovations, self.predictors, self.seasons)

    def start(self, p: Params) -> State:
        """Start calm, with the trend and the lags at `mu`."""
        none = jnp.zeros(self.predictors.shape[1])
        pattern = None
        if self.seasons:
            pattern = Seasons(
                jnp.zeros(self.seasons), jnp.full(self.seasons, p["season_size"] ** 2)
            )
        lags = (p["mu"],) * self.lags
        return State(p["mu"], 0.0, 0.0, 0.0, 0.0, lags, Signals(none, none, none), pattern)

    def predict(self, p: Params, state: State, x: Tensor) -> laws.Law:
        """Return the law of this period's value. It uses last period's predictors, not `x`."""
        centre = self._centre(p, state) + _season(state)
        scale = self._scale(p, state)
        if self.errors == "skew-t":
            return laws.SkewT(centre, scale, p["nu"], self._skew(p, state))
        if self.errors == "t":
            return laws.StudentT(centre, scale, p["nu"])
        deviation = scale * (_DEGREES / (_DEGREES - 2)) ** 0.5
        return self._innovations(p).rescaled(centre, deviation)

    def update(self, p: Params, state: State, y: Tensor, x: Tensor) -> State:
        """Move the state by the part of the surprise that is no outlier."""
        centre = self._centre(p, state)
        calm = self._calm(p, state)
        scale = self._scale(p, state)
        error = y - centre - _season(state)
        nu = p.get("nu", _DEGREES)
        side = 1 + self._skew(p, state) * jnp.sign(error)
        z = error / (scale * side)
        weight = (nu + 1) / (nu + z**2)
        calm_share = (calm / scale) ** 2
        # The scores of the scale and the centre. Their mean is zero, so paths do not drift.
        size = (weight * z**2 - 1) * calm_share
        direction = weight * z / side * calm_share
        cap = p["outlier_cap"] * calm
        limit = _OUTLIER * scale
        faded = self.skip(p, state, x)
        pattern = None
        unseasonal = error
        if state.seasons is not None:
            gain = state.seasons.gain((calm**2 + state.spike) / weight)
            pattern = state.seasons.after(error, gain, p["season_drift"] * calm)
            unseasonal = (1 - gain) * error
        return faded._replace(
            trend=state.trend + p["trend_gain"] * scale * direction,
            slow=faded.slow + p["vol_gain"] * size,
            quick=faded.quick + p["quick_gain"] * size + p["leverage"] * direction,
            spike=faded.spike + p["spike_gain"] * jnp.maximum(error**2 - limit**2, 0),
            outlier=error - jnp.clip(error, -limit, limit),
            lags=(centre + cap * jnp.tanh(unseasonal / cap), *state.lags)[: self.lags],
            seasons=pattern,
        )

    def skip(self, p: Params, state: State, x: Tensor) -> State:
        """Let the volatility fade, with the expected value as the newest lag."""
        return State(
            trend=state.trend,
            slow=p["vol_memory"] * state.slow,
            quick=_QUICK_MEMORY * state.quick,
            spike=p["spike_memory"] * state.spike,
            outlier=0.0,
            lags=(self._centre(p, state), *state.lags)[: self.lags],
            signals=state.signals.after(x),
            seasons=state.seasons
            and state.seasons.after(0, 0, p["season_drift"] * self._calm(p, state)),
        )

    def describe(self, p: Params, state: State) -> dict[str, Tensor]:
        """Return the trend, the next period's scale with and without the spike, and any season."""
        scales = {"volatility": self._scale(p, state), "calm_volatility": self._calm(p, state)}
        if state.seasons is None:
            return {"trend": state.trend, **scales}
        # Seasonal effects sum to zero, so their mean belongs to the trend.
        effects = state.seasons.effects
        mean = state.seasons.effects.mean()
        return {"trend": state.trend + mean, **scales, "season": effects[-1] - mean}

    def _equations(self, names: Sequence[str]) -> Equations:
        """Trace each form of the model once, since that takes as long as a short posterior."""
        if type(self) is not AdaptiveAR or not isinstance(self.errors, str):
            return super()._equations(names)
        form = (self.lags, self.errors, self.seasons, tuple(self.predictors), tuple(names))
        if len(_traced) >= _MOST_TRACED:
            _traced.clear()
        return _traced.get(form) or _traced.setdefault(form, super()._equations(names))

    def _centre(self, p: Params, state: State) -> Tensor:
        lags = zip(lag_names("ar", self.lags), state.lags, strict=True)
        inertia = sum(p[name] * (lag - state.trend) for name, lag in lags)
        rebound = p["rebound"] * state.outlier
        return state.trend + inertia - rebound + self._effect(p, state, "mean")

    def _calm(self, p: Params, state: State) -> Tensor:
        return p["scale"] * jnp.exp(state.slow + state.quick + self._effect(p, state, "scale"))

    def _scale(self, p: Params, state: State) -> Tensor:
        doubt = 0.0 if state.seasons is None else state.seasons.variances[0]
        return jnp.sqrt(self._calm(p, state) ** 2 + state.spike + doubt)

    def _skew(self, p: Params, state: State) -> Tensor:
        """Return the skew, which leans with the centre's distance from the trend."""
        if self.errors != "skew-t":
            return 0.0
        cycle = jnp.tanh((self._centre(p, state) - state.trend) / self._calm(p, state))
        return jnp.tanh(p["skew"] + p["skew_cycle"] * cycle)

    def _effect(self, p: Params, state: State, on: str) -> Tensor:
        gaps = zip(self.predictors, state.signals.gap, strict=True)
        return sum(p[f"{on}_{name}"] * gap for name, gap in gaps)


def _season(state: State) -> Tensor:
    return 0.0 if state.seasons is None else state.seasons.effects[0]
