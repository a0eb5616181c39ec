"""Read a panel from a file as it was downloaded."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from bayesmacro import checks
from bayesmacro.aliases import Array, FilePath
from bayesmacro.data.readers import across, cells, delimited, files, periods
from bayesmacro.data.readers.cells import DATE_HEADER, LABEL_HEADER, Cells, Grid
from bayesmacro.errors import InputError

#: The lines at the start and at the end from which a file's layout is judged.
HEAD = 1000
TAIL = 20
# So many characters hold those lines, in a table of up to so many columns.
_REACH = 2_000_000
_MOST_COLUMNS = 200
_MISSING = ["", ".", "NA", "NaN"]
_WHOLE = r"(?:0|[1-9]\d{0,14})"
_UNIT_HEADER = re.compile(r"(?i)(person|individual|household|firm|country|geo|region|unit|iso\d?)$")
_BLANK = r"(?i)|\.|na|n/a|nan|null"
_SAMPLE = 5000


class Kind(Enum):
    """What a column may hold, as a regular expression. Its numbers have only one reading."""

    IDENTIFIER = _WHOLE
    NUMBER = rf"(?:-?{_WHOLE}(?:\.\d+)?(?:e[+-]?\d\d?)?|\.|NA|NaN|)"
    OTHER = r'[^,"\r\n]*'


def plain_text(content: bytes) -> str | None:
    """Return a file's text, if it is UTF-8 with many lines and no quotation."""
    if b'"' in content or b"\0" in content or content.count(b"\n") <= HEAD + TAIL:
        return None
    try:
        text = content.decode("utf-8").replace("\ufeff", "")
    except UnicodeError:
        return None
    return unicodedata.normalize("NFC", text if text.endswith("\n") else text + "\n")


def head_and_tail(text: str) -> str:
    """Return the first and the last lines."""
    *head, _ = text[:_REACH].split("\n", HEAD)
    _, *tail = text[-_REACH:].rsplit("\n", TAIL + 1)
    return "\n".join([*head, *tail])


def typed_columns(text: str, kinds: Sequence[Kind]) -> list[Array | Cells] | None:
    """Return the columns below the header, or None unless every row is of these kinds."""
    if len(kinds) > _MOST_COLUMNS:
        return None
    delimited.require_shape(text.count("\n"), len(kinds))
    whole = pa.array([text])
    row = ",".join(kind.value for kind in kinds)
    if not cells.matches(whole, rf"[^\n]*\n(?:{row}\r?\n)*")[0]:
        return None
    words = pa.dictionary(pa.int32(), pa.string())
    types = {str(n): words if kind is Kind.OTHER else pa.float64() for n, kind in enumerate(kinds)}
    table = pyarrow.csv.read_csv(
        pa.BufferReader(whole[0].as_buffer()),
        pyarrow.csv.ReadOptions(column_names=list(types), skip_rows=1),
        convert_options=pyarrow.csv.ConvertOptions(column_types=types, null_values=_MISSING),
    )
    # With a number in every row, none is blank or repeats the header.
    if all(column.type == words or column.null_count for column in table.columns):
        return None
    return [
        _cells(column.combine_chunks()) if kind is Kind.OTHER else column.to_numpy().copy()
        for kind, column in zip(kinds, table.columns, strict=True)
    ]


def _cells(column: pa.DictionaryArray) -> Cells:
    return Cells.encode(pa.chunked_array([column.dictionary]))[column.indices.to_numpy()]


