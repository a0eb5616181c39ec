"""Checks for filters, which need unbroken series."""

import pandas as pd

from bayesmacro import checks, limits
from bayesmacro.aliases import Values
from bayesmacro.data.series import align, as_series, require_variation
from bayesmacro.errors import InputError


def unbroken(values: Values, name: str, least: int = 8) -> pd.Series:
    """Return a series from its first to its last observed value, refusing gaps between them."""
    series = as_series(values, name)
    require_variation(series, least, name)
    series = series.loc[series.first_valid_index() : series.last_valid_index()]
    if series.hasnans:
        raise InputError(
            f"{name} is missing at {checks.listing(series.index[series.isna()])}, and a filter "
            "cannot skip periods. Interpolate them, use an unbroken stretch or, if they are "
            "holidays, call .dropna()."
        )
    return series


def pair(x: Values, y: Values, least: int = 12) -> tuple[pd.Series, pd.Series]:
    """Return two series of one frequency over the dates that they share."""
    first = unbroken(x, "x")
    second = unbroken(align(y, first, "y"), "y, over the dates of x,", least)
    return first.loc[second.index], second


def odd_window(name: str, value: object, least: int = 1) -> int:
    """Return a window length, which must be odd to have a centre."""
    length = checks.integer(name, value, least, limits.OBSERVATIONS)
    if length % 2 == 0:
        raise InputError(f"{name} is {length}, but a centred window must be odd. Use {length + 1}.")
    return length
