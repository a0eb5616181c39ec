"""What can be read off an income fit of either kind."""

import dataclasses
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayesmacro import checks
from bayesmacro.aliases import Array, Seed, Values
from bayesmacro.core.results.classical import ClassicalFit
from bayesmacro.core.results.fit import Fit
from bayesmacro.core.results.posterior import PosteriorFit
from bayesmacro.core.specification.contract import Contract
from bayesmacro.data.units import Units
from bayesmacro.errors import DataWarning, InputError, warn
from bayesmacro.forecasting.forecast import Forecast
from bayesmacro.forecasting.predictive import NormalPredictive, Prediction, Predictive
from bayesmacro.forecasting.transformed import Move, Transformed
from bayesmacro.kernels.income import log_flow, spectrum, transformed
from bayesmacro.models.income import inputs
from bayesmacro.models.income.specification import IncomeLikelihood

# A drift is sure at this many standard errors, and large at this many sds of a person's earnings.
_SURE = 5.0
_LARGE = 0.75


@dataclasses.dataclass(frozen=True)
class _BoxCoxMixture(Predictive):
    """Log earnings whose transforms are normal, with one row a component, and their `paths`."""

    means: Array
    deviations: Array
    bend: Array
    shift: float
    paths: Array

    def _score(self, x: Array) -> Array:
        return (transformed(x - self.shift, self.bend, np) - self.means) / self.deviations

    def _range(self) -> tuple[Array, Array]:
        """Return each normal's cdf where the transform's range starts, and its mass in it."""
        with np.errstate(divide="ignore"):
            end = ndtr((-1 / self.bend - self.means) / self.deviations)
        below = np.where(self.bend > 0, end, 0.0)
        return below, np.where(self.bend < 0, end, 1 - below)

    def logpdf(self, x: Array) -> Array:
        """Return the log density."""
        _, mass = self._range()
        scale = np.log(np.sqrt(2 * np.pi) * self.deviations * mass)
        parts = -0.5 * self._score(x) ** 2 - scale + self.bend * (x - self.shift)
        return np.logaddexp.reduce(parts, axis=0) - np.log(len(parts))

    def cdf_table(self, points: Array) -> Array:
        """Return the cdf at each row of `points`, shape (m, horizons)."""
        below, mass = self._range()
        return ((ndtr(self._score(points[:, None])) - below) / mass).mean(axis=1)

    def mean(self) -> Array:
        """Return the mean."""
        return self.paths.mean(axis=0)


def forecast(
    contract: Contract,
    theta: Array,
    person: int,
    horizon: int,
    paths: int,
    future: Mapping[str, Values],
    rng: np.random.Generator,
) -> Forecast:
    """Condition the joint normal law of past and future spells on the past ones."""
    spells, (people, _) = inputs.spells_of(contract)
    theirs = people == person
    known = int(theirs.sum())
    step = spells.length[theirs][-1]
    ahead = step * np.arange(1, horizon + 1)
    start = np.append(spells.start[theirs], spells.start[theirs][-1] + ahead)
    x = pd.concat([spells.x[theirs], _future_regressors(contract, spells.x[theirs], ahead, future)])
    age = contract.arguments.settings["age"]
    values = {
        "y": np.zeros(len(x)),
        "x": x.to_numpy(float),
        "start": start,
        "length": np.append(spells.length[theirs], np.full(horizon, step)),
    }
    data, _ = inputs.layout(
        np.zeros(len(x), int), values, np.zeros(len(x)) if age is None else x[str(age)].to_numpy()
    )
    program = dataclasses.replace(contract.program, data={**contract.data, **data})
    mean, covariance = (
        values[:, 0] for values in program.map(IncomeLikelihood.forecast_law, theta)
    )
    bend = contract.space.named(theta).get("box_cox", np.zeros(len(theta)))[:, None]
    reference = float(contract.data["reference"])

    factor = np.linalg.cholesky(covariance)
    log_rate = np.log(spells.earnings / spells.length)[theirs] - reference
    errors = transformed(log_rate, bend, np) - mean[:, :known]
    white = np.linalg.solve(factor[:, :known, :known], errors[..., None])
    centre = mean[:, known:] + (factor[:, known:, :known] @ white)[..., 0]
    rest = factor[:, known:, known:]
    rows = np.arange(paths) % len(theta)
    drawn = centre[rows] + (rest[rows] @ rng.standard_normal((paths, horizon, 1)))[..., 0]
    shift = reference + np.log(step)
    deviations = np.linalg.norm(rest, axis=2)
    logs = shift + log_flow(drawn, bend[rows], np)
    of_logs = (
        _BoxCoxMixture(centre, deviations, bend, shift, logs)
        if bend.any()
        else NormalPredictive(shift + centre, deviations)
    )
    law = Transformed(of_logs, logs, Move(Units.log(1)))

    years = spells.origin + start
    dates = pd.Index(
        years.round().astype(int) if np.allclose(years, years.round(), 0, 1e-9) else years,
        name="year",
    )
    name = f"{contract.arguments.settings['value']} of {contract.labels[person]}"
    return Forecast.of(
        dates[known:],
        Prediction(law, None, np.exp(logs)),
        pd.Series(spells.earnings[theirs], dates[:known], name=name),
    )


