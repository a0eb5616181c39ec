"""Minimise a function: locally by its gradient, or globally by differential evolution.

SciPy's optimisers return to Python at every step, which costs more than these likelihoods do,
and the maintained JAX ones have no bounds. Estimates here must be able to reach a bound.

Many small populations evolve briefly by differential evolution (Storn and Price, 1997), each in a
compiled loop. Their one large population would settle on the broadest hill, and the highest is
often a narrow one.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayesmacro.aliases import Array, Tensor
from bayesmacro.runtime.progress import Advance, stop_if_cancelled, thread_map

MEMBERS = 32
_ISLANDS_A_CALL = 4
_GENERATIONS = 75
_FINAL_GENERATIONS = 500
_ROUNDS = 8
_TOLERANCE = 1e-7
_SHORTEST_STEP = 1e-9
# A gain below this is lost in the rounding of a value of order one.
_ROUNDING = 1e-15
_LONGEST_MOVE = 1.0


class Islands(NamedTuple):
    """Populations (n, MEMBERS, k), each with its own bounds (n, k)."""

    members: Tensor
    lower: Tensor
    upper: Tensor


class Found(NamedTuple):
    """The best point (n, k) of each island, and its value (n,)."""

    points: Tensor
    values: Tensor

    @property
    def best(self) -> tuple[Array, float]:
        """The lowest point and its value."""
        return self.points[self.values.argmin()], float(self.values.min())


#: A compiled call of `evolve` on one objective: (islands, seed, generations).
Runner = Callable[[Islands, int, int], Found]


def evolve(
    objective: Callable[[Tensor], Tensor], islands: Islands, seed: Tensor, generations: Tensor
) -> Found:
    """Minimise on each island by "current to p-best" differential evolution."""

    def evaluate(points: Tensor) -> Tensor:
        return jnp.nan_to_num(jax.vmap(objective)(points), nan=jnp.inf, posinf=jnp.inf)

    def island(row: tuple[Islands, Tensor]) -> Found:
        (members, lower, upper), key = row

        def generation(number: Tensor, state: Found) -> Found:
            points, values = state
            random = jax.random.uniform(
                jax.random.fold_in(key, number), (MEMBERS, len(lower) + 4), "float32"
            )
            first, second, rank = (
                (random[:, :3] * np.array([MEMBERS, MEMBERS, 4], "float32")).astype(int).T
            )
            leaders = points[jnp.argsort(values)[rank]]
            moved = points + (0.3 + 0.6 * random[:, 3:4]) * (
                leaders - points + points[first] - points[second]
            )
            # Clipping puts trials on the bounds, where these maxima often lie.
            trials = jnp.clip(jnp.where(random[:, 4:] < 0.9, moved, points), lower, upper)
            trials = jnp.where(number == 0, points, trials)
            scores = evaluate(trials)
            better = scores <= values
            return Found(
                jnp.where(better[:, None], trials, points), jnp.where(better, scores, values)
            )

        start = Found(jnp.clip(members, lower, upper), jnp.full(MEMBERS, jnp.inf))
        points, values = lax.fori_loop(0, generations + 1, generation, start)
        return Found(points[values.argmin()], values.min())

    return lax.map(island, (islands, jax.random.split(jax.random.key(seed), len(islands.members))))


def run(
    runner: Runner, islands: Islands, rng: np.random.Generator, generations: int = _GENERATIONS
) -> Found:
    """Evolve any number of islands, a few to a compiled call."""
    count = len(islands.members)
    lower, upper = (
        np.broadcast_to(x, islands.members[:, 0].shape) for x in (islands.lower, islands.upper)
    )
    seeds = rng.integers(2**31, size=count)

    def call(first: int) -> Found:
        stop_if_cancelled()
        rows = np.minimum(np.arange(first, first + _ISLANDS_A_CALL), count - 1)
        return runner(
            Islands(islands.members[rows], lower[rows], upper[rows]), seeds[first], generations
        )

    parts = [call(0), *thread_map(call, range(_ISLANDS_A_CALL, count, _ISLANDS_A_CALL))]
    return Found(*(np.concatenate(pieces)[:count] for pieces in zip(*parts, strict=True)))


def joined(*parts: Found) -> Found:
    """Pool several results."""
    return Found(*(np.concatenate(pieces) for pieces in zip(*parts, strict=True)))


def around(centres: Array, spread: Array, rng: np.random.Generator) -> Array:
    """Scatter a population around each centre (n, k), with the centre as one member."""
    noise = rng.standard_normal((len(centres), MEMBERS, centres.shape[1]))
    noise[:, 0] = 0
    return centres[:, None] + noise * np.broadcast_to(spread, centres.shape)[:, None]


def intensify(
    runner: Runner,
    found: Found,
    lower: Array,
    upper: Array,
    rng: np.random.Generator,
    advance: Advance,
    brief: bool = False,
) -> Found:
    """Spend as much again on restarts near the best distinct points, then polish the leaders.

    Coordinates should be of order one. `advance` is called with steps that sum to one. A
    `brief` search, one of hundreds in a bootstrap, polishes only once.
    """
    count = max(_ISLANDS_A_CALL, len(found.values) // _ROUNDS)
    rounds = min(_ROUNDS, max(1, len(found.values) // count))
    for _ in range(rounds):
        leaders = _distinct(found, count // 2)
        centres = leaders[(len(leaders) * rng.random(count) ** 2).astype(int)]
        spread = np.exp(rng.uniform(-3.5, -0.7, (count, 1)) + rng.normal(0, 0.5, centres.shape))
        members = around(centres, spread, rng)
        # Without their centre, most restarts are free to settle on a neighbouring hill.
        members[count // 4 :, 0] = members[count // 4 :, 1:3].mean(axis=1)
        found = joined(found, run(runner, Islands(members, lower, upper), rng))
        advance(1 / rounds)
    length = _FINAL_GENERATIONS if rounds == _ROUNDS and count > 16 else 2 * _GENERATIONS
    for spread, steps in [(0.02, _GENERATIONS)] if brief else [(0.03, length), (0.003, length)]:
        members = around(_distinct(found, _ISLANDS_A_CALL), np.array(spread), rng)
        found = joined(found, run(runner, Islands(members, lower, upper), rng, steps))
    return found


def _distinct(found: Found, count: int) -> Array:
    """Return the best points, leaving out any that is close to a better one."""
    points = found.points[np.argsort(found.values, kind="stable")]
    kept: list[Array] = []
    while len(points) and len(kept) < count:
        kept.append(points[0])
        points = points[np.abs(points - points[0]).max(axis=1) > 0.15]
    return np.array(kept)


class Minimum(NamedTuple):
    """Where a search ended: the point (k,), its value, and its largest feasible slope."""

    point: Tensor
    value: Tensor
    slope: Tensor


class _Search(NamedTuple):
    point: Tensor
    value: Tensor
    gradient: Tensor
    inverse: Tensor
    step: Tensor
    fresh: Tensor
    evaluations: Tensor
    done: Tensor


def minimize(
    objective: Callable[[Tensor], Tensor],
    start: Tensor,
    lower: Tensor,
    upper: Tensor,
    budget: Tensor,
) -> Minimum:
    """Minimise a smooth function whose coordinates and curvature are of order one.

    Equal bounds hold a coordinate fixed. Infinite or NaN values mark inadmissible points.
    Each pass of the loop makes exactly one of at most `budget` evaluations, whether it extends
    a line search or starts one, so that the objective is compiled only once.
    """
    identity = jnp.eye(len(start))

    def movable(point: Tensor, gradient: Tensor) -> Tensor:
        blocked = ((point <= lower) & (gradient >= 0)) | ((point >= upper) & (gradient <= 0))
        return ~blocked

    def slope(point: Tensor, gradient: Tensor) -> Tensor:
        return jnp.max(jnp.abs(gradient) * movable(point, gradient))

    def advance(now: _Search) -> _Search:
        free = movable(now.point, now.gradient)
        direction = -jnp.sum(now.inverse * (now.gradient * free), axis=1) * free
        direction /= jnp.maximum(1.0, jnp.max(jnp.abs(direction)) / _LONGEST_MOVE)
        trial = jnp.clip(now.point + now.step * direction, lower, upper)
        value, gradient = jax.value_and_grad(objective)(trial)

        move = trial - now.point
        change = (gradient - now.gradient) * free
        expected = jnp.minimum(jnp.sum(move * now.gradient), 0.0)
        finite = jnp.isfinite(value) & jnp.all(jnp.isfinite(gradient))
        accept = finite & (value < now.value + 1e-4 * expected)

        curvature = jnp.sum(move * change)
        curved = accept & (curvature > 1e-10 * jnp.sqrt(jnp.sum(move**2) * jnp.sum(change**2)))
        pushed = jnp.sum(now.inverse * change, axis=1)
        weight = (1 + jnp.sum(change * pushed) / curvature) * move
        update = (jnp.outer(weight - pushed, move) - jnp.outer(move, pushed)) / curvature
        # Where the function is concave, longer steps get out of the region sooner.
        stretch = jnp.where(accept & (now.evaluations > 0) & (now.step == 1), 2.0, 1.0)
        inverse = jnp.where(curved, now.inverse + update, now.inverse * stretch)

        # A failed line search is tried once more along the gradient before giving up.
        hoped = -now.step * jnp.sum(direction * now.gradient)
        stalled = ~accept & ((now.step < _SHORTEST_STEP) | (hoped < _ROUNDING))
        point = jnp.where(accept, trial, now.point)
        gradient = jnp.where(accept, gradient, now.gradient)
        finished = (slope(point, gradient) < _TOLERANCE) | (stalled & now.fresh)
        return _Search(
            point=point,
            value=jnp.where(accept, value, now.value),
            gradient=gradient,
            inverse=jnp.where(stalled, identity, inverse),
            step=jnp.where(accept | stalled, 1.0, 0.25 * now.step),
            fresh=stalled | (now.fresh & ~accept),
            evaluations=now.evaluations + 1,
            done=finished | (now.evaluations >= budget),
        )

    # A zero gradient and an infinite value make the first pass evaluate the start itself.
    first = _Search(
        point=jnp.clip(start, lower, upper),
        value=jnp.array(jnp.inf),
        gradient=jnp.zeros_like(start),
        inverse=identity,
        step=jnp.array(1.0),
        fresh=jnp.array(True),
        evaluations=jnp.array(0),
        done=jnp.array(False),
    )
    last = lax.while_loop(lambda now: ~now.done, advance, first)
    return Minimum(last.point, last.value, slope(last.point, last.gradient))
