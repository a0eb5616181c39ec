"""Run a filter over the data, as far as the last observation."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayesmacro.aliases import Tensor, Tree

_BLOCK = 16
#: How many running sums a `Split` has.
WINDOW = 24


def once(values: Sequence[Tensor]) -> Tensor:
    """Stack scalars into a vector (k,) that is computed once, and then read.

    XLA copies the steps that lead to a parameter into each loop that uses it, and runs them for
    every element. It stops at a sum, as it does not at `lax.optimization_barrier` on a CPU.
    """
    return jnp.where(np.eye(len(values), dtype=bool), jnp.stack(values), 0.0).sum(axis=1)


class Split(NamedTuple):
    """The sums of a log density's terms before some period, and from there on.

    `running` (WINDOW,) is the second sum after each of its first periods.
    """

    before: Tensor
    after: Tensor
    running: Tensor

    @classmethod
    def of(cls, terms: Tensor, first: Tensor) -> "Split":
        """Divide terms (n,) at period `first`."""
        early = jnp.arange(len(terms)) < first
        following = terms.take(first + jnp.arange(WINDOW), mode="fill", fill_value=0)
        return cls(terms.sum(where=early), terms.sum(where=~early), following.cumsum())


class Recursion(NamedTuple):
    """A likelihood in which ``step(state, period)`` gives the next state, and some outputs.

    ``density(outputs, period)`` is the period's term. It also takes a block of periods at once.
    """

    step: Callable[[Tree, Tree], tuple[Tree, Tree]]
    start: Tree
    periods: Tree
    missing: Tensor
    density: Callable[[Tree, Tree], Tensor]

    def terms(self) -> Tensor:
        """Return the terms (n,), which are zero where missing."""
        _, terms = scan_observed(*self)
        return settled(terms, self.missing)

    def scan(self) -> tuple[Tree, Tree]:
        """Return the last state, and every period's outputs."""
        return lax.scan(self.step, self.start, self.periods)

    def all_terms(self) -> Tensor:
        """Return `terms` without skipping any padding. Its gradient compiles in half the time."""
        _, outputs = self.scan()
        return settled(self.density(outputs, self.periods), self.missing)

    def split(self, first: Tensor) -> Split:
        """Return `Split.of` the terms. A batch gains from not storing them, but has no gradient."""

        def advance(row: Tensor, carried: tuple[Tree, Split]) -> tuple[Tree, Split]:
            state, (before, total, running) = carried
            period, missing = jax.tree.map(lambda leaf: leaf[row], (self.periods, self.missing))
            state, outputs = self.step(state, period)
            term = settled(self.density(outputs, period), missing)
            # XLA works the term out again for each use, so the others read the total before it.
            # Periods outside the window write to a spare place at either end.
            place = jnp.clip(row - first, 0, WINDOW + 1)
            return state, Split(
                before=jnp.where(row == first, total, before),
                after=jnp.where(row == first, 0.0, total) + term,
                running=lax.dynamic_update_index_in_dim(running, total, place, 0),
            )

        last = jnp.where(self.missing, 0, jnp.arange(len(self.missing))).max(initial=first)
        empty = Split(jnp.zeros(()), jnp.zeros(()), jnp.zeros(WINDOW + 2))
        _, (before, after, running) = lax.fori_loop(0, last + 1, advance, (self.start, empty))
        complete = first + jnp.arange(WINDOW) >= last
        return Split(before, after, jnp.where(complete, after, running[1:-1]))


def settled(terms: Tensor, missing: Tensor) -> Tensor:
    """Count a missing period as zero, and a term that is NaN as impossible."""
    return jnp.where(missing, 0.0, jnp.where(jnp.isnan(terms), -jnp.inf, terms))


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

    def run(state: Tree, block_periods: Tree) -> tuple[Tree, Tensor]:
        state, outputs = lax.scan(step, state, block_periods)
        return state, terms(outputs, block_periods) if terms else skipped

    def block(state: Tree, row: tuple[Tensor, Tree]) -> tuple[Tree, Tensor]:
        needed, block_periods = row
        return lax.cond(needed, lambda: run(state, block_periods), lambda: (state, skipped))

    needed = lax.cumsum((~in_blocks(missing)).sum(axis=1), reverse=True) > 0
    state, blocks = lax.scan(block, state, (needed, jax.tree.map(in_blocks, periods)))
    return state, blocks.ravel()[:count]