def read_panel(
    path: FilePath,
    *,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a panel from a CSV, TSV, Excel, Stata or Parquet file, which may be zipped.

    Parameters
    ----------
    path : path
        A long table, or a wide one with a column for each period.
    dayfirst, decimal, sheet, encoding
        As in `read_series`.

    Returns
    -------
    DataFrame
        One row a unit and period, indexed by its row in the file. Columns hold numbers, dates
        or text, and years stay numbers. Identifiers that numbers would not keep apart stay text.
        A wide table gains the columns `time` and `value`.

    Examples
    --------
    >>> bm.datasets.wage_panel().to_csv("panel.csv", index=False)
    >>> bm.read_panel("panel.csv").shape
    (4360, 7)
    """
    checks.choice("decimal", decimal, (None, ".", ","))
    defaults = (sheet, encoding, decimal or ".") == (None, None, ".")
    short_cut = _plain(files.load(path), dayfirst) if defaults else None
    names, columns, labelling, lines, delimiter = short_cut or _any_layout(path, sheet, encoding)
    if len(set(names)) < len(names):
        ((twice, _),) = Counter(names).most_common(1)
        raise InputError(f"{path} has two columns named {twice!r}. Rename one.")

    pairs = zip(columns, labelling, strict=True)
    measures = [column for column, labels in pairs if isinstance(column, Cells) and not labels]
    typed = {}
    for name, column, labels in zip(names, columns, labelling, strict=True):
        if not isinstance(column, Cells):
            typed[name] = _narrowed(column)
        elif (dates := _as_dates(name, column, dayfirst, lines)) is not None:
            typed[name] = dates
        elif _is_text(column, labels):
            typed[name] = _as_text(column)
        else:
            values = cells.numbers(column, lines, name, decimal, delimiter, measures)
            typed[name] = _narrowed(values)
    return pd.DataFrame(typed, pd.Index(lines, name="row"), copy=False)


class _Columns(NamedTuple):
    """A panel's columns, as cells or already as numbers, and which of them name the units."""

    names: list[str]
    columns: Sequence[Cells | Array]
    labelling: list[bool]
    lines: Array
    delimiter: str | None


def _any_layout(path: FilePath, sheet: str | None, encoding: str | None) -> _Columns:
    grids = {
        name: grid
        for name, grid in files.read(path, sheet, encoding).items()
        if len(grid.cells) > 1
    }
    if len(grids) != 1:
        several = f"several sheets: {checks.listing(grids, 30)}. Choose one with sheet=."
        raise InputError(f"{path} has {several if grids else 'no rows of data. Check the file.'}")
    (grid,) = grids.values()
    header = across.header(grid)
    if header is None:
        names, columns, lines = _long(grid)
    else:
        table = across.melt(grid, header)
        names = [*(headers[0] for headers in table.names[:-1]), "time", "value"]
        columns = [*table.columns[:-1], table.dates, table.columns[-1]]
        lines = table.lines
    return _Columns(names, columns, _identifiers(names), lines, grid.delimiter)


def _plain(content: bytes, dayfirst: bool | None) -> _Columns | None:
    """Judge a long CSV file by its ends, and read it at once if all its rows are like those."""
    if (text := plain_text(content)) is None:
        return None
    try:
        grid = delimited.split(head_and_tail(text))
        if grid.delimiter != "," or across.header(grid) is not None:
            return None
        names, sample, lines = _long(grid)
        labelling = _identifiers(names)
        kinds = [
            _kind(column, labels, _as_dates(name, column, dayfirst, lines) is not None)
            for name, column, labels in zip(names, sample, labelling, strict=True)
        ]
    except InputError:
        # Only the whole file gives the faulty row its right number.
        return None
    if len(lines) != HEAD + TAIL - 1 or not (columns := typed_columns(text, kinds)):
        return None
    return _Columns(names, columns, labelling, 2 + np.arange(len(columns[0])), ",")


def _kind(sample: Cells, labels: bool, dated: bool) -> Kind:
    if dated or _is_text(sample, labels) or not sample.is_number.any():
        return Kind.OTHER
    if labels:
        whole = sample.matching(Kind.IDENTIFIER.value).all()
        return Kind.IDENTIFIER if whole else Kind.OTHER
    return Kind.NUMBER


def _narrowed(values: Array) -> Array:
    """Return whole numbers as integers."""
    whole = len(values) and np.abs(values).max() < 2**53 and (values == np.floor(values)).all()
    return values.astype(np.int64) if whole else values


def _identifiers(names: list[str]) -> list[bool]:
    """Say which columns name the units: those headed so, or else the first that is not the time."""
    headed = [bool(LABEL_HEADER.match(name) or _UNIT_HEADER.match(name)) for name in names]
    first = next((place for place, name in enumerate(names) if not DATE_HEADER.match(name)), None)
    return [
        header or (place == first and not any(headed) and place < len(names) - 1)
        for place, header in enumerate(headed)
    ]


def _as_dates(name: str, column: Cells, dayfirst: bool | None, lines: Array) -> Array | None:
    """Return a column of dates as such. Years, and other plain numbers, stay numbers."""
    filled = column.is_text | column.is_number
    sample = column[np.flatnonzero(filled[: 100 * _SAMPLE])[:_SAMPLE]]
    if not len(sample):
        return None
    monthly = DATE_HEADER.match(name) and sample[:100].matching(r"(0?[1-9]|1[0-2])\.\d{4}").all()
    if not (monthly or sample.is_text.mean() > 0.5):
        return None
    if periods.are_dates(periods.respelled(sample[:100])).mean() <= 0.5:
        return None
    index, _ = periods.read(periods.respelled(column[filled]), dayfirst, lines[filled])
    dates = np.full(len(column), np.datetime64("NaT"), index.dtype)
    dates[filled] = index
    return dates


def _is_text(column: Cells, labels: bool) -> bool:
    """Say whether a column holds words, or identifiers that numbers would not keep apart."""
    numbers = column.is_number
    words = column.is_text
    vocabulary = column.vocabulary
    if words.sum() > numbers.sum() or (labels and words.any()):
        return True
    if not numbers.any():
        # Without a number beside it, "F" or "x" is a category and no missing-value mark.
        return bool(column.matching(r"\pL").any())
    if column[:100].matching(r"0\d\d+").any():
        return True
    values = vocabulary.readings["."].values
    if (
        np.nanmax(np.abs(values[column.codes]), initial=0) >= 2**53
        and column.matching(r"\d{16,}").any()
    ):
        return True
    if not labels:
        return False
    different, _ = column[numbers].distinct()
    flagged = different[~vocabulary.plain[different.codes]].matching(r".*\pL.*").any()
    by_row = values[different.codes]
    return bool(flagged or len(pd.unique(by_row[~np.isnan(by_row)])) < (~np.isnan(by_row)).sum())


def _as_text(column: Cells) -> pd.api.extensions.ExtensionArray:
    different, which = column.distinct()
    blank = different.matching(_BLANK)
    # Among two-letter codes, NA is Namibia or North America.
    if different[~blank].matching(r"[A-Z][A-Z\d]").all():
        blank &= ~different.equal("NA")
    texts = [
        None if missing else text for text, missing in zip(different.texts, blank, strict=True)
    ]
    return pd.Series(texts).array.take(which)


def _long(grid: Grid) -> tuple[list[str], list[Cells], Array]:
    """Return the names, columns and row numbers of a table that may have a title and notes."""
    table = grid.cells
    empty = grid.cells.empty
    counts = (~empty).sum(axis=1)
    usual = Counter(counts[counts > 1][: 20 * _SAMPLE].tolist()).most_common(1)
    if not usual:
        raise InputError("The file has no table with two or more columns. Check its delimiter.")
    top = int((counts >= usual[0][0] - empty[:, 0]).argmax())
    if table[top].is_number.any():
        raise InputError(
            f"Row {grid.first_line + top} holds numbers, not a header. Name the columns."
        )
    numbers = table.is_number
    last = len(table) - 1
    while last > top and (not numbers[last].any() or _is_note(table[last], counts[top])):
        last -= 1
    kept = (numbers | table.is_text).any(axis=1) & (table.codes != table.codes[top]).any(axis=1)
    kept[: top + 1] = kept[last + 1 :] = False
    body = np.flatnonzero(kept)
    header = table[top].texts
    places = np.flatnonzero(~empty[top] | (~empty & kept[:, None]).any(axis=0))
    grid.require_header_covers(top + 1, body)
    if not len(body):
        raise InputError("The file has a header but no rows of data. Check the file.")
    names = [header[place] or f"column {place + 1}" for place in places]
    return names, [table[:, place][body] for place in places], grid.first_line + body


def _is_note(row: Cells, width: int) -> bool:
    """Say whether a row is a total, or a sentence that fills only part of the width."""
    (first,) = row[:1].texts
    worded = ": " in first or (re.search(r"\w \w+ \w", first) and row.is_number.sum() < 2)
    return bool(worded and (~row.empty).sum() <= width / 2) or first.lower() in ("total", "sum")
