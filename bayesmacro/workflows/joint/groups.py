"""The series of a table that share a calendar, and the links between them.

A series' form follows from its data, so a past signal must not use the form that later data chose.
Deciding again at every row would cost too much, so it is done in stages, as the table grows by
half.
"""

import itertools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmacro import checks, limits
from bayesmacro.aliases import Array
from bayesmacro.data import calendar
from bayesmacro.data.series import lined_up
from bayesmacro.errors import DataWarning, InputError, warn
from bayesmacro.lazy import cached_property
from bayesmacro.workflows.joint import spillovers, ties
from bayesmacro.workflows.joint.ridge import FEWEST
from bayesmacro.workflows.joint.spillovers import Signal, Spillovers
from bayesmacro.workflows.joint.ties import Identity
from bayesmacro.workflows.procedure import PATHS, Procedure

# A series that ended more periods than this before the others is not carried up to their horizon.
_MOST_BEHIND = 12
_FIRST_REVIEW = 32
_GROWTH = 1.5


@dataclass(frozen=True)
class Stage:
    """Some rows, the series' forms at that time, and the table in those forms up to their end.

    `levels` holds the series as they were given.
    """

    rows: range
    forms: Mapping[Hashable, str]
    table: pd.DataFrame
    levels: pd.DataFrame
    horizon: int

    @cached_property
    def spillovers(self) -> Spillovers:
        """What the series said about each other."""
        dates = calendar.infer(self.table.index)
        seasons = 12 // dates.step if dates.unit == "month" else 1
        differenced = [name for name, form in self.forms.items() if form in ("diff", "log")]
        in_logs = [name for name, form in self.forms.items() if form == "log"]
        levels = self.levels[differenced]
        return Spillovers(self.table, seasons, self.horizon, levels, in_logs, self.rows.start)

    def to_main_form(self, name: Hashable, procedure: Procedure) -> Array:
        """Return what turns a series' signal of this stage into its main form, shape (n,)."""
        jacobian = procedure.jacobian(self.forms[name])
        return np.divide(1, jacobian, out=np.zeros(len(jacobian)), where=jacobian > 0)


@dataclass(frozen=True)
class Group:
    """Series in their main forms (periods, series), and what links them, if anything does.

    The last of the `stages` has those forms. In the others, the data up to then called for others.
    """

    table: pd.DataFrame
    horizon: int
    stages: Sequence[Stage] = ()
    identities: Sequence[Identity] = ()

    @property
    def linked(self) -> bool:
        """Whether the series inform each other."""
        return bool(self.stages)

    def stage_at(self, origin: int) -> Stage:
        """Return the stage of a forecast after so many rows."""
        return next(stage for stage in self.stages if origin - 1 in stage.rows)

    @cached_property
    def dates(self) -> pd.Index:
        """The table's dates, and those forecast after it."""
        return self.table.index.append(calendar.following(self.table.index, self.horizon))

    def rows(self, y: pd.Series) -> Array:
        """Return the rows of a series' periods."""
        return self.table.index.get_indexer(y.index)

    def simulated(self, y: pd.Series) -> range:
        """Return the rows of `dates` for which a series is simulated."""
        end = self.rows(y)[-1] + 1
        behind = len(self.table) - end
        return range(end, end + self.horizon + behind * (behind <= _MOST_BEHIND))

    def signal(self, name: Hashable, procedure: Procedure) -> Signal | None:
        """Return what the others say about a series, in its main form."""
        if not self.linked:
            return None
        place = self.table.columns.get_loc(name)
        rows = self.rows(procedure.y)
        signal = self.stages[-1].spillovers.signal(place, rows)
        for stage in self.stages[:-1]:
            # The last period's signal is for the forecast itself, which knows the whole sample.
            then = np.flatnonzero(np.isin(rows[:-1], stage.rows))
            factors = stage.to_main_form(name, procedure)[then, None]
            signal.ahead[then] = factors * stage.spillovers.ahead[rows[then], place]
            signal.corrections[then] = factors * stage.spillovers.corrections[rows[then], place]
            signal.levels[then] = stage.spillovers.levels[rows[then], place]
            signal.trust[then] = stage.spillovers.trust[rows[then], place]
        return signal


def of(procedures: Mapping[Hashable, Procedure], together: bool) -> list[Group]:
    """Group a table's series by their calendars."""
    horizon = next(iter(procedures.values())).horizon
    series = {name: one.in_form(one.main_form) for name, one in procedures.items()}
    groups = [Group(table, horizon) for table in lined_up(series)]
    if together and len(groups) > 1:
        firsts = checks.listing(group.table.columns[0] for group in groups)
        warn(
            DataWarning(
                f"{firsts} are on different calendars. Only series that share one inform each "
                "other."
            )
        )
    return [
        _linked(group, procedures) if together and group.table.shape[1] > 1 else group
        for group in groups
    ]


def require_room(horizon: int, count: int) -> None:
    """Refuse the joint paths of so many series, if they would be too many to hold."""
    if PATHS * horizon * count > limits.JOINT_VALUES:
        raise InputError(
            f"The joint paths are above the limit of {limits.JOINT_VALUES // PATHS:,} series times "
            "periods. Shorten the horizon, or pass together=False and take each series alone."
        )


def _linked(group: Group, procedures: Mapping[Hashable, Procedure]) -> Group:
    table = group.table
    if len(table) > spillovers.MOST_PERIODS or table.shape[1] > spillovers.MOST_SERIES:
        raise InputError(
            f"Series inform each other up to a limit of {spillovers.MOST_PERIODS:,} periods "
            f"and {spillovers.MOST_SERIES:,} series. Pass together=False, or a smaller table."
        )
    require_room(group.horizon, table.shape[1])
    members = {name: procedures[name] for name in table}
    given = np.column_stack([one.y.reindex(table.index) for one in members.values()])
    levels = pd.DataFrame(given, table.index, table.columns)
    final = {name: procedure.main_form for name, procedure in members.items()}
    edges = [0]
    while edges[-1] < len(table):
        edges.append(min(max(int(_GROWTH * edges[-1]), _FIRST_REVIEW), len(table)))

    def forms_at(rows: tuple[int, int]) -> dict[Hashable, str]:
        return {name: _form(one, table.index[rows[0]]) for name, one in members.items()}

    stages = []
    for forms, spans in itertools.groupby(itertools.pairwise(edges), forms_at):
        ends = np.ravel(list(spans))
        if forms != final:
            earlier = table.iloc[: ends[-1]].copy()
            for place, (name, one) in enumerate(members.items()):
                if forms[name] != final[name]:
                    earlier.iloc[:, place] = one.in_form(forms[name]).reindex(earlier.index)
            stages.append(Stage(range(ends[0], ends[-1]), forms, earlier, levels, group.horizon))
    stages.append(Stage(range(len(table)), final, table, levels, group.horizon))
    return Group(table, group.horizon, stages, ties.find(levels))


def _form(procedure: Procedure, date: Hashable) -> str:
    """Decide a form from the values before a date. A series says nothing before it has `FEWEST`."""
    y = procedure.y
    first_values = y.notna().cumsum().searchsorted(FEWEST) + 1
    return procedure.forms_of(y.iloc[: max(y.index.searchsorted(date), first_values)])[0]
