"""Tables whose periods run across the top."""

import itertools
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesmacro import checks
from bayesmacro.aliases import Array
from bayesmacro.data import dates
from bayesmacro.data.readers import periods
from bayesmacro.data.readers.cells import (
    DATE_HEADER,
    LABEL_HEADER,
    LAST_OUTCOME,
    Cells,
    DatedTable,
    Grid,
)
from bayesmacro.errors import DataWarning, InputError, warn

# A column that is headed so repeats what the periods hold.
_TOTAL = r"(?i).*\b(total|annual|year(s|ly)?|jahr|année|año|sum|avg|average|mean|half ?[12])\b.*"
# A header is looked for in this many rows.
_ROW_YEAR = r"(1[5-9]|2[01])\d\d\D{0,4}"
_TOP = 40


class Header(NamedTuple):
    """The first and last row of a header, the columns that hold periods, and those periods."""

    first: int
    last: int
    places: Array
    labels: Cells


def header(grid: Grid) -> Header | None:
    """Return the periods that run across the top, if there are such."""
    cells = grid.cells
    for number in range(min(_TOP, len(cells))):
        found = _years_over_parts(cells, number) or _dates_in_row(cells, number)
        if found is not None:
            return found
    return None


def _years_over_parts(cells: Cells, number: int) -> Header | None:
    """Find quarters or months in the row below their years, which may be merged over them."""
    years = cells[number]
    below = cells[min(number + 1, len(cells) - 1)]
    dated = years.matching(r"(1[5-9]|2[01])\d\d")
    if not dated.any():
        return None
    parts = periods.are_parts(below)
    after = np.arange(len(years)) >= dated.argmax()
    if (parts & after).sum() < 2 or (after & ~dated & ~years.empty).sum() > dated.sum():
        return None
    # A column without a part is the year's total, and belongs to the annual series.
    places = np.flatnonzero(after & (parts | dated) & (dated | years.empty))
    if (unread := dated & ~parts & ~below.empty & ~below.matching(_TOTAL)).any():
        places = np.setdiff1d(places, np.flatnonzero(unread))
    texts = [
        text if part else "" for text, part in zip(below[places].texts, parts[places], strict=True)
    ]
    return Header(number, number + 1, places, periods.combined(years[places], Cells.of(texts)))


