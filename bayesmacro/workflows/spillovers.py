"""What a panel's other series say about each one, at every period, from the data before it.

A VAR(2) with a ridge prior is a Gaussian process over periods. One Cholesky factor of its kernel
then gives every equation's forecast from every origin.
Triangular solves keep each row from reading a later one.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import cholesky, solve_triangular

from bayesmacro.aliases import Array

#: The kernel grows with the square of the periods, and the relevances with that of the series.
MOST_PERIODS = 4000
MOST_SERIES = 2000
_LAGS = np.array([1, 2])
# A series counts as zero until it has this many values, and is bounded at this many of its scales.
FEWEST = 16
_BOUND = 2.5
# The weights of the newest value in a series' mean, and in the mean of its season.
_MEAN_GAIN = 0.06
_SEASON_GAIN = 0.2
# Prior sds, over the errors': of an own lag, of all others' lags, and of all others' surprises.
_OWN = 0.4
_OTHERS = 0.2
_SURPRISES = 1.0
# Evidence that a series matters counts from this many sds above chance, and half at so many more.
_CHANCE = 2.0
_CLEAR = 10.0
_FLOOR = 1e-4
# Beyond this many steps, the other series say nothing.
_STEPS = 12
# In a track record, a signal strays from its forecast as it did from one of this many origins.
_RECENT = 60


class Signal(NamedTuple):
    """What the others say about one series, in its units.

    `ahead` (n, steps) has a row for each of its periods: what was known then of the periods after.
    `nowcasts` (n,) come from the next period's values of the series that lead it. `drivers` splits
    the last period's signal by series.
    """

    ahead: Array
    nowcasts: Array
    drivers: pd.Series

    def later(self, known: int, steps: int, paths: int, rng: np.random.Generator) -> Array:
        """Draw the signals (paths, steps) after the next, without simulating the other series."""
        leads = np.arange(1, min(steps + 1, self.ahead.shape[1]))
        signals = np.zeros((paths, steps))
        signals[:, : len(leads)] = self.ahead[known - 1, leads]
        if len(origins := np.arange(known - len(leads))[-_RECENT:, None]):
            errors = self.ahead[origins + leads, 0] - self.ahead[origins, leads]
            signals[:, : len(leads)] += rng.choice(errors - errors.mean(axis=0), paths)
        return signals


class _Ridge:
    """Regressions of many targets on the same features (n, f), from each origin."""

    def __init__(self, features: Array) -> None:
        self._features = features
        self._root = cholesky(features @ features.T + np.eye(len(features)), lower=True)

    def whitened(self, targets: Array) -> Array:
        """Return the standardised one-step errors of targets (n, m)."""
        return solve_triangular(self._root, targets, lower=True, check_finite=False)

    def weights(self, features: Array) -> Array:
        """Return what turns whitened targets into forecasts, with row t using the rows before t."""
        return np.tril(self.whitened(self._features @ features.T).T, -1)

    def coefficients(self, whitened: Array, origin: int) -> Array:
        """Return the coefficients (f, ...) of whitened targets, given the rows before `origin`."""
        root = self._root[:origin, :origin]
        dual = solve_triangular(root, whitened[:origin], lower=True, trans="T", check_finite=False)
        return self._features[:origin].T @ dual


class _Standard(NamedTuple):
    """Bounded deviations from a moving mean (n, series), zero where unknown, and how to go on.

    After each period, the next value counts from its `medians` or, where `seasonal`, from the
    latest `usual` value of its season. It is then divided by `units`, bounded, and less `means`.
    """

    z: Array
    units: Array
    means: Array
    medians: Array
    usual: Array
    seasonal: Array

    @classmethod
    def of(cls, table: pd.DataFrame, seasons: int) -> "_Standard":
        usual = medians = table.expanding().median()
        plain = table - medians
        seasonal = np.zeros(table.shape, bool)
        if seasons > 1:
            by_season = table.groupby(np.arange(len(table)) % seasons)
            usual = by_season.transform(lambda x: x.ewm(alpha=_SEASON_GAIN).mean())
            adjusted = table - usual.shift(seasons)
            misses = [own.abs().expanding().median() for own in (adjusted, plain)]
            seasonal = (misses[0] < 0.8 * misses[1]).to_numpy()
            plain = adjusted.where(seasonal, plain)
        unit = 1.4826 * plain.abs().expanding(FEWEST).median()
        bounded = _BOUND * np.tanh(plain / unit.where(unit > 0) / _BOUND)
        means = bounded.ewm(alpha=_MEAN_GAIN).mean()
        parts = bounded - means.shift(), unit, means, medians, usual
        z, units, means, medians, usual = (own.fillna(0).to_numpy() for own in parts)
        return cls(z, units, means, medians, usual, seasonal)


@dataclass(frozen=True)
class Feedback:
    """How simulated values feed the others' signals, with the estimates of one origin.

    `z` (rows, series) is what is published, and the simulated series are at `places`. `effects`
    (series x lags, series) and `own` (series, lags) are the VAR. A series that comes out late has
    coefficients on its `leaders`' surprises. `centres` (seasons, series) start at row 0's season.
    """

    z: Array
    places: Array
    effects: Array
    own: Array
    leaders: dict[int, Array]
    centres: Array
    units: Array
    means: Array

    def paths(self, count: int) -> "SignalPaths":
        """Start the signals of some paths."""
        return SignalPaths(self, count)


class SignalPaths:
    """The signals on each path, as the simulation goes through the rows."""

    def __init__(self, feedback: Feedback, count: int) -> None:
        self._feedback = feedback
        self._shape = count, feedback.z.shape[1]
        self._rows: dict[int, Array] = {}
        self._means = np.tile(feedback.means, (count, 1))

    def _values(self, row: int) -> Array:
        if row not in self._rows:
            published = self._feedback.z[row] if 0 <= row < len(self._feedback.z) else 0.0
            self._rows[row] = np.full(self._shape, published)
        return self._rows[row]

    def begin(self, row: int) -> None:
        """Forecast a row from those before it."""
        feedback = self._feedback
        self._row = row
        self._rows = {earlier: z for earlier, z in self._rows.items() if earlier >= row - _LAGS[-1]}
        lags = np.dstack([self._values(row - lag) for lag in _LAGS])
        self._signals = lags.reshape(len(lags), -1) @ feedback.effects
        self._expected = np.clip(self._signals + (feedback.own * lags).sum(axis=2), -_BOUND, _BOUND)

    def of(self, number: int) -> Array:
        """Return a simulated series' signal in this row, after any series that lead it."""
        place = self._feedback.places[number]
        signal = self._signals[:, place]
        if (leaders := self._feedback.leaders.get(place)) is not None:
            now = self._values(self._row)
            signal = signal + np.where(now != 0, now - self._expected, 0.0) @ leaders
        return self._feedback.units[place] * signal

    def hear(self, number: int, values: Array) -> None:
        """Take in a simulated series' values in this row."""
        feedback = self._feedback
        place = self._feedback.places[number]
        if (unit := feedback.units[place]) > 0:
            centre = feedback.centres[self._row % len(feedback.centres), place]
            bounded = np.nan_to_num(_BOUND * np.tanh((values - centre) / unit / _BOUND))
            self._values(self._row)[:, place] = deviations = bounded - self._means[:, place]
            self._means[:, place] += _MEAN_GAIN * deviations


