"""Finish a search without derivatives, for a likelihood that jumps, as with NAL errors."""

import functools
from dataclasses import replace

import numpy as np

from bayesmacro.aliases import Data, Tensor
from bayesmacro.core.likelihood import Likelihood
from bayesmacro.core.search import Box, Search, Solution, misfit
from bayesmacro.core.space import Layout
from bayesmacro.inference import evolution
from bayesmacro.inference.evolution import Found, Islands
from bayesmacro.inference.optimize import Minimum
from bayesmacro.runtime.compilation import compiled
from bayesmacro.runtime.progress import thread_map

_AGREEMENT = 0.5


@functools.partial(compiled, static=2)
def _evolve(
    likelihood: Likelihood,
    layout: Layout,
    box: Box,
    data: Data,
    islands: Islands,
    seed: Tensor,
    generations: Tensor,
) -> Found:
    objective = functools.partial(misfit, likelihood, layout, box, data)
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
    gap = abs(first.values.min() - second.values.min())
    point, value = evolution.joined(first, second).best
    solution = search.solution(Minimum(point, value, 0.0))
    if gap <= _AGREEMENT:
        return solution
    note = f"Two searches ended {gap:.2f} apart in ln L. Raise starts=, or use the posterior."
    return replace(solution, converged=False, notes=(note,))
