"""Check the paths and dates of a forecast that was simulated elsewhere."""

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array, Tensor, Values
from bayesmacro.data import calendar
from bayesmacro.data.series import align, as_series, span
from bayesmacro.errors import InputError

_FEWEST = 20


def dated(index: Values, history: Values | None) -> tuple[pd.Index, pd.Series]:
    """Return the periods that are forecast, and the data before them, which may be all NaN."""
    labels = pd.Index(np.asarray(index) if hasattr(index, "dims") else index)
    order = as_series(pd.Series(np.arange(len(labels)), labels), "index", regular=False)
    dates = order.index
    if not order.is_monotonic_increasing:
        raise InputError("index is out of order. Sort it, and the paths with it.")
    if history is None:
        if isinstance(dates, pd.DatetimeIndex) and len(dates) == 1:
            raise InputError("One date does not show a frequency. Pass history=, or a PeriodIndex.")
        past = pd.Series(np.nan, calendar.preceding(dates, 2))
    else:
        past = as_series(history, "history")
    following = calendar.following(past.index, len(dates))
    whole = pd.Series(0.0, past.index.append(following))
    if not np.array_equal(align(order, whole, "index").iloc[len(past) :], order):
        raise InputError(
            f"index must be consecutive periods, straight after any history: {span(following)}."
        )
    return following, past


def checked(paths: Tensor, horizon: int) -> Array:
    """Return a copy of the paths, shape (draws, horizon)."""
    if hasattr(paths, "data_vars"):
        raise InputError('Pass one variable as paths, such as idata["predictions"]["y"].')
    if isinstance(paths, pd.DataFrame):
        paths = paths.T
    elif dims := getattr(paths, "dims", None):
        periods = [name for name in dims if name not in ("chain", "draw", "sample")]
        if len(dims) > len(periods) > 1:
            raise InputError(f"paths has the dimensions {checks.listing(dims)}. Select one series.")
        paths = paths.transpose(..., *periods) if periods else paths.to_numpy().ravel()
    values = np.array(paths, float)
    values = values[:, None] if values.ndim == horizon == 1 else values
    if values.shape[-1:] != (horizon,) or values.size < _FEWEST * horizon:
        raise InputError(
            f"paths has the shape {values.shape}. It needs {_FEWEST} or more draws, and a last "
            f"axis with one value for each of the {horizon} dates."
        )
    if not np.isfinite(values).all():
        raise InputError(
            "Some paths are NaN or infinite, as after non-stationary coefficients. Restrict the "
            "prior, or leave those draws out."
        )
    return values.reshape(-1, horizon)
