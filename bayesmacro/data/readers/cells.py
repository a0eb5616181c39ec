"""A file's cells as codes into its distinct texts, and the table of observations that they form."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayesmacro.aliases import Array, Tree
from bayesmacro.data.dates import PROJECTED
from bayesmacro.errors import InputError
from bayesmacro.lazy import cached_property

DASHES = ("-", "--", "\u2013", "\u2014")
_MISSING = (
    r"|\.+|\.[a-z]|:|/|x|f|-{1,9}|\x{2013}|\x{2014}|\*+|nan|null|none|n/?a|n\.[ad]\.?|nd"
    r"|#n/?a( n/a)?|#nv|#n/d|#[\pL/0]+[!?]|\[[a-z]\]|\([a-z]{1,2}\)|\(n/a\)"
)
_PLAIN = r"-?\d+(\.\d+)?"
_FLAG = rf"([\d:.])(?: [a-z]{{1,3}}|[pref]| ?[(\[](?:[a-z]{{1,3}}|{PROJECTED})[)\]]| ?\*+)$"
_CURRENCY = r"^'+|[$€£¥] ?| ?[$€£¥%]"
#: Words after a number that multiply it, and so are no flags.
MAGNITUDE = r"(?i)\d\s+(?P<word>k|m|mn|mm|bn|tn|mln|bln|trn|mio|mrd|mia|mil|bil|tsd)$"
#: Starts the text of a cell that the file stored as a number. No text file holds this character.
TYPED = "\0"

# A date has a digit, which in Japanese may be a wide one, or the word for an era's first year.
_NUMBERED = ".*[0-9\uff10-\uff19元].*"
#: Headers of dates that say when a figure came out, and not which period it is for.
RELEASE_HEADER = re.compile(r"(?i).*(update|base|release|birth|publi|vintage|realtime|revis|issue)")
DATE_HEADER = re.compile(
    rf"(?i)(?!{RELEASE_HEADER.pattern[4:]})"
    r"(.*date|time.?period|time|period|year|jahr|datum|zeit|quarter|month|année)s?$"
)
#: Headers of numbers that label rows, and measure nothing.
LABEL_HEADER = re.compile(
    r"(?i)(.*[\W_]|[phc]|hh|person|firm|unit)?(id|code|key|nr|no|number|line)\.?$|#$"
)
#: The IMF's outlook has a column with each series' last year of outcomes.
LAST_OUTCOME = re.compile(r"(?i)estimates.start.after|latest.actual.annual.data")


class Numbers(NamedTuple):
    """Texts read under one decimal mark. `values` are NaN where missing or not `valid`."""

    values: Array
    valid: Array


def matches(texts: pa.Array, pattern: str) -> Array:
    """Say which texts are a regular expression from end to end."""
    return pc.match_substring_regex(texts, f"^(?:{pattern})$").to_numpy(zero_copy_only=False)


def read(texts: pa.Array, typed: Array) -> tuple[dict[str, Numbers], Array]:
    """Read texts under each decimal mark, and say which are plain digits with at most a point.

    `typed` texts were numbers in the file, and always have a decimal point.
    """
    plain = matches(texts, _PLAIN) | typed
    values = np.full(len(texts), np.nan)
    values[plain] = pc.cast(texts.filter(plain), pa.float64()).to_numpy()
    # Of the plain texts, only those like 1.234 have a second reading.
    point = pc.find_substring(texts, ".").to_numpy()
    decimals = pc.binary_length(texts).to_numpy() - 1 - point
    either = typed | (plain & (point < 0))
    rest = ~plain | (~typed & (point > 0) & (point <= 4) & (decimals == 3))
    cleaned, missing = _cleaned(texts.filter(rest))
    readings = {
        ".": Numbers(values, plain.copy()),
        ",": Numbers(np.where(either, values, np.nan), either),
    }
    for mark, reading in readings.items():
        reading.values[rest], found = _under(cleaned, mark)
        reading.valid[rest] = found | missing
    return readings, plain


def _cleaned(texts: pa.Array) -> tuple[pa.Array, Array]:
    """Strip flags and currency signs, and put a minus in front. Also say which are missing."""
    texts = pc.utf8_lower(pc.utf8_normalize(texts, "NFKC"))
    for pattern, replacement in [(r"\s+", " "), (r"^ | $", ""), ("\u2212", "-")]:
        texts = pc.replace_substring_regex(texts, pattern, replacement)
    missing = matches(texts, _MISSING)
    texts = pc.replace_substring_regex(texts, _FLAG, r"\1")
    missing |= matches(texts, _MISSING)
    for pattern, replacement in [(_CURRENCY, ""), (r"^\((.*)\)$", r"-\1"), (r"^(\d.*)-$", r"-\1")]:
        texts = pc.replace_substring_regex(texts, pattern, replacement)
    return texts, missing


def _under(texts: pa.Array, decimal: str) -> tuple[Array, Array]:
    separator = rf"[{',' if decimal == '.' else '.'} '\x{{2019}}]"
    grouped = rf"[1-9]\d{{0,2}}(?:{separator}\d{{2,3}})*{separator}\d{{3}}"
    number = rf"[+-]?(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?"
    found = matches(texts, number)
    values = np.full(len(texts), np.nan)
    bare = pc.replace_substring_regex(texts.filter(found), rf"{separator}|^\+", "")
    values[found] = pc.cast(pc.replace_substring(bare, ",", "."), pa.float64()).to_numpy()
    return values, found


def parse(text: str, decimal: str) -> float | None:
    """Read one text: NaN for a missing-value mark, and None if it is not a number."""
    readings, _ = read(pa.array([text]), np.zeros(1, bool))
    (value,), (valid,) = readings[decimal]
    return float(value) if valid else None


class Vocabulary:
    """Distinct texts without surrounding space, and what each is as a number."""

    def __init__(self, marked: pa.Array) -> None:
        self.typed = pc.starts_with(marked, TYPED).to_numpy(zero_copy_only=False)
        self.texts = pc.utf8_ltrim(marked, TYPED) if self.typed.any() else marked
        self.empty = pc.binary_length(self.texts).to_numpy() == 0
        self.readings, self.plain = read(self.texts, self.typed)
        point, comma = self.readings["."], self.readings[","]
        self.number = ~np.isnan(point.values) | ~np.isnan(comma.values)
        self.text = ~point.valid & ~comma.valid

    @cached_property
    def datelike(self) -> Array:
        """Which texts could be dates, as a quick way to pass over the rest."""
        year_first = matches(self.texts, r"(1[5-9]|2[01])\d\d.*|\d\d?\.\d{4}|\d{5}")
        return np.where(self.plain, year_first, matches(self.texts, _NUMBERED))


@dataclass(frozen=True)
class Cells:
    """An array of cells, of any shape. It is indexed like its `codes`."""

    codes: Array
    vocabulary: Vocabulary

    @classmethod
    def encode(cls, texts: pa.ChunkedArray) -> "Cells":
        """Return a column of texts as cells."""
        encoded = pc.utf8_trim_whitespace(texts).dictionary_encode().combine_chunks()
        return cls(encoded.indices.to_numpy(), Vocabulary(encoded.dictionary))

    @classmethod
    def of(cls, texts: Iterable[str]) -> "Cells":
        """Return some texts as cells."""
        return cls.encode(pa.chunked_array([pa.array(list(texts), pa.string())]))

    def __getitem__(self, index: Tree) -> "Cells":
        return Cells(self.codes[index], self.vocabulary)

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def empty(self) -> Array:
        """Which cells hold nothing."""
        return self.vocabulary.empty[self.codes]

    @property
    def is_number(self) -> Array:
        """Which cells are an actual number under either decimal mark."""
        return self.vocabulary.number[self.codes]

    @property
    def is_text(self) -> Array:
        """Which cells are neither a number nor a missing-value mark."""
        return self.vocabulary.text[self.codes]

    @property
    def texts(self) -> list[str]:
        """The texts of a row or column."""
        return self.vocabulary.texts.take(self.codes).to_pylist()

    def distinct(self) -> tuple["Cells", Array]:
        """Return a column's different cells in order of appearance, and which one each row is."""
        which, codes = pd.factorize(self.codes)
        return Cells(codes, self.vocabulary), which

    def matching(self, pattern: str) -> Array:
        """Say which cells of a column are a regular expression from end to end."""
        different, which = self.distinct()
        return matches(self.vocabulary.texts.take(different.codes), pattern)[which]

    def equal(self, text: str) -> Array:
        """Say which cells hold exactly this text."""
        return pc.equal(self.vocabulary.texts, text).to_numpy(zero_copy_only=False)[self.codes]


