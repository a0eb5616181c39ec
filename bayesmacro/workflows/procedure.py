"""The procedure behind `forecast`, for one series: its members, forecast and track record."""

import contextlib
import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmacro.aliases import Array, Values
from bayesmacro.core.estimation.sequential import PARTICLES, UNSOUND, one_pass, prepare
from bayesmacro.core.series import AnySeriesModel
from bayesmacro.data import calendar, predictors
from bayesmacro.data.series import is_seasonal, ties
from bayesmacro.data.vintages import Vintages, in_units_of
from bayesmacro.errors import ConvergenceWarning, DataWarning, InputError, muted, warn
from bayesmacro.evaluation.backtests import in_real_time, position
from bayesmacro.evaluation.pools import pool_backtests, pooled
from bayesmacro.evaluation.realtime import RealTime
from bayesmacro.evaluation.record import Backtest, assembled
from bayesmacro.evaluation.sequential_backtests import SequentialBacktest
from bayesmacro.forecasting.predictive import Prediction
from bayesmacro.inference.replicate import Running
from bayesmacro.inference.summaries import evenly
from bayesmacro.models import ARGARCH, AdaptiveAR
from bayesmacro.models.adaptive import seasons
from bayesmacro.priors import Prior
from bayesmacro.runtime.progress import meanwhile
from bayesmacro.workflows.spillovers import Signal
from bayesmacro.workflows.verdict import Verdict, against_autoregression

_PATHS = 4000
# A verdict quotes whole percents, for which a third of a record's particles are enough.
_VERDICT_PERIODS, _VERDICT_PARTICLES = 200, 512
# A forecast needs the first of these counts, and by default a record starts after the second.
_FEWEST, _TRAINING = 8, 16
# The hedge serves series that the main model reads badly. Its tails are fixed, so that a calm
# sample cannot rule out a disaster. The manual has the evidence.
MAIN = "AdaptiveAR"
_HEDGE_SHARE = 0.15
_HEDGE_TAILS = {"nu": 3.0}
OTHERS = "other_series"
# A hedge cannot ignore a signal that leaves less than this share of the absolute errors.
_STRONG = 0.8
_SEASONAL = (
    "y has a seasonal pattern, so the forecast models it. Pass seasonal=True to confirm that, or "
    "use the seasonally adjusted series."
)


class _Choice(NamedTuple):
    """What a training sample calls for."""

    seasonal: bool | int
    informed: bool
    hedge: str | None


def weights(members: Iterable[str]) -> pd.Series:
    """Return each member's share of the pool."""
    shares = pd.Series(
        {name: 1 - _HEDGE_SHARE if name == MAIN else _HEDGE_SHARE for name in members}
    )
    return (shares / shares.sum()).rename("weight")


