"""What a table's other series say about each one, at every period, from the data before it.

The signals come from a VAR(2) with a ridge prior, to which `ties` adds the error correction.

Each series' pool learns little of the slow forces that the table shares. So for the `Outlook`,
every series' change is regressed on all the series' lags and gaps, where a gap is a discounted sum
of past changes, and that system is run forward. The tightness of its priors is averaged over a
small grid by each equation's evidence so far.
"""

from collections.abc import Container, Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

from bayesmacro.aliases import Array
from bayesmacro.data.transforms import UNITS
from bayesmacro.workflows.joint.ridge import BOUND, Regressions, Ridge, Standardised
from bayesmacro.workflows.joint.ties import ErrorCorrection, Ties

# The prior sds of all the lags together and of all the gaps, over the errors'. The first pair is
# the hypothesis that the other series say nothing.
_TIGHTNESS = ((0.0, 0.0), (0.2, 0.0), (0.3, 0.6), (0.4, 1.5))
_OWN_LAGS = 0.5
_OWN_GAP = 0.3
# For a quarter: the newest change's weight in a series' mean, the gaps' discount, and their unit.
_SLOW_GAIN = 0.015
_GAP_DISCOUNT = 0.99
_GAP_UNIT = 10.0
# The last lag of each group, whose mean is one regressor, by the number of periods a year.
_LAG_GROUPS = {4: (1, 2, 4), 12: (1, 3, 12)}
#: The kernel grows with the square of the periods, and the relevances with that of the series.
MOST_PERIODS = 4000
MOST_SERIES = 2000
_LAGS = np.array([1, 2])
# The weight of the newest value in a series' mean.
_MEAN_GAIN = 0.06
# Prior sds, over the errors': of an own lag, of all others' lags, and of all others' surprises.
_OWN = 0.4
_OTHERS = 0.2
_SURPRISES = 1.0
# The joint paths' VAR tries these multiples of the others' prior sd, on this many latest rows.
_LOOSENESS = (1.0, 2.5, 5.0)
_MOST_ROWS = 1000
# Evidence that a series matters counts from this many sds above chance, and half at so many more.
_CHANCE = 2.0
_CLEAR = 10.0
_FLOOR = 1e-4
# A surprise's weight falls by this factor a quarter, and a correlation counts by half when its
# squared t statistic is the next number.
_DISCOUNT = 0.99
_DOUBT = 4.0
# Beyond this many steps, the other series say nothing.
_STEPS = 12
# In a track record, a signal strays from its forecast as it did from one of this many origins.
_RECENT = 60


class Outlook(NamedTuple):
    """The expected moves (n, series, steps) after each row, in the table's forms.

    `trust` (n, series) is the probability that the other series matter to each.
    """

    moves: Array
    trust: Array


def outlook_of(table: pd.DataFrame, seasons: int, steps: int) -> Outlook:
    """Return the outlook of a table (n, series), which only quarters and months have."""
    if seasons not in _LAG_GROUPS:
        return Outlook(np.zeros((*table.shape, steps)), np.zeros(table.shape))
    standard = Standardised.of(table, seasons, _SLOW_GAIN * 4 / seasons)
    system = _System(standard.z, seasons)
    runs = [system.run(*tightness, steps) for tightness in _TIGHTNESS]
    log_evidence = np.array([evidence for _, evidence in runs])
    paths = np.array([path for path, _ in runs[1:]])
    expected = np.einsum("gns,gnsh->nsh", softmax(log_evidence[1:], axis=0), paths)[1:]
    trust = (1 - softmax(log_evidence, axis=0)[0])[1:] * (standard.units > 0) * ~standard.seasonal
    return Outlook(standard.centres[..., None] + standard.units[..., None] * expected, trust)


