"""Finish a search without derivatives, for NAL errors, whose density jumps."""

import functools
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np

from bayesmacro.aliases import Data, Tensor
from bayesmacro.inference import evolution
from bayesmacro.inference.evolution import Found, Islands
from bayesmacro.inference.optimize import Minimum
from bayesmacro.kernels.runtime import compiled
from bayesmacro.models.core.search import Box, Search, Solution
from bayesmacro.progress import thread_map

_AGREEMENT = 0.5


@functools.partial(compiled, static=2)
def _evolve(
    likelihood: Any,
    layout: Any,
    box: Box,
    data: Data,
    islands: Islands,
    seed: Tensor,
    generations: Tensor,
) -> Found:
    def objective(z: Tensor) -> Tensor:
        theta = layout.parameters(list(box.coordinates(z, jnp)))
        return jnp.where(
            layout.admits(theta), -likelihood.terms(jnp.stack(theta), data).sum(), jnp.inf
        )

    return evolution.evolve(objective, islands, seed, generations)


def polish(search: Search, rough: Solution, effort: int, rng: np.random.Generator) -> Solution:
    """Search twice, independently, around the point where gradients stalled."""
    box, space = search.box, search.space
    runner = functools.partial(_evolve, search.likelihood, space.layout, box, search.data)
    centres = np.tile(box.standardise(space.to_coordinates(rough.theta)), (max(4, effort), 1))

    def half(own: np.random.Generator) -> Found:
        members = evolution.around(centres, np.exp(own.uniform(-3, -0.5, (len(centres), 1))), own)
        members[1:, 0] = members[1:, 1]
        found = evolution.run(runner, Islands(members, box.lower, box.upper), own)
        return evolution.intensify(runner, found, box.lower, box.upper, own, lambda amount: None)

    first, second = thread_map(half, rng.spawn(2))
    gap = abs(first.best[1] - second.best[1])
    point, value = evolution.joined(first, second).best
    solution = search.solution(Minimum(point, value, 0.0))
    if gap <= _AGREEMENT:
        return solution
    note = f"Two searches ended {gap:.2f} apart in ln L. Raise starts=, or use the posterior."
    return replace(solution, converged=False, notes=(note,))
