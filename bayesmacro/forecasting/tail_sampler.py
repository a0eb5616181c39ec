"""The far tails of a forecast, from paths that are steered into them.

A few thousand plain paths hold none of the rare pasts that lead far into a tail, so a second,
weighted population of particles is kept spread over the extremes, and stands in for the most
extreme plain paths. That is importance splitting with resampling (Del Moral and Garnier, 2005),
aimed at both tails at once. The particles run only as far as the last period whose tail has been
asked about.
"""

from dataclasses import KW_ONLY, dataclass, field
from typing import NamedTuple

import jax
import numpy as np

from bayesmacro.aliases import Array, Tree
from bayesmacro.forecasting.dynamics import Rerun
from bayesmacro.forecasting.mixtures import Component, Mixtures, log_density, spread, take
from bayesmacro.kernels.resampling import normalised, systematic
from bayesmacro.laws import Law
from bayesmacro.lazy import cached_property

# How many particles go with a backtest's paths and with a forecast's, and how many a mixture keeps.
_PATHS = (1500, 4000)
_PARTICLES = (2000, 16_000)
_KEPT = 4000
# A particle's shock is one of these kinds. It is pushed this many widths further into the tail that
# the particle is in, which reaches a normal law's extremes, or stretched, which reaches a t law's.
_PUSHES = np.array([0.0, 1.3, 0.0, 0.0, 0.0])
_STRETCHES = np.array([1.0, 1.3, 3.0, 8.0, 30.0])
_CHANCES = np.array([0.2, 0.6, 0.1, 0.06, 0.04])
_TINY = 1e-300
_GOLDEN = (5**0.5 - 1) / 2
# The share of plain paths, at each extreme, for which particles stand in.
_EDGE = 0.02
# Half of the particles stay within this many powers of e of the centre, in tail probability.
_DEPTH = 6.0
# The particles' mixture takes over from the plain one between these two tail probabilities.
_HANDOVER = np.array([0.02, 0.003])


class _Population(NamedTuple):
    """The weighted paths: the law of their next value, their sums so far, and their weights."""

    law: Law
    total: Array
    log_weight: Array


