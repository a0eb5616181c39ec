"""The cache of programs on disk. They are executable, so it is private, whole and bounded.

JAX's own cache finds machine code by the lowered program, which takes tracing to get. This store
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
import time
import zlib
from collections import OrderedDict
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

import jax
from jax.tree_util import PyTreeDef

from bayesmacro import limits
from bayesmacro.aliases import Json
from bayesmacro.errors import InputError
from bayesmacro.files import atomic, cache_folder

_PACKAGES = ("bayesmacro.", "blackjax.")
_CONTAINERS = {kind.__name__: kind for kind in (tuple, list, dict, OrderedDict, type(None))}
_ZSTANDARD = b"\x28\xb5\x2f\xfd"
_LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "blackjax")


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


def _name(definition: Json) -> str:
    if definition in _CONTAINERS.values():
        return definition.__name__
    name = f"{definition.__module__}:{definition.__qualname__}"
    found = _find(name)
    # A closure, or a transformed function that kept its name, is not what the name finds.
    if found is not definition and getattr(found, "__wrapped__", None) is not definition:
        raise Uncacheable(name)
    return name


def _find(name: str) -> Json:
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
    # The ending puts it under the size limit and the damage check of `cache.prepare`.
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
