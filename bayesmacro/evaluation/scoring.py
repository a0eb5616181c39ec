"""Forecast from one origin of a backtest, score the result, and collect the scores."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array, Values
from bayesmacro.core.specification.contract import Contract
from bayesmacro.errors import ConvergenceWarning, warn
from bayesmacro.evaluation.record import Backtest
from bayesmacro.forecasting.predictive import Prediction, ensemble_crps

#: Paths behind each forecast of a backtest.
PATHS = 1000


class Scored(NamedTuple):
    """Forecasts with one row each. `known` counts the periods before a forecast's first."""

    known: Array
    horizon: Array
    actual: Array
    mean: Array
    log_score: Array
    pit: Array
    ensemble: Array
    sound: Array


def outcomes(contract: Contract) -> Array:
    """Return the values that are forecast, with NaN where they are missing or omitted."""
    return contract.history({}).where(contract.observed.notna()).to_numpy()


@dataclass(frozen=True)
class KnownFuture:
    """Gives the regressors on the dates forecast, if the user says that they were known."""

    contract: Contract = field(repr=False)
    known_exog: bool

    def __call__(
        self, known: int, dates: pd.Index, paths: int, rng: np.random.Generator
    ) -> dict[str, Values]:
        """Return the future values for one origin."""
        name = self.contract.predictor and self.contract.predictor.regressors
        if not (name and self.known_exog):
            return {}
        return {name: self.contract.inputs[name].loc[dates].fillna(0)}


def score(
    prediction: Prediction, actual: Array, known: int, sound: bool, rng: np.random.Generator
) -> Scored:
    """Score the forecasts from one origin. Those without an outcome get NaN."""
    law = prediction.law
    missing = np.isnan(actual)
    count = len(actual)
    x = np.where(missing, prediction.paths[0], actual)
    return Scored(
        known=np.full(count, known),
        horizon=np.arange(1, count + 1),
        actual=actual,
        mean=law.mean(),
        log_score=np.where(missing, np.nan, law.logpdf(x)),
        pit=np.where(missing, np.nan, law.cdf(x)),
        ensemble=law.quick_ensemble(prediction.paths, rng),
        sound=np.full(count, sound),
    )


def joined(parts: Sequence[Scored]) -> Scored:
    """Put several sets of forecasts one after the other."""
    return Scored(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))


def collect(
    scored: Scored,
    index: pd.Index,
    horizons: Sequence[int],
    failures: Mapping[Hashable, str],
    notes: Sequence[str],
) -> Backtest:
    """Make the record of these horizons, and raise its warnings."""
    rows = Scored(*(column[np.isin(scored.horizon, horizons)] for column in scored))
    columns = {
        "horizon": rows.horizon,
        "origin": index[rows.known - 1],
        "actual": rows.actual,
        "mean": rows.mean,
        "log_score": rows.log_score,
        "crps": ensemble_crps(rows.actual, rows.ensemble),
        "pit": rows.pit,
        "sound": rows.sound,
    }
    notes = list(notes)
    if failures:
        date, error = next(iter(failures.items()))
        notes.insert(
            0, f"{len(failures)} origins gave no forecast. At {checks.listing([date])}: {error}"
        )
    for note in notes:
        warn(ConvergenceWarning(note))
    table = pd.DataFrame(columns, index[rows.known + rows.horizon - 1])
    return Backtest(table, rows.ensemble, failures, notes)
