"""A result as one netCDF file: a JSON description in an attribute, and plain numeric arrays.

docs/saving.md describes the format. Nothing in a file is ever executed.
"""

import contextlib
import dataclasses
import datetime
import hashlib
import io
import json
import numbers
import os
import re
from collections.abc import Hashable, Iterator, Mapping
from typing import Literal, NamedTuple, Required, TypedDict

import numpy as np
import pandas as pd

from bayesmacro.aliases import Array, FilePath, Json
from bayesmacro.data import marks
from bayesmacro.data.calendar import by_calendar
from bayesmacro.data.units import Units
from bayesmacro.errors import InputError
from bayesmacro.files import atomic
from bayesmacro.version import VERSION

FORMAT = 3


class Contents(NamedTuple):
    """A description in JSON values, and the arrays that it names."""

    description: dict[str, Json]
    arrays: dict[str, Array]


class SavedColumn(TypedDict, total=False):
    """An index or a column. Its `kind` says which of the later keys it has."""

    name: Required[str | float | None]
    array: Required[str]
    kind: Required[Literal["period", "date", "number", "label"]]
    freq: str | None
    unit: str
    zone: str | None
    labels: list[str | float | None]


class SavedTable(TypedDict, total=False):
    """A table has `columns`. A series has `values`, and any `units` and array of `levels`."""

    index: Required[SavedColumn]
    columns: list[SavedColumn]
    values: SavedColumn
    units: dict[str, Json]
    levels: str
    #: Format 1 may state only this scale of log growth.
    scale: float | None


def save_many(
    kind: str,
    members: Mapping[Hashable, Contents],
    values: Mapping[str, Json],
    arrays: dict[str, Array],
    path: FilePath,
) -> None:
    """Write several series' results. Their arrays get the prefixes "series0_" and so on."""
    if not all(isinstance(name, str | numbers.Integral) for name in members):
        raise InputError(
            "Several series are saved only if they are named by text or whole numbers. Rename them."
        )
    for number, member in enumerate(members.values()):
        arrays = arrays | {f"series{number}_{key}": x for key, x in member.arrays.items()}
    fits = [[name, member.description] for name, member in members.items()]
    save(Contents({"kind": kind, "fit": values, "series": fits}, arrays), path)


def members(
    description: Mapping[str, Json], arrays: Mapping[str, Array]
) -> Iterator[tuple[Hashable, Mapping[str, Json], dict[str, Array]]]:
    """Yield the name, the description and the arrays of each series in a file."""
    for number, (name, member) in enumerate(description["series"]):
        prefix = f"series{number}_"
        yield (
            name,
            member,
            {k.removeprefix(prefix): x for k, x in arrays.items() if k.startswith(prefix)},
        )


def save(saved: Contents, path: FilePath) -> None:
    """Write a file atomically."""
    import h5netcdf

    arrays = saved.arrays
    description = saved.description | {"dtypes": {key: x.dtype.name for key, x in arrays.items()}}
    try:
        text = json.dumps(description, default=np.generic.item)
    except TypeError as error:
        raise InputError(
            "The fit cannot be saved: its model's constructor's arguments must be numbers, text "
            "or lists of them. Pass any table as predictors=."
        ) from error
    # HDF5 crashes the process if a disk fills up under it, so it writes to memory.
    image = io.BytesIO()
    with h5netcdf.File(image, "w") as file:
        file.attrs["bayesmacro_format"] = FORMAT
        file.attrs["bayesmacro_version"] = VERSION
        file.attrs["description"] = text
        file.attrs["sha256"] = digest(text, arrays)
        for name, array in arrays.items():
            axes = {f"{name}_axis{i}": length for i, length in enumerate(array.shape)}
            file.dimensions.update(axes)
            # netCDF has no booleans; "dtypes" restores them.
            stored = array.astype(np.int8) if array.dtype == bool else array
            file.create_variable(name, tuple(axes), data=stored)
    with atomic(path) as temporary:
        temporary.write_bytes(image.getbuffer())


