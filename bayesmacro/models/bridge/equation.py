"""A bridge equation on one set of data: its regressors, its nowcasts, and whether they help.

The quick route to its posterior is mean-field variational Bayes (Tipping and Lawrence, 2005). Both
the errors and the coefficients' priors are t distributions, which are normal given a weight each.

The target may be one indicator's own average, sum or last value. No regression on changes is as
sharp as such a `Relation`, so it replaces the bridge equation in the first period. Its errors are
those of past periods, with the same months still to come.
"""

import itertools
import statistics
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.special import expit

from bayesmacro import checks
from bayesmacro.aliases import Array, Batch, Data, Params, Tensor
from bayesmacro.core.specification.likelihood import Likelihood
from bayesmacro.data import calendar, matching
from bayesmacro.data.indicators import FEWEST, Indicator, seasons
from bayesmacro.data.units import CHANGE, LEVEL, Units
from bayesmacro.errors import DataWarning, InputError, warn
from bayesmacro.laws import StudentT
from bayesmacro.lazy import cached_property
from bayesmacro.models.bridge import panel
from bayesmacro.models.bridge.panel import LEAD_IN, Panel, Readings, TargetPeriods, bounded, spread

#: Degrees of freedom of the errors, and of the coefficients' priors.
NU = 5.0
PRIOR_NU = 2.0
_ITERATIONS = 30
# The predictive variance follows the latest errors with this gain, from that of the earliest.
_GAIN = 0.08
_EARLIEST = 40
# It is at least this share of what so many of the latest errors show.
_LEAST_SHARE = 0.1
_LATEST = 11
# The median of a squared t(5) variable.
_MEDIAN_SQUARE = 0.528
# A relation must leave less than this share of the target's changes unexplained.
_CLOSE = 0.3
LAGS = 2
#: The indicators are followed for at most this many periods after the target's last.
MOST_STEPS = 4
# The prior scale of all the coefficients together, and of a lag's in the equation without them.
_PRIOR_SCALE = 0.2
_LAG_SCALE = 0.3
# The weight of a period falls by this factor each quarter.
_DISCOUNT = 0.98
# A period counts for less as its regressors pass this many typical deviations.
_EXTREME = 2.5
# A nowcast is unsure by this share of its distance from the trend too.
_PROPORTIONAL = 0.15
# The prior log odds against the indicators being of use.
_SCEPTICISM = 3.0
_NEGLIGIBLE = 1e-3


@dataclass(frozen=True)
class BridgeLikelihood(Likelihood):
    """A regression with t errors, whose scale is `sigma` times a known number for each period."""

    slopes: tuple[str, ...]

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters in order."""
        return *self.slopes, "sigma"

    def terms(self, p: Params, data: Data) -> Tensor:
        """Return one log density term a period."""
        centre = data["trend"] + data["x"] @ jnp.stack([p[name] for name in self.slopes])
        scale = p["sigma"] * jnp.exp(data["log_spread"])
        return StudentT.kernel.logpdf(data["y"], centre, scale, NU)

    def draw(self, p: Batch, data: Data, rng: np.random.Generator) -> Array:
        """Draw each value given the regressors and the trend as they were observed."""
        centre = data["trend"] + np.column_stack([p[name] for name in self.slopes]) @ data["x"].T
        return StudentT(centre, p["sigma"][:, None] * np.exp(data["log_spread"]), NU).sample(
            seed=rng
        )


class Approximation(NamedTuple):
    """A normal posterior of the coefficients (k,), `sigma`, and each period's precision (n,)."""

    mean: Array
    covariance: Array
    sigma: float
    precisions: Array

    @classmethod
    def of(
        cls, x: Array, y: Array, spread: Array, prior_scales: Array, sparse: bool = True
    ) -> "Approximation":
        """Regress y (n,), which may be NaN, on x (n, k), with errors of scale `sigma * spread`.

        Without `sparse`, the priors are normal.
        """
        seen = ~np.isnan(y)
        y = np.nan_to_num(y)
        trust = seen / spread**2
        least = 1e-8 * np.mean(y[seen] ** 2)
        variance = np.median((trust * y**2)[seen]) + least
        weights = np.ones(len(y))
        prior_precisions = prior_scales**-2
        for _ in range(_ITERATIONS):
            precisions = trust * weights / variance
            covariance = np.linalg.inv((x.T * precisions) @ x + np.diag(prior_precisions))
            mean = covariance @ x.T @ (precisions * y)
            squares = trust * ((y - x @ mean) ** 2 + quadratic(x, covariance))
            variance = np.mean((weights * squares)[seen]) + least
            weights = (NU + 1) / (NU + squares / variance)
            if sparse:
                second_moments = mean**2 + covariance.diagonal()
                prior_precisions = (PRIOR_NU + 1) / (PRIOR_NU * prior_scales**2 + second_moments)
        return cls(mean, covariance, float(np.sqrt(variance)), precisions)

    def own_pull(self, x: Array, y: Array, at: Array) -> Array:
        """Return how far each period (n,) moved its own fitted value at the regressors `at`."""
        leverage = np.minimum(self.precisions * quadratic(x, self.covariance), 0.95)
        errors = np.nan_to_num(y - x @ self.mean)
        return ((at @ self.covariance) * x).sum(axis=1) * self.precisions * errors / (1 - leverage)


