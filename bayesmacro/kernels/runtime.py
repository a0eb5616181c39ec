"""How kernels are compiled and called: float64, cached, and in a few fixed shapes."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from bayesmacro.aliases import Array
from bayesmacro.files import cache_folder


def configure() -> None:
    """Switch JAX to float64 and give it a compilation cache, unless the user has chosen one."""
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    if jax.config.jax_compilation_cache_dir is not None:
        return
    folder = cache_folder("compiled")
    if folder is not None:
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)


def compiled(function: Callable[..., Any], static: int = 0) -> Callable[..., Any]:
    """Compile `function`, whose first `static` arguments are hashable, to return NumPy arrays.

    The call runs in float64 even if another library has since switched JAX to float32.
    """
    jitted = jax.jit(function, static_argnums=tuple(range(static)))

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        with jax.enable_x64(True):
            return jax.tree.map(np.asarray, jitted(*args))

    return call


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


def in_chunks(function: Callable[[Array], Any], rows: Array, size: int) -> Any:
    """Apply a batched function to `size` rows at a time, which bounds memory and fixes the shape.

    The function may return an array or a tuple of arrays, each with one row an input row.
    """
    filled = np.concatenate([rows, np.repeat(rows[-1:], -len(rows) % size, axis=0)])
    parts = [function(filled[start : start + size]) for start in range(0, len(filled), size)]
    return jax.tree.map(lambda *pieces: np.concatenate(pieces)[: len(rows)], *parts)
