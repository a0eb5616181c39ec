"""Pick one series out of a table that may hold many."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array, FilePath
from bayesmacro.data.readers.cells import Cells, DatedTable
from bayesmacro.errors import InputError

_VALUE = re.compile(r"(?i)(obs.?)?value|wert|valeur")
_FLAG = re.compile(r"(?i).*(flags?|status|symbol|footnotes?|notes?|comments?|terminated|conf)$")
_JOIN = " / "


def select(
    table: DatedTable, column: str | None, where: Mapping[str, object], path: FilePath
) -> tuple[int, Array, str]:
    """Return the column and rows of the chosen series, and its name."""
    (keys, numeric, values) = _roles(table, path)
    rows = filtered(table, where)
    groups = grouped(table, keys, rows)
    if (
        column is not None
        and not any(has_name(table.names[p], column) for p in numeric)
        and (len(groups) > 1 or _keyed(table, keys, rows, column).any())
    ):
        rows = groups.get(column, rows[_keyed(table, keys, rows, column)])
        if not len(rows):
            checks.choice("series", column, groups)
        for place in keys:
            _require_one_spelling(table, place, rows, column)
        groups = grouped(table, keys, rows)
        groups = (
            {column: rows}
            if len(groups) == 1
            else {f"{column}{_JOIN}{name}": group_rows for name, group_rows in groups.items()}
        )
    elif column is not None:
        values = [_named(table, numeric, column, "column")]
    if len(values) > 1:
        names = _distinct_names(table, values)
        raise InputError(
            f"{path} holds {len(names)} series: {_choices(names)}. Choose one with column=."
        )
    if len(groups) > 1:
        by = ", ".join(table.names[p][0] for p in _telling(table, keys, rows))
        raise InputError(
            f"{path} holds {len(groups)} series, by {by}: {_choices(groups)}. Choose one with "
            "column=, or filter with where=."
        )
    label = next(iter(groups)) or " ".join(map(str, where.values()))
    if table.melted and not label:
        texts = (table.columns[place][rows[:1]] for place in key_columns(table))
        label = next((cell.texts[0] for cell in texts if cell.is_text.all()), "")
    headers = table.names[values[0]]
    header = column if column is not None and has_name(headers, column) else headers[0]
    return values[0], rows, label if label and _VALUE.fullmatch(header) else header


def every(
    table: DatedTable, where: Mapping[str, object], path: FilePath
) -> dict[str, tuple[int, Array]]:
    """Return the column and rows of each series, by name."""
    keys, _, values = _roles(table, path)
    groups = grouped(table, keys, filtered(table, where))
    names = _distinct_names(table, values)
    found = {}
    for label, rows in groups.items():
        for name, place in zip(names, values, strict=True):
            words = [label] if label and len(values) == 1 else filter(None, [label, name])
            if (whole := _JOIN.join(words)) in found:
                raise InputError(f"{path} has two columns named {name!r}. Rename one.")
            found[whole] = place, rows
    return found


def key_columns(table: DatedTable) -> list[int]:
    """Return the columns of text that may tell series apart."""
    columns = enumerate(zip(table.columns, table.names, strict=True))
    return [p for p, (cells, names) in columns if not (_is_numeric(cells) or _FLAG.match(names[0]))]


def _roles(table: DatedTable, path: FilePath) -> tuple[list[int], list[int], list[int]]:
    """Return the columns that are keys, those of numbers, and those among them that are values."""
    places = range(len(table.columns))
    numeric = [p for p in places if _is_numeric(table.columns[p])]
    keys = key_columns(table)
    if table.melted:
        # Numbers beside a row, such as its line, are the last resort for telling series apart.
        keys = keys + [p for p in numeric if p != places[-1]]
        numeric = [places[-1]]
    # In statsforecast's form the identifiers may be numbers.
    ids = [p for p in numeric if table.names[p][0] == "unique_id"]
    values = [p for p in numeric if _VALUE.fullmatch(table.names[p][0])] or numeric
    if not (values := [p for p in values if p not in ids]):
        raise InputError(f"{path} has dates but no column of numbers. Check the file.")
    return ids + keys, numeric, values


def filtered(table: DatedTable, where: Mapping[str, object]) -> Array:
    """Return the rows in which the columns of `where` have those values."""
    rows = np.arange(len(table.dates))
    places = range(len(table.columns))
    for name, wanted in where.items():
        place = _named(table, places, name, "filter column")
        cells = table.columns[place][rows]
        if not (kept := cells.equal(str(wanted))).any():
            checks.choice(name, str(wanted), cells.distinct()[0].texts)
        rows = rows[kept]
        _require_one_spelling(table, place, rows, str(wanted))
    return rows


def _require_one_spelling(table: DatedTable, place: int, rows: Array, key: str) -> None:
    """Refuse a key that is spelt another way on dates that the chosen rows lack."""

    def plain(text: str) -> str:
        return unicodedata.normalize("NFKC", text).casefold().rstrip(".")

    column = table.columns[place]
    for text in column.distinct()[0].texts:
        if text != key and plain(text) == plain(key):
            others = np.flatnonzero(column.equal(text))
            if not np.isin(table.dates.codes[others], table.dates.codes[rows]).any():
                raise InputError(
                    f"Row {table.lines[others[0]]} has {text!r}, which may mean {key!r}. Spell "
                    "each series' name in one way."
                )


def has_name(headers: Sequence[str], name: str) -> bool:
    """Say whether a name is one of a column's headers, or several of them joined by " / "."""
    return name in headers or set(name.split(_JOIN)) <= set(headers)


