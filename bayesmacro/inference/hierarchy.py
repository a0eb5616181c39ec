"""Metropolis within Gibbs for series whose pooled coordinates share a normal population.

    x[i, j] ~ N(centre[j], spread[j]^2)    for series i and pooled coordinate j

It needs no gradients. As in Lunn, Barrett, Sweeting and Thompson (2013), each series is first
sampled alone under a wide prior, and that posterior then proposes its moves. It departs from them
in two ways:

- Proposals come from a t mixture fitted to the first stage, and the likelihood is evaluated at
  each. So the first stage need not have draws where the pooled posterior lies. Only a likelihood
  with narrow peaks, which no mixture follows, resamples the first stage's own draws.
- The population is updated twice a sweep, as in Yu and Meng's (2011) interweaving: given the
  series, and then carrying them along. The second update holds fixed their standard scores under a
  Gaussian approximation, which is partial non-centring (Papaspiliopoulos, Roberts and Skold, 2007).
  It moves freely whether the spread is large or near zero.

Points have the shape (series, chains, f), with the p pooled coordinates first.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesmacro.aliases import Array
from bayesmacro.inference.proposal import TMixture
from bayesmacro.kernels.resampling import effective_share, normalised
from bayesmacro.runtime.progress import Advance, stop_if_cancelled

Generator = np.random.Generator
#: The sds of the normal prior on a centre, and of the half-normal prior on a spread. A point's unit
#: is half the interquartile range of its prior, so the first is that prior's own sd.
CENTRE_SD = 1.4826
SPREAD_SD = CENTRE_SD / 2
#: The sd of a pooled coordinate under those, which is its prior in the first stage.
WIDE_SD = float(np.hypot(CENTRE_SD, SPREAD_SD))
# How many pooled coordinates have their centres and spreads moved together.
_BLOCK = 2
_CANDIDATES = 32
# The warm-up's windows, as shares of it. Proposals are fitted again after each.
_WINDOWS = (0.2, 0.3, 0.5)


class Draws(NamedTuple):
    """Points (series, n, f) and each series' log density (series, n), without the population's."""

    points: Array
    log_density: Array


class Chains(NamedTuple):
    """Points (series, chains, draws, f), and centres and spreads (chains, draws, p)."""

    points: Array
    centres: Array
    spreads: Array


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


def log_population(pooled: Array, centre: Array | float, spread: Array | float) -> Array:
    """Return the normal log density of pooled coordinates (..., p), without its constant."""
    return (-0.5 * ((pooled - centre) / spread) ** 2 - np.log(spread)).sum(axis=-1)


class _Gaussian(NamedTuple):
    """Each series' likelihood, approximated. Each field's first axes are (series, 1).

    In the pooled coordinates u it is exp(shift'u - u'precision u / 2). The others are normal around
    ``intercept + slopes u``, with the Cholesky factor `root`.
    """

    precision: Array
    shift: Array
    intercept: Array
    slopes: Array
    root: Array

    @classmethod
    def fit(cls, draws: Draws, size: int) -> "_Gaussian":
        fields = zip(
            *(_regressions(*series_draws, size) for series_draws in zip(*draws, strict=True)),
            strict=True,
        )
        return cls(*(np.array(values)[:, None] for values in fields))

    def given(self, centre: Array, spread: Array) -> tuple[Array, Array]:
        """Return the pooled coordinates' mean given the population, and the precision's root."""
        precision = self.precision + np.eye(spread.shape[-1]) / spread[..., None] ** 2
        mean = np.linalg.solve(precision, (self.shift + centre / spread**2)[..., None])[..., 0]
        return mean, np.linalg.cholesky(precision).mT


def _regressions(points: Array, log_density: Array, size: int) -> tuple[Array, ...]:
    """Regress one series' log density on a quadratic in u, and its other coordinates on u."""
    pooled, others = points[:, :size], points[:, size:]
    mean = pooled.mean(axis=0)
    unit = pooled.std(axis=0) + 1e-9
    z = (pooled - mean) / unit
    squares = (z[:, :, None] * z[:, None]).reshape(len(z), -1)
    _, *coefficients = np.linalg.lstsq(np.column_stack([np.ones(len(z)), z, squares]), log_density)[
        0
    ]
    curvature, axes = np.linalg.eigh(-2 * np.reshape(coefficients[size:], (size, size)))
    precision = (axes * np.maximum(curvature, 0)) @ axes.T / np.outer(unit, unit)
    shift = np.array(coefficients[:size]) / unit + precision @ mean

    design = np.column_stack([np.ones(len(z)), pooled])
    weights = np.linalg.lstsq(design, others)[0]
    residuals = others - design @ weights
    root = np.linalg.cholesky(residuals.T @ residuals / len(z) + 1e-12 * np.eye(others.shape[1]))
    return precision, shift, weights[0], weights[1:].T, root


