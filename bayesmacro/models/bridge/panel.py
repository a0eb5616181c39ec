"""Turn indicators, as they were published, into regressors on the periods of the target.

Each is transformed, standardised and detrended. The ragged edge is completed, and the changes are
summed with Mariano and Murasawa's (2003) triangular weights, which turn monthly growth into that of
a quarter's or a year's average.

The VAR has a Minnesota prior (Litterman, 1986) and is estimated by its posterior mean. Missing
values get their Gaussian conditional mean given all the others, as a Kalman smoother would give.
Here it comes from the precision matrix of the last few periods, so that one factorisation serves
every past period at which the same edge is replayed. It departs from a linear VAR in one way: a
lag is bounded, so that a collapse such as 2020's is seen at its size but is not extrapolated.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import linalg

from bayesmacro.aliases import Array
from bayesmacro.data.indicators import WITH_LEVEL, Indicator, seasons
from bayesmacro.data.series import robust_scale
from bayesmacro.data.transforms import UNITS

#: Values count as lags, and in estimates, up to this many typical deviations.
BOUND = 3.0
# Prior sds at the first lag: of a series' own, and of all the others' together.
_OWN = 0.4
_OTHERS = 0.3
# The errors' covariance moves this far towards its diagonal.
_SHRINKAGE = 0.1
#: Each indicator's values as published, on the rows of its grid.
Readings = Mapping[str, Array]
#: The grid starts this many of the target's periods before its first.
LEAD_IN = 2
# A month's weight in the trend, and how much of its weight in the VAR it loses each month.
_TREND_GAIN = 0.015
_DISCOUNT = 0.995
_LONGEST_GAP = 2
# The prior sd of all the monthly indicators' effects on a quarterly one, together.
_LINK = 1.0


def bounded(z: Array) -> Array:
    """Return values as they count in estimates, with zero for those that are missing."""
    return np.clip(np.nan_to_num(z), -BOUND, BOUND)


class VAR(NamedTuple):
    """Coefficients (lags, from, to), and the errors' covariance (to, to)."""

    coefficients: Array
    covariance: Array

    @classmethod
    def fit(cls, z: Array, lags: int, discount: float) -> "VAR":
        """Estimate it on values (periods, series), whose weights fall by `discount` a period."""
        count, size = z.shape
        seen = ~np.isnan(z)
        values = bounded(z)
        padded = np.pad(values, ((lags, 0), (0, 0)))
        past = np.hstack([padded[lags - lag : -lag] for lag in range(1, lags + 1)])
        used = seen.any(axis=1)
        weights = used * discount ** np.maximum(np.flatnonzero(used)[-1] - np.arange(count), 0)
        weights *= used.sum() / weights.sum()
        gram = (past.T * weights) @ past
        products = (past.T * weights) @ values

        lag_of = np.repeat(np.arange(1, lags + 1), size)
        coefficients = np.empty((lags * size, size))
        for place in range(size):
            is_own_lag = np.tile(np.arange(size) == place, lags)
            prior_sd = np.where(is_own_lag, _OWN, _OTHERS / np.sqrt(size)) / lag_of
            lacking = used & ~seen[:, place]
            precision = gram - (past[lacking].T * weights[lacking]) @ past[lacking]
            factor = linalg.cho_factor(precision + np.diag(prior_sd**-2), check_finite=False)
            coefficients[:, place] = linalg.cho_solve(factor, products[:, place])

        errors = (values - past @ coefficients) * seen
        root_counts = np.sqrt(weights @ seen + 1e-12)
        covariance = (errors.T * weights) @ errors / np.outer(root_counts, root_counts)
        diagonal = np.diag(covariance.diagonal() + 1e-6)
        shrunk = (1 - _SHRINKAGE) * covariance + _SHRINKAGE * diagonal
        return cls(coefficients.reshape(lags, size, size), shrunk)

    def complete(self, cases: Array, missing: Array) -> Array:
        """Fill the same cells of each case.

        `cases` is (cases, lags + window, series), and `missing` (window, series) marks the cells.
        Returns the windows, (cases, window, series).
        """
        lags = len(self.coefficients)
        window, size = missing.shape
        values = np.nan_to_num(cases[:, lags:]) * ~missing
        if not missing.any():
            return values
        as_lags = bounded(np.concatenate([cases[:, :lags], values], axis=1))
        expected = sum(
            as_lags[:, lags - lag : -lag] @ matrix
            for lag, matrix in enumerate(self.coefficients, 1)
        )
        # The errors are linear in the missing values, which minimise their whitened sum of squares.
        whitening = np.linalg.inv(np.linalg.cholesky(self.covariance)).T
        errors = ((values - expected) @ whitening).reshape(len(cases), -1)
        rows, columns = np.nonzero(missing)
        slopes = np.zeros((len(rows), window + lags, size))
        for lag, effect in enumerate([np.eye(size), *-self.coefficients]):
            slopes[np.arange(len(rows)), rows + lag] = effect[columns] @ whitening
        design = slopes[:, :window].reshape(len(rows), -1)
        values[:, missing] = -linalg.solve(design @ design.T, design @ errors.T, assume_a="pos").T
        return values


