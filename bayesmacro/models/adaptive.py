"""The adaptive autoregression."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd

from bayesmacro import checks, laws, limits
from bayesmacro.aliases import Params, Tensor, Values
from bayesmacro.core.recursive import RecursiveModel
from bayesmacro.core.specification.contract import TAIL_PARAMETERS, Usage
from bayesmacro.core.specification.equations import Equations
from bayesmacro.core.specification.lags import lag_names, lag_polynomial
from bayesmacro.data import calendar
from bayesmacro.data.omissions import Omit
from bayesmacro.data.series import is_seasonal, require_variation, robust_scale, with_holidays
from bayesmacro.errors import InputError
from bayesmacro.laws.registry import Innovations, LawLike, identifier
from bayesmacro.parameters import Block, Parameter, positive
from bayesmacro.priors import Prior, PriorLike

#: These describe outliers, so a fit does not warn that outliers move them.
OF_OUTLIERS = ("spike_gain", "spike_memory", "outlier_cap", "rebound", "skew_cycle")
#: The model's own parameters that a distribution's arguments are likely to be named like.
NAMES = ("mu", "scale", "nu", "skew", "leverage")
# The mean and sd of the first partial autocorrelations. Later ones shrink further.
_PARTIALS = ((0.2, 0.35), (0.05, 0.2), (0.0, 0.13), (0.0, 0.1))
# Unadjusted data have noise in their levels, which makes the autocorrelations of growth negative.
_UNADJUSTED = ((0.0, 0.45), (0.0, 0.3), (0.0, 0.25), (0.0, 0.2))
_MOST = 53
# Other error laws weigh surprises as a t with these degrees of freedom does, and share its sd.
_DEGREES = 6.0
# A surprise beyond this many scales feeds the spike.
_OUTLIER = 3.0
# The share of the quick log volatility that lasts into the next period.
_QUICK_MEMORY = 0.6
_MOST_TRACED = 64
_traced: dict[Hashable, Equations] = {}


def _normal(name: str, mean: float, sd: float, bound: float = np.inf) -> Parameter:
    prior = Prior("Normal", -bound, bound, mu=mean, sigma=sd)
    return Parameter(name, prior, -bound, bound, loc=mean, scale=sd)


def _gain(name: str, median: float, log_sd: float) -> Parameter:
    prior = Prior("LogNormal", mu=np.log(median), sigma=log_sd, upper=1)
    return Parameter(name, prior, 0, 1, closed=True, loc=median, scale=median)


def _share(name: str, alpha: float, beta: float) -> Parameter:
    prior = Prior("Beta", alpha=alpha, beta=beta)
    return Parameter(name, prior, 0, 1, loc=alpha / (alpha + beta), scale=1.0)


def _lags(order: int, first: tuple[tuple[float, float], ...]) -> list[Parameter | Block]:
    """Declare stationary AR coefficients, whose partial autocorrelations shrink with the lag."""
    ar, blocks = lag_polynomial("ar", order, None)
    moments = [*first, *((0.0, 0.4 / lag) for lag in range(5, order + 1))]

    def shrunk(parameters: list[Parameter], bound: float) -> list[Parameter]:
        return [
            _normal(p.name, *mean_and_sd, bound)
            for p, mean_and_sd in zip(parameters, moments, strict=False)
        ]

    if not blocks:
        return [*shrunk(ar, 1)]
    partials = tuple(shrunk(list(blocks[0].coordinates), 1))
    return [*shrunk(ar, np.inf), replace(blocks[0], coordinates=partials)]


def declare(
    y: pd.Series, lags: int, errors: Innovations, predictors: pd.DataFrame, seasons: int
) -> list[Parameter | Block]:
    """Return the parameters. Their priors are set for quarters, and undated data count as those."""
    values = y.dropna().to_numpy()
    centre = float(np.median(values))
    unit = robust_scale(values)
    pattern = []
    if seasons:
        pattern = [positive("season_size", values.std(), 0.7), positive("season_drift", 0.2, 0.8)]
        centre = y.groupby(np.arange(len(y)) % seasons).median().mean()
        unit = robust_scale(y.diff(seasons).dropna().to_numpy()) / np.sqrt(2)
    # In a shorter period the trend and the calm scale have less time to move.
    pace = min(4 / (calendar.infer(y.index).per_year or 4), 2)
    table = [
        _normal("mu", centre, 0.7 * unit),
        *_lags(lags, _UNADJUSTED if seasons else _PARTIALS),
        _gain("trend_gain", 0.02 * pace, 1),
        positive("scale", unit, 0.6),
        _gain("vol_gain", 0.04 * pace**0.25, 0.6),
        _share("vol_memory", 80 / pace**0.5, 1.1),
        _gain("quick_gain", 0.1, 0.8),
        _normal("leverage", 0, 0.07),
        _gain("spike_gain", 0.3, 1),
        _share("spike_memory", 1.8, 4),
        positive("outlier_cap", 2.5, 0.5),
        _normal("rebound", 0.3, 0.3),
        *pattern,
    ]
    if errors.law in (laws.StudentT, laws.SkewT):
        prior = Prior("LogNormal", mu=np.log(6), sigma=0.6, lower=2)
        table.append(Parameter("nu", prior, 2, loc=6.0, scale=4.0, search=(2.05, 500)))
        if errors.law is laws.SkewT:
            table += [_normal("skew", 0, 0.25), _normal("skew_cycle", 0, 0.25)]
    else:
        table += errors.parameters()
    for name, spread in predictors.std().items():
        table += [
            _normal(f"mean_{name}", 0, 0.2 * unit / spread),
            _normal(f"scale_{name}", 0, 0.2 / spread),
        ]
    return table


class Seasons(NamedTuple):
    """Each season's effect and the variance of that estimate, from the next period's on."""

    effects: Tensor
    variances: Tensor

    def gain(self, noise: Tensor) -> Tensor:
        """Return the share of a surprise that is seasonal, given the variance of the rest."""
        return self.variances[0] / (self.variances[0] + noise)

    def after(self, error: Tensor, gain: Tensor, drift: Tensor) -> "Seasons":
        """Learn from this period's surprise, and send its season to the back for a year."""
        effect = self.effects[0] + gain * error
        variance = (1 - gain) * self.variances[0] + drift**2
        return Seasons(
            jnp.append(self.effects[1:], effect), jnp.append(self.variances[1:], variance)
        )


def season_count(y: pd.Series, seasonal: bool | int | None) -> int:
    """Return the number of seasons to model, or zero. With None, the data decide."""
    if not (is_seasonal(y) if seasonal is None else seasonal):
        return 0
    if seasonal is None or seasonal is True:
        schedule = calendar.infer(y.index)
        if len(with_holidays(y)) > len(y):
            raise InputError(
                "y has a pattern over the week, and skips holidays. List them as missing, as "
                "y.asfreq('B') does, or pass seasonal=False."
            )
        if not schedule.seasons:
            raise InputError(f"y is {schedule}. Give the number of seasons, as in seasonal=4.")
        seasonal = schedule.seasons
    seasons = checks.integer("seasonal", seasonal, 2, _MOST)
    require_variation(y.diff(seasons), 4, "The change in y over a year")
    return seasons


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
    outlier_parameters = (*TAIL_PARAMETERS, *OF_OUTLIERS)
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
        self._innovations = Innovations.of(errors, (*NAMES, *lag_names("ar", lags)))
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
        self.seasons = season_count(y, self._seasonal)
        return declare(y, self.lags, self._innovations, self.predictors, self.seasons)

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
