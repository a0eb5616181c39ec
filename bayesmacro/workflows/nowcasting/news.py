"""Split a change in a nowcast into news, after Banbura and Modugno (2014).

The later equation is held fixed, and the earlier data are turned into the later a step at a time.
First each series is revised. Then the new values are put in at what was expected of them, which
changes nothing, and each is moved to what came out. The equation is linear except in extreme
values, so the order hardly matters.
"""

from typing import NamedTuple, Unpack

import numpy as np
import pandas as pd

from bayesmacro.aliases import Array
from bayesmacro.data import matching, wording
from bayesmacro.data.indicators import Indicator
from bayesmacro.data.series import align
from bayesmacro.data.units import Units
from bayesmacro.errors import InputError
from bayesmacro.forecasting.conversion import Conversion
from bayesmacro.forecasting.news import Row
from bayesmacro.models import Bridge
from bayesmacro.models.bridge.equation import Equation


class Target(NamedTuple):
    """The target now and earlier, and the earlier with its forecasts, all as they were given.

    `units` are those of its form, `centre` is the later nowcast, and `conversion` gives that in the
    units that are shown. `row` is that of the period which is explained.
    """

    later: pd.Series
    earlier: pd.Series
    expected: pd.Series
    units: Units
    centre: float
    conversion: Conversion
    row: int


class _Steps:
    """The data on their way from the earlier to the later, and a row for each step."""

    def __init__(self, equation: Equation, target: Target, readings: dict[str, Array]) -> None:
        self._equation = equation
        self._target = target
        later = target.later.to_numpy()
        # The pool's other members keep the move that they have in the later nowcast.
        whole = target.units.between(target.centre, later[-1])
        self._others = whole - self._move(later, equation.panel.readings)
        self.y = align(target.expected, target.later, "y").to_numpy(copy=True)
        self.readings = readings
        self.rows: list[Row] = []
        self._centre = self.centre()

    def _move(self, y: Array, readings: dict[str, Array]) -> float:
        """Return the equation's share of the nowcast, in the target's form."""
        changes = self._target.units.between(y, np.append(np.nan, y[:-1]))
        return self._equation.weight * self._equation.centre(changes, readings)

    def centre(self) -> float:
        """Return the nowcast on the data as they stand, in the units that are shown."""
        target = self._target
        value = target.units.level(self._others + self._move(self.y, self.readings), self.y[-1])
        basis = target.conversion.basis
        then = basis.after(pd.Series(self.y, basis.history.index), basis.prediction)
        return Conversion(then, target.conversion.target).following(value, target.row)

    def note(self, **row: Unpack[Row]) -> None:
        """Record the impact of the latest change to the data."""
        before = self._centre
        self._centre = self.centre()
        self.rows.append({"period": "", **row, "impact": self._centre - before})

    def restart(self) -> None:
        """Leave the latest change to the re-estimation."""
        self._centre = self.centre()


def explained(later: Bridge, earlier: Bridge, target: Target) -> list[Row]:
    """Return the impacts of the revisions and the releases, in the units that are shown."""
    panel = later.equation.panel
    before = earlier.equation.panel.indicators
    shared = [
        n
        for n, indicator in panel.indicators.items()
        if n in before and before[n].step == indicator.step
    ]
    if not shared:
        raise InputError("The nowcasts share no indicator. Name the indicators alike in both.")
    # An indicator that only the later nowcast has belongs to the re-estimation.
    old = panel.readings | {name: panel.grid.read(before[name]) for name in shared}
    new = {name: _released(old[name], panel.readings[name]) for name in shared}
    grown = {name: _last_month_grew(before[name], panel.indicators[name]) for name in shared}
    for name in shared:
        new[name] |= grown[name] & (np.arange(len(old[name])) == _last(old[name]))
    if any(_last(old[name]) > _last(panel.readings[name]) + 1 for name in shared):
        raise InputError("The earlier nowcast has later data than this one. Swap the two.")

    y = target.later.to_numpy()
    steps = _Steps(later.equation, target, old)
    y_is_new = _released(align(target.earlier, target.later, "y").to_numpy(), y)
    label = "y" if target.later.name is None else str(target.later.name)
    if _differ(steps.y[~y_is_new], y[~y_is_new]):
        steps.y = np.where(y_is_new, steps.y, y)
        steps.note(indicator=label, kind="revision")
    for name in shared:
        revised = np.where(new[name], old[name], panel.readings[name])
        if _differ(old[name], revised):
            steps.readings = steps.readings | {name: revised}
            steps.note(indicator=name, kind="revision")
    revisions = steps.rows
    steps.rows = []

    expected = panel.expected(steps.readings)
    steps.readings = steps.readings | {
        name: np.where(new[name], expected[name], steps.readings[name]) for name in shared
    }
    steps.restart()
    for row in map(int, np.flatnonzero(y_is_new)):
        guess = steps.y[row]
        steps.y[row] = y[row]
        (period,) = wording.names(target.later.index, target.later.index[[row]])
        steps.note(indicator=label, kind="release", period=period, expected=guess, actual=y[row])
    for name in shared:
        starts = panel.grid.starts(panel.indicators[name].step).astype("datetime64[M]")
        rows = np.flatnonzero(new[name])
        periods = matching.names(pd.DatetimeIndex(starts.astype("datetime64[s]")), rows.tolist())
        for row, period in zip(rows.tolist(), map(str, periods), strict=True):
            actual = panel.readings[name][row]
            steps.readings[name] = _with_value(later, name, steps.readings[name], row, actual)
            steps.note(
                indicator=name,
                kind="release",
                period=period,
                expected=expected[name][row],
                actual=actual,
            )
    return [*steps.rows, *revisions]


def _with_value(model: Bridge, name: str, levels: Array, row: int, value: float) -> Array:
    """Put in one value. The later ones keep the changes that were expected of them."""
    result = levels.copy()
    form = model.transforms[name]
    if form.startswith("log"):
        result[row:] *= value / levels[row] if levels[row] > 0 else 1
    elif form.startswith("diff"):
        result[row:] += np.nan_to_num(value - levels[row])
    result[row] = value
    return result


def _last(values: Array) -> int:
    return int(np.flatnonzero(~np.isnan(values)).max(initial=-1))


def _released(old: Array, new: Array) -> Array:
    """Say which values come after all the old ones."""
    return ~np.isnan(new) & (np.arange(len(new)) > _last(old))


def _last_month_grew(old: Indicator, new: Indicator) -> bool:
    """Say whether a weekly or daily indicator has had more values in its unfinished month."""
    return old.so_far is not None and new.last_day > old.last_day


def _differ(first: Array, second: Array) -> bool:
    return not np.allclose(first, second, 1e-12, 0, equal_nan=True)
