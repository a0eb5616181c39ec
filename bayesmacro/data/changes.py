"""Growth rates and changes that remember their units and their levels."""

import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Table, Values
from bayesmacro.data import marks, tables
from bayesmacro.data.series import as_series
from bayesmacro.data.units import CHANGE, Units
from bayesmacro.errors import InputError


def growth(levels: Values, scale: float = 1.0) -> Table:
    """Compute growth rates as log differences.

    Parameters
    ----------
    levels : Series or array_like of shape (n,), or DataFrame
        Positive levels. A skipped or missing period makes two growth rates missing. Each of a
        table's series is taken on its own calendar.
    scale : float, default 1
        Multiplier: 100 for log points, which are close to percent, or 400 for those at an annual
        rate from quarterly data.

    Returns
    -------
    Series of shape (n - 1,), or DataFrame
        ``scale * log(x[t] / x[t-1])``, dated t. It remembers its units and its levels, for
        `Forecast.to`.

    Examples
    --------
    >>> bm.growth([100, 102, 101], scale=100).round(2).to_list()
    [1.98, -0.99]
    """
    return _each(levels, Units.log(checks.number("scale", scale, above=0)))


def change(levels: Values) -> Table:
    """Compute plain differences, as suits a rate, a share or a balance.

    Parameters
    ----------
    levels : Series or array_like of shape (n,), or DataFrame
        As in `growth`, but of any sign.

    Returns
    -------
    Series of shape (n - 1,), or DataFrame
        ``x[t] - x[t-1]``, dated t. It remembers its units and its levels, for `Forecast.to`.

    Examples
    --------
    >>> bm.change([4.5, 4.25, 4.25]).to_list()
    [-0.25, 0.0]
    """
    return _each(levels, CHANGE)


def _each(levels: Values, units: Units) -> Table:
    columns = tables.columns(levels)
    if columns is None:
        return differenced(as_series(levels, "levels"), units, "levels")
    differences = {
        name: differenced(tables.trimmed(x), units, str(name)) for name, x in columns.items()
    }
    return marks.as_columns(differences)


def differenced(series: pd.Series, units: Units, name: str) -> pd.Series:
    """Return a checked series of levels in these units, from its second period."""
    if units.relative and (series <= 0).any():
        raise InputError(
            f"{name} is zero or negative at {checks.listing(series.index[series <= 0])}, so it has "
            "no log. If these are growth rates already, use them as they are."
        )
    if series.count() < 2:
        raise InputError(f"{name} is too short. A growth rate needs two observations.")
    result = units.of(series).iloc[1:]
    marks.mark(result, units, series.to_numpy())
    return result
