"""The income process."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array, Batch, Json
from bayesmacro.core.estimation.search import Search
from bayesmacro.core.model import Model
from bayesmacro.core.specification.contract import (
    Arguments,
    Contract,
    Dataset,
    Estimation,
    Estimator,
    Findings,
    Solution,
    Usage,
)
from bayesmacro.core.specification.space import Space
from bayesmacro.data.regressors import require_independent
from bayesmacro.kernels import income
from bayesmacro.models.income import inputs, results, specification
from bayesmacro.models.income.results import IncomeFit, IncomePosterior
from bayesmacro.models.income.specification import IncomeLikelihood
from bayesmacro.priors import PriorLike

_EDGES = {
    "eta": "eta is at the end of its range, as when earnings show no decay with the lag. GMM "
    "reads the decay from the first spell alone, so check that spell for top-coding"
}


class IncomeProcess(Model[IncomeFit, IncomePosterior]):
    r"""Earnings as the integral of a flow whose log is an Ornstein-Uhlenbeck process.

    .. math::

        S_k = \int_{\text{spell } k} e^{\mu + x(t)'\beta + \varepsilon + u(t)}\,dt, \qquad
        du = -\eta u\,dt + \sigma\,dW

    The parameters are `mu` (log earnings a year), the annual `eta` and `sigma`, `s0` (the sd of u
    at `origin`, if not stationary), `sigma_effect`, `box_cox` if asked for, and one
    coefficient a covariate. The likelihood is that of **log** earnings. It takes them, or their
    Box-Cox transform, as normal. `simulate` returns the panel with new earnings.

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

    References
    ----------
    Schluter, C. and Trede, M. (2011). Estimating continuous-time income models. Working paper
    18/2011, University of Muenster.

    Examples
    --------
    >>> panel = bm.datasets.wage_panel().query("person < 3000")
    >>> fit = bm.IncomeProcess(panel, "earnings", "person", "year", trend=True).fit()
    >>> print(fit.params[["eta", "sigma"]].round(1).to_dict())
    {'eta': 2.1, 'sigma': 1.2}
    """

    classical_fit = IncomeFit
    posterior_fit = IncomePosterior
    usage = Usage("income", scale=None)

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
        priors: Mapping[str, PriorLike] | None = None,
    ) -> None:
        flags = {"stationary": stationary, "box_cox": box_cox, "trend": trend, "drop": drop}
        settings: dict[str, Json] = {
            **{"value": value, "unit": unit, "time": time, "start": start, "end": end, "age": age},
            **{name: checks.choice(name, flag, (True, False)) for name, flag in flags.items()},
            "origin": None if origin is None else checks.number("origin", origin),
            "covariates": inputs.listed(covariates),
            "moment_set": checks.choice("moment_set", moment_set, (None, "covariates", "mixed")),
        }
        panel = inputs.columns(panel, settings)
        self.spells = spells = inputs.spells(panel, settings)
        require_independent(spells.x, "covariate")
        typical = np.exp(np.log(spells.earnings / spells.length).mean())
        typical = typical if reference is None else checks.number("reference", reference, above=0)
        settings["reference"] = float(typical) if box_cox else None
        person, people = pd.factorize(spells.unit)
        data, self.cells = inputs.layout(
            person,
            {
                "y": np.log(spells.earnings),
                "x": spells.x.to_numpy(float),
                "start": spells.start,
                "length": spells.length,
            },
            np.zeros(len(person)) if age is None else spells.x[str(age)].to_numpy(),
        )
        self._likelihood = likelihood = IncomeLikelihood(
            stationary, box_cox, age is not None, trend, spells.x.shape[1]
        )
        pooled = {} if box_cox else inputs.statistics(data)
        robust = ("sandwich", "robust", "hessian", "opg", "bootstrap")
        dataset = Dataset(
            arrays={**data, **pooled, "reference": np.array(np.log(typical))},
            unlabelled=("age", "start", "length", "timing", *pooled),
            labels=people,
            observed=pd.Series(spells.earnings, panel.index[spells.rows]),
            description=f"{len(people):,} people, {len(person):,} spells",
            present=self._present,
            as_observed=self._earnings,
        )
        contract = Contract(
            Arguments({"panel": panel}, settings),
            dataset,
            space=Space(specification.declare(likelihood, spells), (), fixed, priors),
            likelihood=likelihood,
            estimation=Estimation(
                estimators={
                    "mle": Estimator(self._maximize, robust),
                    "gmm": Estimator(self._match_moments, ("sandwich", "bootstrap")),
                },
                guess=self._guess,
                starts=3,
                sampler="nuts",
                pooled=("eta", "sigma"),
                collinear=("mu", *spells.x),
            ),
            findings=Findings(
                derived=self._derived,
                in_graph=stationary or box_cox,
                ranges=dict.fromkeys(["half_life", "cv", "cv_process", "cv_effect"], (0, np.inf)),
                cautions=self._cautions,
                edges=_EDGES,
            ),
        )
        super().__init__(contract)

    def __repr__(self) -> str:
        shown = {
            key: self.contract.arguments.settings[key] for key in ("value", "stationary", "box_cox")
        }
        return f"IncomeProcess({', '.join(f'{key}={value!r}' for key, value in shown.items())})"

    def moments(
        self, params: Mapping[str, float] | pd.Series, unit: Hashable = None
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
        person = 0 if unit is None else inputs.person(self.contract.labels, unit)
        dates = self.spells.origin + self.spells.start[self.cells[0] == person]
        theta = self.contract.space.vector(params)
        count = len(dates)
        log_mean, log_ratio = self.contract.program.map(IncomeLikelihood.moments, theta)
        mean = np.exp(log_mean[0, person, :count])
        covariance = np.outer(mean, mean) * np.expm1(log_ratio[0, person, :count, :count])
        return pd.Series(mean, dates), pd.DataFrame(covariance, dates, dates)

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
        spells = self.spells
        (_, residuals) = self._regression()
        (_, order) = self.cells
        follows = np.isclose(spells.start, np.roll(spells.start + spells.length, 1))
        changes: Array = np.full(self.contract.data["y"].shape, np.nan)
        changes[self.cells] = np.where(follows & (order > 0), np.diff(residuals, prepend=0), np.nan)
        return results.estimate(changes)

    def _present(self, values: Array) -> pd.DataFrame:
        panel = self.contract.inputs["panel"].copy()
        earnings = np.full(len(self.contract.inputs["panel"]), np.nan)
        earnings[self.spells.rows] = values
        panel[self.contract.arguments.settings["value"]] = earnings
        return panel

    def _earnings(self, logs: Array) -> Array:
        return np.exp(logs[:, *self.cells])

    def _regression(self) -> tuple[Array, Array]:
        """Regress log earnings a year on the covariates. Return the coefficients and residuals."""
        spells = self.spells
        x = np.insert(spells.x.to_numpy(float), 0, 1.0, axis=1)
        y = np.log(spells.earnings / spells.length)
        sizes = np.linalg.norm(x, axis=0)
        coefficients = np.linalg.lstsq(x / sizes, y)[0] / sizes
        return coefficients, y - x @ coefficients

    def _guess(self) -> dict[str, float]:
        """Follow section 5.1: slopes by regression, and the effect from the longest lag."""
        coefficients, residuals = self._regression()
        relative = pd.Series(np.exp(residuals)).groupby(self.cells[0])
        first, last = (x[relative.size() > 1] for x in (relative.first(), relative.last()))
        total = residuals.var()
        eta = 1 / np.median(self.spells.length)
        effect = np.clip(
            np.log((first * last).mean() / first.mean() / last.mean()), 0.1 * total, 0.8 * total
        )
        effect = self.fixed.get("sigma_effect", effect**0.5) ** 2
        of_process = 1.3 * max(total - effect, 0.1 * total)
        dynamics = {
            "eta": eta,
            "sigma": np.sqrt(2 * eta * of_process),
            "s0": of_process**0.5,
            "sigma_effect": effect**0.5,
        }
        return {**dict(zip(["mu", *self.spells.x], coefficients, strict=True)), **dynamics}

    def _maximize(self, starts: int, rng: np.random.Generator) -> Solution:
        space = self.contract.space
        params = space.named(np.tile(self.contract.guess, (starts, 1)))
        # Only the speed of reversion is in doubt; the variance that it implies is kept.
        factors = np.exp([0, -1.5, 1.5, *rng.normal(0, 1.5, starts)])[:starts]
        params |= {"eta": params["eta"] * factors, "sigma": params["sigma"] * np.sqrt(factors)}
        return Search.of(self.contract).maximize(space.stacked(params))

    def _match_moments(self, starts: int, rng: np.random.Generator) -> Solution:
        default = "covariates" if self.spells.x.shape[1] else "mixed"
        mixed = (self.contract.arguments.settings["moment_set"] or default) == "mixed"
        return specification.estimate(self.contract, mixed, rng)

    def _variance(self, params: Batch, years: float) -> Array:
        if self._likelihood.stationary:
            return params["sigma"] ** 2 / (2 * params["eta"])
        return income.variance(years, params["eta"], params["sigma"], params["s0"], np)

    def _derived(self, params: Batch) -> dict[str, Array]:
        # Plain arithmetic serves PyTensor too. Shocks that do not fade have no end.
        fading = abs(params["eta"] * (params["eta"] > 0))
        derived = {"half_life": float(np.log(2)) / fading}
        if self._likelihood.box_cox:
            return derived
        of_process = self._variance(params, self._years)
        effect = params["sigma_effect"] ** 2
        parts = {"cv": of_process + effect, "cv_process": of_process, "cv_effect": effect}
        return derived | {name: (np.e**variance - 1) ** 0.5 for name, variance in parts.items()}

    @property
    def _years(self) -> float:
        return float((self.spells.start + self.spells.length).max())

    def _unexplained_trend(self) -> str | None:
        """Return a warning if everyone's earnings drift in a way that the model does not have."""
        if self._likelihood.trend or not self._likelihood.stationary:
            return None
        drift = results.common_drift(self._regression()[1], self.spells.start, self.cells[0])
        if drift is None:
            return None
        return (
            f"Earnings have a trend that the model lacks: they change by {np.expm1(drift):+.0%} "
            "over the panel. That is taken for persistence, so eta and the half-life are wrong. "
            "Pass trend=True, or add the year as a covariate."
        )

    def _cautions(self, params: Batch, method: str) -> list[str]:
        if note := self._unexplained_trend():
            # This fault comes first, and the remedies for the others would not help.
            return [note]
        fast = np.median(params["eta"]) * self.spells.length.max() > specification.FASTEST
        if method == "gmm":
            return [
                "eta times the longest spell is above 10, where the moments lose accuracy."
            ] * int(fast)
        of_process = max(np.median(self._variance(params, years)) for years in (0.0, self._years))
        # When this is large, the normal law spills over the end of the transform's range.
        reach = np.median(
            np.abs(params.get("box_cox", 0.0)) * np.sqrt(of_process + params["sigma_effect"] ** 2)
        )
        beyond = {
            f"the process's variance is {of_process:.2f}, above 2": of_process > 2,
            "eta times the longest spell is above 10": fast,
            f"box_cox times the sd of the shocks is {reach:.2f}, above 0.3": reach > 0.3,
        }
        notes = [
            f"The approximate likelihood may be biased by over a few percent here: {reason}. "
            "Compare it with method='gmm', or measure the bias with .bootstrap()."
            for reason, holds in beyond.items()
            if holds
        ]
        changes = pd.Series(self._regression()[1]).groupby(self.cells[0]).diff()
        if len(params["eta"]) > 1 and changes.kurt() > 2 + 25 / changes.count() ** 0.5:
            notes.append(
                f"Changes in log earnings have fat tails (excess kurtosis {changes.kurt():.1f}), "
                "so the posterior of eta and sigma is too narrow. Use a classical fit's sandwich "
                "errors."
            )
        return notes
