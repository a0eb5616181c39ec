"""Checks of the jump diffusion's data, whose units matter."""

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Values
from bayesmacro.data import calendar
from bayesmacro.data.marks import units_of
from bayesmacro.data.series import align, as_series, span
from bayesmacro.errors import InputError


def interval(y: pd.Series, dt: float | None) -> float:
    """Return the years between observations, from the dates unless given."""
    if dt is not None:
        return checks.number("dt", dt, above=0)
    per_year = calendar.infer(y.index).per_year
    if per_year is None:
        raise InputError(
            "y has no dates, so the time between observations is unknown. Pass dt in years, "
            "such as dt=1/12 for monthly data."
        )
    return 1 / per_year


def require_plain(series: pd.Series, dt: float, name: str) -> None:
    """Refuse growth rates in percent: the drift holds volatility^2 / 2, which does not rescale."""
    units = units_of(series)
    centre = series.median()
    volatility = 1.4826 * (series - centre).abs().median() / np.sqrt(dt)
    if units is None and max(volatility, abs(centre) / dt / 2) > 0.6:
        cause = f"looks like percent or levels: its annual volatility would be {volatility:.0%}"
    elif units is None or units.log_scale == 1:
        return
    elif units.log_scale:
        cause = f"was multiplied by {units.scale:g}, as for percent"
    else:
        cause = "holds no log differences"
    raise InputError(
        f"{name} {cause}. This model needs plain log differences: use bm.growth(levels) "
        "without a scale, or divide by 100."
    )


def consumption_growth(consumption: Values | None, y: pd.Series, dt: float) -> pd.Series:
    """Return consumption growth on the dates of `y`, complete wherever `y` is observed."""
    if consumption is None:
        raise InputError("approach='exact' needs consumption=, as plain log differences.")
    if isinstance(consumption, pd.Series):
        consumption = as_series(consumption, "consumption")
    matched = align(consumption, y, "consumption")
    lacking = y.index[matched.isna() & y.notna()]
    if len(lacking):
        raise InputError(
            f"consumption does not cover the sample: it is missing in {len(lacking)} periods, "
            f"{span(lacking)}. Shorten y to the dates that both have."
        )
    require_plain(consumption if isinstance(consumption, pd.Series) else matched, dt, "consumption")
    return matched
