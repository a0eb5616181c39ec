"""Periods that a model treats as missing."""

import re
from collections.abc import Hashable, Iterable, Sequence
from typing import cast

import numpy as np
import pandas as pd
from typing_extensions import TypeAliasType

from bayesmacro.aliases import Array, Json
from bayesmacro.data import matching
from bayesmacro.data.marks import inherit
from bayesmacro.data.series import span
from bayesmacro.errors import DataWarning, InputError, warn

#: Periods, or ranges written "first:last" or (first, last).
Omit = TypeAliasType("Omit", str | Sequence[Hashable | Sequence[Hashable]] | None)

_TIME = re.compile(r"\d[T ]\d\d?:\d\d")


def apply(y: pd.Series, omit: Omit) -> tuple[pd.Series, list[list[Json]]]:
    """Return `y` with the omitted periods as NaN, and those periods as (first, last) in JSON."""
    if omit is None:
        return y, []
    kept = y.mask(covered(y.index, omit, "omit"))
    inherit(kept, y)
    return kept, [[matching.plain(y.index, end) for end in _ends(p)] for p in _listed(omit)]


def covered(index: pd.Index, periods: Omit, name: str) -> Array:
    """Say which dates lie in these periods or ranges, which the user passed as `name`."""
    inside = np.zeros(len(index), bool)
    for period in _listed(periods):
        try:
            first, last = (matching.plain(index, end) for end in _ends(period))
            start, stop = matching.rows(index, first)[0], matching.rows(index, last)[1]
        except (TypeError, ValueError, KeyError) as error:
            raise InputError(
                f"{name} holds {period!r}, which is not a period of y's kind. Write periods and "
                "ranges such as '2008Q4' and '2020Q1:2020Q4'."
            ) from error
        if start > stop:
            raise InputError(
                f"{name} holds {period!r}, which ends before it starts. Swap the ends."
            )
        if start == stop and first == last and isinstance(first, str):
            # One date stands for the period that it falls in.
            stop = int(matching.starts(index).searchsorted(matching.span_of(first)[0], "right"))
            start, stop = (stop - 1, stop) if 0 < stop <= len(index) else (0, 0)
        if start == stop:
            warn(DataWarning(f"The period {period} in {name} has no dates in {span(index)}."))
        inside[start:stop] = True
    return inside


def _listed(periods: Omit) -> Iterable[object]:
    many = isinstance(periods, Sequence | pd.Index | np.ndarray) and not isinstance(periods, str)
    return cast(Iterable[object], periods) if many else [periods]


def _ends(period: object) -> Sequence[Hashable]:
    if isinstance(period, tuple | list):
        return period
    if isinstance(period, str) and ":" in period and not _TIME.search(period):
        return [end.strip() for end in period.split(":")]
    return period, period
