"""Relations among a table's levels: identities, and spreads that keep returning to their mean.

A tie is found as Engle and Granger (1987) do, by a Dickey-Fuller test, and every series' next
change is then regressed on its gap. Both use only the rows before, and weigh volatile periods down.
A tie counts in proportion to the evidence beyond what a search among random walks would find.
"""

import bisect
import itertools
from collections.abc import Hashable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesmacro.aliases import Array
from bayesmacro.data.transforms import UNITS

# An identity needs this many rows more than twice its parts.
_SPARE_ROWS = 6
# Rounding must leave less than this share of a series' moves unexplained, or any two series that
# are published coarsely enough would seem to be one.
_COARSEST = 0.3
# Arithmetic in single precision, as some files have, errs by less than this share of a value.
_PRECISION = 2e-7
# Ties are first sought after this many rows, and again whenever the table has grown a little.
_FEWEST = 40
_GROWTH = 1.04
# Each series is tried with this many of those whose changes over some periods are most like its
# own.
_PARTNERS = 3
_SPAN = 4
_LAGS = 2
# Among random walks, minus the Dickey-Fuller statistic is about normal with this mean and sd. An
# estimated slope raises the mean, the more so between trends.
_NULL_MEAN = 1.53
_NULL_SD = 0.84
_FOR_A_SLOPE = 1.0
# A tie counts by half where a search would find this many as strong by chance.
_FALSE_TIES = 0.15
# A move counts for at most this many recent scales.
_OUTLIER = 4.0
# A pair's combination must vary less than this share of either series.
_NARROW = 0.75


class Identity(NamedTuple):
    """The series `total` equals a constant plus some `parts`, each times its coefficient."""

    total: Hashable
    parts: dict[Hashable, float]
    constant: float

    @property
    def coefficients(self) -> dict[Hashable, float]:
        """Those under which all the series and the constant sum to zero."""
        return {self.total: -1.0, **self.parts}

    def discrepancy(self, values: Mapping[Hashable, Array]) -> Array:
        """Return the right side less the left."""
        terms = (x * values[name] for name, x in self.coefficients.items())
        return np.asarray(self.constant + sum(terms))

    def __str__(self) -> str:
        terms = [(self.constant, f"{abs(self.constant):g}")] * bool(self.constant)
        terms += [
            (x, f"{abs(x):g} x {n}" if abs(x) != 1 else str(n)) for n, x in self.parts.items()
        ]
        terms.sort(key=lambda term: term[0] < 0)
        right = " ".join(f"{'-' if x < 0 else '+'} {text}" for x, text in terms)
        return f"{self.total} = {right.removeprefix('+ ')}"


def find(table: pd.DataFrame) -> list[Identity]:
    """Return a table's identities, each solved for its largest series. No total is also a part."""
    order = sorted(table, key=lambda name: (table[name].abs().mean(), str(name)))
    likeness = table.diff().corr().abs().fillna(0)
    rounding = table.apply(_rounding)
    identities = []
    free: list[Hashable] = []
    for name in order:
        nearest = sorted(free, key=lambda other: -likeness.at[name, other])
        if (identity := _explained(table, name, nearest, rounding)) is None:
            free.append(name)
        else:
            identities.append(identity)
    return identities


def _rounding(series: pd.Series) -> float:
    """Return the most by which a series' published values can be off."""
    values = series.dropna().to_numpy()
    noise = _PRECISION * np.abs(values).max()
    for decimals in range(-3, 10):
        if np.abs(values - values.round(decimals)).max() <= noise < 10.0**-decimals / 20:
            return 10.0**-decimals / 2 + noise
    return 10 * noise


def _explained(
    table: pd.DataFrame, total: Hashable, candidates: list[Hashable], rounding: pd.Series
) -> Identity | None:
    """Regress a series on as many others as its rows allow, and keep those that matter."""
    rows = table[total].notna().to_numpy()
    parts: list[Hashable] = []
    for name in candidates:
        shared = rows & table[name].notna().to_numpy()
        if shared.sum() >= 2 * (len(parts) + 1) + _SPARE_ROWS:
            rows = shared
            parts.append(name)
    if not parts:
        return None
    y = table[total].to_numpy()[rows]
    slopes, errors, residuals = _least_squares(y, table[parts].to_numpy()[rows])
    if residuals.std() > _COARSEST * np.diff(y).std():
        return None
    parts = [
        name for name, x, error in zip(parts, slopes, errors, strict=True) if abs(x) > 4 * error
    ]
    complete = table[[total, *parts]].dropna().to_numpy()
    y, x = complete[:, 0], complete[:, 1:]
    if not parts:
        return None
    slopes, _, _ = _least_squares(y, x)
    tolerance = rounding[total] + np.abs(slopes) @ rounding[parts].to_numpy()
    # The plainest numbers that keep the identity are the ones that were meant.
    for digits in (1, 2, 3, 4, 6, 15):
        plain = np.array([float(f"{slope:.{digits}g}") for slope in slopes])
        rest = y - x @ plain
        middle = (rest.max() + rest.min()) / 2
        for constant in (0.0, float(f"{middle:.{digits}g}")):
            holds = np.abs(rest - constant).max() <= tolerance
            if holds and rest.std() <= _COARSEST * np.diff(y).std():
                return Identity(total, dict(zip(parts, plain.tolist(), strict=True)), constant)
    return None


