"""Check regressors and match them to the dates of a series."""

import numpy as np
import pandas as pd

from bayesmacro.aliases import Values
from bayesmacro.checks import listing
from bayesmacro.data.frames import as_pandas
from bayesmacro.data.series import align
from bayesmacro.errors import InputError


def columns(values: Values, y: pd.Series, what: str) -> dict[str, Values]:
    """Split a table into its columns by name. Those without a name are x1, x2 and so on."""
    values, foreign = as_pandas(values), not isinstance(values, pd.Series | pd.DataFrame)
    if isinstance(values, pd.Series | pd.DataFrame):
        frame = values.to_frame(values.name or "x1") if isinstance(values, pd.Series) else values
        names = [f"x{n + 1}" if isinstance(n, int) else str(n) for n in frame.columns]
        undated = isinstance(frame.index, pd.RangeIndex) and (foreign or y.index.dtype.kind != "i")
        parts = [column.to_numpy() if undated else column for _, column in frame.items()]
    else:
        array = np.asarray(values)
        if array.ndim not in (1, 2) or not array.size:
            raise InputError(f"{what} has shape {array.shape}. Pass one row a period.")
        parts = list(array.reshape(len(array), -1).T)
        names = [f"x{number}" for number in range(1, len(parts) + 1)]
    if len(set(names)) < len(names):
        raise InputError(f"{what} has two columns of the same name. Rename one.")
    return dict(zip(names, parts, strict=True))


def as_regressors(exog: Values, y: pd.Series) -> pd.DataFrame:
    """Return named float columns on the dates of `y`, complete wherever `y` is observed."""
    named = columns(exog, y, "exog")
    table = pd.DataFrame({n: align(x, y, f"exog {n!r}") for n, x in named.items()}, y.index)
    lacking = table.isna().any(axis=1) & y.notna()
    if lacking.any():
        raise InputError(
            f"exog is missing at {listing(y.index[lacking])}, where y is observed. Fill it in, "
            "or set y to NaN there."
        )
    return table


def require_independent(table: pd.DataFrame, what: str, constant_too: bool = True) -> None:
    """Refuse columns that are constant, or that are linear combinations of the others.

    With `constant_too`, the model's own constant counts as one of those.
    """
    values = table.to_numpy(float)
    constant = np.ptp(values, axis=0) <= 1e-12 * np.abs(values).max(axis=0)
    if constant.any():
        raise InputError(
            f"The {what} {listing(table.columns[constant])} is constant, and the model has its "
            "own constant. Remove that column."
        )
    if table.shape[1] < 2:
        return
    centred = values - constant_too * values.mean(axis=0)
    unit = centred / np.linalg.norm(centred, axis=0)
    variances, axes = np.linalg.eigh(unit.T @ unit)
    if variances[0] < 1e-10:
        involved = table.columns[np.abs(axes[:, 0]) > 1e-4]
        raise InputError(f"The {what}s {listing(involved, 20)} are collinear. Remove one of them.")
