"""Predictive laws that are weighted mixtures of one-step laws."""

import functools
import itertools
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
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
# A stack of periods holds at most this many components.
_STACKED = 4 * _MANY


@compiled
def log_density(law: Law, x: Array) -> Array:
    """Evaluate each law's log density."""
    return law.logpdf(x)


def take(tree: Tree, rows: int | Array | slice | tuple[slice, int | slice | None]) -> Tree:
    """Select rows of every leaf."""
    return jax.tree.map(lambda leaf: leaf[rows], tree)


def spread(law: Law, count: int) -> Law:
    """Give every argument a row for each path."""
    return jax.tree.map(lambda leaf: leaf if np.ndim(leaf) else np.full(count, leaf), law)


class Component(NamedTuple):
    """One period's laws (n,) and their weights (n,)."""

    law: Law
    weights: Array


def evenly(law: Law) -> Component:
    """Weigh the rows of a law equally, keeping only one if they are all alike."""
    leaves = jax.tree.leaves(law)
    count = len(leaves[0])
    if count > 1 and all((leaf == leaf[0]).all() for leaf in leaves):
        return evenly(take(law, slice(1)))
    if count > _MOST_JUMP_MIXTURES and has(law, "costly"):
        return evenly(take(law, np.arange(_MOST_JUMP_MIXTURES) * count // _MOST_JUMP_MIXTURES))
    return Component(law, np.full(count, 1 / count))


@functools.partial(compiled, static=1)
def _each(method: str, law: Law, x: Array, needed: int) -> Array:
    return side_by_side(lambda row: getattr(row[0], method)(row[1]), (law, x), _WIDTH, needed)


class _Block(NamedTuple):
    """A fixed number of components and their periods. Those after the first `needed` are copies."""

    law: Law
    steps: Array
    needed: int


class _Stack:
    """Neighbouring periods whose mixtures are laid out alike, with leaves (periods, n)."""

    def __init__(self, first: int, periods: Sequence[Component]) -> None:
        self._first = first
        self._law, self._weights = jax.tree.map(lambda *leaves: np.array(leaves), *periods)

    @cached_property
    def _blocks(self) -> list[_Block]:
        """The components end to end, in blocks of a size that other forecasts share."""
        count = self._weights.size
        law = jax.tree.map(lambda leaf: leaf.reshape(count, *leaf.shape[2:]), self._law)
        steps = self._first + np.arange(count) // self._weights.shape[1]
        size = count if has(law, "costly") else _FEW if count <= _FEW else _MANY
        blocks = []
        for start in range(0, count, size):
            needed = min(size, count - start)
            whole = slice(start, start + size)
            rows = whole if needed == size else start + np.arange(size).clip(max=needed - 1)
            blocks.append(_Block(take(law, rows), steps[rows], needed))
        return blocks

    @cached_property
    def _is_compiled(self) -> bool:
        return is_polar(self._law) and self._weights.size > _FEW

    def _by_period(self, evaluate: Callable[[Law, Array, int], Array]) -> Array:
        """Evaluate every block, giving shape (..., periods, n)."""
        parts = np.concatenate([evaluate(*block) for block in self._blocks], axis=-1)
        return parts[..., : self._weights.size].reshape(*parts.shape[:-1], *self._weights.shape)

    def logpdf(self, x: Array) -> Array:
        """Return each period's log density at its own value, among those of all periods."""

        def logpdf(law: Law, steps: Array, needed: int) -> Array:
            if self._is_compiled:
                return _each("logpdf", law, x[steps], needed)
            return log_density(law, x[steps])

        with np.errstate(divide="ignore", invalid="ignore"):
            parts = self._by_period(logpdf) + np.log(self._weights)
            tops = np.nan_to_num(parts.max(axis=1), posinf=0, neginf=0)
            return tops + np.log(np.exp(parts - tops[:, None]).sum(axis=1))

    def cdf_table(self, points: Array) -> Array:
        """Return each period's cdf at its own column of `points`, shape (m, periods)."""

        def cdf(law: Law, steps: Array, needed: int) -> Array:
            if self._is_compiled:
                return np.array([_each("cdf", law, row[steps], needed) for row in points])
            return law.cdf(points[:, steps])

        return (self._by_period(cdf) * self._weights).sum(axis=2)

    def mean(self) -> Array:
        """Return each period's mean."""
        return (self._law.mean() * self._weights).sum(axis=1)

    def drawn_quantiles(self, paths: int, rng: np.random.Generator) -> Iterator[Array]:
        """Yield the quantiles (periods, 200) of draws. The components must be equally likely."""
        periods, count = self._weights.shape
        exact = int(self._first == 0)
        for first, stop, each in (0, exact, _FIRST_DRAWS), (exact, periods, _DRAWS):
            if first < stop:
                law = take(self._law, np.s_[first:stop, None])
                shape = stop - first, math.ceil(each * paths / count), count
                if is_polar(law):
                    draws = polar_draws(law, Shocks.even(shape, rng))
                else:
                    draws = law.sample(shape, rng)
                draws = np.sort(draws.reshape(stop - first, -1))
                yield draws[:, (ENSEMBLE * draws.shape[1]).astype(int)]


@dataclass(frozen=True)
class Mixtures(Predictive):
    """One mixture a horizon. Beyond `finite_levels` of them, exp(x) has no mean."""

    periods: Sequence[Component]
    finite_levels: int | None = None

    @cached_property
    def _stacks(self) -> list[_Stack]:
        """The periods in groups, since a few large steps are quickest."""

        def kind(step: int) -> Hashable:
            law, weights = self.periods[step]
            leaves, layout = jax.tree.flatten(law)
            most = 1 if has(law, "costly") else max(_STACKED // len(weights), 1)
            return layout, tuple(leaf.shape for leaf in leaves), step // most

        groups = (list(steps) for _, steps in itertools.groupby(range(len(self.periods)), kind))
        return [_Stack(steps[0], [self.periods[step] for step in steps]) for steps in groups]

    def logpdf(self, x: Array) -> Array:
        """Return the log density."""
        return np.concatenate([stack.logpdf(np.asarray(x, float)) for stack in self._stacks])

    def cdf_table(self, points: Array) -> Array:
        """Return the cdf at each row of `points`, shape (m, horizons)."""
        columns = [stack.cdf_table(np.asarray(points, float)) for stack in self._stacks]
        return np.minimum(np.hstack(columns), 1.0)

    def mean(self) -> Array:
        """Return the mean."""
        return np.concatenate([stack.mean() for stack in self._stacks])

    def mean_exp(self, rate: float) -> Array:
        """Return the mean of exp(rate * x): infinite if it is, and NaN without a closed form."""
        means = np.full(len(self.periods), np.nan)
        for step, period in enumerate(self.periods):
            if isinstance(period.law, JumpMixture):
                means[step] = np.exp(jumps.log_mgf(rate, **vars(period.law))).mean()
        if self.finite_levels is not None:
            means[self.finite_levels :] = np.inf
        return means

    def quick_ensemble(self, paths: Array, rng: np.random.Generator) -> Array:
        """Return `ensemble` from draws, which cost far less than a large mixture's cdf."""
        if all(len(period.weights) == 1 for period in self.periods):
            return self.ensemble(paths)
        stacks = (stack.drawn_quantiles(len(paths), rng) for stack in self._stacks)
        return np.vstack(list(itertools.chain(*stacks)))
