"""The series of a table that share a calendar, and their system at the end of the data."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array
from bayesmacro.data import calendar, tables
from bayesmacro.errors import DataWarning, InputError, warn
from bayesmacro.lazy import cached_property
from bayesmacro.runtime.progress import thread_map
from bayesmacro.workflows import spillovers
from bayesmacro.workflows.fitted import Fitted
from bayesmacro.workflows.joint import copula, stages
from bayesmacro.workflows.joint.runners import Launch
from bayesmacro.workflows.joint.simulation import System
from bayesmacro.workflows.joint.stages import Stage
from bayesmacro.workflows.members import MAIN
from bayesmacro.workflows.misses import one_step_pits
from bayesmacro.workflows.parts import Stock
from bayesmacro.workflows.procedure import PATHS, Procedure
from bayesmacro.workflows.spillovers import Signal, Spillovers

# A series that ended more periods than this before the others is not carried up to their horizon.
_MOST_BEHIND = 12
#: The first PITs of a series reflect how its model starts, more than its shocks.
WARM_UP = 4
_PIT_DRAWS = 16


@dataclass(frozen=True)
class Group:
    """Series in their main forms (periods, series), and whether they inform each other."""

    table: pd.DataFrame
    horizon: int
    linked: bool
    #: Where the data up to then called for other forms, in order.
    stages: Sequence[Stage] = ()

    @cached_property
    def spillovers(self) -> Spillovers | None:
        """What they say about each other, if they are linked."""
        if not self.linked:
            return None
        return stages.spillovers(self.table, self.horizon)

    def stage_at(self, origin: int) -> Stage | None:
        """Return the stage of a forecast after so many rows, unless it has the final forms."""
        return next((own for own in self.stages if origin - 1 in own.rows), None)

    @cached_property
    def dates(self) -> pd.Index:
        """The table's dates, and those forecast after it."""
        return self.table.index.append(calendar.following(self.table.index, self.horizon))

    @property
    def per_year(self) -> float:
        """Periods in a year, with undated ones taken as quarters."""
        return calendar.infer(self.table.index).per_year or 4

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
        if self.spillovers is None:
            return None
        place = self.table.columns.get_loc(name)
        rows = self.rows(procedure.y)
        signal = self.spillovers.signal(place, rows)
        for stage in self.stages:
            # The last period's signal is for the forecast itself, which knows the whole sample.
            then = np.flatnonzero(np.isin(rows[:-1], stage.rows))
            factors = stage.to_main_form(name, procedure)[then, None]
            signal.ahead[then] = factors * stage.spillovers.ahead[rows[then], place]
        return signal

    def system(self, sampled: Mapping[Hashable, Fitted]) -> tuple[list[Hashable], System]:
        """Return the series that have a posterior, and their system."""
        names = [name for name in self.table if name in sampled]
        launches, pits = zip(*thread_map(self._launch, [sampled[n] for n in names]), strict=True)
        if self.spillovers is None:
            return names, System(launches, None, None)
        end = len(self.table)
        (joint,) = copula.fitted(np.column_stack(pits), range(end, end + 1), self.per_year)
        places = self.table.columns.get_indexer(names)
        return names, System(launches, joint, self.spillovers.feedback(end, places, ragged=True))

    def _launch(self, drawn: Fitted) -> tuple[Launch, Array]:
        """Return a series' launch, and its PITs on the table's rows."""
        procedure = drawn.procedure
        pool = procedure.pool
        stocks = procedure.stocks(pool, drawn.draws, PATHS)
        pits = np.full(len(self.table), np.nan)
        if self.linked:
            own = one_step_pits(pool[MAIN].model.contract, drawn.draws[MAIN], _PIT_DRAWS)
            pits[self.rows(procedure.y)[WARM_UP:]] = own[WARM_UP:]
        return launch(procedure, stocks, len(procedure.y), self.simulated(procedure.y)), pits


def launch(procedure: Procedure, stocks: list[Stock], known: int, rows: range) -> Launch:
    """Describe a series after `known` of its periods."""
    y = procedure.y
    past = procedure.user_predictors.iloc[:known]
    return Launch(stocks, y.iloc[known - 1], procedure.main_form, procedure.bounds, rows, past)


def of(procedures: Mapping[Hashable, Procedure], together: bool) -> list[Group]:
    """Group a table's series by their calendars."""
    horizon = next(iter(procedures.values())).horizon
    series = {name: own.in_form(own.main_form) for name, own in procedures.items()}
    groups = [Group(t, horizon, together and t.shape[1] > 1) for t in tables.lined_up(series)]
    if together and len(groups) > 1:
        firsts = checks.listing(group.table.columns[0] for group in groups)
        warn(
            DataWarning(
                f"{firsts} are on different calendars. Only series that share one inform each "
                "other."
            )
        )
    for periods, count in (group.table.shape for group in groups if group.linked):
        if periods > spillovers.MOST_PERIODS or count > spillovers.MOST_SERIES:
            raise InputError(
                f"Series inform each other up to a limit of {spillovers.MOST_PERIODS:,} periods "
                f"and {spillovers.MOST_SERIES:,} series. Pass together=False, or a smaller table."
            )
    return [
        replace(own, stages=stages.of(own.table, procedures)) if own.linked else own
        for own in groups
    ]