class _System:
    """Standardised changes z (n, series). Row t of a result uses only the rows before t."""

    def __init__(self, z: Array, seasons: int) -> None:
        ends = _LAG_GROUPS[seasons]
        self._grouping = np.zeros((ends[-1], len(ends)))
        for group, (first, last) in enumerate(zip((0, *ends), ends, strict=False)):
            self._grouping[first:last, group] = (last - first) ** -0.5 / (group + 1)
        self._discount = _GAP_DISCOUNT ** (4 / seasons)
        self._gap_unit = _GAP_UNIT * seasons / 4
        # One more row stands for the period after the data.
        self._z = z = np.pad(z, ((0, 1), (0, 0)))
        lags = range(1, ends[-1] + 1)
        self._lags = np.dstack([np.pad(z, ((lag, 0), (0, 0)))[:-lag] for lag in lags])
        self._gaps = np.zeros(z.shape)
        for row in range(1, len(z)):
            self._gaps[row] = self._discount * self._gaps[row - 1] + z[row - 1]

    def _regressors(self, lags: Array, gaps: Array, of_lags: float, of_gaps: float) -> Array:
        """Return each series' regressors (n, series, m), times their prior sds."""
        return np.dstack([of_lags * lags @ self._grouping, of_gaps * gaps / self._gap_unit])

    def run(self, of_lags: float, of_gaps: float, steps: int) -> tuple[Array, Array]:
        """Return the expected z (n, series, steps), and the log evidence (n, series) so far."""
        count, width = self._z.shape

        def regressors(lags: Array, gaps: Array) -> tuple[Array, Array]:
            shared = self._regressors(lags, gaps, of_lags, of_gaps).reshape(count, -1)
            return shared / width**0.5, self._regressors(lags, gaps, _OWN_LAGS, _OWN_GAP)

        lags, gaps = self._lags, self._gaps
        equations = Regressions(self._z, *regressors(lags, gaps))
        path = []
        for _ in range(steps if of_lags else 0):
            path.append(np.add(*equations.expected(*regressors(lags, gaps))).clip(-BOUND, BOUND))
            lags, gaps = np.dstack([path[-1], lags[..., :-1]]), self._discount * gaps + path[-1]
        return np.moveaxis(np.array(path), 0, -1), equations.log_evidence


class Signal(NamedTuple):
    """What the others say about one series, in its units.

    `ahead` (n, steps) has a row for each of its periods: what the others' lags then said of the
    periods after. `corrections` (n, steps) is the same from the ties among the levels.
    `nowcasts` (n,) come from the next period's values of the series that lead it. `drivers` splits
    the last period's signal by series. `levels` (n, steps) are where the table's `outlook` then
    expected the series to go, and `trust` (n,) is the weight that they had earned.
    """

    ahead: Array
    corrections: Array
    nowcasts: Array
    drivers: pd.Series
    levels: Array
    trust: Array

    def later(self, known: int, steps: int, paths: int, rng: np.random.Generator) -> Array:
        """Draw the signals (paths, steps) after the next, without simulating the other series."""
        leads = np.arange(1, min(steps + 1, self.ahead.shape[1]))
        signals = np.zeros((paths, steps))
        signals[:, : len(leads)] = self.ahead[known - 1, leads]
        if len(origins := np.arange(known - len(leads))[-_RECENT:, None]):
            errors = self.ahead[origins + leads, 0] - self.ahead[origins, leads]
            signals[:, : len(leads)] += rng.choice(errors - errors.mean(axis=0), paths)
        signals[:, : len(leads)] += self.corrections[known - 1, leads]
        if known == len(self.nowcasts) and self.nowcasts.any():
            # The model is fitted given the leading series' surprises, which are still to come.
            surprises = self.nowcasts[-_RECENT:]
            signals += rng.choice(surprises - surprises.mean(), signals.shape)
        return signals


class Links(NamedTuple):
    """The linear system of an origin, for each series' deviations in multiples of its `units`.

    `effects` (series x lags, series) are the VAR, and its shocks have `sds` (series,) and a
    `correlation`. The deviations of the series that are `differenced` add up, and move the `ties`
    by `gap_slopes` (series, ties), and so every series by `corrections` (series, series). `levels`
    (rows, series) are what is published.
    """

    effects: Array
    sds: Array
    correlation: Array
    units: Array
    differenced: Array
    levels: Array
    ties: Ties | None
    gap_slopes: Array
    corrections: Array


