"""Pick one series out of a table that may hold many."""

import re
from collections.abc import Iterable, Mapping

from bayesmacro import checks
from bayesmacro.aliases import FilePath
from bayesmacro.data import numerals
from bayesmacro.data.grid import Cell, text_of
from bayesmacro.data.layout import Table
from bayesmacro.errors import InputError

_VALUE = re.compile(r"(?i)(obs.?)?value|wert|valeur")
_FLAG = re.compile(r"(?i).*(flags?|status|symbol|footnotes?|notes?|comments?|terminated|conf)$")


def select(
    table: Table, column: str | None, where: Mapping[str, object], path: FilePath
) -> tuple[int, list[int], str]:
    """Return the column and rows of the chosen series, and its name."""
    numeric = [p for p, cells in enumerate(table.columns) if _is_numeric(cells)]
    values = [p for p in numeric if _VALUE.fullmatch(table.names[p][0])] or numeric
    if not values:
        raise InputError(f"{path} has dates but no column of numbers. Check the file.")
    keys = [
        p
        for p in range(len(table.columns))
        if p not in numeric and not _FLAG.match(table.names[p][0])
    ]
    rows = list(range(len(table.dates)))
    for name, wanted in where.items():
        place = _named(table, range(len(table.columns)), name, "filter column")
        options = dict.fromkeys(text_of(table.columns[place][n]) for n in rows)
        checks.choice(name, str(wanted), options)
        rows = [n for n in rows if text_of(table.columns[place][n]) == str(wanted)]

    groups = _groups(table, keys, rows)
    if (
        column is not None
        and not any(column in table.names[p] for p in numeric)
        and (len(groups) > 1 or any(column in table.columns[p] for p in keys))
    ):
        rows = groups.get(column) or [
            n for n in rows if any(table.columns[p][n] == column for p in keys)
        ]
        if not rows:
            checks.choice("series", column, groups)
        groups = (
            {column: rows} if len(_groups(table, keys, rows)) == 1 else _groups(table, keys, rows)
        )
    elif column is not None:
        values = [_named(table, numeric, column, "column")]
    if len(values) > 1:
        names = [_distinct_name(table, p, values) for p in values]
        raise InputError(
            f"{path} holds {len(names)} series: {_choices(names)}. Choose one with column=."
        )
    if len(groups) > 1:
        by = ", ".join(table.names[p][0] for p in _telling(table, keys, rows))
        raise InputError(
            f"{path} holds {len(groups)} series, by {by}: {_choices(list(groups))}. Choose one "
            "with column=, or filter with where=."
        )
    label = next(iter(groups)) or " ".join(map(str, where.values()))
    own = column if column in table.names[values[0]] else table.names[values[0]][0]
    return values[0], rows, label if label and _VALUE.fullmatch(str(own)) else str(own)


def _is_numeric(cells: list[Cell]) -> bool:
    sample = [cell for cell in cells if cell != ""]
    sample = sample[:: max(1, len(sample) // 2000)]
    return sum(map(numerals.is_number, sample)) > sum(map(numerals.is_text, sample))


def _choices(names: list[str]) -> str:
    return checks.listing(map(repr, names), 130)


def _named(table: Table, places: Iterable[int], name: str, what: str) -> int:
    found = [p for p in places if name in table.names[p]]
    if not found:
        checks.choice(what, name, [table.names[p][0] for p in places])
    if len(found) > 1:
        others = [_distinct_name(table, p, found) for p in found]
        raise InputError(
            f"{len(found)} columns are named {name!r}. Rename one, or choose from "
            f"{_choices(others)}."
        )
    return found[0]


def _distinct_name(table: Table, place: int, among: list[int]) -> str:
    taken = {name for other in among if other != place for name in table.names[other]}
    names = table.names[place]
    return next((name for name in (names[0], *names[::-1]) if name not in taken), names[0])


def _telling(table: Table, keys: list[int], rows: list[int]) -> list[int]:
    """Return the first few key columns that tell rows of one date apart."""
    chosen: list[int] = []
    seen: list[tuple[object, ...]] = [(table.dates[n],) for n in rows]
    for place in keys:
        finer = [(*key, table.columns[place][n]) for key, n in zip(seen, rows, strict=True)]
        if len(set(finer)) > len(set(seen)):
            chosen, seen = [*chosen, place], finer
    return chosen


def _groups(table: Table, keys: list[int], rows: list[int]) -> dict[str, list[int]]:
    telling, groups = _telling(table, keys, rows), dict[str, list[int]]()
    for n in rows:
        groups.setdefault(" / ".join(text_of(table.columns[p][n]) for p in telling), []).append(n)
    return groups
