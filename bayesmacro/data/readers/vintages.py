"""Read the vintages of a series: side by side, in one long table, or in a folder."""

import re
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from bayesmacro import checks, limits
from bayesmacro.aliases import Array, FilePath, Options
from bayesmacro.data import calendar, dates
from bayesmacro.data.readers import cells, down, files, periods, selection
from bayesmacro.data.readers.cells import DatedTable
from bayesmacro.data.readers.delimited import REPEATS_PERIODS
from bayesmacro.data.readers.series import read_table
from bayesmacro.data.vintages import Vintages
from bayesmacro.errors import DataWarning, InputError, collected, setting, warn

_DATED = re.compile(r"(?i)(?<!\d)((?:19|20)\d\d)[-_m]?(0[1-9]|1[0-2])(?:[-_]?([0-3]\d))?(?!\d)")
_TABLES = (".csv", ".tsv", ".xlsx", ".xls", ".parquet", ".dta", ".gz", ".zip")
_STAMP = re.compile(
    r"(?i)(.*?)[\W_]*(\d{8}|\d{4}-\d\d-\d\d|(?:19|20)?\d\d\W?(?:Q[1-4]|M\d\d?))(?:[ T]00:00:00)?"
)
_VINTAGE = re.compile(r"(?i)(vintage|realtime.?start|release|publi|as.?of)")
_UNTIL = re.compile(r"(?i)realtime.?end")
_MIDDLES = {"quarterly": {"months": 1, "days": 14}, "monthly": {"days": 14}}
_FORMS = (
    "Head each vintage like GDPC1_19960119 or ROUTPUT96Q1, or give the columns date, vintage and "
    "value."
)


def read_folder(folder: FilePath, options: Options) -> dict[str | None, pd.DataFrame]:
    """Return each series' values, with a column for each vintage that has it."""
    columns: dict[str | None, dict[pd.Timestamp, pd.Series]] = defaultdict(dict)
    notes: dict[str, str] = {}
    cells = 0
    for published, file in sorted(_files(Path(folder).expanduser()).items()):
        with collected() as held:
            table = read_table(file, **options)
        notes |= {file.name: held[0]} if held else {}
        if (cells := cells + table.size) > 4 * limits.FILE_CELLS:
            raise InputError(
                f"{folder} is above the limit of {4 * limits.FILE_CELLS:,} cells. Keep fewer files."
            )
        for name, values in table.items():
            columns[name][published] = values
    if notes:
        first = next(iter(notes.values()))
        warn(DataWarning(f"{checks.listing(notes)} raised warnings. The first: {first}"))
    return {name: pd.concat(parts, axis=1, sort=True) for name, parts in columns.items()}


def _files(folder: Path) -> dict[pd.Timestamp, Path]:
    """Return the folder's tables by their dates of publication."""
    dated: dict[pd.Timestamp, Path] = {}
    undated = []
    for file in sorted(folder.iterdir()):
        if not file.is_file() or file.name.startswith(".") or file.suffix.lower() not in _TABLES:
            continue
        if not (found := _DATED.search(file.stem)):
            undated.append(file.name)
            continue
        month = pd.Period(f"{found[1]}-{found[2]}")
        day = min(int(found[3] or 31), month.days_in_month) or 1
        other = dated.setdefault(month.start_time.replace(day=day), file)
        if other != file:
            raise InputError(f"{other.name} and {file.name} are of the same vintage. Keep one.")
    if not dated:
        raise InputError(f"{folder} has no table that is named by its vintage, like 2020-03.csv.")
    if undated:
        warn(DataWarning(f"{checks.listing(undated)} is left out, since its name has no date."))
    return dated


