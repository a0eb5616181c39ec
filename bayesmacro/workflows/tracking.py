"""The procedure behind `forecast` at each past origin: its track record, and a verdict on that."""

import functools
import heapq
import itertools
from collections.abc import Container, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.core.estimation.sampling import PARTICLES
from bayesmacro.data import marks, transforms
from bayesmacro.data.series import is_seasonal
from bayesmacro.errors import DataWarning, InputError, muted, warn
from bayesmacro.evaluation import origins
from bayesmacro.evaluation.backtests import SequentialBacktest
from bayesmacro.evaluation.origins import Issued
from bayesmacro.evaluation.record import Backtest
from bayesmacro.forecasting.conversion import Conversion
from bayesmacro.forecasting.weighted import pooled
from bayesmacro.models import adaptive
from bayesmacro.runtime.progress import thread_map
from bayesmacro.workflows import members
from bayesmacro.workflows.members import Choice, Member
from bayesmacro.workflows.procedure import Procedure
from bayesmacro.workflows.verdict import Verdict, against_autoregression, against_random_walk

_VERDICT_PERIODS = 200
# A third of the usual particles are enough for a verdict, which quotes whole percents, and for a
# record of few origins, whose sampling error dwarfs theirs.
_FEWER_PARTICLES = 512
_ORIGINS_A_TASK = 16
# Behind each past forecast.
_PATHS = 1200
_LINKED = (
    "{} outcomes were released on another base than their forecasts' vintage. Each is chained to "
    "that vintage at the origin, so the scores are in the units of their own time."
)


class _Pass(NamedTuple):
    """The origins that call for the same members, and those members' posteriors."""

    origins: list[int]
    pool: dict[str, Member]
    posteriors: dict[str, SequentialBacktest]