def quadratic(x: Array, matrix: Array) -> Array:
    """Return the quadratic form of each row of x."""
    return ((x @ matrix) * x).sum(axis=-1)


def predictive_scales(errors: Array, extra: Array) -> Array:
    """Return the scale (n + 1,) of each past nowcast and of the next.

    `errors` (n,) are the past ones, NaN where unknown. `extra` (n + 1,) is the part of each
    squared scale that is known in advance, and the rest follows the latest errors.
    """
    squares = errors**2
    variance = np.median(squares[~np.isnan(squares)][:_EARLIEST]) / _MEDIAN_SQUARE + 1e-300
    totals = []
    latest: deque[float] = deque([0.0] * _LATEST, _LATEST)
    for square, more in zip([*squares.tolist(), np.nan], extra.tolist(), strict=True):
        totals.append(variance + more)
        if not np.isnan(square):
            ratio = square / totals[-1]
            score = (NU + 1) * ratio / (NU + ratio) - 1
            variance *= np.exp(_GAIN * score * variance / totals[-1])
            latest.append(square)
            # Steps in logs would take for ever to recover from a stretch without errors.
            variance = max(
                variance, _LEAST_SHARE * statistics.median(latest) / _MEDIAN_SQUARE - more
            )
    return np.sqrt(totals)


def log_scores(errors: Array, scales: Array) -> Array:
    """Return the log density of errors, up to a constant."""
    return -np.log(scales) - (NU + 1) / 2 * np.log1p((errors / scales) ** 2 / NU)


class Aggregate(NamedTuple):
    """One way to take an indicator to the target's periods, each of so many `rows`.

    `factors` turn each row's average into its sum or its last value, if the rows are months of
    weeks or days. The `units` compare a period with that `lag` periods before.
    """

    name: str
    rows: int
    factors: Array | float
    is_stock: bool
    units: Units
    lag: int
    differenced: bool

    def of(self, readings: Readings, known: int) -> Array:
        """Return each period's value, had only its first rows been `known` and the last held."""
        values = (readings[self.name] * self.factors).reshape(-1, self.rows)
        so_far = values[:, np.minimum(np.arange(self.rows), known - 1)]
        whole, early = (x[:, -1] if self.is_stock else x.mean(axis=1) for x in (values, so_far))
        base = _earlier(whole, self.lag)
        values = self.units.between(early, base)
        if self.differenced:
            values = values - _earlier(self.units.between(whole, base), 1)
        return np.where(np.isfinite(values), values, np.nan)[LEAD_IN:]


class Relation(NamedTuple):
    """The target as a line in an aggregate with `known` rows, and the scale of its next error."""

    aggregate: Aggregate
    known: int
    intercept: float
    slope: float
    scale: float

    def law(self, readings: Readings, row: int) -> StudentT:
        """Return the distribution of the target in a period."""
        centre = self.intercept + self.slope * self.aggregate.of(readings, self.known)[row]
        return StudentT(centre, self.scale, NU)