def digest(text: str, arrays: Mapping[str, Array]) -> str:
    """Return the checksum of a description and its arrays."""
    checksum = hashlib.sha256(text.encode())
    for name, array in sorted(arrays.items()):
        checksum.update(f"{name}{list(array.shape)}".encode())
        checksum.update(array.astype(array.dtype.newbyteorder("<")).tobytes())
    return checksum.hexdigest()


def read(path: FilePath) -> tuple[dict[str, Json], dict[str, Array]]:
    """Return a file's description and arrays, after checking that they are whole."""
    import h5py

    path = os.path.expanduser(path)
    if not os.path.isfile(path):
        raise InputError(f"There is no file {path}. Check the path.")
    try:
        with h5py.File(path, "r") as file:
            version = int(np.ravel(file.attrs["bayesmacro_format"])[0])
            if version > FORMAT:
                raise InputError(
                    f"{path} is in format {version}, from a newer release; this one reads up to "
                    f"format {FORMAT}. Upgrade bayesmacro."
                )
            text, expected = (_text(file.attrs[name]) for name in ("description", "sha256"))
            description = json.loads(text)
            arrays = {name: file[name][...].astype(t) for name, t in description["dtypes"].items()}
            if digest(text, arrays) != expected:
                raise ValueError("its checksum does not match")
    except InputError:
        raise
    except Exception as error:
        # HDF5 reports damage through many kinds of exception.
        raise InputError(
            f"{path} is damaged or is not a fit saved by bayesmacro ({error}). Restore it from "
            "a copy, or fit and save again."
        ) from error
    return description, arrays


def _text(value: str | bytes) -> str:
    value = np.ravel(value)[0] if np.ndim(value) else value
    return value.decode() if isinstance(value, bytes) else value


def encode(table: pd.Series | pd.DataFrame, key: str, arrays: dict[str, Array]) -> SavedTable:
    """Describe a table, adding its numbers to `arrays` under names that start with `key`."""
    index = _encode(table.index, f"{key}_index", arrays)
    if isinstance(table, pd.DataFrame):
        columns = [_encode(table.iloc[:, i], f"{key}_{i}", arrays) for i in range(table.shape[1])]
        return SavedTable(index=index, columns=columns)
    saved = SavedTable(index=index, values=_encode(table, key, arrays))
    units, levels = marks.read(table)
    if units is not None:
        saved["units"] = dataclasses.asdict(units)
    if levels is not None:
        saved["levels"] = f"{key}_levels"
        arrays[f"{key}_levels"] = levels
    return saved


def decode(description: SavedTable, arrays: Mapping[str, Array]) -> pd.Series | pd.DataFrame:
    """Invert `encode`."""
    index = _decode(description["index"], arrays)
    if "columns" in description:
        columns = [_decode(column, arrays) for column in description["columns"]]
        return pd.DataFrame({column.name: column.array for column in columns}, index)
    values = _decode(description["values"], arrays)
    series = pd.Series(values.array, index, name=values.name)
    units = Units.log(scale) if (scale := description.get("scale")) else None
    units = Units(**description["units"]) if "units" in description else units
    marks.mark(series, units, arrays[description["levels"]] if "levels" in description else None)
    return series


def _encode(values: pd.Series | pd.Index, key: str, arrays: dict[str, Array]) -> SavedColumn:
    index = pd.Index(values)
    description = SavedColumn(name=_plain(index.name), array=key, kind="number")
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
        return description
    arrays[key], labels = pd.factorize(index)
    return {**description, "kind": "label", "labels": [_plain(label) for label in labels]}


def _decode(description: SavedColumn, arrays: Mapping[str, Array]) -> pd.Index:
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


def _plain(value: object) -> str | float | None:
    value = value.item() if isinstance(value, np.generic) else value
    return value if value is None or isinstance(value, str | int | float) else str(value)
