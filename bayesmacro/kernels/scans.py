"""A scan that stops after the last observation."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax

from bayesmacro.aliases import Tensor, Tree

_BLOCK = 16


def scan_observed(
    step: Callable[[Tree, Tree], tuple[Tree, Tree]],
    state: Tree,
    periods: Tree,
    missing: Tensor,
    outputs: int = 1,
) -> Tree:
    """Return the terms (n,) of a scan of ``step(state, period)``, or a tuple of `outputs` such.

    Blocks after the last observation are skipped and give zeros. That saves the padding, and much
    of the sample when a sampler takes in the data a few periods at a time.
    """
    count = len(missing)
    # A gradient then keeps each period's state and not all of its working, which compiles slowly.
    step = jax.checkpoint(step, prevent_cse=False)

    def in_blocks(leaf: Tensor) -> Tensor:
        filled = jnp.concatenate([leaf, jnp.repeat(leaf[-1:], -count % _BLOCK, axis=0)])
        return filled.reshape(len(filled) // _BLOCK, _BLOCK, *leaf.shape[1:])

    def block(state: Tree, row: tuple[Tensor, Tree]) -> tuple[Tree, Tree]:
        needed, own = row
        return lax.cond(needed, lambda: lax.scan(step, state, own), lambda: (state, skipped))

    skipped = jnp.zeros(_BLOCK) if outputs == 1 else (jnp.zeros(_BLOCK),) * outputs
    needed = lax.cumsum((~in_blocks(missing)).sum(axis=1), reverse=True) > 0
    _, terms = lax.scan(block, state, (needed, jax.tree.map(in_blocks, periods)))
    return jax.tree.map(lambda leaf: leaf.ravel()[:count], terms)
