"""Score forecasts that were made elsewhere: points, quantiles, histograms or draws."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from bayesmacro import checks, limits
from bayesmacro.aliases import Array, Tensor, Values
from bayesmacro.data import calendar, matching
from bayesmacro.data.regressors import joined
from bayesmacro.data.series import as_pandas, as_series, numbers, span
from bayesmacro.errors import InputError
from bayesmacro.forecasting.predictive import ENSEMBLE, ensemble_crps

# The columns that make a table long, and the one that then holds its numbers.
_LONG = {
    "quantiles": (["quantile"], "value"),
    "histogram": (["lower", "upper"], "probability"),
    "draws": (["draw"], "value"),
}
_FINE = (np.arange(20_000) + 0.5) / 20_000
_FEWEST_DRAWS = 10
# Among the levels of quantiles, this labels a mean.
_MEAN = -1.0


class _Measures(NamedTuple):
    """What one forecast says about its outcome. NaN is what it does not say."""

    ensemble: Array = np.full(len(ENSEMBLE), np.nan)
    mean: float = np.nan
    pit: float = np.nan
    log_score: float = np.nan


def scored(table: Values, actual: Values, tails: str | None) -> tuple[pd.DataFrame, Array]:
    """Return the `scores` and `ensembles` of a Backtest."""
    normal = checks.choice("tails", tails, (None, "normal")) is not None
    actual = as_series(actual, "actual")
    (kind, wide) = _wide(table)
    rows = _rows(wide, actual.index)
    horizons = wide.index.get_level_values("horizon").to_numpy()
    before, after = max(np.max(horizons - rows), 0), max(rows.max() + 1 - len(actual), 0)
    dates = joined(calendar.preceding(actual.index, before), actual.index)
    dates = joined(dates, calendar.following(actual.index, after))
    outcomes = np.pad(actual.to_numpy(), (before, after), constant_values=np.nan)[before + rows]
    if np.isnan(outcomes).all():
        raise InputError(
            f"actual ({span(actual.index)}) has no date that table forecasts. Extend it."
        )
    measures = []
    for ((date, horizon), row), outcome in zip(wide.iterrows(), outcomes, strict=True):
        try:
            measures.append(_READERS[kind](row.dropna(), outcome, normal))
        except InputError as error:
            where = f"The forecast of {checks.listing([date])} at horizon {horizon}"
            raise InputError(f"{where} {error}") from error
    ensembles, mean, pit, log_score = map(np.array, zip(*measures, strict=True))
    centres = np.where(np.isnan(mean), ensembles[:, len(ENSEMBLE) // 2], mean)
    _require_same_units(centres, outcomes, calendar.infer(actual.index).per_year)
    columns = {
        "horizon": horizons,
        "origin": dates[before + rows - horizons],
        "actual": outcomes,
        "mean": mean,
        "log_score": log_score,
        "crps": ensemble_crps(outcomes, ensembles),
        "pit": pit,
        "sound": True,
    }
    order = np.lexsort([horizons, rows - horizons])
    return pd.DataFrame(columns, dates[before + rows]).iloc[order], ensembles[order]


def _require_same_units(centres: Array, outcomes: Array, per_year: float | None) -> None:
    """Refuse forecasts that are a usual multiple of the outcomes, unless a bias explains it."""
    both = np.isfinite(centres + outcomes)
    centres, outcomes = centres[both], outcomes[both]
    if len(outcomes) < 8 or abs(outcomes.mean()) < 2 * outcomes.std() / np.sqrt(len(outcomes)):
        return
    errors = centres - outcomes
    unbiased = np.abs(errors - np.median(errors)).mean()
    causes = {100.0: "in percent"} | ({per_year: "at annual rates"} if per_year else {})
    for size, cause in causes.items():
        for factor, side in ((size, "the forecasts"), (1 / size, "the outcomes")):
            fits = abs(np.log(max(centres.mean() / outcomes.mean(), 1e-300) / factor)) < 0.5
            converted = np.abs(centres / factor - outcomes).mean()
            if size > 2 and fits and converted < min(1.05 * unbiased, np.abs(errors).mean() / 1.5):
                raise InputError(
                    f"The forecasts are about {factor:.3g} times the outcomes, as if only {side} "
                    f"were {cause}. Give both the same units."
                )


def _wide(table: Values) -> tuple[str, pd.DataFrame]:
    """Return the kind of forecast, and one row of numbers for each date and horizon."""
    frame = as_pandas(table, dated=False)
    if not isinstance(frame, pd.Series | pd.DataFrame) or frame.empty:
        raise InputError("table must be a Series or DataFrame of forecasts, by the date forecast.")
    frame = pd.DataFrame(frame).copy()
    for name in set(frame.index.names) & {"date", "horizon"} - set(frame.columns):
        frame[name] = frame.index.get_level_values(name)
    if "date" not in frame and isinstance(frame.index, pd.MultiIndex):
        raise InputError("Name the levels of table's index 'date' and 'horizon'.")
    dates = frame.pop("date") if "date" in frame else frame.index
    steps = frame.pop("horizon") if "horizon" in frame else [1] * len(frame)
    steps = [checks.integer("horizon", step, 1, limits.HORIZON) for step in steps]
    frame.index = pd.MultiIndex.from_arrays([dates, steps], names=["date", "horizon"])
    for kind, (keys, value) in _LONG.items():
        if {*keys, value} <= set(frame.columns):
            long = frame.set_index(keys, append=True)[value]
            return kind, _numeric(_unique(long).unstack(keys))
    kind, frame.columns = _kind(frame.columns)
    return kind, _numeric(_unique(frame))


def _unique(table: pd.Series | pd.DataFrame) -> pd.Series | pd.DataFrame:
    if table.index.has_duplicates:
        date, horizon, *_ = table.index[table.index.duplicated()][0]
        raise InputError(
            f"table repeats {checks.listing([date])} at horizon {horizon}. Keep one forecast for "
            "each date and horizon, with the horizon in a column of that name."
        )
    return table


def _numeric(frame: pd.DataFrame) -> pd.DataFrame:
    values = [numbers(column, f"table's column {name}") for name, column in frame.items()]
    return pd.DataFrame(np.column_stack(values), frame.index, frame.columns)


def _kind(columns: pd.Index) -> tuple[str, pd.Index]:
    """Tell from a wide table's headers what it holds, and return them in one form."""
    if all(isinstance(name, pd.Interval) for name in columns) and len(columns):
        return "histogram", pd.MultiIndex.from_tuples(list(map(_edges, columns)))
    if len(columns) == 1:
        return "points", columns
    if all(isinstance(name, int | np.integer) for name in columns) and len(columns):
        return "draws", columns
    texts = columns.astype(str)
    texts = texts.where(texts.str.lower() != "mean", str(_MEAN))
    texts = texts.where(texts.str.lower() != "median", "0.5")
    levels = pd.to_numeric(texts.str.rstrip("%"), errors="coerce")
    if levels.hasnans or not len(columns):
        raise InputError(
            f"table has the columns {checks.listing(columns)}. Beside date and horizon, give one "
            "of points, or probabilities for quantiles, intervals for a histogram, or numbered "
            "draws."
        )
    return "quantiles", levels / np.where(texts.str.endswith("%"), 100, 1)


