"""Tables of other libraries, such as polars, as pandas objects."""

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from bayesmacro.aliases import Values


def as_pandas(values: Values, dated: bool = True) -> Values:
    """Convert a foreign table. If `dated`, its one column of dates becomes the index."""
    if isinstance(values, pd.Series | pd.DataFrame | np.ndarray | list | tuple):
        return values
    foreign = nw.from_native(values, pass_through=True, allow_series=True)
    if isinstance(foreign, nw.Series):
        foreign = foreign.to_frame()
    if isinstance(foreign, nw.LazyFrame):
        foreign = foreign.collect()
    if not isinstance(foreign, nw.DataFrame):
        return values
    table = foreign.to_pandas()
    times = [name for name, kind in foreign.schema.items() if kind in (nw.Date, nw.Datetime)]
    return table.set_index(times[0]) if dated and len(times) == 1 else table