class Spillovers:
    """The signals of a table (n, series) on one calendar, with `seasons` periods a year."""

    def __init__(self, table: pd.DataFrame, seasons: int, steps: int) -> None:
        self._names = table.columns
        self._seen = table.notna().to_numpy()
        self._seasons = seasons
        self._standard = _Standard.of(table, seasons)
        z = self._standard.z
        self._units = self._standard.units
        # One more row stands for the period after the data.
        self._z = z = np.pad(z, ((0, 1), (0, 0)))
        lags = np.stack([np.pad(z, ((lag, 0), (0, 0)))[:-lag] for lag in _LAGS], axis=2)
        self._sds = _OTHERS * np.sqrt(_relevance(z, lags))[..., None] / _LAGS
        self._ridge = _Ridge(self._flat(lags))
        white_z = self._ridge.whitened(z)
        white_lags = self._ridge.whitened(lags.reshape(len(z), -1)).reshape(lags.shape)
        own = _own_coefficients(white_z, white_lags)
        self._features = self._flat(lags)
        self._white = (white_z, white_lags)
        self._own = own
        signals = []
        for _ in range(min(steps, _STEPS)):
            weights = self._ridge.weights(self._flat(lags))
            of_lags = np.tensordot(weights, white_lags, 1)
            signals.append(weights @ white_z - (own * of_lags).sum(axis=2))
            expected = np.clip(signals[-1] + (own * lags).sum(axis=2), -_BOUND, _BOUND)
            if len(signals) == 1:
                self._surprises = np.where(z != 0, z - expected, 0.0)
            lags = np.dstack([expected, lags[..., :-1]])
        #: The signals (n, series, steps). Row t is what is known after period t.
        self.ahead = np.dstack(signals)[1:] * self._units[..., None]
        self._ends = len(table) - self._seen[::-1].argmax(axis=0)
        self._edges: dict[int, _Ridge] = {}

    def _flat(self, lags: Array) -> Array:
        return (lags * self._sds).reshape(len(lags), -1)

    def signal(self, place: int, rows: Array) -> Signal:
        """Return the signal of the series in this column, whose periods are these rows."""
        end = rows[-1] + 1
        unit = self._units[:, place]
        white_z, white_lags = self._white
        left = white_z[:, place] - white_lags[:, place] @ self._own[end, place]
        by_lag = self._ridge.coefficients(left, end) * self._features[end]
        drivers = by_lag.reshape(-1, len(_LAGS)).sum(axis=1)
        nowcasts = np.zeros(len(unit))
        if len(leading := self._leading(end)):
            ridge, features = self._edge(end)
            white = ridge.whitened(self._surprises[:, place])
            nowcasts = (ridge.weights(features) @ white)[1:]
            drivers[leading] += features[end] * ridge.coefficients(white, end)
        named = pd.Series(drivers * unit[end - 1], self._names).drop(self._names[place])
        return Signal(self.ahead[rows, place], (nowcasts * unit)[rows], named)

    def _leading(self, end: int) -> Array:
        """Return the series that have a value in the row after another's last."""
        return np.flatnonzero(self._seen[end]) if end < len(self._seen) else np.zeros(0, int)

    def _edge(self, end: int) -> tuple[_Ridge, Array]:
        """Return the regression on the surprises of the series that are out in a row, and those."""
        leading = self._leading(end)
        features = self._surprises[:, leading] * _SURPRISES / np.sqrt(len(leading))
        if end not in self._edges:
            self._edges[end] = _Ridge(features)
        return self._edges[end], features

    def feedback(self, origin: int, places: Array, ragged: bool) -> Feedback:
        """Return how these series feed each other after `origin` rows, with or without leaders."""
        white_z, white_lags = self._white
        left = white_z - (white_lags * self._own[origin]).sum(axis=2)
        effects = self._sds[origin].reshape(-1, 1) * self._ridge.coefficients(left, origin)
        leaders = {}
        for place in places if ragged else ():
            if len(leading := self._leading(end := self._ends[place])):
                ridge, _ = self._edge(end)
                slopes = ridge.coefficients(ridge.whitened(self._surprises[:, place]), end)
                leaders[place] = np.zeros(len(self._names))
                leaders[place][leading] = slopes * _SURPRISES / np.sqrt(len(leading))
        _, units, means, medians, usual, seasonal = self._standard
        last = origin - 1
        latest_of_season = (last - (last - np.arange(self._seasons)) % self._seasons).clip(0)
        centres = np.where(seasonal[last], usual[latest_of_season], medians[last])
        own = self._own[origin]
        return Feedback(
            self._z[:origin], places, effects, own, leaders, centres, units[last], means[last]
        )


