"""Indicators of any frequency, each on a calendar of whole months."""

import functools
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmacro import checks, limits
from bayesmacro.aliases import Array, Values
from bayesmacro.data import calendar, marks, matching, transforms
from bayesmacro.data.series import as_pandas, as_series, columns_of, dated_by_column, is_seasonal
from bayesmacro.errors import InputError

#: An indicator needs this many months, or longer periods, to be of any use.
FEWEST = 12
#: A series that reverts to a mean is taken in changes, and its level may matter too.
WITH_LEVEL = " + level"
_SHORTEST_MONTH = 25


class Indicator(NamedTuple):
    """A series' values (n,) for periods of `step` months, the first of which ends at `first_end`.

    Months count from 1970. Weeks and days are averaged within each month. While the last month is
    unfinished, `so_far` (n,) has each month's average over as many weeks or days as it has.
    `totals` and `lasts` (n,) then have each month's sum and its last value.
    """

    step: int
    first_end: int
    values: Array
    so_far: Array | None = None
    last_day: int = 0
    totals: Array | None = None
    lasts: Array | None = None

    @classmethod
    def of(cls, series: pd.Series) -> "Indicator":
        """Put a series from `named` on its calendar."""
        if not is_within_months(series.index):
            return cls._of_months(series)
        days = calendar.ordinals(series.index, "D")
        months = calendar.ordinals(series.index, "M")
        rows = months - months[0]
        place = np.arange(len(rows)) - rows.searchsorted(rows)

        def means(kept: Array) -> Array:
            sums = np.bincount(rows, kept * series.to_numpy())
            counts = np.bincount(rows, kept)
            return sums / np.where(counts, counts, np.nan)

        coming = days[-1] + np.diff(days)[-10:].max()
        unfinished = (
            coming.astype("datetime64[D]").astype("datetime64[M]").astype(int) == months[-1]
        )
        so_far = means(place <= place[-1]) if unfinished else None
        totals = np.bincount(rows, series.to_numpy())
        lasts = means(np.diff(rows, append=rows[-1] + 1) > 0)
        return cls(1, int(months[0]) + 1, means(place >= 0), so_far, int(days[-1]), totals, lasts)

    @classmethod
    def _of_months(cls, series: pd.Series) -> "Indicator":
        try:
            schedule, end = _latest_calendar(series.index.to_numpy()[-FEWEST:].tobytes())
        except InputError as error:
            raise InputError(f"The indicator {series.name} cannot be used. {error}") from error
        places = calendar.places(series.index, schedule)
        if schedule.unit != "month" or np.diff(places).min() == 0:
            raise InputError(f"{series.name} is not evenly spaced. Resample it to whole months.")
        values = np.full(places[-1] + 1, np.nan)
        values[places] = series.to_numpy()
        return cls(schedule.step, int(end - schedule.step * places[-1]), values)

    @property
    def ends(self) -> Array:
        """The month after each period."""
        return self.first_end + self.step * np.arange(len(self.values))

    def series(self) -> pd.Series:
        """Return the values by each period's first day."""
        starts = (self.ends - self.step).astype("datetime64[M]").astype("datetime64[s]")
        return pd.Series(self.values, pd.DatetimeIndex(starts))


def is_within_months(dates: pd.Index) -> bool:
    """Say whether dates are weekly or daily. Some series came less often in their early years."""
    gaps = np.diff(calendar.ordinals(dates[-FEWEST:], "D"))
    return len(gaps) > 0 and bool(np.median(gaps) < _SHORTEST_MONTH)


@functools.lru_cache(maxsize=256)
def _latest_calendar(dates: bytes) -> tuple[calendar.Calendar, int]:
    """Return the calendar of some dates, which many indicators share, and the month after them."""
    index = pd.DatetimeIndex(np.frombuffer(dates, "datetime64[s]"))
    return calendar.infer(index), calendar.ordinals(matching.starts(index)[-1:], "M")[0]


def named(indicators: Values | Mapping[Hashable, Values]) -> dict[str, pd.Series]:
    """Return each indicator's values by date, from a table, a series, or a dict or list of them."""
    found: dict[str, pd.Series] = {}
    for key, column in _columns(indicators):
        name = f"x{len(found) + 1}" if key is None else str(key)
        if name in found:
            raise InputError(f"Two indicators are named {name}. Rename one.")
        if len(found) == limits.INDICATORS:
            raise InputError(f"The limit is {limits.INDICATORS} indicators. Pass fewer.")
        series = as_series(column, name, regular=False).dropna().rename(name)
        found[name] = series.set_axis(_timestamps(series))
    if not found:
        raise InputError("indicators is empty. Pass a table of them, or use bm.forecast.")
    return found


def _columns(values: Values) -> list[tuple[Hashable, Values]]:
    if isinstance(values, list | tuple) and not any(map(np.isscalar, values)):
        return [pair for part in values for pair in _columns(part)]
    if isinstance(values, Mapping):
        parts = {key: _columns(part) for key, part in values.items()}
        return [
            (k if len(columns) == 1 else n, x) for k, columns in parts.items() for n, x in columns
        ]
    if isinstance(values, pd.DataFrame) and values.columns.has_duplicates:
        return list(values.items())
    if (columns := columns_of(values)) is not None:
        return list(columns.items())
    table = as_pandas(values)
    if isinstance(table, pd.DataFrame):
        return list(dated_by_column(table).items())
    return [(getattr(table, "name", None), table)]


def _timestamps(series: pd.Series) -> pd.Index:
    """Date a week by its last day, since it is not known before."""
    index = series.index
    if not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        raise InputError(f"The indicator {series.name} has no dates. Index it by date.")
    if isinstance(index, pd.PeriodIndex) and index.freqstr.startswith("W"):
        return index.end_time.normalize().as_unit("s")
    return calendar.timestamps(index).as_unit("s")


def treatment(series: pd.Series, transform: str) -> str:
    """Choose the transformation of a series from `named` as `forecast` would, or check it."""
    if transform.endswith(WITH_LEVEL):
        return transform
    checks.choice("transform", transform, transforms.TRANSFORMS)
    if transform == "auto" and marks.units_of(series) not in (None, transforms.UNITS["none"]):
        return "none"
    if transform == "log" and (series <= 0).any():
        raise InputError(f"{series.name} is zero or negative, so it has no log. Use 'diff'.")
    if transform != "auto":
        return transform
    main, *others = transforms.chosen(Indicator.of(series).series(), transform)
    return main + WITH_LEVEL * ("none" in others)


def seasons(values: Array, step: int) -> int:
    """Count the seasons of some changes, which is one if they have no strong pattern."""
    return 12 // step if is_seasonal(Indicator(step, step, values).series()) else 1
