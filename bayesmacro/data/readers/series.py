"""Read one series, or all of them, from a file as it was downloaded."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array, FilePath
from bayesmacro.data import calendar, dates
from bayesmacro.data.dates import PROJECTED
from bayesmacro.data.marks import as_columns
from bayesmacro.data.readers import across, cells, down, files, periods, selection
from bayesmacro.data.readers.cells import LAST_OUTCOME, Cells, DatedTable, Grid
from bayesmacro.data.series import as_series
from bayesmacro.errors import DataWarning, InputError, warn

_PERIODS = {"monthly": ("M", "month"), "quarterly": ("Q", "quarter"), "annual": ("Y", "year")}
# SDMX marks a forecast by an F in a column of its own, and Eurostat also by an f after the number.
_STATUS = re.compile(r"(?i).*(status|flags?|type|notes?)")
_FLAGGED = rf"(?i).*(\d ?|\pL )[(\[]?([bdep]?f|{PROJECTED})\.?[)\]]?"
_FINEST_FIRST = ("dated", "monthly", "quarterly", "half-yearly", "annual")


def are_listed(dates: pd.DatetimeIndex, values: Array) -> bool:
    """Say whether the dates follow no calendar at all, and the values are those of decisions."""
    order = dates.argsort()
    gaps = pd.Series(np.diff(calendar.ordinals(dates[order], "D")))
    if dates.day.nunique() <= 5 or gaps.nunique() <= 3 or gaps.min() == 0:
        return False
    # A regular series with a few mistyped dates still has one usual gap.
    if ((gaps - gaps.median()).abs() <= 3).mean() >= 0.6:
        return False
    in_order = values[order]
    # A decision may be to hold. Rates that are decided move in round steps, unlike any measurement.
    is_round = np.allclose(in_order, np.round(in_order * 200) / 200, 0, 1e-9)
    # The last row may repeat the value, to say that it still holds.
    always_moves = (np.diff(in_order[:-1]) != 0).all()
    if not (np.isfinite(values).all() and (always_moves or is_round)):
        return False
    try:
        found = calendar.infer(dates[order])
    except InputError:
        return True
    # By chance each change may fall in a month of its own, with many months between.
    scattered = found.unit == "month" and not found.wandering and np.ptp(dates.day) > 14
    return scattered and len(calendar.complete(dates[order], found)) > 1.25 * len(dates)


def in_force(changes: pd.Series, frequency: str | None) -> pd.Series:
    """Return the value at the end of each period, from the first change to the last."""
    code, period = _PERIODS[checks.choice("frequency", frequency or "monthly", _PERIODS)]
    latest = changes.groupby(changes.index.to_period(code)).last()
    periods = pd.period_range(latest.index[0], latest.index[-1], name=changes.index.name)
    warn(
        DataWarning(
            f"{changes.name} lists the dates on which it changed, so it is read as its value at "
            f"the end of each {period}. It stops at the last change, in {periods[-1]}: add a row "
            "for today to carry it on. Pass frequency= for other periods."
        )
    )
    return latest.reindex(periods).ffill().to_timestamp()


def marked(table: DatedTable, rows: Array, dates: pd.DatetimeIndex) -> Array:
    """Say which of these rows are marked as projections, or are dated in the future."""
    # A day's grace covers every time zone, but a month that starts tomorrow has no outcome in any.
    grace = pd.Timedelta(days=0 if dates.is_month_start.all() else 1)
    projected = table.dates[rows].matching(_FLAGGED) | (dates > pd.Timestamp.now(dates.tz) + grace)
    for (header, *_), column in zip(table.names, table.columns, strict=True):
        if LAST_OUTCOME.fullmatch(header) and column[rows[:1]].matching(r"[12]\d{3}").all():
            projected |= dates.year > int(column[rows[:1]].texts[0])
        elif _STATUS.fullmatch(header):
            projected |= column[rows].matching(rf"(?i)[bdep]?f|{PROJECTED}")
        elif column[rows].is_text.any():
            projected |= column[rows].matching("(?i)forecast|projected|projection")
    return projected


def left_out(values: Array, cells: Cells, dates: pd.DatetimeIndex, rows: Array, name: str) -> Array:
    """Blank the projected `rows` and the flagged cells. A series of nothing else is left whole."""
    seen = ~np.isnan(values)
    plain = cells.vocabulary.plain[cells.codes[seen]].all()
    projected = rows if plain else rows | cells.matching(_FLAGGED)
    if not (seen & projected).any() or not (seen & ~projected).any():
        return values
    last = checks.listing([dates[seen & ~projected].max()])
    warn(
        DataWarning(
            f"{name} has estimates and projections after {last}, which are left out. Pass "
            "projections=True to keep them."
        )
    )
    return np.where(projected, np.nan, values)


def find(grid: Grid, column: str | None, date: str | None) -> list[DatedTable]:
    """Return the grid's tables: several if they stand side by side, and none without dates."""
    header = across.header(grid)
    if header is not None:
        return [across.with_parts(across.melt(grid, header), column)]
    folded = across.year_by_part(grid, column)
    return down.tables(grid, date) if folded is None else [folded]


