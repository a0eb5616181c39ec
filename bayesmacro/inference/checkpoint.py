"""A record of finished replications: one JSON line that names the study, then one for each."""

import json
import os
import threading
from collections.abc import Sequence
from pathlib import Path

from bayesmacro.aliases import Json
from bayesmacro.errors import InputError
from bayesmacro.files import atomic

Record = dict[str, Json]


class Checkpoint:
    """The file for one study. With no path, it keeps nothing."""

    def __init__(self, path: str | os.PathLike[str] | None, study: Record) -> None:
        self._path = None if path is None else Path(path).expanduser()
        self._header = {"bayesmacro_checkpoint": 2, **study}
        self._lock = threading.Lock()

    def read(self) -> dict[int, Record]:
        """Return the successful replications by number, and prepare the file for more."""
        if self._path is None:
            return {}
        lines = self._path.read_bytes().splitlines() if self._path.is_file() else []
        if lines and _parse(lines[0]) != self._header:
            raise InputError(
                f"{self._path} is not a checkpoint of this study: its data, settings or seed "
                "differ. Give another path, or delete the file to start again."
            )
        # A line cut short by an interruption is dropped, and its replication runs again.
        parsed = (_parse(line) for line in lines[1:])
        records = {record["number"]: record for record in parsed if "result" in record}
        with atomic(self._path) as temporary:
            temporary.write_text(_lines([self._header, *records.values()]), encoding="utf-8")
        return records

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
    return "".join(json.dumps(record) + "\n" for record in records)


def _parse(line: bytes) -> Record:
    try:
        record = json.loads(line)
    except ValueError:
        return {}
    return record if isinstance(record, dict) else {}
