"""Run a model's classical estimator, which by default is maximum likelihood from many starts.

Gradients do not see a step in the likelihood, as with NAL errors. There the search is finished by
differential evolution (Storn and Price, 1997), started around the best point, not across the range.
"""

import functools
from dataclasses import replace

import numpy as np

from bayesmacro.aliases import Data, Tensor
from bayesmacro.core.estimation.search import Box, Search, misfit
from bayesmacro.core.specification.contract import Contract, Solution
from bayesmacro.core.specification.likelihood import Likelihood
from bayesmacro.core.specification.space import Layout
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


def estimate(contract: Contract, method: str, starts: int, rng: np.random.Generator) -> Solution:
    """Return a model's estimate by one of its estimators."""
    plan = contract.estimation
    if (solve := plan.estimators[method].solve) is not None:
        return solve(starts, rng)
    search = Search.of(contract)
    scatter = plan.starting_points or functools.partial(search.scatter, contract.guess)
    found = search.maximize(scatter(starts, rng))
    return _polish(search, found, starts, rng) if plan.polish else found


def _polish(search: Search, rough: Solution, effort: int, rng: np.random.Generator) -> Solution:
    """Search twice, independently, around the point where gradients stalled."""
    box = search.box
    space = search.space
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
