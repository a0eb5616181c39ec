"""Classical estimates from many starts, and the parametric bootstrap (Efron and Tibshirani, 1993).

Each start is climbed briefly by a projected quasi-Newton method (`inference.optimize`), and only
the leaders are finished. Unlike a plain multistart, it then tries each nearby bound exactly,
because a likelihood can be flat there, as on an MA unit root.

Gradients do not see a step in the likelihood, as with NAL errors. There the search is finished by
differential evolution (Storn and Price, 1997), started around the best point, not across the range.
"""

import functools
from collections.abc import Sequence
from dataclasses import replace
from types import ModuleType
from typing import Any, NamedTuple, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import logit

from bayesmacro.aliases import Array, Data, Tensor, Tree
from bayesmacro.core import saving
from bayesmacro.core.specification.contract import Contract, ParameterSets, Solution
from bayesmacro.core.specification.definition import Estimated, with_values
from bayesmacro.core.specification.likelihood import Likelihood
from bayesmacro.core.specification.space import Layout, Space
from bayesmacro.errors import InputError
from bayesmacro.inference import optimize
from bayesmacro.inference.optimize import Found, Islands, Minimum, minimize
from bayesmacro.inference.replicate import Replications, Running, replicate
from bayesmacro.kernels.scans import once
from bayesmacro.parameters import Parameter
from bayesmacro.runtime.compilation import compiled
from bayesmacro.runtime.progress import thread_map

Generator = np.random.Generator
# An open range is searched to within exp(-_REACH) of its ends; beyond _EDGE counts as the end.
_REACH = 16.0
_EDGE = 11.0
# Largest slope of the mean log likelihood, in standardised coordinates, that counts as flat.
_FLAT = 1e-4
_NEAR = 2e-2
_FIRST_BUDGET = 80
_FULL_BUDGET = 3000
_AGREEMENT = 0.5


def estimates(fit: Estimated, replications: int, **options: Unpack[Running]) -> Replications:
    """Re-estimate a classical fit on data sets simulated from it."""
    task = functools.partial(_estimate, fit)
    return replicate(task, replications, label="Bootstrap", key=identity(fit), **options)


def likelihood_ratios(
    null: Estimated, alternative: Estimated, replications: int, **options: Unpack[Running]
) -> Replications:
    """Simulate the likelihood-ratio statistic under the null."""
    other_source = alternative.contract.findings.null_source
    source = null if other_source is None else other_source(null)
    task = functools.partial(_ratio, null, alternative, source)
    key = identity(null) + identity(alternative)
    return replicate(task, replications, label="Bootstrap test", key=key, **options)


def identity(fit: Estimated) -> str:
    """Return text that changes with a fit's data, specification, estimate or search effort."""
    values = " ".join(f"{value:.4g}" for value in fit.theta[0])
    return f"{saving.fingerprint(fit.model)} {fit.method} {fit.options['starts']} {values}"


def _refit(fit: Estimated, values: Array, rng: Generator) -> Any:
    starts = fit.contract.estimation.resampling_starts or fit.options["starts"]
    return with_values(fit.model, values).fit(fit.method, starts=starts, seed=rng)


def _converged(fit: Estimated) -> bool:
    # A deliberately short search is part of the estimator being resampled, not a failure.
    return bool(fit.converged or fit.contract.estimation.resampling_starts)


def _estimate(fit: Estimated, number: int, rng: Generator) -> dict[str, float]:
    again = _refit(fit, fit.contract.simulate(fit.theta, rng)[0], rng)
    return {**again.params, "converged": _converged(again), "boundary": bool(again.boundary)}


def _ratio(
    null: Estimated, alternative: Estimated, source: ParameterSets, number: int, rng: Generator
) -> dict[str, float]:
    return ratio_for(null, alternative, source.contract.simulate(source.theta, rng)[0], rng)


def ratio_for(
    null: Estimated, alternative: Estimated, values: Array, rng: Generator
) -> dict[str, float]:
    """Compute the likelihood ratio on one data set, with the bootstrap's search effort."""
    small, large = _refit(null, values, rng), _refit(alternative, values, rng)
    statistic = max(2 * (large.loglike - small.loglike), 0.0)
    return {"statistic": statistic, "converged": _converged(small) and _converged(large)}


