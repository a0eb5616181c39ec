"""Tables of other libraries, such as polars, as pandas objects."""

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from bayesmacro.aliases import Values


def as_pandas(values: Values, dated: bool = True) -> Values:
    """Convert a foreign table. If `dated`, its one column of dates becomes the index."""
    if isinstance(values, pd.Series | pd.DataFrame | np.ndarray | list | tuple):
        return values
    if hasattr(values, "dims") and hasattr(values, "to_pandas") and np.ndim(values) in (1, 2):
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


def dated_by_column(frame: pd.DataFrame) -> pd.DataFrame:
    """Index a table of numbered rows by its one column of dates, or of years."""
    if frame.index.dtype.kind != "i" or frame.columns.has_duplicates:
        return frame
    dated = [name for name, kind in frame.dtypes.items() if kind.kind == "M"]
    return frame.set_index(dated[0]) if len(dated) == 1 else _by_year(frame)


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
