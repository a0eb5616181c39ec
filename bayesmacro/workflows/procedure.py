"""The procedure behind `forecast`, for one series: its members and their pooled forecast."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array, Values
from bayesmacro.core.estimation.sampling import NOT_CONVERGED, PARTICLES, one_pass
from bayesmacro.core.model import AnySeriesModel
from bayesmacro.core.specification import rounding
from bayesmacro.core.specification.contract import Contract
from bayesmacro.core.specification.equations import Equations
from bayesmacro.core.specification.log_posterior import posterior_target
from bayesmacro.data import calendar, regressors, transforms
from bayesmacro.data.marks import KeepsUnits
from bayesmacro.data.series import (
    is_seasonal,
    require_variation,
    ties,
    warn_if_seasonal,
    with_holidays,
)
from bayesmacro.data.vintages import Vintages, in_units_of
from bayesmacro.errors import ConvergenceWarning, DataWarning, InputError, muted, warn
from bayesmacro.evaluation.backtests import in_real_time, position, require_unfiltered
from bayesmacro.evaluation.origins import RealTime
from bayesmacro.forecasting import simulation
from bayesmacro.forecasting.dynamics import GivenStart, Rerun
from bayesmacro.forecasting.predictive import Prediction
from bayesmacro.forecasting.transformed import Linear, transformed
from bayesmacro.forecasting.weighted import pooled
from bayesmacro.inference.diagnostics import evenly
from bayesmacro.laws import Law
from bayesmacro.lazy import cached_property
from bayesmacro.models import AdaptiveAR
from bayesmacro.runtime.progress import prefetch
from bayesmacro.workflows import members
from bayesmacro.workflows.joint.spillovers import Signal
from bayesmacro.workflows.members import MAIN, OTHERS, Choice, Member

_LATEST = 6
# Bands, and how many misses on one side are too many. A model that fits has a chance of about 1 in
# 5,000 of either. The second catches a run that the bands widen to follow, but never reach.
_TOO_MANY = {0.9: 4, 0.7: 6}
_DRAWS = 128
_REMEDIES = {
    "none": "forecast its logs or its changes",
    "diff": "pass transform='log', or forecast its changes",
    "log": "forecast the changes in its growth",
}
PATHS = 4000
# With these, the seed moves a quantile by a few hundredths of a standard deviation.
_PARTICLES_A_PARAMETER = 40
_FEWEST_PARTICLES = 512
_OUTLOOK_SHARE = 0.5
_NEGLIGIBLE = 0.01
# A forecast needs the first of these counts, and by default a record starts after the second.
_FEWEST = 8
_TRAINING = 16
_SEASONAL = (
    "y has a seasonal pattern, so the forecast models it. Pass seasonal=True to confirm that, or "
    "use the seasonally adjusted series."
)


def one_step_pits(contract: Contract, draws: Array, count: int, rows: Array | None = None) -> Array:
    """Return the probability that the period before gave to a value as low as each, or as some.

    It is the mean over `count` of the draws, and NaN where the value is missing.
    """
    y = contract.data["y"]
    rows = np.arange(len(y)) if rows is None else rows
    laws = contract.program.map(Equations.laws, evenly(draws, count))
    return jax.tree.map(lambda leaf: leaf[:, rows], laws).cdf(y[rows]).mean(axis=0)


def warn_of_misses(contract: Contract, draws: Array, form: str) -> None:
    """Warn if most of the latest values lie beyond the same end of their one-step bands.

    `form` is that in which the series is modelled.
    """
    rows = np.flatnonzero(~np.isnan(contract.data["y"]))[1:][-_LATEST:]
    pits = one_step_pits(contract, draws, _DRAWS, rows)
    for band, most in _TOO_MANY.items():
        sides = {"above": np.sum(pits > (1 + band) / 2), "below": np.sum(pits < (1 - band) / 2)}
        side = max(sides, key=sides.__getitem__)
        if sides[side] >= most:
            warn(
                DataWarning(
                    f"{sides[side]} of the last {len(rows)} values lay {side} their {band:.0%} "
                    "bands, so the model has lost track of this series, and may go on missing. If "
                    f"it is accelerating, {_REMEDIES[form]}."
                )
            )
            return


class NowcastStart(NamedTuple):
    """A nowcast's distributions for the first periods, in the main form, and its weight."""

    laws: Sequence[Law]
    weight: float


