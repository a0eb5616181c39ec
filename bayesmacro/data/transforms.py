"""A published series' growth and changes, and the forms in which it is modelled."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtr

from bayesmacro import checks
from bayesmacro.aliases import Array, Table, Values
from bayesmacro.data import calendar, marks
from bayesmacro.data.series import (
    as_series,
    columns_of,
    looks_like_levels,
    observed_values,
    trimmed,
)
from bayesmacro.data.units import CHANGE, LEVEL, Units
from bayesmacro.errors import InputError

TRANSFORMS = ("auto", "none", "diff", "log")
UNITS = {
    "none": LEVEL,
    "diff": CHANGE,
    "log": Units.log(100),
    "log level": Units("log level", scale=100.0),
}
WORDS = {
    "none": "as it is",
    "diff": "in differences",
    "log": "in log differences",
    "log level": "in logs",
}
AS_GIVEN = ("none",)

# The roughness of an AR(1) is sqrt(2 - 2 rho), so this is rho = 0.92. That of a random walk of n
# values is about 2.6 / sqrt(n), so a short sample gets more room.
_SMOOTH = 0.4
_SHORT_WALK = 3.2
_ROUGH = 0.8
# Differences are dropped if logs have predicted better by this much a period, and the reverse.
_DECISIVE = 0.15
_RECENT = 40
# A series may revert to a mean if it has crossed its median this often, from well beyond it.
_CROSSINGS = 4
_FEWEST_CHANGES = 8
# A series that has fallen by this factor is a rate with a floor. Logs describe only its rest
# there, since they either never leave the floor or explode.
_COLLAPSE = 10
# A bound is inferred once a series would have passed it this often by chance, so that staying
# inside has a chance of under 1%. One that it has stood on exactly needs less.
_EXPECTED_EXITS = 5
_EXITS_IF_TOUCHED = 3
# After a move of over a third of its level, a positive series' differences would reach zero.
_WITHIN_REACH = 3
# A rise soars if it is this many times the median move.
_SOARING = 10
# An autocorrelation is clear beyond this many standard errors.
_CLEAR = 2.0
# A series that keeps its value in this share of periods is set by decision, as a peg is.
_PEGGED = 0.75
# This many periods in a row without a move are a flat spell.
_FLAT = 4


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
    columns = columns_of(levels)
    if columns is None:
        return differenced(as_series(levels, "levels"), units, "levels")
    differences = {name: differenced(trimmed(x), units, str(name)) for name, x in columns.items()}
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


def in_words(forms: Sequence[str]) -> str:
    """Say how a series in these forms is modelled."""
    *others, last = (WORDS[form] for form in forms)
    return f"{', '.join(others)} and {last}, pooled" if others else last


def wanders(y: pd.Series) -> bool:
    """Say whether a series moves slowly, as levels and rates do, and growth does not."""
    stated = marks.units_of(y)
    if stated is not None and stated != LEVEL:
        return False
    seen = observed_values(y)
    if len(seen) < 3 or np.ptp(seen) == 0:
        return False
    positive = seen.min() > 0
    roughness = min(map(_roughness, (seen, np.log(seen)) if positive else (seen,)))
    # A short run of levels may not trend, but it hardly varies.
    steady = positive and seen.std() < 0.05 * seen.mean() and roughness < 1
    smooth = roughness < np.clip(_SHORT_WALK / np.sqrt(len(seen)), _SMOOTH, _ROUGH)
    pegged = np.mean(np.diff(seen) == 0) > _PEGGED and np.median(seen) != 0
    return bool(smooth or steady or pegged or looks_like_levels(pd.Series(y.to_numpy(), y.index)))


def may_be_level(y: pd.Series) -> bool:
    """Say whether a series of unstated units is a quantity of its own, and no rate of change."""
    return marks.units_of(y) is None and bool(y.min() > 0 or wanders(y))


def _roughness(values: Array) -> float:
    """Return the mean size of a change, over the mean distance from the median."""
    return float(np.abs(np.diff(values)).mean() / np.abs(values - np.median(values)).mean())


def chosen(train: pd.Series, transform: str) -> tuple[str, ...]:
    """Return the forms whose forecasts are pooled, with the main one first."""
    if transform == "log" and (train <= 0).any():
        raise InputError(
            f"y is zero or negative at {checks.listing(train.index[train <= 0])}, so it has no "
            "log. Pass transform='diff'."
        )
    if transform != "auto":
        return (transform,)
    seen, moves = observed_values(train), train.diff()
    if moves.count() < _FEWEST_CHANGES or not wanders(train):
        floor, _ = bounds_of(train, slow=False) or (-np.inf, np.inf)
        return ("log level",) if floor == 0 < seen.min() else AS_GIVEN
    forms = ["diff"]
    if seen.min() > 0 and (np.maximum.accumulate(seen) < _COLLAPSE * seen).all():
        if not is_sticky(moves):
            gain = _log_score(train, "log") - _log_score(train, "diff")
            forms = ["log"] * int(gain > -_DECISIVE) + ["diff"] * int(not gain > _DECISIVE)
    elif is_at_floor(train):
        return ("diff", "log") if seen.min() > 0 and not is_sticky(moves) else ("diff",)
    return (*forms, *["none"] * ("diff" in forms and _reverts(train)))


def _moving_mean(values: Array) -> Array:
    """Return the exponentially weighted mean up to each value."""
    return pd.Series(values).ewm(alpha=0.1).mean().to_numpy()


def _lagged(values: Array) -> Array:
    return np.append(np.nan, values[:-1])


def is_at_floor(train: pd.Series) -> bool:
    """Say whether a rate stands near zero, far below where it has been."""
    seen = observed_values(train)
    is_low = _COLLAPSE * abs(seen[-1]) < seen.max() and _COLLAPSE * seen.min() > -seen.max()
    return bool(is_low and _momentum(train) >= -_CLEAR)


def _momentum(train: pd.Series) -> float:
    """Return the lower z statistic of the moves' rank autocorrelations after a period and a year.

    It is negative for a rate of change such as inflation, to which zero is no barrier, however long
    it has been positive. It is positive for interest and unemployment rates.
    """
    ranks = train.diff().rank().to_numpy()
    ranks = np.nan_to_num(ranks - np.nanmean(ranks))
    lags = {1, round(calendar.infer(train.index).per_year or 1) or 1}
    least = min(ranks[lag:] @ ranks[:-lag] for lag in lags)
    return float(np.sqrt(train.count()) * least / (ranks @ ranks or 1.0))


def is_resting(train: pd.Series) -> bool:
    """Say whether a rate stands at its floor, or on a peg."""
    return is_at_floor(train) or has_stopped(train.diff())


def spell(train: pd.Series) -> int:
    """Count the latest periods that a resting rate has spent at its floor, or without a move.

    A rise larger than its typical move is a lift-off, however low the rate still is.
    """
    seen = train.dropna()
    moves = seen.diff()
    is_low = is_at_floor(train) & (_COLLAPSE * seen.abs() < seen.max())
    resting = (moves == 0) | (is_low & (moves < _typical(moves)))
    return int(resting.to_numpy()[::-1].cumprod().sum())


def _typical(moves: pd.Series) -> float:
    """Return the median size of the moves that are not zero."""
    return moves[moves != 0].abs().median()


def has_leapt(train: pd.Series) -> bool:
    """Say whether a positive rate has lately moved so far that changes could take it to zero."""
    seen = observed_values(train)
    moves = np.abs(np.diff(seen, prepend=seen[0]))
    is_near = _WITHIN_REACH * moves[-2 * _FLAT :].max() > seen[-1]
    return bool(seen.min() > 0 and is_near and (moves > 0).mean() > 0.5 and not is_at_floor(train))


def knee(train: pd.Series, form: str) -> float | None:
    """Return the level at which a form stops describing a rate that is at its floor or has leapt.

    Log changes explode above it. Changes reach zero below it, which is ruled out unless the
    series could be a rate of change, and no huge rise has made them so wide.
    """
    if is_at_floor(train):
        return train.dropna().iloc[-1] if form == "log" else None
    if form == "log":
        return train.max() if _reverts(train) else None
    moves = train.dropna().diff()
    has_soared = moves.tail(2 * _FLAT).max() > _SOARING * _typical(moves)
    return train.min() if has_soared or _momentum(train) > 0 else None


def bounds_of(train: pd.Series, slow: bool) -> tuple[float, float] | None:
    """Return the range that a series keeps to, although its moves should have taken it outside.

    Its lower end can be zero, and its upper end one or a hundred.
    """
    seen = observed_values(train)
    if marks.units_of(train) not in (None, LEVEL) or len(seen) < _FEWEST_CHANGES or seen.min() < 0:
        return None
    centres = seen[:-1] if slow else np.full(len(seen), np.median(seen))
    errors = seen[-len(centres) :] - centres
    guesses: list[tuple[Array, Array | float]] = [(centres, np.abs(errors).mean() or 1.0)]
    if not slow or _momentum(train) < -_CLEAR:
        # A rate of change can be calm while it is low, and so stay positive by chance.
        guesses.append((seen[:-1], _moving_mean(np.abs(np.diff(seen)))))

    def holds(end: float) -> bool:
        with np.errstate(divide="ignore", invalid="ignore"):
            exits = [
                np.nansum(stdtr(5, -np.abs(centre - end) / scale)) for centre, scale in guesses
            ]
        return bool(min(exits) > (_EXITS_IF_TOUCHED if (seen == end).any() else _EXPECTED_EXITS))

    ceilings = [top for top in (1.0, 100.0) if top / 2 < seen.max() <= top and holds(top)]
    has_floor = holds(0) or (slow and is_resting(train))
    bounds = 0.0 if has_floor else -np.inf, min(ceilings, default=np.inf)
    return bounds if np.isfinite(bounds).any() else None


def _log_score(train: pd.Series, form: str) -> float:
    """Score the latest levels under a random walk in a form, with a moving drift and scale."""
    units = UNITS[form]
    given = train.to_numpy(float)
    changes = units.between(given, _lagged(given))
    levels, changes = given[~np.isnan(changes)], changes[~np.isnan(changes)]
    errors = np.abs(changes - _lagged(_moving_mean(changes)))
    scale = _lagged(_moving_mean(errors))
    scale[scale == 0] = np.nan
    # These are the log densities of a t(3), whose tails keep one outlier from deciding.
    scores = np.log(units.slope(levels, levels) / scale) - 2 * np.log1p((errors / scale) ** 2 / 3)
    recent = scores[-_RECENT:][~np.isnan(scores[-_RECENT:])]
    return float(recent.mean()) if len(recent) else 0.0


def _reverts(train: pd.Series) -> bool:
    """Say whether a series has gone back and forth between its outer thirds."""
    seen = observed_values(train)
    low, high = np.quantile(seen, [1 / 3, 2 / 3])
    sides = seen[(seen > high) | (seen < low)] > high
    return bool(np.sum(sides[1:] != sides[:-1]) >= _CROSSINGS)


def has_stopped(moves: pd.Series) -> bool:
    """Say whether a series that has moved has lately stayed put."""
    still = observed_values(moves) == 0
    return bool(still[-_FLAT:].all() and not still.all())


def is_sticky(moves: pd.Series) -> bool:
    """Say whether a series often stays put, or has stopped."""
    still = observed_values(moves) == 0
    return bool(still.sum() >= 5 and 0.05 <= still.mean() < 1) or has_stopped(moves)