class Spillovers:
    """The signals of a table (n, series) on one calendar, with `seasons` periods a year.

    `levels` holds the series that are differenced in `table`, and `in_logs` names those in logs.
    Only the rows from `first` are sure to have their error correction.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        seasons: int,
        steps: int,
        levels: pd.DataFrame | None = None,
        in_logs: Container[Hashable] = (),
        first: int = 0,
    ) -> None:
        self._names = table.columns
        self._seen = table.notna().to_numpy()
        self._seasons = seasons
        self._standard = Standardised.of(table, seasons, _MEAN_GAIN)
        z = self._standard.z
        self._units = self._standard.units
        # One more row stands for the period after the data.
        self._z = z = np.pad(z, ((0, 1), (0, 0)))
        lags = np.stack([np.pad(z, ((lag, 0), (0, 0)))[:-lag] for lag in _LAGS], axis=2)
        self._sds = _OTHERS * np.sqrt(_relevance(z, lags))[..., None] / _LAGS
        self._lags = lags
        self._equations = Regressions(z, *_regressors(lags, self._sds))
        signals = []
        for _ in range(min(steps, _STEPS)):
            of_others, of_own = self._equations.expected(*_regressors(lags, self._sds))
            signals.append(of_others)
            expected = np.clip(of_others + of_own, -BOUND, BOUND)
            if len(signals) == 1:
                self._surprises = np.where(z != 0, z - expected, 0.0)
            lags = np.dstack([expected, lags[..., :-1]])
        #: The signals (n, series, steps). Row t is what is known after period t.
        self.ahead = np.dstack(signals)[1:] * self._units[..., None]
        said = np.vstack([np.zeros(table.shape[1]), self.ahead[:-1, :, 0]])
        # Seasons would pass for a return to the mean.
        adjusted = np.full(table.shape, np.nan)
        if levels is not None:
            adjusted = np.where(self._standard.seasonal, np.nan, levels.reindex_like(table))
        self._in_logs = logs = np.array([name in in_logs for name in table])
        self._differenced = np.array([levels is not None and name in levels for name in table])
        self._correction = ErrorCorrection(adjusted, logs, table.to_numpy() - said, first)
        #: The same for the error correction.
        self.corrections = self._correction.expected(self.ahead.shape[2])
        moves, trust = outlook_of(
            table, seasons if self._differenced.any() else 0, self.ahead.shape[2]
        )
        starts = self._correction.levels[..., None]
        growth = UNITS["log"].level(moves.cumsum(axis=2) * logs[:, None], starts)
        #: The `outlook` as levels (n, series, steps), and its weights (n, series).
        self.levels = np.nan_to_num(np.where(logs[:, None], growth, starts + moves.cumsum(axis=2)))
        self.trust = trust * ~np.isnan(adjusted)
        self._edges: dict[int, Ridge] = {}

    def signal(self, place: int, rows: Array) -> Signal:
        """Return the signal of the series in this column, whose periods are these rows."""
        end = rows[-1] + 1
        unit = self._units[:, place]
        features = (self._lags[end] * self._sds[end]).ravel()
        by_lag = self._equations.of_shared(end, place) * features
        drivers = by_lag.reshape(-1, len(_LAGS)).sum(axis=1)
        nowcasts = np.zeros(len(unit))
        if len(leading := self._leading(end)):
            ridge, features = self._edge(end)
            white = ridge.whitened(self._surprises[:, place])
            nowcasts = (ridge.weights(features) @ white)[1:]
            drivers[leading] += features[end] * ridge.coefficients(white, end)
        drivers *= unit[end - 1]
        if (ties := self._correction.at(end)) is not None:
            # A tie counts under the other series in it, or under both if this one is in neither.
            moves = ties.gaps(self._correction.levels[end - 1]) * ties.adjustments[:, place]
            first, second = ties.terms.first, ties.terms.second
            for one, other in ((first, second), (second, first)):
                np.add.at(drivers, np.where(one == place, other, one), moves / 2)
        named = pd.Series(drivers, self._names).drop(self._names[place])
        ahead, corrections = self.ahead[rows, place], self.corrections[rows, place]
        return Signal(
            ahead,
            corrections,
            (nowcasts * unit)[rows],
            named,
            self.levels[rows, place],
            self.trust[rows, place],
        )

    def _leading(self, end: int) -> Array:
        """Return the series that have a value in the row after another's last."""
        return np.flatnonzero(self._seen[end]) if end < len(self._seen) else np.zeros(0, int)

    def _edge(self, end: int) -> tuple[Ridge, Array]:
        """Return the regression on the surprises of the series that are out in a row, and those."""
        leading = self._leading(end)
        features = self._surprises[:, leading] * _SURPRISES / np.sqrt(len(leading))
        if end not in self._edges:
            self._edges[end] = Ridge(features)
        return self._edges[end], features

    def _effects(self, origin: int) -> Array:
        """Average each equation's coefficients (series x lags, series) over its priors' tightness.

        A prior that suits a forecast's mean would understate how far the paths move together. All
        rows take this origin's relevances, since rising ones would overstate the coefficients.
        """
        rows = slice(max(origin - _MOST_ROWS, 0), origin + 1)
        z, lags = self._z[rows], self._lags[rows]
        places = np.arange(len(self._names))
        each, evidence = [], []
        for times in _LOOSENESS:
            sds = times * self._sds[origin]
            equations = Regressions(z, *_regressors(lags, sds))
            effects = sds.reshape(-1, 1) * equations.of_shared(len(z) - 1)
            of_own = equations.of_own[-1] * _OWN / _LAGS
            effects.reshape(len(places), len(_LAGS), -1)[places, :, places] += of_own
            each.append(effects)
            evidence.append(equations.log_evidence[-1])
        return np.einsum("gs,gfs->fs", softmax(evidence, axis=0), each)

    def links(self, origin: int) -> Links:
        """Return the system that was estimated after so many rows."""
        places = np.arange(len(self._names))
        surprises = self._surprises[:origin]
        sds = np.sqrt((1 + (surprises**2).sum(axis=0)) / (1 + (surprises != 0).sum(axis=0)))
        units = np.where(self._units[origin - 1] > 0, self._units[origin - 1], 1.0)
        levels = self._correction.levels[:origin]
        gap_slopes, corrections = np.zeros((len(places), 0)), np.zeros((len(places),) * 2)
        if (ties := self._correction.at(origin)) is not None:
            gap_slopes = ties.terms.slopes(levels[-1], self._in_logs)
            corrections = (units[:, None] * gap_slopes) @ ties.adjustments / units
        return Links(
            self._effects(origin),
            sds,
            _correlation(surprises, self._seasons),
            units,
            self._differenced,
            levels,
            ties,
            gap_slopes,
            corrections,
        )


def _regressors(lags: Array, sds: Array) -> tuple[Array, Array]:
    """Return the lags that all equations share, and each one's own, times their prior sds."""
    return (lags * sds).reshape(len(lags), -1), lags * _OWN / _LAGS


def _correlation(surprises: Array, seasons: int) -> Array:
    """Estimate the correlation of surprises (n, series), shrinking each pair's by its evidence."""
    weights = _DISCOUNT ** (min(4 / seasons, 1) * np.arange(len(surprises))[::-1])
    seen = (surprises != 0).astype(float)
    # Each pair is taken over the rows that both series have.
    squares = (surprises.T**2 * weights) @ seen + 1e-300
    raw = (surprises.T * weights) @ surprises / np.sqrt(squares) / np.sqrt(squares.T)
    evidence = raw**2 * (seen.T @ seen)
    shrunk = raw * evidence / (evidence + _DOUBT)
    np.fill_diagonal(shrunk, 1)
    # With many series, some combinations would seem certain by chance.
    values, vectors = np.linalg.eigh(shrunk)
    least = len(values) / (len(values) + len(surprises)) / 2
    covariance = (vectors * np.maximum(values, least)) @ vectors.T
    return covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))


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
