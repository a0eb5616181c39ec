"""Hand a series' units and levels along with it, through pandas' `attrs`.

pandas writes attrs into files, and carries them through slices and arithmetic. So they hold no
data, only a key to values in this process's memory. The key counts only while the series is
exactly a part of the one that it was made for.
"""

from collections.abc import Hashable, Iterator, Mapping
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from bayesmacro.aliases import Array
from bayesmacro.data import calendar
from bayesmacro.data.calendar import by_calendar
from bayesmacro.data.units import Units

_ATTRIBUTE = "bayesmacro.units"
# Months differ in length by less than this factor, and any two calendars by more.
_SAME_SPACING = 1.2


class _Original(NamedTuple):
    """A series as it was marked, and any levels (n + 1,) that its changes came from."""

    name: Hashable
    index: pd.Index
    values: Array
    units: Units
    levels: Array | None


class _Key(str):
    """Text that says nothing, and refers to some originals. No file or pickle takes those along."""

    originals: tuple[_Original, ...]

    def __new__(cls, *originals: _Original) -> Self:
        key = super().__new__(cls, "in memory")
        key.originals = originals
        return key

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce_ex__(self, protocol: object) -> tuple[type[str], tuple[str]]:
        return str, (str(self),)


class Mark(NamedTuple):
    """A series' units, and its levels (n + 1,) from the period before it. None is unknown."""

    units: Units | None = None
    levels: Array | None = None


def mark(series: pd.Series, units: Units | None, levels: Array | None = None) -> None:
    """Record in place a series' units, and any levels (n + 1,) that its changes came from."""
    series.attrs.pop(_ATTRIBUTE, None)
    if units is not None:
        values = series.to_numpy(float, copy=True)
        kept = None if levels is None else np.array(levels, float)
        series.attrs[_ATTRIBUTE] = _Key(_Original(series.name, series.index, values, units, kept))


def read(series: pd.Series) -> Mark:
    """Return what is known of a series, if it is exactly a part of one that was marked."""
    originals = getattr(series.attrs.get(_ATTRIBUTE), "originals", ())
    # Two columns of a table may have the same changes, so the series' namesake goes first.
    for original in sorted(originals, key=lambda one: one.name != series.name):
        if (rows := _rows_in(original, series)) is not None:
            return Mark(original.units, _levels_at(original, rows))
    return Mark()


def inherit(series: pd.Series, source: pd.Series) -> None:
    """Give a series the units of `source` in place, and its levels if it is a part of it."""
    units, levels = read(source)
    if units is not None and levels is not None:
        original = _Original(source.name, source.index, source.to_numpy(float), units, levels)
        rows = _rows_in(original, series)
        levels = None if rows is None else _levels_at(original, rows)
    mark(series, units, levels)


def as_columns(columns: Mapping[Hashable, pd.Series]) -> pd.DataFrame:
    """Join series into a table whose columns keep their units."""
    table = pd.concat(columns, axis=1, sort=True)
    table.index = by_calendar(table.index, inferred=True)
    found = {name: read(column) for name, column in columns.items()}
    originals = [
        _Original(
            name, columns[name].index, columns[name].to_numpy(float, copy=True), units, levels
        )
        for name, (units, levels) in found.items()
        if units is not None
    ]
    table.attrs = {_ATTRIBUTE: _Key(*originals)} if originals else {}
    return table


def units_of(series: pd.Series) -> Units | None:
    """Return a series' units, or None if they are unknown or no longer hold."""
    return read(series).units


def growth_scale(series: pd.Series) -> float | None:
    """Return what a series of log growth was multiplied by, or None if it is not known as one."""
    units = units_of(series)
    return None if units is None else units.log_scale


def label(series: pd.Series) -> str:
    """Describe a series' units, as far as they are known."""
    units = units_of(series)
    return "Units of the data" if units is None else units.label(series.index)


class KeepsUnits:
    """Lets an object take its series' units and levels to another process, when it is pickled."""

    def _series(self) -> Iterator[pd.Series]:
        for value in vars(self).values():
            members = value.values() if isinstance(value, dict) else [value]
            yield from (member for member in members if isinstance(member, pd.Series))

    def __getstate__(self) -> tuple[dict[str, object], list[Mark]]:
        return vars(self), [read(series) for series in self._series()]

    def __setstate__(self, state: tuple[dict[str, object], list[Mark]]) -> None:
        attributes, marks = state
        vars(self).update(attributes)
        for series, (units, levels) in zip(self._series(), marks, strict=True):
            mark(series, units, levels)


def _rows_in(original: _Original, series: pd.Series) -> Array | None:
    """Return the original's row for each of a series' own, if every value is found unchanged."""
    if series.dtype.kind not in "fiu":
        return None
    values = series.to_numpy(float, na_value=np.nan)
    seen = np.flatnonzero(~np.isnan(values))
    if not len(seen):
        return None
    # A record asks this of the start of a series at every origin.
    is_start = original.index[: len(values)].equals(series.index)
    if is_start and np.array_equal(original.values[: len(values)], values, equal_nan=True):
        return np.arange(len(values))
    if not _same_spacing(series.index, original.index):
        return None

    def holds(rows: Array) -> bool:
        inside = (rows[seen] >= 0).all() and (rows[seen] < len(original.values)).all()
        return bool(inside) and np.array_equal(original.values[rows[seen]], values[seen])

    if series.index.dtype == original.index.dtype and original.index.is_unique:
        by_date = original.index.get_indexer(series.index)
        in_order = np.arange(len(values)) + by_date[seen[0]] - seen[0]
        if holds(by_date):
            return in_order if np.array_equal(in_order[seen], by_date[seen]) else by_date
    # The dates may have been relabelled, as by to_period.
    starts = np.flatnonzero(original.values == values[seen[-1]]) - seen[-1]
    fitting = [rows for start in starts if holds(rows := start + np.arange(len(values)))]
    return fitting[0] if len(fitting) == 1 else None


def _same_spacing(first: pd.Index, second: pd.Index) -> bool:
    """Say whether two indexes have periods of one length, as far as their dates show."""
    dated = pd.DatetimeIndex | pd.PeriodIndex
    if not all(isinstance(index, dated) and len(index) > 1 for index in (first, second)):
        return True
    shorter, longer = sorted(
        np.abs(np.diff(calendar.ordinals(index, "s"))).min() for index in (first, second)
    )
    # Friday and Monday are neighbours among trading days.
    return bool(longer <= _SAME_SPACING * shorter or (len(first) == 2 and longer <= 4 * 86400))


def _levels_at(original: _Original, rows: Array) -> Array | None:
    """Return the levels behind consecutive rows, with NaN beyond the original's."""
    if original.levels is None or (np.diff(rows) != 1).any():
        return None
    padded = np.pad(original.levels, len(rows), constant_values=np.nan)
    return padded[len(rows) + rows[0] :][: len(rows) + 1]