def _least_squares(y: Array, x: Array) -> tuple[Array, Array, Array]:
    """Return the slopes, their standard errors, and the residuals."""
    spread = x.std(axis=0) + 1e-300
    standard = (x - x.mean(axis=0)) / spread
    inverse = np.linalg.pinv(standard)
    slopes = inverse @ (y - y.mean())
    residuals = y - y.mean() - standard @ slopes
    sd = np.sqrt(residuals @ residuals / (len(y) - x.shape[1] - 1)) + 1e-10 * np.abs(y).max()
    return slopes / spread, sd * np.linalg.norm(inverse, axis=1) / spread, residuals


class Terms(NamedTuple):
    """Combinations of two series' levels or logs, with fields of shape (ties,).

    A series' own level has itself for `second`, and a slope of zero. `floors` (series,) keep the
    log of a simulated level finite.
    """

    first: Array
    second: Array
    slope: Array
    in_logs: Array
    floors: Array

    def of(self, levels: Array) -> Array:
        """Evaluate them (..., ties) on levels (..., series)."""

        def side(places: Array) -> Array:
            chosen = levels[..., places]
            return np.where(self.in_logs, np.log(np.maximum(chosen, self.floors[places])), chosen)

        return side(self.first) - self.slope * side(self.second)

    def take(self, rows: Array) -> "Terms":
        """Return some of them."""
        first, second, slope, in_logs, floors = self
        return Terms(first[rows], second[rows], slope[rows], in_logs[rows], floors)

    def slopes(self, levels: Array, modelled_in_logs: Array) -> Array:
        """Differentiate them (series, ties) by each series' main form, at these levels."""
        of_levels = np.where(modelled_in_logs, levels / UNITS["log"].scale, 1.0)
        result = np.zeros((len(levels), len(self.first)))
        for places, sign in ((self.first, 1.0), (self.second, -self.slope)):
            of_terms = np.where(self.in_logs, 1 / np.maximum(levels, self.floors)[places], 1.0)
            result[places, np.arange(len(places))] += sign * of_terms * of_levels[places]
        return np.nan_to_num(result)


class Ties(NamedTuple):
    """What the rows before an origin say.

    A gap is a combination less its `means` (ties,). `dynamics` (ties, lags + 1) regress its change
    on itself and its earlier changes, with errors of these `sds`. `adjustments` (ties, series) are
    each series' response in its main form, and `strengths` (ties,) run from 0 to 1 with the
    evidence.
    """

    terms: Terms
    means: Array
    dynamics: Array
    sds: Array
    strengths: Array
    adjustments: Array

    def gaps(self, levels: Array) -> Array:
        """Return the gaps (..., ties), or zero where they are unknown."""
        return np.nan_to_num(self.terms.of(levels) - self.means)

    def outlook(self, tie: int, levels: Array, steps: int) -> tuple[Array, Array]:
        """Return a combination's means and sds (steps,) after some rows of levels."""
        recent = self.gaps(levels[-_LAGS - 1 :])[::-1, tie]
        # The second row follows one shock, which gives the weights of the moving average.
        states = np.array([recent, np.eye(_LAGS + 1)[0]])
        means, responses = [], []
        for _ in range(steps):
            responses.append(states[1, 0])
            regressors = np.column_stack([states[:, 0], -np.diff(states)])
            states = np.column_stack(
                [states[:, 0] + regressors @ self.dynamics[tie], states[:, :-1]]
            )
            means.append(states[0, 0])
        spread = self.sds[tie] * np.sqrt(np.cumsum(np.square(responses)))
        return self.means[tie] + np.array(means), spread

    def expected(self, levels: Array, steps: int) -> Array:
        """Return the corrections (n, series, steps) that each row of levels (n, series) expects."""
        gaps = self.gaps(levels)
        changes = _lagged(np.diff(gaps, axis=0, prepend=gaps[:1]), range(_LAGS))
        corrections = []
        for _ in range(steps):
            corrections.append(gaps @ self.adjustments)
            change = gaps * self.dynamics[:, 0] + (changes * self.dynamics[:, 1:]).sum(axis=2)
            gaps = gaps + change
            changes = np.dstack([change, changes[..., :-1]])
        return np.dstack(corrections)