def read_vintages(
    path: FilePath,
    column: str | None = None,
    *,
    where: Mapping[str, object] | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Vintages | dict[str, Vintages]:
    """Read vintages from the Philadelphia Fed's workbook, ALFRED, a long table or FRED-MD's files.

    A vintage that is named by a quarter or a month, as the Philadelphia Fed's are, is dated the
    15th of its middle month. A file that is named by its month is dated the last day of that.

    Parameters
    ----------
    path : path
        A file with a column for each vintage, or with the columns date, vintage, value and any
        that name the series. Or a folder with a table for each vintage, named like 2020-03.csv.
    column : str, optional
        Which series, if only one of several is wanted.
    where, dayfirst, decimal, sheet, encoding
        As in `read_series`.

    Returns
    -------
    Vintages, or a dict of them by name
        A dict if there are several series.

    Examples
    --------
    >>> bm.datasets.uk_vintages().table.stack().dropna().rename("value").to_csv("gdp.csv")
    >>> print(bm.read_vintages("gdp.csv").vintages[0].date())
    2003-09-30
    """
    checks.choice("decimal", decimal, (None, ".", ","))
    if Path(path).expanduser().is_dir():
        options = {"dayfirst": dayfirst, "decimal": decimal, "sheet": sheet, "encoding": encoding}
        return _built(read_folder(path, {"where": where, **options}), column)
    with setting(REPEATS_PERIODS, True):
        grids = files.read(path, sheet, encoding)
    found = {name: down.tables(grid, None) for name, grid in grids.items()}
    tables = [
        table for each in found.values() for table in each if _is_wide(table) or _vintage(table)
    ]
    if len(tables) != 1:
        several = f"several tables. Choose a sheet= from {checks.listing(found, 30)}."
        raise InputError(f"{path} has {several if tables else 'no vintages. ' + _FORMS}")
    (table,) = tables
    rows = selection.filtered(table, where or {})
    index, _ = periods.read(table.dates[rows], dayfirst, table.lines[rows])

    def values(place: int) -> pd.Series:
        values_in = table.columns[place][rows]
        name = table.names[place][0]
        read = cells.numbers(
            values_in, table.lines[rows], name, decimal, table.delimiter, table.measures
        )
        return pd.Series(read, index)

    wide: dict[str | None, pd.DataFrame] = {}
    if not _vintage(table):
        for name, headers in _stamps(table, path).items():
            wide[name or None] = pd.concat(map(values, headers), axis=1)
            wide[name or None].columns = [_published(text, dayfirst) for text in headers.values()]
        return _built(wide, column)
    _refuse_first_releases([text for grid in grids.values() for text in grid.cells[0].texts], index)
    places = _value_columns(table, path)
    series = _series(table, rows)
    if column in places or len(series) > 1:
        places = _one_value_column(places, column, path)
    else:
        places = _usual(places)
    if column in places and len(series) == 1:
        column = None
    for header, place in places.items():
        read = values(place)
        for label, series_rows in series.items():
            if column in (None, header, label) or column not in series:
                widened = _widened(table, rows[series_rows], read.iloc[series_rows], dayfirst)
                wide[label or header] = _with_gaps(widened, index)
    return _built(wide, None if column in places and len(series) > 1 else column)


def _with_gaps(series: pd.DataFrame, listed: pd.Index) -> pd.DataFrame:
    """Give a series that was once published less often the other series' dates, as missing."""
    try:
        calendar.infer(series.index)
    except InputError:
        whole = listed.unique().sort_values()
        return series.reindex(whole[whole.slice_indexer(series.index[0], series.index[-1])])
    return series


def _built(
    tables: Mapping[str | None, pd.DataFrame], column: str | None
) -> Vintages | dict[str, Vintages]:
    """Return the series that is asked for or the only one, or else all of them by name."""
    if column is not None or len(tables) == 1:
        name = next(iter(tables)) if column is None else checks.choice("column", column, tables)
        return Vintages(tables[name].rename_axis("date"), name)
    found = {}
    notes = {}
    for name, table in tables.items():
        with collected() as notes[name]:
            found[str(name)] = Vintages(table.rename_axis("date"), name)
    if warned := {name: texts[0] for name, texts in notes.items() if texts}:
        first = next(iter(warned.values()))
        warn(DataWarning(f"{checks.listing(warned)} have .warnings. The first: {first}"))
    return found


def _refuse_first_releases(headers: list[str], periods_listed: pd.Index) -> None:
    """Refuse ALFRED's initial releases: one row a period, valid from a date but never until one."""
    starts = any(text.lower().startswith("realtime") for text in headers)
    if starts and not any(map(_UNTIL.match, headers)) and periods_listed.is_unique:
        raise InputError(
            "Each period has only its first release. Those have different base years, so they make "
            "no series. Download all observations of each vintage."
        )


def _is_wide(table: DatedTable) -> bool:
    return sum(bool(_STAMP.fullmatch(names[0])) for names in table.names) > 1


def _vintage(table: DatedTable) -> list[int]:
    """Return the columns of a long table that say when a value came out."""
    headed = (p for p, names in enumerate(table.names) if _VINTAGE.match(names[0]))
    return [p for p in headed if not _STAMP.fullmatch(table.names[p][0])]


def _stamps(table: DatedTable, path: FilePath) -> dict[str, dict[int, str]]:
    """Return, for each series of a wide table, the vintage of each of its columns."""
    series: dict[str, dict[int, str]] = {}
    for place, (header, *_) in enumerate(table.names):
        if stamped := _STAMP.fullmatch(header):
            series.setdefault(stamped[1], {})[place] = stamped[2]
        elif table.columns[place].is_number.any():
            raise InputError(f"The column {header!r} of {path} names no vintage. {_FORMS}")
    return series


def _published(text: str, dayfirst: bool | None) -> pd.Timestamp:
    stamped = _STAMP.fullmatch(text)
    text = stamped[2] if stamped else text
    if short := re.fullmatch(r"(\d\d)(\W?[QqMm]\d+)", text):
        text = f"{dates.full_year(int(short[1]))}{short[2]}"
    if not (reading := dates.parse(text, bool(dayfirst))) or reading[1] not in ("dated", *_MIDDLES):
        raise InputError(f"The vintage {text!r} is no date, month or quarter. Write it as one.")
    return pd.Timestamp(reading[0]) + pd.DateOffset(**_MIDDLES.get(reading[1], {"days": 0}))


def _value_columns(table: DatedTable, path: FilePath) -> dict[str, int]:
    named = {
        names[0]: place
        for place, names in enumerate(table.names)
        if table.columns[place].is_number.any()
        and not (_VINTAGE.match(names[0]) or _UNTIL.match(names[0]))
    }
    if not named:
        raise InputError(f"{path} has no column of numbers. {_FORMS}")
    return named


def _usual(places: dict[str, int]) -> dict[str, int]:
    """Keep the column that is named "value", if there is one."""
    return {name: place for name, place in places.items() if name.lower() == "value"} or places


def _one_value_column(places: dict[str, int], column: str | None, path: FilePath) -> dict[str, int]:
    chosen = {column: places[column]} if column in places else _usual(places)
    if len(chosen) != 1:
        raise InputError(f"{path} needs one column of values. Name it 'value', or pass column=.")
    return chosen  # type: ignore[return-value]


def _series(table: DatedTable, rows: Array) -> dict[str, Array]:
    """Split a long table's rows by its columns of text, if dates repeat within a vintage."""
    dated = pd.DataFrame(
        {0: table.dates.codes[rows], 1: table.columns[_vintage(table)[0]].codes[rows]}
    )
    keys = [
        place
        for place in selection.key_columns(table)
        if place not in _vintage(table) and not _UNTIL.match(table.names[place][0])
    ]
    if not keys or not dated.duplicated().any():
        return {"": np.arange(len(rows))}
    return {
        name: rows.searchsorted(group_rows)
        for name, group_rows in selection.grouped(table, keys, rows).items()
    }


def _widened(
    table: DatedTable, rows: Array, values: pd.Series, dayfirst: bool | None
) -> pd.DataFrame:
    """Give each vintage of a long table its column."""
    place = _vintage(table)[0]
    lines = table.lines[rows]
    labels, which = table.columns[place][rows].distinct()
    if labels.matching(r"\d\d?[-/.]\d\d?[-/.]\d+").any():
        known, _ = periods.read(labels, dayfirst, lines[np.unique(which, return_index=True)[1]])
    else:
        known = pd.DatetimeIndex([_published(text, dayfirst) for text in labels.texts])
    keys = pd.MultiIndex.from_arrays([values.index, known[which]])
    if keys.has_duplicates:
        twice = keys.isin(keys[keys.duplicated()][:1])
        raise InputError(
            f"Rows {checks.listing(lines[twice])} have the same date and vintage. Keep one series, "
            "with where=."
        )
    if values.index.nunique() * len(known) > limits.FILE_CELLS:
        raise InputError(
            f"The dates by the vintages are above the limit of {limits.FILE_CELLS:,} cells. Keep "
            "fewer vintages."
        )
    if not table.names[place][0].lower().startswith("realtime"):
        return values.set_axis(keys).unstack()
    # Here a row stands until a later one replaces it, or until its period of validity ends.
    standing = pd.Series(np.arange(len(keys)), keys).unstack().sort_index(axis=1).ffill(axis=1)
    row = standing.fillna(0).to_numpy(int)
    valid = standing.notna().to_numpy()
    for names, column in zip(table.names, table.columns, strict=True):
        if _UNTIL.match(names[0]):
            until = pd.to_datetime(column[rows].texts, format="ISO8601", errors="coerce")
            valid = valid & ~(until.to_numpy()[row] < standing.columns.to_numpy())
    return standing.mask(valid, values.to_numpy()[row]).where(valid)