def read_series(
    path: FilePath,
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
    projections: bool = False,
) -> pd.Series:
    """Read one series from a CSV, TSV, Excel, Stata or Parquet file, which may be zipped.

    Titles, footers and flags are skipped, and long and wide tables are both understood. Where
    the file is ambiguous, the error names the argument that settles it.

    Parameters
    ----------
    path : path
        The file.
    column : str, optional
        Which series: a column's header, or in a long or wide table a key such as "DE". Join
        stacked headers with " / ", as in "Austria / Percent".
    where : dict, optional
        Values that other columns must have, such as ``{"geo": "DE"}``.
    frequency : {"monthly", "quarterly", "half-yearly", "annual"}, optional
        Which of several frequencies. Where they are stacked in one column, the default is the
        finest, with a warning.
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
        The Excel sheet or the file in a zip archive, and the text's encoding.
    projections : bool, default False
        Whether to keep values that are marked as forecasts, or dated in the future.

    Returns
    -------
    Series, shape (n,)
        Floats in date order, from the first value to the last, NaN where missing. A period such
        as 1990Q1 is dated by its first day.

    Examples
    --------
    >>> bm.datasets.us_macro().to_csv("macro.csv")
    >>> bm.read_series("macro.csv", "unemp").tail(2).to_list()
    [9.2, 9.6]
    """
    checks.choice("decimal", decimal, (None, ".", ","))
    found = _tables(files.read(path, sheet, encoding), column, date)
    table = _one_table(found, column, frequency, dayfirst, path)
    place, rows, name = selection.select(table, column, where or {}, path)
    reader = _Reader(table, frequency, dayfirst, decimal, dash, projections)
    return reader.series(place, rows, name)


def read_table(
    path: FilePath,
    *,
    where: Mapping[str, object] | None = None,
    frequency: str | None = None,
    date: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    dash: float | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    projections: bool = False,
) -> pd.DataFrame:
    """Read every series of a file, whether it is long or wide.

    Parameters
    ----------
    path, where, frequency, date, dayfirst, decimal, dash, sheet, encoding, projections
        As in `read_series`.

    Returns
    -------
    DataFrame, shape (n, series)
        By date, with NaN where a series has no value. One that cannot be read is left out, with
        a warning that says why.

    Examples
    --------
    >>> bm.datasets.us_macro().to_csv("macro.csv")
    >>> bm.read_table("macro.csv").shape
    (203, 12)
    """
    checks.choice("decimal", decimal, (None, ".", ","))
    found = _tables(files.read(path, sheet, encoding), None, date)
    table = _one_table(found, None, frequency, dayfirst, path)
    read: dict[Hashable, pd.Series] = {}
    errors = []
    reader = _Reader(table, frequency, dayfirst, decimal, dash, projections)
    for name, (place, rows) in selection.every(table, where or {}, path).items():
        try:
            read[name] = reader.series(place, rows, name)
        except InputError as error:
            errors.append((name, error))
    if not read:
        raise errors[0][1]
    for name, cause in errors:
        warn(DataWarning(f"{name} is left out. {cause}"))
    return as_columns(read)


@dataclass(frozen=True)
class _Reader:
    """Reads a table's series. Those with the same rows or dates share the work on them."""

    table: DatedTable
    frequency: str | None
    dayfirst: bool | None
    decimal: str | None
    dash: float | None
    projections: bool
    _dates: dict[bytes, tuple[pd.DatetimeIndex, Array, Array]] = field(default_factory=dict)
    _complete: dict[bytes, pd.Index] = field(default_factory=dict)

    def _dated(self, rows: Array) -> tuple[pd.DatetimeIndex, Array, Array]:
        """Return the rows' dates, how each was written, and which are projections."""
        if (key := rows.tobytes()) not in self._dates:
            labels = self.table.dates[rows]
            index, kinds = periods.read(labels, self.dayfirst, self.table.lines[rows])
            index = dates.moments(index, labels.texts).rename("date")
            self._dates[key] = index, kinds, marked(self.table, rows, index)
        return self._dates[key]

    def _numbers(self, column: Cells, lines: Array, name: str) -> Array:
        table = self.table
        values = cells.numbers(column, lines, name, self.decimal, table.delimiter, table.measures)
        if not np.isnan(values).any():
            return values
        dashes = column.matching("|".join(cells.DASHES))
        if self.dash is not None:
            values[dashes] = self.dash
        elif dashes.any():
            warn(
                DataWarning(
                    f"{name} has a dash in rows {checks.listing(lines[dashes])}, read as missing. "
                    "If it means zero, pass dash=0."
                )
            )
        return values

    def series(self, place: int, rows: Array, name: str) -> pd.Series:
        """Return the series in these rows of a column."""
        column, lines = self.table.columns[place][rows], self.table.lines[rows]
        values = self._numbers(column, lines, name)
        index, kinds, projected = self._dated(rows)
        if not self.projections:
            values = left_out(values, column, index, projected, name)
        key = index.asi8.tobytes() + np.isnan(values).tobytes()
        if key in self._complete:
            return pd.Series(values, self._complete[key], name=name)
        listed_by_change = (kinds == "dated").all() and are_listed(index, values)
        settled = listed_by_change or _is(index, kinds, self.frequency)
        kept = _one_frequency(kinds, ~np.isnan(values), None if settled else self.frequency, name)
        series = _without_repeats(pd.Series(values[kept], index[kept], name=name), lines[kept])
        if listed_by_change:
            series = in_force(series, self.frequency)
        series = _finished(series)
        if series.index.equals(index):
            self._complete[key] = series.index
        return series