class TailSampler:
    """The particles of one simulation. Each period has a seed, so no order of asking matters."""

    def __init__(self, start: Rerun, seed: int) -> None:
        self._start = start
        self._seed = seed
        self._trail: tuple[Tree, tuple[_Population, ...]] | None = None

    def blended(self, alone: Component, step: int, summed: bool) -> Component:
        """Return a period's plain mixture, with particles in place of its extreme paths."""
        law, total, log_weight = self._population(step)
        rng = np.random.default_rng([self._seed, step, 1 + summed])
        return _blend(alone, law.rescaled(total) if summed else law, log_weight, rng)

    def _population(self, wanted: int) -> _Population:
        dynamics = self._start.dynamics
        state, found = self._trail or self._first()
        for step in range(len(found), wanted + 1):
            rng = np.random.default_rng([self._seed, step, 0])
            kept, value, log_weight = _advanced(found[-1], rng)
            state = dynamics.update(take(state, kept), value, step - 1, rng)
            law = spread(dynamics.predict(state, step), len(kept))
            found = (*found, _Population(law, found[-1].total[kept] + value, log_weight))
        self._trail = state, found
        return found[wanted]

    def _first(self) -> tuple[Tree, tuple[_Population, ...]]:
        rows = self._start.count
        count = int(np.interp(rows, _PATHS, _PARTICLES))
        state = take(self._start.state, np.arange(count) * rows // count)
        law = spread(self._start.dynamics.predict(state, 0), count)
        return state, (_Population(law, *np.zeros((2, count))),)


@dataclass(frozen=True)
class TailSampled(Mixtures):
    """The plain mixtures in the bulk, and the particles' in the tails.

    With F and G for their cdfs and s for the particles' share at x, the cdf is (1 - s) F + s G.
    """

    _: KW_ONLY
    sampler: TailSampler
    paths: Array
    summed: bool = False
    _tails: dict[int, Mixtures] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def _handover(self) -> tuple[Array, Array]:
        """Where the particles' share starts to rise in each tail (2, horizons), and its slope."""
        draws = self.paths.cumsum(axis=1) if self.summed else self.paths
        levels = np.stack([_HANDOVER, 1 - _HANDOVER], axis=1)
        # One vectorised sort takes a tenth of the time of np.quantile.
        inner, outer = np.sort(draws, axis=0)[np.round(levels * (len(draws) - 1)).astype(int)]
        # The first period has no past to steer, and nor has one whose paths all share a law.
        steered = np.array([len(period.weights) > 1 for period in self.periods])
        steered[0] = False
        return inner, steered / np.where(outer == inner, np.inf, outer - inner)

    def _share(self, x: Array) -> tuple[Array, Array]:
        """Return the particles' share at values (..., horizons), and its derivative."""
        inner, slope = self._handover
        with np.errstate(invalid="ignore"):
            ramps = np.fmax((x[..., None, :] - inner) * slope, 0)
        rising = (ramps > 0) & (ramps < 1)
        return np.minimum(ramps, 1).sum(axis=-2), (slope * rising).sum(axis=-2)

    def _tail(self, step: int) -> Mixtures:
        """Return the particles' mixture for one period."""
        if step not in self._tails:
            blended = self.sampler.blended(self.periods[step], step, self.summed)
            self._tails[step] = Mixtures([blended])
        return self._tails[step]

    def logpdf(self, x: Array) -> Array:
        """Return the log density."""
        x = np.asarray(x, float)
        density = super().logpdf(x)
        shares, slopes = self._share(x)
        for step in np.flatnonzero(shares).tolist():
            tail = self._tail(step)
            share = shares[step]
            value = x[[step]]
            with np.errstate(divide="ignore"):
                plain = np.log1p(-share) + density[step]
                density[step] = np.logaddexp(plain, np.log(share) + tail.logpdf(value)[0])
            if slopes[step]:
                # The share's own rise adds to the density. Noise must not make that negative.
                bulk = Mixtures([self.periods[step]])
                moved = slopes[step] * (tail.cdf(value)[0] - bulk.cdf(value)[0])
                density[step] += np.log1p(max(moved / np.exp(density[step]), -0.9))
        return density

    def cdf_table(self, points: Array) -> Array:
        """Return the cdf at each row of `points`, shape (m, horizons)."""
        table = super().cdf_table(points)
        shares, _ = self._share(points)
        for step in np.flatnonzero(shares.any(axis=0)).tolist():
            rows = np.flatnonzero(shares[:, step])
            sampled = self._tail(step).cdf_table(points[rows, step, None])[:, 0]
            share = shares[rows, step]
            table[rows, step] = (1 - share) * table[rows, step] + share * sampled
        return table


def _blend(
    alone: Component, particles: Law, log_weight: Array, rng: np.random.Generator
) -> Component:
    """Mix the plain paths' laws, with particles in place of those that are extreme."""
    plain, weights = alone
    if len(weights) == 1:
        return alone
    centre, width = plain.bulk()
    low, high = np.quantile(centre, [_EDGE, 1 - _EDGE])
    widest = np.quantile(width, 1 - _EDGE)

    def extreme(law: Law) -> Array:
        centre, width = law.bulk()
        return (centre < low) | (centre > high) | (width > widest)

    replaced = extreme(plain)
    standing_in = extreme(particles) & np.isfinite(log_weight)
    if not standing_in.any():
        return alone
    shares = normalised(log_weight) * standing_in
    if len(shares) > _KEPT:
        centre, width = particles.bulk()
        favour = np.max([*_log_rarity(centre, log_weight), _log_rarity(width, log_weight)[0]], 0)
        kept = _resampled(np.where(standing_in, log_weight + favour, -np.inf), centre, _KEPT, rng)
        particles = take(particles, kept)
        shares = shares.sum() * normalised(-favour[kept])
    usual = (1 - shares.sum()) * ~replaced / np.sum(~replaced)
    both = jax.tree.map(lambda ours, theirs: np.concatenate([ours, theirs]), plain, particles)
    return Component(both, np.concatenate([usual, shares]))


def _advanced(particles: _Population, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Resample towards the extremes, and draw exaggerated shocks. The weights undo both.

    Returns the rows kept, their next values and their log weights.
    """
    count = len(particles.total)
    (centre, width) = particles.law.bulk()
    total = centre + particles.total
    high, low = _log_rarity(total, particles.log_weight)
    wide, _ = _log_rarity(width, particles.log_weight)
    favour = np.max([high, low, *_log_rarity(centre, particles.log_weight), wide], axis=0)
    kept = _resampled(particles.log_weight + favour, total, count, rng)

    law = take(particles.law, kept)
    centre = centre[kept]
    pushes = _PUSHES[:, None] * (width * np.tanh((high - low) / 2))[kept]
    # Steps of the golden ratio give any run of neighbours its share of each kind.
    levels = (rng.random() + _GOLDEN * np.arange(count)) % 1
    kind = _CHANCES.cumsum()[:-1].searchsorted(levels)
    shock = (law.sample(seed=rng) - centre) * _STRETCHES[kind] + pushes[kind, np.arange(count)]
    undone = log_density(law, centre + (shock - pushes) / _STRETCHES[:, None])
    top = np.nan_to_num(undone.max(axis=0))
    proposal = top + np.log(np.maximum(_CHANCES / _STRETCHES @ np.exp(undone - top), _TINY))
    log_weight = undone[0] - proposal - favour[kept]
    # A hopeless particle is given no shock, which keeps its state finite until it is dropped.
    alive = log_weight > -700
    return kept, centre + np.where(alive, shock, 0), np.where(alive, log_weight, -np.inf)


def _resampled(log_weight: Array, along: Array, count: int, rng: np.random.Generator) -> Array:
    """Draw rows by their weights, in the order of `along`, which adds the least noise."""
    order = np.argsort(along)
    return order[systematic(normalised(log_weight[order]), count, rng)]


def _log_rarity(values: Array, log_weight: Array) -> Array:
    """Favour each row by about one over the probability of a value as high, or as low (2, rows)."""
    depth = np.zeros((2, len(values)))
    if not np.ptp(values) > 0:
        return depth
    order = np.argsort(values)
    weights = np.maximum(normalised(log_weight[order]), _TINY)
    depth[0, order[::-1]] = -np.log(weights[::-1].cumsum())
    depth[1, order] = -np.log(weights.cumsum())
    return depth - 2 * np.log(1 + depth / _DEPTH)