class Grid(NamedTuple):
    """A sheet's cells (rows, columns), its first row's number, and any delimiter that it had.

    For text, `widths` (rows,) counts the cells that each row was written with.
    """

    cells: Cells
    first_line: int = 1
    delimiter: str | None = None
    widths: Array | None = None

    def require_header_covers(self, first: int, rows: Array) -> None:
        """Refuse rows of data with more cells than any row above the `first`."""
        if self.widths is None or not first:
            return
        beyond = self.cells[rows][:, self.widths[:first].max() :]
        if len(longer := rows[~beyond.empty.all(axis=1)]):
            raise InputError(
                f"Row {self.first_line + longer[0]} has more cells than the header. Quote values "
                "that hold the delimiter."
            )


def numbers(
    column: Cells,
    lines: Array,
    name: str,
    decimal: str | None,
    delimiter: str | None,
    others: Sequence[Cells] = (),
) -> Array:
    """Read a column under one decimal mark. `others`, columns of values too, can settle which."""
    readings = {mark: column.vocabulary.readings[mark] for mark in decimal or ".,"}
    faults = {mark: ~reading.valid[column.codes] for mark, reading in readings.items()}
    whole = {
        m: readings[m].values[column.codes] for m, faulty in faults.items() if not faulty.any()
    }
    if not whole:
        row = int(min(faults.values(), key=np.sum).argmax())
        raise InputError(
            f"Row {lines[row]} of {name} holds {column[[row]].texts[0]!r}, which is not a number "
            "like the others. Correct it, leave it empty, or check decimal=."
        )
    _require_one_magnitude(column, lines, name)
    if len(whole) == 1 or np.array_equal(whole["."], whole[","], equal_nan=True):
        return next(iter(whole.values()))
    for other in others:
        point, comma = (other.vocabulary.readings[mark].valid[other.codes] for mark in ".,")
        if (point != comma).any():
            return whole["." if point[(point != comma).argmax()] else ","]
    (example,) = column[[int(np.nanargmax(np.abs(whole["."] - whole[","])))]].texts
    # Where commas or tabs divide the columns, a point is a decimal point.
    if "." in example and delimiter != ";" and not _drops_a_thousandfold(whole["."], whole[","]):
        return whole["."]
    raise InputError(
        f"The number format of {name} is ambiguous: {example!r} may have a decimal mark or a "
        "thousands separator. Pass decimal='.' or decimal=','."
    )


