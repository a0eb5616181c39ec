"""The one loop over past origins, and what the vintages say was known at each."""

import copy
import functools
import hashlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, Unpack

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array, Values
from bayesmacro.core.specification.contract import Contract, like
from bayesmacro.data import matching
from bayesmacro.data.series import align, span
from bayesmacro.data.vintages import Vintages, in_units_of, release_columns
from bayesmacro.errors import ConvergenceWarning, DataWarning, InputError, muted, warn
from bayesmacro.evaluation.record import Backtest
from bayesmacro.forecasting.conversion import Conversion
from bayesmacro.forecasting.predictive import Prediction, ensemble_crps
from bayesmacro.inference.replicate import Replications, Running, replicate

# A change of base moves at least this share of a vintage's history by this much.
_NEARLY_ALL = 0.75
_REBASED = 0.005
#: Paths behind each forecast of a backtest.
PATHS = 1000
# This many origins times periods, or about 150 MB, are kept for the scores that are put off.
_MOST_KEPT = 1280


class RealTime:
    """The vintages on a model's dates. An origin is a count of periods.

    An origin uses the first vintage that ends there. If its last period came out late, together
    with the next, it uses the vintage before, and that period is missing.
    """

    def __init__(
        self, contract: Contract, vintages: Vintages, outcome: int | str, origins: range
    ) -> None:
        self._y = y = contract.inputs["y"]
        vintages = in_units_of(y, vintages)
        table = vintages.table
        rows = align(pd.Series(np.arange(len(table)), table.index), y, "vintages")
        self._values = table.reset_index(drop=True).reindex(rows).to_numpy()
        self._published = vintages.vintages
        offset = int((np.arange(len(y)) - rows).max())
        self._ends = np.maximum.accumulate(vintages.ends) + offset
        if origins[0] < self._ends[0]:
            first = matching.names(table.index, [min(vintages.ends[0], len(table) - 1)])[0]
            raise InputError(
                f"The first vintage, of {self._published[0].date()}, already has the first period "
                f"forecast. Start at {first} or later."
            )
        if origins[0] >= self._ends[-1]:
            raise InputError(f"The vintages cover {span(table.index)}. Start within that.")
        omitted = y.notna() & contract.observed.isna()
        self.outcomes: Array = (
            align(vintages.release(outcome), y, "outcome").mask(omitted).to_numpy()
        )
        self._released = align(release_columns(vintages, outcome), y, "outcome").to_numpy()
        self._form: Callable[[pd.Series], pd.Series] | None = None
        self.digest = hashlib.sha256(self._values.tobytes() + self.outcomes.tobytes()).hexdigest()

    def _column(self, origin: int) -> int:
        reached = self._ends[self._ends.searchsorted(origin, "right") - 1]
        exact = reached == origin
        return int(self._ends.searchsorted(reached, "left" if exact else "right") - (not exact))

    def sample(self, origin: int) -> pd.Series:
        """Return what was known at an origin, on all the model's dates."""
        values = self._values[:, self._column(origin)]
        known = like(self._y, np.where(np.arange(len(values)) < origin, values, np.nan))
        return known if self._form is None else self._form(known)

    def in_form(self, form: Callable[[pd.Series], pd.Series]) -> "RealTime":
        """Return the same, with each `sample` put in the form that a model is fitted to."""
        other = copy.copy(self)
        other._form = form  # noqa: SLF001
        return other

    def links(self, origin: int, steps: int) -> Array:
        """Return the factors (steps,) that put the outcomes after an origin on its vintage's base.

        A vintage has another base if nearly all of its history has moved the same way. The two are
        then chained at the origin's last period.
        """
        then = self._values[:origin, self._column(origin)]
        factors = np.ones(steps)
        for step, column in enumerate(self._released[origin : origin + steps]):
            later = then * np.nan if np.isnan(column) else self._values[:origin, int(column)]
            both = np.isfinite(then + later)
            if both[-1] and (then[both] > 0).all() and (later[both] > 0).all():
                moves = np.log(later[both] / then[both])
                if max(np.mean(moves > _REBASED), np.mean(moves < -_REBASED)) > _NEARLY_ALL:
                    factors[step] = then[-1] / later[-1]
        return factors

    def annotated(self, record: Backtest) -> Backtest:
        """Add each forecast's vintage to a record, and warn of what was not known in time."""
        scores = record.rows
        dates = self._y.index
        origins = dates.get_indexer(scores["origin"]) + 1
        scores["vintage"] = self._published[[self._column(origin) for origin in origins]]
        columns = self._released[dates.get_indexer(scores.index)]
        scores["released"] = pd.Series(self._published).reindex(columns).to_numpy()
        late = np.setdiff1d(origins, self._ends)
        unreleased = np.unique(dates.get_indexer(scores.index[scores["actual"].isna()]))
        unreleased = unreleased[self._y.notna().to_numpy()[unreleased]]
        causes = {
            "No vintage ends at {}, so forecasts from there use the vintage before.": late - 1,
            "Forecasts of {} are not scored: that release is lacking or omitted.": unreleased,
        }
        for text, rows in causes.items():
            if len(rows):
                record.warnings.append(text.format(checks.listing(matching.names(dates, rows))))
                warn(DataWarning(record.warnings[-1]))
        return record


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


class _Keeping:
    """A forecaster that keeps some blocks for a second pass, which must have the same seed.

    A record is usually printed at once or not at all, so the next one frees this one's memory.
    """

    _kept: ClassVar[dict[tuple["_Keeping", int], list[Issued | Failed]]] = {}

    def __init__(self, forecaster: Forecaster, blocks: Sequence[Sequence[int]]) -> None:
        self._forecaster = forecaster
        self._to_keep = {block[0] for block in blocks}
        self._kept.clear()

    def __call__(self, block: Sequence[int], rng: np.random.Generator) -> Iterable[Issued | Failed]:
        if block[0] not in self._to_keep:
            return self._kept.pop((self, block[0]), None) or self._forecaster(block, rng)
        self._to_keep.remove(block[0])
        forecasts = self._kept[self, block[0]] = list(self._forecaster(block, rng))
        return forecasts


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
    may then run again from the same seed. The record holds its warnings, for the caller to raise.
    """
    if lazy and blocks:
        forecaster = _Keeping(forecaster, blocks[: _MOST_KEPT // (len(blocks[0]) * max(horizons))])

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
) -> dict[str, object]:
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
