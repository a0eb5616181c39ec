"""Bring arrays to a few fixed shapes, so that similar work shares a compiled program."""

import functools
import operator
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayesmacro.aliases import Array, Tensor, Tree


def bucket(length: int) -> int:
    """Round a length up to one of a few sizes, so that similar samples share a program."""
    if length <= 256:
        return max(64, -(-length // 64) * 64)
    step = 2 ** (length - 1).bit_length() // 8
    return -(-length // step) * step


def pad(values: Array, length: int, fill: float | Array = np.nan) -> Array:
    """Extend the first axis to `length` with `fill`."""
    extra = np.full((length - len(values), *values.shape[1:]), fill)
    return np.concatenate([np.asarray(values, dtype=float), extra])


def joined(trees: Sequence[Tree]) -> Tree:
    """Put the rows of like pytrees end to end."""
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *trees)


def in_chunks(function: Callable[[Tree], Tree], rows: Tree, size: int) -> Tree:
    """Apply a batched function to `size` rows at a time, which bounds memory and fixes the shape.

    Every leaf of its argument and of its result has the same rows.
    """
    count = len(jax.tree.leaves(rows)[0])
    parts = []
    for start in range(0, count, size):
        end = start + size
        chosen = slice(start, end) if end <= count else np.arange(start, end).clip(max=count - 1)
        parts.append(function(jax.tree.map(operator.itemgetter(chosen), rows)))
    return jax.tree.map(lambda leaf: leaf[:count], joined(parts))


def in_counted_chunks(function: Callable[[Array, int], Tree], rows: Array, size: int) -> Tree:
    """Do the same for a function that is told how many of its rows matter, and skips the rest."""
    parts = []
    for start in range(0, len(rows), size):
        chunk = rows[start : start + size]
        parts.append(function(pad(chunk, size, chunk[-1]), len(chunk)))
    whole = parts[0] if len(parts) == 1 else joined(parts)
    return jax.tree.map(lambda leaf: leaf[: len(rows)], whole)


def side_by_side(
    function: Callable[[Tree], Tree], rows: Tree, width: int, needed: Tensor | None = None
) -> Tree:
    """Apply a JAX function to each row of a pytree, `width` at a time. Both are powers of two.

    Even elementwise work gains from this. Outside a loop, XLA does not vectorise a step that
    writes over its input. Groups after the first `needed` rows are skipped, and give zeros.
    """
    count = len(jax.tree.leaves(rows)[0])
    width = min(width, count)
    if width == 1:
        return _map(function, rows, needed)
    # lax.map's own batch_size fails on a result with an empty leaf.
    groups = jax.tree.map(lambda leaf: leaf.reshape(count // width, width, *leaf.shape[1:]), rows)
    results = _map(jax.vmap(function), groups, None if needed is None else -(-needed // width))
    return jax.tree.map(lambda leaf: leaf.reshape(count, *leaf.shape[2:]), results)


def _map(function: Callable[[Tree], Tree], rows: Tree, needed: Tensor | None) -> Tree:
    if needed is None:
        return lax.map(function, rows)
    # The shapes and the loop then share one trace.
    traced = jax.jit(function)

    def result(row: Tensor) -> Tree:
        return traced(
            jax.tree.map(lambda leaf: lax.dynamic_index_in_dim(leaf, row, 0, False), rows)
        )

    def fill(row: Tensor, results: Tree) -> Tree:
        place = functools.partial(lax.dynamic_update_index_in_dim, index=row, axis=0)
        return jax.tree.map(place, results, result(row))

    count = len(jax.tree.leaves(rows)[0])
    shapes = jax.eval_shape(result, 0)
    empty = jax.tree.map(lambda leaf: jnp.zeros((count, *leaf.shape), leaf.dtype), shapes)
    return lax.fori_loop(0, needed, fill, empty)
