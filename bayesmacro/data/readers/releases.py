"""Read a folder that has one table for each vintage, as FRED-MD's archive does."""

import re
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from bayesmacro import checks, limits
from bayesmacro.aliases import FilePath, Json
from bayesmacro.data.readers.series import read_table
from bayesmacro.errors import DataWarning, InputError, collected, warn

_DATED = re.compile(r"(?i)(?<!\d)((?:19|20)\d\d)[-_m]?(0[1-9]|1[0-2])(?:[-_]?([0-3]\d))?(?!\d)")
_TABLES = (".csv", ".tsv", ".xlsx", ".xls", ".parquet", ".dta", ".gz", ".zip")


def read(folder: FilePath, options: Mapping[str, Json]) -> dict[str | None, pd.DataFrame]:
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
