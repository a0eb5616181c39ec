"""How kernels are compiled and called: in float64, and cached."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import jax
import numpy as np

from bayesmacro.aliases import Array, Tree
from bayesmacro.runtime import cache, store
from bayesmacro.runtime.process import float64
from bayesmacro.runtime.programs import Program, Request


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
    return Program(request, _folder())


@functools.cache
def _folder() -> Path | None:
    return cache.prepare() if jax.config.values.get("jax_enable_compilation_cache", True) else None


# The source is read now, so that a later edit cannot lend its name to the loaded code.
store.source_hash()