def _drops_a_thousandfold(as_decimals: Array, as_thousands: Array) -> bool:
    """Say whether points make a jump, as from 990 to 1.040, that thousands separators would not."""
    seen = ~np.isnan(as_decimals) & (as_decimals != 0)
    steps = [
        np.abs(np.diff(np.log(np.abs(reading[seen])))) for reading in (as_decimals, as_thousands)
    ]
    return bool(len(steps[0]) and steps[0].max() > np.log(100) and steps[1].max() < np.log(3))


def _require_one_magnitude(column: Cells, lines: Array, name: str) -> None:
    rows = np.flatnonzero(column.is_number)
    if column.vocabulary.plain[column.codes[rows]].all():
        return
    found = pc.extract_regex(column.vocabulary.texts.take(column.codes[rows]), MAGNITUDE)
    words = pc.utf8_lower(pc.fill_null(pc.struct_field(found, "word"), ""))
    if len(pc.unique(words)) > 1:
        pair = rows[[0, pc.index(pc.not_equal(words, words[0]), True).as_py()]]
        raise InputError(
            f"{name} mixes magnitudes, as in {' and '.join(map(repr, column[pair].texts))} in rows "
            f"{lines[pair[0]]} and {lines[pair[1]]}. Write all its values in one unit."
        )


@dataclass(frozen=True)
class DatedTable:
    """Each row's date, its row in the file, and its other cells, column by column.

    `names` holds each column's name, then any other header that it has. If the file had one row a
    series, the table is `melted`: the last column holds the values, and the others are keys.
    """

    dates: Cells
    lines: Array
    columns: list[Cells]
    names: list[list[str]]
    delimiter: str | None
    melted: bool = False

    @cached_property
    def measures(self) -> list[Cells]:
        """The columns whose numbers are values, and so show the file's decimal mark."""
        if self.melted:
            return self.columns[-1:]
        pairs = zip(self.columns, self.names, strict=True)
        return [cells for cells, names in pairs if not LABEL_HEADER.match(names[0])]
