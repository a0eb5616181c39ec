"""Check a long panel, and lay it out as one row a person."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmacro import checks, limits
from bayesmacro.aliases import Array, Json
from bayesmacro.checks import listing
from bayesmacro.core.specification.contract import Contract
from bayesmacro.data import calendar
from bayesmacro.data.series import as_pandas, numbers
from bayesmacro.errors import DataWarning, InputError, muted, warn
from bayesmacro.kernels.income import share
from bayesmacro.runtime.padding import bucket, pad

# With fewer people a group than this, as under exact ages, there is little to gain.
_WORTHWHILE = 12
# Rows in a block. Every padded length is a multiple of it.
_BLOCK = 16
MOST_SPELLS = 60
_MOST_CATEGORIES = 100


def statistics(data: Mapping[str, Array]) -> dict[str, Array]:
    """Return the arrays that `IncomeLikelihood.total` reads, or none if they would not help."""
    y = np.nan_to_num(data["y"])
    x = data["x"]
    group = data["group"].astype(int)
    people = np.bincount(group)
    spells = y.shape[1]
    if people.mean() < _WORTHWHILE:
        return {}
    columns = np.column_stack([np.ones(len(y)), y, x.reshape(len(y), -1)])
    roots = [
        _root(of_group) for of_group in np.split(columns[group.argsort()], people.cumsum()[:-1])
    ]
    counts = [-(-len(root) // _BLOCK) for root in roots]
    filled = [pad(root, count * _BLOCK, 0.0) for root, count in zip(roots, counts, strict=True)]
    rows = pad(np.vstack(filled), bucket(sum(counts) * _BLOCK), 0.0)
    blocks = rows.reshape(-1, _BLOCK, rows.shape[1])
    return {
        "pooled_constant": blocks[..., 0],
        "pooled_y": blocks[..., 1 : 1 + spells],
        "pooled_x": blocks[..., 1 + spells :].reshape(len(blocks), _BLOCK, *x.shape[1:]),
        "pooled_group": pad(np.repeat(np.arange(len(roots)), counts), len(blocks), 0.0),
        "pooled_people": people.astype(float),
    }


def _root(columns: Array) -> Array:
    """Return R with R'R = Z'Z, and only as many rows as Z's rank."""
    sizes = np.linalg.norm(columns, axis=0)
    _, values, axes = np.linalg.svd(columns / np.where(sizes > 0, sizes, 1), full_matrices=False)
    return (values[:, None] * axes * sizes)[values > 1e-13 * values[0]]


@dataclass(frozen=True)
class Spells:
    """The usable rows of a panel, sorted by person and time.

    `rows` are positions in the user's table. `start` is in years from `origin`, when the process
    begins. `x` holds the regressors at the start of each spell.
    """

    rows: Array
    unit: pd.Index
    earnings: Array
    start: Array
    length: Array
    origin: float
    x: pd.DataFrame


def spells_of(contract: Contract) -> tuple[Spells, tuple[Array, Array]]:
    """Return a model's spells, and each one's person and place among that person's."""
    with muted():
        found = spells(contract.inputs["panel"], contract.arguments.settings)
    people, _ = pd.factorize(found.unit)
    return found, (people, pd.Series(people).groupby(people).cumcount().to_numpy())


def person(people: pd.Index, unit: Hashable) -> int:
    """Return a person's row."""
    if unit not in people:
        raise InputError(f"No person is {unit!r}. Pass unit= as one of {listing(people)}.")
    return int(people.get_loc(unit))