class Backtester:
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
        particles = particles if procedure.every == 1 else _FEWER_PARTICLES
        self._seed = seed
        self._failures: dict[Hashable, str] = {}
        #: The range that the series is kept in at each origin.
        self.bounds: dict[int, members.Bounds | None] = {}
        every = procedure.origins()
        self._choices: dict[int, Choice] = {}
        chosen: dict[Choice, list[int]] = {}
        with muted():
            self._real_time = procedure.real_time(every)
            for known in (n for n in every if only is None or n in only):
                train = self._train(known)
                choice = procedure.choice_for(train)
                if choice.forms != transforms.AS_GIVEN and np.isnan(train.iloc[-1]):
                    self._failures[train.index[-1]] = "The level is missing."
                else:
                    self.bounds[known] = procedure.bounds_under(choice)
                    self._choices[known] = choice
                    chosen.setdefault(choice._replace(bounds=None, bent=False), []).append(known)
            self._passes = self._sampled(chosen, particles)

    def _train(self, known: int) -> pd.Series:
        real_time = self._real_time
        return (real_time.sample(known) if real_time else self._procedure.y).iloc[:known]

    def _sampled(self, chosen: Mapping[Choice, list[int]], particles: int) -> list[_Pass]:
        """Follow each model's posterior once, through all the origins whose pools hold it."""
        pools: dict[Choice, dict[str, Member]] = {}
        uses: dict[Hashable, tuple[Choice, Member, list[int]]] = {}
        for choice, known in chosen.items():
            pools[choice] = self._procedure.members_for(choice, self._train(known[0]))
            for member in pools[choice].values():
                uses.setdefault(member.identity, (choice, member, []))[2].extend(known)

        def followed(use: tuple[Choice, Member, list[int]]) -> SequentialBacktest:
            choice, member, known = use
            (rng,) = np.random.default_rng(self._seed).spawn(1)
            in_form = functools.partial(choice.series, form=member.form)
            real_time = self._real_time and self._real_time.in_form(in_form)
            count = member.particles(particles)
            return SequentialBacktest(member.model, sorted(known), count, rng, None, real_time)

        found = dict(zip(uses, thread_map(followed, list(uses.values())), strict=True))
        return [
            _Pass(chosen[choice], pool, {name: found[one.identity] for name, one in pool.items()})
            for choice, pool in pools.items()
        ]

    def record(self, horizon: int | None = None, conversion: Conversion | None = None) -> Backtest:
        """Score the forecasts up to a horizon, by default the procedure's own."""
        y = self._procedure.y
        steps = horizon or self._procedure.horizon
        every = sorted(known for one in self._passes for known in one.origins)
        blocks = [every[at : at + _ORIGINS_A_TASK] for at in range(0, len(every), _ORIGINS_A_TASK)]
        forecaster = functools.partial(self._issue, steps, conversion)
        record = origins.run(
            forecaster, blocks, y.index, range(1, steps + 1), "Record", lazy=True, seed=self._seed
        )
        shares: dict[int, pd.Series] = {}
        for one in self._passes:
            shares |= dict.fromkeys(one.origins, members.weights(one.pool))
        known = y.index.get_indexer(record.rows["origin"]) + 1
        record.weights = pd.DataFrame(shares).T.fillna(0).loc[known].set_axis(record.rows.index)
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
        scores = record.rows
        released = self._real_time.outcomes[y.index.get_indexer(scores.index)]
        linked = int((np.abs(scores["actual"] - released) > 0).sum())
        if linked and conversion is None:
            record.warnings.append(_LINKED.format(linked))
            warn(DataWarning(record.warnings[-1]))
        return self._real_time.annotated(record)

    def unbounded(
        self, steps: int, block: Container[int], rng: np.random.Generator, paths: int = _PATHS
    ) -> Iterator[Issued]:
        """Pool the members' forecasts of the series itself, before any bounds, from some origins.

        In real time they start from the level that was known, and meet the outcomes as released.
        """
        procedure, real_time = self._procedure, self._real_time
        found = []
        for one in self._passes:
            wanted = {known for known in one.origins if known in block}
            each = [
                one.posteriors[name].issue(
                    steps, procedure.future(member), wanted, rng, member.paths(paths)
                )
                for name, member in one.pool.items()
            ]
            shares = members.weights(one.pool).to_numpy()
            found.append(zip(zip(*each, strict=True), itertools.repeat((one.pool, shares))))
        for forecasts, (pool, shares) in heapq.merge(*found, key=lambda pair: pair[0][0].known):
            known, count = forecasts[0].known, len(forecasts[0].actual)
            choice, train = self._choices[known], self._train(known)
            pairs = zip(forecasts, pool.values(), strict=True)
            levels = [
                choice.restated(member.adjusted(made.prediction, train, rng), member.form, train)
                for made, member in pairs
            ]
            actual = procedure.y.to_numpy()[known : known + count]
            if real_time is not None:
                actual = real_time.outcomes[known : known + count] * real_time.links(known, count)
            problems = [problem for made in forecasts for problem in made.problems]
            prediction = procedure.with_outlook(pooled(levels, shares, paths), choice, known)
            yield Issued(known, prediction, actual, problems)

    def _issue(
        self,
        steps: int,
        conversion: Conversion | None,
        block: Sequence[int],
        rng: np.random.Generator,
    ) -> Iterator[Issued]:
        for issued in self.unbounded(steps, block, rng):
            issued = issued._replace(
                prediction=members.within(issued.prediction, self.bounds[issued.known])
            )
            yield (
                issued
                if conversion is None
                else issued.converted(conversion, self._train(issued.known))
            )


def verdict(procedure: Procedure, seed: int) -> Verdict:
    """Set the latest forecasts, made from today's data, beside a benchmark's."""
    first = max(procedure.origins().start, len(procedure.y) - _VERDICT_PERIODS)
    plain = replace(
        procedure,
        horizon=procedure.horizon if procedure.choice().slow else 1,
        start=procedure.y.index[first],
        every=1,
        vintages=None,
        outcome=None,
    )
    return beside_benchmark(procedure, Backtester(plain, seed, _FEWER_PARTICLES).record())


def beside_benchmark(procedure: Procedure, record: Backtest) -> Verdict:
    """Set a record of a series beside that of a random walk or an autoregression."""
    y = procedure.y
    choice = procedure.choice()
    if not record.rows["actual"].count():
        raise InputError("Every period after start is missing. Start earlier.")
    if choice.slow:
        logs = choice.forms[0] == "log"
        return against_random_walk(record, y, transforms.UNITS["log" if logs else "diff"])
    seasonal = procedure.seasonal
    if seasonal is None:
        seasonal = is_seasonal(y.iloc[: y.index.get_loc(record.rows.index[0])])
    return against_autoregression(record, y, adaptive.season_count(y, seasonal))
