"""Forecast several periods ahead from a model that gives the law of the next one.

A later period's density is the average of one-step densities over simulated pasts. A few thousand
plain paths hold none of the rare pasts that lead far into a tail, so a second, weighted population
is kept spread over the extremes, and stands in for the most extreme plain paths. That is
importance splitting with resampling (Del Moral and Garnier, 2005), aimed at both tails at once.
"""

from typing import NamedTuple

import jax
import numpy as np
from scipy.special import logsumexp

from bayesmacro.aliases import Array, Tree
from bayesmacro.forecasting.conditioning import Dynamics, Rerun
from bayesmacro.forecasting.mixtures import Component, Mixtures, log_density, spread, take
from bayesmacro.forecasting.predictive import Prediction
from bayesmacro.kernels.resampling import normalised, systematic
from bayesmacro.laws import Law
from bayesmacro.laws.base import has

# How many scouts go with a backtest's paths and with a forecast's, and how many a mixture keeps.
_PATHS = (1500, 4000)
_SCOUTS = (2000, 16_000)
_KEPT = 4000
# A scout's shock is one of these kinds. It is pushed this many widths further into the tail that
# the scout is in, which reaches a normal law's extremes, or stretched, which reaches a t law's.
_PUSHES = np.array([0.0, 1.3, 0.0, 0.0, 0.0])
_STRETCHES = np.array([1.0, 1.3, 3.0, 8.0, 30.0])
_CHANCES = np.array([0.2, 0.6, 0.1, 0.06, 0.04])
_GOLDEN = (5**0.5 - 1) / 2
# The share of plain paths, at each extreme, for which scouts stand in.
_EDGE = 0.02
# Half of the scouts stay within this many powers of e of the centre, in tail probability.
_DEPTH = 6.0
# Each jump mixture is itself a long sum, so fewer plain ones are mixed.
_MOST_JUMP_MIXTURES = 500


class _Scouts(NamedTuple):
    """The weighted paths: the law of their next value, their sums so far, and their weights."""

    law: Law
    total: Array
    log_weight: Array


