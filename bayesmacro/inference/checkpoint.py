"""A record of finished replications: one JSON line that names the study, then one for each."""

import base64
import json
import os
import threading
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bayesmacro.aliases import Json
from bayesmacro.errors import InputError
from bayesmacro.files import atomic

Record = dict[str, Json]
_VERSION = "bayesmacro_checkpoint"


class Checkpoint:
    """The file for one study. With no path, it keeps nothing."""

    def __init__(self, path: str | os.PathLike[str] | None, study: Record) -> None:
        self._path = None if path is None else Path(path).expanduser()
        self._header = {_VERSION: 3, **study}
        self._lock = threading.Lock()

    def read(self) -> dict[int, Record]:
        """Return the successful replications by number, and prepare the file for more."""
        if self._path is None:
            return {}
        first, *lines = (self._path.read_bytes().splitlines() if self._path.is_file() else []) or [
            b""
        ]
        header = _parse(first)
        if first and (header.get(_VERSION) not in (2, 3) or header | {_VERSION: 3} != self._header):
            self.refuse("its data, settings or seed differ")
        # A line that is cut short or damaged is dropped, and its replication runs again.
        unchecked = header.get(_VERSION) == 2
        parsed = (_parse(line) for line in lines)
        whole = (one for one in parsed if unchecked or one.pop("crc", None) == _checksum(one))
        records = {record["number"]: record for record in whole if "result" in record}
        with atomic(self._path) as temporary:
            text = json.dumps(self._header) + "\n" + _lines(list(records.values()))
            temporary.write_text(text, encoding="utf-8")
        return records

    def refuse(self, reason: str) -> None:
        """Say why the file belongs to another study."""
        raise InputError(
            f"{self._path} is not a checkpoint of this study: {reason}. Give another path, or "
            "delete the file to start again."
        )

    def append(self, records: Sequence[Record]) -> None:
        """Add finished replications."""
        if self._path is not None:
            with self._lock, self._path.open("a", encoding="utf-8") as handle:
                handle.write(_lines(records))


def stored_seed(path: str | os.PathLike[str]) -> int | None:
    """Return the seed of the study in a file, if there is one."""
    file = Path(path).expanduser()
    if not file.is_file():
        return None
    with file.open("rb") as handle:
        return _parse(handle.readline()).get("seed")


def _lines(records: Sequence[Record]) -> str:
    checked = ({**record, "crc": _checksum(record)} for record in records)
    return "".join(json.dumps(record, default=_encoded) + "\n" for record in checked)


def _checksum(record: Record) -> int:
    return zlib.crc32(json.dumps(record, default=_encoded).encode())


def _encoded(value: Json) -> Json:
    """Write an array of numbers as its bytes, which is far quicker than as a list."""
    if not (isinstance(value, np.ndarray) and value.dtype.kind in "biuf"):
        return value.tolist()
    return {"__array__": [value.dtype.str, value.shape, base64.b64encode(value.tobytes()).decode()]}


def _decoded(mapping: Record) -> Json:
    if "__array__" not in mapping:
        return mapping
    dtype, shape, text = mapping["__array__"]
    return np.frombuffer(base64.b64decode(text), dtype).reshape(shape).copy()


def _parse(line: bytes) -> Record:
    try:
        record = json.loads(line, object_hook=_decoded)
    except (ValueError, TypeError):
        return {}
    return record if isinstance(record, dict) else {}
