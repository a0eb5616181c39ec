"""Read numbers with decimal commas, thousands separators, flags and missing-value marks."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from bayesmacro.aliases import Array
from bayesmacro.data.grid import Cell
from bayesmacro.errors import InputError

_MISSING = {
    "",
    ".",
    "..",
    "...",
    ":",
    "/",
    "x",
    "f",
    "na",
    "n/a",
    "n.a.",
    "n.a",
    "#n/a",
    "#na",
    "nan",
    "nd",
    "null",
    "none",
}
DASHES = {"-", "--", "\u2013", "\u2014"}
_FLAG = re.compile(r"(?<=[\d:.])(?:\s+[a-z]{1,3}|[pre]|\s*[(\[][a-z]{1,3}[)\]]|\s*\*+)$")
_CURRENCY = re.compile(r"[$€£¥]\s?|\s?[$€£¥%]")


def _pattern(decimal: str) -> re.Pattern[str]:
    other = "," if decimal == "." else "."
    grouped = rf"[1-9]\d{{0,2}}(?:[{other} '\u2019]\d{{2,3}})*[{other} '\u2019]\d{{3}}"
    return re.compile(
        rf"[+-]?(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?"
    )


_PATTERNS = {decimal: _pattern(decimal) for decimal in ".,"}


def parse(cell: Cell, decimal: str) -> float | None:
    """Read one cell: NaN for a missing-value mark, and None if it is not a number."""
    if not isinstance(cell, str):
        return cell if isinstance(cell, float) else None
    text = _FLAG.sub(
        "", " ".join(unicodedata.normalize("NFKC", cell).lower().split()).replace("\u2212", "-")
    )
    if text in _MISSING or text in DASHES or re.fullmatch(r"\[[a-z]\]", text):
        return math.nan
    text = re.sub(r"^\((.*)\)$|^(\d.*)-$", r"-\1\2", _CURRENCY.sub("", text).lstrip("'"))
    if not _PATTERNS[decimal].fullmatch(text):
        return None
    return float(re.sub(rf"[^\de+\-{decimal}]", "", text).replace(",", "."))


def is_number(cell: Cell) -> bool:
    """Say whether a cell is an actual number under either decimal mark."""
    return any(
        value is not None and not math.isnan(value) for value in (parse(cell, d) for d in ".,")
    )


def is_text(cell: Cell) -> bool:
    """Say whether a cell is neither a number nor a missing-value mark."""
    return parse(cell, ".") is None and parse(cell, ",") is None


def parse_all(
    cells: Sequence[Cell],
    lines: Sequence[int],
    name: str,
    decimal: str | None,
    delimiter: str | None,
    others: Iterable[Cell] = (),
) -> Array:
    """Read a column under one decimal mark. `others`, the rest of the table, can settle which."""
    readings = {mark: [parse(cell, mark) for cell in cells] for mark in decimal or ".,"}
    whole = {
        mark: np.array(values, float) for mark, values in readings.items() if None not in values
    }
    if not whole:
        place = min(readings.values(), key=lambda values: values.count(None)).index(None)
        raise InputError(
            f"Row {lines[place]} of {name} holds {cells[place]!r}, which is not a number like the "
            "others. Correct it, leave it empty, or check decimal=."
        )
    if len(whole) == 1 or np.array_equal(whole["."], whole[","], equal_nan=True):
        return next(iter(whole.values()))
    for cell in others:
        marks = [mark for mark in ".," if parse(cell, mark) is not None]
        if len(marks) == 1:
            return whole[marks[0]]
    example = str(cells[int(np.nanargmax(np.abs(whole["."] - whole[","])))])
    # Where commas or tabs divide the columns, a point is a decimal point.
    if "." in example and delimiter != ";":
        return whole["."]
    raise InputError(
        f"The number format of {name} is ambiguous: {example!r} may have a decimal mark or a "
        "thousands separator. Pass decimal='.' or decimal=','."
    )
