"""A user's conditions and views on a table's series, and the weighted paths that meet them."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array, Json
from bayesmacro.errors import DataWarning, InputError, warn
from bayesmacro.forecasting import inputs, scenarios
from bayesmacro.workflows.joint.table import Given, Joint, Paths
from bayesmacro.workflows.procedure import PATHS

NOT_CAUSAL = (
    "A scenario shows what has usually come with such values. It is not their causal effect."
)
_UNLIKELY = 0.01


def by_series(values: Json, joint: Joint, name: str) -> dict[Hashable, Json]:
    """Check that an argument is keyed by series of the table."""
    if values is None:
        return {}
    if not isinstance(values, Mapping | pd.DataFrame):
        raise InputError(f"{name} goes by series and date, as in {{'rate': {{'2026Q1': 5.0}}}}.")
    return {checks.choice(f"series in {name}", key, joint.sampled): x for key, x in values.items()}


def ranges(values: Json, joint: Joint, earlier: Given) -> dict[Hashable, Array]:
    """Return the range of each period of the series in `values`, over any `earlier` ones."""
    result = dict(earlier)
    for name, own in by_series(values, joint, "values").items():
        past = joint.history(name).index
        dates = joint.dates(name)
        sides = [own, own]
        if isinstance(own, Mapping):
            sides = [{date: _end(x, side) for date, x in own.items()} for side in (0, 1)]
        elif not isinstance(own, pd.Series) and np.ndim(own) == 1:
            # A list follows the series' own forecast, which may be the shorter.
            spare = np.full(len(dates) - joint.sampled[name].procedure.horizon, np.nan)
            sides = [np.append(own, spare) if len(own) + len(spare) == len(dates) else own] * 2
        ends = np.column_stack([inputs.judgements(x, past, dates, str(name)) for x in sides])
        ends = _within_bounds(ends, joint.sampled[name].procedure.bounds, name)
        if not np.isnan(ends).all():
            result[name] = np.where(np.isnan(ends), result.get(name, ends), ends)
    if not result:
        raise InputError("values holds no outcome. Pass some, as in {'rate': {'2026Q1': 5.0}}.")
    return result


# Stands for an open end while the dates are matched, which takes only finite numbers.
_OPEN = 1e300


def _end(value: object, side: int) -> object:
    if not isinstance(value, tuple | list):
        return value
    if len(value) != 2:
        raise InputError(f"A range is a pair, such as (4, 5) or (None, 0), not {value!r}.")
    end = value[side]
    return (2 * side - 1) * _OPEN if end is None or end == (2 * side - 1) * np.inf else end


def _within_bounds(ends: Array, bounds: tuple[float, float] | None, name: Hashable) -> Array:
    """Open the ends that reach a bound, since values past a bound stay on it."""
    lower, upper = bounds or (-_OPEN, _OPEN)
    low, high = ends.T
    if (low > high).any():
        raise InputError(f"A range of {name} has its upper end first. Give the lower one first.")
    if (low > upper).any() or (high < lower).any():
        raise InputError(f"A value of {name} is outside its bounds. Check its units.")
    low = np.where(low <= max(lower, -_OPEN), -np.inf, low)
    return np.column_stack([low, np.where(high >= min(upper, _OPEN), np.inf, high)])


def in_words(joint: Joint, name: Hashable, ends: Array) -> str:
    """Describe the ranges (steps, 2) of one series, such as "5 in 2026Q1"."""
    parts = []
    for period, (low, high) in zip(joint.periods(name, joint.dates(name)), ends, strict=True):
        if low == high:
            parts.append(f"{low:g} in {period}")
        elif np.isfinite(low) and np.isfinite(high):
            parts.append(f"{low:g} to {high:g} in {period}")
        elif np.isfinite(low) or np.isfinite(high):
            limit = f"at least {low:g}" if np.isfinite(low) else f"at most {high:g}"
            parts.append(f"{limit} in {period}")
    return ", ".join(parts)


def conditioned(joint: Joint, given: Given, rng: np.random.Generator) -> tuple[Paths, float]:
    """Return the paths within these ranges, and the share of baseline paths that are as unusual."""
    values, log_weights = joint.given(given, rng)
    if not np.isfinite(log_weights.max()):
        raise InputError("The model rules these outcomes out. Check their units.")
    share = joint.plausibility(given)
    if share < _UNLIKELY:
        warn(
            DataWarning(
                f"This scenario is very unlikely under the model: {odds(share)} simulated futures "
                "is as unusual, so the other series' response is an extrapolation."
            )
        )
    remedy = "Give outcomes nearer to the forecast, or give the periods before them too."
    return _weighted(values, log_weights, remedy), share


def odds(share: float) -> str:
    """Write a share of the baseline's paths as odds."""
    return f"about 1 in {float(f'{1 / share:.2g}'):,.0f}" if share else f"less than 1 in {PATHS:,}"


def tilted(joint: Joint, paths: Paths, mean: Json, quantiles: Json, negative: Json) -> Paths:
    """Reweight whole paths as little as possible, so that they meet views on several series."""
    named = {"mean": mean, "quantiles": quantiles, "probability_negative": negative}
    views = [by_series(values, joint, name) for name, values in named.items()]
    gaps = []
    for name in dict.fromkeys(name for own in views for name in own):
        means, levels, falls = (own.get(name) for own in views)
        stated = inputs.views(means, levels, falls, joint.history(name).index, joint.dates(name))
        gaps.append(scenarios.gaps_from(stated, paths.values[name]))
    if not gaps:
        raise InputError("tilt needs a view, such as mean={'gdp': {'2026Q1': 0.2}}.")
    with np.errstate(divide="ignore"):
        log_weights = scenarios.least_entropy(np.hstack(gaps), np.log(paths.weights))
    return _weighted(paths.values, log_weights, scenarios.NEARER_VIEW)


def _weighted(values: Mapping[Hashable, Array], log_weights: Array, remedy: str) -> Paths:
    weights = scenarios.checked_weights(log_weights, remedy)
    kept = weights > 0
    return Paths({name: own[kept] for name, own in values.items()}, weights[kept])
