"""Check regressors and match them to the dates of a series."""

from typing import Any

import numpy as np
import pandas as pd

from bayesmacro.checks import listing
from bayesmacro.data.series import align
from bayesmacro.errors import InputError


def as_regressors(exog: Any, y: pd.Series) -> pd.DataFrame:
    """Return named float columns on the dates of `y`, complete wherever `y` is observed."""
    if isinstance(exog, pd.Series | pd.DataFrame):
        frame = exog.to_frame(exog.name or "x1") if isinstance(exog, pd.Series) else exog
        names = [f"x{n + 1}" if isinstance(n, int) else str(n) for n in frame.columns]
        undated = isinstance(frame.index, pd.RangeIndex) and y.index.dtype.kind != "i"
        columns = [column.to_numpy() if undated else column for _, column in frame.items()]
    else:
        array = np.asarray(exog)
        if array.ndim not in (1, 2) or not array.size:
            raise InputError(f"exog has shape {array.shape}. Pass one row a period.")
        columns = list(array.reshape(len(array), -1).T)
        names = [f"x{number}" for number in range(1, len(columns) + 1)]
    if len(set(names)) < len(names):
        raise InputError("exog has two columns of the same name. Rename one.")
    pairs = zip(names, columns, strict=True)
    table = pd.DataFrame({name: align(x, y, f"exog {name!r}") for name, x in pairs}, y.index)
    lacking = table.isna().any(axis=1) & y.notna()
    if lacking.any():
        raise InputError(
            f"exog is missing at {listing(y.index[lacking])}, where y is observed. Fill it in, "
            "or set y to NaN there."
        )
    return table


def require_independent(table: pd.DataFrame, what: str) -> None:
    """Refuse columns that are constant, or that are linear combinations of the others."""
    values = table.to_numpy(float)
    constant = np.ptp(values, axis=0) <= 1e-12 * np.abs(values).max(axis=0)
    if constant.any():
        raise InputError(
            f"The {what} {listing(table.columns[constant])} is constant, and the model has its "
            "own constant. Remove that column."
        )
    if table.shape[1] < 2:
        return
    variances, axes = np.linalg.eigh(np.corrcoef(values.T))
    if variances[0] < 1e-10:
        involved = table.columns[np.abs(axes[:, 0]) > 1e-4]
        raise InputError(f"The {what}s {listing(involved, 20)} are collinear. Remove one of them.")
