"""A posterior density on unconstrained coordinates, as the samplers see it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import jax
import numpy as np

from bayesmacro.aliases import Array, Tensor, Tree
from bayesmacro.runtime.compilation import compiled
from bayesmacro.runtime.padding import in_chunks, side_by_side
from bayesmacro.runtime.progress import thread_map

#: Maps a point (k,) and the arguments to the log prior (with its Jacobian) and log likelihood.
Density = Callable[[Tensor, Tree], tuple[Tensor, Tensor]]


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

    def until(self, period: int) -> "Target":
        """Return the posterior given the first `period` observations."""
        assert self.first is not None
        return replace(self, arguments=self.first(period))

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        """Return the log prior and log likelihood of points (n, k), each of shape (n,)."""
        # Part of a sample is so quick to evaluate that the cost of each call would show.
        size = 1024 if self.periods else 256
        prior, likelihood = in_chunks(
            lambda rows: _evaluate(self.density, self.width, rows, self.arguments), points, size
        )
        valid = np.isfinite(prior) & np.isfinite(likelihood)
        return np.where(valid, prior, -np.inf), np.where(valid, likelihood, -np.inf)

    def pointwise(
        self, points: Array, summary: Callable[[Array], Array] = np.asarray
    ) -> tuple[Array, Array]:
        """Return the log prior (n,) and the terms (n, periods), from a density that gives those.

        `summary` replaces the terms of a few rows at a time, while they are still in the cache.
        """

        def chunk(rows: Array) -> tuple[Array, Array]:
            prior, terms = _evaluate(self.density, self.width, rows, self.arguments)
            with np.errstate(invalid="ignore"):
                return prior, summary(terms)

        half = -(-len(points) // 512) * 256
        halves = [rows for rows in (points[:half], points[half:]) if len(rows)]
        parts = thread_map(lambda rows: in_chunks(chunk, rows, 256), halves)
        prior, terms = (np.concatenate(pieces) for pieces in zip(*parts, strict=True))
        prior = np.where(np.isfinite(prior), prior, -np.inf)
        return prior, np.where(terms < np.inf, terms, -np.inf)

    def log_density(self, points: Array) -> Array:
        """Return the unnormalised log posterior of points (n, k), shape (n,)."""
        return np.add(*self.evaluate(points))

    def value_and_gradient(self, point: Array) -> tuple[Array, Array]:
        """Return the unnormalised log posterior of one point, and its gradient."""
        return _value_and_gradient(self.density, point, self.arguments)


def _batch(density: Density, width: int, points: Tensor, arguments: Tree) -> Tree:
    return side_by_side(lambda point: density(point, arguments), points, width)


def _differentiate(density: Density, point: Tensor, arguments: Tree) -> Tree:
    return jax.value_and_grad(lambda x: sum(density(x, arguments)))(point)


_evaluate = compiled(_batch, static=2)
_value_and_gradient = compiled(_differentiate, static=1)
