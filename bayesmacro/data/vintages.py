"""A series as it was published at each date."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.data import matching
from bayesmacro.data.marks import growth_scale, mark, units_of
from bayesmacro.data.series import align, as_series, numbers, span
from bayesmacro.data.units import LEVEL, Units, in_common_use
from bayesmacro.errors import DataWarning, InputError, collected, muted, warn

# Data of unknown units must come this close to the vintages, as a share of their typical deviation.
_REPRODUCED = 0.002


class Vintages:
    """Every published version of one series. `read_vintages` makes one from a file.

    Parameters
    ----------
    table : DataFrame, shape (n, vintages)
        One row a period, and one column a vintage, headed by its date of publication. A vintage
        holds the whole series as it stood then, and NaN where it had no value.
    name : str, optional
        What the series is.

    Attributes
    ----------
    table : DataFrame, shape (n, vintages)
        In date order, both ways.
    scale : float or None
        For the result of `growth`, what the log differences were multiplied by.
    warnings : list of str
        The late releases, and the vintages with gaps.

    Examples
    --------
    >>> vintages = bm.datasets.uk_vintages("gdp").growth(100)
    >>> print(vintages.release(1).loc["2008"].iloc[-1].round(2))
    -1.61
    """

    def __init__(self, table: pd.DataFrame, name: Hashable = None) -> None:
        if not isinstance(table, pd.DataFrame) or table.dropna(how="all").empty:
            raise InputError("table must be a DataFrame with a column of values for each vintage.")
        self.name = name
        self.scale: float | None = None
        with collected(emit=True) as self.warnings:
            rows = as_series(pd.Series(np.arange(len(table)), table.index), "table")
            values = [numbers(column, f"The vintage {label}") for label, column in table.items()]
            whole = pd.DataFrame(np.column_stack(values), columns=_dates(table.columns))
            whole = whole.reindex(rows.to_numpy()).set_axis(rows.index).sort_index(axis=1)
            self.table = _without_projections(whole).dropna(axis=1, how="all")
            _require_whole(self.table)
            self._report()

    @property
    def vintages(self) -> pd.DatetimeIndex:
        """The dates of publication, shape (vintages,)."""
        return self.table.columns

    @property
    def ends(self) -> np.ndarray:
        """How many of the table's periods lie up to each vintage's last value, (vintages,)."""
        return len(self.table) - self.table.notna().to_numpy()[::-1].argmax(axis=0)

    def _report(self) -> None:
        ends = self.ends
        dates = self.table.index
        seen = self.table.notna().to_numpy()
        reached = np.maximum.accumulate(ends)
        steps = np.diff(reached)
        if steps.any() and np.median(steps[steps > 0]) == 1 and steps.max() > 1:
            late = np.setdiff1d(np.arange(reached[0], reached[-1]), reached) - 1
            warn(
                DataWarning(
                    f"{checks.listing(matching.names(dates, late))} came out late, in the same "
                    "vintage as the period after. Forecasts from there use the vintage before."
                )
            )
        holed = self.vintages[seen.sum(axis=0) < ends - seen.argmax(axis=0)]
        if len(holed):
            warn(DataWarning(f"Periods are missing within the vintages {checks.listing(holed)}."))

    def as_of(self, date: object) -> pd.Series:
        """Return the series as it was known on a date.

        Parameters
        ----------
        date : str, date or Period
            A period, such as "1996Q1", stands for its last day.

        Returns
        -------
        Series
            The latest vintage by then, from its first value to its last.
        """
        try:
            end = matching.span_of(str(date))[1]
        except (TypeError, ValueError) as error:
            raise InputError(f"date is {date!r}. Give one such as '1996-02-15'.") from error
        known = self.vintages[self.vintages < end]
        if known.empty:
            raise InputError(
                f"Nothing was known by {date}. The vintages are {span(self.vintages)}."
            )
        return self._series(self.table[known[-1]])

    def release(self, n: int | str = 1) -> pd.Series:
        """Return each period's value in its nth vintage.

        Levels from different vintages may have different base years. For growth, call `growth`
        first.

        Parameters
        ----------
        n : int, "first" or "latest", default 1
            Counted from the first vintage that has the period. "latest" is the last vintage.

        Returns
        -------
        Series
            Periods that were first published before the first vintage are left out.
        """
        column = release_columns(self, n)
        values = self.table.to_numpy()[np.arange(len(column)), column.fillna(0).astype(int)]
        return self._series(pd.Series(values, column.index).where(column.notna()))

    def _series(self, values: pd.Series) -> pd.Series:
        series = values.loc[values.first_valid_index() : values.last_valid_index()]
        series = series.rename(self.name)
        mark(series, None if self.scale is None else Units.log(self.scale))
        return series

    def growth(self, scale: float = 1.0) -> "Vintages":
        """Compute log growth within each vintage, so that a change of base year does no harm.

        Parameters
        ----------
        scale : float, default 1
            As in `bayesmacro.growth`.

        Returns
        -------
        Vintages
        """
        if self.scale is not None:
            raise InputError("These vintages are growth rates already. Use them as they are.")
        units = Units.log(checks.number("scale", scale, above=0))
        if (lowest := self.table.min().min()) <= 0:
            raise InputError(
                f"The vintages are zero or negative in places, down to {lowest:g}, so they have no "
                "log. If these are growth rates already, use them as they are."
            )
        return _restated(self, units)

    def __repr__(self) -> str:
        what = "values" if self.name is None else self.name
        counted = f"{len(self.vintages)} vintages of {what}, {span(self.vintages)}"
        notes = (f"Warning: {note}" for note in self.warnings)
        return "\n".join([f"{counted}, for {span(self.table.index)}", *notes])


def release_columns(vintages: Vintages, n: int | str) -> pd.Series:
    """Return the number of the vintage that holds each period's nth release, or NaN."""
    count = len(vintages.vintages)
    ends = vintages.ends
    dates = vintages.table.index
    if isinstance(n, str) and checks.choice("release", n, ("first", "latest")) == "latest":
        return pd.Series(count - 1.0, dates)
    n = checks.integer("The release", 1 if n == "first" else n, 1, count)
    rows = np.arange(len(dates))
    column = np.maximum.accumulate(ends).searchsorted(rows, "right") + n - 1
    # If a period has several vintages, the file's first may not be that period's first.
    one_each = count < 1.2 * len(np.unique(ends))
    return pd.Series(column, dates).where((rows >= ends[0] - one_each) & (column < count))


