"""How kernels are compiled and called: in float64, and cached."""

import contextlib
import functools
import os
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import jax
import numpy as np

from bayesmacro.aliases import Array, Tree
from bayesmacro.runtime import cache, store
from bayesmacro.runtime.programs import Program, Request

_forked = False
_folder: Path | None = None


def _after_fork() -> None:
    global _forked
    # JAX has no public way to ask this. If the question goes, any fork counts as unsafe.
    bridge = sys.modules.get("jax._src.xla_bridge")
    _forked = _forked or bool(getattr(bridge, "_backends", True))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def configure() -> None:
    """Switch JAX to float64 and give it a compilation cache, wherever the user has not chosen."""
    global _folder
    _suggest("jax_enable_x64", True, False)
    _suggest("jax_cpu_enable_async_dispatch", False, True)
    wanted = (
        jax.config.jax_enable_compilation_cache and jax.config.jax_compilation_cache_dir is None
    )
    if wanted and (folder := cache.prepare()):
        _suggest("jax_compilation_cache_dir", str(folder), None)
        _suggest("jax_persistent_cache_min_compile_time_secs", 0.05, 1.0)
        _folder = folder
        # The source is read now, so that a later edit cannot lend its name to the loaded code.
        store.edition()


def _suggest(option: str, value: object, default: object) -> None:
    if option.upper() not in os.environ and jax.config.values[option] == default:
        jax.config.update(option, value)


def forked() -> bool:
    """Say whether this process was forked after JAX had started, which leaves JAX deadlocked."""
    return _forked


def float64() -> contextlib.AbstractContextManager[None]:
    """Run JAX in float64 within a block, even if that has been switched off."""
    if _forked:
        raise RuntimeError(
            "This process was forked after JAX had started, so JAX would hang in it. Start workers "
            "with multiprocessing.get_context('spawn'), or pass the pool to bm.replicate or "
            "bm.backtest as executor=."
        )
    return jax.enable_x64(True)


@dataclass(frozen=True)
class Compiled:
    """A function that is compiled for each shape of its arguments, and returns NumPy arrays."""

    function: Callable[..., Tree]
    static: int
    brief: bool

    @property
    def __wrapped__(self) -> Callable[..., Tree]:
        """The function, so that its name still finds it when this is used as a decorator."""
        return self.function

    def __call__(self, *args: Tree) -> Tree:
        """Run it, compiling first if need be."""
        program, arrays = self._for(args)
        with float64():
            return program(arrays)

    def prepare(self, *args: Tree) -> None:
        """Compile it for arguments like these, without running it."""
        with float64():
            self._for(args)[0].build()

    def _for(self, args: tuple[Tree, ...]) -> tuple[Program, list[Array]]:
        leaves, layout = jax.tree.flatten(args[self.static :])
        arrays = [np.asarray(leaf) for leaf in leaves]
        shapes = tuple((array.shape, array.dtype) for array in arrays)
        request = Request(self.function, args[: self.static], layout, shapes, self.brief)
        return _program(request), arrays


def compiled(function: Callable[..., Tree], static: int = 0, brief: bool = False) -> Compiled:
    """Compile `function`, whose first `static` arguments are hashable.

    `brief` trades the speed of running for that of compiling.
    """
    return Compiled(function, static, brief)


@functools.lru_cache(maxsize=2048)
def _program(request: Request) -> Program:
    return Program(request, _folder)
