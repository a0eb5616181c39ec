"""The jump-diffusion model."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array, Batch
from bayesmacro.data.series import align, growth_scale, mark_growth, require_variation
from bayesmacro.errors import DataWarning, InputError, muted, warn
from bayesmacro.forecasting.laws import KernelMixture, Prediction
from bayesmacro.kernels import jumps as kernel
from bayesmacro.models.core.parameters import Space
from bayesmacro.models.core.search import Search, Solution
from bayesmacro.models.core.timeseries import SeriesModel
from bayesmacro.models.jumps import inputs, moments, specification
from bayesmacro.models.jumps.results import JumpFit, JumpPosterior
from bayesmacro.models.jumps.specification import CENTRED, NAMES, JumpLikelihood, kernel_arguments

# Each component of a forecast is itself a long sum, so fewer draws are mixed than elsewhere.
_FORECAST_DRAWS = 500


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
        exactly by modelling the Solow residual, ``y - alpha * consumption``.
    alpha : float, default 0.5
        The output elasticity of capital.
    consumption : Series or array_like, shape (n,), optional
        Plain log differences of consumption, for the exact approach.
    omit : list of (first, last), optional
        Periods to treat as missing, both ends included, such as ``[("1973-11", "1975-04")]``.
    fixed : dict, optional
        Parameter values to hold fixed, such as the jump sizes.
    priors : dict of Prior, optional
        Priors that replace the defaults, which `priors` lists.
    """

    _classical, _posterior = JumpFit, JumpPosterior
    _methods = ("mle", "moments")

    def __init__(
        self,
        y: Any,
        dt: float | None = None,
        jumps: str = "two-sided",
        approach: str = "steady-state",
        alpha: float = 0.5,
        consumption: Any = None,
        *,
        omit: Sequence[tuple[Any, Any]] | None = None,
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        self.jumps = checks.choice("jumps", jumps, NAMES)
        self.approach = checks.choice("approach", approach, ("steady-state", "mean", "exact"))
        self.alpha = checks.number("alpha", alpha, 0, 1)
        whole = self._checked(y, least=len(NAMES[jumps]) + 4)
        self.dt = inputs.interval(whole, dt)
        inputs.require_plain(whole, self.dt, "y", growth_scale(whole))
        mark_growth(whole, 1.0)
        self._kept, periods = inputs.omitted(whole, omit or ())
        mark_growth(self._kept, 1.0)
        tables, self._offset = {"y": whole}, np.zeros(len(whole))
        if approach == "exact":
            tables["consumption"] = inputs.consumption_growth(consumption, self._kept, self.dt)
            self._offset = self.alpha * tables["consumption"].to_numpy()
        elif consumption is not None:
            raise InputError("Only approach='exact' uses consumption. Set that, or leave it out.")
        modelled = self._kept - self._offset
        require_variation(modelled, len(NAMES[jumps]) + 4)
        weights = specification.trend_weights(approach, self.alpha)
        data = {"y": modelled.to_numpy(), "dt": np.array(self.dt), **weights}
        settings = {"dt": self.dt, "jumps": jumps, "approach": approach, "alpha": self.alpha}
        self._declare(
            inputs=tables,
            settings={**settings, "omit": periods or None},
            likelihood=JumpLikelihood(jumps),
            data=data,
            labels=whole.index,
            parameters=specification.declare(jumps, data),
            fixed=fixed,
            priors=priors,
        )
        # NUTS stays in one mode. A huge outlier has several (one jump, or two, or ten), and so
        # does a short sample, in which jumps and noise can trade places.
        distance = (modelled - modelled.median()).abs()
        modes = distance.max() > 15 * distance.median() or self.nobs < 300
        self._sampler = "smc" if modes and jumps != "none" else "nuts"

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
            fit = self._rebuilt(alpha=alpha).fit()
            state = {
                "loglike": fit.loglike,
                "converged": fit.converged,
                "boundary": bool(fit.boundary),
            }
            rows[alpha] = {**fit.params, **state}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("alpha")

    def _without_jumps(self) -> "JumpDiffusion":
        if self.jumps == "none":
            raise InputError("This model has no jumps. Use jumps='two-sided' or 'up'.")

        def shared(values: Mapping[str, Any]) -> dict[str, Any]:
            return {name: value for name, value in values.items() if name in NAMES["none"]}

        with muted():
            return self._rebuilt(jumps="none", fixed=shared(self.fixed), priors=shared(self.priors))

    def _observed(self) -> pd.Series:
        return self._kept

    def _particles(self) -> int:
        return 1000

    def _covariances_of(self, method: str) -> tuple[str, ...]:
        return self._covariances if method == "mle" else ("sandwich", "bootstrap")

    def _guess(self) -> dict[str, float]:
        typical = {p.name: p.scale for p in self._space.parameters} | {"p_up": 0.5} | self.fixed
        typical = {name: typical[name] for name in NAMES[self.jumps]}
        return {**typical, "drift": specification.drift_for(self._mean_growth, typical, self._data)}

    @property
    def _mean_growth(self) -> float:
        return float(np.nanmean(self._data["y"])) / self.dt

    @functools.cached_property
    def _search(self) -> Search:
        # With drift standing for mean growth, the search is the same for every approach.
        data = {**self._padded, **({} if "drift" in self.fixed else CENTRED)}
        space = Space(specification.declare(self.jumps, data), (), self.fixed)
        return Search(self._likelihood, space, data)

    def _starts(self, count: int, rng: np.random.Generator) -> Array:
        """Pair jump sizes that the extremes suggest with the rates and noise that then fit."""
        y = self._data["y"][~np.isnan(self._data["y"])]
        spread, first = y.std(), np.arange(count) == 0
        sizes = [
            np.where(
                first, 2 * spread, spread * max(extreme / spread, 2) ** rng.uniform(0.2, 1, count)
            )
            for extreme in (y.max() - y.mean(), y.mean() - y.min())
        ]
        share = np.where(first, 0.3, rng.uniform(0.05, 0.6, count))
        up = share / 2 * (spread / sizes[0]) ** 2
        down = share / 2 * (spread / sizes[1]) ** 2 * (self.jumps == "two-sided")
        params = {
            "jump_up": sizes[0],
            "jump_down": sizes[1],
            "jump_rate": (up + down) / self.dt,
            "p_up": up / (up + down),
            "volatility": spread * np.sqrt((1 - share) / self.dt),
            "drift": np.full(count, self._mean_growth),
        }
        return np.column_stack([params[name] for name in NAMES[self.jumps]])

    def _estimate(self, method: str, starts: int, rng: np.random.Generator) -> Solution:
        if method == "moments":
            if self.jumps != "up" or self.fixed:
                raise InputError(
                    "The moment estimator has a closed form only for jumps='up' with nothing "
                    "fixed. Use that, or method='mle'."
                )
            return moments.estimate(self._data)
        found = super()._estimate(method, 1 if self.jumps == "none" else starts, rng)
        if "drift" in self.fixed:
            return found
        params = dict(zip(NAMES[self.jumps], found.theta, strict=True))
        drift = specification.drift_for(params["drift"], params, self._data)
        return replace(found, theta=np.r_[found.theta[:-1], drift])

    def _arguments(self, params: Batch) -> list[Array]:
        """Return the kernel's arguments, each of shape (sets, 1)."""
        given = np.broadcast_arrays(*kernel_arguments(params, self._data).values())
        return [values[:, None] for values in given]

    def _derived(self, params: Batch) -> dict[str, Array]:
        given = kernel_arguments(params, self._data)
        derived = {"mean_growth": kernel.cumulant(1, **given) / self.dt}
        if self.jumps != "none":
            derived["years_between_up"] = 1 / (given["jump_rate"] * given["p_up"])
            if self.jumps == "two-sided":
                derived["years_between_down"] = 1 / (given["jump_rate"] * (1 - given["p_up"]))
            diffusion = given["volatility"] ** 2 * self.dt
            derived["jump_variance_share"] = 1 - diffusion / kernel.cumulant(2, **given)
        return derived

    def _cautions(self, params: Batch, method: str) -> list[str]:
        given = {k: np.median(v) for k, v in kernel_arguments(params, self._data).items()}
        noise, count = given["volatility"] * np.sqrt(self.dt), given["jump_rate"] * self.dt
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

    def _simulate(self, params: Batch, rng: np.random.Generator) -> Array:
        *given, _ = np.broadcast_arrays(*self._arguments(params), self._offset)
        return kernel.simulate(rng, *given) + self._offset

    def _history(self, future: Mapping[str, Any]) -> pd.Series:
        if self.approach != "exact" or future.get("consumption") is not None:
            return self._inputs["y"]
        return (self._kept - self._offset).rename("the Solow residual")

    def _predict(
        self, theta: Array, dates: pd.Index, paths: int, rng: np.random.Generator, **future: Any
    ) -> Prediction:
        if len(theta) > _FORECAST_DRAWS:
            theta = theta[np.arange(_FORECAST_DRAWS) * len(theta) // _FORECAST_DRAWS]
        trend, *shape, dt = self._arguments(self._space.named(theta))
        offset, steps = self._future_offset(dates, future), np.arange(1, len(dates) + 1)

        def law(offset: Array, length: Array) -> KernelMixture:
            given = [trend + offset / length, *shape, length]
            return KernelMixture("jumps", given, kernel.cumulant(1, *given), kernel.log_mgf)

        single, rows = law(offset, dt), np.arange(paths) % len(theta)
        simulated = kernel.simulate(rng, *(x[rows] for x in np.broadcast_arrays(*single.arguments)))
        return Prediction(single, law(offset.cumsum(), dt * steps), simulated)

    def _future_offset(self, dates: pd.Index, future: Mapping[str, Any]) -> Array:
        self._expect(future, ["consumption"] if self.approach == "exact" else [])
        if future.get("consumption") is None:
            if self.approach == "exact":
                warn(
                    DataWarning("This forecasts the Solow residual. For output, pass consumption=.")
                )
            return np.zeros(len(dates))
        path = self._ahead(
            future["consumption"], dates, functools.partial(align, name="consumption")
        )
        if path.isna().any():
            raise InputError(f"consumption needs a growth rate for each of {len(dates)} periods.")
        return self.alpha * path.to_numpy()
