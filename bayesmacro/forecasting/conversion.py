"""Restate a forecast in other units, by way of its levels."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array, Values
from bayesmacro.data import calendar, marks, wording
from bayesmacro.data.series import align, as_pandas
from bayesmacro.data.units import CHANGE, LEVEL, YEAR_AVERAGE, Units, in_common_use
from bayesmacro.errors import DataWarning, InputError, warn
from bayesmacro.forecasting import projection
from bayesmacro.forecasting.predictive import Given, Prediction, Predictive, Solver
from bayesmacro.forecasting.transformed import Move, Transformed, conditioner
from bayesmacro.forecasting.weighted import Weighted, weighted_paths
from bayesmacro.lazy import cached_property

# Percent changes are refused if more of the paths than this reach zero.
_NOT_POSITIVE = 0.05
UNKNOWN = Units("unknown")


@dataclass(frozen=True)
class Basis:
    """A forecast in the units that it was made in: levels, or one period's changes or log changes.

    `levels` (n + 1,) start one period before `history`. If they are not `anchored`, they are right
    only up to a factor for log changes, or a constant for changes.
    """

    index: pd.Index
    prediction: Prediction
    history: pd.Series
    units: Units
    levels: Array
    anchored: bool

    @classmethod
    def of(
        cls, index: pd.Index, prediction: Prediction, history: pd.Series, mark: marks.Mark
    ) -> "Basis":
        """Find the levels behind a history, as far as it and its mark show them."""
        units, levels = mark
        if units is None or not (units == CHANGE or units.log_scale):
            kind = LEVEL if units == LEVEL else UNKNOWN
            return cls(index, prediction, history, kind, np.append(np.nan, history), True)
        if levels is not None and np.isfinite(levels[-1]):
            return cls(index, prediction, history, units, levels, True)
        still_to_come = np.append(history.to_numpy()[::-1].cumsum()[::-1], 0.0)
        levels = units.level(-still_to_come, float(units.relative))
        return cls(index, prediction, history, units, levels, False)

    @cached_property
    def heavy(self) -> Array:
        """Where log changes have tails that leave a level without a mean, shape (horizon,)."""
        if not self.units.relative or self.prediction.cumulative is None:
            return np.zeros(len(self.index), bool)
        with np.errstate(over="ignore"):
            return np.isinf(self.prediction.cumulative.mean_exp(1 / self.units.scale))

    @cached_property
    def course(self) -> tuple[Array, Array]:
        """The median path, and how far each period moves with the first, each (horizon,)."""
        paths = self.prediction.paths
        response = (
            projection.slopes(paths, paths[:, :1])[0] if np.ptp(paths[:, 0]) else 0 * paths[0]
        )
        return np.median(paths, axis=0), np.append(1.0, response[1:])

    def after(self, history: pd.Series, prediction: Prediction) -> "Basis":
        """Return the basis of another forecast of this series, made from another history.

        That starts where this one does, and is perhaps shorter, or another vintage.
        """
        dates = self.history.index.append(self.index)[len(history) :][: prediction.paths.shape[1]]
        known = self.levels[: len(history) + 1]
        if history.equals(self.history.iloc[: len(history)]) and np.isfinite(known[-1]):
            return Basis(dates, prediction, history, self.units, known, self.anchored)
        basis = Basis.of(dates, prediction, history, marks.Mark(self.units))
        return basis if self.units == LEVEL or np.isnan(known[-1]) else basis.ending_at(known[-1])

    def ending_at(self, last: float) -> "Basis":
        """Anchor the levels at their last value."""
        to_last = self.units.between(self.levels, self.levels[-1])
        return replace(self, levels=self.units.level(to_last, last), anchored=True)

    def level_paths(self, paths: Array) -> Array:
        """Turn paths (n, steps) into levels."""
        moves = paths if self.units in (LEVEL, UNKNOWN) else paths.cumsum(axis=1)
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
        return self.target.width(self.basis.history.index)

    @property
    def _per_period(self) -> bool:
        """Whether each value follows from that period's own, with no levels."""
        return self.basis.units.relative and self.target.relative and self.target.over == "period"

    @cached_property
    def steps(self) -> Array:
        """The period of the basis, counted from 0, in which each converted value ends."""
        if not self.target.by_year:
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
        if not self.target.by_year:
            return self.basis.index
        first = calendar.timestamps(self.basis.index).year[0]
        return pd.period_range(str(first), periods=len(self.steps), freq="Y", name="year")

    @cached_property
    def _past(self) -> Array:
        """The known levels, with NaN in front, so that every value has a base."""
        levels = pd.Series(self.basis.levels)
        if self._width > 1:
            # One missing month would otherwise blank two years.
            form = Units("log level") if levels.min() > 0 else LEVEL
            levels = form.level(form.between(levels, 1.0).interpolate(limit_area="inside"), 1.0)
        return np.append(np.full(2 * self._lag, np.nan), levels)

    def check(self) -> None:
        """Refuse a conversion that the data do not support, and warn of any missing levels."""
        basis = self.basis
        target = self.target
        if basis.units == UNKNOWN and target != YEAR_AVERAGE:
            raise InputError(
                "The units of the data are unknown. Forecast bm.growth(levels) or "
                "bm.change(levels), or give the levels to bm.forecast with a transform=."
            )
        if basis.units not in (LEVEL, UNKNOWN) and basis.prediction.cumulative is None:
            raise InputError("These forecasts were pooled as rates. Pool them before converting.")
        if target == basis.units:
            return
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
        unknown = np.isnan(self(basis.prediction.paths[:1])[0])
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

    def __call__(self, paths: Array) -> Array:
        """Convert paths (n, steps) of the basis, as far as they go."""
        if self.target == self.basis.units:
            return paths
        if self._per_period:
            return self.target.between(self.basis.units.level(paths, 1.0), 1.0)
        ends = 2 * self._lag + self.steps[self.steps < paths.shape[1]]
        return self.target.between(*self._compared(self._joined(paths), ends))

    def history(self) -> pd.Series:
        """Return the data in the target's units."""
        known = self.basis.history
        if self.target == self.basis.units:
            values = known.copy()
            marks.mark(values, self.target, self.basis.levels if self.basis.anchored else None)
            return values
        if self._per_period:
            values = pd.Series(self(known.to_numpy()), known.index)
        else:
            past = (
                np.where(self._past > 0, self._past, np.nan) if self.target.relative else self._past
            )
            ends = np.arange(len(past) - len(known), len(past))
            values = pd.Series(
                self.target.between(*self._compared(past[None], ends))[0], known.index
            )
        if self.target.by_year:
            year_ends = values.iloc[len(known) + self.steps[0] - self._lag :: -self._lag][::-1]
            year_ends = year_ends if len(known) + self.steps[0] >= self._lag else values[:0]
            years = calendar.preceding(self.index, max(len(year_ends), 2))
            values = pd.Series(np.append([np.nan] * 2, year_ends)[-len(years) :], years)
        values.name = known.name
        marks.mark(values, self.target)
        return values

    def prediction(self) -> Prediction:
        """Return the prediction in the target's units."""
        made = self.basis.prediction
        if self.target == self.basis.units:
            return made
        return Prediction(self._law(), None, self(made.paths), conditioner(made.given, self))

    def following(self, value: float, row: int = 0) -> float:
        """Return a converted period's value, given that of the basis' first period.

        Later ones move with it by their regression on it.
        """
        if self.target == self.basis.units and not row:
            return float(value)
        path, response = self.basis.course
        return float(self((path + response * (value - path[0]))[None])[0, row])

    @property
    def slope(self) -> float:
        """How far the first value moves with that of the basis, around its median."""
        low, high = np.quantile(self.basis.prediction.paths[:, 0], [0.25, 0.75])
        middle = (low + high) / 2
        step = 1e-3 * (high - low) or 1e-6
        return (self.following(middle + step) - self.following(middle - step)) / (2 * step)

    def _law(self) -> Predictive:
        """Return the exact distribution if every base is known, and otherwise that of the paths."""
        made = self.basis.prediction
        source = self.basis.units
        target = self.target
        known_bases = target == LEVEL or (not target.by_year and made.paths.shape[1] <= self._lag)
        if isinstance(made.law, Weighted) or not (self._per_period or known_bases):
            paths = weighted_paths(made)
            return Weighted(self(paths.values), paths.weights)
        if self._per_period:
            return Transformed(made.law, made.paths, Move(source, 1.0, target, 1.0, self.trimmed))
        bases = 1.0 if target == LEVEL else self._past[-self._lag :][self.steps]
        move = Move(source, self.basis.levels[-1], target, bases, self.trimmed)
        if source == LEVEL:
            return Transformed(made.law, made.paths, move)
        assert made.cumulative is not None
        return Transformed(made.cumulative, made.paths.cumsum(axis=1), move)

    def undone(self, given: Given) -> Given:
        """Restate outcomes in the target's units as rules for the basis' values."""
        if self.target == self.basis.units:
            return given
        return {int(self.steps[row]): partial(self._solve, rule) for row, rule in given.items()}

    def _solve(self, rule: Solver, earlier: Array) -> tuple[Array, Array]:
        """Return the next value that gives the outcome, and the log of its derivative."""
        source = self.basis.units
        target = self.target
        outcome, log_slope = rule(self(earlier))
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


