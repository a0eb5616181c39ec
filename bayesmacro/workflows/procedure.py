"""The procedure behind `forecast`, for one series: its members, forecast and track record."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array, Values
from bayesmacro.core.estimation.sequential import PARTICLES, UNSOUND, one_pass, prepare
from bayesmacro.core.series import AnySeriesModel
from bayesmacro.data import calendar, marks, predictors, transforms
from bayesmacro.data.series import is_seasonal, require_variation, ties
from bayesmacro.data.vintages import Vintages, in_units_of
from bayesmacro.errors import ConvergenceWarning, DataWarning, InputError, muted, warn
from bayesmacro.evaluation.backtests import in_real_time, position
from bayesmacro.evaluation.pools import pool_backtests, pooled
from bayesmacro.evaluation.realtime import RealTime
from bayesmacro.evaluation.record import Backtest, assembled
from bayesmacro.evaluation.sequential_backtests import SequentialBacktest
from bayesmacro.forecasting import simulation
from bayesmacro.forecasting.conditioning import Led, Rerun
from bayesmacro.forecasting.predictive import Prediction
from bayesmacro.inference.replicate import Running
from bayesmacro.inference.summaries import evenly
from bayesmacro.laws import Law
from bayesmacro.models import AdaptiveAR
from bayesmacro.models.adaptive import seasons
from bayesmacro.runtime.progress import meanwhile
from bayesmacro.workflows import forms, members
from bayesmacro.workflows.members import MAIN, OTHERS, Choice, Member
from bayesmacro.workflows.misses import warn_of_misses
from bayesmacro.workflows.spillovers import Signal
from bayesmacro.workflows.verdict import Verdict, against_autoregression, against_random_walk

_PATHS = 4000
# A verdict quotes whole percents, for which a third of a record's particles are enough.
_VERDICT_PERIODS = 200
_VERDICT_PARTICLES = 512
# A forecast needs the first of these counts, and by default a record starts after the second.
_FEWEST = 8
_TRAINING = 16
_SEASONAL = (
    "y has a seasonal pattern, so the forecast models it. Pass seasonal=True to confirm that, or "
    "use the seasonally adjusted series."
)


class Lead(NamedTuple):
    """A nowcast's distributions for the first periods, in the main form, and its weight."""

    laws: Sequence[Law]
    weight: float


class _Part(NamedTuple):
    prediction: Prediction
    form: str
    weight: float


def _with_lead(parts: list[_Part], form: str, lead: Lead, rng: np.random.Generator) -> list[_Part]:
    """Give the lead its weight. The members in its form carry its values forward."""
    followers = [part for part in parts if part.form == form]
    total = sum(part.weight for part in followers)
    result = [part._replace(weight=part.weight * (1 - lead.weight)) for part in parts]
    for part in followers:
        start = part.prediction.given
        assert isinstance(start, Rerun)
        led = simulation.simulate(Led(lead.laws, start.dynamics), start.state, start.horizon, rng)
        result.append(_Part(led, form, lead.weight * part.weight / total))
    return [part for part in result if part.weight > 0]


