"""Bring arrays to a few fixed shapes, so that similar work shares a compiled program."""

from collections.abc import Callable

import jax
import numpy as np

from bayesmacro.aliases import Array, Tree


def bucket(length: int) -> int:
    """Round a length up to one of a few sizes, so that similar samples share a program."""
    if length <= 256:
        return max(64, -(-length // 64) * 64)
    step = 2 ** (length - 1).bit_length() // 8
    return -(-length // step) * step


def pad(values: Array, length: int, fill: float = np.nan) -> Array:
    """Extend the first axis to `length` with `fill`."""
    extra = np.full((length - len(values), *values.shape[1:]), fill)
    return np.concatenate([np.asarray(values, dtype=float), extra])


def in_chunks(function: Callable[[Array], Tree], rows: Array, size: int) -> Tree:
    """Apply a batched function to `size` rows at a time, which bounds memory and fixes the shape.

    The function may return an array or a tuple of arrays, each with one row an input row.
    """
    filled = np.concatenate([rows, np.repeat(rows[-1:], -len(rows) % size, axis=0)])
    parts = [function(filled[start : start + size]) for start in range(0, len(filled), size)]
    return jax.tree.map(lambda *pieces: np.concatenate(pieces)[: len(rows)], *parts)


def side_by_side(function: Callable[[Tree], Tree], rows: Tree, width: int) -> Tree:
    """Apply a JAX function to each row of a pytree, `width` at a time. Both are powers of two.

    Even elementwise work gains from this. Outside a loop, XLA does not vectorise a step that
    writes over its input.
    """
    count = len(jax.tree.leaves(rows)[0])
    width = min(width, count)
    if width == 1:
        return jax.lax.map(function, rows)
    # lax.map's own batch_size fails on a result with an empty leaf.
    groups = jax.tree.map(lambda leaf: leaf.reshape(count // width, width, *leaf.shape[1:]), rows)
    results = jax.lax.map(jax.vmap(function), groups)
    return jax.tree.map(lambda leaf: leaf.reshape(count, *leaf.shape[2:]), results)