def _edges(interval: pd.Interval) -> tuple[float, ...]:
    """Return the ends of the same bin, closed on the left."""
    ends = np.array([interval.left, interval.right], float)
    moved = np.isfinite(ends) & (interval.closed == "right")
    return tuple(np.where(moved, np.nextafter(ends, np.inf), ends))


def _rows(wide: pd.DataFrame, index: pd.Index) -> Array:
    """Return each forecast's row among the outcomes, which may lie beyond them."""
    which, labels = pd.factorize(wide.index.get_level_values("date"), use_na_sentinel=False)
    places = as_series(pd.Series(np.arange(len(labels)), labels), "table", regular=False)
    rows = np.empty(len(labels), int)
    rows[places.astype(int)] = matching.locate(index, places.index, "table")
    return rows[which]


def _points(row: pd.Series, outcome: float, normal: bool) -> _Measures:
    if row.empty:
        raise InputError("is missing. Drop that row.")
    return _Measures(mean=row.iloc[0])


def _draws(row: pd.Series, outcome: float, normal: bool) -> _Measures:
    if len(row) < _FEWEST_DRAWS:
        raise InputError(
            f"has {len(row)} draws, and needs {_FEWEST_DRAWS}. If those columns are horizons, "
            "stack them, with the horizon in a column of that name."
        )
    pit = np.heaviside(outcome - row.to_numpy(), 0.5).mean()
    return _Measures(np.quantile(row, ENSEMBLE, method="inverted_cdf"), row.mean(), pit)


