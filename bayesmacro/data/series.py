"""Turn what a user passes, a series or a table, into checked and evenly spaced series."""

import datetime
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from scipy.special import chdtrc

from bayesmacro import checks, limits
from bayesmacro.aliases import Values
from bayesmacro.checks import listing
from bayesmacro.data import calendar, dates, matching
from bayesmacro.data.calendar import by_calendar
from bayesmacro.data.marks import mark, read, units_of
from bayesmacro.errors import DataWarning, InputError, is_muted, warn

_FEWEST_FOR_SEASONS = 12
# A warning needs a stronger pattern than a model of it does. Adjusted series keep weak ones, such
# as the 28% of US GDP growth from 1959 to 1974.
_STRONG = 1 / 3
_SEASONAL = (
    "y has a strong seasonal pattern, which this model ignores. Use the seasonally adjusted "
    "series, or a model with seasons, such as bm.AdaptiveAR."
)
_LONG = ("unique_id", "ds", "y")


def as_pandas(values: Values, dated: bool = True) -> Values:
    """Convert a foreign table. If `dated`, its one column of dates becomes the index."""
    if isinstance(values, pd.Series | pd.DataFrame | np.ndarray | list | tuple):
        return values
    if hasattr(values, "dims") and hasattr(values, "to_pandas") and _is_flat(values):
        return values.to_pandas()
    foreign = nw.from_native(values, pass_through=True, allow_series=True)
    if isinstance(foreign, nw.Series):
        foreign = foreign.to_frame()
    if isinstance(foreign, nw.LazyFrame):
        foreign = foreign.collect()
    if not isinstance(foreign, nw.DataFrame):
        return values
    table = foreign.to_pandas()
    times = [name for name, kind in foreign.schema.items() if kind in (nw.Date, nw.Datetime)]
    # Arrow's dates arrive as objects.
    table = table.assign(**{name: pd.to_datetime(table[name]) for name in times})
    return table.set_index(times[0]) if dated and len(times) == 1 else table


def _is_flat(labelled: Any) -> bool:
    """Say whether an xarray object fits a table. A Dataset's variables count as a dimension."""
    return len(labelled.dims) + hasattr(labelled, "data_vars") in (1, 2)


def dated_by_column(frame: pd.DataFrame) -> pd.DataFrame:
    """Index a table of numbered rows by its one column of dates, or of years."""
    if frame.index.dtype.kind != "i" or frame.columns.has_duplicates:
        return frame
    dated = [name for name, column in frame.items() if _holds_dates(column)]
    return frame.set_index(dated[0]) if len(dated) == 1 else _by_year(frame)


def _holds_dates(column: pd.Series) -> bool:
    """Say whether a column has dates or periods, even as text, as `pd.read_csv` leaves them."""
    if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
        return True
    return column.dtype.kind in "OU" and len(column) > 0 and all(map(_is_date, column))


def _is_date(cell: object) -> bool:
    # A number that is written as text may be a value, even if it could be a year.
    if isinstance(cell, str):
        return not cell.replace(".", "", 1).isdigit() and dates.is_date(cell)
    return isinstance(cell, datetime.date)


def _by_year(frame: pd.DataFrame) -> pd.DataFrame:
    """Index a table by its column of years, and by any column of quarters or months."""
    named = {str(name).lower(): name for name in frame}
    if "year" not in named or frame[named["year"]].dtype.kind not in "iuf" or frame.shape[1] < 2:
        return frame
    years = frame[named["year"]]
    for part, size in (("quarter", 10), ("month", 100)):
        if part in named and frame[named[part]].dtype.kind in "iuf":
            labels = pd.Index(years * size + frame[named[part]], name="date")
            return frame.drop(columns=[named["year"], named[part]]).set_axis(labels)
    return frame.set_index(named["year"])


