"""What a panel's other series say about each one, at every period, from the data before it.

A VAR(2) with a ridge prior is a Gaussian process over periods. One Cholesky factor of its kernel
then gives every equation's forecast from every origin.
Triangular solves keep each row from reading a later one.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import cholesky, solve_triangular

from bayesmacro.aliases import Array

#: The kernel grows with the square of the periods, and the relevances with that of the series.
MOST_PERIODS, MOST_SERIES = 4000, 2000
_LAGS = np.array([1, 2])
# A series counts as zero until it has this many values, and is bounded at this many of its scales.
_FEWEST, _BOUND = 16, 2.5
# The weights of the newest value in a series' mean, and in the mean of its season.
_MEAN_GAIN, _SEASON_GAIN = 0.06, 0.2
# Prior sds, over the errors': of an own lag, of all others' lags, and of all others' surprises.
_OWN, _OTHERS, _SURPRISES = 0.4, 0.2, 1.0
# Evidence that a series matters counts from this many sds above chance, and half at so many more.
_CHANCE, _CLEAR, _FLOOR = 2.0, 10.0, 1e-4
# Beyond this many steps, the other series say nothing.
_STEPS = 12
# The part of a nowcast that is not yet known is drawn from this many recent periods.
_RECENT = 40


class Signal(NamedTuple):
    """What the others say about one series, in its units.

    `ahead` (n, steps) has a row for each of its periods: what was known then of the periods after.
    `nowcasts` (n,) come from the next period's values of the series that lead it. Where those end,
    each of `later` holds equally likely values for one more step. `drivers` splits the last
    period's signal by series.
    """

    ahead: Array
    nowcasts: Array
    later: list[Array]
    drivers: pd.Series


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
        """Return the coefficients (f,) of one whitened target, given the rows before `origin`."""
        known = np.where(np.arange(len(whitened)) < origin, whitened, 0.0)
        dual = solve_triangular(self._root, known, lower=True, trans="T", check_finite=False)
        return self._features.T @ dual


def _standardised(table: pd.DataFrame, seasons: int) -> tuple[Array, Array]:
    """Return bounded deviations from a moving mean, zero where unknown, and their units."""
    plain = table - table.expanding().median()
    if seasons > 1:
        season = np.arange(len(table)) % seasons
        usual = table.groupby(season).transform(lambda x: x.ewm(alpha=_SEASON_GAIN).mean().shift())
        adjusted = table - usual
        misses = [own.abs().expanding().median() for own in (adjusted, plain)]
        plain = adjusted.where(misses[0] < 0.8 * misses[1], plain)
    unit = 1.4826 * plain.abs().expanding(_FEWEST).median()
    bounded = _BOUND * np.tanh(plain / unit.where(unit > 0) / _BOUND)
    deviations = bounded - bounded.ewm(alpha=_MEAN_GAIN).mean().shift()
    return deviations.fillna(0).to_numpy(), unit.fillna(0).to_numpy()


class Spillovers:
    """The signals of a table (n, series) on one calendar, with `seasons` periods a year."""

    def __init__(self, table: pd.DataFrame, seasons: int, steps: int) -> None:
        self._names, self._seen = table.columns, table.notna().to_numpy()
        z, self._units = _standardised(table, seasons)
        # One more row stands for the period after the data.
        self._z = z = np.pad(z, ((0, 1), (0, 0)))
        lags = np.stack([np.pad(z, ((lag, 0), (0, 0)))[:-lag] for lag in _LAGS], axis=2)
        self._sds = _OTHERS * np.sqrt(_relevance(z, lags))[..., None] / _LAGS
        self._ridge = _Ridge(self._flat(lags))
        white_z = self._ridge.whitened(z)
        white_lags = self._ridge.whitened(lags.reshape(len(z), -1)).reshape(lags.shape)
        own = _own_coefficients(white_z, white_lags)
        self._features, self._white, self._own = self._flat(lags), (white_z, white_lags), own
        signals = []
        for _ in range(min(steps, _STEPS)):
            weights = self._ridge.weights(self._flat(lags))
            of_lags = np.tensordot(weights, white_lags, 1)
            signals.append(weights @ white_z - (own * of_lags).sum(axis=2))
            expected = np.clip(signals[-1] + (own * lags).sum(axis=2), -_BOUND, _BOUND)
            if len(signals) == 1:
                self._surprises = np.where(z != 0, z - expected, 0.0)
            lags = np.dstack([expected, lags[..., :-1]])
        # Row t is what is known after period t.
        self._ahead = np.dstack(signals)[1:] * self._units[..., None]
        self._ends = len(table) - self._seen[::-1].argmax(axis=0)
        self._edges: dict[int, _Ridge] = {}

    def _flat(self, lags: Array) -> Array:
        return (lags * self._sds).reshape(len(lags), -1)

    def signal(self, place: int, rows: Array) -> Signal:
        """Return the signal of the series in this column, whose periods are these rows."""
        end, unit = rows[-1] + 1, self._units[:, place]
        white_z, white_lags = self._white
        left = white_z[:, place] - white_lags[:, place] @ self._own[end, place]
        by_lag = self._ridge.coefficients(left, end) * self._features[end]
        drivers = by_lag.reshape(-1, len(_LAGS)).sum(axis=1)
        # After its own end, a series goes on hearing the others for as long as they have values.
        coming = np.concatenate([self._ahead[end - 1 : -1, place, 0], self._ahead[-1, place]])
        nowcasts, later = np.zeros(len(unit)), [np.array([value]) for value in coming[1:]]
        leading = np.flatnonzero(self._seen[end]) if end < len(unit) else np.zeros(0, int)
        if len(leading):
            nowcasts, parts = self._nowcasts(place, end, leading)
            drivers[leading] += parts[end]
            later += [np.zeros(1)] * max(len(unit) - end + _STEPS - len(later), 0)
            for step, known in enumerate(later):
                row = min(end + 1 + step, len(unit))
                out = self._z[row, leading] != 0
                unknown = parts[max(end - _RECENT, 0) : end, ~out].sum(axis=1)
                later[step] = known + unit[end - 1] * (
                    parts[row, out].sum() + unknown - unknown.mean()
                )
        named = pd.Series(drivers * unit[end - 1], self._names).drop(self._names[place])
        return Signal(self._ahead[rows, place], (nowcasts * unit)[rows], later, named)

    def _nowcasts(self, place: int, end: int, leading: Array) -> tuple[Array, Array]:
        """Regress a series' surprises on those of the series that are out before it.

        Returns each next period's fitted value (n,), and each series' part in it (n + 1, leading)
        under the last coefficients.
        """
        features = self._surprises[:, leading] * _SURPRISES / np.sqrt(len(leading))
        if end not in self._edges:
            self._edges[end] = _Ridge(features)
        ridge = self._edges[end]
        white = ridge.whitened(self._surprises[:, place])
        return (ridge.weights(features) @ white)[1:], features * ridge.coefficients(white, end)


def _relevance(z: Array, lags: Array) -> Array:
    """Share out the prior variance (n, series), by how far each has moved with or before others.

    A series that is noise gets almost none, so it neither adds error nor dilutes the rest.
    """
    count, shares = z.shape[1], np.zeros(z.shape)
    products, squares = np.zeros((count, count, 1 + len(_LAGS))), np.zeros((count, count))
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