def _keyed(table: DatedTable, keys: list[int], rows: Array, name: str) -> Array:
    """Say which rows have this key, or all of several keys joined by " / "."""

    def having(text: str) -> Array:
        return np.any(
            [np.zeros(len(rows), bool), *(table.columns[p][rows].equal(text) for p in keys)], axis=0
        )

    return having(name) | np.all([having(part) for part in name.split(_JOIN)], axis=0)


def _is_numeric(cells: Cells) -> bool:
    return bool(cells.is_number.sum() > cells.is_text.sum())


def _choices(names: Iterable[str]) -> str:
    return checks.listing(map(repr, names), 130)


def _named(table: DatedTable, places: Sequence[int], name: str, what: str) -> int:
    found = [p for p in places if name in table.names[p]] or [
        p for p in places if has_name(table.names[p], name)
    ]
    if not found:
        checks.choice(what, name, _distinct_names(table, places))
    if len(found) > 1:
        shortest = zip(found, _distinct_names(table, places, found), strict=True)
        raise InputError(
            f"{len(found)} columns are named {name!r}. Rename one, or pass column= one of "
            f"{_choices(headers for _, headers in shortest)}."
        )
    return found[0]


def _distinct_names(
    table: DatedTable, among: Sequence[int], places: Sequence[int] | None = None
) -> list[str]:
    """Name columns by one header that no other has, or else by all that tell them apart."""
    counts = (
        pd.Series([name for p in among for name in set(table.names[p])], dtype=object)
        .value_counts()
        .to_dict()
    )

    def name(headers: list[str]) -> str:
        unique = (text for text in (headers[0], *headers[::-1]) if counts[text] == 1)
        telling = [text for text in headers[1:] if counts[text] < len(among) and "\n" not in text]
        return next(unique, _JOIN.join(dict.fromkeys([headers[0], *telling])))

    return [name(table.names[p]) for p in places or among]


def _telling(table: DatedTable, keys: list[int], rows: Array) -> list[int]:
    """Return the first few key columns that tell rows of one date apart."""
    chosen: list[int] = []
    seen, different = pd.factorize(table.dates.codes[rows])
    for place in keys:
        if len(different) == len(rows):
            break
        finer, more = _refined(seen, table.columns[place][rows])
        if len(more) > len(different):
            chosen = [*chosen, place]
            seen = finer
            different = more
    return chosen


def _refined(groups: Array, key: Cells) -> tuple[Array, Array]:
    return pd.factorize(groups.astype(np.int64) * len(key.vocabulary.empty) + key.codes)


def grouped(table: DatedTable, keys: list[int], rows: Array) -> dict[str, Array]:
    """Split rows into series, each named by those of the keys that tell it apart."""
    telling = _telling(table, keys, rows)
    group = np.zeros(len(rows), int)
    for place in telling:
        group, _ = _refined(group, table.columns[place][rows])
    members = np.split(rows[np.argsort(group, kind="stable")], np.bincount(group).cumsum()[:-1])
    firsts = [member[0] for member in members if len(member)]
    names = (
        zip(*(table.columns[p][firsts].texts for p in telling), strict=True) if telling else [()]
    )
    return {_JOIN.join(name): member for name, member in zip(names, members, strict=True)}
