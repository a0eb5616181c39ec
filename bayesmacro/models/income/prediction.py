"""The density of one person's next earnings, given their history."""

import dataclasses
from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayesmacro import checks
from bayesmacro.aliases import Array, Values
from bayesmacro.core.specification.contract import Contract
from bayesmacro.data.units import Units
from bayesmacro.errors import DataWarning, InputError, warn
from bayesmacro.forecasting.forecast import Forecast
from bayesmacro.forecasting.predictive import NormalPredictive, Prediction, Predictive
from bayesmacro.forecasting.transformed import Move, Transformed
from bayesmacro.kernels.income import transformed
from bayesmacro.kernels.income_moments import log_flow
from bayesmacro.models.income import inputs
from bayesmacro.models.income.specification import IncomeLikelihood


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
