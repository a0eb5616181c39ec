"""Tables of other libraries, such as polars, as pandas objects."""

import datetime
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from bayesmacro.aliases import Values
from bayesmacro.data import dates


def as_pandas(values: Values, dated: bool = True) -> Values:
    """Convert a foreign table. If `dated`, its one column of dates becomes the index."""
    if isinstance(values, pd.Series | pd.DataFrame | np.ndarray | list | tuple):
        return values
    if hasattr(values, "dims") and hasattr(values, "to_pandas") and _is_flat(values):
        return values.to_pandas()
    foreign = nw.from_native(values, pass_through=True, allow_series=True)
    if isinstance(foreign, nw.Series):
        foreign = foreign.to_frame()
    if isinstance(foreign, nw.LazyFrame):
        foreign = foreign.collect()
    if not isinstance(foreign, nw.DataFrame):
        return values
    table = foreign.to_pandas()
    times = [name for name, kind in foreign.schema.items() if kind in (nw.Date, nw.Datetime)]
    # Arrow's dates arrive as objects.
    table = table.assign(**{name: pd.to_datetime(table[name]) for name in times})
    return table.set_index(times[0]) if dated and len(times) == 1 else table


def _is_flat(labelled: Any) -> bool:
    """Say whether an xarray object fits a table. A Dataset's variables count as a dimension."""
    return len(labelled.dims) + hasattr(labelled, "data_vars") in (1, 2)


def dated_by_column(frame: pd.DataFrame) -> pd.DataFrame:
    """Index a table of numbered rows by its one column of dates, or of years."""
    if frame.index.dtype.kind != "i" or frame.columns.has_duplicates:
        return frame
    dated = [name for name, column in frame.items() if _holds_dates(column)]
    return frame.set_index(dated[0]) if len(dated) == 1 else _by_year(frame)


def _holds_dates(column: pd.Series) -> bool:
    """Say whether a column has dates or periods, even as text, as `pd.read_csv` leaves them."""
    if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
        return True
    return column.dtype.kind in "OU" and len(column) > 0 and all(map(_is_date, column))


def _is_date(cell: object) -> bool:
    # A number that is written as text may be a value, even if it could be a year.
    if isinstance(cell, str):
        return not cell.replace(".", "", 1).isdigit() and dates.is_date(cell)
    return isinstance(cell, datetime.date)


def _by_year(frame: pd.DataFrame) -> pd.DataFrame:
    """Index a table by its column of years, and by any column of quarters or months."""
    named = {str(name).lower(): name for name in frame}
    if "year" not in named or frame[named["year"]].dtype.kind not in "iuf" or frame.shape[1] < 2:
        return frame
    years = frame[named["year"]]
    for part, size in (("quarter", 10), ("month", 100)):
        if part in named and frame[named[part]].dtype.kind in "iuf":
            labels = pd.Index(years * size + frame[named[part]], name="date")
            return frame.drop(columns=[named["year"], named[part]]).set_axis(labels)
    return frame.set_index(named["year"])