def _future_regressors(
    contract: Contract, past: pd.DataFrame, ahead: Array, future: Mapping[str, Values]
) -> pd.DataFrame:
    table = past.iloc[[-1] * len(ahead)].reset_index(drop=True)
    age = contract.arguments.settings["age"]
    moving = ["trend"] * contract.arguments.settings["trend"]
    for name in [*moving, *([] if age is None else [str(age)])]:
        table[name] += ahead
    if age is not None:
        table[f"{age}_squared"] = table[str(age)] ** 2
        moving += [str(age), f"{age}_squared"]
    for name, values in future.items():
        checks.choice("covariate", name, table.columns.drop(moving))
        if np.shape(values) not in ((), ahead.shape):
            raise InputError(f"{name} needs one future value, or {len(ahead)}.")
        table[name] = [checks.number(name, value) for value in np.broadcast_to(values, len(ahead))]
    held = [name for name in past if past[name].nunique() > 1 and name not in (*moving, *future)]
    if held:
        warn(
            DataWarning(
                f"{checks.listing(held)} is held at its last value. Pass covariates= to set it."
            )
        )
    return table


def estimate(changes: Array) -> pd.Series:
    """Match a random walk plus an MA(1) to changes in residuals (people, spells), NaN if absent."""
    products = [changes[:, lag:] * changes[:, : changes.shape[1] - lag] for lag in range(3)]
    if np.isnan(products[2]).all():
        raise InputError(
            "Error components need people with four adjacent spells. Use a longer panel."
        )
    c0, c1, c2 = map(np.nanmean, products)
    if c1 >= 0 or c1 + 4 * c2 > 0:
        raise InputError("No random walk plus MA(1) has these autocovariances. Use .fit().")
    # delta / (1 + delta)^2 = -c2 / c1 has one root inside the unit circle.
    delta = 4 * -c2 / c1 / (1 + np.sqrt(1 + 4 * c2 / c1)) ** 2
    transitory = -c1 / (1 + delta) ** 2
    permanent = c0 - transitory * (1 + (1 + delta) ** 2 + delta**2)
    estimates = {
        "permanent_variance": permanent,
        "transitory_variance": transitory,
        "delta": delta,
    }
    return pd.Series({**estimates, "lag0": c0, "lag1": c1, "lag2": c2})


def common_drift(residuals: Array, years: Array, person: Array) -> float | None:
    """Return the change in everyone's log earnings over a panel, if it is both large and sure."""
    by_year = pd.DataFrame({"residual": residuals, "year": years})
    within = by_year - by_year.groupby(person).transform("mean")
    products = (within["residual"] * within["year"]).groupby(person).sum()
    if not products.std() > 0:
        return None
    drift = products.sum() / (within["year"] ** 2).sum() * np.ptp(years)
    sure = abs(products.mean()) > _SURE * products.sem()
    return float(drift) if sure and abs(drift) > _LARGE * within["residual"].std() else None


class IncomeChecks(NamedTuple):
    """The data beside simulations from a fit, in the units of the earnings.

    Attributes
    ----------
    means, covariances : DataFrame
        By spell number: mean earnings, and their covariance with the first spell's. The columns
        are `data`, the simulations' `model` mean, and their 95% range `lower` to `upper`.
    first : DataFrame
        Earnings in each person's first spell: `data`, then one column a simulation.
    """

    means: pd.DataFrame
    covariances: pd.DataFrame
    first: pd.DataFrame