@dataclass
class _State:
    """All chains at once. `centre` and `spread` have the shape (chains, p)."""

    evaluate: Callable[[Array], Array]
    rng: Generator
    points: Array
    log_density: Array
    centre: Array
    spread: Array

    @property
    def size(self) -> int:
        return self.centre.shape[-1]

    def _log_prior(self, points: Array) -> Array:
        return log_population(points[..., : self.size], self.centre, self.spread)

    def _accept(self, points: Array, correction: Array) -> None:
        """Take each series' proposal or leave it, given the log ratio of the proposal densities."""
        log_density = self.evaluate(points)
        ratio = (
            log_density + self._log_prior(points) - self.log_density - self._log_prior(self.points)
        )
        taken = -self.rng.standard_exponential(ratio.shape) < ratio + correction
        self.points[taken] = points[taken]
        self.log_density[taken] = log_density[taken]

    def draw_series(self, mixture: TMixture) -> None:
        """Propose each series independently of where it is, which can change its mode."""
        points = mixture.draw(len(self.centre), self.rng)
        self._accept(points, mixture.logpdf(self.points) - mixture.logpdf(points))

    def resample_series(self, first: Draws) -> None:
        """Choose among each series' point and some draws of its own chain's first stage."""
        series, chains = np.indices(self.log_density.shape)
        count = first.log_density.shape[1] // len(self.centre)
        rows = chains * count + self.rng.integers(count, size=(_CANDIDATES, *chains.shape))
        points = np.concatenate([self.points[None], first.points[series, rows]])
        log_density = np.concatenate([self.log_density[None], first.log_density[series, rows]])
        log_weights = self._log_prior(points) - log_population(points[..., : self.size], 0, WIDE_SD)
        chosen = (log_weights + self.rng.gumbel(size=log_weights.shape)).argmax(axis=0)
        self.points = points[chosen, series, chains]
        self.log_density = log_density[chosen, series, chains]

    def move_series(self, gaussian: _Gaussian) -> None:
        """Make a Crank-Nicolson step, which the approximation alone would always accept."""
        mean, factor = gaussian.given(self.centre, self.spread)
        pooled, others = np.split(self.points, [self.size], axis=-1)
        residuals = others - gaussian.intercept - _times(gaussian.slopes, pooled)
        scores = np.concatenate(
            [_times(factor, pooled - mean), _times(np.linalg.inv(gaussian.root), residuals)],
            axis=-1,
        )
        length = np.minimum(np.exp(self.rng.uniform(-1.5, 1.0, (*scores.shape[:2], 1))), 1)
        moved = np.sqrt(1 - length**2) * scores + length * self.rng.standard_normal(scores.shape)
        pooled = mean + _times(np.linalg.inv(factor), moved[..., : self.size])
        others = gaussian.intercept + _times(gaussian.slopes, pooled)
        others += _times(gaussian.root, moved[..., self.size :])
        self._accept(np.concatenate([pooled, others], -1), (moved**2 - scores**2).sum(axis=-1) / 2)

    def draw_population(self) -> None:
        """Update the population given the series, which needs no likelihood."""
        pooled = self.points[..., : self.size]
        count = len(self.points)
        variance = 1 / (count / self.spread**2 + 1 / CENTRE_SD**2)
        self.centre = self.rng.normal(variance * pooled.sum(axis=0) / self.spread**2, variance**0.5)
        # This is the posterior under a flat prior, so only the half-normal is left to accept by.
        squares = ((pooled - self.centre) ** 2).sum(axis=0)
        spread = np.sqrt(squares / self.rng.chisquare(count - 1, squares.shape))
        ratio = (self.spread**2 - spread**2) / (2 * SPREAD_SD**2)
        taken = -self.rng.standard_exponential(ratio.shape) < ratio
        self.spread = np.where(taken, spread, self.spread)

    def population(self, block: Array) -> Array:
        """Return some centres and their log spreads, shape (chains, 2 b)."""
        return np.hstack([self.centre[:, block], np.log(self.spread[:, block])])

    def move_population(
        self, gaussian: _Gaussian, block: Array, proposal: Array, correction: Array
    ) -> None:
        """Move some centres and spreads to a proposal, and every series with them."""
        centre, spread = self.centre.copy(), self.spread.copy()
        centre[:, block] = proposal[:, : len(block)]
        spread[:, block] = np.exp(np.clip(proposal[:, len(block) :], -30, 30))
        old_mean, old_factor = gaussian.given(self.centre, self.spread)
        mean, factor = gaussian.given(centre, spread)
        pooled = self.points[..., : self.size]
        change = mean + _times(np.linalg.solve(factor, old_factor), pooled - old_mean) - pooled
        points = self.points + np.concatenate([change, _times(gaussian.slopes, change)], axis=-1)
        log_density = self.evaluate(points)

        def log_joint(
            points: Array, series_term: Array, centre: Array, spread: Array, factor: Array
        ) -> Array:
            volume = np.log(np.diagonal(factor, axis1=-2, axis2=-1)).sum(axis=-1)
            each = series_term + log_population(points[..., : self.size], centre, spread) - volume
            prior = np.log(spread) - ((centre / CENTRE_SD) ** 2 + (spread / SPREAD_SD) ** 2) / 2
            return each.sum(axis=0) + prior.sum(axis=-1)

        ratio = log_joint(points, log_density, centre, spread, factor) + correction
        ratio -= log_joint(self.points, self.log_density, self.centre, self.spread, old_factor)
        taken = -self.rng.standard_exponential(ratio.shape) < ratio
        self.points[:, taken] = points[:, taken]
        self.log_density[:, taken] = log_density[:, taken]
        self.centre[taken] = centre[taken]
        self.spread[taken] = spread[taken]