class Part(NamedTuple):
    """A member's forecast, the form that it is in, and its weight."""

    prediction: Prediction
    form: str
    weight: float


def with_nowcast(
    parts: list[Part], form: str, nowcast: NowcastStart, rng: np.random.Generator
) -> list[Part]:
    """Give the nowcast its weight. The members in its form carry its values forward."""
    followers = [part for part in parts if part.form == form]
    total = sum(part.weight for part in followers)
    result = [part._replace(weight=part.weight * (1 - nowcast.weight)) for part in parts]
    for part in followers:
        start = part.prediction.given
        assert isinstance(start, Rerun)
        carried = simulation.simulate(
            GivenStart(nowcast.laws, start.dynamics), start.state, start.horizon, rng
        )
        result.append(Part(carried, form, nowcast.weight * part.weight / total))
    return [part for part in result if part.weight > 0]


@dataclass(frozen=True)
class Future:
    """Gives the predictors on each path: the user's, continued, and then the others' signal."""

    table: pd.DataFrame
    signal: Signal | None
    jacobian: Array

    @classmethod
    def of(cls, model: AnySeriesModel, signal: Signal | None, jacobian: Array) -> "Future":
        """Return that of a model, which may take no signal."""
        table = model.contract.inputs.get("predictors", pd.DataFrame())
        return cls(table, signal if OTHERS in table else None, jacobian)

    def __call__(
        self, known: int, dates: pd.Index, paths: int, rng: np.random.Generator
    ) -> dict[str, Values]:
        """Return the future values after `known` periods."""
        if self.signal is None:
            return {}
        # A period's predictor moves the period after it.
        signals = self.jacobian[known - 1] * self.signal.later(known, len(dates), paths, rng)
        users = regressors.future(self.table.iloc[:known, :-1], None, dates, paths, rng)
        return {"predictors": np.dstack([users, signals])}