class IncomeAnalysis(Fit):
    """Forecasts, tails and checks. ``summary(derived=True)`` has the half-life and the CVs."""

    def forecast(
        self,
        horizon: int = 1,
        *,
        paths: int = 4000,
        seed: Seed = 0,
        unit: Hashable = None,
        covariates: Mapping[str, Values] | None = None,
        **future: Values,
    ) -> Forecast:
        """Forecast one person's earnings, given their history.

        Parameters
        ----------
        horizon : int, default 1
            How many spells, each as long as the person's last.
        paths, seed
            How many paths to simulate, and their seed.
        unit
            The person. It must be given.
        covariates : dict, optional
            Future values by coefficient name. Age and the trend advance by themselves, and the
            rest stay at their last values.

        Returns
        -------
        Forecast
            Of earnings, by the year in which each spell starts.
        """
        if future:
            raise InputError(f"This forecast takes no {next(iter(future))}=. Use covariates=.")
        horizon = checks.integer("horizon", horizon, 1, inputs.MOST_SPELLS)
        paths = checks.integer("paths", paths, 2, 10**5)
        person = inputs.person(self.contract.labels, unit)
        rng = checks.generator(seed)
        return forecast(
            self.contract, self.thinned(512), person, horizon, paths, covariates or {}, rng
        )

    def spectrum(self, spell: float = 1.0, level: float = 0.95) -> pd.DataFrame:
        """Compute the spectral density of earnings over regular spells (the paper's lemma 11).

        It is that of a stationary exponential process, without covariates or individual effect.

        Parameters
        ----------
        spell : float, default 1
            The length of a spell in years.
        level : float, default 0.95
            Coverage of the band.

        Returns
        -------
        DataFrame, shape (65, 4)
            `estimate`, `std_error`, `lower` and `upper`, by frequency from 0 to pi radians a spell.
            From -pi to pi it integrates to the variance of earnings, whose median flow is 1 a year.
        """
        if {"s0", "box_cox"} & set(self.contract.space.names):
            raise InputError("The spectrum needs stationary=True and box_cox=False. Refit so.")
        spell = checks.number("spell", spell, above=0)
        frequencies = np.linspace(0, np.pi, 65)
        table = self.derive(lambda p: spectrum(frequencies, p["eta"], p["sigma"], spell), level)
        return table.set_axis(pd.Index(frequencies, name="frequency"))

    def tail_index(self, level: float = 0.95) -> pd.Series:
        """Estimate the Pareto exponent of the flow's upper tail, -1 / box_cox.

        Parameters
        ----------
        level : float, default 0.95
            Coverage of the interval.

        Returns
        -------
        Series
            `estimate`, `lower` and `upper`. Infinity means that the tail is not heavy.
        """
        if "box_cox" not in self.contract.space.names:
            raise InputError("The exponential model has no heavy tail. Fit with box_cox=True.")
        band = self.derive(lambda params: params["box_cox"], level).iloc[0].drop("std_error")
        return (-1 / band).mask(band >= 0, np.inf).rename("tail_index")

    def predictive_checks(self, draws: int = 50, seed: Seed = 0) -> IncomeChecks:
        """Simulate panels from the fit, for the four comparisons of the paper's figure 1.

        Parameters
        ----------
        draws : int, default 50
            How many panels.
        seed : int or None, default 0
            Seeds them.

        Returns
        -------
        IncomeChecks
        """
        spells, cells = inputs.spells_of(self.contract)
        draws = self.contract.replica_count(draws)
        theta = np.broadcast_to(self.thinned(draws), (draws, len(self.contract.space.names)))
        earnings = np.full((draws + 1, *self.contract.data["y"].shape), np.nan)
        earnings[:, *cells] = np.vstack(
            [spells.earnings, self.contract.replicas(theta, checks.generator(seed)).T]
        )
        first = np.where(np.isnan(earnings), np.nan, earnings[:, :, :1])
        means = np.nanmean(earnings, axis=1)
        covariances = np.nanmean(earnings * first, axis=1) - means * np.nanmean(first, axis=1)

        def table(values: np.ndarray) -> pd.DataFrame:
            lower, upper = np.quantile(values[1:], [0.025, 0.975], axis=0)
            columns = {
                "data": values[0],
                "model": values[1:].mean(axis=0),
                "lower": lower,
                "upper": upper,
            }
            return pd.DataFrame(columns, pd.RangeIndex(1, values.shape[1] + 1, name="spell"))

        starts = pd.DataFrame(earnings[:, :, 0].T, self.contract.labels, ["data", *range(draws)])
        return IncomeChecks(table(means), table(covariances), starts)


class IncomeFit(IncomeAnalysis, ClassicalFit):
    """An income process fitted by the approximate likelihood or by iterated GMM.

    A GMM fit's `details` hold the estimate at each of its `steps`, and whether the weight matrix
    was `repaired`.
    """

    def j_test(self) -> pd.Series:
        """Test the moment conditions that GMM did not need, by Hansen's J.

        Returns
        -------
        Series
            `statistic`, `df` and `pvalue`.
        """
        if self.method != "gmm":
            raise InputError("The J test belongs to GMM. Use .fit(method='gmm').")
        return pd.Series(self.details["j_test"], name="J")


class IncomePosterior(IncomeAnalysis, PosteriorFit):
    """The posterior of an income process, under the approximate likelihood."""
