"""Tables whose dates run down a column."""

import itertools
import re

import numpy as np

from bayesmacro.aliases import Array
from bayesmacro.data.readers import periods
from bayesmacro.data.readers.cells import DATE_HEADER, RELEASE_HEADER, Cells, DatedTable, Grid
from bayesmacro.errors import InputError

# Headers are looked for in the first rows, and dates in a sample of them.
_TOP = 60
_SAMPLE = 3000


def tables(grid: Grid, date: str | None) -> list[DatedTable]:
    """Return one table, or several that stand side by side with dates of their own."""
    cells = grid.cells
    datelike = cells.vocabulary.datelike[cells.codes[:_SAMPLE]]
    likely: list[int] = np.flatnonzero(datelike.sum(axis=0) > 1).tolist()
    places = [place for place in likely if _holds_dates(cells[:_SAMPLE, place])]
    # The rows may be the months or quarters of a single year.
    places = places or [place for place in likely if len(_labels(cells, place)[1]) > 1]
    dated = {place: cells[:_TOP, place].texts for place in places}
    if date is not None:
        dated = {place: top for place, top in dated.items() if date in top}
        if not dated:
            raise InputError(f"No column of dates is headed {date!r}. Check date=.")
    if not dated:
        return []
    headed = {place: any(map(DATE_HEADER.match, top)) for place, top in dated.items()}

    def rank(place: int) -> tuple[bool, bool, int]:
        released = any(RELEASE_HEADER.match(text) and len(text) < 25 for text in dated[place][:1])
        return headed[place], not released, -place

    starts = [max(dated, key=rank)]
    used = np.ravel((~cells[:_SAMPLE].empty).any(axis=0))
    for place in (place for place in dated if place > starts[0]):
        between = cells[:_SAMPLE, starts[-1] + 1 : place]
        after = cells[:_SAMPLE, place + 1 : place + 2]
        apart = not used[place - 1] and _is_sequence(cells[:_SAMPLE, place])
        if (
            (apart or _same_header(dated[starts[0]], dated[place]))
            and between.is_number.any()
            and after.is_number.any()
        ):
            starts.append(place)
    width: int = cells.codes.shape[1]
    edges = itertools.pairwise([0, *starts[1:], width])
    return [
        _table(grid._replace(cells=cells[:, left:right]), place - left)
        for place, (left, right) in zip(starts, edges, strict=True)
    ]


def _holds_dates(column: Cells) -> bool:
    """Say whether a column holds dates, and not values of which some look like years."""
    filled = column[~column.empty]
    filled = periods.respelled(filled)
    dated = periods.are_dates(filled)
    if not dated[:100].any():
        return False
    first = int(dated.argmax())
    count = int(dated.sum())
    numeric = filled[first : first + 200].is_number.sum() > min(count, 200) + 2
    most = count >= (len(filled) - first) / 2 or count > 20
    return len(set(filled.codes[dated])) > 1 and not numeric and most


def _is_sequence(column: Cells) -> bool:
    """Say whether dates are more than values that look like years."""
    years = np.array(column[column.matching(r"\d{4}")].texts, int)
    return len(years) < 2 or len(set(np.diff(years))) == 1


def _same_header(first: list[str], second: list[str]) -> bool:
    """Say whether two columns are headed alike, as "Date" twice or "date_a" and "date_b" are."""
    words = [
        {re.sub(r"(?i)^(date|time|period)[\W_\d].*", r"\1", text).lower() for text in top}
        for top in (first, second)
    ]
    return any(DATE_HEADER.match(word) for word in words[0] & words[1])


def _table(grid: Grid, place: int) -> DatedTable:
    cells = grid.cells
    labels, used = _labels(cells, place)
    others = np.setdiff1d(np.arange(cells.codes.shape[1]), used)
    dated = periods.are_dates(labels)
    if dated.any() and labels[dated].matching(r"\d{4}").all():
        # A year too early for a date is refused only if its series is chosen.
        keyed = cells[:, others].is_text.any(axis=1) & cells[:, others].is_number.any(axis=1)
        dated |= keyed & labels.matching(r"\d{1,3}|1[0-4]\d\d")
    rows = np.flatnonzero(dated)
    if not len(rows):
        raise InputError(
            f"Column {place + 1} has dates that cannot be read. Write them like 1990Q1."
        )
    _require_dates(grid, labels, dated, others)
    body = cells[rows]
    numeric = others[body[:500, others].is_number.any(axis=0)]
    others = others[~body[:, others].empty.all(axis=0)]
    heads = _header_rows(
        [cells[row].texts for row in range(max(rows[0] - 200, 0), rows[0])], place, numeric
    )
    names = [_spellings([row[p] for row in heads if row[p]]) for p in others]
    if heads and grid.delimiter == "," and len(others) > 1:
        grid.require_header_covers(rows[0], rows)
    names = [header or [f"column {p + 1}"] for header, p in zip(names, others, strict=True)]
    return DatedTable(
        labels[rows], grid.first_line + rows, [body[:, p] for p in others], names, grid.delimiter
    )


