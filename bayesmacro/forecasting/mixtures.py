"""Predictive laws that are weighted mixtures of one-step laws."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np

from bayesmacro.aliases import Array, Tree
from bayesmacro.forecasting.predictive import ENSEMBLE, Predictive
from bayesmacro.kernels import jumps
from bayesmacro.laws import JumpMixture, Law
from bayesmacro.laws.base import has
from bayesmacro.runtime.compilation import compiled
from bayesmacro.runtime.progress import thread_map

# Draws behind a backtest's quantiles, which err by one or two hundredths of a standard deviation.
# After the first period, the paths themselves err by as much.
_FIRST_DRAWS = 16_000
_LATER_DRAWS = 6000
# Each jump mixture is itself a long sum, so fewer plain ones are mixed.
_MOST_JUMP_MIXTURES = 500
# A mixture with more components than this is worth a thread.
_LARGE = 2000
# Components are padded to one of these counts, so that most forecasts share a program.
_SIZES = (16, 1024, 8192)


@compiled
def log_density(law: Law, x: Array) -> Array:
    """Evaluate each law's log density."""
    return law.logpdf(x)


def take(tree: Tree, rows: Array | slice | tuple[slice, None]) -> Tree:
    """Select rows of every leaf."""
    return jax.tree.map(lambda leaf: leaf[rows], tree)


def spread(law: Law, count: int) -> Law:
    """Give every argument a row for each path."""
    return jax.tree.map(lambda leaf: leaf if np.ndim(leaf) else np.full(count, leaf), law)


class Component(NamedTuple):
    """One period's laws (n,) and weights (n,). `plain` is the same mixture with equal weights."""

    law: Law
    weights: Array
    plain: Law


def evenly(law: Law) -> Component:
    """Weigh the rows of a law equally, keeping only one if they are all alike."""
    leaves = jax.tree.leaves(law)
    count = 1 if all((leaf == leaf[0]).all() for leaf in leaves) else len(leaves[0])
    if count > _MOST_JUMP_MIXTURES and has(law, "costly"):
        return evenly(take(law, np.arange(_MOST_JUMP_MIXTURES) * count // _MOST_JUMP_MIXTURES))
    law = take(law, slice(0, count))
    return Component(law, np.full(count, 1 / count), law)


def _runs(periods: Sequence[Component]) -> list[list[int]]:
    """Group neighbouring periods with one kind of law, since a few large steps are quickest."""
    runs: list[list[int]] = []
    kind = None
    rows = 0
    for step, (law, weights, _) in enumerate(periods):
        own = jax.tree.structure(law), [leaf.shape[1:] for leaf in jax.tree.leaves(law)]
        if own != kind or rows + len(weights) > _SIZES[-1] or has(law, "costly"):
            runs.append([])
            kind = own
            rows = 0
        runs[-1].append(step)
        rows += len(weights)
    return runs


def _logpdf(periods: Sequence[Component], x: Array) -> Array:
    """Return the log density of each of a run's periods at its own value."""
    counts = np.array([len(period.weights) for period in periods])
    starts = counts.cumsum() - counts
    pieces = [(period.law, period.weights) for period in periods]
    law, weights = jax.tree.map(lambda *leaves: np.concatenate(leaves), *pieces)
    count = len(weights)
    size = count if has(law, "costly") else next((n for n in _SIZES if n >= count), count)
    padded = take((law, x.repeat(counts)), np.arange(size).clip(max=count - 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        parts = log_density(*padded)[:count] + np.log(weights)
        tops = np.maximum.reduceat(parts, starts)
        tops = np.where(np.isfinite(tops), tops, 0.0)
        return tops + np.log(np.add.reduceat(np.exp(parts - tops.repeat(counts)), starts))


@dataclass(frozen=True)
class Mixtures(Predictive):
    """One mixture a horizon. Beyond `finite_levels` of them, exp(x) has no mean."""

    periods: Sequence[Component]
    finite_levels: int | None = None

    def logpdf(self, x: Array) -> Array:
        """Return the log density."""
        x = np.asarray(x, float)
        parts = [_logpdf([self.periods[s] for s in run], x[run]) for run in _runs(self.periods)]
        return np.concatenate(parts)

    def cdf(self, x: Array) -> Array:
        """Return the probability of a value at or below `x`."""
        return self.cdf_table(x[None])[0]

    def cdf_table(self, points: Array) -> Array:
        """Return the cdf at each row of `points`, shape (m, horizons)."""

        def column(step: int) -> Array:
            law, weights, _ = self.periods[step]
            return law.cdf(points[:, step, None]) @ weights

        steps, large = range(len(self.periods)), len(self.periods[-1].weights) > _LARGE
        columns = thread_map(column, steps) if large else list(map(column, steps))
        return np.minimum(np.column_stack(columns), 1.0)

    def mean(self) -> Array:
        """Return the mean."""
        return np.array([np.mean(period.plain.mean()) for period in self.periods])

    def mean_exp(self, rate: float) -> Array:
        """Return the mean of exp(rate * x): infinite if it is, and NaN without a closed form."""
        means = np.full(len(self.periods), np.nan)
        for step, period in enumerate(self.periods):
            if isinstance(period.plain, JumpMixture):
                means[step] = np.exp(jumps.log_mgf(rate, **vars(period.plain))).mean()
        if self.finite_levels is not None:
            means[self.finite_levels :] = np.inf
        return means

    def quick_ensemble(self, paths: Array, rng: np.random.Generator) -> Array:
        """Return `ensemble` from draws, which cost far less than a large mixture's cdf."""
        if all(len(period.weights) == 1 for period in self.periods):
            return self.ensemble(paths)
        rows = []
        for step, period in enumerate(self.periods):
            count = len(jax.tree.leaves(period.plain)[0])
            each = -(-(_LATER_DRAWS if step else _FIRST_DRAWS) // count)
            draws = np.sort(period.plain.sample((each, count), rng), axis=None)
            rows.append(draws[(ENSEMBLE * len(draws)).astype(int)])
        return np.array(rows)