class TargetPeriods(NamedTuple):
    """The target's periods: the first one's month, their length in months, and how many there are.

    `steps` more are nowcast.
    """

    start: int
    months: int
    periods: int
    steps: int

    def starts(self, step: int) -> Array:
        """Return the first month of each row of `step` months."""
        end = self.start + (self.periods + self.steps) * self.months
        return np.arange(self.start - LEAD_IN * self.months, end, step)

    def read(self, indicator: Indicator, values: Array | None = None) -> Array:
        """Put an indicator's values in the rows in which their periods end."""
        starts = self.starts(indicator.step)
        rows = (indicator.ends - 1 - starts[0]) // indicator.step
        inside = (rows >= 0) & (rows < len(starts))
        result = np.full(len(starts), np.nan)
        result[rows[inside]] = (indicator.values if values is None else values)[inside]
        return result


def usual(values: Array, count: int) -> Array:
    """Return each row's median over the rows of its season, of which there are `count`."""
    season = np.arange(len(values)) % count
    seen = ~np.isnan(values)
    parts = [values[seen & (season == number)] for number in range(count)]
    return np.array([np.median(part if len(part) else values[seen]) for part in parts])[season]


def spread(values: Array) -> float:
    """Return a robust standard deviation, or one if nothing varies."""
    seen = values[~np.isnan(values)]
    return robust_scale(seen) if len(seen) and np.ptp(seen) > 0 else 1.0


def moving_mean(z: Array, months: int) -> Array:
    """Return an exponentially weighted mean of the rows before each, which are `months` apart."""
    gains = min(_TREND_GAIN * months, 0.1) * ~np.isnan(z)
    means = np.zeros(z.shape)
    for row, value in enumerate(bounded(z[:-1])):
        means[row + 1] = means[row] + gains[row] * (value - means[row])
    return means


def _triangle(count: int) -> Array:
    weights = np.convolve(np.ones(count), np.ones(count))
    return weights / np.linalg.norm(weights)


def _summed(z: Array, count: int) -> Array:
    """Aggregate (..., rows, series) to periods of `count` rows, the last ending with the rows."""
    padded = np.concatenate([np.zeros_like(z[..., : count - 1, :]), z], axis=-2)
    windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * count - 1, axis=-2)
    return windows[..., (z.shape[-2] - count) % count :: count, :, :] @ _triangle(count)


