"""How kernels are compiled and called: in float64, and cached."""

import contextlib
import functools
import os
from collections.abc import Callable

import jax
import numpy as np

from bayesmacro.aliases import Tree
from bayesmacro.files import cache_folder

_PROCESS = os.getpid()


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


def forked() -> bool:
    """Say whether this process was forked from one that had loaded the package's kernels."""
    return os.getpid() != _PROCESS


def float64() -> contextlib.AbstractContextManager[None]:
    """Run JAX in float64 within a block, even if another library has switched it off."""
    return jax.enable_x64(True)


def compiled(function: Callable[..., Tree], static: int = 0) -> Callable[..., Tree]:
    """Compile `function`, whose first `static` arguments are hashable, to return NumPy arrays."""
    jitted = jax.jit(function, static_argnums=tuple(range(static)))

    @functools.wraps(function)
    def call(*args: Tree) -> Tree:
        with float64():
            return jax.tree.map(np.asarray, jitted(*args))

    return call
