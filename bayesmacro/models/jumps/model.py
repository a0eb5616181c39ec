"""The jump-diffusion model."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array, Batch, Values
from bayesmacro.core.model import SeriesModel
from bayesmacro.core.specification.contract import (
    Contract,
    Estimation,
    Estimator,
    Findings,
    Observations,
    Origin,
    Predictor,
    Solution,
    Usage,
    one_by_one,
)
from bayesmacro.core.specification.space import Space
from bayesmacro.data import calendar
from bayesmacro.data.marks import mark, units_of
from bayesmacro.data.omissions import Omit
from bayesmacro.data.regressors import ahead
from bayesmacro.data.series import (
    align,
    as_series,
    is_extreme,
    require_variation,
    span,
    warn_if_seasonal,
)
from bayesmacro.data.units import Units
from bayesmacro.errors import DataWarning, InputError, warn
from bayesmacro.forecasting.dynamics import Independent, Rerun
from bayesmacro.forecasting.mixtures import Component, Mixtures, take
from bayesmacro.forecasting.predictive import Prediction
from bayesmacro.kernels import jumps as kernel
from bayesmacro.laws import JumpMixture
from bayesmacro.models.jumps import specification
from bayesmacro.models.jumps.results import JumpFit, JumpPosterior
from bayesmacro.models.jumps.specification import NAMES, JumpLikelihood, kernel_arguments
from bayesmacro.priors import PriorLike

# Each component of a forecast is itself a long sum, so fewer draws are mixed than elsewhere.
_FORECAST_DRAWS = 500
# Outliers are meant to move these. The sizes of the jumps should not rest on a few of them.
_OF_JUMPS = ("jump_rate", "p_up", "years_between_up", "years_between_down", "jump_variance_share")


def interval(y: pd.Series, dt: float | None) -> float:
    """Return the years between observations, from the dates unless given."""
    if dt is not None:
        return checks.number("dt", dt, above=0)
    per_year = calendar.infer(y.index).per_year
    if per_year is None:
        raise InputError(
            "y has no dates, so the time between observations is unknown. Pass dt in years, "
            "such as dt=1/12 for monthly data."
        )
    return 1 / per_year


def require_plain(series: pd.Series, dt: float, name: str) -> None:
    """Refuse growth rates in percent: the drift holds volatility^2 / 2, which does not rescale."""
    units = units_of(series)
    centre = series.median()
    volatility = 1.4826 * (series - centre).abs().median() / np.sqrt(dt)
    if units is None and max(volatility, abs(centre) / dt / 2) > 0.6:
        cause = f"looks like percent or levels: its annual volatility would be {volatility:.0%}"
    elif units is None or units.log_scale == 1:
        return
    elif units.log_scale:
        cause = f"was multiplied by {units.scale:g}, as for percent"
    else:
        cause = "holds no log differences"
    raise InputError(
        f"{name} {cause}. This model needs plain log differences: use bm.growth(levels) "
        "without a scale, or divide by 100."
    )


def consumption_growth(consumption: Values | None, y: pd.Series, dt: float) -> pd.Series:
    """Return consumption growth on the dates of `y`, complete wherever `y` is observed."""
    if consumption is None:
        raise InputError("approach='exact' needs consumption=, as plain log differences.")
    if isinstance(consumption, pd.Series):
        consumption = as_series(consumption, "consumption")
    matched = align(consumption, y, "consumption")
    lacking = y.index[matched.isna() & y.notna()]
    if len(lacking):
        raise InputError(
            f"consumption does not cover the sample: it is missing in {len(lacking)} periods, "
            f"{span(lacking)}. Shorten y to the dates that both have."
        )
    require_plain(consumption if isinstance(consumption, pd.Series) else matched, dt, "consumption")
    return matched


class JumpDiffusion(SeriesModel[JumpFit, JumpPosterior]):
    r"""Output growth driven by a diffusion and by Poisson jumps in technology.

    .. math:: y_t = \omega\,dt + \eta \sqrt{dt}\, z_t + \nu_s U_t - \nu_f D_t

    The parameters are `jump_up` and `jump_down` (log points), `jump_rate` (jumps a year), `p_up`,
    and the annual `volatility` and `drift` of productivity. The approach says how `drift` enters
    the trend omega.

    Parameters
    ----------
    y : Series or array_like, shape (n,)
        Plain log differences, not percent.
    dt : float, optional
        Years between observations. The default comes from the dates.
    jumps : {"two-sided", "up", "none"}, default "two-sided"
        The paper's model II, its model I, or no jumps. The last two have fewer parameters.
    approach : {"steady-state", "mean", "exact"}, default "steady-state"
        Hold the return on capital at its steady state or at its mean, or remove its effect
        exactly by modelling the Solow residual, ``y - alpha * consumption``. The first two ignore
        the autocorrelation that capital adds to growth, so their intervals for `drift` are too
        short.
    alpha : float, default 0.5
        The output elasticity of capital.
    consumption : Series or array_like, shape (n,), optional
        Plain log differences of consumption, for the exact approach.
    omit : list, optional
        Periods or ranges to treat as missing, such as ``["2020Q1:2020Q4"]``.
    fixed : dict, optional
        Parameter values to hold fixed, such as the jump sizes.
    priors : dict of Prior, optional
        Priors that replace the defaults, which `priors` lists.

    References
    ----------
    Posch, O. (2007). Structural estimation of jump-diffusion processes in macroeconomics. CREATES
    Research Paper 2007-23.

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_industrial_production())["1960":]
    >>> fit = bm.JumpDiffusion(y).fit()
    >>> print(fit.params[["jump_up", "jump_down"]].round(3).to_dict())
    {'jump_up': 0.014, 'jump_down': 0.021}
    """

    classical_fit = JumpFit
    posterior_fit = JumpPosterior
    usage = Usage("jump", scale=1.0, companions={"consumption": {"approach": "exact"}})

    def __init__(
        self,
        y: Values,
        dt: float | None = None,
        jumps: str = "two-sided",
        approach: str = "steady-state",
        alpha: float = 0.5,
        consumption: Values | None = None,
        *,
        omit: Omit = None,
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, PriorLike] | None = None,
    ) -> None:
        self.jumps = checks.choice("jumps", jumps, NAMES)
        self.approach = checks.choice("approach", approach, ("steady-state", "mean", "exact"))
        self.alpha = checks.number("alpha", alpha, 0, 1)
        seen = Observations.of(y, omit, least=len(NAMES[jumps]) + 4)
        warn_if_seasonal(seen.y)
        self.dt = interval(seen.whole, dt)
        require_plain(seen.whole, self.dt, "y")
        if units_of(seen.whole) is None:
            # The model is defined on plain log differences, so to pass it data is to say so.
            mark(seen.whole, Units.log(1))
            mark(seen.y, Units.log(1))
        tables = {}
        self._offset = np.zeros(len(seen.y))
        if approach == "exact":
            tables["consumption"] = consumption_growth(consumption, seen.y, self.dt)
            self._offset = self.alpha * tables["consumption"].to_numpy()
        elif consumption is not None:
            raise InputError("Only approach='exact' uses consumption. Set that, or leave it out.")
        modelled = seen.y - self._offset
        require_variation(modelled, len(NAMES[jumps]) + 4)
        weights = specification.trend_weights(approach, self.alpha)
        data = {"y": modelled.to_numpy(), "dt": np.array(self.dt), **weights}
        # NUTS stays in one mode. A huge outlier has several (one jump, or two, or ten), and so
        # does a short sample, in which jumps and noise can trade places.
        extreme = is_extreme(modelled)
        modes = extreme.any() or modelled.count() < 300
        settings = {"dt": self.dt, "jumps": jumps, "approach": approach, "alpha": self.alpha}
        contract = Contract(
            seen.arguments(settings, **tables),
            replace(seen.dataset(**data), as_observed=functools.partial(np.add, self._offset)),
            space=Space(specification.declare(jumps, data), (), fixed, priors),
            likelihood=JumpLikelihood(jumps),
            predictor=Predictor(one_by_one(self._predict), tuple(tables), history=self._history),
            estimation=Estimation(
                estimators={
                    "mle": Estimator(self._maximize),
                    "moments": Estimator(self._match_moments, ("sandwich", "bootstrap")),
                },
                guess=self._guess,
                sampler="smc" if modes and jumps != "none" else "nuts",
                multimodal=bool(extreme.any()) and jumps != "none",
                mode_moves=3,
                particles=1000,
            ),
            findings=Findings(
                derived=self._derived,
                in_graph=True,
                ranges={
                    "years_between_up": (0, np.inf),
                    "years_between_down": (0, np.inf),
                    "jump_variance_share": (0, 1),
                },
                cautions=self._cautions,
                of_outliers=_OF_JUMPS,
                extremes=np.flatnonzero(extreme).tolist(),
            ),
        )
        super().__init__(contract)

    def alpha_sensitivity(
        self, alphas: Sequence[float] = (0.1, 0.3, 0.5, 0.7, 0.9)
    ) -> pd.DataFrame:
        """Fit the model by maximum likelihood at other values of `alpha`.

        Except in the exact approach, only `drift` changes.

        Parameters
        ----------
        alphas : sequence of float
            Values between 0 and 1.

        Returns
        -------
        DataFrame
            One row a value: the estimates, `loglike`, `converged` and `boundary`.
        """
        rows = {}
        for alpha in alphas:
            fit = self.rebuild(alpha=alpha).fit()
            state = {
                "loglike": fit.loglike,
                "converged": fit.converged,
                "boundary": bool(fit.boundary),
            }
            rows[alpha] = {**fit.params, **state}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("alpha")

    def _guess(self) -> dict[str, float]:
        data = self.contract.data
        typical = {p.name: p.loc for p in self.contract.space.parameters} | self.fixed
        return {"drift": specification.drift_for(np.nanmean(data["y"]) / self.dt, typical, data)}

    def _maximize(self, starts: int, rng: np.random.Generator) -> Solution:
        return specification.maximize(self.contract, starts, rng)

    def _match_moments(self, starts: int, rng: np.random.Generator) -> Solution:
        if self.jumps != "up" or self.fixed:
            raise InputError(
                "The moment estimator has a closed form only for jumps='up' with nothing "
                "fixed. Use that, or method='mle'."
            )
        return specification.estimate(self.contract.data)

    def _derived(self, params: Batch) -> dict[str, Array]:
        given = kernel_arguments(params, self.contract.data)
        derived = {"mean_growth": kernel.cumulant(1, **given) / self.dt}
        if self.jumps != "none":
            derived["years_between_up"] = 1 / (given["jump_rate"] * given["p_up"])
            if self.jumps == "two-sided":
                derived["years_between_down"] = 1 / (given["jump_rate"] * (1 - given["p_up"]))
            diffusion = given["volatility"] ** 2 * self.dt
            derived["jump_variance_share"] = 1 - diffusion / kernel.cumulant(2, **given)
        return derived

    def _cautions(self, params: Batch, method: str) -> list[str]:
        given = {k: np.median(v) for k, v in kernel_arguments(params, self.contract.data).items()}
        noise = given["volatility"] * np.sqrt(self.dt)
        count = given["jump_rate"] * self.dt
        sides = {"jump_up": count * given["p_up"], "jump_down": count * (1 - given["p_up"])}
        notes = []
        for name in sides.keys() & (params.keys() - self.fixed.keys()):
            if given[name] < noise or (sides[name] > 0.5 and given[name] < 2.5 * noise):
                notes.append(
                    f"The jumps are weakly identified: {sides[name] / self.dt:.3g} a year of size "
                    f"{name} = {given[name]:.3g} are many or tiny beside the diffusion's "
                    f"{noise:.3g} a period. Fix the jump sizes, or give them priors."
                )
            elif sides[name] * self.nobs < 0.1:
                notes.append(
                    f"{name} is not identified: the estimate implies no such jump in the sample."
                )
        return sorted(notes)

    def _history(self, future: Mapping[str, Values]) -> pd.Series:
        if self.approach != "exact" or future.get("consumption") is not None:
            return self.contract.inputs["y"]
        residual = (self.contract.observed - self._offset).rename("the Solow residual")
        mark(residual, Units.log(1))
        return residual

    def _predict(self, origin: Origin, rng: np.random.Generator) -> Prediction:
        law = specification.law(origin.params, self.contract.data)
        offsets = self._future_offset(origin)
        sets = min(len(law.trend), _FORECAST_DRAWS)
        law = take(law, np.arange(sets) * len(law.trend) // sets)
        weights = np.full(sets, 1 / sets)

        def mixtures(laws: Iterable[JumpMixture]) -> Mixtures:
            return Mixtures([Component(mixture, weights) for mixture in laws])

        each = mixtures(law.rescaled(offset) for offset in offsets)
        # Increments are independent, so their sum has the same law over a longer time.
        sums = mixtures(
            replace(law, dt=steps * law.dt).rescaled(total)
            for steps, total in enumerate(offsets.cumsum(), 1)
        )
        drawn = take(law, np.arange(origin.paths) % sets).sample((len(offsets), origin.paths), rng)
        return Prediction(
            each, sums, drawn.T + offsets, Rerun(Independent(offsets), law, len(offsets))
        )

    def _future_offset(self, origin: Origin) -> Array:
        given = origin.future.get("consumption")
        dates = origin.dates
        if given is None:
            if self.approach == "exact":
                warn(
                    DataWarning("This forecasts the Solow residual. For output, pass consumption=.")
                )
            return np.zeros(len(dates))
        path = ahead(given, self.contract.labels[: origin.known], dates, "consumption")
        if path.isna().any():
            raise InputError(f"consumption needs a growth rate for each of {len(dates)} periods.")
        return self.alpha * path.to_numpy()