def _spellings(names: list[str]) -> list[str]:
    """Add each header on one line, if it has line breaks or runs of spaces."""
    return list(dict.fromkeys([*names, *(" ".join(name.split()) for name in names)]))


def _require_dates(grid: Grid, labels: Cells, dated: Array, others: Array) -> None:
    """Refuse a row of numbers without a date, unless it is a note above or below the table."""
    first, last = np.flatnonzero(dated)[[0, -1]]
    rows = np.flatnonzero(~dated)
    rows = rows[grid.cells[rows][:, others].is_number.any(axis=1)]
    row_labels = labels[rows]
    suspect = ((first < rows) & (rows < last)) | row_labels.matching(r"(?s).*\d\d.*")
    suspect |= (rows > last) & ~row_labels.matching(r"(?s).*\pL{4}.*")
    if suspect.any():
        raise InputError(
            f"Row {grid.first_line + rows[suspect][0]} has numbers, but "
            f"{row_labels[suspect][:1].texts[0]!r} "
            "is not a date. Correct or delete that row."
        )


def _labels(cells: Cells, place: int) -> tuple[Cells, list[int]]:
    """Return the dates, joining years with neighbours that hold the quarter, month or day."""
    years = periods.respelled(cells[:, place])
    last = years[-200:][periods.are_dates(years[-200:])]
    if not last.matching(r"\d{4}(\.0)?").all():
        return years, [place]
    count = periods.are_dates(years).sum()
    width = cells.codes.shape[1]
    days = np.flatnonzero(
        np.any(
            [cells[:_TOP].equal(word) for word in ("day", "Day", "DAY", "Tag", "tag")], axis=(0, 1)
        )
    )
    for part in (p for p in (place + 1, place - 1) if 0 <= p < width):
        headers = (text.lower() for text in cells[:_TOP, part].texts)
        letter = next((periods.PART_HEADERS[h] for h in headers if h in periods.PART_HEADERS), "")
        if not letter and not periods.are_parts(cells[:_SAMPLE, part]).any():
            continue
        labels = periods.combined(years, cells[:, part], letter)
        if len(days):
            texts = zip(labels.texts, cells[:, days[0]].texts, strict=True)
            labels = Cells.of(
                f"{month.replace(' M', '-', 1) if month[-1:].isdigit() else month}-{day}"
                if day.isdigit()
                else month
                for month, day in texts
            )
        if (periods.are_dates(labels) & ~cells[:, part].empty).sum() > count / 2:
            return labels, [place, part, *days[:1]]
    return years, [place]


def _header_rows(above: list[list[str]], date_place: int, numeric: Array) -> list[list[str]]:
    """Return the rows above the data that can name columns, the main header first."""
    full = [n for n, row in enumerate(above) if all(row[p] for p in numeric)]
    marked = [
        n
        for n, row in enumerate(above)
        if DATE_HEADER.match(row[date_place]) and any(row[p] for p in numeric)
    ]
    main = marked[-1:] or full[:1] or list(range(len(above)))[-1:]
    if not main:
        return []
    # Where a lower row names every column, a blank above it is part of a merged cell.
    first = main[0]
    while first and sum(bool(above[first - 1][p]) for p in numeric) > 1:
        first -= 1
    merged = [
        n for n in range(first, max(full, default=0)) if n not in full and above[n][numeric[0]]
    ]
    for number in merged:
        for left, place in itertools.pairwise(numeric):
            above[number][place] = above[number][place] or above[number][left]
    rows = list(dict.fromkeys([*main, *sorted([*full, *merged])]))
    if len({tuple(above[n][p] for n in rows) for p in numeric}) < len(numeric):
        # Headers that are phrases down several rows may differ only in a row with blanks.
        rows += [n for n in range(first, main[0]) if n not in rows]
    return [above[n] for n in rows]
