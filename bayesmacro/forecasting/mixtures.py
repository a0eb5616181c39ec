"""Predictive laws that are weighted mixtures of one-step laws."""

import functools
import itertools
import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np

from bayesmacro.aliases import Array, Tree
from bayesmacro.forecasting.predictive import ENSEMBLE, Predictive
from bayesmacro.kernels import jumps
from bayesmacro.kernels.student import Shocks
from bayesmacro.laws import JumpMixture, Law
from bayesmacro.laws.base import has
from bayesmacro.laws.student import is_polar, polar_draws
from bayesmacro.lazy import cached_property
from bayesmacro.runtime.compilation import compiled
from bayesmacro.runtime.padding import side_by_side

# Draws a path behind a backtest's quantiles, which err by one or two hundredths of a standard
# deviation. After the first period, the paths themselves err by as much.
_DRAWS = 6
_FIRST_DRAWS = 16
# Each jump mixture is itself a long sum, so fewer plain ones are mixed.
_MOST_JUMP_MIXTURES = 500
# Components are evaluated this few or this many at a time, so that most forecasts share a program.
_FEW = 16
_MANY = 4096
_WIDTH = 256
_STACKED = 16


@compiled
def log_density(law: Law, x: Array) -> Array:
    """Evaluate each law's log density."""
    return law.logpdf(x)


def take(tree: Tree, rows: int | Array | slice | tuple[slice, None]) -> Tree:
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


@functools.partial(compiled, static=1)
def _each(method: str, law: Law, x: Array, needed: int) -> Array:
    return side_by_side(lambda row: getattr(row[0], method)(row[1]), (law, x), _WIDTH, needed)


class _Block(NamedTuple):
    """A fixed number of components and their periods. Those after the first `needed` are copies."""

    law: Law
    steps: Array
    needed: int


class _Run:
    """The components of neighbouring periods that have one kind of law, end to end."""

    def __init__(self, first: int, periods: Sequence[Component]) -> None:
        pieces = [(period.law, period.weights) for period in periods]
        law, self._weights = jax.tree.map(lambda *leaves: np.concatenate(leaves), *pieces)
        counts = np.array([len(period.weights) for period in periods])
        self._counts = counts
        self._starts = counts.cumsum() - counts
        count = len(self._weights)
        size = count if has(law, "costly") else _FEW if count <= _FEW else _MANY
        steps = first + np.arange(len(periods)).repeat(counts)
        self._blocks = []
        for start in range(0, count, size):
            stop = start + size
            rows = (
                slice(start, stop) if stop <= count else np.arange(start, stop).clip(max=count - 1)
            )
            self._blocks.append(_Block(take(law, rows), steps[rows], min(stop, count) - start))
        self._compiled = size == _MANY and is_polar(law)

    def _joined(self, blocks: Sequence[Array]) -> Array:
        return np.concatenate(blocks, axis=-1)[..., : len(self._weights)]

    def logpdf(self, x: Array) -> Array:
        """Return each period's log density at its own value, among those of all periods."""

        def logpdf(law: Law, steps: Array, needed: int) -> Array:
            if self._compiled:
                return _each("logpdf", law, x[steps], needed)
            return log_density(law, x[steps])

        parts = self._joined([logpdf(*block) for block in self._blocks])
        with np.errstate(divide="ignore", invalid="ignore"):
            parts = parts + np.log(self._weights)
            tops = np.maximum.reduceat(parts, self._starts)
            tops = np.where(np.isfinite(tops), tops, 0.0)
            scaled = np.exp(parts - tops.repeat(self._counts))
            return tops + np.log(np.add.reduceat(scaled, self._starts))

    def cdf_table(self, points: Array) -> Array:
        """Return each period's cdf at its own column of `points`, shape (m, periods)."""

        def cdf(law: Law, steps: Array, needed: int) -> Array:
            if self._compiled:
                return np.array([_each("cdf", law, row[steps], needed) for row in points])
            return law.cdf(points[:, steps])

        parts = self._joined([cdf(*block) for block in self._blocks])
        return np.add.reduceat(parts * self._weights, self._starts, axis=1)


def _runs(periods: Sequence[Component]) -> list[_Run]:
    """Group neighbouring periods with one kind of law, since a few large steps are quickest."""
    firsts = []
    kind = None
    rows = 0
    for step, (law, weights, _) in enumerate(periods):
        leaves, layout = jax.tree.flatten(law)
        this_kind = layout, [leaf.shape[1:] for leaf in leaves]
        if this_kind != kind or rows + len(weights) > 2 * _MANY or has(law, "costly"):
            firsts.append(step)
            kind = this_kind
            rows = 0
        rows += len(weights)
    return [_Run(a, periods[a:b]) for a, b in itertools.pairwise([*firsts, len(periods)])]


@dataclass(frozen=True)
class Mixtures(Predictive):
    """One mixture a horizon. Beyond `finite_levels` of them, exp(x) has no mean."""

    periods: Sequence[Component]
    finite_levels: int | None = None

    @cached_property
    def _runs(self) -> list[_Run]:
        return _runs(self.periods)

    @property
    def _stacks(self) -> Iterator[Law]:
        """The plain laws of like periods, with leaves (periods, n), to save many small steps.

        The first period stands alone.
        """

        def kind(step: int) -> Hashable:
            leaves, layout = jax.tree.flatten(self.periods[step].plain)
            return layout, tuple(leaf.shape for leaf in leaves), math.ceil(step / _STACKED)

        for _, steps in itertools.groupby(range(len(self.periods)), kind):
            laws = (self.periods[step].plain for step in steps)
            yield jax.tree.map(lambda *leaves: np.array(leaves), *laws)

    def logpdf(self, x: Array) -> Array:
        """Return the log density."""
        return np.concatenate([run.logpdf(np.asarray(x, float)) for run in self._runs])

    def cdf_table(self, points: Array) -> Array:
        """Return the cdf at each row of `points`, shape (m, horizons)."""
        columns = [run.cdf_table(np.asarray(points, float)) for run in self._runs]
        return np.minimum(np.hstack(columns), 1.0)

    def mean(self) -> Array:
        """Return the mean."""
        means = (law.mean().mean(axis=1) for law in self._stacks)
        return np.concatenate(list(means))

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
        rows: list[Array] = []
        for law in self._stacks:
            periods, count = jax.tree.leaves(law)[0].shape[:2]
            each = _DRAWS if rows else _FIRST_DRAWS
            shape = periods, math.ceil(each * len(paths) / count), count
            law = take(law, np.s_[:, None])
            if is_polar(law):
                draws = polar_draws(law, Shocks.even(shape, rng))
            else:
                draws = law.sample(shape, rng)
            draws = np.sort(draws.reshape(periods, -1))
            rows.append(draws[:, (ENSEMBLE * draws.shape[1]).astype(int)])
        return np.vstack(rows)
