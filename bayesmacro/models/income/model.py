"""The income process."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array, Batch
from bayesmacro.data.regressors import require_independent
from bayesmacro.errors import InputError, muted
from bayesmacro.kernels import income
from bayesmacro.kernels.runtime import bucket, pad
from bayesmacro.models.core.model import Model
from bayesmacro.models.core.search import Solution
from bayesmacro.models.income import components, gmm, inputs, specification
from bayesmacro.models.income.results import IncomeFit, IncomePosterior
from bayesmacro.models.income.specification import IncomeLikelihood, lognormal


class IncomeProcess(Model[IncomeFit, IncomePosterior]):
    r"""Earnings as the integral of a flow whose log is an Ornstein-Uhlenbeck process.

    .. math::

        S_k = \int_{\text{spell } k} e^{\mu + x(t)'\beta + \varepsilon + u(t)}\,dt, \qquad
        du = -\eta u\,dt + \sigma\,dW

    The parameters are `mu` (log earnings a year), the annual `eta` and `sigma`, `s0` (the sd of u
    at `origin`, if not stationary), `sigma_effect`, `box_cox` if asked for, and one
    coefficient a covariate. The likelihood is that of **log** earnings, taken as normal with the
    process's exact moments. `simulate` returns the panel with new earnings.

    Parameters
    ----------
    panel : DataFrame
        One row a person and spell. It may be unbalanced.
    value, unit : str
        The columns of earnings, in any currency unit, and of people.
    time : str, optional
        The column of years, each a spell of one year; or of dates of years, quarters or months.
    start, end : str, optional
        In place of `time`: the columns where each spell starts and ends, as years or dates.
    covariates : sequence of str
        Columns that are constant within a spell. Text becomes one dummy a category, such as
        `sex_male`, against the first in alphabetical order.
    stationary : bool, default True
        If False, `s0` is estimated and `eta` may have either sign.
    box_cox : bool, default False
        Whether to replace exp by the inverse Box-Cox transform.
    age : str, optional
        A column of age or experience in years at the start of the spell. It enters with its
        square, and keeps growing within the spell.
    trend : bool, default False
        Whether to add `trend`, annual growth that also runs within spells.
    origin : float, optional
        The year in which the process and the trend begin. The default is the start of the
        earliest spell; or zero, if `start` begins less than the panel's length after zero.
    reference : float, optional
        The annual earnings relative to which Box-Cox applies. The default, their geometric mean,
        makes the dynamics independent of the currency unit. 1 gives the paper's form.
    moment_set : {"covariates", "mixed"}, optional
        For GMM: means times covariates and covariances with the first spell, or means and all
        mixed moments. The default is the first if there are covariates.
    drop : bool, default False
        Whether to leave out faulty rows with a warning, instead of refusing them.
    fixed : dict, optional
        Parameter values to hold fixed.
    priors : dict of Prior, optional
        Priors that replace the defaults, which `priors` lists.
    """

    _classical, _posterior = IncomeFit, IncomePosterior
    _methods = ("mle", "gmm")
    _covariances = ("sandwich", "hessian", "opg", "bootstrap")
    _default_starts = 3
    _likelihood: IncomeLikelihood

    def __init__(
        self,
        panel: pd.DataFrame,
        value: str,
        unit: str,
        time: str | None = None,
        start: str | None = None,
        end: str | None = None,
        covariates: Sequence[str] = (),
        stationary: bool = True,
        box_cox: bool = False,
        *,
        age: str | None = None,
        trend: bool = False,
        origin: float | None = None,
        reference: float | None = None,
        moment_set: str | None = None,
        drop: bool = False,
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        flags = {"stationary": stationary, "box_cox": box_cox, "trend": trend, "drop": drop}
        settings: dict[str, Any] = {
            **{"value": value, "unit": unit, "time": time, "start": start, "end": end, "age": age},
            **{name: checks.choice(name, flag, (True, False)) for name, flag in flags.items()},
            "origin": None if origin is None else checks.number("origin", origin),
            "covariates": inputs.listed(covariates),
            "moment_set": checks.choice("moment_set", moment_set, (None, "covariates", "mixed")),
        }
        panel = inputs.columns(panel, settings)
        self._spells = spells = inputs.spells(panel, settings)
        require_independent(spells.x, "covariate")
        typical = np.exp(np.log(spells.earnings / spells.length).mean())
        typical = typical if reference is None else checks.number("reference", reference, above=0)
        settings["reference"] = float(typical) if box_cox else None
        person, people = pd.factorize(spells.unit)
        data, self._cells = inputs.layout(
            person,
            {
                "y": np.log(spells.earnings),
                "x": spells.x.to_numpy(float),
                "start": spells.start,
                "length": spells.length,
            },
            np.zeros(len(person)) if age is None else spells.x[str(age)].to_numpy(),
        )
        likelihood = IncomeLikelihood(stationary, box_cox, age is not None, trend)
        self._declare(
            inputs={"panel": panel},
            settings=settings,
            likelihood=likelihood,
            data={**data, "reference": np.array(np.log(typical))},
            labels=people,
            parameters=specification.declare(likelihood, spells),
            fixed=fixed,
            priors=priors,
        )

    def __repr__(self) -> str:
        shown = {key: self._settings[key] for key in ("value", "stationary", "box_cox")}
        return f"IncomeProcess({', '.join(f'{key}={value!r}' for key, value in shown.items())})"

    def moments(
        self, params: Mapping[str, float] | pd.Series, unit: Any = None
    ) -> tuple[pd.Series, pd.DataFrame]:
        """Compute the mean and covariance of one person's earnings, given their covariates.

        Parameters
        ----------
        params : dict or Series
            A value for each parameter.
        unit : optional
            The person. The default is the first.

        Returns
        -------
        mean : Series, shape (k,)
        covariance : DataFrame, shape (k, k)
            By the start of each spell in years, in the units of the earnings.
        """
        person = 0 if unit is None else self._person(unit)
        dates = self._spells.origin + self._spells.start[self._cells[0] == person]
        mean, covariance = (
            x[0, person] for x in self._program.map(lognormal, self._space.vector(params))
        )
        ratios = covariance[: len(dates), : len(dates)]
        mean = np.exp(mean[: len(dates)] + np.diag(ratios) / 2)
        return pd.Series(mean, dates), pd.DataFrame(
            np.outer(mean, mean) * np.expm1(ratios), dates, dates
        )

    def error_components(self) -> pd.Series:
        """Fit the usual discrete-time model, a random walk plus an MA(1), as in section 3.1.

        It uses the autocovariances of changes in regression residuals between adjacent spells.
        On an integrated OU process it finds permanent shocks although there are none.

        Returns
        -------
        Series
            `permanent_variance`, `transitory_variance`, `delta` of the MA(1) x - delta x[-1], and
            the autocovariances at lags 0 to 2.
        """
        spells = self._spells
        follows = np.r_[False, np.isclose(spells.start[1:], (spells.start + spells.length)[:-1])]
        changes: Array = np.full(self._data["y"].shape, np.nan)
        changes[self._cells] = np.where(
            follows & (self._cells[1] > 0), np.r_[0, np.diff(self._regression()[1])], np.nan
        )
        return components.estimate(changes)

    def _person(self, unit: Any) -> int:
        if unit not in self._labels:
            raise InputError(
                f"No person is {unit!r}. Pass unit= as one of {checks.listing(self._labels)}."
            )
        return int(self._labels.get_loc(unit))

    def _coverage(self) -> str:
        return f"{len(self._labels):,} people, {self.nobs:,} spells"

    def _observed(self) -> pd.Series:
        return pd.Series(self._spells.earnings, self._inputs["panel"].index[self._spells.rows])

    def _presented(self, values: Array) -> pd.DataFrame:
        panel, earnings = self._inputs["panel"].copy(), np.full(len(self._inputs["panel"]), np.nan)
        earnings[self._spells.rows] = values
        panel[self._settings["value"]] = earnings
        return panel

    def _with_values(self, values: Array) -> Self:
        with muted():
            return self._rebuilt(panel=self._presented(values))

    @functools.cached_property
    def _padded(self) -> dict[str, Array]:
        length, fills = bucket(len(self._labels)), {"y": np.nan, "x": 0.0, "group": 0.0}
        return {
            **self._data,
            **{key: pad(self._data[key], length, fill) for key, fill in fills.items()},
        }

    def _regression(self) -> tuple[Array, Array]:
        """Regress log earnings a year on the covariates. Return the coefficients and residuals."""
        spells = self._spells
        x = np.c_[np.ones(len(spells.x)), spells.x.to_numpy(float)]
        y, sizes = np.log(spells.earnings / spells.length), np.linalg.norm(x, axis=0)
        coefficients = np.linalg.lstsq(x / sizes, y)[0] / sizes
        return coefficients, y - x @ coefficients

    def _guess(self) -> dict[str, float]:
        """Follow section 5.1: slopes by regression, and the effect from the longest lag."""
        coefficients, residuals = self._regression()
        relative = pd.Series(np.exp(residuals)).groupby(self._cells[0])
        first, last = (x[relative.size() > 1] for x in (relative.first(), relative.last()))
        total, eta = residuals.var(), 1 / np.median(self._spells.length)
        effect = np.clip(
            np.log((first * last).mean() / first.mean() / last.mean()), 0.1 * total, 0.8 * total
        )
        effect = self.fixed.get("sigma_effect", effect**0.5) ** 2
        own = 1.3 * max(total - effect, 0.1 * total)
        dynamics = {
            "eta": eta,
            "sigma": np.sqrt(2 * eta * own),
            "s0": own**0.5,
            "sigma_effect": effect**0.5,
        }
        return {**dict(zip(["mu", *self._spells.x], coefficients, strict=True)), **dynamics}

    def _starts(self, count: int, rng: np.random.Generator) -> Array:
        starts = np.tile(self._guessed(), (count, 1))
        # Only the speed of reversion is in doubt; the variance that it implies is kept.
        factors = np.exp(np.r_[0, -1.5, 1.5, rng.normal(0, 1.5, count)][:count])
        starts[:, 1:3] *= np.c_[factors, np.sqrt(factors)]
        return starts

    def _covariances_of(self, method: str) -> tuple[str, ...]:
        return self._covariances if method == "mle" else ("sandwich", "bootstrap")

    def _estimate(self, method: str, starts: int, rng: np.random.Generator) -> Solution:
        if method == "mle":
            return super()._estimate(method, starts, rng)
        default = "covariates" if self._spells.x.shape[1] else "mixed"
        return gmm.estimate(self, (self._settings["moment_set"] or default) == "mixed", rng)

    def _simulate(self, params: Batch, rng: np.random.Generator) -> Array:
        processes = (
            self._likelihood.process(row, self._data, np)
            for row in np.column_stack(list(params.values()))
        )
        return np.exp([income.paths(rng, process)[self._cells] for process in processes])

    def _variance(self, params: Batch, years: float) -> Array:
        if self._likelihood.stationary:
            return params["sigma"] ** 2 / (2 * params["eta"])
        return income.variance(years, params["eta"], params["sigma"], params["s0"], np)

    def _derived(self, params: Batch) -> dict[str, Array]:
        derived = {"half_life": np.where(params["eta"] > 0, np.log(2) / params["eta"], np.inf)}
        if self._likelihood.box_cox:
            return derived
        own, effect = self._variance(params, self._years), params["sigma_effect"] ** 2
        parts = {"cv": own + effect, "cv_process": own, "cv_effect": effect}
        return derived | {name: np.sqrt(np.expm1(variance)) for name, variance in parts.items()}

    @property
    def _years(self) -> float:
        return float((self._spells.start + self._spells.length).max())

    def _cautions(self, params: Batch, method: str) -> list[str]:
        fast = np.median(params["eta"]) * self._spells.length.max() > 10
        if method == "gmm":
            return [
                "eta times the longest spell is above 10, where the moments lose accuracy."
            ] * int(fast)
        own = max(np.median(self._variance(params, years)) for years in (0.0, self._years))
        bend = np.median(
            np.abs(params.get("box_cox", 0.0)) * np.sqrt(own + params["sigma_effect"] ** 2)
        )
        beyond = {
            f"the process's variance is {own:.2f}, above 0.5": own > 0.5,
            "eta times the longest spell is above 10": fast,
            f"box_cox times the sd of the shocks is {bend:.2f}, above 0.15": bend > 0.15,
        }
        notes = [
            f"The moment-matched likelihood may be biased by over a few percent here: {reason}. "
            "Compare it with method='gmm', or measure the bias with .bootstrap()."
            for reason, holds in beyond.items()
            if holds
        ]
        changes = pd.Series(self._regression()[1]).groupby(self._cells[0]).diff()
        if len(params["eta"]) > 1 and changes.kurt() > 2 + 25 / changes.count() ** 0.5:
            notes.append(
                f"Changes in log earnings have fat tails (excess kurtosis {changes.kurt():.1f}), "
                "so the posterior of eta and sigma is too narrow. Use the MLE's sandwich errors."
            )
        return notes
