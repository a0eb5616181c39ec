"""Values of other series for the periods that are forecast."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesmacro.aliases import Array, Values
from bayesmacro.checks import listing
from bayesmacro.data.frames import as_pandas
from bayesmacro.data.regressors import columns
from bayesmacro.data.series import align
from bayesmacro.errors import InputError


def ahead(values: Values, past: pd.Index, dates: pd.Index, name: str) -> pd.Series:
    """Return one series' values on the `dates` after `past`: by date, or else by position."""
    given = as_pandas(values)
    labels = getattr(given, "index", None)
    if isinstance(labels, pd.RangeIndex):
        labelled = given is values and dates.dtype.kind == "i" and dates.isin(labels).all()
        given = given if labelled else np.asarray(given)
    if not isinstance(given, pd.Series | pd.DataFrame):
        return align(given, pd.Series(0.0, dates), name)
    # The calendar is the model's, which its dates alone may be too few to show.
    return align(given, pd.Series(0.0, joined(past, dates)), name).iloc[-len(dates) :]


def joined(past: pd.Index, dates: pd.Index) -> pd.Index:
    """Put dates after others, in a resolution that holds both."""
    return (past.as_unit(dates.unit) if isinstance(past, pd.DatetimeIndex) else past).append(dates)


def regressors_ahead(
    given: Values, names: Sequence[str], past: pd.Index, dates: pd.Index, what: str
) -> pd.DataFrame:
    """Return future values of the columns `names`, matched by name if they have names."""
    named = columns(given, pd.Series(0.0, dates), what)
    unnamed = list(named) == [f"x{place}" for place in range(1, len(names) + 1)]
    if not set(names) <= named.keys():
        if len(named) != len(names) or not (unnamed or isinstance(given, pd.Series)):
            raise InputError(f"The future {what} must have the columns {listing(names, 20)}.")
        named = dict(zip(names, named.values(), strict=True))
    table = pd.DataFrame(
        {n: ahead(named[n], past, dates, f"The future {what} {n!r}") for n in names}
    )
    if (lacking := table.isna().any(axis=1)).any():
        raise InputError(
            f"The future {what} has no value for {listing(dates[lacking])}. Extend it, or shorten "
            "the horizon."
        )
    return table


def continued(history: Array, steps: int, paths: int, rng: np.random.Generator) -> Array:
    """Continue a series (paths, steps) by an autoregression that Schwarz's criterion chooses.

    Missing values at the end of `history` are simulated too, and then left out.
    """
    seen = np.flatnonzero(~np.isnan(history))
    if not len(seen):
        return np.full((paths, steps), np.nan)
    gap = len(history) - 1 - seen[-1]
    known = pd.Series(history[seen[0] : seen[-1] + 1]).ffill()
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
    regressors = np.insert(rows[:, :-1], 0, 1.0, axis=1)
    outcome = rows[:, -1]
    coefficients = np.linalg.lstsq(regressors, outcome)[0]
    variance = max(np.mean((outcome - regressors @ coefficients) ** 2), 1e-30)
    return coefficients, variance**0.5, len(rows) * np.log(variance) + order * np.log(len(rows))
