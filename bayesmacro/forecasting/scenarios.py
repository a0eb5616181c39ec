"""What a user gives a forecast, and the judgement that changes it: outcomes, views or paths."""

import contextlib
import functools
from collections.abc import Callable, Hashable, Mapping
from dataclasses import asdict
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logsumexp
from typing_extensions import TypeAliasType

from bayesmacro import checks
from bayesmacro.aliases import Array, Json, Table, Tensor, Values
from bayesmacro.data import calendar, matching, omissions, storage
from bayesmacro.data.regressors import ahead, joined
from bayesmacro.data.series import align, as_pandas, as_series, numbers, span
from bayesmacro.data.units import Units
from bayesmacro.errors import ConvergenceWarning, DataWarning, InputError, muted, warn
from bayesmacro.forecasting.predictive import BELOW_ZERO, Conditioner, Given, Prediction
from bayesmacro.forecasting.weighted import Weighted, weighted_paths
from bayesmacro.kernels.resampling import normalised

#: A value for every period, one for each, or some by date.
ByPeriod = TypeAliasType("ByPeriod", Values | Mapping[Hashable, float])
_FEWEST_DRAWS = 20
_DATED = pd.DatetimeIndex | pd.PeriodIndex
# With fewer paths than this, or a larger share on one of them, a 5% quantile rests on a handful.
_FEWEST = 300
_LARGEST = 0.01
# A level is in other units if it is off by this factor, and by so many times its 90% band.
_OTHER_UNITS = 5
_BANDS = 25
# An event is judged on this many paths one by one, to check its answers for all at once.
_TRIED = 100
NEARER_VIEW = "Take a view nearer to the forecast, or state the median as quantiles={0.5: ...}."


def outcomes(values: Values, past: pd.Index, dates: pd.Index, name: str = "values") -> Array:
    """Return one value for each of the dates after `past`. Those of other dates are ignored."""
    values = as_pandas(values)
    labels = getattr(values, "index", None)
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex) and not labels.equals(dates):
        matched = ahead(values, past, dates, name).to_numpy()
        if np.isnan(matched).all():
            raise InputError(f"{name} has none of the forecast's dates. Pass the outcomes.")
        return matched
    try:
        x = np.asarray(values, float)
        x = x[:, 0] if x.shape[1:] == (1,) else x
    except (TypeError, ValueError):
        x = numbers(pd.Series(np.ravel(values)), name)
    if x.ndim and x.shape != (len(dates),):
        raise InputError(f"{name} has shape {x.shape}. Pass one value a horizon: {len(dates)}.")
    return np.broadcast_to(x, len(dates))


def judgements(values: ByPeriod | None, past: pd.Index, dates: pd.Index, name: str) -> Array:
    """Return one value a period, NaN where there is none. Every date given must be forecast."""
    if isinstance(values, pd.Series) and not isinstance(values.index, pd.RangeIndex):
        values = values.dropna().to_dict()
    if values is None:
        return np.full(len(dates), np.nan)
    if not isinstance(values, Mapping):
        result = outcomes(values, past, dates, name)
        if np.isinf(result).any():
            raise InputError(f"{name} must be finite. Use NaN for a period that is left free.")
        return result
    result = np.full(len(dates), np.nan)
    whole = joined(past, dates)
    for label, value in values.items():
        with muted():
            rows = np.flatnonzero(omissions.covered(whole, [label], name)) - len(past)
        if len(rows) != 1 or rows[0] < 0 or not np.isnan(result[rows[0]]):
            raise InputError(
                f"{name} has the date {checks.listing([label])}. Each date must name its own "
                f"period of the forecast, which covers {span(dates)}."
            )
        result[rows] = checks.number(f"The value in {name}", value)
    return result