class Box(NamedTuple):
    """Standardised coordinates z, of order one whatever the units, each field of shape (k,).

    A coordinate is ``loc + scale * f(z)``, where f is the identity if it may reach its bounds,
    and otherwise the exponential or the logistic function.
    """

    exponential: Tensor
    logistic: Tensor
    loc: Tensor
    scale: Tensor
    lower: Tensor
    upper: Tensor

    @classmethod
    def of(cls, space: Space) -> "Box":
        """Describe a space. A fixed coordinate has equal bounds."""
        rows = [_describe(c, space.fixed.get(c.name)) for c in space.coordinates]
        return cls(*map(np.array, zip(*rows, strict=True)))

    def coordinates(self, z: Tensor, xp: ModuleType = np) -> Tensor:
        """Map standardised values (..., k) to coordinates."""
        grown = xp.exp(xp.where(self.exponential | self.logistic, z, 0.0))
        curved = xp.where(self.logistic, grown / (1 + grown), grown)
        return self.loc + self.scale * xp.where(self.exponential | self.logistic, curved, z)

    def standardise(self, coordinates: Array) -> Array:
        """Map coordinates (..., k) to the nearest standardised values in the box."""
        plain = (coordinates - self.loc) / self.scale
        z = np.where(self.exponential, np.log(np.maximum(plain, 1e-300)), plain)
        z = np.where(self.logistic, logit(np.clip(plain, 0, 1)), z)
        return np.clip(z, self.lower, self.upper)

    def on_bound(self, z: Array, within: float = 1e-9) -> Array:
        """Say which free values (k,) lie on a bound, or have run off towards an open one."""
        escaped = (self.exponential | self.logistic) & (np.abs(z) > _EDGE)
        return (self.lower < self.upper) & (
            escaped | (np.minimum(z - self.lower, self.upper - z) <= within)
        )


def _describe(c: Parameter, fixed: float | None) -> tuple[bool, bool, float, float, float, float]:
    if fixed is not None:
        return False, False, fixed, 1.0, 0.0, 0.0
    lower, upper = c.search or (c.lower, c.upper)
    if (c.closed and c.search is None) or np.isinf(c.lower):
        return False, False, c.loc, c.scale, (lower - c.loc) / c.scale, (upper - c.loc) / c.scale
    both = bool(np.isfinite(c.upper))
    scale = c.upper - c.lower if both else c.scale
    with np.errstate(divide="ignore"):
        ends = (logit if both else np.log)((np.array([lower, upper]) - c.lower) / scale)
    return not both, both, c.lower, scale, max(ends[0], -_REACH), min(ends[1], _REACH)


def misfit(likelihood: Likelihood, layout: Layout, box: Box, data: Data, z: Tensor) -> Tensor:
    """Return minus the log likelihood at standardised values (k,), in JAX."""
    theta = layout.parameters(list(box.coordinates(z, jnp)))
    total = likelihood.total(likelihood.named(once(theta)), data)
    return jnp.where(layout.admits(theta), -total, jnp.inf)


@functools.partial(compiled, static=2)
def _descend(
    likelihood: Likelihood,
    layout: Layout,
    starts: Tensor,
    limits: Tree,
    box: Box,
    data: Data,
    budgets: Tensor,
) -> Minimum:
    count = jnp.sum(~jnp.isnan(data["y"]))

    def objective(z: Tensor) -> Tensor:
        return misfit(likelihood, layout, box, data, z) / count

    # One after another: side by side, each search would wait for the slowest.
    return jax.lax.map(lambda row: minimize(objective, *row), (starts, *limits, budgets))


