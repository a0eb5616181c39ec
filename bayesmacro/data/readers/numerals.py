"""Read numbers with decimal commas, thousands separators, flags and missing-value marks."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesmacro.aliases import Array
from bayesmacro.data.dates import PROJECTED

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