def quantile_views(
    quantiles: Mapping[Hashable, ByPeriod] | pd.DataFrame | None, past: pd.Index, dates: pd.Index
) -> dict[float, Array]:
    """Return each probability's values. The user may give probability or date as the outer key."""
    if quantiles is None:
        return {}
    if not isinstance(quantiles, Mapping | pd.DataFrame):
        raise InputError("quantiles maps a probability to values, as in {0.5: {'2026Q1': 0.4}}.")
    if not all(isinstance(key, float) for key in quantiles):
        by_date = quantiles if isinstance(quantiles, pd.DataFrame) else dict(quantiles)
        if not all(isinstance(by_level, Mapping | pd.Series) for _, by_level in by_date.items()):
            raise InputError("quantiles needs probabilities, as in {'2026Q1': {0.5: 0.4}}.")
        quantiles = pd.DataFrame(by_date).T
    return {
        checks.number("A quantile's probability", level, 0, 1): judgements(
            values, past, dates, "quantiles"
        )
        for level, values in quantiles.items()
    }


def views(
    mean: ByPeriod | None,
    quantiles: Mapping[Hashable, ByPeriod] | pd.DataFrame | None,
    probability_negative: ByPeriod | None,
    past: pd.Index,
    dates: pd.Index,
) -> pd.DataFrame:
    """Tabulate views by date: the `mean`, the chance of a `negative` value, and any quantiles."""
    negative = judgements(probability_negative, past, dates, "probability_negative")
    for chance in negative[~np.isnan(negative)]:
        checks.number("probability_negative", chance, 0, 1)
    columns = [("mean", judgements(mean, past, dates, "mean")), ("negative", negative)]
    return pd.DataFrame(dict([*columns, *quantile_views(quantiles, past, dates).items()]), dates)


def dated(index: Values, history: Values | None) -> tuple[pd.Index, pd.Series]:
    """Return the periods that are forecast, and the data before them, which may be all NaN."""
    labels = pd.Index(np.asarray(index) if hasattr(index, "dims") else index)
    order = as_series(pd.Series(np.arange(len(labels)), labels), "index", regular=False)
    dates = order.index
    if not order.is_monotonic_increasing:
        raise InputError("index is out of order. Sort it, and the paths with it.")
    if history is None:
        if isinstance(dates, pd.DatetimeIndex) and len(dates) == 1:
            raise InputError("One date does not show a frequency. Pass history=, or a PeriodIndex.")
        past = pd.Series(np.nan, calendar.preceding(dates, 2))
    else:
        past = as_series(history, "history")
    following = calendar.following(past.index, len(dates))
    whole = pd.Series(0.0, past.index.append(following))
    if not np.array_equal(align(order, whole, "index").iloc[len(past) :], order):
        raise InputError(
            f"index must be consecutive periods, straight after any history: {span(following)}."
        )
    return following, past


def checked_paths(paths: Tensor, past: pd.Index, dates: pd.Index) -> Array:
    """Return a copy of the paths, shape (draws, horizon), whose own dates must be these."""
    horizon = len(dates)
    labels = None
    if hasattr(paths, "data_vars"):
        raise InputError('Pass one variable as paths, such as idata["predictions"]["y"].')
    if isinstance(paths, pd.DataFrame):
        labels = paths.index
        paths = paths.T
    elif dims := getattr(paths, "dims", None):
        periods = [name for name in dims if name not in ("chain", "draw", "sample")]
        if len(dims) > len(periods) > 1:
            raise InputError(f"paths has the dimensions {checks.listing(dims)}. Select one series.")
        labels = paths.indexes.get(periods[-1]) if periods else None
        paths = paths.transpose(..., *periods) if periods else paths.to_numpy().ravel()
    values = np.array(paths, float)
    values = values[:, None] if values.ndim == horizon == 1 else values
    if values.shape[-1:] != (horizon,) or values.size < _FEWEST_DRAWS * horizon:
        raise InputError(
            f"paths has the shape {values.shape}. It needs {_FEWEST_DRAWS} or more draws, and a "
            "last "
            f"axis with one value for each of the {horizon} dates."
        )
    if isinstance(labels, _DATED) and isinstance(dates, _DATED):
        rows = matching.locate(joined(past, dates), labels, "paths") - len(past)
        if (rows != np.arange(horizon)).any():
            raise InputError(
                f"paths are dated {span(labels)}, and index is {span(dates)}. Give both the same."
            )
    if not np.isfinite(values).all():
        raise InputError(
            "Some paths are NaN or infinite, as after non-stationary coefficients. Restrict the "
            "prior, or leave those draws out."
        )
    return values.reshape(-1, horizon)