def simulate(
    dynamics: Dynamics,
    state: Tree,
    horizon: int,
    rng: np.random.Generator,
    *,
    first: Law | None = None,
    finite_levels: int | None = None,
) -> Prediction:
    """Run paths on from `state`, which has one row for each.

    `first` replaces the first period's components where the model knows them more exactly.
    Beyond `finite_levels` periods, the exponential of the running sum has no mean.
    """
    count = len(jax.tree.leaves(state)[0])
    given = Rerun(dynamics, state, horizon)
    extra = int(np.interp(count, _PATHS, _SCOUTS)) if horizon > 1 else 0
    plain, weighted = slice(0, count), slice(count, None)
    state = take(
        state, np.concatenate([np.arange(count), np.arange(extra) * count // (extra or 1)])
    )
    paths = np.empty((count, horizon))
    total = np.zeros(count + extra)
    log_weight = np.zeros(extra)
    growth, sums = [], []
    for step in range(horizon):
        law = spread(dynamics.predict(state, step), count + extra)
        own = take(law, plain)
        paths[:, step] = own.sample(seed=rng)
        scouts = _Scouts(take(law, weighted), total[weighted], log_weight)
        if step == 0:
            growth.append(_evenly(own if first is None else first))
            sums.append(growth[0])
        else:
            growth.append(_blend(own, scouts.law, log_weight, rng))
            shifted = own.rescaled(total[plain]), scouts.law.rescaled(scouts.total)
            sums.append(_blend(*shifted, log_weight, rng))
        if step + 1 < horizon:
            kept, value, log_weight = _scout(scouts, rng)
            rows = np.concatenate([np.arange(count), count + kept])
            value = np.concatenate([paths[:, step], value])
            state = dynamics.update(take(state, rows), value, step, rng)
            total = total[rows] + value
    if has(law, "heavy_tailed"):
        finite_levels = 0
    return Prediction(Mixtures(growth), Mixtures(sums, finite_levels), paths, given)


def draw(dynamics: Dynamics, state: Tree, steps: int, rng: np.random.Generator) -> Array:
    """Return plain paths (rows, steps) from `state`."""
    values = []
    for step in range(steps):
        values.append(dynamics.predict(state, step).sample(seed=rng))
        state = dynamics.update(state, values[-1], step, rng)
    return np.column_stack(values)


def through(dynamics: Dynamics, state: Tree, values: Array, rng: np.random.Generator) -> Tree:
    """Run paths through these values, drawing those that are NaN."""
    for value in values:
        drawn = dynamics.predict(state, 0).sample(seed=rng)
        state = dynamics.update(state, np.where(np.isnan(value), drawn, value), 0, rng)
    return state


def _evenly(law: Law) -> Component:
    """Weigh the rows of a law equally, keeping only one if they are all alike."""
    leaves = jax.tree.leaves(law)
    count = 1 if all((leaf == leaf[0]).all() for leaf in leaves) else len(leaves[0])
    if count > _MOST_JUMP_MIXTURES and has(law, "costly"):
        return _evenly(take(law, np.arange(_MOST_JUMP_MIXTURES) * count // _MOST_JUMP_MIXTURES))
    law = take(law, slice(0, count))
    return Component(law, np.full(count, 1 / count), law)


def _blend(plain: Law, scouts: Law, log_weight: Array, rng: np.random.Generator) -> Component:
    """Mix the plain paths' laws, with scouts in place of those that are extreme."""
    plain, weights, _ = alone = _evenly(plain)
    if len(weights) == 1:
        return alone
    centre, width = plain.bulk()
    low, high = np.quantile(centre, [_EDGE, 1 - _EDGE])
    widest = np.quantile(width, 1 - _EDGE)

    def extreme(law: Law) -> Array:
        centre, width = law.bulk()
        return (centre < low) | (centre > high) | (width > widest)

    replaced = extreme(plain)
    standing_in = extreme(scouts) & np.isfinite(log_weight)
    if not standing_in.any():
        return alone
    shares = normalised(log_weight) * standing_in
    if len(shares) > _KEPT:
        centre, width = scouts.bulk()
        favour = np.max([_log_rarity(x, log_weight) for x in (centre, -centre, width)], axis=0)
        kept = _resampled(np.where(standing_in, log_weight + favour, -np.inf), centre, _KEPT, rng)
        scouts = take(scouts, kept)
        shares = shares.sum() * normalised(-favour[kept])
    usual = (1 - shares.sum()) * ~replaced / np.sum(~replaced)
    both = jax.tree.map(lambda ours, theirs: np.concatenate([ours, theirs]), plain, scouts)
    return Component(both, np.concatenate([usual, shares]), plain)


def _scout(scouts: _Scouts, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Resample towards the extremes, and draw exaggerated shocks. The weights undo both.

    Returns the rows kept, their next values and their log weights.
    """
    count = len(scouts.total)
    (centre, width) = scouts.law.bulk()
    total = centre + scouts.total
    directions = total, -total, centre, -centre, width
    high, low, *others = (_log_rarity(x, scouts.log_weight) for x in directions)
    favour = np.max([high, low, *others], axis=0)
    kept = _resampled(scouts.log_weight + favour, total, count, rng)

    law = take(scouts.law, kept)
    centre = centre[kept]
    pushes = _PUSHES[:, None] * (width * np.tanh((high - low) / 2))[kept]
    # Steps of the golden ratio give any run of neighbours its share of each kind.
    levels = (rng.random() + _GOLDEN * np.arange(count)) % 1
    kind = _CHANCES.cumsum()[:-1].searchsorted(levels)
    shock = (law.sample(seed=rng) - centre) * _STRETCHES[kind] + pushes[kind, np.arange(count)]
    undone = log_density(law, centre + (shock - pushes) / _STRETCHES[:, None])
    proposal = logsumexp(undone, axis=0, b=(_CHANCES / _STRETCHES)[:, None])
    log_weight = undone[0] - proposal - favour[kept]
    # A hopeless scout is given no shock, which keeps its state finite until it is dropped.
    alive = log_weight > -700
    return kept, centre + np.where(alive, shock, 0), np.where(alive, log_weight, -np.inf)


def _resampled(log_weight: Array, along: Array, count: int, rng: np.random.Generator) -> Array:
    """Draw rows by their weights, in the order of `along`, which adds the least noise."""
    order = np.argsort(along)
    return order[systematic(normalised(log_weight[order]), count, rng)]


def _log_rarity(values: Array, log_weight: Array) -> Array:
    """Favour each row by about one over the probability of a value at least as large."""
    if not np.ptp(values) > 0:
        return np.zeros(len(values))
    order = np.argsort(-values)
    above = np.logaddexp.accumulate(np.maximum(log_weight[order], -800))
    depth = np.empty(len(values))
    depth[order] = above[-1] - above
    return depth - 2 * np.log1p(depth / _DEPTH)