def columns(panel: pd.DataFrame, settings: Mapping[str, Json]) -> pd.DataFrame:
    """Return the columns that the model uses, after checking that they exist."""
    panel = as_pandas(panel, dated=False)
    if not isinstance(panel, pd.DataFrame):
        raise InputError(
            "panel must be a DataFrame with one row a person and period. See bm.read_panel."
        )
    if len(panel) > limits.OBSERVATIONS:
        raise InputError(f"panel has over {limits.OBSERVATIONS:,} rows, the limit. Use a sample.")
    given = [settings[key] is not None for key in ("time", "start", "end")]
    if given not in ([True, False, False], [False, True, True]):
        raise InputError("Say when earnings were paid: give time=, or both start= and end=.")
    named = (settings[key] for key in ("value", "unit", "time", "start", "end", "age"))
    wanted = list(
        dict.fromkeys([*(name for name in named if name is not None), *settings["covariates"]])
    )
    if isinstance(panel.index, pd.MultiIndex) or set(wanted) - set(panel):
        panel = panel.reset_index(
            [name for name in panel.index.names if name in wanted and name not in panel]
        )
        panel = panel.reset_index(drop=True) if isinstance(panel.index, pd.MultiIndex) else panel
    for name in wanted:
        if list(panel.columns).count(checks.choice("column", name, panel.columns)) > 1:
            raise InputError(f"panel has two columns named {name!r}. Rename one.")
    panel = panel[wanted].copy()
    for name in filter(None, (settings[key] for key in ("time", "start", "end"))):
        if pd.api.types.infer_dtype(panel[name]) in ("date", "datetime"):
            panel[name] = pd.to_datetime(panel[name])
    return panel


def spells(panel: pd.DataFrame, settings: Mapping[str, Json]) -> Spells:
    """Return the usable spells. Faulty rows are refused, or dropped with a warning if asked."""
    table = pd.DataFrame(
        {
            "unit": panel[settings["unit"]].array,
            "earnings": numbers(panel[settings["value"]], "earnings"),
        }
    )
    table["start"], table["end"] = _interval(panel, settings)

    def without(table: pd.DataFrame, faulty: Array | pd.Series, what: str) -> pd.DataFrame:
        rows = table.index[np.asarray(faulty)]
        if len(rows):
            found = f"{len(rows):,} rows {what}: rows {listing(panel.index[rows])}."
            if not settings["drop"]:
                raise InputError(f"{found} Correct them, or pass drop=True to leave them out.")
            warn(DataWarning(f"Dropped {found}"))
        return table.drop(rows)

    table = without(table, table["earnings"] <= 0, "have zero or negative earnings")
    for name in panel.columns.drop(settings["value"]):
        lacking = panel[name].isna().to_numpy()[table.index] & table["earnings"].notna()
        table = without(table, lacking, f"have no value for {name}")
    if (unseen := table["earnings"].isna()).any():
        labels = listing(panel.index[table.index[unseen]])
        warn(DataWarning(f"Earnings are missing in rows {labels}: treated as not observed."))
        table = table[~unseen]
    table = without(table, table["end"] <= table["start"], "do not end after they start")
    table = without(
        table, table.duplicated(["unit", "start"], keep=False), "are duplicate person-periods"
    )
    table = table.assign(person=pd.factorize(table["unit"], sort=True)[0]).sort_values(
        ["person", "start"]
    )
    reached = table.groupby("person")["end"].cummax().groupby(table["person"]).shift()
    table = without(
        table, table["start"] < reached - 1e-9, "overlap an earlier spell of the same person"
    )

    counts = table.groupby("person").size()
    if (counts > 1).sum() < 10 or np.ptp(table["earnings"]) == 0:
        raise InputError(
            "The panel is too short or constant: it needs ten people with two or more spells."
        )
    if counts.max() > MOST_SPELLS:
        raise InputError(
            f"Someone has {counts.max()} spells, and the limit is {MOST_SPELLS}. Merge some."
        )
    origin = _origin(table, settings)
    rows = table.index.to_numpy()
    start = (table["start"] - origin).to_numpy()
    length = (table["end"] - table["start"]).to_numpy()
    x = regressors(panel.iloc[rows], settings, start)
    return Spells(
        rows,
        pd.Index(table["unit"], name=settings["unit"]),
        table["earnings"].to_numpy(),
        start,
        length,
        origin,
        x,
    )


