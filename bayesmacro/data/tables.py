"""Split a wide or long table into its series, and line up those that share a calendar."""

from collections.abc import Hashable, Iterator, Mapping

import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Values
from bayesmacro.data import calendar, matching
from bayesmacro.data.series import as_pandas, as_series, dated_by_column
from bayesmacro.errors import InputError

_LONG = ("unique_id", "ds", "y")


def columns(values: Values) -> dict[Hashable, pd.Series] | None:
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
