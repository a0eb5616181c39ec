"""A user's values for the periods of a forecast."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from typing_extensions import TypeAliasType

from bayesmacro import checks
from bayesmacro.aliases import Array, Values
from bayesmacro.data import omissions
from bayesmacro.data.frames import as_pandas
from bayesmacro.data.future import ahead, joined
from bayesmacro.data.series import numbers, span
from bayesmacro.errors import InputError, muted
from bayesmacro.forecasting.predictive import BELOW_ZERO

#: A value for every period, one for each, or some by date.
ByPeriod = TypeAliasType("ByPeriod", Values | Mapping[Hashable, float])


def outcomes(values: Values, past: pd.Index, dates: pd.Index, name: str = "values") -> Array:
    """Return one value for each of the dates after `past`. Those of other dates are ignored."""
    values = as_pandas(values)
    own = getattr(values, "index", None)
    if isinstance(own, pd.DatetimeIndex | pd.PeriodIndex) and not own.equals(dates):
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
        if not all(isinstance(own, Mapping | pd.Series) for _, own in by_date.items()):
            raise InputError("quantiles needs probabilities, as in {'2026Q1': {0.5: 0.4}}.")
        quantiles = pd.DataFrame(by_date).T
    return {
        checks.number("A quantile's probability", level, 0, 1): judgements(
            values, past, dates, "quantiles"
        )
        for level, values in quantiles.items()
    }


class Views(NamedTuple):
    """Each period's mean, and probabilities below given values. NaN is no view."""

    mean: Array
    below: list[tuple[Array, Array]]

    @classmethod
    def of(cls, mean: Array, quantiles: Mapping[float, Array], negative: Array) -> "Views":
        """State quantiles and the chance of a fall as probabilities below a value."""
        below = [(x, np.where(np.isnan(x), np.nan, level)) for level, x in quantiles.items()]
        return cls(mean, [*below, (np.full(len(mean), BELOW_ZERO), negative)])

    def gaps(self, paths: Array) -> Array:
        """Return, for each path and view, a quantity whose mean is zero if the view is met."""
        gaps = np.hstack([paths - self.mean, *((paths <= x) - chance for x, chance in self.below)])
        return gaps[:, ~np.isnan(gaps[0])]


def views(
    mean: ByPeriod | None,
    quantiles: Mapping[Hashable, ByPeriod] | pd.DataFrame | None,
    probability_negative: ByPeriod | None,
    past: pd.Index,
    dates: pd.Index,
) -> Views:
    """Check a user's views on one series."""
    negative = judgements(probability_negative, past, dates, "probability_negative")
    for chance in negative[~np.isnan(negative)]:
        checks.number("probability_negative", chance, 0, 1)
    means = judgements(mean, past, dates, "mean")
    return Views.of(means, quantile_views(quantiles, past, dates), negative)
