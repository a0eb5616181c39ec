"""The cache of programs on disk. They are executable, so it is private, whole and bounded.

JAX's own cache finds machine code by the lowered program, which takes tracing to get. This store
finds the lowered program by what was asked for. An entry is StableHLO and JSON, with no pickle.
"""

import contextlib
import functools
import hashlib
import importlib
import json
import os
import time
import zlib
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

import jax
from jax.tree_util import PyTreeDef

from bayesmacro import limits
from bayesmacro.aliases import Json
from bayesmacro.errors import InputError
from bayesmacro.files import atomic, cache_folder
from bayesmacro.runtime import naming

_ZSTANDARD = b"\x28\xb5\x2f\xfd"
_LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "blackjax")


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
        result = naming.layout_of(json.loads(header))
        return Entry(jax.export.deserialize(bytearray(program)), result)
    except Exception:
        return None


def write(path: Path, entry: Entry) -> None:
    """Store a program. If that fails, the next process traces it again."""
    with contextlib.suppress(OSError, InputError, naming.Uncacheable):
        header = json.dumps(naming.outline(entry.result)).encode()
        with atomic(path) as temporary:
            temporary.write_bytes(zlib.compress(header + b"\n" + entry.program.serialize(), 1))