def _averaged(z: Array, count: int) -> Array:
    """Average (..., rows, series) over periods of `count` rows."""
    return z.reshape(*z.shape[:-2], z.shape[-2] // count, count, z.shape[-1]).mean(axis=-2)


def _bridged(levels: Array) -> Array:
    """Interpolate short gaps, since the level after one tells the sum of the changes in it."""
    seen = np.flatnonzero(~np.isnan(levels))
    if len(seen) < 2:
        return levels
    rows = np.arange(seen[0], seen[-1])
    after = seen.searchsorted(rows, "right")
    short = rows[seen[after] - seen[after - 1] <= _LONGEST_GAP + 1]
    result = levels.copy()
    result[short] = np.interp(short, seen, levels[seen])
    return result


class _Block:
    """The indicators of one frequency. Their centres, scales and VAR stay as first estimated.

    `finer` is the completed block of the highest frequency. A block of a lower one keeps only what
    that does not explain, so that an indicator which is not yet out is rightly taken as zero.
    """

    def __init__(
        self,
        grid: TargetPeriods,
        step: int,
        forms: dict[str, str],
        readings: Readings,
        finer: Array | None,
    ) -> None:
        self.names = list(forms)
        self._units = [UNITS[form.removesuffix(WITH_LEVEL)] for form in forms.values()]
        self._with_level = np.array([form.endswith(WITH_LEVEL) for form in forms.values()])
        self._count = grid.months // step
        self._lags = 3 if step == 1 else 2
        self._window = (grid.steps + LEAD_IN) * self._count
        changes = self._changes(readings)
        centres = np.column_stack([usual(column, seasons(column, step)) for column in changes.T])
        self._scales = np.array([spread(column) for column in (changes - centres).T])
        trend = moving_mean((changes - centres) / self._scales, step)
        self._centres = centres + self._scales * trend
        self._link = np.zeros((0, len(forms)))
        z = (changes - self._centres) / self._scales
        if finer is not None:
            self._link = _ridge(bounded(self._from_finer(finer)), z)
        self.var = VAR.fit(z - self._explained(finer), self._lags, _DISCOUNT**step)

        heights = np.where(np.isnan(changes), np.nan, self._heights(changes))
        self._usual_height = np.nanmedian(heights, axis=0)
        self._height_scales = np.array([spread(column) for column in heights.T])

    @property
    def columns(self) -> list[tuple[str, str]]:
        """Each regressor's name, and that of its indicator."""
        levels = (name for name, kept in zip(self.names, self._with_level, strict=True) if kept)
        return [*((name, name) for name in self.names), *((f"{n}_level", n) for n in levels)]

    def _changes(self, readings: Readings, latest: Readings | None = None) -> Array:
        """Return the indicators in their forms, with any `latest` as each period's own value."""
        columns = []
        for name, units in zip(self.names, self._units, strict=True):
            levels = readings[name]
            if units.relative:
                levels = np.where(levels > 0, levels, np.nan)
            if units.kind != "level":
                levels = _bridged(levels)
            change = units.between((latest or {}).get(name, levels), np.append(np.nan, levels[:-1]))
            columns.append(np.where(np.isfinite(change), change, np.nan))
        return np.column_stack(columns)

    def _heights(self, changes: Array) -> Array:
        """Return the levels, or their logs, up to a constant."""
        return np.nancumsum(changes, axis=0)

    def _from_finer(self, finer: Array) -> Array:
        return _summed(finer, len(finer) // len(self._centres))

    def _explained(self, finer: Array | None) -> Array:
        return np.zeros(1) if finer is None else self._from_finer(finer) @ self._link

    def _deviations(self, changes: Array, finer: Array | None) -> Array:
        return (changes - self._centres) / self._scales - self._explained(finer)

    def _cases(self, z: Array, count: int) -> Array:
        """Return the last rows, and those of `count - 1` periods before, from the earliest."""
        length = self._lags + self._window
        padded = np.pad(z, ((length, 0), (0, 0)), constant_values=np.nan)
        ends = len(padded) - self._count * np.arange(count)[::-1]
        return padded[ends[:, None] - np.arange(length, 0, -1)]

    def filled(self, readings: Readings, finer: Array | None) -> Array:
        """Return the deviations (rows, series), with the edge completed and zero in older gaps."""
        z = self._deviations(self._changes(readings), finer)
        z[-self._window :] = self.var.complete(self._cases(z, 1), np.isnan(z[-self._window :]))[0]
        return np.nan_to_num(z)

    def expected(self, readings: Readings, finer: Array | None) -> dict[str, Array]:
        """Return the readings, continued to the end of the grid by what is expected of them."""
        deviations = self.filled(readings, finer) + self._explained(finer)
        changes = self._centres + self._scales * deviations
        result = {}
        for place, (name, units) in enumerate(zip(self.names, self._units, strict=True)):
            result[name] = levels = readings[name].copy()
            for row in range(len(levels) - self._window, len(levels)):
                if np.isnan(levels[row:]).all():
                    levels[row] = units.level(changes[row, place], levels[row - 1])
        return result

    def regressors(self, readings: Readings, finer: Array | None) -> Array:
        """Return the regressors of every period, (periods, columns), with the edge completed."""
        z = self.filled(readings, finer)
        changes = self._changes(readings)
        begun = np.maximum.accumulate(~np.isnan(changes), axis=0)
        coming = self._centres + self._scales * (z + self._explained(finer))
        edge = (np.arange(len(z)) >= len(z) - self._window)[:, None]
        heights = self._heights(np.where(np.isnan(changes) & edge, coming, changes))
        heights = begun * (heights - self._usual_height) / self._height_scales
        levels = _averaged(heights[:, self._with_level], self._count)
        return np.hstack([_summed(z, self._count), levels])

    def misses(
        self, readings: Readings, so_far: Readings, finer: Array | None, cases: int
    ) -> Array:
        """Replay today's edge at each past period, and return how far it left the regressors out.

        The result is (cases, periods of the window, columns). The last case is today's.
        """
        z = self._deviations(self._changes(readings), finer)
        missing = np.isnan(z[-self._window :])
        known = self._cases(z, cases)
        early = self._cases(self._deviations(self._changes(readings, so_far), finer), cases)
        for name in so_far.keys() & set(self.names):
            place = self.names.index(name)
            for row in self._lags + np.flatnonzero(~missing[:, place])[-1:]:
                known[:, row, place] = early[:, row, place]
        whole = self._cases(self.filled(readings, finer), cases)[:, self._lags :]
        gaps = self.var.complete(known, missing) - np.nan_to_num(whole)
        heights = gaps.cumsum(axis=1) * self._scales / self._height_scales
        levels = _averaged(heights[..., self._with_level], self._count)
        return np.concatenate([_summed(gaps, self._count), levels], axis=2)


def _ridge(x: Array, z: Array) -> Array:
    """Regress each column of z, where it is known, on x. Returns (columns of x, columns of z)."""
    penalty = np.eye(x.shape[1]) * x.shape[1] / _LINK**2
    columns = []
    for column in z.T:
        known = x[~np.isnan(column)]
        columns.append(
            np.linalg.solve(known.T @ known + penalty, known.T @ bounded(column[~np.isnan(column)]))
        )
    return np.column_stack(columns)


class Panel:
    """All the indicators, on the grid of a target.

    Its methods take any readings of them, and keep the estimates that came from its own.
    """

    def __init__(
        self, grid: TargetPeriods, indicators: Mapping[str, Indicator], forms: Mapping[str, str]
    ) -> None:
        self.grid = grid
        self.indicators = dict(indicators)
        self.readings = {name: grid.read(indicator) for name, indicator in indicators.items()}
        self._blocks: list[_Block] = []
        finer = None
        for step in sorted({indicator.step for indicator in indicators.values()}):
            step_forms = {name: forms[name] for name, x in indicators.items() if x.step == step}
            self._blocks.append(_Block(grid, step, step_forms, self.readings, finer))
            finer = self._blocks[0].filled(self.readings, None)
        #: Each regressor's name, and that of its indicator.
        self.columns = [pair for block in self._blocks for pair in block.columns]

    def _with_finer(self, readings: Readings) -> list[tuple[_Block, Array | None]]:
        first, *others = self._blocks
        finer = first.filled(readings, None) if others else None
        return [(first, None), *((block, finer) for block in others)]

    def regressors(self, readings: Readings) -> Array:
        """Return the regressors (periods, columns) of the target's periods and those nowcast."""
        parts = [block.regressors(readings, finer) for block, finer in self._with_finer(readings)]
        return np.hstack(parts)[LEAD_IN:]

    def expected(self, readings: Readings) -> dict[str, Array]:
        """Return the readings, each continued by what is expected of it."""
        parts = [block.expected(readings, finer) for block, finer in self._with_finer(readings)]
        return {name: levels for part in parts for name, levels in part.items()}

    def misses(self) -> Array:
        """Return, for each step, how far today's edge would have left each period's regressors out.

        The shape is (steps, periods of the target, columns).
        """
        grid = self.grid
        so_far = {
            name: grid.read(indicator, indicator.so_far)
            for name, indicator in self.indicators.items()
            if indicator.so_far is not None and indicator.ends[-1] <= grid.starts(1)[-1] + 1
        }
        cases = grid.periods + grid.steps
        parts = [
            block.misses(self.readings, so_far, finer, cases)
            for block, finer in self._with_finer(self.readings)
        ]
        gaps = np.concatenate(parts, axis=2)
        # Case c has the period c - steps + 1 + step as its nowcast of that step.
        return np.stack(
            [
                gaps[grid.steps - 1 - step :][: grid.periods, LEAD_IN + step]
                for step in range(grid.steps)
            ]
        )
