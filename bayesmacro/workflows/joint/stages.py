"""The forms in which a table's series saw each other in the past.

A series' form follows from its data, so a past signal must not use the form that later data chose.
Deciding again at every row would cost too much, so it is done as the table grows by half.
"""

import itertools
from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmacro.aliases import Array
from bayesmacro.data import calendar
from bayesmacro.lazy import cached_property
from bayesmacro.workflows.joint.runners import Launch
from bayesmacro.workflows.procedure import Procedure
from bayesmacro.workflows.spillovers import FEWEST, Spillovers

_FIRST_REVIEW = 32
_GROWTH = 1.5


def spillovers(table: pd.DataFrame, horizon: int) -> Spillovers:
    """Return what the series of a table (periods, series) say about each other."""
    own = calendar.infer(table.index)
    return Spillovers(table, 12 // own.step if own.unit == "month" else 1, horizon)


@dataclass(frozen=True)
class Stage:
    """Some rows, the series' forms at that time, and the table in those forms up to their end."""

    rows: range
    forms: Mapping[Hashable, str]
    table: pd.DataFrame
    horizon: int

    @cached_property
    def spillovers(self) -> Spillovers:
        """What the series said about each other."""
        return spillovers(self.table, self.horizon)

    def to_main_form(self, name: Hashable, procedure: Procedure) -> Array:
        """Return what turns a series' signal of this stage into its main form, shape (n,)."""
        stretch = procedure.stretch(self.forms[name])
        return np.divide(1, stretch, out=np.zeros(len(stretch)), where=stretch > 0)

    def seen(self, launch: Launch, name: Hashable, procedure: Procedure, known: int) -> Launch:
        """Return a launch that gives and takes signals in this stage's form."""
        factor = self.to_main_form(name, procedure)[known - 1]
        stocks = [
            own._replace(stretch=own.stretch and factor * own.stretch) for own in launch.stocks
        ]
        return launch._replace(stocks=stocks, main_form=self.forms[name])


def of(table: pd.DataFrame, procedures: Mapping[Hashable, Procedure]) -> list[Stage]:
    """Return the stages in which any series had another form than it has in `table`."""
    edges = [0]
    while edges[-1] < len(table):
        edges.append(min(max(int(_GROWTH * edges[-1]), _FIRST_REVIEW), len(table)))
    own = {name: procedures[name] for name in table}
    final = {name: procedure.main_form for name, procedure in own.items()}

    def forms_at(rows: tuple[int, int]) -> dict[Hashable, str]:
        return {name: _form(x, table.index[rows[0]]) for name, x in own.items()}

    stages = []
    for forms, spans in itertools.groupby(itertools.pairwise(edges), forms_at):
        ends = np.ravel(list(spans))
        if forms != final:
            earlier = table.iloc[: ends[-1]].copy()
            for place, name in enumerate(table):
                if forms[name] != final[name]:
                    earlier.iloc[:, place] = own[name].in_form(forms[name]).reindex(earlier.index)
            horizon = own[table.columns[0]].horizon
            stages.append(Stage(range(ends[0], ends[-1]), forms, earlier, horizon))
    return stages


def _form(procedure: Procedure, date: Hashable) -> str:
    """Decide a form from the values before a date. A series says nothing before it has `FEWEST`."""
    y = procedure.y
    first_values = y.notna().cumsum().searchsorted(FEWEST) + 1
    return procedure.forms_of(y.iloc[: max(y.index.searchsorted(date), first_values)])[0]
