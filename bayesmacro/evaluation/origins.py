"""The one loop over past origins. Given a forecaster, it scores, and accounts for failures."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array, Json, Values
from bayesmacro.core.specification.contract import Contract
from bayesmacro.errors import ConvergenceWarning, InputError, muted, warn
from bayesmacro.evaluation.record import Backtest
from bayesmacro.forecasting.conversion import Conversion
from bayesmacro.forecasting.predictive import Prediction, ensemble_crps
from bayesmacro.inference.replicate import Replications, Running, replicate

#: Paths behind each forecast of a backtest.
PATHS = 1000


class Issued(NamedTuple):
    """A forecast after `known` periods, and its outcomes (steps,), which are NaN if unknown.

    `horizons` (steps,) say how far ahead each value lies, if not at 1, 2 and so on. `problems`
    speak against the estimate behind it, and `columns` join its rows of the record.
    """

    known: int
    prediction: Prediction
    actual: Array
    problems: Sequence[str] = ()
    horizons: Array | None = None
    columns: Mapping[str, float] = {}

    @property
    def reach(self) -> Array:
        """How far ahead each value lies, shape (steps,)."""
        return np.arange(1, len(self.actual) + 1) if self.horizons is None else self.horizons

    def converted(self, conversion: Conversion, history: pd.Series) -> "Issued":
        """Restate it as `conversion` does today's forecast, given the data that it knew."""
        then = Conversion(conversion.basis.after(history, self.prediction), conversion.target, True)
        if not len(then.steps):
            return self._replace(horizons=then.steps)
        actual = then(self.actual[None])[0]
        return self._replace(prediction=then.prediction(), actual=actual, horizons=then.steps + 1)


class Failed(NamedTuple):
    """Why there is no forecast after `known` periods."""

    known: int
    error: str


#: Forecasts from each origin of a block, which is a count of the periods known.
Forecaster = Callable[[Sequence[int], np.random.Generator], Iterable[Issued | Failed]]
_Scorer = Callable[[Issued, np.random.Generator], dict[str, Array]]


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


class _Scored(NamedTuple):
    """The columns of a record, the error at each origin that failed, and the fits' problems."""

    columns: dict[str, Array]
    failed: dict[int, str]
    problems: list[str]


def run(
    forecaster: Forecaster,
    blocks: Sequence[Sequence[int]],
    index: pd.Index,
    horizons: Sequence[int],
    label: str,
    key: str = "",
    lazy: bool = False,
    **running: Unpack[Running],
) -> Backtest:
    """Score a forecaster on the dates `index`. Each block of origins is one task of `replicate`.

    With `lazy`, the scores that need the density wait until they are asked for, and the forecaster
    then runs again from the same seed. The record holds its warnings, for the caller to raise.
    """

    def scored(*scorers: _Scorer) -> _Scored:
        task = functools.partial(_score_block, forecaster, blocks, scorers)
        with muted():
            done = replicate(task, len(blocks), label=label, key=key, **running)
        return _gathered(done, blocks, horizons)

    def densities() -> dict[str, Array]:
        later = scored(_by_density)
        if later.failed != failed:
            (error, *_) = (text for known, text in later.failed.items() if known not in failed)
            raise InputError(f"The record has no log scores. {error}")
        return later.columns

    columns, failed, problems = (
        scored(_by_quantiles) if lazy else scored(_by_quantiles, _by_density)
    )
    known, ensembles = columns.pop("known"), columns.pop("ensemble")
    columns |= {"origin": index[known - 1], "crps": ensemble_crps(columns["actual"], ensembles)}
    scores = pd.DataFrame(columns, index[known + columns["horizon"] - 1])
    failures = {index[known - 1]: error for known, error in failed.items()}
    notes = []
    if failures:
        date, error = next(iter(failures.items()))
        notes.append(
            f"{len(failures)} origins gave no forecast. At {checks.listing([date])}: {error}"
        )
    if problems:
        notes.append(
            f"The fits at {len(problems)} origins raised a warning, such as: {problems[0]}"
        )
    return Backtest(scores, ensembles, failures, notes, densities if lazy else None)


def _gathered(
    done: Replications, blocks: Sequence[Sequence[int]], horizons: Sequence[int]
) -> _Scored:
    """Join the blocks' results, and keep the horizons that are wanted."""
    pairs = [(known, error) for number, error in done.failures.items() for known in blocks[number]]
    pairs += [pair for pairs in done.results["failed"] for pair in pairs]
    failed = dict(sorted(pairs, key=lambda pair: pair[0]))
    parts = [part for parts in done.results["scored"] for part in parts]
    if not parts:
        raise InputError(f"No past forecast could be made. {next(iter(failed.values()), '')}")
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    wanted = np.isin(columns["horizon"], horizons)
    problems = [text for texts in done.results["problems"] for text in texts]
    return _Scored({name: values[wanted] for name, values in columns.items()}, failed, problems)


def _score_block(
    forecaster: Forecaster,
    blocks: Sequence[Sequence[int]],
    scorers: Sequence[_Scorer],
    number: int,
    rng: np.random.Generator,
) -> dict[str, Json]:
    # The forecasts must not depend on which scores are taken, so those draw from another stream.
    (of_scores,) = rng.spawn(1)
    scored, failed = [], []
    problems: list[str] = []
    for forecast in forecaster(blocks[number], rng):
        if isinstance(forecast, Failed):
            failed.append(list(forecast))
        elif len(horizons := forecast.reach):
            parts = [scorer(forecast, of_scores) for scorer in scorers]
            scored.append({"horizon": horizons} | {n: x for part in parts for n, x in part.items()})
            problems += forecast.problems[:1]
    return {"scored": scored, "failed": failed, "problems": problems}


def _by_quantiles(forecast: Issued, rng: np.random.Generator) -> dict[str, Array]:
    """Describe the forecasts from one origin, with the quantiles that most scores rest on."""
    law, _, paths, _ = forecast.prediction
    facts = {"known": forecast.known, "sound": not forecast.problems, **forecast.columns}
    return {
        "actual": forecast.actual,
        **{name: np.full(len(forecast.actual), value) for name, value in facts.items()},
        "ensemble": law.quick_ensemble(paths, rng),
    }


def _by_density(forecast: Issued, rng: np.random.Generator) -> dict[str, Array]:
    """Give their means, log scores and PITs. Those without an outcome get NaN."""
    law, _, paths, _ = forecast.prediction
    missing = np.isnan(forecast.actual)
    x = np.where(missing, paths[0], forecast.actual)
    return {
        "mean": law.mean(),
        "log_score": np.where(missing, np.nan, law.logpdf(x)),
        "pit": np.where(missing, np.nan, law.cdf(x)),
    }


def emitted(record: Backtest) -> Backtest:
    """Raise the warnings of a record from `run`, and return it."""
    for note in record.warnings:
        warn(ConvergenceWarning(note))
    return record
