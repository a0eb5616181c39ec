"""Open a file of any supported format as grids of cells, interpreting nothing."""

import gzip
import io
import re
import zipfile
from pathlib import Path, PurePosixPath

from bayesmacro import limits
from bayesmacro.aliases import FilePath
from bayesmacro.data.readers import delimited, workbooks
from bayesmacro.data.readers.cells import Grid
from bayesmacro.errors import InputError

_MOST_MEMBERS = 100
_NOTES = re.compile(r"(?i)read.?me|licen[cs]e")


def load(path: FilePath) -> bytes:
    """Return the bytes of a file that exists and is within the limit."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    _require_size(file.stat().st_size, limits.FILE_BYTES, f"{path} holds")
    return file.read_bytes()


def read(path: FilePath, sheet: str | None, encoding: str | None) -> dict[str, Grid]:
    """Return a workbook's sheets or an archive's files by name, or else one grid named ""."""
    content = load(path)
    try:
        return _unpacked(content, str(path), sheet, encoding)
    except (InputError, Warning, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        # Each format's library reports damage in its own way, and Rust's is no Exception.
        raise InputError(f"Cannot read {path} ({error}). Save it again as CSV or Excel.") from error


def _require_size(size: int, limit: int, subject: str) -> None:
    if size > limit:
        raise InputError(
            f"{subject} {size / 1e6:,.0f} MB or more, above the limit of {limit / 1e6:.0f} MB. "
            "Download only the series that you need."
        )


def _unpacked(
    content: bytes, name: str, sheet: str | None, encoding: str | None
) -> dict[str, Grid]:
    """Open one layer of gzip or zip, if there is one."""
    if content.startswith(b"\x1f\x8b"):
        content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(limits.FILE_BYTES + 1)
        _require_size(len(content), limits.FILE_BYTES, f"{name} unpacks to")
        return _grids(content, name.removesuffix(".gz"), sheet, encoding)
    if not content.startswith(b"PK\x03\x04") or _is_workbook(content):
        return _grids(content, name, sheet, encoding)
    archive = zipfile.ZipFile(io.BytesIO(content))
    members = {
        part.filename: part
        for part in archive.infolist()
        if not part.is_dir() and not PurePosixPath(part.filename).name.startswith(".")
    }
    if len(members) > _MOST_MEMBERS and sheet is None:
        raise InputError(
            f"{name} holds over {_MOST_MEMBERS} files, the limit. Choose one with sheet=."
        )
    wanted = workbooks.chosen(sheet, list(members)) if len(members) > 1 else list(members)
    _require_size(
        sum(members[n].file_size for n in wanted), limits.FILE_BYTES, f"{name} unpacks to"
    )
    if len(members) == 1:
        return _grids(archive.read(wanted[0]), wanted[0], sheet, encoding)
    # Downloads come with notes and licences, which hold no data.
    tables = [n for n in wanted if not n.lower().endswith((".pdf", ".html", ".docx", ".json"))]
    tables = [n for n in tables if sheet or not _NOTES.match(PurePosixPath(n).name)]
    return {
        f"{member} {inner}".strip(): grid
        for member in tables
        for inner, grid in _grids(archive.read(member), member, None, encoding).items()
    }


def _is_workbook(content: bytes) -> bool:
    parts = set(zipfile.ZipFile(io.BytesIO(content)).namelist())
    return "[Content_Types].xml" in parts or {"mimetype", "content.xml"} <= parts


def _grids(content: bytes, name: str, sheet: str | None, encoding: str | None) -> dict[str, Grid]:
    zipped = content.startswith(b"PK\x03\x04")
    old = content.startswith(b"\xd0\xcf\x11\xe0")
    parquet = content.startswith(b"PAR1")
    stata = content.startswith(b"<stata_dta>") or name.lower().endswith(".dta")
    if encoding is not None and (zipped or old or parquet or stata):
        raise InputError(f"{name} is not a text file, so encoding= has no effect. Leave it out.")
    if zipped:
        size = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
        _require_size(size, limits.UNPACKED_BYTES, f"{name} unpacks to")
    if zipped or old:
        return workbooks.workbook(content, sheet)
    text = "" if parquet or stata else delimited.decode(content, encoding, name)
    if text[:2000].lstrip().startswith("<") and "office:spreadsheet" in text[:2000]:
        return workbooks.spreadsheet_xml(text, sheet)
    if sheet is not None:
        raise InputError(f"{name} has no sheets, so sheet= has no effect. Leave it out.")
    if parquet or stata:
        return {"": workbooks.parquet(content) if parquet else workbooks.stata(content)}
    return {"": delimited.split(text)}
