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
    terms: Callable[[Tree, Tree], Tensor] | None = None,
) -> tuple[Tree, Tensor]:
    """Scan ``step(state, period)``, and return the state where it stopped and any terms (n,).

    ``terms(outputs, periods)`` gives those for a block of periods at once. That keeps their
    logarithms out of the recursion, and works out anything that they share only once a block.

    Blocks after the last observation are skipped and give zeros. That saves the padding, and much
    of the sample when a sampler takes in the data a few periods at a time. A short last block is
    filled with copies of the last period, so a state that keeps totals needs that to be missing.
    """
    count = len(missing)
    # A gradient then keeps each period's state and not all of its working, which compiles slowly.
    step = jax.checkpoint(step, prevent_cse=False)

    def in_blocks(leaf: Tensor) -> Tensor:
        filled = jnp.concatenate([leaf, jnp.repeat(leaf[-1:], -count % _BLOCK, axis=0)])
        return filled.reshape(len(filled) // _BLOCK, _BLOCK, *leaf.shape[1:])

    skipped = jnp.zeros(_BLOCK if terms else 0)

    def run(state: Tree, own: Tree) -> tuple[Tree, Tensor]:
        state, outputs = lax.scan(step, state, own)
        return state, terms(outputs, own) if terms else skipped

    def block(state: Tree, row: tuple[Tensor, Tree]) -> tuple[Tree, Tensor]:
        needed, own = row
        return lax.cond(needed, lambda: run(state, own), lambda: (state, skipped))

    needed = lax.cumsum((~in_blocks(missing)).sum(axis=1), reverse=True) > 0
    state, blocks = lax.scan(block, state, (needed, jax.tree.map(in_blocks, periods)))
    return state, blocks.ravel()[:count]
