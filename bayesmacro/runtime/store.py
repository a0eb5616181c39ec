"""Lowered programs on disk, so that a later process need not trace them.

JAX's own cache finds machine code by the lowered program, which takes tracing to get. This store
finds the lowered program by what was asked for. An entry is StableHLO and JSON, with no pickle.
"""

import contextlib
import functools
import hashlib
import json
import zlib
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

import jax
from jax.tree_util import PyTreeDef

from bayesmacro.aliases import Json
from bayesmacro.errors import InputError
from bayesmacro.files import atomic
from bayesmacro.runtime import naming

_LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "blackjax")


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
