"""The procedure behind `forecast` at each past origin: its track record, and a verdict on that."""

import functools
from collections.abc import Container, Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array
from bayesmacro.core.estimation.sequential import PARTICLES
from bayesmacro.data import marks, transforms
from bayesmacro.data.series import is_seasonal
from bayesmacro.errors import ConvergenceWarning, DataWarning, InputError, muted, warn
from bayesmacro.evaluation.pools import pool_backtests
from bayesmacro.evaluation.record import Backtest, assembled
from bayesmacro.evaluation.sequential_backtests import SequentialBacktest
from bayesmacro.inference.replicate import Running
from bayesmacro.models.adaptive import seasons
from bayesmacro.workflows import forms, members
from bayesmacro.workflows.members import MAIN, Choice, Member
from bayesmacro.workflows.misses import one_step_pits
from bayesmacro.workflows.parts import Stock
from bayesmacro.workflows.procedure import Procedure
from bayesmacro.workflows.verdict import Verdict, against_autoregression, against_random_walk

# A verdict quotes whole percents, for which a third of a record's particles are enough.
_VERDICT_PERIODS = 200
_VERDICT_PARTICLES = 512
_PIT_DRAWS = 16
_LINKED = (
    "{} outcomes were released on another base than their forecasts' vintage. Each is chained to "
    "that vintage at the origin, so the scores are in the units of their own time."
)


class _Pass(NamedTuple):
    """The origins that call for the same members, and those members' posteriors."""

    origins: list[int]
    pool: dict[str, Member]
    posteriors: dict[str, SequentialBacktest]


class Track:
    """The posteriors at each origin, of the members that its own sample calls for.

    An origin is a count of periods, and `only` selects some.
    """

    def __init__(
        self,
        procedure: Procedure,
        seed: int,
        particles: int = PARTICLES,
        only: Container[int] | None = None,
    ) -> None:
        self._procedure = procedure
        self._seed = seed
        self._failures: dict[Hashable, str] = {}
        origins = procedure.origins()
        chosen: dict[Choice, list[int]] = {}
        with muted():
            self._real_time = procedure.real_time(origins)
            for known in (n for n in origins if only is None or n in only):
                train = self._train(known)
                choice = procedure.choice_for(train)
                if choice.forms != transforms.AS_GIVEN and np.isnan(train.iloc[-1]):
                    self._failures[train.index[-1]] = "The level is missing."
                else:
                    chosen.setdefault(choice, []).append(known)
            self._passes = [self._pass(choice, own, particles) for choice, own in chosen.items()]

    def _train(self, known: int) -> pd.Series:
        real_time = self._real_time
        return (real_time.sample(known) if real_time else self._procedure.y).iloc[:known]

    def _pass(self, choice: Choice, own: list[int], particles: int) -> _Pass:
        origins = range(own[0], own[-1] + 1)
        pool = self._procedure.members_for(choice, self._train(origins.start))
        posteriors = {}
        for name, member in pool.items():
            (rng,) = np.random.default_rng(self._seed).spawn(1)
            in_form = functools.partial(choice.series, form=member.form)
            real_time = self._real_time and self._real_time.in_form(in_form)
            posteriors[name] = SequentialBacktest(
                member.model, origins, member.particles(particles), rng, None, real_time
            )
        return _Pass(own, pool, posteriors)

    def record(self, horizon: int | None = None) -> Backtest:
        """Score the forecasts up to a horizon, by default the procedure's own."""
        y = self._procedure.y
        horizons = range(1, (horizon or self._procedure.horizon) + 1)
        with muted():
            parts = [
                (self._scored(own, horizons), y.index[np.subtract(own.origins, 1)])
                for own in self._passes
            ]
        record = assembled(parts)
        record.units = marks.label(y)
        record.failures |= self._failures
        for note in record.warnings:
            warn(ConvergenceWarning(note))
        if self._failures:
            record.warnings.append(
                f"No forecast starts at {checks.listing(self._failures)}, a gap."
            )
            warn(DataWarning(record.warnings[-1]))
        if self._real_time is None:
            return record
        scores = record.scores
        released = self._real_time.outcomes[y.index.get_indexer(scores.index)]
        if linked := int((np.abs(scores["actual"] - released) > 0).sum()):
            record.warnings.append(_LINKED.format(linked))
            warn(DataWarning(record.warnings[-1]))
        return self._real_time.annotated(record)

    def _scored(self, own: _Pass, horizons: range) -> Backtest:
        procedure = self._procedure
        records = {}
        for name, member in own.pool.items():
            as_given = forms.AsGiven(
                procedure.y, member.form, procedure.bounds, summed=False, real_time=self._real_time
            )
            records[name] = own.posteriors[name].record(
                horizons, procedure.future(member), Running(seed=self._seed), as_given, own.origins
            )
        return pool_backtests(records, members.weights(own.pool))

    def stocks(
        self, origins: Sequence[int], paths: int, rng: np.random.Generator
    ) -> dict[int, list[Stock]]:
        """Return the members' draws and states at those of these origins that have any."""
        found: dict[int, list[Stock]] = {}
        for own in self._passes:
            wanted = set(own.origins) & set(origins)
            for name, count in members.counts(own.pool, paths).items():
                member = own.pool[name]
                future = self._procedure.future(member)
                starts = own.posteriors[name].predictions(wanted, 1, count, future, rng)
                for known, prediction in starts:
                    stock = self._procedure.stock(member, prediction, known)
                    found.setdefault(known, []).append(stock)
        return found

    def early_pits(self) -> Array:
        """Return the PITs of the periods before the first origin, under its main posterior."""
        contract, draws = self._passes[0].posteriors[MAIN].first_posterior(_PIT_DRAWS)
        return one_step_pits(contract, draws, _PIT_DRAWS)


def verdict(procedure: Procedure, seed: int) -> Verdict:
    """Set the latest forecasts, made from today's data, beside a benchmark's."""
    first = max(procedure.origins().start, len(procedure.y) - _VERDICT_PERIODS)
    plain = replace(
        procedure,
        horizon=procedure.horizon if procedure.choice().slow else 1,
        start=procedure.y.index[first],
        vintages=None,
        outcome=None,
    )
    return beside_benchmark(procedure, Track(plain, seed, _VERDICT_PARTICLES).record())


def beside_benchmark(procedure: Procedure, record: Backtest) -> Verdict:
    """Set a record of a series beside that of a random walk or an autoregression."""
    y = procedure.y
    choice = procedure.choice()
    if not record.scores["actual"].count():
        raise InputError("Every period after start is missing. Start earlier.")
    if choice.slow:
        logs = choice.forms[0] == "log"
        return against_random_walk(record, y, transforms.UNITS["log" if logs else "diff"])
    seasonal = procedure.seasonal
    if seasonal is None:
        seasonal = is_seasonal(y.iloc[: y.index.get_loc(record.scores.index[0])])
    return against_autoregression(record, y, seasons.count(y, seasonal))
