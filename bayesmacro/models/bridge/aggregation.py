"""A target that is one indicator's own average, sum or last value, in any usual units.

No regression on changes is as sharp as such a relation, so it replaces the bridge equation in the
first period. Its errors are those of past periods, with the same months still to come.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayesmacro.aliases import Array
from bayesmacro.data.indicators import FEWEST
from bayesmacro.data.units import CHANGE, LEVEL, Units
from bayesmacro.laws import StudentT
from bayesmacro.models.bridge import regression
from bayesmacro.models.bridge.panel import LEAD_IN, Panel, Readings, spread

# A relation must leave less than this share of the target's changes unexplained.
_CLOSE = 0.3


class Aggregate(NamedTuple):
    """One way to take an indicator to the target's periods, each of so many `rows`.

    `factors` turn each row's average into its sum or its last value, if the rows are months of
    weeks or days. The `units` compare a period with that `lag` periods before.
    """

    name: str
    rows: int
    factors: Array | float
    is_stock: bool
    units: Units
    lag: int
    differenced: bool

    def of(self, readings: Readings, known: int) -> Array:
        """Return each period's value, had only its first rows been `known` and the last held."""
        values = (readings[self.name] * self.factors).reshape(-1, self.rows)
        so_far = values[:, np.minimum(np.arange(self.rows), known - 1)]
        whole, early = (x[:, -1] if self.is_stock else x.mean(axis=1) for x in (values, so_far))
        base = _earlier(whole, self.lag)
        values = self.units.between(early, base)
        if self.differenced:
            values = values - _earlier(self.units.between(whole, base), 1)
        return np.where(np.isfinite(values), values, np.nan)[LEAD_IN:]


class Relation(NamedTuple):
    """The target as a line in an aggregate with `known` rows, and the scale of its next error."""

    aggregate: Aggregate
    known: int
    intercept: float
    slope: float
    scale: float

    def law(self, readings: Readings, row: int) -> StudentT:
        """Return the distribution of the target in a period."""
        centre = self.intercept + self.slope * self.aggregate.of(readings, self.known)[row]
        return StudentT(centre, self.scale, regression.NU)


def find(y: Array, panel: Panel) -> Relation | None:
    """Return the closest relation that has seen part of the period after y (n,), if any holds."""
    usual_error = min(spread(np.diff(y)), spread(y))
    relations = []
    for name, indicator in panel.indicators.items():
        count = panel.grid.months // indicator.step
        coming = panel.readings[name].reshape(-1, count)[LEAD_IN + len(y)]
        end = panel.grid.start + (len(y) + 1) * panel.grid.months
        unfinished = indicator.so_far is not None and indicator.ends[-1] <= end
        known = int(np.isfinite(coming).cumprod().sum()) - unfinished
        if known < 1:
            continue
        fits = (
            (np.nanmedian(np.abs(line[2])), number, one)
            for number, one in enumerate(_aggregates(panel, name))
            if (line := _line(y, one.of(panel.readings, count)[: len(y)])) is not None
        )
        error, _, aggregate = min(fits, default=(np.inf, 0, None))
        if aggregate is None or 1.4826 * error > _CLOSE * usual_error:
            continue
        values = aggregate.of(panel.readings, known)
        if np.isfinite(values[len(y)]) and (line := _line(y, values[: len(y)])) is not None:
            intercept, slope, errors = line
            # The line is less sure far from the values that it was fitted to.
            past = values[: len(y)][~np.isnan(errors)]
            leverage = (values[len(y)] - past.mean()) ** 2 / past.var() + 1
            scale = regression.predictive_scales(errors, np.zeros(len(y) + 1))[-1]
            scale = max(scale * np.sqrt(1 + leverage / len(past)), 1e-6 * usual_error)
            relations.append(Relation(aggregate, known, intercept, slope, scale))
    return min(relations, key=lambda relation: relation.scale, default=None)


def _aggregates(panel: Panel, name: str) -> Iterator[Aggregate]:
    indicator, grid = panel.indicators[name], panel.grid
    count, year = grid.months // indicator.step, 12 // grid.months
    ways: list[tuple[Array | float, bool]] = [(1.0, False), *[(1.0, True)] * (count > 1)]
    if indicator.totals is not None and indicator.lasts is not None:
        with np.errstate(divide="ignore", invalid="ignore"):
            sums, lasts = (
                grid.read(indicator, x / indicator.values)
                for x in (indicator.totals, indicator.lasts)
            )
        ways += [(sums, False), (lasts, True)]
    # The slope takes care of any multiplier, so a sum of months is as good as their average.
    comparisons = [(LEVEL, 1), (CHANGE, 1), (CHANGE, year)]
    if np.nanmin(indicator.values) > 0:
        comparisons += itertools.product((Units.log(1), Units("percent change")), (1, year))
        comparisons.append((Units("percent change", compounded=year), 1))
    for (factors, is_stock), (units, lag) in itertools.product(ways, dict.fromkeys(comparisons)):
        for differenced in (False, True)[: 1 + (units != LEVEL)]:
            yield Aggregate(name, count, factors, is_stock, units, lag, differenced)


def _earlier(values: Array, lag: int) -> Array:
    return np.append(np.full(lag, np.nan), values)[: len(values)]


def _line(y: Array, x: Array) -> tuple[float, float, Array] | None:
    """Regress y on x, giving the intercept, the slope and the errors, if there are enough pairs."""
    both = ~np.isnan(x + y)
    if both.sum() < FEWEST or not np.ptp(x[both]):
        return None
    centred = x[both] - x[both].mean()
    slope = centred @ y[both] / (centred @ centred)
    intercept = y[both].mean() - slope * x[both].mean()
    return intercept, slope, y - intercept - slope * x