class ErrorCorrection:
    """The ties of a table at every origin.

    `levels` (n, series) are NaN where a series has none, and `in_logs` (series,) says which are
    modelled in logs. `surprises` (n, series) are the changes that other series' lags left over.
    Origins up to `first` are not asked about, and may have no ties.
    """

    def __init__(self, levels: Array, in_logs: Array, surprises: Array, first: int = 0) -> None:
        self.levels = pd.DataFrame(levels).ffill().to_numpy()
        reviews = list(itertools.takewhile(lambda row: row <= len(levels), _reviews()))
        self._reviews = reviews[max(bisect.bisect_right(reviews, first) - 1, 0) :]
        self._ties = [_found(levels[:row], in_logs, surprises[:row]) for row in self._reviews]

    def at(self, origin: int) -> Ties | None:
        """Return the ties that were known after so many rows, if there were any."""
        review = bisect.bisect_right(self._reviews, origin) - 1
        return None if review < 0 else self._ties[review]

    def expected(self, steps: int) -> Array:
        """Return the corrections (n, series, steps) that are expected after each row."""
        result = np.zeros((*self.levels.shape, steps))
        spans = itertools.pairwise([*self._reviews, len(self.levels) + 1])
        for (first, last), ties in zip(spans, self._ties, strict=False):
            if ties is not None:
                recent = self.levels[first - 1 - _LAGS : last - 1]
                result[first - 1 : last - 1] = ties.expected(recent, steps)[_LAGS:]
        return result


def _reviews() -> Iterator[int]:
    row = _FEWEST
    while True:
        yield row
        row = max(row + 4, int(_GROWTH * row))


def _found(levels: Array, in_logs: Array, surprises: Array) -> Ties | None:
    usable = np.flatnonzero((~np.isnan(levels)).sum(axis=0) >= _FEWEST)
    if not len(usable):
        return None
    terms = _candidates(levels, in_logs, usable)
    values = terms.of(levels)
    means = pd.DataFrame(values).mean().to_numpy()
    gaps = values - means
    changes = np.diff(gaps, axis=0, prepend=np.nan)
    regressors = np.dstack([_lagged(gaps, [1], np.nan), _lagged(changes, range(1, _LAGS + 1))])
    dynamics, statistics = _regression(_Targets.of(changes), regressors)

    by_chance = _NULL_MEAN - _NULL_SD * ndtri(_FALSE_TIES / (2 * len(usable) - 1))
    estimated = ~np.isin(terms.slope, (0, 1))
    evidence = -statistics[:, 0] - by_chance - _FOR_A_SLOPE * estimated
    kept = _independent(terms, evidence)
    if not len(kept):
        return None
    terms, gaps = terms.take(kept), gaps[:, kept]
    weights = np.minimum(evidence[kept] + 0.5, 1)
    adjustments = weights[:, None] * _adjustments(terms, gaps, surprises)
    errors = np.abs(changes - (regressors * dynamics).sum(axis=2))[:, kept]
    # A normal's mean absolute value is 0.8 of its sd.
    sds = np.nanmean(errors, axis=0) / 0.8
    return Ties(terms, means[kept], dynamics[kept], sds, np.clip(evidence[kept], 0, 1), adjustments)


def _candidates(levels: Array, in_logs: Array, usable: Array) -> Terms:
    """List each level, and its spread and its ratio to the series that are most like it."""
    table = pd.DataFrame(levels[:, usable])
    likeness = np.nan_to_num(table.diff(_SPAN).rank().corr(min_periods=_FEWEST - _SPAN).abs())
    np.fill_diagonal(likeness, 0)
    nearest = np.argsort(-likeness, axis=1)[:, :_PARTNERS]
    pairs = {
        (min(one, other), max(one, other))
        for one, others in enumerate(nearest)
        for other in others
        if likeness[one, other] > 0
    }
    rows = [(place, place, 0.0, in_logs[place]) for place in usable]
    for first, second in usable[np.array(sorted(pairs), int).reshape(-1, 2)]:
        for logs in {False, bool(in_logs[first] and in_logs[second])}:
            both = levels[:, [first, second]]
            both = both[~np.isnan(both).any(axis=1)]
            covariance = np.cov(np.log(np.maximum(both, 1e-300)) if logs else both, rowvar=False)
            if covariance.diagonal().min() <= 0:
                continue
            # Unlike a regression's, this slope is the same whichever series comes first.
            estimate = np.sign(covariance[0, 1]) * np.sqrt(covariance[0, 0] / covariance[1, 1])
            for slope in (estimate, 1.0):
                weights = np.array([1, -slope])
                variances = weights**2 * covariance.diagonal()
                if weights @ covariance @ weights < _NARROW * variances.min():
                    rows.append((first, second, slope, logs))
    floors = np.fmax(pd.DataFrame(levels).min().to_numpy() / 2, 1e-300)
    firsts, seconds, slopes, in_logs = map(np.array, zip(*rows, strict=True))
    return Terms(firsts, seconds, slopes, in_logs, floors)


