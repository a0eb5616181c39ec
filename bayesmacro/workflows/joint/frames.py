"""A table's joint paths side by side on common dates, for functions of several series."""

import itertools
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmacro.aliases import Array
from bayesmacro.data import calendar
from bayesmacro.data.calendar import by_calendar
from bayesmacro.data.series import as_series
from bayesmacro.data.units import Units, per_year
from bayesmacro.errors import InputError, muted
from bayesmacro.forecasting.forecast import Forecast
from bayesmacro.forecasting.weighted import equally_likely
from bayesmacro.lazy import cached_property
from bayesmacro.workflows.joint.table import Joint, Paths, Shown
from bayesmacro.workflows.procedure import PATHS


@dataclass(frozen=True)
class Frames:
    """Equally likely paths of every series, with published values wherever there are any."""

    joint: Joint
    paths: Paths
    units: Mapping[Hashable, Units]

    @cached_property
    def _shown(self) -> dict[Hashable, Shown]:
        return {name: self.joint.shown(name, self.units.get(name)) for name in self.paths.values}

    def _history(self, name: Hashable) -> pd.Series:
        """Return a series' data in its units. A calendar year stands in its last period."""
        given, (history, _, steps, _) = self.joint.history(name), self._shown[name]
        if name not in self.units or not self.units[name].by_year:
            return history
        rows = len(given) + steps[0] - per_year(given.index) * np.arange(len(history), 0, -1)
        return history[rows >= 0].set_axis(given.index[rows[rows >= 0]]).reindex(given.index)

    @cached_property
    def dates(self) -> pd.Index:
        """The dates on which any series is simulated."""
        each = [self.joint.dates(name) for name in self.paths.values]
        if len({index.dtype.kind == "i" for index in each}) > 1:
            raise InputError("Some series are dated and some are not. Date them all.")
        if len({str(index.dtype) for index in each}) > 1:
            each = [calendar.timestamps(index) for index in each]
        return by_calendar(each[0].append(each[1:]).unique().sort_values(), inferred=True)

    def _like_dates(self, index: pd.Index) -> pd.Index:
        return index if index.dtype == self.dates.dtype else calendar.timestamps(index)

    @cached_property
    def published(self) -> pd.DataFrame:
        """The data, up to the last of `dates`."""
        series = [self._history(name) for name in self.paths.values]
        table = pd.concat(
            [x.set_axis(self._like_dates(x.index)) for x in series], axis=1, sort=True
        )
        table.columns = pd.Index(list(self.paths.values), tupleize_cols=False)
        table.attrs = {}
        return table.reindex(by_calendar(table.index.union(self.dates), inferred=True))

    @cached_property
    def values(self) -> Array:
        """The paths (draws, dates, series), NaN where a series has no such period."""
        draws = equally_likely(self.paths.weights, PATHS)
        values = np.tile(self.published.loc[self.dates].to_numpy(), (PATHS, 1, 1))
        for place, (name, shown) in enumerate(self._shown.items()):
            rows = self.dates.get_indexer(self._like_dates(self.joint.dates(name)[shown.steps]))
            values[:, rows, place] = shown.of(self.paths.values[name][draws])
        return values

    def each(self, history: int) -> Iterator[pd.DataFrame]:
        """Yield each path as a table by date, after so many rows of the data."""
        first = self.published.index.get_loc(self.dates[0])
        whole = self.published.iloc[max(first - history, 0) :]
        rows = whole.index.get_indexer(self.dates)
        for path in self.values:
            values = whole.to_numpy(copy=True)
            values[rows] = path
            yield pd.DataFrame(values, whole.index, whole.columns, copy=False)

    def probability(self, event: Callable[[pd.DataFrame], object], history: int) -> float:
        """Return the share of the paths on which an event occurs."""
        verdicts = np.asarray([event(path) for path in self.each(history)])
        if verdicts.dtype != bool or verdicts.ndim != 1:
            raise InputError("event must return one True or False for a path. End it with .any().")
        return float(verdicts.mean())

    def combined(self, function: Callable[[pd.DataFrame], pd.Series]) -> Forecast:
        """Return the forecast of a series that is derived from the others."""
        results = map(function, self.each(len(self.published)))
        first = next(results)
        if not isinstance(first, pd.Series) or first.index.dtype.kind != self.dates.dtype.kind:
            raise InputError(
                "function must return a Series by date, such as p['rate'] - p['prices']."
            )
        rest = (x if x.index.equals(first.index) else x.reindex(first.index) for x in results)
        paths = np.array([x.to_numpy(float) for x in itertools.chain([first], rest)])
        # The forecast starts where the paths say more than the data alone do.
        past = function(self.published.copy()).reindex(first.index)
        known = np.isclose(paths, past.to_numpy(float), 1e-12, 0, equal_nan=True).all(axis=0)
        valued = np.flatnonzero(~np.isnan(paths[0]) & ~known)
        if not len(valued) and len(
            now := np.flatnonzero(first.index.isin(self.dates) & first.notna())
        ):
            valued = now
        rows = np.arange(valued[0], valued[-1] + 1) if len(valued) else valued
        rows = rows[rows < len(first) - self._ends_early(first.index)]
        if not len(rows) or not np.isfinite(paths[:, rows]).all():
            raise InputError("function is NaN or infinite on some paths. Keep it defined for all.")
        past = past.iloc[: rows[0]].rename(first.name)
        with muted():
            history = as_series(past.loc[past.first_valid_index() :]) if past.count() > 1 else None
        return Forecast.from_draws(paths[:, rows], first.index[rows], history)

    def _ends_early(self, index: pd.Index) -> bool:
        """Say whether a result by quarter or year ends in one that the paths do not complete."""
        ours, theirs = calendar.infer(self.published.index), calendar.infer(index)
        if not (ours.unit == theirs.unit == "month" and theirs.step > ours.step):
            return False
        return bool(
            (calendar.months(self.dates[-1:], False)[0] // ours.step + 1) * ours.step % theirs.step
        )