def _quantiles(row: pd.Series, outcome: float, normal: bool) -> _Measures:
    if _MEAN in row.index:
        return _quantiles(row.drop(_MEAN), outcome, normal)._replace(mean=row[_MEAN])
    row = row.sort_index()
    levels = row.index.to_numpy(float)
    values = row.to_numpy()
    if len(row) < 2 or levels[0] <= 0 or levels[-1] >= 1 or (np.diff(values) < 0).any():
        raise InputError("needs two or more quantiles that never fall, at levels between 0 and 1.")
    # On the probit scale a normal law is a straight line, so little is assumed between quantiles.
    scores = ndtri(levels)
    ensemble = _line(ndtri(ENSEMBLE), scores, values)[0]
    with np.errstate(divide="ignore", invalid="ignore"):
        z, slope = _line(outcome, values, scores)
    if (tied := values == outcome).sum() > 1 or np.isinf(slope):
        # Tied quantiles are a mass at one value, which has no density.
        z = ndtri(levels[tied].mean()) if tied.any() else z
        slope = np.full_like(slope, np.nan)
    if normal:
        mean = _line(ndtri(_FINE), scores, values)[0].mean()
        return _Measures(ensemble, mean, ndtr(z), _log_normal(z, slope))
    known = (levels[0] - ENSEMBLE[0] * 2 < ENSEMBLE) & (levels[-1] + ENSEMBLE[0] * 2 > ENSEMBLE)
    pit = ndtr(z) if values[0] <= outcome <= values[-1] else np.nan
    return _Measures(np.where(known, ensemble, np.nan), pit=pit)


def _histogram(row: pd.Series, outcome: float, normal: bool) -> _Measures:
    """Spread each bin's probability evenly. An open bin has no shape, unless tails are normal."""
    row = row.sort_index()
    lower, upper = (row.index.get_level_values(side).to_numpy(float) for side in (0, 1))
    total = row.sum()
    if (row < 0).any() or min(abs(total - 1), abs(total / 100 - 1)) > 0.02:
        raise InputError(f"has probabilities that sum to {total:g}. Make them sum to 1 or 100.")
    if (lower >= upper).any() or not np.allclose(lower[1:], upper[:-1]):
        raise InputError("has bins that overlap or leave gaps. Let each end where the next starts.")
    edges = np.append(lower, upper[-1])
    below = np.append(0.0, row.cumsum() / row.cumsum().iloc[-1])
    edges, below = edges[np.isfinite(edges)], below[np.isfinite(edges)]
    inner = (below > 0) & (below < 1)
    scores, first = np.unique(ndtri(below[inner]), return_index=True)
    knots = edges[inner][first]
    if len(edges) < 2 or (normal and len(knots) < 2 and (below[0] > 0 or below[-1] < 1)):
        raise InputError("has too few closed bins with some probability to show its shape.")

    def quantile(levels: Array) -> Array:
        closed = (below[0] <= levels) & (levels <= below[-1])
        tail = _line(ndtri(levels), scores, knots)[0] if normal and not closed.all() else np.nan
        return np.where(closed, np.interp(levels, below, edges), tail)

    pit: Tensor = np.nan
    log_score: Tensor = np.nan
    if edges[0] <= outcome < edges[-1]:
        pit, slope = _line(outcome, edges, below)
        log_score = np.log(slope) if slope else -np.inf
    elif (end := below[0 if outcome < edges[0] else -1]) in (0, 1) and not np.isnan(outcome):
        pit, log_score = end, -np.inf
    elif normal:
        z, slope = _line(outcome, knots, scores)
        pit, log_score = ndtr(z), _log_normal(z, slope)
    return _Measures(quantile(ENSEMBLE), quantile(_FINE).mean(), pit, log_score)


def _line(x: Array | float, knots: Array, values: Array) -> tuple[Array, Array]:
    """Return the value and slope of the broken line through the knots, continued at both ends."""
    left = np.clip(np.searchsorted(knots, x, "right") - 1, 0, len(knots) - 2)
    slope = (np.diff(values) / np.diff(knots))[left]
    return values[left] + slope * (x - knots[left]), slope


def _log_normal(z: Array, slope: Array) -> float:
    return float(np.log(slope) - 0.5 * (z**2 + np.log(2 * np.pi)))


_READERS: dict[str, Callable[[pd.Series, float, bool], _Measures]] = {
    "points": _points,
    "quantiles": _quantiles,
    "histogram": _histogram,
    "draws": _draws,
}