def as_series(values: Values, name: str = "y", *, regular: bool = True) -> pd.Series:
    """Return float values in date order, with skipped periods as NaN.

    With `regular` off, the spacing of the dates is left alone.
    """
    series = _one_column(as_pandas(values), name)
    if len(series) > limits.OBSERVATIONS:
        raise InputError(
            f"{name} has {len(series):,} rows, above the limit of {limits.OBSERVATIONS:,}. "
            "Use a shorter sample."
        )
    if series.empty:
        raise InputError(f"{name} is empty. Check the sample range.")
    result = pd.Series(numbers(series, name), _labels(series.index, name), name=series.name)
    if not result.index.is_monotonic_increasing:
        result = result.sort_index()
    if regular:
        whole = calendar.complete(result.index, calendar.infer(result.index))
        if len(whole) > len(result):
            skipped = whole.difference(result.index)
            warn(
                DataWarning(f"{name} skips {listing(skipped)}: treated as missing, not closed up.")
            )
            result = result.reindex(whole)
    result.index = by_calendar(result.index)
    result.attrs = dict(series.attrs)
    # From here on the series knows its own levels, and none of any larger one's.
    mark(result, *read(result))
    return result


def numbers(column: pd.Series, name: str) -> np.ndarray:
    """Return a column as floats, naming the rows that are text or infinite."""
    if column.dtype.kind in "cMm" or isinstance(column.dtype, pd.PeriodDtype):
        raise InputError(f"{name} holds {column.dtype} values. Pass real numbers.")
    converted = column if column.dtype.kind == "f" else pd.to_numeric(column, errors="coerce")
    text = pd.isna(converted.array) & pd.notna(column.array)
    if text.any():
        raise InputError(
            f"{name} is not numeric at {listing(column.index[text])}, where it holds "
            f"{column[text].iloc[0]!r}. Use numbers, and NaN for missing values."
        )
    values = converted.to_numpy(dtype=float, na_value=np.nan, copy=True)
    if np.isinf(values).any():
        raise InputError(
            f"{name} is infinite at {listing(column.index[np.isinf(values)])}. A zero level "
            "does this to a growth rate; set such values to NaN."
        )
    return values


def require_variation(series: pd.Series, least: int, name: str = "y") -> None:
    """Refuse a series that is constant or has fewer than `least` observed values."""
    seen = observed_values(series)
    if len(seen) < least:
        raise InputError(
            f"{name} is too short: it has {len(seen)} observed values and needs at least "
            f"{least}. Use a longer sample or a smaller model."
        )
    if np.ptp(seen) <= 1e-11 * np.abs(seen).max():
        raise InputError(f"{name} is constant at {seen[0]:g}. Pass a series that varies.")


def is_extreme(series: pd.Series) -> pd.Series:
    """Say which values lie some ten robust standard deviations out, as 2020's growth does."""
    distance = (series - series.median()).abs()
    return distance > 15 * distance.median()


def robust_scale(y: np.ndarray) -> float:
    """Estimate the standard deviation in a way that neither outliers nor ties can ruin."""
    distance = np.abs(y - np.median(y))
    return float(1.4826 * np.median(distance[distance > 0]))


def ties(series: pd.Series) -> str | None:
    """Return a warning if many values are equal."""
    values, counts = np.unique(observed_values(series), return_counts=True)
    share = counts.max() / counts.sum()
    tied = values[counts.argmax()]
    if share < 0.05 or counts.max() < 5:
        return None
    return (
        f"{share:.0%} of the values are exactly {tied:zg}. No continuous distribution has such "
        "ties, and they pull its scales towards zero. Set them to NaN and model how often they "
        "occur separately."
    )


def looks_like_levels(series: pd.Series) -> bool:
    """Say whether a series is positive and wanders, as levels do and growth rates do not."""
    seen = observed_values(series)
    if len(seen) < 8 or seen.min() <= 0 or units_of(series) is not None:
        return False
    # The von Neumann ratio is 2 for white noise and about 6/n for a random walk.
    if np.mean(np.diff(seen) ** 2) < min(0.25, 0.02 + 12 / len(seen)) * seen.var():
        return True
    # Seasons hide the wandering, but growth with strong seasons would be negative in some.
    return is_seasonal(series)


