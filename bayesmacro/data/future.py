"""Values of other series for the periods that are forecast."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from bayesmacro.aliases import Array, Table, Values
from bayesmacro.checks import listing
from bayesmacro.data.regressors import as_regressors
from bayesmacro.errors import InputError


def ahead(
    values: Values, past: pd.Index, dates: pd.Index, match: Callable[[Values, pd.Series], Table]
) -> Table:
    """Match future values to `dates` with ``match(values, target)``, by date if they are dated."""
    target = pd.Series(0.0, dates)
    if isinstance(values, pd.Series | pd.DataFrame) and isinstance(values.index, pd.RangeIndex):
        labelled = dates.dtype.kind == "i" and dates.isin(values.index).all()
        values = values if labelled else values.to_numpy()
    if not isinstance(values, pd.Series | pd.DataFrame):
        return match(values, target)
    # Some past dates go in front, because one future date does not show the frequency.
    return match(values, target.reindex(past[-10:].append(dates))).iloc[-len(dates) :]


def regressors_ahead(
    given: Values, names: Sequence[str], past: pd.Index, dates: pd.Index, what: str
) -> pd.DataFrame:
    """Return future values of the columns `names`, matched by name if they have names."""
    wanted = f"The future {what} must have the columns {listing(names, 20)}."
    if isinstance(given, pd.DataFrame) and set(names) <= set(given):
        given = given[list(names)]
    elif isinstance(given, pd.DataFrame) and not isinstance(given.columns, pd.RangeIndex):
        raise InputError(wanted)
    table = ahead(given, past, dates, as_regressors)
    if table.shape[1] != len(names):
        raise InputError(wanted)
    return table.set_axis(list(names), axis=1)


def continued(history: Array, steps: int, paths: int, rng: np.random.Generator) -> Array:
    """Continue a series (paths, steps) by an autoregression that Schwarz's criterion chooses.

    Missing values at the end of `history` are simulated too, and then left out.
    """
    seen = np.flatnonzero(~np.isnan(history))
    if not len(seen):
        return np.full((paths, steps), np.nan)
    gap, known = len(history) - 1 - seen[-1], pd.Series(history[seen[0] : seen[-1] + 1]).ffill()
    centre, unit = known.mean(), known.std(ddof=0) or 1.0
    standard = ((known - centre) / unit).to_numpy()
    longest = min(4, len(standard) // 4)
    order = min(range(longest + 1), key=lambda p: _autoregression(standard, p, longest)[2])
    coefficients, deviation, _ = _autoregression(standard, order, order)
    values = np.empty((paths, order + gap + steps))
    values[:, :order] = standard[len(standard) - order :]
    for t in range(gap + steps):
        mean = coefficients[0] + values[:, t : t + order] @ coefficients[1:]
        values[:, order + t] = rng.normal(mean, deviation)
    return centre + unit * values[:, order + gap :]


def _autoregression(x: Array, order: int, held: int) -> tuple[Array, float, float]:
    """Return the constant and the lags from the oldest, the errors' sd, and Schwarz's criterion."""
    rows = np.lib.stride_tricks.sliding_window_view(x[held - order :], order + 1)
    regressors, outcome = np.insert(rows[:, :-1], 0, 1.0, axis=1), rows[:, -1]
    coefficients = np.linalg.lstsq(regressors, outcome)[0]
    variance = max(np.mean((outcome - regressors @ coefficients) ** 2), 1e-30)
    return coefficients, variance**0.5, len(rows) * np.log(variance) + order * np.log(len(rows))
