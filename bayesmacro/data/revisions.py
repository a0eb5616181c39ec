"""Add new or revised values to a series, and to the series that go with it."""

import math

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array, Table, Values
from bayesmacro.data import calendar, matching
from bayesmacro.data.calendar import by_calendar
from bayesmacro.data.marks import growth_scale, label, mark, read, units_of
from bayesmacro.data.regressors import columns, on_periods
from bayesmacro.data.series import as_pandas, as_series, is_seasonal, span
from bayesmacro.data.transforms import wanders
from bayesmacro.data.units import LEVEL, Units
from bayesmacro.errors import DataWarning, InputError, warn

# New values are in other units if they move this many times as far as any before them, and differ
# from the old in size by this factor.
_BREAK = 30
_OTHER_SIZE = 5
# Levels that differ on their overlap by more than this factor are not on another base year.
_LARGEST_REBASING = 20
# Over at least this many values, a gap under this share of their moves is a revision.
_FEWEST_REVISED = 8
_REVISION = 0.25


def merged(old: pd.Series, values: Values) -> pd.Series:
    """Return `old` with these values `spliced` in, matched to its periods."""
    new = as_series(np.atleast_1d(values) if np.ndim(values) == 0 else values, regular=False)
    if new.index.dtype.kind == "i" and (old.index.dtype.kind != "i" or new.index[0] == 0):
        new.index = _undated(old, new.to_numpy(), isinstance(values, pd.Series))
    scale = growth_scale(old)
    other = growth_scale(new)
    if None not in (scale, other) and scale != other:
        raise InputError(f"y has scale={other:g} and the fit has scale={scale:g}. Use the fit's.")
    if units_of(old) and units_of(new) not in (None, units_of(old)):
        raise InputError(f"y is in other units than the fit's data: {label(old)}. Use those.")
    if (levels := read(old).levels) is not None and units_of(new) is None:
        typical = new.median()
        if (
            abs(typical - levels[-1]) < abs(typical - old.median()) / 2
            and not old.min() <= typical <= old.max()
        ):
            raise _other_units("y", "it looks like the levels that the data came from")
    # A difference starts with NaN, which says nothing about a value that is already known.
    new = new.loc[new.first_valid_index() :]
    rows = matching.locate(old.index, new.index, "y")
    before, after = max(-rows[0], 0), max(rows[-1] + 1 - len(old), 0)
    dates = calendar.preceding(old.index, before).append(old.index)
    whole = old.reindex(dates.append(calendar.following(old.index, after)))
    whole = spliced(
        whole, pd.Series(new.to_numpy(), whole.index[before + rows]), "y", units_of(old)
    )
    if rows[0] > len(old):
        whole = as_series(whole.drop(whole.index[before + len(old) : before + rows[0]]))
    mark(whole, units_of(old), _merged_levels(old, before, new, before + rows, len(whole)))
    return whole


def spliced(old: pd.Series, new: pd.Series, name: str, units: Units | None = None) -> pd.Series:
    """Return a series with new values in place of its own and beside them, by their labels.

    A blank keeps what was known. Levels on a new base are chained on the overlap, so that the
    history keeps its growth. Values in other units are refused.
    """
    known, new = old.dropna(), new.dropna()
    if len(known) < 3 or new.empty:
        return new.combine_first(old).rename(old.name)
    shared = known.index.intersection(new.index)
    # If nothing of the old is kept, there is no joint.
    if len(shared) == len(known):
        return new.combine_first(old).rename(old.name)
    is_level = units in (None, LEVEL) and min(known.min(), new.min()) > 0 and wanders(known)
    if is_level and len(shared):
        old = old * _rebasing(known, new[shared] / known[shared], name)
    elif len(shared) >= 3:
        sizes = [np.abs(one[shared]).mean() for one in (known, new)]
        is_multiple = np.abs(
            new[shared] * sizes[0] - known[shared] * sizes[1]
        ).mean() < 0.3 * math.prod(sizes)
        if is_multiple and max(sizes) > 3 * min(sizes):
            raise _other_units(name, f"it is {sizes[1] / sizes[0]:.3g} times the old values")
    whole = new.combine_first(old).rename(old.name)
    moves = whole.dropna().diff().abs()
    sizes = [np.abs(one).max() for one in (old, new)]
    if moves.max() > _BREAK * old.dropna().diff().abs().max() > 0 and max(
        sizes
    ) > _OTHER_SIZE * min(sizes):
        raise _other_units(
            name, f"it moves by {moves.max():.4g} at {checks.listing([moves.idxmax()])}"
        )
    return whole


def _other_units(name: str, evidence: str) -> InputError:
    return InputError(
        f"The new {name} seems to be in other units than the old: {evidence}. Convert it, or give "
        "the whole series."
    )


def _rebasing(known: pd.Series, ratios: pd.Series, name: str) -> float:
    """Return the factor that takes old levels to the base of new ones, or one for a revision.

    A new base shifts every level of the overlap alike, and by more than the series moves.
    """
    shifts, moves = np.log(ratios.to_numpy()), np.diff(np.log(known.to_numpy()))
    surprises = np.abs(moves - np.median(moves))
    least = np.median(surprises) * (2 if len(shifts) >= 4 else 6)
    if abs(shifts[0]) <= least or np.abs(shifts[:4] - shifts[0]).max() > abs(shifts[0]) / 2:
        return 1.0
    if abs(shifts[0]) > np.log(_LARGEST_REBASING):
        raise _other_units(name, f"it is {ratios.iloc[0]:.3g} times the old values")
    first = checks.listing(ratios.index[:1])
    if len(shifts) == 1:
        if abs(shifts[0]) <= surprises.max():
            return 1.0
        raise InputError(
            f"The new {name} is {ratios.iloc[0]:.3g} times the old at {first}, which may be a "
            "revision or a new base. Give a few earlier periods too."
        )
    note = (
        f"The new {name} is on another base from {first}, so the earlier levels are chained to it."
    )
    warn(DataWarning(note))
    return float(ratios.iloc[0])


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
    if len(values) >= len(old) and _resembles(pd.Series(values[: len(old)], old.index), old):
        return old.index.append(calendar.following(old.index, len(values) - len(old)))
    if overlap := _repeated(old, values):
        return old.index[-overlap:].append(calendar.following(old.index, len(values) - overlap))
    if numbered and old.index.dtype.kind == "i":
        raise InputError(
            f"y is numbered from 0, but is not a revision of the fit's data ({span(old.index)}). "
            "Pass new observations as a plain array, or number them on from the last."
        )
    return calendar.following(old.index, len(values))


def _resembles(new: pd.Series, old: pd.Series) -> bool:
    # Any two trends are correlated, so levels are compared by their changes.
    new, old = (new.diff(), old.diff()) if wanders(old) else (new, old)
    return bool(old.corr(new, "spearman") > 0.7)


def _repeated(old: pd.Series, values: Array) -> int:
    """Count the latest known values that a rolled window repeats before its new ones."""
    known = old.to_numpy()
    overlaps = range(min(len(values), len(old)), 2, -1)
    for overlap in overlaps:
        shared_values = values[:overlap]
        if np.ptp(shared_values) > 0 and np.array_equal(shared_values, known[-overlap:]):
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
        result.iloc[:, place] = spliced(
            result.iloc[:, place], on_periods(column, target, name), name
        )
    return result.iloc[:, 0].rename(old.name) if isinstance(old, pd.Series) else result
