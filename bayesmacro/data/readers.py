"""Read series and panels from files as they were downloaded."""

import itertools
import os
import re
from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.data import calendar, dates, grid, layout, numerals, selection
from bayesmacro.data.grid import Cell, Grid, text_of
from bayesmacro.data.series import as_series
from bayesmacro.errors import DataWarning, InputError, warn

_FINEST_FIRST = ("dated", "monthly", "quarterly", "half-yearly", "annual")


def read_series(
    path: str | os.PathLike[str],
    column: str | None = None,
    *,
    where: Mapping[str, object] | None = None,
    frequency: str | None = None,
    date: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    dash: float | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> pd.Series:
    """Read one series from a CSV, TSV, Excel, Stata or Parquet file.

    Titles, footers and flags are skipped, and long and wide tables are both understood. Where
    the file is ambiguous, the error names the argument that settles it.

    Parameters
    ----------
    path : path
        The file.
    column : str, optional
        Which series: a column's header, or in a long or wide table a key such as "DE".
    where : dict, optional
        Values that other columns must have, such as ``{"geo": "DE"}``.
    frequency : {"monthly", "quarterly", "half-yearly", "annual"}, optional
        Which of several stacked frequencies. The default is the finest, with a warning.
    date : str, optional
        The header of the date column, if there are several.
    dayfirst : bool, optional
        The order in dates such as 01/02/2000.
    decimal : {".", ","}, optional
        The decimal mark.
    dash : float, optional
        What a lone dash means. Some offices write it for zero. The default is missing, with a
        warning.
    sheet, encoding : str, optional
        The Excel sheet, and the text's encoding.

    Returns
    -------
    Series, shape (n,)
        Floats in date order, from the first value to the last, NaN where missing. A period such
        as 1990Q1 is dated by its first day.
    """
    checks.choice("decimal", decimal, (None, ".", ","))
    grids = grid.read(path, sheet, encoding)
    tables = _tables(grids, date)
    if column is not None and len(tables) > 1:
        tables = {
            k: t for k, t in tables.items() if any(column in names for names in t.names)
        } or tables
    if not tables:
        raise InputError(
            f"{path} has no column or row of dates with values. Write dates like 1990-01-31, "
            "1990Q1 or 1990M01."
        )
    if len(tables) > 1:
        raise InputError(
            f"{path} has data on several sheets: {checks.listing(tables, 30)}. Choose one with "
            "sheet=."
        )
    ((key, table),) = tables.items()
    place, rows, name = selection.select(table, column, where or {}, path)
    cells, lines = [table.columns[place][n] for n in rows], np.array(table.lines)[rows]
    values = numerals.parse_all(
        cells, lines.tolist(), name, decimal, grids[key].delimiter, itertools.chain(*table.columns)
    )
    dashes = np.array([cell in numerals.DASHES for cell in cells])
    if dash is not None:
        values[dashes] = dash
    elif dashes.any():
        warn(
            DataWarning(
                f"{name} has a dash in rows {checks.listing(lines[dashes])}, read as missing. If "
                "it means zero, pass dash=0."
            )
        )
    index, kinds = dates.parse_all([table.dates[n] for n in rows], dayfirst, lines.tolist())
    kept = _one_frequency(np.array(kinds), ~np.isnan(values), frequency, name)
    index, values, lines = index[kept], values[kept], lines[kept]
    if index.has_duplicates:
        twice = index == index[index.duplicated()][0]
        raise InputError(
            f"{name} has the duplicate date {index[twice][0].date()} in rows "
            f"{checks.listing(lines[twice])}. Keep one, or filter with where=."
        )
    return _finished(pd.Series(values, index.rename("date"), name=name).sort_index())


def _tables(grids: Mapping[str, Grid], date: str | None) -> dict[str, layout.Table]:
    """Find each sheet's table. A contents page is no obstacle if another sheet has data."""
    tables, errors = {}, []
    for name, cells in grids.items():
        try:
            table = layout.find(cells, date)
        except InputError as error:
            errors.append((len(cells.rows), error))
            continue
        if table and any(numerals.is_number(cell) for column in table.columns for cell in column):
            tables[name] = table
    if errors and max(size for size, _ in errors) >= max(
        (len(grids[name].rows) for name in tables), default=0
    ):
        raise max(errors, key=lambda pair: pair[0])[1]
    spans = {name: len(set(table.dates)) for name, table in tables.items()}
    return {name: tables[name] for name in tables if 8 * spans[name] >= max(spans.values())}


def _one_frequency(
    kinds: np.ndarray, seen: np.ndarray, frequency: str | None, name: str
) -> np.ndarray:
    present = [kind for kind in _FINEST_FIRST if (seen & (kinds == kind)).any()]
    if not present:
        raise InputError(f"{name} has no values. Choose another series.")
    if frequency is None and len(present) > 1:
        warn(
            DataWarning(
                f"{name} has {' and '.join(present)} rows, and the {present[0]} ones are used. "
                "Pass frequency= to choose."
            )
        )
    return kinds == checks.choice("frequency", frequency or present[0], present)


def _finished(series: pd.Series) -> pd.Series:
    series = series.loc[series.first_valid_index() : series.last_valid_index()]
    # Some offices list every day of a trading-day series, with the weekends empty.
    weekend = series.index.day_of_week >= 5
    if (
        len(series) > 6
        and series[weekend].isna().all()
        and calendar.infer(series.index) == calendar.Calendar("day", 1)
    ):
        series = series[~weekend]
    return as_series(series, str(series.name))


def read_panel(
    path: str | os.PathLike[str],
    *,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a panel from a CSV, TSV, Excel, Stata or Parquet file.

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
        or text, and years stay numbers. A wide table gains the columns `time` and `value`.
    """
    checks.choice("decimal", decimal, (None, ".", ","))
    grids = {
        name: cells
        for name, cells in grid.read(path, sheet, encoding).items()
        if len(cells.rows) > 1
    }
    if len(grids) != 1:
        several = f"several sheets: {checks.listing(grids, 30)}. Choose one with sheet=."
        raise InputError(f"{path} has {several if grids else 'no rows of data. Check the file.'}")
    (cells,) = grids.values()
    header = layout.wide_header(cells)
    if header is None:
        names, columns, lines = _long(cells)
    else:
        table = layout.melt(cells, *header)
        names = [*(own[0] for own in table.names[:-1]), "time", "value"]
        columns, lines = [*table.columns[:-1], table.dates, table.columns[-1]], table.lines
    if len(set(names)) < len(names):
        raise InputError(
            f"{path} has two columns named {Counter(names).most_common(1)[0][0]!r}. Rename one."
        )

    def typed(name: str, column: list[Cell]) -> pd.Series | pd.Index:
        filled = np.array(
            [numerals.is_text(cell) or numerals.is_number(cell) for cell in column], bool
        )
        sample = list(itertools.compress(column, filled))
        words = sum(map(numerals.is_text, sample[:5000])) > len(sample[:5000]) / 2
        if words and sum(map(dates.is_date, sample[:100])) > len(sample[:100]) / 2:
            parsed = dates.parse_all(sample, dayfirst, list(itertools.compress(lines, filled)))[0]
            return pd.Series(parsed, np.flatnonzero(filled)).reindex(range(len(column))).to_numpy()
        # In text, "F" or "x" is a category; and leading zeros mark an identifier.
        if words or any(
            isinstance(c, str) and c.isdigit() and len(c) > 2 and c[0] == "0" for c in sample[:100]
        ):
            return [
                None
                if text_of(cell).lower() in ("", ".", "na", "n/a", "nan", "null")
                else text_of(cell)
                for cell in column
            ]
        values = numerals.parse_all(
            column, lines, name, decimal, cells.delimiter, itertools.chain(*columns)
        )
        return (
            values.astype(np.int64)
            if (values % 1 == 0).all() and np.abs(values).max() < 2**53
            else values
        )

    return pd.DataFrame(
        {name: typed(name, column) for name, column in zip(names, columns, strict=True)},
        pd.Index(lines, name="row"),
    )


def _long(cells: Grid) -> tuple[list[str], list[list[Cell]], list[int]]:
    """Return the names, columns and row numbers of a table that may have a title and notes."""
    counts = [sum(cell != "" for cell in row) for row in cells.rows]
    usual = Counter(count for count in counts if count > 1).most_common(1)
    if not usual:
        raise InputError("The file has no table with two or more columns. Check its delimiter.")
    top = next(
        n for n, count in enumerate(counts) if count >= usual[0][0] - (cells.rows[n][0] == "")
    )
    if any(map(numerals.is_number, cells.rows[top])):
        raise InputError(
            f"Row {cells.lines[top]} holds numbers where the header should be. Name the columns."
        )
    last = max(n for n, row in enumerate(cells.rows) if n == top or not _is_note(row, counts[top]))
    body = [
        n
        for n in range(top + 1, last + 1)
        if cells.rows[n] != cells.rows[top]
        and any(numerals.is_number(c) or numerals.is_text(c) for c in cells.rows[n])
    ]
    places = [
        p
        for p, name in enumerate(cells.rows[top])
        if name != "" or any(cells.rows[n][p] != "" for n in body)
    ]
    if cells.rows[top][places[-1]] == "":
        line = next(cells.lines[n] for n in body if cells.rows[n][places[-1]] != "")
        raise InputError(
            f"Row {line} has more cells than the header. Quote values that hold the delimiter."
        )
    if not body:
        raise InputError("The file has a header but no rows of data. Check the file.")
    names = [text_of(cells.rows[top][p]) or f"column {p + 1}" for p in places]
    return names, [[cells.rows[n][p] for n in body] for p in places], [cells.lines[n] for n in body]


def _is_note(row: list[Cell], width: int) -> bool:
    """Say whether a row is empty, a total, or a sentence that fills only part of the width."""
    filled = [cell for cell in row if cell != ""]
    sentence = (
        isinstance(row[0], str)
        and bool(re.search(r": |\w \w+ \w", row[0]))
        and len(filled) <= width / 2
    )
    return (
        sentence
        or str(row[0]).lower() in ("total", "sum")
        or not any(map(numerals.is_number, filled))
    )