def is_seasonal(series: pd.Series, share: float = 0.15) -> bool:
    """Say whether a pattern over the year, week or day explains this share of the variance."""
    if len(series) < _FEWEST_FOR_SEASONS:
        return False
    dates = calendar.infer(series.index)
    seasons = dates.seasons
    y = (with_holidays(series) if dates.unit == "trading day" else series).to_numpy(float)
    seen = np.flatnonzero(~np.isnan(y))
    if not seasons or len(seen) < max(3 * seasons, _FEWEST_FOR_SEASONS):
        return False
    # Ranks and medians keep an outlier from making a pattern, or from hiding one.
    trend = pd.Series(y).rolling(seasons, center=True, min_periods=1).median().to_numpy()
    values = (y - trend)[seen]
    _, season, counts = np.unique(seen % seasons, return_inverse=True, return_counts=True)
    typical = np.array([np.median(values[season == number]) for number in range(len(counts))])
    if np.ptp(typical) > 12 * np.quantile(np.abs(values - typical[season]), 0.75) > 0:
        return True
    ranks = pd.Series(values).rank().to_numpy()
    explained = (np.bincount(season, ranks) / counts)[season].var() / (ranks.var() or 1)
    return bool(explained > share and chdtrc(seasons - 1, explained * (len(ranks) - 1)) < 1e-3)


def with_holidays(series: pd.Series) -> pd.Series:
    """List the holidays among trading days as missing, so that each weekday keeps its place."""
    dates = calendar.infer(series.index)
    if dates.unit != "trading day":
        return series
    whole = series.reindex(calendar.complete(series.index, dates, holidays=True))
    mark(whole, units_of(series))
    return whole


def warn_if_seasonal(series: pd.Series, lags: int = 0) -> None:
    """Warn of a pattern that a model with this many lags, and no seasons, cannot follow."""
    # Inner fits build many models, and the test takes as long as a quick one.
    if is_muted() or len(series) < 2:
        return
    seasons = calendar.infer(series.index).seasons
    if lags < seasons and is_seasonal(series, _STRONG) and not looks_like_levels(series):
        warn(DataWarning(_SEASONAL))


def warn_if_levels(series: pd.Series) -> None:
    """Warn when a model of growth rates is given what look like levels."""
    if looks_like_levels(series):
        warn(
            DataWarning(
                "y is positive and slow or seasonal, so it looks like levels, and the model "
                "expects growth rates. Pass bm.growth(y) if so."
            )
        )


def align(other: Values, target: pd.Series, name: str, lag: int = 0) -> pd.Series:
    """Return `other`, `lag` periods earlier, on the dates of `target`; NaN where it has none.

    Dates are mapped onto the periods of `target`. A plain array matches by position and must be
    as long as `target`.
    """
    given = as_pandas(other)
    if not isinstance(given, pd.Series | pd.DataFrame) or (
        given is not other and given.index.dtype.kind == "i"
    ):
        column = _one_column(given, name)
        if len(column) != len(target):
            raise InputError(
                f"{name} has {len(column)} values and is needed for {len(target)} periods. Give "
                "one value a period, or pass it with dates."
            )
        return pd.Series(numbers(column, name), target.index).shift(lag)
    series = as_series(given, name, regular=False)
    ours, theirs = matching.numbered(target.index, series.index, name)
    if calendar.infer(target.index).unit == "trading day":
        # Holidays are no periods, so a lag counts the days on which either series has a row.
        days = np.union1d(ours, theirs)
        ours, theirs = days.searchsorted(ours), days.searchsorted(theirs)
    values = pd.Series(series.to_numpy(), theirs + lag).reindex(ours).to_numpy()
    if np.isnan(values).all():
        raise InputError(
            f"{name} ({span(series.index)}) does not overlap the dates it is needed for "
            f"({span(target.index)}). Pass series that cover the same period."
        )
    return pd.Series(values, target.index, name=series.name)


