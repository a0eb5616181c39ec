"""Periods that a model treats as missing."""

import re
from collections.abc import Hashable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayesmacro.aliases import Json
from bayesmacro.data import matching
from bayesmacro.data.series import growth_scale, mark_growth, span
from bayesmacro.errors import DataWarning, InputError, warn

#: Periods, or ranges written "first:last" or (first, last).
Omit: TypeAlias = str | Sequence[Hashable | Sequence[Hashable]] | None

_TIME = re.compile(r"\d[T ]\d\d?:\d\d")


def apply(y: pd.Series, omit: Omit) -> tuple[pd.Series, list[list[Json]]]:
    """Return `y` with the omitted periods as NaN, and those periods as (first, last) in JSON."""
    if omit is None:
        return y, []
    listed = isinstance(omit, Sequence | pd.Index | np.ndarray) and not isinstance(omit, str)
    kept, periods = y.copy(), []
    for period in omit if listed else [omit]:
        try:
            first, last = (matching.plain(y.index, end) for end in _ends(period))
            start, stop = matching.rows(y.index, first)[0], matching.rows(y.index, last)[1]
        except (TypeError, ValueError, KeyError) as error:
            raise InputError(
                f"omit holds {period!r}, which is not a period of y's kind. Give a list such as "
                "['2020Q1:2020Q4', '2008Q4'], or of (first, last) dates."
            ) from error
        if start > stop:
            raise InputError(f"omit holds {period!r}, which ends before it starts. Swap the ends.")
        if start == stop and first == last and isinstance(first, str):
            # One date stands for the period that it falls in.
            stop = int(matching.starts(y.index).searchsorted(matching.span_of(first)[0], "right"))
            start, stop = (stop - 1, stop) if 0 < stop <= len(y) else (0, 0)
        if start == stop:
            warn(DataWarning(f"The omitted period {period} has no dates in {span(y.index)}."))
        kept.iloc[start:stop] = np.nan
        periods.append([first, last])
    mark_growth(kept, growth_scale(y))
    return kept, periods


def _ends(period: object) -> Sequence[Hashable]:
    if isinstance(period, tuple | list):
        return period
    if isinstance(period, str) and ":" in period and not _TIME.search(period):
        return [end.strip() for end in period.split(":")]
    return period, period
