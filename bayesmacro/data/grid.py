"""Open a file of any supported format as rows of cells, interpreting nothing."""

import codecs
import csv
import datetime
import io
import os
import re
import unicodedata
import zipfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from bayesmacro import checks, limits
from bayesmacro.aliases import FilePath
from bayesmacro.errors import DataWarning, InputError, warn

#: Text without surrounding space ("" if empty), a number, or a date.
Cell = str | float | datetime.datetime
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class Grid(NamedTuple):
    """Equally long rows, each row's number in the file, and the delimiter if there was one."""

    rows: list[list[Cell]]
    lines: list[int]
    delimiter: str | None = None


def read(path: str | os.PathLike[str], sheet: str | None, encoding: str | None) -> dict[str, Grid]:
    """Return a workbook's sheets by name, or any other file's one table under the name ""."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    _require_size(file.stat().st_size, path)
    content = file.read_bytes()
    try:
        if content.startswith(b"PAR1"):
            return {"": _from_frame(pd.read_parquet(io.BytesIO(content)))}
        if content.startswith(b"<stata_dta>") or file.suffix.lower() == ".dta":
            return {"": _from_frame(pd.read_stata(io.BytesIO(content)))}
        if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return _workbook(content, sheet, path)
        return {"": from_text(_decode(content, encoding, path))}
    except InputError:
        raise
    except Exception as error:
        # Each format's library reports damage through its own exceptions.
        raise InputError(f"Cannot read {path} ({error}). Save it again as CSV or Excel.") from error


def _require_size(size: int, path: FilePath) -> None:
    if size > limits.FILE_BYTES:
        raise InputError(
            f"{path} holds {size / 1e6:,.0f} MB, above the limit of {limits.FILE_BYTES / 1e6:.0f} "
            "MB. "
            "Download only the series that you need."
        )


def _workbook(content: bytes, sheet: str | None, path: FilePath) -> dict[str, Grid]:
    if content.startswith(b"PK"):
        _require_size(
            sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()) // 4,
            path,
        )
    with pd.ExcelFile(io.BytesIO(content)) as book:
        names = (
            book.sheet_names if sheet is None else [checks.choice("sheet", sheet, book.sheet_names)]
        )
        frames = {
            name: pd.read_excel(book, name, header=None, dtype=object, keep_default_na=False)
            for name in names
        }
    return {
        name: _padded([[_cell(x) for x in row] for row in f.to_numpy()])
        for name, f in frames.items()
    }


def _from_frame(frame: pd.DataFrame) -> Grid:
    numbered = frame.index.names == [None] and frame.index.dtype.kind == "i"
    frame = frame if numbered else frame.reset_index()
    # Stata's own row counter, which pandas writes, says nothing.
    if "index" in frame and frame["index"].tolist() == list(range(len(frame))):
        frame = frame.drop(columns="index")
    rows = [[_cell(value) for value in row] for row in frame.astype(object).to_numpy()]
    return _padded([[str(name) for name in frame.columns], *rows])._replace(
        lines=list(range(len(rows) + 1))
    )


def _cell(value: object) -> Cell:
    if isinstance(value, str):
        return value.strip()
    if pd.isna(value):
        return ""
    if isinstance(value, datetime.date | pd.Period):
        return pd.Timestamp(value.start_time if isinstance(value, pd.Period) else value)
    return float(value) if hasattr(value, "__float__") else str(value)


def _decode(content: bytes, encoding: str | None, path: FilePath) -> str:
    encoding = encoding or next(
        (name for mark, name in _MARKS.items() if content.startswith(mark)), None
    )
    if encoding is None and content[:400].count(0) > len(content[:400]) // 4:
        encoding = (
            "utf-16-be" if content[:400:2].count(0) > content[1:400:2].count(0) else "utf-16-le"
        )
    try:
        text = content.decode(encoding or "utf-8")
    except (UnicodeError, LookupError) as error:
        if encoding:
            raise InputError(f"{path} is not {encoding} text. Pass another encoding=.") from error
        text = content.decode("cp1252", errors="replace")
        # Numbers and dates read the same in every code page, but names do not.
        if re.search(r"[^\W\d_a-zA-Zº]", text):
            warn(
                DataWarning(
                    f"{path} is not UTF-8, and was read as cp1252. If names look wrong, pass "
                    "encoding=."
                )
            )
    if "\0" in text:
        raise InputError(f"{path} is not text, Excel, Stata or Parquet. Save it as one of those.")
    return unicodedata.normalize("NFC", text.replace("\ufeff", "").rstrip("\x1a"))


def from_text(text: str) -> Grid:
    """Split delimited text, by the delimiter that divides the most lines evenly."""
    declared = re.match(r"sep=(.)\s*?[\r\n]", text)
    text = "\n" + text[declared.end() :].lstrip("\n") if declared else text
    sample = [line for line in re.split("[\r\n]", text[:400_000]) if line.strip()][:300]

    def evenness(delimiter: str) -> float:
        widths = Counter(
            len(row) for row in csv.reader(sample, delimiter=delimiter) if len(row) > 1
        )
        # Commas also come inside numbers and keys, so the others win a near tie.
        return max(widths.values(), default=0) * (0.7 if delimiter == "," else 1)

    delimiter = declared[1] if declared else max("\t;|,", key=evenness)
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    rows: list[list[Cell]] = []
    lines = [1]
    for row in reader:
        rows.append([cell.strip() for cell in row])
        lines.append(reader.line_num + 1)
        if lines[-1] - lines[-2] > 20:
            raise InputError(f"A quotation mark in row {lines[-2]} is never closed. Remove it.")
    return _padded(rows)._replace(lines=lines[:-1], delimiter=delimiter)


def _padded(rows: list[list[Cell]]) -> Grid:
    width = max(map(len, rows), default=0)
    if width * len(rows) > limits.FILE_CELLS:
        raise InputError(
            f"The table has over {limits.FILE_CELLS:,} cells, the limit. Export fewer series."
        )
    full = [row + [""] * (width - len(row)) for row in rows]
    _restore_serial_dates(full)
    return Grid(full, list(range(1, len(rows) + 1)))


def _restore_serial_dates(rows: list[list[Cell]]) -> None:
    """Turn a spreadsheet's day numbers back into dates, in a column that is headed "date"."""
    for top, row in enumerate(rows[:40]):
        for place in [
            p for p, cell in enumerate(row) if str(cell).lower().endswith(("date", "datum"))
        ]:
            below = [cells for cells in rows[top + 1 :] if text_of(cells[place])[:1].isdigit()]
            if below and all(re.fullmatch(r"[1-6]\d{4}", text_of(cells[place])) for cells in below):
                for cells in below:
                    cells[place] = pd.Timestamp("1899-12-30") + pd.Timedelta(
                        days=int(text_of(cells[place]))
                    )


def text_of(cell: Cell) -> str:
    """Return a cell as text, with whole numbers written without a decimal point."""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)
