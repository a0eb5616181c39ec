"""A table's joint paths side by side on common dates, for functions of several series."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmacro.aliases import Array
from bayesmacro.data import calendar
from bayesmacro.data.quarters import by_calendar
from bayesmacro.data.series import as_series
from bayesmacro.errors import InputError, muted
from bayesmacro.forecasting.forecast import Forecast
from bayesmacro.forecasting.weighted import equally_likely
from bayesmacro.lazy import cached_property
from bayesmacro.workflows.joint.table import Joint, Paths
from bayesmacro.workflows.procedure import PATHS


@dataclass(frozen=True)
class Frames:
    """Equally likely paths of every series, with published values wherever there are any."""

    joint: Joint
    paths: Paths

    @cached_property
    def dates(self) -> pd.Index:
        """The dates on which any series is simulated."""
        each = [self.joint.dates(name) for name in self.paths.values]
        if len({own.dtype.kind == "i" for own in each}) > 1:
            raise InputError("Some series are dated and some are not. Date them all.")
        if len({str(own.dtype) for own in each}) > 1:
            each = [calendar.timestamps(own) for own in each]
        return by_calendar(each[0].append(each[1:]).unique().sort_values(), inferred=True)

    def _like_dates(self, index: pd.Index) -> pd.Index:
        return index if index.dtype == self.dates.dtype else calendar.timestamps(index)

    @cached_property
    def published(self) -> pd.DataFrame:
        """The data, up to the last of `dates`."""
        series = [self.joint.history(name) for name in self.paths.values]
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
        for place, (name, own) in enumerate(self.paths.values.items()):
            values[:, self.dates.get_indexer(self._like_dates(self.joint.dates(name))), place] = (
                own[draws]
            )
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
        first = function(next(self.each(0)))
        if not isinstance(first, pd.Series) or not first.index.isin(self.dates).all():
            raise InputError(
                "function must return a Series by date, such as p['rate'] - p['prices']."
            )
        # A lag leaves the first dates without a value, and then the function needs the data too.
        history = len(self.published) * (first.count() < len(self.dates))
        results = [function(path) for path in self.each(history)]
        dates = results[0].dropna().index.intersection(self.dates)
        paths = np.array([own.reindex(dates).to_numpy(float) for own in results])
        if not paths.size or not np.isfinite(paths).all():
            raise InputError("function is NaN or infinite on some paths. Keep it defined for all.")
        past = function(self.published.copy()).dropna()
        coming = dates > past.index[-1] if len(past) else np.ones(len(dates), bool)
        with muted():
            known = as_series(past.rename(first.name)) if len(past) > 1 else None
        return Forecast.from_draws(paths[:, coming], dates[coming], known)
