"""pandas objects as JSON values and numeric arrays, which is all that a saved fit holds."""

import contextlib
import dataclasses
import datetime
import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesmacro.aliases import Array, Json
from bayesmacro.data.marks import growth_scale, mark, read, units_of
from bayesmacro.data.quarters import by_calendar
from bayesmacro.data.units import Units


def encode(table: pd.Series | pd.DataFrame, key: str, arrays: dict[str, Array]) -> dict[str, Json]:
    """Describe a table, adding its numbers to `arrays` under names that start with `key`."""
    description = {"index": _encode(table.index, f"{key}_index", arrays)}
    if isinstance(table, pd.Series):
        return {**description, "values": _encode(table, key, arrays), **_units(table, key, arrays)}
    columns = [_encode(table.iloc[:, i], f"{key}_{i}", arrays) for i in range(table.shape[1])]
    return {**description, "columns": columns}


def decode(
    description: Mapping[str, Json], arrays: Mapping[str, Array]
) -> pd.Series | pd.DataFrame:
    """Invert `encode`."""
    index = _decode(description["index"], arrays)
    if "columns" in description:
        columns = [_decode(column, arrays) for column in description["columns"]]
        return pd.DataFrame({column.name: column.array for column in columns}, index)
    values = _decode(description["values"], arrays)
    series = pd.Series(values.array, index, name=values.name)
    units = None if description["scale"] is None else Units.log(description["scale"])
    units = Units(**description["units"]) if "units" in description else units
    mark(series, units, arrays[description["levels"]] if "levels" in description else None)
    return series


def _units(series: pd.Series, key: str, arrays: dict[str, Array]) -> dict[str, Json]:
    """Describe a series' units and levels. Earlier releases read only the scale."""
    description: dict[str, Json] = {"scale": growth_scale(series)}
    if (units := units_of(series)) is not None:
        description["units"] = dataclasses.asdict(units)
    if (levels := read(series).levels) is not None:
        description["levels"] = f"{key}_levels"
        arrays[f"{key}_levels"] = levels
    return description


def _encode(values: pd.Series | pd.Index, key: str, arrays: dict[str, Array]) -> dict[str, Json]:
    index = pd.Index(values)
    description: dict[str, Json] = {"name": _plain(index.name), "array": key}
    if isinstance(index, pd.PeriodIndex):
        arrays[key] = index.asi8
        return {**description, "kind": "period", "freq": index.freqstr}
    if isinstance(index, pd.DatetimeIndex):
        arrays[key] = index.asi8
        zone = None if index.tz is None else str(index.tz)
        if isinstance(index.tz, datetime.timezone):
            # A fixed zone's own name, such as CEST, does not give its offset.
            zone = str(datetime.timezone(index.tz.utcoffset(None)))
        return {
            **description,
            "kind": "date",
            "unit": index.unit,
            "zone": zone,
            "freq": index.freqstr,
        }
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "biuf":
        arrays[key] = index.to_numpy()
        return {**description, "kind": "number"}
    arrays[key], labels = pd.factorize(index)
    return {**description, "kind": "label", "labels": [_plain(label) for label in labels]}


def _decode(description: Mapping[str, Json], arrays: Mapping[str, Array]) -> pd.Index:
    values = arrays[description["array"]]
    kind = description["kind"]
    if kind == "period":
        index = pd.PeriodIndex.from_ordinals(values, freq=description["freq"])
    elif kind == "date":
        index = pd.DatetimeIndex(values.astype(f"datetime64[{description['unit']}]"))
        if description["zone"] is not None:
            index = index.tz_localize("UTC").tz_convert(_zone(description["zone"]))
        # Some frequencies cannot be rebuilt from their names, and none is needed.
        with contextlib.suppress(ValueError, TypeError):
            index = by_calendar(pd.DatetimeIndex(index, freq=description["freq"]))
    elif kind == "label":
        index = pd.Index(np.array([*description["labels"], None], object)[values])
    else:
        index = pd.Index(values)
    return index.rename(description["name"])


def _zone(text: str) -> str | datetime.tzinfo:
    """Return the time zone that was saved as its text, whichever library it came from."""
    if named := re.fullmatch(r"tzfile\('(?:.*zoneinfo[\w-]*[/\\])?([\w/+-]+)'\)", text):
        return named[1]
    if fixed := re.fullmatch(r"(tzoffset\(.*, |pytz\.FixedOffset\()(-?\d+)\)", text):
        seconds = int(fixed[2]) * (1 if fixed[1].startswith("tzoffset") else 60)
        return datetime.timezone(datetime.timedelta(seconds=seconds))
    return "UTC" if text == "tzutc()" else text


def _plain(value: object) -> Json:
    value = value.item() if isinstance(value, np.generic) else value
    return value if value is None or isinstance(value, str | int | float) else str(value)
