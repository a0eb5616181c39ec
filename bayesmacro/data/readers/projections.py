"""Keep a file's projections from being taken for outcomes."""

import re

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array
from bayesmacro.data.dates import PROJECTED
from bayesmacro.data.readers.cells import Cells
from bayesmacro.data.readers.table import LAST_OUTCOME, DatedTable
from bayesmacro.errors import DataWarning, warn

# SDMX marks a forecast by an F in a column of its own, and Eurostat also by an f after the number.
_STATUS = re.compile(r"(?i).*(status|flags?|type|notes?)")
_FLAGGED = rf"(?i).*(\d ?|\pL )[(\[]?([bdep]?f|{PROJECTED})\.?[)\]]?"


def marked(table: DatedTable, rows: Array, dates: pd.DatetimeIndex) -> Array:
    """Say which of these rows are marked as projections, or are dated in the future."""
    # A day's grace covers every time zone, but a month that starts tomorrow has no outcome in any.
    grace = pd.Timedelta(days=0 if dates.is_month_start.all() else 1)
    projected = table.dates[rows].matching(_FLAGGED) | (dates > pd.Timestamp.now(dates.tz) + grace)
    for (header, *_), column in zip(table.names, table.columns, strict=True):
        if LAST_OUTCOME.fullmatch(header) and column[rows[:1]].matching(r"[12]\d{3}").all():
            projected |= dates.year > int(column[rows[:1]].texts[0])
        elif _STATUS.fullmatch(header):
            projected |= column[rows].matching(rf"(?i)[bdep]?f|{PROJECTED}")
        elif column[rows].is_text.any():
            projected |= column[rows].matching("(?i)forecast|projected|projection")
    return projected


def left_out(values: Array, cells: Cells, dates: pd.DatetimeIndex, rows: Array, name: str) -> Array:
    """Blank the projected `rows` and the flagged cells. A series of nothing else is left whole."""
    seen = ~np.isnan(values)
    plain = cells.vocabulary.plain[cells.codes[seen]].all()
    projected = rows if plain else rows | cells.matching(_FLAGGED)
    if not (seen & projected).any() or not (seen & ~projected).any():
        return values
    last = checks.listing([dates[seen & ~projected].max()])
    warn(
        DataWarning(
            f"{name} has estimates and projections after {last}, which are left out. Pass "
            "projections=True to keep them."
        )
    )
    return np.where(projected, np.nan, values)