def anchored(basis: Basis, last: Values) -> Basis:
    """Return a basis of changes with its levels, from the last of them or from them all."""
    if basis.prediction.cumulative is None or basis.units == LEVEL:
        raise InputError("This forecast is not of growth rates, so it has no levels.")
    if not isinstance(last := as_pandas(last), pd.Series | pd.DataFrame):
        if basis.units == UNKNOWN:
            raise InputError(
                "The units of the data are unknown. Pass the whole series of levels, which shows "
                "them, or forecast bm.growth(levels) or bm.change(levels)."
            )
        return basis.ending_at(_last_level(last, basis.units))
    levels = align(last, basis.history, "last")
    units = _reproducing(basis.history, levels) if basis.units == UNKNOWN else basis.units
    _last_level(levels.iloc[-1], units)
    history = basis.history.rename(levels.name)
    return Basis(basis.index, basis.prediction, history, units, np.append(np.nan, levels), True)


def _last_level(value: object, units: Units) -> float:
    lowest = 0 if units.relative else -np.inf
    return checks.number("The level in the last period of the data", value, above=lowest)


def _reproducing(changes: pd.Series, levels: pd.Series) -> Units:
    """Return the units in which these levels give these changes."""
    if (levels.diff() + changes).count() < 3:
        raise InputError("These levels are too few to show the units of the data. Pass them all.")
    ways = in_common_use(changes.index)
    gaps = pd.Series([(units.of(levels) - changes).abs().mean() for units in ways]).fillna(np.inf)
    nearest = ways[gaps.argmin()]
    if gaps.min() > 0.05 * changes.abs().mean() or not (nearest == CHANGE or nearest.log_scale):
        raise InputError(
            "The data are neither the differences nor the log differences of these levels. Give "
            "the levels themselves to bm.forecast, and call .to() on its result."
        )
    return nearest