def find(y: Array, panel: Panel) -> Relation | None:
    """Return the closest relation that has seen part of the period after y (n,), if any holds."""
    usual_error = min(spread(np.diff(y)), spread(y))
    relations = []
    for name, indicator in panel.indicators.items():
        count = panel.grid.months // indicator.step
        coming = panel.readings[name].reshape(-1, count)[LEAD_IN + len(y)]
        end = panel.grid.start + (len(y) + 1) * panel.grid.months
        unfinished = indicator.so_far is not None and indicator.ends[-1] <= end
        known = int(np.isfinite(coming).cumprod().sum()) - unfinished
        if known < 1:
            continue
        fits = (
            (np.nanmedian(np.abs(line[2])), number, one)
            for number, one in enumerate(_aggregates(panel, name))
            if (line := _line(y, one.of(panel.readings, count)[: len(y)])) is not None
        )
        error, _, aggregate = min(fits, default=(np.inf, 0, None))
        if aggregate is None or 1.4826 * error > _CLOSE * usual_error:
            continue
        values = aggregate.of(panel.readings, known)
        if np.isfinite(values[len(y)]) and (line := _line(y, values[: len(y)])) is not None:
            intercept, slope, errors = line
            # The line is less sure far from the values that it was fitted to.
            past = values[: len(y)][~np.isnan(errors)]
            leverage = (values[len(y)] - past.mean()) ** 2 / past.var() + 1
            scale = predictive_scales(errors, np.zeros(len(y) + 1))[-1]
            scale = max(scale * np.sqrt(1 + leverage / len(past)), 1e-6 * usual_error)
            relations.append(Relation(aggregate, known, intercept, slope, scale))
    return min(relations, key=lambda relation: relation.scale, default=None)


def _aggregates(panel: Panel, name: str) -> Iterator[Aggregate]:
    indicator, grid = panel.indicators[name], panel.grid
    count, year = grid.months // indicator.step, 12 // grid.months
    ways: list[tuple[Array | float, bool]] = [(1.0, False), *[(1.0, True)] * (count > 1)]
    if indicator.totals is not None and indicator.lasts is not None:
        with np.errstate(divide="ignore", invalid="ignore"):
            sums, lasts = (
                grid.read(indicator, x / indicator.values)
                for x in (indicator.totals, indicator.lasts)
            )
        ways += [(sums, False), (lasts, True)]
    # The slope takes care of any multiplier, so a sum of months is as good as their average.
    comparisons = [(LEVEL, 1), (CHANGE, 1), (CHANGE, year)]
    if np.nanmin(indicator.values) > 0:
        comparisons += itertools.product((Units.log(1), Units("percent change")), (1, year))
        comparisons.append((Units("percent change", compounded=year), 1))
    for (factors, is_stock), (units, lag) in itertools.product(ways, dict.fromkeys(comparisons)):
        for differenced in (False, True)[: 1 + (units != LEVEL)]:
            yield Aggregate(name, count, factors, is_stock, units, lag, differenced)


def _earlier(values: Array, lag: int) -> Array:
    return np.append(np.full(lag, np.nan), values)[: len(values)]


def _line(y: Array, x: Array) -> tuple[float, float, Array] | None:
    """Regress y on x, giving the intercept, the slope and the errors, if there are enough pairs."""
    both = ~np.isnan(x + y)
    if both.sum() < FEWEST or not np.ptp(x[both]):
        return None
    centred = x[both] - x[both].mean()
    slope = centred @ y[both] / (centred @ centred)
    intercept = y[both].mean() - slope * x[both].mean()
    return intercept, slope, y - intercept - slope * x