def _without_projections(table: pd.DataFrame) -> pd.DataFrame:
    """Blank the periods that had not begun, or had over a month to run, when a vintage came out."""
    if not isinstance(table.index, pd.DatetimeIndex | pd.PeriodIndex) or len(table) < 2:
        return table
    edges = matching.starts(table.index).to_numpy().astype("datetime64[D]")
    earliest = np.maximum(edges[:-1], edges[1:] - np.timedelta64(31, "D"))
    projected = table.notna() & (
        earliest[:, None] > table.columns.to_numpy().astype("datetime64[D]")
    )
    if projected.any(axis=None):
        warn(
            DataWarning(
                f"The vintages {checks.listing(table.columns[projected.any()], 3)} have values for "
                "periods that were not over. Those are projections, and are left out."
            )
        )
    return table.mask(projected)


def _require_whole(table: pd.DataFrame) -> None:
    if table.empty:
        raise InputError("Every value is dated after its vintage. Head each by its publication.")
    seen = table.notna()
    if (seen.sum() < seen.cummax(axis=1).sum() / 2).mean() > 0.5:
        raise InputError(
            "Most vintages lack most periods, so they seem to list only new and revised values. "
            "Download all observations of each vintage, or carry values on with .ffill(axis=1)."
        )


def _dates(labels: pd.Index) -> pd.DatetimeIndex:
    try:
        dates = labels.end_time.normalize() if isinstance(labels, pd.PeriodIndex) else labels
        dates = pd.DatetimeIndex(
            pd.to_datetime(dates.astype(str), format="ISO8601"), name="vintage"
        )
    except (TypeError, ValueError) as error:
        raise InputError("Head each vintage by its date of publication, as 1996-02-15.") from error
    if dates.has_duplicates:
        twice = checks.listing(dates[dates.duplicated()])
        raise InputError(f"Two vintages are dated {twice}. Keep one series.")
    return dates.tz_localize(None)


def _restated(vintages: Vintages, units: Units) -> Vintages:
    """Put each vintage of levels in these units."""
    table = units.of(vintages.table)
    with muted():
        result = Vintages(table.iloc[units.lag(table.index) :], vintages.name)
    result.scale = units.log_scale
    result.warnings = list(vintages.warnings)
    return result


def in_units_of(y: pd.Series, vintages: Vintages) -> Vintages:
    """Put the vintages through the transformation that gave `y`.

    If `y` does not say which that was, it is the one that reproduces `y`.
    """
    if not isinstance(vintages, Vintages):
        raise InputError("vintages must come from bm.read_vintages(path) or bm.Vintages(table).")
    table = vintages.table
    stated = units_of(y)
    if None not in (growth_scale(y), vintages.scale) and growth_scale(y) != vintages.scale:
        raise InputError(
            f"y has scale={growth_scale(y):g}, and vintages another. Give both the same."
        )
    ways = [LEVEL]
    if vintages.scale is None:
        ways = in_common_use(table.index) if stated is None else [LEVEL, stated]
    rows = align(pd.Series(np.arange(len(table)), table.index), y, "vintages")

    def distance(units: Units) -> float:
        values = units.of(table).reset_index(drop=True).reindex(rows).set_axis(y.index)
        gaps = values.sub(y, axis=0).abs()
        if stated is None:
            # Each value may come from another vintage, as first releases do.
            return gaps.min(axis=1).mean()
        return gaps.loc[:, gaps.count() >= gaps.count().max() / 2].median().min()

    distances = pd.Series([distance(units) for units in ways]).fillna(np.inf)
    deviations = (y - y.median()).abs()
    # Known units need only belong to the same series, which may since have been revised.
    tolerance = deviations.mean() * _REPRODUCED if stated is None else deviations.median()
    if not distances.min() <= tolerance:
        raise InputError(
            "y does not look like the vintages: no usual transformation of them reproduces it. "
            "Take y from them, as in vintages.growth(100).release('latest'), or make it with "
            "bm.growth or bm.change, which state its units."
        )
    nearest = ways[distances.argmin()]
    return vintages if nearest == LEVEL else _restated(vintages, nearest)