class _Proposals(NamedTuple):
    """What moves the series, and each block of the population, once that has been explored."""

    series: TMixture
    gaussian: _Gaussian
    population: Sequence[TMixture] = ()


def _each_series(points: Array, rng: Generator) -> TMixture:
    return TMixture.stack([TMixture.fit(series_points, rng) for series_points in points])


def run(
    evaluate: Callable[[Array], Array],
    first: Draws,
    size: int,
    chains: int,
    lengths: tuple[int, int, int],
    resample: bool,
    rng: Generator,
    advance: Advance,
) -> Chains:
    """Run the chains from draws of the `first` stage, for `lengths` = (tune, draws, thin).

    `evaluate` gives each series' log density (series, chains) without the population's. To
    `resample` the first stage, it must hold an independent run for each chain, one after another.
    """
    tune, draws, thin = lengths
    count = first.log_density.shape[1] // chains
    starts = count * np.arange(chains) + rng.integers(count, size=chains)
    points = first.points[:, starts]
    centre = points[..., :size].mean(axis=0)
    spread = SPREAD_SD * np.exp(rng.uniform(-1.5, 0.5, centre.shape))
    state = _State(evaluate, rng, points, first.log_density[:, starts], centre, spread)
    blocks = np.array_split(np.arange(size), -(-size // _BLOCK))
    alone = _each_series(first.points, rng)

    def sweep(proposals: _Proposals) -> None:
        stop_if_cancelled()
        if resample:
            state.resample_series(first)
        else:
            # The first stage keeps every mode in reach, whichever the warm-up happened to visit.
            state.draw_series(alone if rng.random() < 1 / 3 else proposals.series)
        state.move_series(proposals.gaussian)
        state.draw_population()
        for number, block in enumerate(blocks):
            here = state.population(block)
            mixture = proposals.population[number] if proposals.population else None
            if mixture and rng.random() < 2 / 3:
                there = mixture.draw(chains, rng)
                correction = mixture.logpdf(here) - mixture.logpdf(there)
            else:
                steps = np.repeat([len(points) ** -0.5, 1.0], len(block)) * rng.uniform(0.1, 1)
                if mixture:
                    there = here + 0.5 * (mixture.draw(chains, rng) - mixture.draw(chains, rng))
                else:
                    there = here + steps * rng.standard_normal(here.shape)
                correction = np.zeros(chains)
            state.move_population(proposals.gaussian, block, there, correction)
        advance(1)

    def window(proposals: _Proposals, kept: int, every: int) -> tuple[Chains, Array]:
        rows = []
        for _ in range(kept):
            for _ in range(every):
                sweep(proposals)
            rows.append(
                [x.copy() for x in (state.points, state.centre, state.spread, state.log_density)]
            )
        points, centres, spreads, log_density = zip(*rows, strict=True)
        found = Chains(np.stack(points, 2), np.stack(centres, 1), np.stack(spreads, 1))
        return found, np.stack(log_density, 2)

    proposals = _Proposals(alone, _Gaussian.fit(first, size))
    for share in _WINDOWS:
        seen, log_density = window(proposals, round(share * tune), 1)
        flat = Draws(
            seen.points.reshape(len(points), -1, points.shape[-1]),
            log_density.reshape(len(points), -1),
        )
        centres = seen.centres.reshape(-1, size)
        logs = np.log(seen.spreads).reshape(-1, size)
        population = [TMixture.fit(np.hstack([centres[:, b], logs[:, b]]), rng, 3) for b in blocks]
        proposals = _Proposals(
            _each_series(flat.points, rng), _Gaussian.fit(flat, size), population
        )
    return window(proposals, draws, thin)[0]


def first_stage_sizes(first: Draws, found: Chains) -> Array:
    """Return how many of each series' first-stage draws lie where the pooled posterior does."""
    size = found.centres.shape[-1]
    centres, spreads = (x.reshape(-1, size)[:: x[..., 0].size // 40 or 1] for x in found[1:])
    sizes = []
    for points in first.points[..., :size]:
        logs = log_population(points[:, None], centres, spreads)
        weights = normalised(logs - log_population(points, 0, WIDE_SD)[:, None]).mean(axis=1)
        sizes.append(len(points) * effective_share(np.log(weights + 1e-300)))
    return np.array(sizes)