def grid_of(
    y: pd.Series, indicators: Mapping[str, Indicator], fewest: int, most: int
) -> TargetPeriods:
    """Return the target's periods, with as many more as the indicators reach into."""
    schedule = calendar.infer(y.index)
    if schedule.unit != "month" or 12 % schedule.step:
        raise InputError(
            f"A nowcast is of months, quarters or years, and y is {schedule}. Date it so."
        )
    for name, indicator in indicators.items():
        if schedule.step % indicator.step:
            raise InputError(f"{name} is less frequent than y. Pass it to bm.forecast instead.")
    start = int(calendar.ordinals(matching.starts(y.index)[:1], "M")[0])
    end = start + len(y) * schedule.step
    reached = -(-(max(x.ends[-1] for x in indicators.values()) - end) // schedule.step)
    return TargetPeriods(
        start, schedule.step, len(y), int(np.clip(reached, fewest, min(most, MOST_STEPS)))
    )


def usable(
    grid: TargetPeriods, y: pd.Series, indicators: Mapping[str, Indicator]
) -> dict[str, Indicator]:
    """Leave out, with a warning, the indicators that can say nothing about the coming period."""
    kept = {}
    reasons: dict[str, list[str]] = {}
    for name, indicator in indicators.items():
        by_period = grid.read(indicator).reshape(LEAD_IN + len(y) + grid.steps, -1)
        seen = np.isfinite(by_period[LEAD_IN:]).sum(axis=1) > 0
        if (seen[: len(y)] & y.notna()).sum() < FEWEST:
            reason = f"it shares fewer than {FEWEST} periods with y"
        elif not seen[len(y) - LEAD_IN :].any():
            reason = f"it has no value in the last {LEAD_IN} periods of y or after"
        elif np.nanmax(by_period) == np.nanmin(by_period):
            reason = "it is constant"
        else:
            kept[name] = indicator
            continue
        reasons.setdefault(reason, []).append(name)
    notes = [f"{checks.listing(names, 20)} is left out: {why}." for why, names in reasons.items()]
    if not kept:
        raise InputError(f"No indicator can be used. {' '.join(notes)} Pass others.")
    for note in notes:
        warn(DataWarning(note))
    return kept


class Equation:
    """The target y (n,), in its own units, and the regressors that the indicators give it.

    `x` has a row for each period and each step after them. Its first columns are the lags of y.
    """

    def __init__(self, y: pd.Series, indicators: Panel) -> None:
        self.panel = indicators
        grid = indicators.grid
        self._periods = grid.periods
        self._target = y.to_numpy()
        values = self._extended(y.to_numpy())
        self._usual = panel.usual(values, seasons(values, grid.months))
        self.unit = panel.spread(values - self._usual)
        self.trend, self.x = self.design(y.to_numpy(), indicators.readings)

        ours = self.x[: len(y), LAGS:]
        self.y = np.where(ours.any(axis=1), y.to_numpy(), np.nan)
        ages = np.arange(len(y))[::-1] * grid.months / 3
        self._recency = _DISCOUNT**ages
        excess = np.mean(np.maximum(np.abs(ours) - _EXTREME, 0) ** 2, axis=1)
        self.spread = np.sqrt((1 + excess / 2) / self._recency)
        self.prior_scales = np.full(self.x.shape[1], _PRIOR_SCALE / np.sqrt(ours.shape[1]))
        self.prior_scales *= self.unit

    def _extended(self, y: Array) -> Array:
        return np.append(y, np.full(self.panel.grid.steps, np.nan))

    def design(self, y: Array, readings: Readings) -> tuple[Array, Array]:
        """Return the trend and the regressors for any values of y and of the indicators."""
        z = (self._extended(y) - self._usual) / self.unit
        trend = panel.moving_mean(z, self.panel.grid.months)
        gaps = np.append(np.zeros(LAGS), bounded(z - trend))
        lags = [gaps[LAGS - lag : -lag] for lag in range(1, LAGS + 1)]
        return self._usual + self.unit * trend, np.column_stack(
            [*lags, self.panel.regressors(readings)]
        )

    @property
    def _deviations(self) -> Array:
        return self.y - self.trend[: self._periods]

    @cached_property
    def posterior(self) -> Approximation:
        """The quick posterior, under the default priors."""
        past = self.x[: self._periods]
        return Approximation.of(past, self._deviations, self.spread, self.prior_scales)

    @cached_property
    def _replayed(self) -> Array:
        """The regressors (steps, n, k) that each past period had at today's stage."""
        misses = self.panel.misses()
        replayed = self.x[: self._periods] + np.pad(misses, ((0, 0), (0, 0), (LAGS, 0)))
        for step in range(len(replayed)):
            replayed[step, :, : min(step, LAGS)] = 0
        return replayed

    def _record(
        self, step: int, quick: Approximation, mean: Array, covariance: Array
    ) -> tuple[Array, Array]:
        """Return the past errors (n,) of a step, and their scales and then today's (n + 1,).

        Each error is that of a fit without its own period.
        """
        past = self._replayed[step]
        own_pull = quick.own_pull(self.x[: self._periods], self._deviations, past)
        errors = self._deviations - past @ mean + own_pull
        at = np.vstack([past, self.x[self._periods + step]])
        extra = quadratic(at, covariance) + self._unseen(step, mean, at @ mean) ** 2
        return errors, predictive_scales(errors, extra)

    def _unseen(self, step: int, mean: Array, moves: Array) -> Array:
        """Return the scale of the error that comes with these moves away from the trend.

        After an extreme start, the months that are not yet out may be as extreme.
        """
        whole = self.x[: self._periods] @ mean
        lacking = np.abs(whole - self._replayed[step] @ mean).mean() / np.abs(whole).mean()
        beyond = np.maximum(np.abs(moves) - _EXTREME * self.unit / 2, 0)
        return np.hypot(_PROPORTIONAL * moves, lacking * beyond)

    def laws(self, mean: Array, covariance: Array) -> list[StudentT]:
        """Return each step's predictive distribution, given the coefficients' two moments."""
        centres = (self.trend + self.x @ mean)[self._periods :]
        laws = [
            StudentT(centre, self._record(step, self.posterior, mean, covariance)[1][-1], NU)
            for step, centre in enumerate(centres)
        ]
        if self.relation is not None:
            laws[0] = self.relation.law(self.panel.readings, self._periods)
        return laws

    @cached_property
    def relation(self) -> Relation | None:
        """The indicator that the target is an aggregate of, if that gives the sharper nowcast."""
        found = find(self._target, self.panel)
        if found is None:
            return None
        _, scales = self._record(0, self.posterior, *self.posterior[:2])
        return found if found.scale < scales[-1] else None

    def centre(self, y: Array, readings: Readings) -> float:
        """Return the first period's nowcast for any values of y and of the indicators."""
        if self.relation is not None:
            return float(self.relation.law(readings, self._periods).mean())
        trend, x = self.design(y, readings)
        return float((trend + x @ self.posterior.mean)[self._periods])

    @property
    def effects(self) -> pd.Series:
        """How far each indicator moves the first period's nowcast from the trend."""
        owners = [owner for _, owner in self.panel.columns]
        by_column = (self.x[self._periods] * self.posterior.mean)[LAGS:]
        effects = pd.Series(by_column).groupby(owners, sort=False).sum()
        if self.relation is None:
            return effects
        move = self.centre(self._target, self.panel.readings) - self.trend[self._periods]
        return pd.Series(move * (effects.index == self.relation.aggregate.name), effects.index)

    def _log_score(self, quick: Approximation) -> float:
        """Sum the past nowcasts' log scores at today's stage, with less weight on older ones."""
        errors, scales = self._record(0, quick, quick.mean, quick.covariance)
        return float(np.nansum(self._recency * log_scores(errors, scales[:-1])))

    def _with_normal_priors(self, of_indicators: Array) -> Approximation:
        scales = np.append(np.full(LAGS, _LAG_SCALE * self.unit), of_indicators)
        past = self.x[: self._periods]
        return Approximation.of(past, self._deviations, self.spread, scales, sparse=False)

    @cached_property
    def weight(self) -> float:
        """The probability that the indicators help at today's stage.

        It comes from the past log scores, less those of the equation with only the lags of y.
        Sparse priors pick the best of many indicators with hindsight, and pay for that.
        """
        if self.relation is not None:
            return 1.0
        scales = self.prior_scales[LAGS:]
        alone = self._log_score(self._with_normal_priors(1e-6 * scales))
        dense = self._log_score(self._with_normal_priors(2 * scales))
        sparse = self._log_score(self.posterior) - np.log(len(scales))
        probability = float(expit(max(dense, sparse) - alone - _SCEPTICISM))
        return probability if _NEGLIGIBLE < probability < 1 - _NEGLIGIBLE else round(probability)
