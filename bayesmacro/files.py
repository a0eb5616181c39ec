"""Writing files safely, and where to cache them."""

import contextlib
import math
import os
import shutil
import stat
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import platformdirs

from bayesmacro.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_LATEX = str.maketrans(
    {
        **{character: "\\" + character for character in "&%$#_{}"},
        # Braces stop a bracket or star from being read as an argument of the row break.
        **{character: "{" + character + "}" for character in "[]*"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "\n": " ",
    }
)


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
        if target.exists():
            # A private file stays private, even while its successor is being written.
            temporary.touch(0o600)
        yield temporary
        with temporary.open("r+b") as handle:
            os.fsync(handle.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def cache_folder(name: str) -> Path | None:
    """Return a folder in the user's cache, or None if caching is off, impossible or unsafe."""
    root = os.environ.get("BAYESMACRO_CACHE_DIR")
    if root == "":
        return None
    try:
        folder = Path(root or platformdirs.user_cache_dir("bayesmacro")) / name
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) and _is_private(folder.resolve()) else None


def _is_private(folder: Path) -> bool:
    """Say whether no other user can put a file in a folder, or swap it for one of their own."""
    if not hasattr(os, "geteuid"):
        return True
    for place in (folder, *folder.parents):
        facts = place.stat()
        # Many systems give each user a group of their own, and let it write.
        own_group = place != folder and facts.st_gid == os.getegid() == os.geteuid()
        writable = facts.st_mode & (stat.S_IWOTH | (0 if own_group else stat.S_IWGRP))
        # In a sticky folder, such as /tmp, only an entry's owner can replace it.
        guarded = place != folder and facts.st_mode & stat.S_ISVTX
        if facts.st_uid not in (0, os.geteuid()) or (writable and not guarded):
            return False
    return True


def csv_text(table: "pd.DataFrame") -> str:
    """Return a DataFrame as CSV in which a spreadsheet takes no text for a formula."""

    def inert(value: object) -> object:
        if not isinstance(value, str):
            return value
        # The writer quotes a newline, but a carriage return would start a row of its own.
        text = value.replace("\r\n", "\n").replace("\r", "\n")
        return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text

    table = table.map(inert).rename(index=inert, columns=inert)
    return table.rename_axis(index=inert).to_csv(lineterminator="\n")


def latex_text(value: object) -> str:
    """Return a value as LaTeX that prints it and does nothing else."""
    return str(value).translate(_LATEX)


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def write_workbook(path: str | os.PathLike[str], table: "pd.DataFrame", notes: list[str]) -> None:
    """Write a table and a sheet of notes as .xlsx, in which all text stays text."""
    import pandas as pd
    import xlsxwriter

    if Path(path).suffix.lower() != ".xlsx":
        raise InputError(f"A workbook's name ends in .xlsx. Rename {Path(path).name}.")
    sheets = {"forecast": [table.columns, *table.to_numpy(object)], "notes": [[x] for x in notes]}
    with atomic(path) as temporary, xlsxwriter.Workbook(temporary) as workbook:
        for name, rows in sheets.items():
            sheet = workbook.add_worksheet(name)
            for row, values in enumerate(rows):
                for column, value in enumerate(values):
                    if isinstance(value, int | float) and math.isfinite(value):
                        sheet.write_number(row, column, value)
                    elif not pd.isna(value):
                        sheet.write_string(row, column, str(value))
            sheet.autofit()