@dataclass(frozen=True)
class Procedure:
    """A checked series, the arguments of `forecast`, and what any other series say about it."""

    y: pd.Series
    horizon: int
    start: object = None
    predictors: Values | None = None
    seasonal: bool | int | None = None
    vintages: Vintages | None = None
    outcome: int | str | None = None
    signal: Signal | None = None

    @property
    def dates(self) -> pd.Index:
        """The dates that are forecast."""
        return calendar.following(self.y.index, self.horizon)

    def members(self) -> dict[str, AnySeriesModel]:
        """Return the models of the whole sample, and warn of anything odd in it."""
        choice = self._choice(self.y, nowcast=True)
        models = self._models(choice, nowcast=True)
        if choice.seasonal and self.seasonal is None:
            warn(DataWarning(_SEASONAL))
        if note := ties(self.y):
            warn(DataWarning(note))
        if self.start is not None or self.vintages is not None or self.outcome is not None:
            # The record is computed later, but a mistake in its arguments is reported now.
            in_real_time(models[MAIN], self.vintages, self.outcome, self._origins())
        return models

    def _signals(self, nowcast: bool) -> Array:
        """Return what the other series say at each period about the next."""
        if self.signal is None:
            return np.zeros(len(self.y))
        return self.signal.ahead[:, 0] + nowcast * self.signal.nowcasts

    def _choice(self, train: pd.Series, nowcast: bool) -> _Choice:
        seasonal = is_seasonal(train) if self.seasonal is None else self.seasonal
        signals = self._signals(nowcast)[: len(train)]
        errors = train[1:] - train.median()
        informed = bool(np.ptp(signals) > 0)
        if seasonal or (errors - signals[:-1]).abs().mean() < _STRONG * errors.abs().mean():
            return _Choice(seasonal, informed, "AdaptiveAR-t")
        with muted(), contextlib.suppress(InputError):
            # A short series, or one with many gaps, has too few values in a row for GARCH.
            ARGARCH(train, 2, "t")
            return _Choice(seasonal, informed, "GARCH-t")
        return _Choice(seasonal, informed, None)

    def _models(self, choice: _Choice, nowcast: bool) -> dict[str, AnySeriesModel]:
        table = predictors.matched(self.predictors, self.y, True)
        fixed = {}
        priors = {}
        if OTHERS in table:
            raise InputError(f"The predictor name {OTHERS} is taken. Rename that predictor.")
        if choice.informed:
            table[OTHERS] = self._signals(nowcast)
            fixed[f"scale_{OTHERS}"] = 0.0
            priors[f"mean_{OTHERS}"] = Prior("Normal", mu=0.8, sigma=0.4)
        given = table if table.shape[1] else None
        adaptive = functools.partial(
            AdaptiveAR, self.y, predictors=given, seasonal=choice.seasonal, priors=priors
        )
        models: dict[str, AnySeriesModel] = {MAIN: adaptive(fixed=fixed)}
        with muted():
            if choice.hedge == "GARCH-t":
                models[choice.hedge] = ARGARCH(self.y, 2, "t", fixed=_HEDGE_TAILS)
            elif choice.hedge is not None:
                models[choice.hedge] = adaptive(2, "t", fixed=fixed | _HEDGE_TAILS)
        return models

    def draws(
        self, models: Mapping[str, AnySeriesModel], rng: np.random.Generator
    ) -> dict[str, Array]:
        """Sample each member's posterior, giving parameters (draws, k)."""
        draws = {}
        last = range(len(self.y), len(self.y) + 1)
        with meanwhile(lambda: prepare([model.contract for model in models.values()])):
            for name, model in models.items():
                (posterior,) = one_pass(model.contract, [(model.contract, last)], PARTICLES, rng)
                if not posterior.stretch.sound:
                    warn(ConvergenceWarning(UNSOUND.format(f"the last period, for {name}")))
                draws[name] = posterior.draws(PARTICLES, rng)
        return draws

    def prediction(
        self, models: Mapping[str, AnySeriesModel], draws: Mapping[str, Array], seed: int
    ) -> Prediction:
        """Pool the members' forecasts."""
        rng = np.random.default_rng(seed)
        dates = self.dates
        members = []
        for name, model in models.items():
            theta = evenly(draws[name], _PATHS)
            future = _Future.of(model, self.signal)(len(self.y), dates, _PATHS, rng)
            members.append(model.contract.predict(theta, dates, _PATHS, future, rng))
        return pooled(members, weights(models).to_numpy())

    def record(self, seed: int, particles: int = PARTICLES) -> Backtest:
        """Backtest the procedure. Each origin has the members that its own sample calls for."""
        origins = self._origins()
        parts = []
        with muted():
            plain = AdaptiveAR(self.y, seasonal=False)
            real_time = in_real_time(plain, self.vintages, self.outcome, origins)
            chosen: dict[_Choice, list[int]] = {}
            for known in origins:
                train = (real_time.sample(known) if real_time else self.y).iloc[:known]
                chosen.setdefault(self._choice(train, nowcast=False), []).append(known)
            for choice, own in chosen.items():
                pool = self._pass(choice, range(own[0], own[-1] + 1), real_time, seed, particles)
                parts.append((pool, self.y.index[np.subtract(own, 1)]))
        record = assembled(parts)
        for note in record.warnings:
            warn(ConvergenceWarning(note))
        return real_time.annotated(record) if real_time else record

    def verdict(self, seed: int) -> Verdict:
        """Set the latest one-step forecasts, made from today's data, beside a benchmark's."""
        first = max(self._origins().start, len(self.y) - _VERDICT_PERIODS)
        plain = replace(self, horizon=1, start=self.y.index[first], vintages=None, outcome=None)
        record = plain.record(seed, _VERDICT_PARTICLES)
        if not record.scores["actual"].count():
            raise InputError("Every period after start is missing. Start earlier.")
        seasonal = is_seasonal(self.y.iloc[:first]) if self.seasonal is None else self.seasonal
        return against_autoregression(record, self.y, seasons.count(self.y, seasonal))

    def _pass(
        self, choice: _Choice, origins: range, real_time: RealTime | None, seed: int, particles: int
    ) -> Backtest:
        records = {}
        horizons = range(1, self.horizon + 1)
        for name, model in self._models(choice, nowcast=False).items():
            (rng,) = np.random.default_rng(seed).spawn(1)
            posterior = SequentialBacktest(model, origins, particles, rng, None, real_time)
            future = _Future.of(model, self.signal)
            records[name] = posterior.record(horizons, future, Running(seed=seed))
        return pool_backtests(records, weights(records))

    def _origins(self) -> range:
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
        if (count := y.iloc[:first].count()) < _FEWEST:
            raise InputError(
                f"Only {count} values come before start, and {_FEWEST} are needed. Start later."
            )
        return range(first, len(y))


@dataclass(frozen=True)
class _Future:
    """Gives the predictors on each path: the user's, continued, and then the others' signal."""

    table: pd.DataFrame
    signal: Signal | None

    @classmethod
    def of(cls, model: AnySeriesModel, signal: Signal | None) -> "_Future":
        table = model.contract.inputs.get("predictors", pd.DataFrame())
        return cls(table, signal if OTHERS in table else None)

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
            signals[:, step, 0] = rng.choice(values, paths)
        users = predictors.future(self.table.iloc[:known, :-1], None, dates, paths, rng)
        return {"predictors": np.concatenate([users, signals], axis=2)}
