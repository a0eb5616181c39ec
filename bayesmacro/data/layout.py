"""Find the dated table in a grid of cells, whether its dates run down or across."""

import itertools
import re
from dataclasses import dataclass

from bayesmacro.data import dates, numerals
from bayesmacro.data.grid import Cell, Grid, text_of
from bayesmacro.errors import InputError

_DATE_HEADER = re.compile(
    r"(?i)^(?!.*(update|base|release|birth))(.*date|time.?period|time|period|year|jahr|datum|zeit|quarter|month|année)s?$"
)
_PART_HEADERS = {
    "quarter": "Q",
    "qtr": "Q",
    "quartal": "Q",
    "q": "Q",
    "month": "M",
    "monat": "M",
    "m": "M",
}


@dataclass(frozen=True)
class Table:
    """One row an observation: its date cell, its row in the file, and the other columns' cells.

    `names` holds each column's name, then any other header that it has.
    """

    dates: list[Cell]
    lines: list[int]
    columns: list[list[Cell]]
    names: list[list[str]]


def find(grid: Grid, date: str | None = None) -> Table | None:
    """Return the table, or None if the grid has no run of dates."""
    header = wide_header(grid)
    return _down(grid, date) if header is None else melt(grid, *header)


def wide_header(grid: Grid) -> tuple[int, list[int]] | None:
    """Return the row and columns of dates that run across the top, if there are such."""
    for number, row in enumerate(grid.rows[:40]):
        places = [place for place, cell in enumerate(row) if dates.is_date(cell)]
        if len(places) < 3:
            continue
        filled = sum(cell != "" for cell in row[places[0] :])
        found = [
            (dates.parse(row[p], False) or dates.parse(row[p], True) or (None,))[0] for p in places
        ]
        steps = [abs((b - a).days) for a, b in itertools.pairwise(found) if a and b]
        below = [cells[places[0]] for cells in grid.rows[number + 1 : number + 4]]
        # Values that look like years are neither in sequence nor alone in looking so.
        regular = len(set(found)) > len(found) / 2 and sorted(steps)[len(steps) // 2] <= 1830
        labelled = any(
            numerals.is_text(cell) and _DATE_HEADER.match(str(cell))
            for cells in grid.rows[:number]
            for cell in cells[places[0] : places[0] + 1]
        )
        if (
            len(places) >= 0.8 * filled
            and regular
            and not labelled
            and not all(map(dates.is_date, below))
        ):
            return number, places
    return None


def melt(grid: Grid, header: int, places: list[int]) -> Table:
    """Turn one row a series into one row an observation."""
    top = grid.rows[header]
    keys = [p for p in range(len(top)) if p not in places and (p < places[0] or top[p] != "")]
    for place in keys:
        if place > places[0] and re.search(r"\d{4}", text_of(top[place])):
            raise InputError(
                f"Row {grid.lines[header]} has the date {top[place]!r}, which cannot be read. "
                "Correct it."
            )
    body = [
        n
        for n in range(header + 1, len(grid.rows))
        if any(numerals.is_number(grid.rows[n][p]) for p in places)
    ]
    names: list[list[str]] = []
    columns: list[list[Cell]] = []
    for place in keys:
        # Eurostat packs several keys into one column: "freq,unit,geo\TIME_PERIOD".
        parts = text_of(top[place]).split("\\")[0].split(",")
        cells = [text_of(grid.rows[n][place]) for n in body]
        if not all(cell.count(",") == len(parts) - 1 for cell in cells):
            parts = [text_of(top[place])]
        for i, part in enumerate(parts):
            names.append([part or f"column {place + 1}"])
            own = [cell.split(",", len(parts) - 1)[i] for cell in cells]
            columns.append([cell for cell in own for _ in places])
    values = [grid.rows[n][p] for n in body for p in places]
    lines = [grid.lines[n] for n in body for _ in places]
    return Table(
        [top[p] for p in places] * len(body), lines, [*columns, values], [*names, ["value"]]
    )


def _down(grid: Grid, date: str | None) -> Table | None:
    columns = [list(column) for column in zip(*grid.rows, strict=True)]
    place = _date_column(columns, date)
    if place is None:
        return None
    labels, used = _joined(columns, place)
    others = [p for p in range(len(columns)) if p not in used]
    dated = [n for n, label in enumerate(labels) if dates.is_date(label)]
    for n, label in enumerate(labels):
        # A row of numbers without a date is data, unless it is a note above or below the table.
        suspect = dated[0] < n < dated[-1] or bool(re.search(r"\d{2}", text_of(label)))
        suspect = suspect or (n > dated[-1] and not re.search(r"[^\W\d]{4}", text_of(label)))
        if (
            suspect
            and not dates.is_date(label)
            and any(numerals.is_number(columns[p][n]) for p in others)
        ):
            raise InputError(
                f"Row {grid.lines[n]} has numbers, but {label!r} is not a date. Correct or delete "
                "that row."
            )
    heads = _header_rows(
        grid.rows[: dated[0]],
        place,
        [p for p in others if any(numerals.is_number(columns[p][n]) for n in dated[:500])],
    )
    others = [p for p in others if any(columns[p][n] != "" for n in dated)]
    names = [[text_of(row[p]) for row in heads if row[p] != ""] for p in others]
    if heads and grid.delimiter == "," and len(others) > 1 and not names[-1]:
        line = next(grid.lines[n] for n in dated if columns[others[-1]][n] != "")
        raise InputError(
            f"Row {line} has more cells than the header. Quote numbers that hold commas."
        )
    names = [own or [f"column {p + 1}"] for own, p in zip(names, others, strict=True)]
    return Table(
        [labels[n] for n in dated],
        [grid.lines[n] for n in dated],
        [[columns[p][n] for n in dated] for p in others],
        names,
    )


def _date_column(columns: list[list[Cell]], date: str | None) -> int | None:
    """Prefer a column headed like a date, then one of years or dates nearest the left."""
    ranks = {}
    for place, column in enumerate(columns):
        top = [text_of(cell) for cell in column[:60]]
        if date is not None and date not in top:
            continue
        filled = [cell for cell in column[:3000] if cell != ""]
        first = next((n for n, cell in enumerate(filled[:100]) if dates.is_date(cell)), None)
        if first is None:
            continue
        found = [cell for cell in filled if dates.is_date(cell)]
        after = len(filled) - first
        numeric = (
            sum(map(numerals.is_number, filled[first : first + 200])) > min(len(found), 200) + 2
        )
        if len(set(found)) > 1 and not numeric and (len(found) >= 0.5 * after or len(found) > 20):
            ranks[place] = (any(_DATE_HEADER.match(text) for text in top), -place)
    if date is not None and not ranks:
        raise InputError(f"No column of dates is headed {date!r}. Check date=.")
    return max(ranks, key=ranks.__getitem__, default=None)


def _joined(columns: list[list[Cell]], place: int) -> tuple[list[Cell], set[int]]:
    """Join a column of years with neighbours that hold the quarter or month, and the day."""
    years = columns[place]
    if any((dates.parse(cell, False) or (0, "annual"))[1] != "annual" for cell in years[-200:]):
        return years, {place}
    for part in (p for p in (place + 1, place - 1) if 0 <= p < len(columns)):
        headers = [text_of(cell).lower() for cell in columns[part][:60]]
        prefix = next((_PART_HEADERS[text] for text in headers if text in _PART_HEADERS), "")
        day = next(
            (
                p
                for p, column in enumerate(columns)
                if any(text_of(c).lower() in ("day", "tag") for c in column[:60])
            ),
            None,
        )
        labels: list[Cell] = []
        year = ""
        for n, (own, cell) in enumerate(zip(years, columns[part], strict=True)):
            # A year is often written only beside its first period.
            year = text_of(own) or year
            text = text_of(cell)
            if day is not None and text.isdigit():
                labels.append(f"{year}-{text}-{text_of(columns[day][n])}")
            else:
                label = f"{year} {prefix or '?' if text.isdigit() else ''}{text}"
                labels.append(label if text and dates.is_date(year) else own)
        if (
            sum(dates.is_date(new) and new != old for new, old in zip(labels, years, strict=True))
            > sum(map(dates.is_date, years)) / 2
        ):
            return labels, {place, part} | ({day} if day is not None else set())
    return years, {place}


def _header_rows(above: list[list[Cell]], date_place: int, numeric: list[int]) -> list[list[Cell]]:
    """Return the rows above the data that can name columns, the main header first."""
    full = [row for row in above if all(row[p] != "" for p in numeric)]
    marked = [
        row
        for row in above
        if _DATE_HEADER.match(text_of(row[date_place])) and any(row[p] != "" for p in numeric)
    ]
    main = marked[-1:] or full[:1] or above[-1:]
    return main + [row for row in full if row not in main]