def span(index: pd.Index) -> str:
    """Describe an index by its first and last labels."""
    return f"{listing(index[:1])} to {listing(index[-1:])}"


def observed_values(series: pd.Series) -> np.ndarray:
    """Return those that are not missing. Checks run at every origin, where pandas is too slow."""
    values = series.to_numpy(float)
    return values[~np.isnan(values)]


def _one_column(values: Values, name: str) -> pd.Series:
    if isinstance(values, pd.DataFrame):
        values = dated_by_column(values)
        if values.shape[1] != 1:
            raise InputError(
                f"{name} has {values.shape[1]} columns ({listing(values.columns)}). Pass one."
            )
        return values.iloc[:, 0]
    if isinstance(values, pd.Series):
        return values
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(values.astype(float), np.nan)
    array = values if isinstance(values, np.ndarray) else np.asarray(values, dtype=object)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise InputError(
            f"{name} must be a Series or a one-dimensional array of numbers, not a "
            f"{type(values).__name__} of shape {array.shape}. Read files with bm.read_series."
        )
    return pd.Series(array).infer_objects()


def _labels(index: pd.Index, name: str) -> pd.Index:
    """Return an index of unique dates, periods or whole numbers."""
    if isinstance(index, pd.MultiIndex):
        raise InputError(f"{name} has several index levels. Index it by date alone.")
    if index.hasnans:
        rows = listing(np.flatnonzero(index.isna()))
        raise InputError(f"{name} has no date in rows {rows}. Date or remove them.")
    if index.dtype.kind in "iu" or (index.dtype.kind == "f" and (index % 1 == 0).all()):
        index = _from_digits(index.astype(np.int64))
    elif not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        index = _parse_labels(index, name)
    if index.has_duplicates:
        raise InputError(
            f"{name} has duplicate dates: {listing(index[index.duplicated()].unique())}. Keep "
            "one value a date."
        )
    return index


def _from_digits(index: pd.Index) -> pd.Index:
    """Read labels such as 201001, 20101 or 20100131 as the dates that they spell."""
    labels = index.to_numpy()
    for size, most in ((10, 4), (100, 12), (10_000, 1231)):
        years, parts = np.divmod(labels, size)
        if years.min() >= 1500 and years.max() < 2200 and parts.min() >= 1 and parts.max() <= most:
            texts = [
                f"{y}Q{p}" if size == 10 else str(y * size + p)
                for y, p in zip(years, parts, strict=True)
            ]
            if all(map(dates.is_date, texts)):
                return dates.parse_all(texts, None)[0].rename(index.name)
    return index


def _parse_labels(index: pd.Index, name: str) -> pd.Index:
    if all(isinstance(label, datetime.date) for label in index):
        zoned = [label for label in index if getattr(label, "tzinfo", None)]
        several = len(zoned) == len(index) and len({label.tzinfo for label in zoned}) > 1
        if not several:
            return pd.DatetimeIndex(index)
        index = pd.Index(map(dates.written, index))
    if not all(isinstance(label, str) and dates.is_date(label) for label in index):
        raise InputError(
            f"{name} is indexed by {listing(index, 2)}, which are not all dates. Convert them with "
            "pd.to_datetime, or drop them with .reset_index(drop=True)."
        )
    return dates.moments(dates.parse_all(list(index), None)[0], list(index))


def columns_of(values: Values) -> dict[Hashable, pd.Series] | None:
    """Return a table's unchecked series by name, or None if it is just one series."""
    frame = as_pandas(values, dated=False)
    if not isinstance(frame, pd.DataFrame):
        return None
    frame = frame.reset_index() if _LONG[0] in frame.index.names else frame
    if _LONG[0] in frame:
        return _from_long(frame)
    frame = dated_by_column(frame)
    _refuse_long(frame)
    if frame.columns.has_duplicates:
        twice = checks.listing(frame.columns[frame.columns.duplicated()])
        raise InputError(f"y has two columns named {twice}. Rename one.")
    return dict(frame.items()) if frame.shape[1] > 1 else None