@dataclass(frozen=True)
class Procedure:
    """A checked series, the arguments of `forecast`, and what any other series say about it.

    `signal` is in the units of the series' main form. `settled` is a saved forecast's choice.
    """

    y: pd.Series
    horizon: int
    start: object = None
    predictors: Values | None = None
    seasonal: bool | int | None = None
    vintages: Vintages | None = None
    outcome: int | str | None = None
    transform: str = "auto"
    bounds: forms.Bounds | None = None
    signal: Signal | None = None
    settled: Choice | None = None

    def on(self, y: pd.Series, transform: str, bounds: object) -> "Procedure":
        """Return this procedure for a series, with the arguments that depend on it checked."""
        checks.choice("transform", transform, transforms.TRANSFORMS)
        require_variation(y, _FEWEST + (transform in ("diff", "log")))
        own = replace(self, y=y, transform=transform, bounds=forms.checked_bounds(bounds, y))
        last = y.last_valid_index()
        if last is None or last == y.index[-1] or own.forms_of(y) == transforms.AS_GIVEN:
            return own
        note = f"y has no level after {checks.listing([last])}, so the forecast starts from there."
        warn(DataWarning(note))
        return replace(own, y=y.loc[:last])

    @property
    def dates(self) -> pd.Index:
        """The dates that are forecast."""
        return calendar.following(self.y.index, self.horizon)

    def forms_of(self, train: pd.Series) -> tuple[str, ...]:
        """Return the forms in which a sample of the series is modelled."""
        if self.vintages is None:
            return transforms.chosen(train, self.transform)
        if self.transform in ("diff", "log"):
            raise InputError(
                "Vintages' levels have different base years, so a real-time record is of changes. "
                "Pass bm.growth(y) or bm.change(y), without transform=."
            )
        return transforms.AS_GIVEN

    def main_series(self) -> pd.Series:
        """Return the series in its main form, which is how other series see it."""
        form = self.forms_of(self.y)[0]
        return self.y if form == "none" else forms.modelled(self.y, form)

    def choice(self) -> Choice:
        """Return what the whole sample calls for."""
        return self.settled or self._choice(self.y, nowcast=True)

    def choice_for(self, train: pd.Series) -> Choice:
        """Return what the start of the series calls for, as a track record's origin sees it."""
        return self._choice(train, nowcast=False)

    def members(self) -> dict[str, Member]:
        """Return the members for the whole sample, and warn of anything odd in it."""
        choice = self.choice()
        pool = self._members(choice, len(self.y), nowcast=True)
        if choice.seasonal and self.seasonal is None:
            warn(DataWarning(_SEASONAL))
        if choice.as_given and (note := ties(self.y)):
            warn(DataWarning(note))
        if self.start is not None or self.vintages is not None or self.outcome is not None:
            # The record is computed later, but a mistake in its arguments is reported now.
            self._real_time(self.origins())
        return pool

    def _real_time(self, origins: range) -> RealTime | None:
        with muted():
            plain = AdaptiveAR(self.y, seasonal=False)
        return in_real_time(plain, self.vintages, self.outcome, origins)

    def stretch(self, form: str) -> Array:
        """Return what turns a small move in the main form into one in this form, shape (n,)."""
        main = self.forms_of(self.y)[0]
        if form == main:
            return np.ones(len(self.y))
        levels = self.y.ffill().to_numpy()
        ours, theirs = (transforms.UNITS[own].slope(levels, levels) for own in (form, main))
        return np.nan_to_num(ours / theirs, posinf=0, neginf=0)

    def _signals(self, form: str, nowcast: bool) -> Array:
        """Return what the other series say at each period about the next."""
        if self.signal is None:
            return np.zeros(len(self.y))
        return (self.signal.ahead[:, 0] + nowcast * self.signal.nowcasts) * self.stretch(form)

    def _choice(self, train: pd.Series, nowcast: bool) -> Choice:
        kinds = self.forms_of(train)
        signals = self._signals(kinds[0], nowcast)[: len(train)]
        return members.choose(train, kinds, self.seasonal, signals)

    def _members(self, choice: Choice, known: int, nowcast: bool) -> dict[str, Member]:
        table = predictors.matched(self.predictors, self.y, True)
        if OTHERS in table:
            raise InputError(f"The predictor name {OTHERS} is taken. Rename that predictor.")
        tables = {
            form: table.assign(**{OTHERS: self._signals(form, nowcast)})
            if choice.informed
            else table
            for form in choice.forms
        }
        return members.build(choice, self.y, known, tables)

    def draws(self, pool: Mapping[str, Member], rng: np.random.Generator) -> dict[str, Array]:
        """Sample each member's posterior, giving parameters (draws, k)."""
        draws = {}
        last = range(len(self.y), len(self.y) + 1)
        contracts = {name: member.model.contract for name, member in pool.items()}
        with meanwhile(lambda: prepare(list(contracts.values()))):
            for name, contract in contracts.items():
                (posterior,) = one_pass(contract, [(contract, last)], PARTICLES, rng, piloted=True)
                if not posterior.stretch.sound:
                    warn(ConvergenceWarning(UNSOUND.format(f"the last period, for {name}")))
                draws[name] = posterior.draws(PARTICLES, rng)
        warn_of_misses(contracts[MAIN], draws[MAIN])
        return draws

    def prediction(
        self,
        pool: dict[str, Member],
        draws: Mapping[str, Array],
        seed: int,
        lead: Lead | None = None,
    ) -> Prediction:
        """Pool the members' forecasts of the series as it was given, and any nowcast."""
        rng = np.random.default_rng(seed)
        dates, known = self.dates, len(self.y)
        parts = []
        for name, member in pool.items():
            theta = evenly(draws[name], _PATHS)
            future = self._future(member)(known, dates, _PATHS, rng)
            own = member.model.contract.predict(theta, dates, _PATHS, future, rng)
            parts.append(_Part(own, member.form, member.weight))
        main = pool[MAIN].form
        if lead is not None:
            parts = _with_lead(parts, main, lead, rng)
        predictions = [
            forms.AsGiven(self.y, part.form, self.bounds, main == "none")(known, part.prediction)
            for part in parts
        ]
        return pooled(predictions, np.array([part.weight for part in parts]))

    def _future(self, member: Member) -> "_Future":
        return _Future.of(member.model, self.signal, self.stretch(member.form))

    def record(
        self, seed: int, particles: int = PARTICLES, only: Container[int] | None = None
    ) -> Backtest:
        """Backtest the procedure. Each origin has the members that its own sample calls for.

        `only` selects origins, each a count of periods.
        """
        origins = self.origins()
        parts = []
        with muted():
            real_time = self._real_time(origins)
            chosen: dict[Choice, list[int]] = {}
            failures = {}
            for known in (n for n in origins if only is None or n in only):
                train = (real_time.sample(known) if real_time else self.y).iloc[:known]
                choice = self.choice_for(train)
                if choice.forms != transforms.AS_GIVEN and np.isnan(train.iloc[-1]):
                    failures[train.index[-1]] = "The level is missing."
                else:
                    chosen.setdefault(choice, []).append(known)
            for choice, own in chosen.items():
                pool = self._pass(choice, own, real_time, seed, particles)
                parts.append((pool, self.y.index[np.subtract(own, 1)]))
        record = assembled(parts)
        record.units = marks.label(self.y)
        record.failures |= failures
        for note in record.warnings:
            warn(ConvergenceWarning(note))
        if failures:
            record.warnings.append(f"No forecast starts at {checks.listing(failures)}, a gap.")
            warn(DataWarning(record.warnings[-1]))
        return real_time.annotated(record) if real_time else record

    def verdict(self, seed: int) -> Verdict:
        """Set the latest forecasts, made from today's data, beside a benchmark's."""
        first = max(self.origins().start, len(self.y) - _VERDICT_PERIODS)
        plain = replace(
            self,
            horizon=self.horizon if self.choice().slow else 1,
            start=self.y.index[first],
            vintages=None,
            outcome=None,
            transform=self.transform if self.vintages is None else "none",
        )
        return self.beside_benchmark(plain.record(seed, _VERDICT_PARTICLES))

    def beside_benchmark(self, record: Backtest) -> Verdict:
        """Set a record of this series beside that of a random walk or an autoregression."""
        choice = self.choice()
        first = self.y.index.get_loc(record.scores.index[0])
        if not record.scores["actual"].count():
            raise InputError("Every period after start is missing. Start earlier.")
        if choice.slow:
            logs = choice.forms[0] == "log"
            return against_random_walk(record, self.y, transforms.UNITS["log" if logs else "diff"])
        seasonal = is_seasonal(self.y.iloc[:first]) if self.seasonal is None else self.seasonal
        return against_autoregression(record, self.y, seasons.count(self.y, seasonal))

    def _pass(
        self, choice: Choice, own: list[int], real_time: RealTime | None, seed: int, particles: int
    ) -> Backtest:
        records = {}
        origins = range(own[0], own[-1] + 1)
        horizons = range(1, self.horizon + 1)
        pool = self._members(choice, origins.start, nowcast=False)
        for name, member in pool.items():
            (rng,) = np.random.default_rng(seed).spawn(1)
            posterior = SequentialBacktest(member.model, origins, particles, rng, None, real_time)
            as_given = forms.AsGiven(self.y, member.form, self.bounds, summed=False)
            future = self._future(member)
            records[name] = posterior.record(horizons, future, Running(seed=seed), as_given, own)
        return pool_backtests(records, members.weights(pool))

    def origins(self) -> range:
        """Return the record's origins, by default from the middle of the observed values."""
        y = self.y
        observed = self.y.dropna().index
        if self.start is None and len(observed) <= _TRAINING:
            raise InputError(
                f"A track record needs over {_TRAINING} values, and y has {len(observed)}. The "
                "forecast itself is unaffected."
            )
        if self.start is not None:
            first = position(y.index, self.start)
        else:
            first = y.index.get_loc(observed[max(len(observed) // 2, _TRAINING)])
            if self.vintages is not None:
                released = in_units_of(y, self.vintages).release().index
                first = max(first, position(y.index, released[:2][-1]))
        fewest = _FEWEST + (self.transform in ("diff", "log"))
        if (count := y.iloc[:first].count()) < fewest:
            raise InputError(
                f"Only {count} values come before start, and {fewest} are needed. Start later."
            )
        return range(first, len(y))


@dataclass(frozen=True)
class _Future:
    """Gives the predictors on each path: the user's, continued, and then the others' signal."""

    table: pd.DataFrame
    signal: Signal | None
    stretch: Array

    @classmethod
    def of(cls, model: AnySeriesModel, signal: Signal | None, stretch: Array) -> "_Future":
        table = model.contract.inputs.get("predictors", pd.DataFrame())
        return cls(table, signal if OTHERS in table else None, stretch)

    def __call__(
        self, known: int, dates: pd.Index, paths: int, rng: np.random.Generator
    ) -> dict[str, Values]:
        if self.signal is None:
            return {}
        # A period's predictor moves the period after it.
        last = known == len(self.table)
        later = self.signal.later if last else self.signal.ahead[known - 1, 1:, None]
        signals = np.zeros((paths, len(dates), 1))
        for step, values in enumerate(later[: len(dates)]):
            signals[:, step, 0] = self.stretch[known - 1] * rng.choice(values, paths)
        users = predictors.future(self.table.iloc[:known, :-1], None, dates, paths, rng)
        return {"predictors": np.concatenate([users, signals], axis=2)}