class Search:
    """The log likelihood of one model and data set, ready to be climbed."""

    def __init__(self, likelihood: Likelihood, space: Space, data: Data) -> None:
        self.likelihood = likelihood
        self.space = space
        self.data = data
        self.box = Box.of(space)
        # Where the likelihood is cheap, several searches share the cost of a call.
        self._width = min(likelihood.width, 4)

    @classmethod
    def of(cls, contract: Contract) -> "Search":
        """Return the search of a model's likelihood."""
        # Priors can change the coordinates, and must not change a classical estimate.
        space = Space(contract.space.parameters, contract.space.blocks, contract.space.fixed)
        return cls(contract.likelihood, space, contract.program.data)

    def climb(
        self, starts: Array, budget: int = _FULL_BUDGET, within: Sequence[Array] = ()
    ) -> Minimum:
        """Run a local search from each standardised start (n, k).

        `within` gives each search its own lower and upper bounds (n, k) inside the box.
        """
        width = self._width
        limits = [
            np.broadcast_to(x, starts.shape) for x in within or (self.box.lower, self.box.upper)
        ]

        def batch(first: int) -> Minimum:
            places = np.arange(first, first + width)
            # A short batch is filled with searches that end at once.
            rows = np.minimum(places, len(starts) - 1)
            budgets = budget * (places < len(starts))
            bounds = [limit[rows] for limit in limits]
            return _descend(
                self.likelihood,
                self.space.layout,
                starts[rows],
                bounds,
                self.box,
                self.data,
                budgets,
            )

        parts = thread_map(batch, range(0, len(starts), width))
        return jax.tree.map(lambda *pieces: np.concatenate(pieces)[: len(starts)], *parts)

    def loglike(self, theta: Array) -> float:
        """Return the mean log likelihood at parameters (k,)."""
        return -float(
            self.climb(self.box.standardise(self.space.to_coordinates(theta))[None], 0).value[0]
        )

    def scatter(self, guess: Array, count: int, rng: np.random.Generator) -> Array:
        """Return parameters (count, k): the guess, then random points around it."""
        box = self.box
        noise = rng.standard_normal((count, len(guess)))
        noise[0] = 0
        z = box.standardise(self.space.to_coordinates(guess)) + noise
        # Reflecting, unlike clipping, does not pile starts up on a bound.
        z = np.select([z < box.lower, z > box.upper], [2 * box.lower - z, 2 * box.upper - z], z)
        return self.space.to_parameters(box.coordinates(np.clip(z, box.lower, box.upper)))

    def maximize(self, starts: Array) -> Solution:
        """Return the best maximum reached from parameters `starts` (n, k)."""
        z = self.box.standardise(self.space.to_coordinates(starts))
        found = self.climb(z, _FIRST_BUDGET)
        if not np.isfinite(found.value).any():
            rules = "; ".join(block.rule for block in self.space.blocks if block.rule)
            raise InputError(
                "The likelihood is zero, or has no gradient, at every starting point. "
                "Check that the fixed values "
                f"suit the data's units{' and the restrictions: ' + rules if rules else ''}."
            )
        # Only the most promising searches, and those cut short near the top, are finished.
        order = np.argsort(found.value, kind="stable")
        leaders = [order[0], *(row for row in order[1:] if found.slope[row] > _FLAT)]
        best = best_of(found)
        if len(leaders) > 1 or best.slope > _FLAT / 100:
            best = best_of(self.climb(found.point[leaders[: 2 * self._width]]))
        return self.solution(self._settle(best))

    def _settle(self, best: Minimum) -> Minimum:
        """Decide whether values near a bound belong on it.

        A likelihood can be flat at a bound, as on an MA unit root. A search then creeps
        towards the bound without arriving, or sticks to it although the inside is higher.
        """
        box = self.box
        z = best.point
        low = z - box.lower < box.upper - z
        ends = np.asarray(np.where(low, box.lower, box.upper), float)
        near = np.flatnonzero((box.lower < box.upper) & (np.abs(z - ends) < _NEAR))
        if not len(near):
            return best
        inward = np.where(low, ends + 2 * _NEAR, ends - 2 * _NEAR)
        masks = np.eye(len(z), dtype=bool)[near]
        masks = np.vstack([masks.any(axis=0), masks])
        starts = np.vstack([np.where(masks, ends, z), np.where(masks, inward, z)])
        held = np.vstack([masks, np.zeros_like(masks)])
        tried = self.climb(
            starts, within=[np.where(held, starts, x) for x in (box.lower, box.upper)]
        )
        candidates = jax.tree.map(lambda many, one: np.concatenate([many, one[None]]), tried, best)
        # A tie goes to the bound, which comes first.
        row = np.argmax(candidates.value <= candidates.value.min() + 1e-12)
        return jax.tree.map(lambda values: values[row], candidates)

    def solution(self, best: Minimum) -> Solution:
        """Describe the end of one search."""
        space = self.space
        lower, upper = np.array([(c.lower, c.upper) for c in space.coordinates]).T
        theta = space.to_parameters(np.clip(self.box.coordinates(best.point), lower, upper))
        on_bound = self.box.on_bound(best.point) | _against_a_rule(space, theta)
        boundary = tuple(
            c.name for c, edge in zip(space.coordinates, on_bound, strict=True) if edge
        )
        return Solution(theta, bool(best.slope < _FLAT), boundary)


def best_of(found: Minimum) -> Minimum:
    """Return the lowest of several searches."""
    return jax.tree.map(lambda values: values[np.argmin(found.value)], found)


def _against_a_rule(space: Space, theta: Array) -> Array:
    """Say which free parameters cannot move a little without breaking a joint restriction."""
    steps = 1e-4 * np.diag([parameter.scale for parameter in space.parameters])
    return space.free & ~(space.admits(theta + steps) & space.admits(theta - steps))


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
    return optimize.evolve(objective, islands, seed, generations)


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

    def half(stream: np.random.Generator) -> Found:
        members = optimize.around(
            centres, np.exp(stream.uniform(-3, -0.5, (len(centres), 1))), stream
        )
        members[1:, 0] = members[1:, 1]
        found = optimize.run(runner, Islands(members, box.lower, box.upper), stream)
        return optimize.intensify(runner, found, box.lower, box.upper, stream, lambda amount: None)

    first, second = thread_map(half, rng.spawn(2))
    gap = abs(first.values.min() - second.values.min())
    point, value = optimize.joined(first, second).best
    solution = search.solution(Minimum(point, value, 0.0))
    if gap <= _AGREEMENT:
        return solution
    note = f"Two searches ended {gap:.2f} apart in ln L. Raise starts=, or use the posterior."
    return replace(solution, converged=False, notes=(note,))