def _relevance(z: Array, lags: Array) -> Array:
    """Share out the prior variance (n, series), by how far each has moved with or before others.

    A series that is noise gets almost none, so it neither adds error nor dilutes the rest.
    """
    count = z.shape[1]
    shares = np.zeros(z.shape)
    products = np.zeros((count, count, 1 + len(_LAGS)))
    squares = np.zeros((count, count))
    for row, (now, past) in enumerate(zip(z[:-1], lags, strict=False)):
        products += np.column_stack([now, past])[:, None] * now[:, None]
        squares += np.outer(now**2, now**2)
        # Between unrelated series, each of these is a squared standard normal.
        related = (squares > 0) & ~np.eye(count, dtype=bool)
        evidence = (products**2).sum(axis=2) / np.where(related, squares, np.inf)
        terms = products.shape[2] * related.sum(axis=1)
        excess = np.maximum(
            (evidence.sum(axis=1) - terms) / np.sqrt(2 * terms.clip(1)) - _CHANCE, 0
        )
        weights = excess / (excess + _CLEAR) + _FLOOR * (terms > 0)
        shares[row + 1] = weights / max(weights.sum(), 1)
    return shares


def _own_coefficients(white_z: Array, white_lags: Array) -> Array:
    """Return each series' coefficients on its own lags (n, series, lags), from the rows before."""

    def before(terms: Array) -> Array:
        return np.concatenate([np.zeros_like(terms[:1]), terms[:-1].cumsum(axis=0)])

    precision = before(white_lags[..., None] * white_lags[..., None, :]) + np.diag(
        (_LAGS / _OWN) ** 2
    )
    return np.linalg.solve(precision, before(white_lags * white_z[..., None])[..., None])[..., 0]
