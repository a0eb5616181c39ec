"""Hand a series' units in and along through `attrs`.

pandas carries attrs through arithmetic, where the units no longer hold. So a mark keeps the values
that it was made for, and counts only while the series still has them. It is plain JSON, which
pandas can write, and its numbers are one string, which pandas copies at no cost.
"""

import base64
import dataclasses
from collections.abc import Hashable, Iterator, Mapping

import numpy as np
import pandas as pd

from bayesmacro.aliases import Array, Json
from bayesmacro.data.quarters import by_calendar
from bayesmacro.data.units import Units

_KEY = "bayesmacro.units"
_WITNESSES = 24


def mark(series: pd.Series, units: Units | None, levels: Array | None = None) -> None:
    """Record in place a series' units, and any levels (n + 1,) that its changes came from."""
    series.attrs.pop(_KEY, None)
    if units is not None:
        numbers = {"values": series.to_numpy(float), "levels": levels}
        packed = {name: _packed(own) for name, own in numbers.items() if own is not None}
        series.attrs[_KEY] = [{"units": dataclasses.asdict(units), **packed}]


def inherit(series: pd.Series, source: pd.Series) -> None:
    """Give a series the units of `source` in place, and its levels if it is a stretch of it."""
    levels = levels_of(source)
    own = None if levels is None else _levels_for(series, source.to_numpy(float), levels)
    mark(series, units_of(source), own)


def as_columns(columns: Mapping[Hashable, pd.Series]) -> pd.DataFrame:
    """Join series into a table whose columns keep their units."""
    table = pd.concat(columns, axis=1, sort=True)
    table.index = by_calendar(table.index, inferred=True)
    kept = [own for column in columns.values() for own in _marks(column)]
    table.attrs = {_KEY: kept} if kept else {}
    return table


def units_of(series: pd.Series) -> Units | None:
    """Return a series' units, or None if they are unknown or no longer hold."""
    return next((Units(**own["units"]) for own in _marks(series)), None)


def growth_scale(series: pd.Series) -> float | None:
    """Return what a series of log growth was multiplied by, or None if it is not known as one."""
    units = units_of(series)
    return None if units is None else units.log_scale


def label(series: pd.Series) -> str:
    """Describe a series' units, as far as they are known."""
    units = units_of(series)
    return "Units of the data" if units is None else units.label(series.index)


def levels_of(series: pd.Series) -> Array | None:
    """Return the levels (n + 1,) behind some changes, from the period before the first."""
    for own in _marks(series):
        if "levels" in own:
            return _levels_for(series, _unpacked(own["values"]), _unpacked(own["levels"]))
    return None


def _levels_for(series: pd.Series, changes: Array, levels: Array) -> Array | None:
    """Return the part of `levels` that lies behind a stretch of their changes."""
    start = _start(series.to_numpy(float), changes)
    if start is None:
        return None
    padded = np.pad(levels, len(series), constant_values=np.nan)
    return padded[len(series) + start :][: len(series) + 1]


def _marks(series: pd.Series) -> Iterator[Mapping[str, Json]]:
    """Yield the marks that still hold."""
    for own in series.attrs.get(_KEY, ()):
        values = series.to_numpy(float)
        marked = _unpacked(own["values"])
        moving = marked[np.nan_to_num(marked) != 0]
        witnesses = moving[:: max(1, len(moving) // _WITNESSES)]
        # Rounded changes recur by chance, but logs do not, so they stay known through edits.
        edited = own["units"]["kind"] == "log change" and np.isin(witnesses, values).sum() >= 2
        if edited or _start(values, marked) is not None:
            yield own


def _start(values: Array, marked: Array) -> int | None:
    """Return the row of `marked` at which `values` start, if they are a stretch of it."""
    seen = np.flatnonzero(~np.isnan(values))
    if not len(seen):
        return None
    starts = np.flatnonzero(marked == values[seen[-1]]) - seen[-1]
    starts = starts[starts + seen[0] >= 0]
    fits = [int(start) for start in starts if np.array_equal(marked[start + seen], values[seen])]
    return fits[0] if len(fits) == 1 else None


def _packed(values: Array) -> str:
    return base64.b64encode(np.asarray(values, "<f8").tobytes()).decode()


def _unpacked(text: str) -> Array:
    return np.frombuffer(base64.b64decode(text), "<f8")
