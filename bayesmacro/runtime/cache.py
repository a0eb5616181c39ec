"""The folder of compiled programs. They are executable, so it is private, whole and bounded."""

import contextlib
import importlib
import os
import time
from pathlib import Path

from bayesmacro import limits
from bayesmacro.files import cache_folder

_ZSTANDARD = b"\x28\xb5\x2f\xfd"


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