def _independent(terms: Terms, evidence: Array) -> Array:
    """Choose ties from the strongest down, leaving out those that follow from the chosen."""
    # Each series is a node, and so is the constant that a series' own level is tied to.
    component = np.arange(len(terms.floors) + 1)
    kept = []
    for row in np.argsort(-evidence)[: np.sum(evidence > -0.5)]:
        first = component[terms.first[row]]
        second = component[terms.second[row] if terms.slope[row] else -1]
        if first != second:
            component[component == second] = first
            kept.append(row)
    return np.array(kept, int)


def _adjustments(terms: Terms, gaps: Array, surprises: Array) -> Array:
    """Regress each series on the gaps and its lags. One outside a tie must earn its response."""
    ties, count = len(terms.first), surprises.shape[1]
    places = np.arange(count)
    inside = (terms.first[:, None] == places) | (terms.second[:, None] == places)
    earlier = _lagged(gaps, [1])[..., 0]
    own_lags = _lagged(surprises, range(1, _LAGS + 1))
    targets = _Targets.of(surprises)
    result = np.zeros((ties, count))
    for place in range(count):
        target, lags = targets.take([place]), own_lags[:, [place]]
        # Each gap is tried alone first, so that many ties do not crowd a short sample.
        alone = np.dstack([earlier[..., None], lags.repeat(ties, axis=1)])
        _, statistics = _regression(targets.take([place] * ties), alone)
        by_chance = 2 + 2 * np.log(ties)
        shares = np.where(inside[:, place], 1, 1 - by_chance / (statistics[:, 0] ** 2 + 1e-9))
        if len(used := np.flatnonzero(shares > 0)):
            together, _ = _regression(target, np.dstack([earlier[:, None, used], lags]))
            result[used, place] = shares[used] * together[0, : len(used)]
    return result


def _lagged(values: Array, lags: range | list[int], fill: float = 0.0) -> Array:
    """Return values (n, m) at some lags, shape (n, m, lags), with `fill` where there are none."""
    padded = np.pad(values, ((max(lags), 0), (0, 0)), constant_values=np.nan)
    shifted = np.stack([padded[max(lags) - lag :][: len(values)] for lag in lags], axis=2)
    return np.where(np.isnan(shifted), fill, shifted)


class _Targets(NamedTuple):
    """Values less their medians (n, m), and the recent scale of each."""

    centred: Array
    scales: Array

    @classmethod
    def of(cls, values: Array) -> "_Targets":
        table = pd.DataFrame(values)
        centred = table - table.median()
        sizes = centred.abs()
        scales = (sizes.ewm(alpha=0.1).mean().shift() + sizes.mean() / 2) / 1.5
        return cls(centred.to_numpy(), scales.to_numpy())

    def take(self, columns: list[int]) -> "_Targets":
        return _Targets(self.centred[:, columns], self.scales[:, columns])


def _regression(targets: _Targets, regressors: Array) -> tuple[Array, Array]:
    """Regress each target (n, m) on a constant and its regressors (n, m, k), by weighted squares.

    Returns the coefficients and their t statistics, each of shape (m, k).
    """
    centred, scales = targets
    seen = (scales > 0) & ~np.isnan(centred + regressors.sum(axis=2))
    weights = np.divide(1, scales, out=np.zeros(scales.shape), where=seen)
    y = np.clip(np.nan_to_num(centred) * weights, -_OUTLIER, _OUTLIER).T
    x = np.dstack([np.nan_to_num(regressors), np.ones(centred.shape)]) * weights[..., None]
    norms = np.linalg.norm(x, axis=0) + 1e-300
    x = (x / norms).transpose(1, 0, 2)
    inverse = np.linalg.inv(x.mT @ x + 1e-8 * np.eye(x.shape[2]))
    coefficients = (inverse @ (x.mT @ y[..., None]))[..., 0]
    squares = ((y - (x @ coefficients[..., None])[..., 0]) ** 2).sum(axis=1)
    variances = squares / np.maximum(seen.sum(axis=0) - x.shape[2], 1) + 1e-300
    errors = np.sqrt(variances[:, None] * np.diagonal(inverse, axis1=1, axis2=2))
    return (coefficients / norms)[:, :-1], (coefficients / errors)[:, :-1]
