"""How kernels are compiled and called: in float64, and cached."""

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
from jax.tree_util import PyTreeDef

from bayesmacro.aliases import Array, Tensor, Tree
from bayesmacro.runtime import process, store
from bayesmacro.runtime.process import float64

# Our programs are long chains of small steps. These options cut their compilation to under half,
# and they run about as fast. They are set a program, so the user's other JAX code is untouched.
_OPTIONS = {
    "xla_backend_optimization_level": 1,
    "xla_cpu_use_fusion_emitters": False,
    # Calling the YNNPACK library costs more than our short sums do.
    "xla_cpu_experimental_ynn_fusion_type": "",
    # Eight particles at a time, where the processor can. XLA's default is four.
    "xla_cpu_prefer_vector_width": 512,
}
# With no optimisation, compiling takes a third of that time, and running up to five times as long.
_BRIEF = _OPTIONS | {"xla_backend_optimization_level": 0}
_refused: set[str] = set()
_tracing = threading.RLock()


class Request(NamedTuple):
    """A function, its static arguments, and the layout, shapes and types of the others.

    A `brief` one does so little work that compiling is nearly all of its cost.
    """

    function: Callable[..., Tree]
    static: tuple[Hashable, ...]
    layout: PyTreeDef
    leaves: tuple[tuple[tuple[int, ...], np.dtype], ...]
    brief: bool = False


class Program:
    """The machine code of one request. It is built on the first call, by one thread."""

    def __init__(self, request: Request, folder: Path | None) -> None:
        self._request = request
        self._folder = folder
        self._lock = threading.Lock()
        self._code: Callable[..., Sequence[Tensor]] | None = None

    def __call__(self, leaves: Sequence[Array]) -> Tree:
        """Run it on the leaves of the arguments, giving NumPy results."""
        results = self.build()(*leaves)
        return self._result.unflatten(map(np.asarray, results))

    def build(self) -> Callable[..., Sequence[Tensor]]:
        """Return the machine code."""
        with self._lock:
            if self._code is None:
                with _turn_to_trace():
                    lowered = self._lower()
                with process.caching_in(self._folder):
                    self._code = _compile(lowered, self._request.brief)
            return self._code

    def _flat(self, *leaves: Tensor) -> list[Tensor]:
        function, static, layout, *_ = self._request
        results, self._result = jax.tree.flatten(function(*static, *layout.unflatten(leaves)))
        return results

    def _lower(self) -> "jax.stages.Lowered":
        inputs = [jax.ShapeDtypeStruct(*leaf) for leaf in self._request.leaves]
        if (path := self._path()) is None:
            return jax.jit(self._flat).lower(*inputs)
        if (entry := store.read(path)) is None:
            exported = jax.export.export(jax.jit(self._flat), platforms=["cpu"])(*inputs)
            store.write(path, entry := store.Entry(exported, self._result))
        self._result = entry.result
        return jax.jit(entry.program.call).lower(*inputs)

    def _path(self) -> Path | None:
        """Return where the lowered program is kept, or None if it cannot be."""
        function, static, layout, leaves, _ = self._request
        if self._folder is None:
            return None
        try:
            described = [store.describe([function, *static]), store.outline(layout), repr(leaves)]
        except store.Uncacheable:
            return None
        return store.place(self._folder, described)


@contextlib.contextmanager
def _turn_to_trace() -> Iterator[None]:
    """Trace one program at a time, so that the first compiles on one core while the next traces.

    Tracing holds the interpreter lock, so turns cost nothing. Nothing depends on them, and a
    thread that has waited long goes ahead.
    """
    taken = _tracing.acquire(timeout=10)
    try:
        yield
    finally:
        if taken:
            _tracing.release()


def _compile(lowered: "jax.stages.Lowered", brief: bool) -> Callable[..., Sequence[Tensor]]:
    """Compile with those of our options that this XLA knows and the user has not set."""
    options = {
        name: value
        for name, value in (_BRIEF if brief else _OPTIONS).items()
        if name not in _refused and name not in os.environ.get("XLA_FLAGS", "")
    }
    try:
        return lowered.compile(options)
    except jax.errors.JaxRuntimeError as error:
        unknown = {name for name in options if name in str(error)}
        if not unknown:
            raise
        _refused.update(unknown)
        return _compile(lowered, brief)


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
    return store.prepare() if jax.config.values.get("jax_enable_compilation_cache", True) else None


# The source is read now, so that a later edit cannot lend its name to the loaded code.
store.source_hash()
