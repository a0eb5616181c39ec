"""Restate a forecast in other units, by way of its levels."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array
from bayesmacro.data import calendar, marks, wording
from bayesmacro.data.units import Units
from bayesmacro.errors import DataWarning, InputError, warn
from bayesmacro.forecasting.converted import Converted
from bayesmacro.forecasting.predictive import Conditioner, Given, Prediction, Predictive, Solver
from bayesmacro.forecasting.weighted import Weighted, weighted_paths
from bayesmacro.lazy import cached_property

# Percent changes are refused if more of the paths than this reach zero.
_NOT_POSITIVE = 0.05


@dataclass(frozen=True)
class Basis:
    """A forecast in the units that it was made in: levels, or one period's changes or log changes.

    `levels` (n + 1,) start one period before `history`. If they are not `anchored`, they are right
    only up to a factor for log changes, or a constant for changes. `heavy` (horizon,) says where
    log changes have tails that leave a level without a mean.
    """

    index: pd.Index
    prediction: Prediction
    history: pd.Series
    units: Units
    levels: Array
    anchored: bool
    heavy: Array

    @classmethod
    def of(
        cls, index: pd.Index, prediction: Prediction, history: pd.Series, units: Units
    ) -> "Basis":
        """Find the levels behind a history, as far as it shows them."""
        heavy = np.zeros(len(index), bool)
        if units.kind == "level":
            return cls(index, prediction, history, units, np.append(np.nan, history), True, heavy)
        if units.relative and prediction.cumulative is not None:
            with np.errstate(over="ignore"):
                heavy = np.isinf(prediction.cumulative.mean_exp(1 / units.scale))
        levels = marks.read(history).levels if marks.units_of(history) == units else None
        if levels is not None and np.isfinite(levels[-1]):
            return cls(index, prediction, history, units, levels, True, heavy)
        still_to_come = np.append(history.to_numpy()[::-1].cumsum()[::-1], 0.0)
        levels = units.level(-still_to_come, float(units.relative))
        return cls(index, prediction, history, units, levels, False, heavy)

    def ending_at(self, last: float) -> "Basis":
        """Anchor the levels at their last value."""
        to_last = self.units.between(self.levels, self.levels[-1])
        return replace(self, levels=self.units.level(to_last, last), anchored=True)

    def level_paths(self, paths: Array) -> Array:
        """Turn paths (n, steps) into levels."""
        moves = paths if self.units.kind == "level" else paths.cumsum(axis=1)
        return self.units.level(moves, self.levels[-1])


@dataclass(frozen=True)
class Conversion:
    """A basis as it reads in the units `target`.

    Each value compares the average level over `_width` periods with that of `_lag` periods before.
    With `trimmed`, a mean of levels leaves out the far tails.
    """

    basis: Basis
    target: Units
    trimmed: bool = False

    @cached_property
    def _lag(self) -> int:
        return self.target.lag(self.basis.history.index)

    @property
    def _width(self) -> int:
        return self._lag if self.target.over == "calendar year" else 1

    @property
    def _per_period(self) -> bool:
        """Whether each value follows from that period's own, with no levels."""
        return self.basis.units.relative and self.target.relative and self.target.over == "period"

    @cached_property
    def steps(self) -> Array:
        """The period of the basis, counted from 0, in which each converted value ends."""
        if self.target.over != "calendar year":
            return np.arange(len(self.basis.index))
        dates = self.basis.index
        years = calendar.timestamps(dates.append(calendar.following(self._dates, 1))).year
        return np.flatnonzero(np.diff(years))

    @cached_property
    def _dates(self) -> pd.Index:
        return self.basis.history.index.append(self.basis.index)

    @property
    def index(self) -> pd.Index:
        """The periods, or the calendar years, that are forecast."""
        if self.target.over != "calendar year":
            return self.basis.index
        first = calendar.timestamps(self.basis.index).year[0]
        return pd.period_range(str(first), periods=len(self.steps), freq="Y", name="year")

    @cached_property
    def _past(self) -> Array:
        """The known levels, with NaN in front, so that every value has a base."""
        levels = pd.Series(self.basis.levels)
        if self._width > 1:
            # One missing month would otherwise blank two years.
            levels = np.exp(np.log(levels.where(levels > 0)).interpolate(limit_area="inside"))
        return np.append(np.full(2 * self._lag, np.nan), levels)

    def check(self) -> None:
        """Refuse a conversion that the data do not support, and warn of any missing levels."""
        basis = self.basis
        target = self.target
        same_family = target.kind != "level" and target.relative == basis.units.relative
        if not (basis.anchored or same_family):
            raise InputError(
                "The level in the last period of the data is unknown. Call .levels(last) first, "
                "or forecast data from bm.growth or bm.change, which remember their levels."
            )
        if not len(self.steps):
            raise InputError(
                "The forecast does not complete a calendar year. Lengthen the horizon."
            )
        recent = basis.levels[-2 * self._lag :]
        if target.relative and not basis.units.relative:
            reaching = (basis.level_paths(basis.prediction.paths) <= 0).mean(axis=0).max()
            if (recent <= 0).any() or reaching > _NOT_POSITIVE:
                raise InputError(
                    "This series is at or below zero, or may well get there, so it has no percent "
                    'change. Ask for "change", or forecast it with transform="log".'
                )
        unknown = np.isnan(self.of(basis.prediction.paths[:1])[0])
        if unknown.any():
            names = wording.names(self._dates, basis.index[self.steps[unknown]])
            note = f"No rate ends in {checks.listing(names)}: an earlier level is missing."
            warn(DataWarning(note))
        used = 2 * self._width - 1 - self.steps[0]
        if (
            self._width > 1
            and (np.isnan(recent) & ~np.isnan(self._past[-len(recent) :]))[-used:].any()
        ):
            warn(DataWarning("A missing level is interpolated, to complete its year's average."))

    def _compared(self, levels: Array, ends: Array) -> tuple[Array, Array]:
        """Return the average level up to each of these columns, and its base."""
        windows = ends[:, None] - np.arange(self._width)
        return levels[:, windows].mean(axis=2), levels[:, windows - self._lag].mean(axis=2)

    def _joined(self, paths: Array) -> Array:
        """Return level paths, after the last `2 * _lag` known levels."""
        past = np.tile(self._past[-2 * self._lag :], (len(paths), 1))
        return np.hstack([past, self.basis.level_paths(paths)])

    def of(self, paths: Array) -> Array:
        """Convert paths (n, steps) of the basis, as far as they go."""
        if self._per_period:
            return self.target.between(self.basis.units.level(paths, 1.0), 1.0)
        ends = 2 * self._lag + self.steps[self.steps < paths.shape[1]]
        return self.target.between(*self._compared(self._joined(paths), ends))

    def history(self) -> pd.Series:
        """Return the data in the target's units."""
        known = self.basis.history
        if self._per_period:
            values = pd.Series(self.of(known.to_numpy()), known.index)
        else:
            past = (
                np.where(self._past > 0, self._past, np.nan) if self.target.relative else self._past
            )
            ends = np.arange(len(past) - len(known), len(past))
            values = pd.Series(
                self.target.between(*self._compared(past[None], ends))[0], known.index
            )
        if self.target.over == "calendar year":
            year_ends = values.iloc[len(known) + self.steps[0] - self._lag :: -self._lag][::-1]
            year_ends = year_ends if len(known) + self.steps[0] >= self._lag else values[:0]
            years = calendar.preceding(self.index, max(len(year_ends), 2))
            values = pd.Series(np.append([np.nan] * 2, year_ends)[-len(years) :], years)
        values.name = known.name
        marks.mark(values, self.target)
        return values

    def prediction(self) -> Prediction:
        """Return the prediction in the target's units."""
        own = self.basis.prediction
        given = own.given and _Restated(own.given, self)
        return Prediction(self._law(), None, self.of(own.paths), given)

    def _law(self) -> Predictive:
        """Return the exact distribution if every base is known, and otherwise that of the paths."""
        own = self.basis.prediction
        source = self.basis.units
        known_bases = self.target.kind == "level" or (
            self._width == 1 and own.paths.shape[1] <= self._lag
        )
        if isinstance(own.law, Weighted) or not (self._per_period or known_bases):
            paths = weighted_paths(own)
            return Weighted(self.of(paths.values), paths.weights)
        if self._per_period:
            return Converted(own.law, own.paths, source, 1.0, self.target)
        bases = 1.0 if self.target.kind == "level" else self._past[-self._lag :][self.steps]
        if source.kind == "level":
            return Converted(own.law, own.paths, source, 1.0, self.target, bases)
        assert own.cumulative is not None
        sums = own.paths.cumsum(axis=1)
        last = self.basis.levels[-1]
        return Converted(own.cumulative, sums, source, last, self.target, bases, self.trimmed)

    def in_basis(self, given: Given) -> Given:
        """Restate outcomes in the target's units as rules for the basis' values."""
        return {int(self.steps[row]): partial(self._solve, rule) for row, rule in given.items()}

    def _solve(self, rule: Solver, earlier: Array) -> tuple[Array, Array]:
        """Return the next value that gives the outcome, and the log of its derivative."""
        source = self.basis.units
        target = self.target
        outcome, log_slope = rule(self.of(earlier))
        before = base = np.ones(len(earlier))
        others = np.zeros(len(earlier))
        if not self._per_period:
            joined = self._joined(earlier)
            before = joined[:, -1]
            without = np.column_stack([joined, np.zeros(len(earlier))])
            others, base = (x[:, 0] for x in self._compared(without, np.array([joined.shape[1]])))
        average = target.level(outcome, base)
        level = self._width * (average - others)
        # An unchanged level must not become a fall by rounding.
        level = np.where(np.isclose(level, before, 1e-13, 0), before, level)
        with np.errstate(divide="ignore", invalid="ignore"):
            slope = self._width * source.slope(level, before) / target.slope(average, base)
            return source.between(level, before), log_slope + np.log(slope)


@dataclass(frozen=True)
class _Restated:
    """Conditions a converted forecast, given what conditions its basis."""

    inner: Conditioner
    conversion: Conversion

    def __call__(self, given: Given, rng: np.random.Generator) -> tuple[Array, Array]:
        paths, log_weights = self.inner(self.conversion.in_basis(given), rng)
        return self.conversion.of(paths), log_weights
