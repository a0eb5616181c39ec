"""Condition joint paths on some of their values, by moving each path along its regression on them.

For a Gaussian system this is exact (Matheron's rule), and gives Waggoner and Zha's (1999)
conditional forecast. It is linear, so it never runs short of paths, a condition of any size gets a
response in proportion, and an identity that the paths keep still holds.
"""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from bayesmacro.aliases import Array

# A path counts for less in the regression once a value lies this many sds out.
_WILD = 4.0
# With this many paths inside the ranges, their values stand for the conditional distribution.
_ENOUGH = 200
_SWEEPS = 60
# Work goes by this many columns, so that it takes little memory beside the paths.
_COLUMNS = 256


def conditioned(
    paths: Array, periods: Array, cells: Array, ends: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Move paths (n, m) so that some `cells` (n, k) of theirs lie within `ends` (k, 2).

    The two ends are equal for a value. `periods` (m,) say which of the paths' columns are of the
    same period. Returns the moved paths, and the values (n, k) that the cells were moved to.
    """
    weights = _weights(paths, cells)
    exact = ends[:, 0] == ends[:, 1]
    targets = np.tile(ends[:, 0], (len(paths), 1))
    if not exact.all():
        ranged = cells[:, ~exact]
        if exact.any():
            ranged = _moved(
                ranged, np.zeros(ranged.shape[1]), cells[:, exact], targets[:, exact], weights
            )
        targets[:, ~exact] = _within(ranged, weights, ends[~exact], rng)
    return _moved(paths, periods, cells, targets, weights), targets


def slopes(targets: Array, regressors: Array) -> Array:
    """Regress paths' targets (n, m) on their regressors (n, k), giving slopes (k, m)."""
    weights = _weights(targets, regressors)
    return _projector(regressors, weights) @ (targets - weights @ targets)


def _projector(regressors: Array, weights: Array) -> Array:
    """Return the matrix (k, n) that takes centred targets to their slopes on regressors (n, k)."""
    centred = regressors - weights @ regressors
    spread = np.sqrt(weights @ centred**2)
    spread = np.where(spread > 0, spread, np.inf)
    standard = centred / spread
    weighted = standard.T * weights
    return np.linalg.pinv(weighted @ standard, 1e-11, hermitian=True) @ weighted / spread[:, None]


def _weights(*tables: Array) -> Array:
    """Weigh the paths (n, ...) so that none has an unbounded say. The weights sum to one."""
    furthest = np.zeros(len(tables[0]))
    for table in tables:
        for block in np.array_split(table, 1 + table.shape[1] // _COLUMNS, axis=1):
            low, centre, high = np.quantile(block, [0.05, 0.5, 0.95], axis=0)
            sds = np.where(high > low, (high - low) / 3.29, np.inf)
            furthest = np.maximum(furthest, (np.abs(block - centre) / sds).max(axis=1))
    weights = 1 / np.maximum(furthest / _WILD, 1) ** 2
    return weights / weights.sum()


def _moved(paths: Array, periods: Array, cells: Array, targets: Array, weights: Array) -> Array:
    """Move every path along its regression on the cells, as far as takes those to their targets."""
    centre = weights @ cells
    before, after = cells - centre, targets - centre
    projector = _projector(cells, weights)
    distances = _distances(before, after, weights)
    # As in any regression, the residuals are narrower than the errors.
    stretch = np.sqrt(len(paths) / max(len(paths) - cells.shape[1], 1))
    moved = np.empty(paths.shape)
    for period in np.unique(periods):
        block = paths[:, periods == period]
        mean = weights @ block
        response = projector @ (block - mean)
        residuals = block - mean - before @ response
        free = weights @ residuals**2 > 1e-12 * (weights @ (block - mean) ** 2)
        if free.any():
            residuals[:, free] *= _widening(residuals[:, free], weights, *distances)[:, None]
        moved[:, periods == period] = mean + after @ response + stretch * residuals
    return moved


def _distances(before: Array, after: Array, weights: Array) -> tuple[Array, Array]:
    """Return each path's squared Mahalanobis distance a cell, with its own values and the given."""
    spread = np.sqrt(weights @ before**2)
    before, after = (x / np.where(spread > 0, spread, np.inf) for x in (before, after))
    precision = np.linalg.pinv((before.T * weights) @ before, 1e-11, hermitian=True)
    return ((before @ precision) * before).mean(axis=1), ((after @ precision) * after).mean(axis=1)


def _widening(residuals: Array, weights: Array, before: Array, after: Array) -> Array:
    """Return the factor (n,) that suits each path's residuals to the given values.

    Under fat tails, unusual values come with wide residuals. Their variance is taken as linear in
    the squared distance, as in a multivariate t, with the slope that the paths show.
    """
    squares = (residuals**2 / (weights @ residuals**2)).mean(axis=1)
    usual = np.median(before)
    # The slope is read from paths about as unusual as the given values, if there are enough.
    unusual = before > np.clip(np.median(after) / 2, *np.quantile(before, [0.8, 0.95]))
    if not unusual.any():
        return np.ones(len(residuals))
    # Ratios of medians, which the wildest paths do not move.
    wider = np.median(squares[unusual]) / np.median(squares)
    slope = np.clip((wider - 1) / (np.median(before[unusual]) - usual), 0, 0.9 / usual)
    return np.sqrt((1 + slope * (after - usual)) / (1 + slope * (before - usual)))


def _within(values: Array, weights: Array, ends: Array, rng: np.random.Generator) -> Array:
    """Draw as many values (n, cells) as there are, given that each lies in its range."""
    low, high = ends.T
    inside = np.flatnonzero(((low <= values) & (values <= high)).all(axis=1))
    if len(inside) >= _ENOUGH:
        rows = rng.choice(inside, len(values))
        rows[inside] = inside
        return values[rows]
    # Beyond the paths, a Gibbs sampler draws from the normal distribution that they fit.
    mean = weights @ values
    covariance = np.atleast_2d(np.cov(values, rowvar=False, aweights=weights))
    covariance += np.diag(1e-9 * covariance.diagonal() + 1e-18 * (1 + mean**2))
    precision = np.linalg.inv(covariance)
    sds = precision.diagonal() ** -0.5
    draws = np.tile(np.clip(mean, low, high), (len(values), 1))
    for cell in np.tile(np.arange(len(mean)), _SWEEPS):
        centre = draws[:, cell] - (draws - mean) @ precision[cell] * sds[cell] ** 2
        scores = _truncated_normal(
            (low[cell] - centre) / sds[cell], (high[cell] - centre) / sds[cell], rng
        )
        draws[:, cell] = np.clip(centre + sds[cell] * scores, *ends[cell])
    return draws


def _truncated_normal(low: Array, high: Array, rng: np.random.Generator) -> Array:
    """Draw standard normals within ranges, however far out those lie."""
    sign = np.where(low > -high, -1, 1)
    near, far = (
        log_ndtr(np.maximum(sign * low, sign * high)),
        log_ndtr(np.minimum(sign * low, sign * high)),
    )
    uniform = rng.random(len(low))
    return sign * ndtri_exp(np.logaddexp(far + np.log1p(-uniform), near + np.log(uniform)))


def plausibility(baseline: Array, ends: Array) -> float:
    """Return the share of baseline paths (paths, cells) that are at least as unusual as a scenario.

    `ends` (cells, 2) are its ranges. Distance is Mahalanobis', and a range counts at its nearest.
    """
    # Its import takes a tenth of the time of a whole forecast by the command.
    from scipy.optimize import lsq_linear

    centre = np.median(baseline, axis=0)
    trimmed = np.clip(baseline, *np.quantile(baseline, [0.005, 0.995], axis=0))
    sds = trimmed.std(axis=0)
    sds = np.where(sds > 0, sds, 1e-9 * (1 + np.abs(centre)))
    correlation = np.atleast_2d(np.cov(trimmed / sds, rowvar=False)) + 1e-3 * np.eye(len(sds))
    whitening = np.linalg.inv(np.linalg.cholesky(correlation)) / sds
    distances = np.linalg.norm((baseline - centre) @ whitening.T, axis=1)
    low, high = ends.T - centre
    # The search needs some room even where a value is given.
    nearest = lsq_linear(whitening * sds, np.zeros(len(sds)), (low / sds - 1e-9, high / sds + 1e-9))
    return float(np.mean(distances >= np.linalg.norm(nearest.fun)))