def _refuse_long(frame: pd.DataFrame) -> None:
    keys = [name for name, kind in frame.dtypes.items() if kind.kind in "OU"]
    if keys and frame.index.has_duplicates:
        raise InputError(
            f"y repeats its dates, and has the text column {keys[0]}, so it seems to be a long "
            f"table. Name its columns {checks.listing(_LONG)}, or pivot it."
        )


def _from_long(frame: pd.DataFrame) -> dict[Hashable, pd.Series]:
    if set(frame.columns) != set(_LONG):
        raise InputError(
            f"A long table has just the columns {checks.listing(_LONG)}, and y has "
            f"{checks.listing(frame.columns, 20)}. Pass any other series as predictors=."
        )
    if frame.empty or frame["unique_id"].hasnans:
        raise InputError("y is empty, or has rows without a unique_id. Name each row's series.")
    groups = frame.set_index("ds").groupby("unique_id", sort=False, observed=True)["y"]
    return {name: column.rename(name) for name, column in groups}


def trimmed(column: pd.Series) -> pd.Series:
    """Return a table's column from its first value to its last, on its own calendar."""
    name = str(column.name)
    series = as_series(column, name, regular=False)
    if series.count() < 2:
        raise InputError(f"{name} has {series.count()} values. Leave it out.")
    series = series.loc[series.first_valid_index() : series.last_valid_index()]
    # A quarterly series in a monthly table has two empty rows between its values.
    sparse = series.count() <= (len(series) + 1) / 2
    return as_series(series.dropna() if sparse else series, name)


def dated_alike(series: Mapping[Hashable, pd.Series]) -> dict[Hashable, pd.Series]:
    """Date series by their periods' first days, where they name the same periods differently."""
    by_periods: dict[Hashable, list[Hashable]] = {}
    for name, one in series.items():
        if (dates := calendar.infer(one.index)).unit == "month" and not dates.wandering:
            first_month = matching.starts(one.index)[0].month
            by_periods.setdefault((dates.step, first_month % dates.step), []).append(name)
    result = dict(series)
    for names in by_periods.values():
        days = {calendar.timestamps(series[name].index)[-1].day for name in names}
        labels = {_phase(series[n].index, calendar.infer(series[n].index)) for n in names}
        if len(labels) > 1 or (len(days) > 1 and min(days) < 28):
            for name in names:
                result[name] = series[name].set_axis(matching.starts(series[name].index)[:-1])
    return result


def lined_up(series: Mapping[Hashable, pd.Series]) -> Iterator[pd.DataFrame]:
    """Yield a table for each set of series that are dated in the same way."""
    groups: dict[Hashable, dict[Hashable, pd.Series]] = {}
    for name, column in series.items():
        dates = calendar.infer(column.index)
        groups.setdefault((dates, str(column.index.dtype), _phase(column.index, dates)), {})[
            name
        ] = column
    for group in groups.values():
        table = pd.concat(group.values(), axis=1, ignore_index=True, sort=True)
        table.columns = pd.Index(list(group), tupleize_cols=False)
        yield table.reindex(calendar.complete(table.index, calendar.infer(table.index)))


def _phase(index: pd.Index, schedule: calendar.Calendar) -> Hashable:
    """Return what tells calendars of one frequency apart, such as the weekday."""
    if schedule.unit == "month":
        return calendar.months(index[-1:], schedule.wandering)[0] % schedule.step, (
            calendar.timestamps(index)[-1].day // 22
        )
    if schedule.unit == "position":
        return index[-1] % schedule.step
    return (
        calendar.ordinals(index[-1:], "s" if schedule.unit == "second" else "D")[0] % schedule.step
    )
