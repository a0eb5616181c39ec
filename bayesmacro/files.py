"""Writing files safely, and where to cache them."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from bayesmacro.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


@contextlib.contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path, which replaces `path` only if the block succeeds."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise InputError(f"The folder {target.parent} does not exist. Create it first.")
    if target.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    temporary = target.with_name(f".{uuid.uuid4().hex[:12]}{target.suffix}")
    try:
        yield temporary
        with temporary.open("r+b") as handle:
            os.fsync(handle.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def cache_folder(name: str) -> Path | None:
    """Return a writable folder in the user's cache, or None if caching is off or impossible."""
    root = os.environ.get("BAYESMACRO_CACHE_DIR")
    if root == "":
        return None
    try:
        default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "bayesmacro"
        folder = Path(root or default) / name
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None


def csv_text(table: "pd.DataFrame") -> str:
    """Return a DataFrame as CSV in which a spreadsheet takes no text for a formula."""

    def inert(value: object) -> object:
        risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if risky else value

    table = table.map(inert).rename(index=inert, columns=inert)
    return table.rename_axis(index=inert).to_csv(lineterminator="\n")


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8")