#: A judgement's table, its units and its seed.
SavedJudgement = tuple[storage.SavedTable, dict[str, Json] | None, int]


class Judgement(NamedTuple):
    """One call of `condition` or `tilt`, kept so that it can be saved and made again.

    `table` has a row a period, with NaN where nothing is said. It has the column `outcome`, or
    those of `views`. `units` are None for those that the forecast was made in.
    """

    table: pd.DataFrame
    units: Units | None
    seed: int = 0

    @property
    def outcomes(self) -> Array | None:
        """The given values (horizon,), unless these are views."""
        return self.table["outcome"].to_numpy() if "outcome" in self.table else None

    def encoded(self, key: str, arrays: dict[str, Array]) -> SavedJudgement:
        """Describe it in JSON values, adding its numbers to `arrays`."""
        units = asdict(self.units) if self.units else None
        return storage.encode(self.table, key, arrays), units, self.seed

    @classmethod
    def decoded(cls, saved: SavedJudgement, arrays: Mapping[str, Array]) -> "Judgement":
        """Invert `encoded`."""
        table, units, seed = saved
        return cls(storage.decode(table, arrays), Units(**units) if units else None, seed)


def occurs(event: Callable[[Table], object], paths: pd.DataFrame) -> Array:
    """Say on which paths, one a column, an event occurs."""
    sample = paths.iloc[:, :: max(paths.shape[1] // _TRIED, 1)]
    alone = _verdicts([event(path) for _, path in sample.items()])
    # Most events work on all the columns at once, which is a thousand times quicker. One that
    # reduces over the whole table, as np.min does, shows itself by its answers for single columns.
    with contextlib.suppress(ValueError, TypeError, KeyError, IndexError, AttributeError):
        together = event(paths)
        if isinstance(together, pd.Series) and together.index.equals(paths.columns):
            halves = pd.concat([event(paths.iloc[:, first::2]) for first in (0, 1)])
            same = np.array_equal(halves[paths.columns], together)
            if same and together.any() and np.array_equal(together[sample.columns], alone):
                return _verdicts(together)
    return _verdicts([event(path) for _, path in paths.items()])


def _verdicts(answers: object) -> Array:
    verdicts = np.asarray(answers)
    if verdicts.dtype != bool or verdicts.ndim != 1:
        raise InputError("event must return one True or False for a path. End it with .any().")
    return verdicts


def conditioned(prediction: Prediction, given: Given, rng: np.random.Generator) -> Prediction:
    """Return the prediction given some outcomes."""
    if prediction.given is None:
        raise InputError(
            "Only a model's own forecast can be conditioned. Call condition before tilt, and "
            "before "
            "saving a fit's forecast. Or state the outcome as a view in tilt."
        )
    paths, log_weights = prediction.given(given, rng)
    if not np.isfinite(log_weights.max()):
        raise InputError("The model rules these outcomes out. Check their units.")
    law = _checked(paths, log_weights, "Give outcomes nearer to the forecast, or fewer of them.")
    growth = prediction.cumulative is not None
    return law.prediction(len(prediction.paths), growth, further(prediction.given, given))


def further(inner: Conditioner, earlier: Given) -> Conditioner:
    """Return what conditions a forecast that has these values already. A new one replaces them."""
    return functools.partial(_with_earlier, inner, earlier)


def _with_earlier(
    inner: Conditioner, earlier: Given, given: Given, rng: np.random.Generator
) -> tuple[Array, Array]:
    return inner({**earlier, **given}, rng)


def gaps_from(views: pd.DataFrame, paths: Array) -> Array:
    """Return, for each path and view, a quantity whose mean is zero if the view is met."""
    gaps = [paths - views["mean"].to_numpy(), (paths <= BELOW_ZERO) - views["negative"].to_numpy()]
    for level, quantile in views.drop(columns=["mean", "negative"]).items():
        gaps.append((paths <= quantile.to_numpy()) - np.where(quantile.isna(), np.nan, level))
    stacked = np.hstack(gaps)
    return stacked[:, ~np.isnan(stacked[0])]


def tilted(
    prediction: Prediction, views: pd.DataFrame, shown: Callable[[Array], Array]
) -> Prediction:
    """Reweight the paths as little as possible (Robertson, Tallman and Whiteman, 2005).

    `shown` puts the paths in the units of the views.
    """
    before = weighted_paths(prediction)
    gaps = gaps_from(views, shown(before.values))
    law = _checked(before.values, least_entropy(gaps, np.log(before.weights)), NEARER_VIEW)
    return law.prediction(len(prediction.paths), prediction.cumulative is not None)


def least_entropy(gaps: Array, log_weights: Array) -> Array:
    """Return log weights under which each gap has mean zero, by Newton's method on the dual."""
    if not gaps.size:
        raise InputError("tilt needs a view. Pass mean=, quantiles= or probability_negative=.")
    gaps = gaps / np.where(gaps.std(axis=0) > 0, gaps.std(axis=0), 1)
    for _ in range(100):
        weights = normalised(log_weights)
        misses = weights @ gaps
        if np.abs(misses).max() < 1e-7:
            return log_weights
        curvature = (gaps.T * weights) @ gaps - np.outer(misses, misses)
        change = -gaps @ np.linalg.lstsq(curvature, misses)[0]
        steps = (log_weights + change / 2**halvings for halvings in range(40))
        lower = (step for step in steps if logsumexp(step) <= logsumexp(log_weights))
        log_weights = next(lower, log_weights)
    raise InputError(
        "No weighting of the paths meets these views: they contradict each other, or lie beyond "
        "every path. Check their units, or take a view nearer to the forecast."
    )


def _checked(paths: Array, log_weights: Array, remedy: str) -> Weighted:
    weights = checked_weights(log_weights, remedy)
    return Weighted(paths[weights > 0], weights[weights > 0])


def checked_weights(log_weights: Array, remedy: str) -> Array:
    """Normalise a scenario's weights, and warn if few paths carry them."""
    weights = normalised(log_weights)
    effective = 1 / (weights @ weights)
    if effective < _FEWEST or weights.max() > _LARGEST:
        warn(
            ConvergenceWarning(
                f"Few paths carry this scenario: the effective sample size is {effective:.0f}, and "
                f"one has {weights.max():.1%} of the weight, so its bands are rough. {remedy}"
            )
        )
    return weights


def still_ahead(table: pd.DataFrame, dates: pd.Index, of: str = "") -> pd.DataFrame:
    """Put a judgement's table on a later forecast's dates, and warn of any that it loses."""
    lost = table.index[table.notna().any(axis=1) & ~table.index.isin(dates)]
    if len(lost):
        what = f"{of}{checks.listing(lost)}"
        warn(DataWarning(f"The judgement on {what} is dropped, as that is no longer forecast."))
    return table.reindex(dates)


def require_same_units(paths: Array, ends: Array, subject: str) -> None:
    """Refuse ranges (steps, 2) for a level's paths that can only be rates, or on another scale."""
    low, median, high = np.quantile(paths, [0.05, 0.5, 0.95], axis=0)
    with np.errstate(all="ignore"):
        distance = np.abs(np.log(np.maximum(np.clip(median, *ends.T), 0) / median))
        far = (distance > np.log(_OTHER_UNITS)) & (distance > _BANDS * np.log(high / low))
    if (far & (low > 0.8 * high)).any():
        raise InputError(
            f"{subject} is far from its level of about {median[far][0]:.4g}, so it seems to be in "
            'other units. State a rate on the forecast after .to(), as in .to("year-on-year").'
        )
