"""Add new or revised values to a series, and to the series that go with it."""

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array, Table, Values
from bayesmacro.data import calendar, matching
from bayesmacro.data.frames import as_pandas
from bayesmacro.data.marks import growth_scale, label, mark, read, units_of
from bayesmacro.data.predictors import on_periods
from bayesmacro.data.quarters import by_calendar
from bayesmacro.data.regressors import columns
from bayesmacro.data.series import as_series, is_seasonal, span
from bayesmacro.errors import DataWarning, InputError, warn

# A move this many times any before it is taken for a change of units.
_BREAK = 50
# Over at least this many values, a gap under this share of their moves is a revision.
_FEWEST_REVISED = 8
_REVISION = 0.25


def merged(old: pd.Series, values: Values) -> pd.Series:
    """Return `old` with these values in place of its own, and after them."""
    new = as_series(np.atleast_1d(values) if np.ndim(values) == 0 else values, regular=False)
    if new.index.dtype.kind == "i" and (old.index.dtype.kind != "i" or new.index[0] == 0):
        new.index = _undated(old, new.to_numpy(), isinstance(values, pd.Series))
    scale = growth_scale(old)
    other = growth_scale(new)
    if None not in (scale, other) and scale != other:
        raise InputError(f"y has scale={other:g} and the fit has scale={scale:g}. Use the fit's.")
    if units_of(old) and units_of(new) not in (None, units_of(old)):
        raise InputError(f"y is in other units than the fit's data: {label(old)}. Use those.")
    # A difference starts with NaN, which says nothing about a value that is already known.
    new = new.loc[new.first_valid_index() :]
    rows = matching.locate(old.index, new.index, "y")
    before, after = max(-rows[0], 0), max(rows[-1] + 1 - len(old), 0)
    dates = calendar.preceding(old.index, before).append(old.index)
    whole = old.reindex(dates.append(calendar.following(old.index, after)))
    whole.iloc[before + rows] = new.to_numpy()
    if rows[0] > len(old):
        whole = as_series(whole.drop(whole.index[before + len(old) : before + rows[0]]))
    _warn_of_damage(old, whole)
    mark(whole, units_of(old), _merged_levels(old, before, new, before + rows, len(whole)))
    return whole


def _warn_of_damage(old: pd.Series, whole: pd.Series) -> None:
    """Warn if new values erase known ones, or seem to be in other units."""
    if len(erased := old.index[old.notna() & whole.reindex(old.index).isna()]):
        warn(
            DataWarning(
                f"The new y is missing at {checks.listing(erased)}, which erases the values that "
                "were known there. To keep them, call .dropna() on it."
            )
        )
    moves = whole.dropna().diff().abs()
    if moves.max() > _BREAK * old.dropna().diff().abs().max():
        warn(
            DataWarning(
                f"With the new values, y moves by {moves.max():.4g} at "
                f"{checks.listing([moves.idxmax()])}, over {_BREAK} times its largest move before. "
                f"Check that they are in the units of the old ones: {label(old)}."
            )
        )


def _merged_levels(
    old: pd.Series, start: int, new: pd.Series, rows: Array, count: int
) -> Array | None:
    """Return the levels behind merged changes, if both parts know theirs and they join up."""
    earlier, later = read(old).levels, read(new).levels
    if earlier is None or later is None or rows[-1] - rows[0] + 1 != len(new):
        return None
    levels = np.full(count + 1, np.nan)
    levels[start : start + len(earlier)] = earlier
    revised = slice(rows[0], rows[-1] + 2)
    joints = [row for row in (rows[0], rows[-1] + 1) if 0 < row < count]
    before = levels[joints]
    levels[revised] = later
    # A new base year would put a false jump where the parts meet.
    return levels if np.allclose(before, levels[joints], 1e-9, 0) else None


def _undated(old: pd.Series, values: np.ndarray, numbered: bool) -> pd.Index:
    """Label plain values: as the whole series if they resemble it, and otherwise as new ones."""
    if (
        len(values) >= len(old)
        and old.corr(pd.Series(values[: len(old)], old.index), "spearman") > 0.7
    ):
        return old.index.append(calendar.following(old.index, len(values) - len(old)))
    if overlap := _repeated(old, values):
        return old.index[-overlap:].append(calendar.following(old.index, len(values) - overlap))
    if numbered and old.index.dtype.kind == "i":
        raise InputError(
            f"y is numbered from 0, but is not a revision of the fit's data ({span(old.index)}). "
            "Pass new observations as a plain array, or number them on from the last."
        )
    return calendar.following(old.index, len(values))


def _repeated(old: pd.Series, values: Array) -> int:
    """Count the latest known values that a rolled window repeats before its new ones."""
    known = old.to_numpy()
    overlaps = range(min(len(values), len(old)), 2, -1)
    for overlap in overlaps:
        own = values[:overlap]
        if np.ptp(own) > 0 and np.array_equal(own, known[-overlap:]):
            return overlap
    # A seasonal series' new year resembles its last one.
    if len(values) < _FEWEST_REVISED or is_seasonal(old):
        return 0
    for overlap in overlaps:
        if overlap >= _FEWEST_REVISED and _is_revision(values[:overlap], known[-overlap:]):
            note = (
                f"y has no dates, and its first {overlap} values are so close to the last known "
                "ones that they are taken as their revisions. If they are new, pass y with dates."
            )
            warn(DataWarning(note))
            return overlap
    return 0


def _is_revision(new: Array, old: Array) -> bool:
    both = ~np.isnan(new + old)
    return bool(np.abs(new - old)[both].sum() < _REVISION * np.abs(np.diff(old[both])).sum())


def beside(old: Table, values: Values, y: pd.Series, name: str) -> Table:
    """Return a model's other input on the dates of the longer `y`, with new values in place."""
    table = old.to_frame() if isinstance(old, pd.Series) else old
    target = pd.Series(0.0, table.index.union(y.index))
    values = as_pandas(values)
    if not isinstance(getattr(values, "index", None), pd.DatetimeIndex | pd.PeriodIndex):
        # Undated rows are those of the latest periods.
        plain = pd.DataFrame(values)
        if len(plain) > len(target):
            raise InputError(f"{name} has more rows than y has periods. Pass it with dates.")
        values = plain.set_axis(target.index[len(target) - len(plain) :])
    given = columns(values, target, name)
    if set(map(str, table)) <= given.keys():
        given = {str(column): given[str(column)] for column in table}
    elif len(given) != table.shape[1] or (len(given) > 1 and next(iter(given)) != "x1"):
        raise InputError(f"{name} must have the columns {', '.join(map(str, table))}.")
    result = table.reindex(by_calendar(target.index, inferred=True))
    for place, column in enumerate(given.values()):
        result.iloc[:, place] = on_periods(column, target, name).fillna(result.iloc[:, place])
    return result.iloc[:, 0].rename(old.name) if isinstance(old, pd.Series) else result
