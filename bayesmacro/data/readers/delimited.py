"""Split text into cells."""

import csv
import io
import re
import unicodedata
from collections import Counter
from contextvars import ContextVar

import charset_normalizer
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from bayesmacro import limits
from bayesmacro.aliases import Array
from bayesmacro.data.readers.cells import Cells, Grid
from bayesmacro.errors import DataWarning, InputError, warn

# Numbers read the same in most code pages, so a few names cannot tell more than these apart.
_ENCODINGS = ["utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "cp932"]
# Commas also come inside numbers and keys, and spaces inside anything, so others win a near tie.
_DELIMITERS = {"\t": 1.0, ";": 1.0, "|": 1.0, ",": 0.7, "  ": 0.45, " ": 0.4}
# Titles and notes, beside the most rows of data.
_SPARE_ROWS = 1000
# A cell with more line breaks than this is a quotation that was never closed.
_LONGEST_CELL = 20
#: Set for a table of vintages, which lists each period many times. Only its cells are limited.
REPEATS_PERIODS = ContextVar("repeats_periods", default=False)


def require_shape(rows: int, columns: int) -> None:
    """Refuse a table that is too large, before it is built."""
    if rows > limits.OBSERVATIONS + _SPARE_ROWS and not REPEATS_PERIODS.get():
        raise InputError(
            f"The table has {rows:,} rows, above the limit of {limits.OBSERVATIONS:,}. Export "
            "fewer series or a shorter sample."
        )
    if rows * columns > limits.FILE_CELLS:
        raise InputError(
            f"The table spans {rows:,} rows by {columns:,} columns, above the limit of "
            f"{limits.FILE_CELLS:,} cells. Export fewer series, or delete any stray far cell."
        )


def decode(content: bytes, encoding: str | None, name: str) -> str:
    """Return a file's text, in the encoding given or found."""
    encoding = encoding or _encoding_of(content, name)
    try:
        text = content.decode(encoding)
    except (UnicodeError, LookupError) as error:
        raise InputError(f"{name} is not {encoding} text. Pass another encoding=.") from error
    if "\0" in text:
        raise InputError(f"{name} is not text, Excel, Stata or Parquet. Save it as one of those.")
    return unicodedata.normalize("NFC", text.replace("\ufeff", "").rstrip("\x1a"))


def _encoding_of(content: bytes, name: str) -> str:
    # The library takes some valid UTF-8, such as numbers with no-break spaces, for Shift JIS.
    if b"\0" not in content and content.decode(errors="ignore").encode() == content:
        return "utf-8"
    matches = charset_normalizer.from_bytes(content, cp_isolation=_ENCODINGS, threshold=1)
    # Its own choice among equally plausible readings turns "réel" into kanji.
    found = min(matches, key=lambda m: (m.chaos > 0.1, m.encoding != "cp1252", m), default=None)
    if found is None or found.encoding.startswith("utf"):
        return found.encoding if found else "cp1252"
    # Numbers read the same in every code page, and dates in kanji confirm theirs. Names do neither.
    if re.search(r"[^\W\d_a-zA-Zº]", text := str(found)) and not re.search("[年月日\0]", text):
        note = (
            f"is not UTF-8, and was read as {found.encoding}. If names look wrong, pass encoding=."
        )
        warn(DataWarning(f"{name} {note}"))
    return found.encoding


def split(text: str) -> Grid:
    """Split delimited text, by the delimiter that divides the most lines evenly."""
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    declared = re.match(r"sep=(.)\s*?\n", text)
    text = "\n" + text[declared.end() :] if declared else text
    lines = text.count("\n")
    require_shape(lines, 1)
    sample = [line[:400_000] for line in text[:2_000_000].split("\n", 2000)[:2000] if line.strip()][
        :300
    ]
    widths = {
        candidate: _widths(sample, candidate)
        for candidate in ([declared[1]] if declared else _DELIMITERS)
    }
    delimiter = max(
        widths,
        key=lambda candidate: (
            max(widths[candidate].values(), default=0) * _DELIMITERS.get(candidate, 1)
        ),
    )
    if not widths[delimiter]:
        return Grid(Cells.of([""])[np.zeros((1, 1), int)])
    ((width, _),) = widths[delimiter].most_common(1)
    mark = delimiter
    if delimiter.isspace() and delimiter != "\t":
        text = re.sub(rf"{delimiter}+", "\t", re.sub(r"(?m)^ +| +$", "", text))
        mark = "\t"
    elif re.search(rf'{re.escape(mark)} +"', text[:400_000]):
        text = re.sub(rf'({re.escape(mark)}) +"', r'\1"', text)
    require_shape(lines, max(width, text.count(mark) // (lines + 1)))
    cells, ragged = _parse(text.encode(), mark, width)
    aligned = [n for n, row in ragged.items() if mark != delimiter and re.match(r"\d{2}", row[0])]
    if aligned:
        raise InputError(
            f"Row {aligned[0] + 1} has a different number of values, and with spaces between them "
            "it is unclear which are missing. Fill its gaps with NA, or save the file as CSV."
        )
    written = np.full(len(cells), width)
    written[list(ragged)] = [len(row) for row in ragged.values()]
    return Grid(cells, 1, delimiter, written)


def _widths(sample: list[str], delimiter: str) -> Counter[int]:
    if delimiter in ("  ", " "):
        rows = [re.split(f"{delimiter}+", line.strip()) for line in sample]
        # Prose has spaces too, so only rows that end in a value count.
        return Counter(
            len(row) for row in rows if len(row) > 1 and re.fullmatch(r"[-+.,\d]*\d", row[-1])
        )
    rows = list(csv.reader(sample, delimiter=delimiter, skipinitialspace=True))
    return Counter(len(row) for row in rows if len(row) > 1)


def _parse(content: bytes, delimiter: str, width: int) -> tuple[Cells, dict[int, list[str]]]:
    """Let Arrow read the rows of the usual width, and fit the others in among them."""
    others: dict[int, str] = {}

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        others[row.number - 1] = row.text
        return "skip"

    names = [str(place) for place in range(width)]
    table = pyarrow.csv.read_csv(
        pa.BufferReader(content),
        pyarrow.csv.ReadOptions(use_threads=False, block_size=len(content) + 1, column_names=names),
        pyarrow.csv.ParseOptions(
            delimiter=delimiter,
            newlines_in_values=True,
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        pyarrow.csv.ConvertOptions(
            check_utf8=False, column_types=dict.fromkeys(names, pa.string())
        ),
    )
    count = len(table) + len(others)
    for number, text in others.items():
        _require_closed(text.count("\n"), number)
        require_shape(count, text.count(delimiter) + 1)
    ragged = {
        n: next(csv.reader(io.StringIO(text), delimiter=delimiter), [""])
        for n, text in others.items()
    }
    spare = pa.array(["", *(cell for row in ragged.values() for cell in row)], pa.string())
    flat = Cells.encode(
        pa.chunked_array([spare, *(part for column in table.columns for part in column.chunks)])
    )
    codes: Array = np.full(
        (count, max([width, *map(len, ragged.values())])), flat.codes[0], order="F"
    )
    regular = np.ones(count, bool)
    regular[list(ragged)] = False
    codes[regular if ragged else slice(None), :width] = (
        flat.codes[len(spare) :].reshape(width, -1).T
    )
    start = 1
    for number, row in ragged.items():
        codes[number, : len(row)] = flat.codes[start : start + len(row)]
        start = start + len(row)
    if b'"' in content:
        breaks = pc.count_substring(flat.vocabulary.texts, "\n").to_numpy()[codes].max(axis=1)
        _require_closed(breaks.max(), int(breaks.argmax()))
    return Cells(codes, flat.vocabulary), ragged


def _require_closed(breaks: int, row: int) -> None:
    if breaks >= _LONGEST_CELL:
        raise InputError(f"A quotation mark in row {row + 1} is never closed. Remove it.")
