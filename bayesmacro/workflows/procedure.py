"""The procedure behind `forecast`, for one series: its members and their pooled forecast."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array, Values
from bayesmacro.core.estimation.sequential import PARTICLES, UNSOUND, one_pass, prepare
from bayesmacro.data import calendar, predictors, transforms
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
from bayesmacro.evaluation.realtime import RealTime
from bayesmacro.forecasting.predictive import Prediction
from bayesmacro.forecasting.weighted import pooled
from bayesmacro.inference.summaries import evenly
from bayesmacro.lazy import cached_property
from bayesmacro.models import AdaptiveAR
from bayesmacro.runtime.progress import prefetch
from bayesmacro.workflows import forms, members
from bayesmacro.workflows.joint.spillovers import Signal
from bayesmacro.workflows.members import MAIN, OTHERS, Choice, Member
from bayesmacro.workflows.misses import warn_of_misses
from bayesmacro.workflows.parts import Future, Lead, Part, with_lead

PATHS = 4000
# A forecast needs the first of these counts, and by default a record starts after the second.
_FEWEST = 8
_TRAINING = 16
_SEASONAL = (
    "y has a seasonal pattern, so the forecast models it. Pass seasonal=True to confirm that, or "
    "use the seasonally adjusted series."
)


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
    bounds: forms.Bounds | None = None
    signal: Signal | None = None
    settled: Choice | None = None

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
        own = replace(self, y=y, transform=transform, bounds=forms.checked_bounds(bounds, y))
        last = y.last_valid_index()
        if last is None or last == y.index[-1] or own.forms_of(y) == transforms.AS_GIVEN:
            return own
        note = f"y has no level after {checks.listing([last])}, so the forecast starts from there."
        warn(DataWarning(note))
        return replace(own, y=y.loc[:last])

    @cached_property
    def dates(self) -> pd.Index:
        """The dates that are forecast."""
        return calendar.following(self.y.index, self.horizon)

    def forms_of(self, train: pd.Series) -> tuple[str, ...]:
        """Return the forms in which a sample of the series is modelled."""
        return transforms.chosen(train, self.transform)

    @cached_property
    def main_form(self) -> str:
        """The first of the whole sample's forms."""
        return (self.settled.forms if self.settled else self.forms_of(self.y))[0]

    @cached_property
    def user_predictors(self) -> pd.DataFrame:
        """The user's predictors, on the dates of the series."""
        with muted():
            return predictors.matched(self.predictors, self.y, True)

    def in_form(self, form: str) -> pd.Series:
        """Return the series in a form, as other series see it."""
        return self.y if form == "none" else forms.modelled(self.y, form)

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

    def bounds_under(self, choice: Choice) -> forms.Bounds | None:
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
        if choice.as_given and (note := ties(self.y)):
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

    def stretch(self, form: str) -> Array:
        """Return what turns a small move in the main form into one in this form, shape (n,)."""
        main = self.main_form
        if form == main:
            return np.ones(len(self.y))
        levels = self.y.ffill().to_numpy()
        ours, theirs = (transforms.UNITS[own].slope(levels, levels) for own in (form, main))
        return np.nan_to_num(ours / theirs, posinf=0, neginf=0)

    def _signals(self, form: str, nowcast: bool) -> Array:
        """Return what the other series say at each period about the next."""
        if self.signal is None:
            return np.zeros(len(self.y))
        signal = self.signal
        said = signal.ahead[:, 0] + signal.corrections[:, 0] + nowcast * signal.nowcasts
        return said * self.stretch(form)

    def _choice(self, train: pd.Series, nowcast: bool) -> Choice:
        kinds = self.forms_of(train)
        signals = self._signals(kinds[0], nowcast)[: len(train)]
        return members.choose(train, kinds, self.seasonal, signals)

    def _members(self, choice: Choice, train: pd.Series, nowcast: bool) -> dict[str, Member]:
        table = predictors.matched(self.predictors, self.y, True)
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
        with prefetch(lambda: prepare(list(contracts.values()))):
            for name, contract in contracts.items():
                particles = pool[name].particles(PARTICLES)
                (posterior,) = one_pass(contract, [(contract, last)], particles, rng)
                if not posterior.stretch.sound:
                    warn(ConvergenceWarning(UNSOUND.format(f"the last period, for {name}")))
                draws[name] = posterior.draws(PARTICLES, rng)
        warn_of_misses(contracts[MAIN], draws[MAIN], pool[MAIN].form)
        return draws

    def prediction(
        self, draws: Mapping[str, Array], seed: int, steps: int, lead: Lead | None = None
    ) -> Prediction:
        """Pool the members' forecasts of the series as it was given, before any bounds."""
        rng = np.random.default_rng(seed)
        dates = calendar.following(self.y.index, steps)
        parts = []
        for name, member in self.pool.items():
            # In a table, each member runs just the paths that the pool takes from it.
            count = PATHS if self.signal is None or lead else int(member.weight * PATHS) + 2
            future = self.future(member)(len(self.y), dates, count, rng)
            made = member.model.contract.predict(
                evenly(draws[name], count), dates, count, future, rng
            )
            parts.append(Part(made, member.form, member.weight))
        if lead is not None:
            parts = with_lead(parts, self.pool[MAIN].form, lead, rng)
        levels = [forms.as_given(part.prediction, part.form, self.y.iloc[-1]) for part in parts]
        return pooled(levels, np.array([part.weight for part in parts]), PATHS)

    def future(self, member: Member) -> Future:
        """Return what gives a member its predictors on each path."""
        return Future.of(member.model, self.signal, self.stretch(member.form))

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
        return range(first, len(y))