@dataclass(frozen=True)
class Procedure(KeepsUnits):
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
    bounds: members.Bounds | None = None
    signal: Signal | None = None
    settled: Choice | None = None
    every: int = 1

    def on(self, y: pd.Series, transform: str, bounds: object) -> "Procedure":
        """Return this procedure for a series, with the arguments that depend on it checked."""
        checks.choice("transform", transform, transforms.TRANSFORMS)
        require_variation(y, _FEWEST + (transform in ("diff", "log")))
        if not y.diff().count():
            raise InputError(
                "y never has two values in a row. Drop its empty periods, so that it has their "
                "lower frequency."
            )
        if self.seasonal is not False and len(whole := with_holidays(y)) > len(y):
            moves = y.diff() if transforms.wanders(y) else y
            y = whole if self.seasonal or is_seasonal(moves) else y
        checked = replace(self, y=y, transform=transform, bounds=members.checked_bounds(bounds, y))
        last = y.last_valid_index()
        if last is None or last == y.index[-1] or checked.forms_of(y) == transforms.AS_GIVEN:
            return checked
        note = f"y has no level after {checks.listing([last])}, so the forecast starts from there."
        warn(DataWarning(note))
        return replace(checked, y=y.loc[:last])

    @cached_property
    def dates(self) -> pd.Index:
        """The dates that are forecast."""
        return calendar.following(self.y.index, self.horizon)

    def forms_of(self, train: pd.Series) -> tuple[str, ...]:
        """Return the forms in which a sample of the series is modelled."""
        forms = transforms.chosen(train, self.transform)
        is_freed = self.bounds is not None and self.bounds[0] < 0
        return transforms.AS_GIVEN if is_freed and forms == ("log level",) else forms

    @cached_property
    def main_form(self) -> str:
        """The first of the whole sample's forms."""
        return (self.settled.forms if self.settled else self.forms_of(self.y))[0]

    def in_form(self, form: str) -> pd.Series:
        """Return the series in a form, as other series see it."""
        return self.y if form == "none" else members.modelled(self.y, form)

    def choice(self) -> Choice:
        """Return what the whole sample calls for."""
        return self._whole_choice

    @cached_property
    def _whole_choice(self) -> Choice:
        return self.settled or self._choice(self.y, nowcast=True)

    @cached_property
    def pool(self) -> dict[str, Member]:
        """The members for the whole sample, once `members` has given its warnings."""
        with muted():
            return self._members(self.choice(), self.y, nowcast=True)

    def bounds_under(self, choice: Choice) -> members.Bounds | None:
        """Return the user's bounds, or else those that a sample calls for."""
        return self.bounds or choice.bounds

    def choice_for(self, train: pd.Series) -> Choice:
        """Return what the start of the series calls for, as a track record's origin sees it."""
        return self._choice(train, nowcast=False)

    def members_for(self, choice: Choice, train: pd.Series) -> dict[str, Member]:
        """Return a track record's members, whose priors see only `train`."""
        return self._members(choice, train, nowcast=False)

    def members(self) -> dict[str, Member]:
        """Return the members for the whole sample, and warn of anything odd in it."""
        choice = self.choice()
        pool = vars(self)["pool"] = self._members(choice, self.y, nowcast=True)
        if choice.seasonal and self.seasonal is None:
            warn(DataWarning(_SEASONAL))
        elif self.seasonal is None:
            warn_if_seasonal(choice.series(self.y, choice.forms[0]))
        if choice.as_given and not rounding.arrays(self.y) and (note := ties(self.y)):
            warn(DataWarning(note))
        if self.start is not None or self.vintages is not None or self.outcome is not None:
            # The record is computed later, but a mistake in its arguments is reported now.
            self.real_time(self.origins())
        return pool

    def real_time(self, origins: range) -> RealTime | None:
        """Return what was known at these origins, if there are vintages."""
        with muted():
            plain = AdaptiveAR(self.y, seasonal=False)
        return in_real_time(plain, self.vintages, self.outcome, origins)

    def jacobian(self, form: str) -> Array:
        """Return what turns a small move in the main form into one in this form, shape (n,)."""
        main = self.main_form
        if form == main:
            return np.ones(len(self.y))
        levels = self.y.ffill().to_numpy()
        ours, theirs = (transforms.UNITS[name].slope(levels, levels) for name in (form, main))
        return np.nan_to_num(ours / theirs, posinf=0, neginf=0)

    def _signals(self, form: str, nowcast: bool) -> Array:
        """Return what the other series say at each period about the next."""
        if self.signal is None:
            return np.zeros(len(self.y))
        signal = self.signal
        said = signal.ahead[:, 0] + signal.corrections[:, 0] + nowcast * signal.nowcasts
        return said * self.jacobian(form)

    def _choice(self, train: pd.Series, nowcast: bool) -> Choice:
        kinds = self.forms_of(train)
        signals = self._signals(kinds[0], nowcast)[: len(train)]
        choice = members.choose(train, kinds, self.seasonal, signals)
        may_bend = self.transform == "auto" and "diff" in kinds
        bent = may_bend and (transforms.is_at_floor(train) or transforms.has_leapt(train))
        return choice._replace(bent=bent)

    def _members(self, choice: Choice, train: pd.Series, nowcast: bool) -> dict[str, Member]:
        table = regressors.matched(self.predictors, self.y, True)
        if OTHERS in table:
            raise InputError(f"The predictor name {OTHERS} is taken. Rename that predictor.")
        tables = {
            form: table.assign(**{OTHERS: self._signals(form, nowcast)})
            if choice.informed
            else table
            for form in choice.forms
        }
        return members.build(choice, self.y, train, tables)

    def draws(self, pool: Mapping[str, Member], rng: np.random.Generator) -> dict[str, Array]:
        """Sample each member's posterior, giving parameters (draws, k)."""
        draws = {}
        last = range(len(self.y), len(self.y) + 1)
        contracts = {name: member.model.contract for name, member in pool.items()}
        with prefetch(self.rehearse):
            for name, contract in contracts.items():
                particles = pool[name].particles(self._particles(contract))
                (posterior,) = one_pass(contract, [(contract, last)], particles, rng)
                if not posterior.block.converged:
                    warn(ConvergenceWarning(NOT_CONVERGED.format(f"the last period, for {name}")))
                draws[name] = posterior.draws(PARTICLES, rng)
        warn_of_misses(contracts[MAIN], draws[MAIN], pool[MAIN].form)
        return draws

    def rehearse(self) -> None:
        """Run each member once from a guess, so that its programs compile on a spare core."""
        rng = np.random.default_rng(0)
        known = len(self.y)
        # The main member's sampler is needed first, so another thread is already compiling it.
        for name, member in reversed(self.pool.items()):
            contract = member.model.contract
            if name != MAIN:
                target, _ = posterior_target(contract)
                target.split(np.zeros((2, len(contract.space.priors))), 0, 1)
            theta, dates = np.tile(contract.guess, (_DRAWS, 1)), self.dates[:2]
            future = self.future(member)(known, dates, _DRAWS, rng)
            law, _, paths, _ = contract.predict(theta, dates, _DRAWS, future, rng)
            law.quantile(0.5, paths)

    def _particles(self, contract: Contract) -> int:
        """Return how many a posterior takes. A table has many, so each takes just what it needs."""
        if self.signal is None:
            return PARTICLES
        needed = _PARTICLES_A_PARAMETER * len(contract.space.priors)
        return int(np.clip(needed, _FEWEST_PARTICLES, PARTICLES))

    def prediction(
        self, draws: Mapping[str, Array], seed: int, steps: int, nowcast: NowcastStart | None = None
    ) -> Prediction:
        """Pool the members' forecasts of the series as it was given, before any bounds."""
        rng = np.random.default_rng(seed)
        dates = calendar.following(self.y.index, steps)
        parts = []
        for name, member in self.pool.items():
            # In a table, each member runs just the paths that the pool takes from it.
            count = PATHS if self.signal is None or nowcast else member.paths(PATHS)
            future = self.future(member)(len(self.y), dates, count, rng)
            made = member.model.contract.predict(
                evenly(draws[name], count), dates, count, future, rng
            )
            parts.append(Part(member.adjusted(made, self.y, rng), member.form, member.weight))
        if nowcast is not None:
            parts = with_nowcast(parts, self.pool[MAIN].form, nowcast, rng)
        levels = [self.choice().restated(part.prediction, part.form, self.y) for part in parts]
        pool = pooled(levels, np.array([part.weight for part in parts]), PATHS)
        return self.with_outlook(pool, self.choice(), len(self.y))

    def with_outlook(self, pool: Prediction, choice: Choice, known: int) -> Prediction:
        """Move a level's median path after its first period towards its table's outlook.

        A rate at its floor, on a peg or after a leap is left alone, since it is not linear.
        """
        signal, steps = self.signal, pool.paths.shape[1]
        if signal is None or steps == 1 or not choice.is_linear:
            return pool
        if (share := _OUTLOOK_SHARE * signal.trust[known - 1]) < _NEGLIGIBLE:
            return pool
        theirs = signal.levels[known - 1, :steps]
        ours = np.median(pool.paths[:, : len(theirs)], axis=0)
        in_logs = choice.forms[0] == "log" and min(theirs.min(), ours.min()) > 0
        gaps = np.log(theirs / ours) if in_logs else theirs - ours
        shifts = share * np.pad(gaps - gaps[0], (0, steps - len(gaps)), "edge")
        return transformed(pool, Linear(0.0, np.exp(shifts)) if in_logs else Linear(shifts, 1.0))

    def future(self, member: Member) -> Future:
        """Return what gives a member its predictors on each path."""
        return Future.of(member.model, self.signal, self.jacobian(member.form))

    def origins(self) -> range:
        """Return the record's origins, by default from the middle of the observed values."""
        y = self.y
        require_unfiltered(y)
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
        return range(first, len(y), self.every)
