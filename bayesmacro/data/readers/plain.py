"""A short cut through a long CSV file in which every row is as plain as the first ones."""

import unicodedata
from collections.abc import Sequence
from enum import Enum

import pyarrow as pa
import pyarrow.csv

from bayesmacro.aliases import Array
from bayesmacro.data.readers import cells, delimited
from bayesmacro.data.readers.cells import Cells

#: The lines at the start and at the end from which a file's layout is judged.
HEAD = 1000
TAIL = 20
# So many characters hold those lines, in a table of up to so many columns.
_REACH = 2_000_000
_MOST_COLUMNS = 200
_MISSING = ["", ".", "NA", "NaN"]
_WHOLE = r"(?:0|[1-9]\d{0,14})"


class Kind(Enum):
    """What a column may hold, as a regular expression. Its numbers have only one reading."""

    IDENTIFIER = _WHOLE
    NUMBER = rf"(?:-?{_WHOLE}(?:\.\d+)?(?:e[+-]?\d\d?)?|\.|NA|NaN|)"
    OTHER = r'[^,"\r\n]*'


def text_of(content: bytes) -> str | None:
    """Return a file's text, if it is UTF-8 with many lines and no quotation."""
    if b'"' in content or b"\0" in content or content.count(b"\n") <= HEAD + TAIL:
        return None
    try:
        text = content.decode("utf-8").replace("\ufeff", "")
    except UnicodeError:
        return None
    return unicodedata.normalize("NFC", text if text.endswith("\n") else text + "\n")


def ends(text: str) -> str:
    """Return the first and the last lines."""
    *head, _ = text[:_REACH].split("\n", HEAD)
    _, *tail = text[-_REACH:].rsplit("\n", TAIL + 1)
    return "\n".join([*head, *tail])


def columns(text: str, kinds: Sequence[Kind]) -> list[Array | Cells] | None:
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
