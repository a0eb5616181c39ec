"""The procedure behind `forecast` at each past origin: its track record, and a verdict on that."""

import functools
from collections.abc import Container, Hashable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array
from bayesmacro.core.estimation.sequential import PARTICLES
from bayesmacro.data import marks, transforms
from bayesmacro.data.series import is_seasonal
from bayesmacro.errors import DataWarning, InputError, muted, warn
from bayesmacro.evaluation import origins
from bayesmacro.evaluation.origins import Issued
from bayesmacro.evaluation.pools import pool_backtests
from bayesmacro.evaluation.record import Backtest, assembled
from bayesmacro.evaluation.sequential_backtests import SequentialBacktest
from bayesmacro.forecasting.conversion import Conversion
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
        every = procedure.origins()
        chosen: dict[Choice, list[int]] = {}
        with muted():
            self._real_time = procedure.real_time(every)
            for known in (n for n in every if only is None or n in only):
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
        span = range(own[0], own[-1] + 1)
        pool = self._procedure.members_for(choice, self._train(span.start))
        posteriors = {}
        for name, member in pool.items():
            (rng,) = np.random.default_rng(self._seed).spawn(1)
            in_form = functools.partial(choice.series, form=member.form)
            real_time = self._real_time and self._real_time.in_form(in_form)
            posteriors[name] = SequentialBacktest(
                member.model, span, member.particles(particles), rng, None, real_time
            )
        return _Pass(own, pool, posteriors)

    def record(self, horizon: int | None = None, conversion: Conversion | None = None) -> Backtest:
        """Score the forecasts up to a horizon, by default the procedure's own."""
        y = self._procedure.y
        horizons = range(1, (horizon or self._procedure.horizon) + 1)
        with muted():
            parts = [
                (self._scored(own, horizons, conversion), y.index[np.subtract(own.origins, 1)])
                for own in self._passes
            ]
        record = assembled(parts)
        record.units = marks.label(y)
        record.failures |= self._failures
        origins.emitted(record)
        if self._failures:
            record.warnings.append(
                f"No forecast starts at {checks.listing(self._failures)}, a gap."
            )
            warn(DataWarning(record.warnings[-1]))
        if self._real_time is None:
            return record
        scores = record.scores
        released = self._real_time.outcomes[y.index.get_indexer(scores.index)]
        linked = int((np.abs(scores["actual"] - released) > 0).sum())
        if linked and conversion is None:
            record.warnings.append(_LINKED.format(linked))
            warn(DataWarning(record.warnings[-1]))
        return self._real_time.annotated(record)

    def _scored(self, own: _Pass, horizons: range, conversion: Conversion | None) -> Backtest:
        records = {}
        for name, member in own.pool.items():
            posterior = own.posteriors[name]
            forecaster = functools.partial(self._issue, member, posterior, horizons, conversion)
            blocks = posterior.blocks(own.origins)
            dates = self._procedure.y.index
            records[name] = origins.run(
                forecaster, blocks, dates, horizons, "Record", seed=self._seed
            )
        return pool_backtests(records, members.weights(own.pool))

    def _issue(
        self,
        member: Member,
        posterior: SequentialBacktest,
        horizons: range,
        conversion: Conversion | None,
        block: Sequence[int],
        rng: np.random.Generator,
    ) -> Iterator[Issued]:
        """Give a member's forecasts as those of the series itself.

        In real time they start from the level that was known, and meet the outcomes as released.
        """
        procedure = self._procedure
        real_time = self._real_time
        for issued in posterior.issue(horizons[-1], procedure.future(member), block, rng):
            known, steps = issued.known, len(issued.actual)
            actual = procedure.y.to_numpy()[known : known + steps]
            if real_time is not None:
                actual = real_time.outcomes[known : known + steps] * real_time.links(known, steps)
            train = self._train(known)
            prediction = forms.as_given(issued.prediction, member.form, train.iloc[-1])
            issued = issued._replace(
                prediction=forms.within(prediction, procedure.bounds), actual=actual
            )
            yield issued if conversion is None else issued.converted(conversion, train)

    def stocks(
        self, chosen: Sequence[int], paths: int, rng: np.random.Generator
    ) -> dict[int, list[Stock]]:
        """Return the members' draws and states at those of these origins that have any."""
        found: dict[int, list[Stock]] = {}
        for own in self._passes:
            wanted = set(own.origins) & set(chosen)
            for name, count in members.counts(own.pool, paths).items():
                member = own.pool[name]
                future = self._procedure.future(member)
                posterior = own.posteriors[name]
                for block in posterior.blocks(wanted):
                    for known, prediction, *_ in posterior.issue(1, future, block, rng, count):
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