def _dates_in_row(cells: Cells, number: int) -> Header | None:
    if cells.vocabulary.datelike[cells.codes[number]].sum() < 3:
        return None
    row = periods.respelled(cells[number])
    places = np.flatnonzero(periods.are_dates(row))
    if len(places) < max(3, 0.8 * (~row.empty[places[0] :]).sum() if len(places) else 0):
        return None
    readings = (dates.parse(text, False) or dates.parse(text, True) for text in row[places].texts)
    found = [reading[0] for reading in readings if reading]
    steps = sorted(abs((b - a).days) for a, b in itertools.pairwise(found))
    # Values that look like years are neither in sequence nor alone in looking so.
    regular = len(set(found)) > len(found) / 2 and steps[len(steps) // 2] <= 1830
    consecutive = places[0] > 0 and 365 <= steps[0] <= steps[-1] <= 366
    labelled = any(DATE_HEADER.match(text) for text in cells[:number, places[0]].texts)
    alone = not periods.are_dates(cells[number + 1 : number + 4, places[0]]).all()
    if regular and not labelled and (alone or (consecutive and number + 1 < len(cells))):
        _require_one_column_each(cells, number, places)
        return Header(number, number, places, row[places])
    return None


def _require_one_column_each(cells: Cells, number: int, places: Array) -> None:
    """Refuse periods that are merged over several columns of numbers, such as a low and a high."""
    between = np.setdiff1d(np.arange(places[0], places[-1]), places)
    unheaded = between[cells[number, between].empty]
    if (
        len(unheaded)
        and cells[number + 1 :][:, unheaded].is_number.any(axis=0).sum() >= len(places) - 1
    ):
        raise InputError(
            "Each period heads several columns of numbers, so the series is unclear. Keep one "
            "column a period, or give each kind of value its own row."
        )


def melt(grid: Grid, header: Header) -> DatedTable:
    """Turn one row a series into one row an observation."""
    cells = grid.cells
    places = header.places
    width = len(header.places)
    upper, lower = cells[header.first].texts, cells[header.last].texts
    top = [second or first for first, second in zip(upper, lower, strict=True)]
    keys = [p for p in np.setdiff1d(np.arange(len(top)), places) if p < places[0] or top[p]]
    _account_for_other_numbers(grid, header, top)
    below = cells[header.last + 1 :]
    body = np.flatnonzero(below[:, places].is_number.any(axis=1))
    rows = np.repeat(np.arange(len(body)), width)
    names = []
    columns = []
    for place in keys:
        for name, column in _unpacked(top[place], below[body, place]):
            names.append([name or f"column {place + 1}"])
            columns.append(column[rows])
    return DatedTable(
        dates=header.labels[np.tile(np.arange(width), len(body))],
        lines=grid.first_line + header.last + 1 + body[rows],
        columns=[*columns, Cells(below.codes[np.ix_(body, places)].ravel(), cells.vocabulary)],
        names=[*names, ["value"]],
        delimiter=grid.delimiter,
        melted=True,
    )


def _account_for_other_numbers(grid: Grid, header: Header, top: list[str]) -> None:
    """Refuse a column of numbers that seems to be a period, and name any other that is unused."""
    first, last = header.places[[0, -1]]
    others = np.setdiff1d(np.arange(len(top)), header.places)
    below = grid.cells[header.last + 1 :][:, others]
    numeric = others[below.is_number.sum(axis=0) > below.is_text.sum(axis=0)]
    unused = []
    for place in numeric:
        name = top[place]
        if re.fullmatch(_TOTAL, name) or LABEL_HEADER.match(name) or LAST_OUTCOME.fullmatch(name):
            continue
        is_like_a_period = re.search(r"\d\d", name) and not re.search(r"[^\W\d]{5}", name)
        if name and (is_like_a_period or first < place < last):
            raise InputError(
                f"Row {grid.first_line + header.last} has the date {name!r}, which cannot be "
                "read. Correct it."
            )
        # Before the periods, years and the like say which series a row is.
        if place > first or not (DATE_HEADER.match(name) or not name):
            unused.append(name or f"column {place + 1}")
    if unused:
        warn(
            DataWarning(
                f"The numbers under {checks.listing(unused)} have no period, and are left out."
            )
        )


def _unpacked(name: str, column: Cells) -> list[tuple[str, Cells]]:
    r"""Split the keys that Eurostat packs into one column, as in "freq,unit,geo\TIME_PERIOD"."""
    names = name.split("\\")[0].split(",")
    if not column.matching(f"[^,]*(,[^,]*){{{min(len(names) - 1, 99)}}}").all():
        return [(name, column)]
    if len(names) == 1:
        return [(names[0], column)]
    parts = [text.split(",") for text in column.texts]
    return [(name, Cells.of(row[place] for row in parts)) for place, name in enumerate(names)]


def with_parts(table: DatedTable, column: str | None) -> DatedTable:
    """Join years across the top with a key of months or quarters, unless one is asked for."""
    for place, key in enumerate(table.columns[:-1]):
        parts = periods.are_parts(key)
        wanted = column is not None and key.equal(column).any()
        if (
            parts.size
            and parts.mean() > 0.75
            and not wanted
            and table.dates.matching(r"\d{4}").all()
        ):
            labels = periods.combined(table.dates, key)
            others = [p for p in range(len(table.columns)) if p != place]
            # A row that names no part, such as a total, is not part of the series.
            columns = [table.columns[p][parts] for p in others]
            names = [table.names[p] for p in others]
            return replace(
                table, dates=labels[parts], lines=table.lines[parts], columns=columns, names=names
            )
    return table


def year_by_part(grid: Grid, column: str | None) -> DatedTable | None:
    """Read a row a year with a column a month or quarter, unless one column is asked for."""
    cells = grid.cells
    # Headers are tried as months in every language, which takes a second that most files can save.
    if not Cells(cells.codes[: 2 * _TOP].ravel(), cells.vocabulary).matching(_ROW_YEAR).any():
        return None
    for number in range(min(_TOP, len(cells) - 1)):
        row = cells[number]
        parts = periods.are_parts(row)
        letter = ""
        counted = row[row.is_number].texts
        if counted in ([str(n) for n in range(1, 13)], ["1", "2", "3", "4"]):
            parts = row.is_number
            letter = "M" if len(counted) == 12 else "Q"
        if (
            parts.sum() < 3
            or not parts.argmax()
            or (column is not None and column in row[parts].texts)
        ):
            continue
        table = melt(grid, Header(number, number, np.flatnonzero(parts), row[parts]))
        for place, key in enumerate(table.columns[:-1]):
            if len(key) and (years := key.matching(_ROW_YEAR)).mean() > 0.5:
                if not years.all():
                    raise InputError(
                        f"Row {table.lines[years.argmin()]} has numbers, but no year. Correct or "
                        "delete that row."
                    )
                labels = periods.combined(_first_four(key), table.dates, letter)
                # Numbers beside the periods, such as the year's total, tell no series apart.
                keys = [
                    p
                    for p, name in enumerate(table.columns[:-1])
                    if name.is_text.any() and p != place
                ]
                columns = [table.columns[place] for place in [*keys, -1]]
                names = [table.names[place] for place in [*keys, -1]]
                return replace(table, dates=labels, columns=columns, names=names)
    return None


def _first_four(years: Cells) -> Cells:
    different, which = years.distinct()
    return Cells.of(text[:4] for text in different.texts)[which]
