"""Annual growth rates from paths of log growth."""

import numpy as np
import pandas as pd

from bayesmacro.data import calendar
from bayesmacro.errors import InputError


def _joined(history: pd.Series, paths: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """Put the last two years of data in front of every path. Also return the periods a year."""
    own = calendar.infer(history.index)
    if own.unit != "month" or 12 % own.step:
        raise InputError(f"Annual rates need monthly, quarterly or annual dates, not {own} data.")
    past = history.tail(24 // own.step)
    return pd.concat(
        [pd.DataFrame(np.tile(past.to_numpy()[:, None], paths.shape[1]), past.index), paths]
    ), 12 // own.step


def year_on_year(history: pd.Series, paths: pd.DataFrame) -> pd.DataFrame:
    """Return percent changes over a year, shape (horizon, paths); NaN where data are missing."""
    growth, periods = _joined(history, paths)
    return 100 * np.expm1(sum(growth.shift(lag) for lag in range(periods))).iloc[-len(paths) :]


def annual_average(history: pd.Series, paths: pd.DataFrame) -> pd.DataFrame:
    """Return percent changes of the yearly average level, shape (complete years, paths)."""
    growth, periods = _joined(history, paths)
    years, rows = calendar.timestamps(growth.index).year, {}
    for year in years[-len(paths) :].unique():
        both = growth[(years == year - 1) | (years == year)].to_numpy()
        if len(both) == 2 * periods:
            # Growth into the first period cancels, and may be unknown.
            levels = np.exp(np.insert(both[1:], 0, 0.0, axis=0).cumsum(axis=0))
            rows[year] = 100 * (levels[periods:].sum(axis=0) / levels[:periods].sum(axis=0) - 1)
    if not rows:
        raise InputError("The forecast does not complete a calendar year. Lengthen the horizon.")
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("year")
