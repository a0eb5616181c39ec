"""Keep the values that a file itself marks as projections from being taken for outcomes."""

import re

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array
from bayesmacro.data.readers.table import DatedTable
from bayesmacro.errors import DataWarning, warn

# The IMF's outlook has a column with each series' last year of outcomes.
_LAST_OUTCOME = re.compile(r"(?i)estimates.start.after|latest.actual.annual.data")
# SDMX marks a forecast by an F in a column of its own, and Eurostat also by an f after the number.
_STATUS = re.compile(r"(?i)obs.?(status|flag)")
_FLAGGED = r".*\d [bdep]?f"


def left_out(
    values: Array, dates: pd.DatetimeIndex, table: DatedTable, place: int, rows: Array, name: str
) -> Array:
    """Blank a series' projections, with a warning. One that has nothing else is left whole."""
    seen = ~np.isnan(values)
    projected = table.columns[place][rows].matching(_FLAGGED)
    for (header, *_), column in zip(table.names, table.columns, strict=True):
        if _STATUS.fullmatch(header):
            projected = projected | column[rows].matching("[bdep]?[Ff]")
        elif _LAST_OUTCOME.fullmatch(header) and column[rows[:1]].matching(r"[12]\d{3}").all():
            projected = projected | (dates.year > int(column[rows[:1]].texts[0]))
    if not (seen & projected).any() or not (seen & ~projected).any():
        return values
    last = checks.listing([dates[seen & ~projected].max()])
    warn(DataWarning(f"{name} has estimates and projections after {last}, which are left out."))
    return np.where(projected, np.nan, values)
