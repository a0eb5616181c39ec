"""How kernels are compiled and called: in float64, and cached on disk.

JAX's own cache finds machine code by the lowered program, which takes tracing to get. Our store
finds the lowered program by what was asked for. An entry is StableHLO and JSON, with no pickle.

Only the package's own code has such a description, since only its source is part of the key under
which a program is stored. Anything else raises `Uncacheable`.
"""

import contextlib
import dataclasses
import functools
import hashlib
import importlib
import inspect
import json
import os
import sys
import threading
import time
import zlib
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.tree_util import PyTreeDef

from bayesmacro import limits
from bayesmacro.aliases import Array, Json, Tensor, Tree
from bayesmacro.errors import InputError
from bayesmacro.files import atomic, cache_folder
from bayesmacro.runtime import process
from bayesmacro.runtime.process import float64

_PACKAGES = ("bayesmacro.", "blackjax.")
_CONTAINERS = {kind.__name__: kind for kind in (tuple, list, dict, OrderedDict, type(None))}
_ZSTANDARD = b"\x28\xb5\x2f\xfd"
_LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "blackjax")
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


class Uncacheable(Exception):
    """The value may mean something else in another process."""


def describe(value: object) -> Json:
    """Describe a static argument. An object can describe itself, by its `stable_name`."""
    if value is None or type(value) in (bool, int, float, str):
        return repr(value)
    if inspect.isfunction(value) or inspect.isclass(value):
        return _name(value)
    if stable_name := getattr(value, "stable_name", None):
        parts = [stable_name]
    elif isinstance(value, tuple | list):
        parts = list(value)
    elif dataclasses.is_dataclass(value):
        parts = [getattr(value, field.name) for field in dataclasses.fields(value)]
    elif isinstance(value, functools.partial):
        return ["partial", describe([value.func, value.args, sorted(value.keywords.items())])]
    elif inspect.ismethod(value):
        return ["method", describe([value.__self__, value.__func__])]
    else:
        raise Uncacheable(type(value).__name__)
    return [_name(type(value)), *map(describe, parts)]


def outline(layout: PyTreeDef) -> Json:
    """Describe the layout of a pytree. A leaf is null."""
    if (node := layout.node_data()) is None:
        return None
    kind, keys = node
    if keys is not None and not all(type(key) is str for key in keys):
        raise Uncacheable(kind.__name__)
    return [_name(kind), keys, [outline(child) for child in layout.children()]]


def layout_of(outlined: Json) -> PyTreeDef:
    """Invert `outline`."""
    if outlined is None:
        return jax.tree.structure(0)
    name, keys, children = outlined
    kind = _CONTAINERS.get(name) or _find(name)
    node = kind, keys if keys is None or kind is dict else tuple(keys)
    return PyTreeDef.from_node_data_and_children(
        jax.tree_util.default_registry, node, [layout_of(child) for child in children]
    )


def _name(definition: Any) -> str:
    if definition in _CONTAINERS.values():
        return definition.__name__
    name = f"{definition.__module__}:{definition.__qualname__}"
    found = _find(name)
    # A closure, or a transformed function that kept its name, is not what the name finds.
    if found is not definition and getattr(found, "__wrapped__", None) is not definition:
        raise Uncacheable(name)
    return name


def _find(name: str) -> Any:
    """Look a name up in a module that is already loaded. Nothing is imported or called."""
    module, _, path = name.partition(":")
    if not module.startswith(_PACKAGES):
        raise Uncacheable(name)
    try:
        return functools.reduce(getattr, path.split("."), sys.modules[module])
    except (KeyError, AttributeError) as error:
        raise Uncacheable(name) from error


def prepare() -> Path | None:
    """Return the folder, cleared of damaged and surplus entries, or None if none is safe."""
    folder = cache_folder("compiled")
    if folder is not None:
        # Another process may remove an entry at any moment. The next start then finishes the job.
        with contextlib.suppress(OSError):
            _tidy(folder)
    return folder


def _tidy(folder: Path) -> None:
    """Check the entries written since the last time, and drop the oldest beyond the limit."""
    stamp = folder / "checked"
    now = time.time()
    checked = stamp.stat().st_mtime - 2 if stamp.exists() else 0.0
    entries = [(path.stat(), path) for path in folder.glob("*-cache")]
    room = limits.CACHE_BYTES
    for facts, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        room -= facts.st_size
        # JAX never writes over an entry, so a damaged one would cost a compilation for ever.
        if room < 0 or (facts.st_mtime >= checked and not _is_whole(path.read_bytes())):
            path.unlink(missing_ok=True)
    stamp.touch()
    os.utime(stamp, (now, now))


def _is_whole(content: bytes) -> bool:
    """Say whether an entry decompresses. JAX uses Zstandard if it is installed, and else zlib."""
    for library in ("compression.zstd", "zstandard") if content[:4] == _ZSTANDARD else ("zlib",):
        with contextlib.suppress(Exception):
            return bool(importlib.import_module(library).decompress(content))
    return False


class Entry(NamedTuple):
    """A program from a list of arrays to a list of arrays, and the layout of its result."""

    program: "jax.export.Exported"
    result: PyTreeDef


@functools.cache
def source_hash() -> str:
    """Return a digest of all code that can shape a program: ours, and the libraries' versions."""
    digest = hashlib.sha256(" ".join(map(metadata.version, _LIBRARIES)).encode())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()


def place(folder: Path, request: Json) -> Path:
    """Return the file of a described request, under this code and JAX settings."""
    settings = {name: repr(value) for name, value in jax.config.values.items()}
    # These change while another thread compiles, and do not shape a program.
    settings = {name: text for name, text in settings.items() if "_cache_" not in name}
    key = json.dumps([source_hash(), settings, request], sort_keys=True)
    # The ending puts it under the size limit and the damage check of `prepare`.
    return folder / f"lowered-{hashlib.sha256(key.encode()).hexdigest()}-cache"


def read(path: Path) -> Entry | None:
    """Return a stored program, or None if it is absent or damaged."""
    try:
        header, _, program = zlib.decompress(path.read_bytes()).partition(b"\n")
        result = layout_of(json.loads(header))
        return Entry(jax.export.deserialize(bytearray(program)), result)
    except Exception:
        return None


def write(path: Path, entry: Entry) -> None:
    """Store a program. If that fails, the next process traces it again."""
    with contextlib.suppress(OSError, InputError, Uncacheable):
        header = json.dumps(outline(entry.result)).encode()
        with atomic(path) as temporary:
            temporary.write_bytes(zlib.compress(header + b"\n" + entry.program.serialize(), 1))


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
        if (entry := read(path)) is None:
            exported = jax.export.export(jax.jit(self._flat), platforms=["cpu"])(*inputs)
            write(path, entry := Entry(exported, self._result))
        self._result = entry.result
        return jax.jit(entry.program.call).lower(*inputs)

    def _path(self) -> Path | None:
        """Return where the lowered program is kept, or None if it cannot be."""
        function, static, layout, leaves, _ = self._request
        if self._folder is None:
            return None
        try:
            described = [describe([function, *static]), outline(layout), repr(leaves)]
        except Uncacheable:
            return None
        return place(self._folder, described)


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
    return prepare() if jax.config.values.get("jax_enable_compilation_cache", True) else None


# The source is read now, so that a later edit cannot lend its name to the loaded code.
source_hash()