def _origin(table: pd.DataFrame, settings: Mapping[str, Json]) -> float:
    first = table["start"].min()
    if settings["origin"] is not None:
        return checks.number("origin", settings["origin"], below=first + 1e-9)
    # Spells that begin soon after zero are timed from the start of the process, not by calendar.
    elapsed = settings["start"] is not None and 0 <= first < table["end"].max() - first
    return 0.0 if elapsed else first


def _interval(panel: pd.DataFrame, settings: Mapping[str, Json]) -> tuple[Array, Array]:
    """Return each row's start and end in years."""
    if settings["time"] is None:
        return _years(panel[settings["start"]]), _years(panel[settings["end"]])
    column = panel[settings["time"]]
    if not _is_dated(column):
        return _years(column), _years(column) + 1
    schedule = calendar.infer(pd.Index(column.dropna().unique()).sort_values())
    if schedule.unit != "month":
        raise InputError(
            f"{column.name} is {schedule}, not years, quarters or months. Give start= and end=."
        )
    dates = calendar.timestamps(pd.Index(column))
    step = min(schedule.step, 12)
    first = (dates.year + (dates.month - 1) // step * step / 12).to_numpy()
    return first, first + step / 12


def _is_dated(column: pd.Series) -> bool:
    return column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype)


def _years(column: pd.Series) -> Array:
    if not _is_dated(column):
        return numbers(column, str(column.name))
    dates = calendar.timestamps(pd.Index(column))
    return (dates.year + (dates.day_of_year - 1) / (365 + dates.is_leap_year)).to_numpy()


def regressors(rows: pd.DataFrame, settings: Mapping[str, Json], start: Array) -> pd.DataFrame:
    """Return the covariates as numbers, then any age, squared age and trend."""
    parts: list[tuple[str, Array]] = []
    for name in settings["covariates"]:
        column = rows[name]
        text = (
            column.dtype.kind == "O"
            and pd.to_numeric(column.astype(object), errors="coerce").isna().mean() > 0.5
        )
        if not (text or isinstance(column.dtype, pd.CategoricalDtype)):
            parts.append((str(name), numbers(column, str(name))))
            continue
        levels = sorted(column.astype(str).unique())
        if not 1 < len(levels) <= _MOST_CATEGORIES:
            raise InputError(
                f"{name} has {len(levels)} categories. Use one with 2 to {_MOST_CATEGORIES}."
            )
        parts += [
            (f"{name}_{level}", (column.astype(str) == level).to_numpy(float))
            for level in levels[1:]
        ]
    if settings["age"] is not None:
        age = numbers(rows[settings["age"]], "age")
        parts += [(f"{settings['age']}", age), (f"{settings['age']}_squared", age**2)]
    parts += [("trend", start)] * settings["trend"]
    names = [name for name, _ in parts]
    if len(set(names)) < len(names):
        raise InputError(f"The covariates repeat a name: {listing(names, 30)}. List each once.")
    return pd.DataFrame(dict(parts), pd.RangeIndex(len(rows)))


def layout(
    person: Array, values: Mapping[str, Array], age: Array
) -> tuple[dict[str, Array], tuple[Array, Array]]:
    """Arrange sorted spells as the likelihood's data. Also return each spell's row and column.

    `values` holds `y`, `x`, `start` and `length`, each with one row a spell.
    """
    cells = person, pd.Series(person).groupby(person).cumcount().to_numpy()

    def grid(column: Array, fill: float = 0.0) -> Array:
        full = np.full((person.max() + 1, cells[1].max() + 1, *column.shape[1:]), fill)
        full[cells] = column
        return full

    start = grid(values["start"])
    length = grid(values["length"])
    ages = grid(age)
    of_timing, of_group, timing, group = share(start, length, ages)
    shared = {
        "start": start[of_timing],
        "length": length[of_timing],
        "age": ages[of_group],
        "timing": timing,
    }
    return {"y": grid(values["y"], np.nan), "x": grid(values["x"]), "group": group, **shared}, cells


def listed(covariates: str | Sequence[str]) -> list[str]:
    """Return covariate names as a list, also when there is just one."""
    return [covariates] if isinstance(covariates, str) else list(covariates)