def _without_repeats(series: pd.Series, lines: Array) -> pd.Series:
    """Sort a series. A row that repeats another exactly adds nothing, and loses nothing."""
    if series.index.has_duplicates:
        kept = ~pd.MultiIndex.from_arrays([series.index, series]).duplicated()
        series, lines = series[kept], lines[kept]
    if (index := series.index).has_duplicates:
        twice = index == index[index.duplicated()][0]
        raise InputError(
            f"{series.name} has the duplicate date {index[twice][0].date()} in rows "
            f"{checks.listing(lines[twice])}. Keep one, or filter with where=."
        )
    return series.sort_index()


def _tables(
    grids: Mapping[str, Grid], column: str | None, date: str | None
) -> list[tuple[str, DatedTable]]:
    """Find each sheet's tables. A contents page is no obstacle if another sheet has data."""
    tables = []
    errors = []
    for name, grid in grids.items():
        try:
            found = find(grid, column, date)
        except InputError as error:
            errors.append((len(grid.cells), error))
            continue
        tables += [
            (name, table) for table in found if any(c.is_number.any() for c in table.columns)
        ]
    longest = max((len(grids[name].cells) for name, _ in tables), default=0)
    if errors and max(size for size, _ in errors) >= longest:
        raise max(errors, key=lambda pair: pair[0])[1]
    return tables


def _one_table(
    found: list[tuple[str, DatedTable]],
    column: str | None,
    frequency: str | None,
    dayfirst: bool | None,
    path: FilePath,
) -> DatedTable:
    """Return the table that has this series, or say what would tell the tables apart."""
    if not found:
        raise InputError(
            f"{path} has no column or row of dates with values. Write dates like 1990-01-31, "
            "1990Q1 or 1990M01."
        )
    if column is not None and len(found) > 1:
        found = [(sheet, table) for sheet, table in found if _offers(table, column)] or found
    if frequency is not None and len(found) > 1:
        found = [pair for pair in found if _frequency(pair[1], dayfirst) == frequency] or found
    # A sheet with far fewer dates than another is a summary of it.
    spans = {
        sheet: max(len(t.dates.distinct()[0]) for s, t in found if s == sheet) for sheet, _ in found
    }
    sheets = [sheet for sheet, span in spans.items() if 8 * span >= max(spans.values())]
    if len(sheets) > 1:
        raise InputError(
            f"{path} has data on several sheets: {checks.listing(sheets, 30)}. "
            "Choose one with sheet=."
        )
    tables = [table for sheet, table in found if sheet == sheets[0]]
    if len(tables) == 1:
        return tables[0]
    kinds = [_frequency(table, dayfirst) for table in tables]
    names = dict.fromkeys(repr(headers[0]) for table in tables for headers in table.names)
    raise InputError(
        f"{path} has {len(tables)} tables side by side ({checks.listing(kinds)}), with the series "
        f"{checks.listing(names, 30)}. "
        f"Choose with column={' and frequency=' * (len(set(kinds)) > 1)}."
    )


def _offers(table: DatedTable, column: str) -> bool:
    named = any(selection.has_name(names, column) for names in table.names)
    return named or any(key.equal(column).any() for key in table.columns if key.is_text.any())


def _frequency(table: DatedTable, dayfirst: bool | None) -> str:
    index, kinds = periods.read(table.dates, dayfirst, table.lines)
    index = dates.moments(index, table.dates.texts)
    return kinds[-1] if kinds[-1] != "dated" else str(calendar.infer(index.unique().sort_values()))


def _is(index: pd.DatetimeIndex, kinds: np.ndarray, frequency: str | None) -> bool:
    """Say whether these are all full dates, and spaced at this frequency."""
    dated = frequency is not None and (kinds == "dated").all()
    return dated and str(calendar.infer(index.unique().sort_values())) == frequency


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
    try:
        schedule = calendar.infer(series.index)
    except InputError as error:
        cause = str(error).split(". ")[0]
        raise InputError(
            f"{series.name}: {cause}. Keep one frequency in the file, or filter with where=."
        ) from error
    # Some offices list every day of a trading-day series, with the days off empty.
    worked = series.notna().groupby(series.index.day_of_week).transform("any")
    if len(series) > 6 and (schedule.unit, schedule.step) == ("day", 1):
        series = series[worked | ((series.index.day_of_week < 5) & (len(series) < 28))]
    return as_series(series, str(series.name))
