"""BFGS (Nocedal and Wright, 2006, chapter 6), projected onto a box, as one compiled loop.

SciPy's optimisers return to Python at every step, which costs more than these likelihoods do,
and the maintained JAX ones have no bounds. Estimates here must be able to reach a bound.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from bayesmacro.aliases import Tensor

_TOLERANCE = 1e-7
_SHORTEST_STEP = 1e-9
# A gain below this is lost in the rounding of a value of order one.
_ROUNDING = 1e-15
_LONGEST_MOVE = 1.0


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
