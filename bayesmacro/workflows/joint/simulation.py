"""Turn each series' own paths into joint paths, by the linear system that links them.

The system is a VAR with error correction and t shocks, run without bounds. Its paths give the
ranks, and each series' own paths give the values (ensemble copula coupling; Schefzik,
Thorarinsdottir and Gneiting, 2013). So each series keeps its distribution, and the table has the
system's dependence. Two series that are tied cannot both keep theirs: they share the difference.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import gammaln, ndtri, stdtrit

from bayesmacro.aliases import Array
from bayesmacro.forecasting.transformed import Bent
from bayesmacro.workflows.joint.spillovers import Links
from bayesmacro.workflows.joint.ties import Ties

# The shocks are multivariate t, so that large ones come together.
_DEGREES = 8.0
# An explosive estimate stops here. Only ranks are taken from the system.
_LARGEST = 1e50
# One period ahead, each series' own volatility says more than a tie does. The tie's share then
# closes this much of its way to one every period.
_HANDOVER = 0.5
_SWEEPS = 6
# A tie holds once no path misses it by more than this share of the gap's spread.
_MET = 1e-6


class SeriesPaths(NamedTuple):
    """One series' paths (paths, steps), as it was given, and the row of their first step.

    They are not yet kept within its `bounds`.
    """

    values: Array
    first: int
    bounds: tuple[float, float] | None = None

    @property
    def rows(self) -> range:
        """The table's rows that they cover."""
        return range(self.first, self.first + self.values.shape[1])


class Simulated(NamedTuple):
    """The joint paths by column, and the columns that a tie moved."""

    paths: dict[int, Array]
    tied: set[int]


def simulate(
    series: Mapping[int, SeriesPaths], links: Links, rng: np.random.Generator
) -> Simulated:
    """Join the paths of some of a table's columns."""
    template = _deviations(series, links, rng)
    paths = {place: _coupled(one.values, template[place]) for place, one in series.items()}
    tied = set() if links.ties is None else _keep_ties(paths, series, template, links, links.ties)
    return Simulated(paths, tied)


def log_copula_density(pits: Array, correlation: Array) -> float:
    """Return the log density of the shocks' t copula (Demarta and McNeil, 2005) at some PITs."""

    def log_t(squares: Array, size: int) -> Array:
        shape = (_DEGREES + size) / 2
        peak = gammaln(shape) - gammaln(_DEGREES / 2) - size / 2 * np.log(_DEGREES * np.pi)
        return peak - shape * np.log1p(squares / _DEGREES)

    x = stdtrit(_DEGREES, np.clip(pits, 1e-12, 1 - 1e-12))
    root = np.linalg.cholesky(correlation)
    white = solve_triangular(root, x, lower=True)
    return float(
        log_t(white @ white, len(x)) - np.log(root.diagonal()).sum() - log_t(x**2, 1).sum()
    )


