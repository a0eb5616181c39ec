"""A posterior density on unconstrained coordinates, as the samplers see it."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import jax
import numpy as np

from bayesmacro.aliases import Array, Tensor, Tree
from bayesmacro.kernels.scans import Split
from bayesmacro.runtime.compilation import Compiled, compiled
from bayesmacro.runtime.padding import in_counted_chunks, side_by_side
from bayesmacro.runtime.progress import idle_cores, thread_map

#: Maps a point (k,) and the arguments to the log prior (with its Jacobian) and log likelihood.
Density = Callable[[Tensor, Tree], tuple[Tensor, Tensor]]
# One call takes up to this many points. Each call makes the threads wait for the interpreter.
_ROWS = 2048
_FEWEST_A_CORE = 256


@dataclass(frozen=True)
class Target:
    """A density and what it is evaluated on.

    Programs are compiled for `density` and the shapes of `arguments`, so other data of the
    same shape reuses them. `draw_prior(count, rng)` returns points of shape (count, k), and
    `width` says how many points are worth evaluating side by side. `first(t)` gives the
    arguments with only t periods observed. If `periods` is set, SMC adds that many in order.
    """

    density: Density
    arguments: Tree
    draw_prior: Callable[[int, np.random.Generator], Array]
    width: int
    periods: int = 0
    first: Callable[[int], Tree] | None = None
    #: Whether the density's own `split` is also its quickest way to a whole batch.
    splits_quickly: bool = False

    def until(self, period: int) -> "Target":
        """Return the posterior given the first `period` observations."""
        assert self.first is not None
        return replace(self, arguments=self.first(period))

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        """Return the log prior and log likelihood of points (n, k), each of shape (n,)."""
        if self.splits_quickly:
            prior, likelihood, _ = self._batched(_split, points, self.arguments, 0)
        else:
            prior, likelihood = self._batched(_evaluate, points, self.arguments)
        valid = np.isfinite(prior) & np.isfinite(likelihood)
        return np.where(valid, prior, -np.inf), np.where(valid, likelihood, -np.inf)

    def split(self, points: Array, first: int, last: int) -> Split:
        """Divide the log posterior of `last` periods at `first`, by the density's own `split`."""
        arguments = self.until(last).arguments
        pieces = np.array_split(points, min(idle_cores(), -(-len(points) // _FEWEST_A_CORE)))
        parts = thread_map(lambda rows: self._batched(_split, rows, arguments, first), pieces)
        joined = (np.concatenate(values) for values in zip(*parts, strict=True))
        before, after, running = (np.where(values < np.inf, values, -np.inf) for values in joined)
        return Split(before, np.where(before > -np.inf, after, -np.inf), running)

    def _batched(self, program: Compiled, points: Array, *arguments: Tree) -> Tree:
        def run(rows: Array, count: int) -> Tree:
            return program(self.density, self.width, rows, count, *arguments)

        return in_counted_chunks(run, points, _ROWS)

    def log_density(self, points: Array) -> Array:
        """Return the unnormalised log posterior of points (n, k), shape (n,)."""
        return np.add(*self.evaluate(points))

    def value_and_gradient(self, point: Array) -> tuple[Array, Array]:
        """Return the unnormalised log posterior of one point, and its gradient."""
        return _value_and_gradient(self.density, point, self.arguments)


@functools.partial(compiled, static=2)
def _evaluate(density: Density, width: int, points: Tensor, count: Tensor, arguments: Tree) -> Tree:
    return side_by_side(lambda point: density(point, arguments), points, width, count)


@functools.partial(compiled, static=2)
def _split(
    density: Tree, width: int, points: Tensor, count: Tensor, arguments: Tree, first: Tensor
) -> Split:
    return side_by_side(lambda point: density.split(point, arguments, first), points, width, count)


@functools.partial(compiled, static=1)
def _value_and_gradient(density: Density, point: Tensor, arguments: Tree) -> Tree:
    return jax.value_and_grad(lambda x: sum(density(x, arguments)))(point)
