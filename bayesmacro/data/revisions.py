"""Add new or revised values to a series, and to the series that go with it."""

import numpy as np
import pandas as pd

from bayesmacro.aliases import Table, Values
from bayesmacro.data import calendar, matching
from bayesmacro.data.frames import as_pandas
from bayesmacro.data.predictors import on_periods
from bayesmacro.data.regressors import columns
from bayesmacro.data.series import as_series, growth_scale, mark_growth, span
from bayesmacro.errors import InputError


def merged(old: pd.Series, values: Values) -> pd.Series:
    """Return `old` with these values in place of its own, and after them."""
    new = as_series(np.atleast_1d(values) if np.ndim(values) == 0 else values, regular=False)
    if new.index.dtype.kind == "i" and (old.index.dtype.kind != "i" or new.index[0] == 0):
        new.index = _undated(old, new.to_numpy(), isinstance(values, pd.Series))
    scale, other = growth_scale(old), growth_scale(new)
    if None not in (scale, other) and scale != other:
        raise InputError(f"y has scale={other:g} and the fit has scale={scale:g}. Use the fit's.")
    rows = matching.locate(old.index, new.index, "y")
    before, after = max(-rows[0], 0), max(rows[-1] + 1 - len(old), 0)
    dates = calendar.preceding(old.index, before).append(old.index)
    whole = old.reindex(dates.append(calendar.following(old.index, after)))
    whole.iloc[before + rows] = new.to_numpy()
    if rows[0] > len(old):
        whole = as_series(whole.drop(whole.index[before + len(old) : before + rows[0]]))
    mark_growth(whole, scale)
    return whole


def _undated(old: pd.Series, values: np.ndarray, numbered: bool) -> pd.Index:
    """Label plain values: as the whole series if they resemble it, and otherwise as new ones."""
    if (
        len(values) >= len(old)
        and old.corr(pd.Series(values[: len(old)], old.index), "spearman") > 0.7
    ):
        return old.index.append(calendar.following(old.index, len(values) - len(old)))
    if numbered and old.index.dtype.kind == "i":
        raise InputError(
            f"y is numbered from 0, but is not a revision of the fit's data ({span(old.index)}). "
            "Pass new observations as a plain array, or number them on from the last."
        )
    return calendar.following(old.index, len(values))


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
    result = table.reindex(target.index)
    for place, column in enumerate(given.values()):
        result.iloc[:, place] = on_periods(column, target, name).fillna(result.iloc[:, place])
    return result.iloc[:, 0].rename(old.name) if isinstance(old, pd.Series) else result