def _deviations(
    series: Mapping[int, SeriesPaths], links: Links, rng: np.random.Generator
) -> dict[int, Array]:
    """Simulate how far each series strays from its expected path, in its main form or its sum."""
    count = len(next(iter(series.values())).values)
    width = len(links.units)
    root = np.linalg.cholesky(links.correlation)
    lags = np.zeros((count, width, links.effects.shape[0] // width))
    sums = np.zeros((count, width))
    result = {place: np.empty(one.values.shape) for place, one in series.items()}
    starts = np.array([series[n].first if n in series else 0 for n in range(width)])
    every = [row for one in series.values() for row in one.rows]
    for row in range(min(every), max(every) + 1):
        scales = np.sqrt(_DEGREES / rng.chisquare(_DEGREES, (count, 1)))
        shocks = links.sds * scales * (rng.standard_normal((count, width)) @ root.T)
        moves = lags.reshape(count, -1) @ links.effects + sums @ links.corrections + shocks
        moves = np.clip(moves * (row >= starts), -_LARGEST, _LARGEST)
        lags = np.dstack([moves, lags[..., :-1]])
        sums = sums * links.differenced + moves
        for place, one in series.items():
            if row in one.rows:
                result[place][:, row - one.first] = sums[:, place] * links.units[place]
    return result


def _coupled(values: Array, template: Array) -> Array:
    """Reorder each period's values (paths, steps) to follow a template.

    The template first takes on the values' own correlation over time, so that their changes keep
    their size. What it gives is how its innovations move with those of the other series.
    """
    theirs, ours = normal_scores(template), normal_scores(values)
    innovations = solve_triangular(_root(theirs), theirs.T, lower=True, check_finite=False)
    ranks = _ranks((_root(ours) @ innovations).T)
    return np.take_along_axis(np.sort(values, axis=0), ranks, axis=0)


def _ranks(values: Array) -> Array:
    ranks = np.empty(values.shape, np.int32)
    np.put_along_axis(ranks, values.argsort(axis=0), np.arange(len(values))[:, None], axis=0)
    return ranks


def normal_scores(values: Array) -> Array:
    """Replace each column's values by the normal quantiles of their ranks."""
    return ndtri((np.arange(len(values)) + 0.5) / len(values))[_ranks(values)]


def _root(scores: Array) -> Array:
    return np.linalg.cholesky(scores.T @ scores / len(scores) + 1e-6 * np.eye(scores.shape[1]))


def _keep_ties(
    paths: dict[int, Array],
    series: Mapping[int, SeriesPaths],
    template: Mapping[int, Array],
    links: Links,
    ties: Ties,
) -> set[int]:
    """Move the paths in place, so that each pair's gap follows its own autoregression."""
    terms = ties.terms

    def side(levels: Array, tie: int, place: int) -> Array:
        """Return a series' paths as a tie takes them: within its bounds, and perhaps in logs."""
        kept = np.clip(levels, *(series[place].bounds or (-np.inf, np.inf)))
        return np.log(np.maximum(kept, terms.floors[place])) if terms.in_logs[tie] else kept

    plans = []
    for tie in np.flatnonzero((terms.slope != 0) & (ties.strengths > 0)).tolist():
        pair = int(terms.first[tie]), int(terms.second[tie])
        if not all(place in series for place in pair):
            continue
        first = max(series[place].first for place in pair)
        steps = min(series[place].rows.stop for place in pair) - first
        if steps < 1:
            continue
        columns = [np.s_[:, first - series[place].first :] for place in pair]
        views = [paths[n][at][:, :steps] for n, at in zip(pair, columns, strict=True)]
        strays = [template[n][at][:, :steps] for n, at in zip(pair, columns, strict=True)]
        slopes = links.gap_slopes[list(pair), tie]
        strayed = slopes[0] * strays[0] + slopes[1] * strays[1]
        known = min(series[place].first for place in pair)
        means, sds = ties.outlook(tie, links.levels[:known], first - known + steps)
        wanted = means[-steps:] + sds[-steps:] * _standardised(strayed)
        share = ties.strengths[tie] * (1 - _HANDOVER ** np.arange(steps))
        gap = side(views[0], tie, pair[0]) - terms.slope[tie] * side(views[1], tie, pair[1])
        plans.append((tie, pair, views, gap + share * (wanted - gap)))
    # A series can be in several ties, or stop on a bound, so they are met in turn until all hold.
    for tie, pair, views, target in plans * _SWEEPS:
        sides = [side(view, tie, place) for view, place in zip(views, pair, strict=True)]
        miss = target - (sides[0] - terms.slope[tie] * sides[1])
        if np.abs(miss).max() <= _MET * target.std():
            continue
        moves = miss / 2, -miss / 2 / terms.slope[tie]
        for place, view, taken, move in zip(pair, views, sides, moves, strict=True):
            if terms.in_logs[tie]:
                view[...] = np.exp(taken + move)
            else:
                view[...] = _shifted(view, move, np.nanmin(links.levels[:, place]))
    return {place for _, pair, _, _ in plans for place in pair}


def _shifted(levels: Array, move: Array, lowest: float) -> Array:
    """Add a move. A series that is positive on every path bends away from zero below `lowest`."""
    if min(lowest, levels.min()) <= 0:
        return levels + move
    bend = Bent(lowest, above=False)
    straight, _ = bend.inverse(levels)
    return bend(straight + move)


def _standardised(values: Array) -> Array:
    """Scale each column so that its 90% band is a standard normal's."""
    low, median, high = np.quantile(values, [0.05, 0.5, 0.95], axis=0)
    return (values - median) * 2 * ndtri(0.95) / np.maximum(high - low, 1e-300)
