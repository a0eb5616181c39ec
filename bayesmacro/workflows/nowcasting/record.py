"""A nowcast's track record: in real time from vintages, or by replaying today's ragged edge."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array
from bayesmacro.core.specification.contract import like
from bayesmacro.data import calendar, indicators, marks, matching
from bayesmacro.data.series import align
from bayesmacro.data.vintages import Vintages, in_units_of
from bayesmacro.errors import DataWarning, InputError, muted, warn
from bayesmacro.evaluation import origins
from bayesmacro.evaluation.origins import PATHS, Failed, Issued
from bayesmacro.evaluation.pools import mixed
from bayesmacro.evaluation.record import Backtest, rows_of
from bayesmacro.forecasting import simulation
from bayesmacro.forecasting.conversion import Conversion
from bayesmacro.forecasting.dynamics import GivenStart
from bayesmacro.models.bridge.equation import MOST_STEPS
from bayesmacro.models.bridge.model import build
from bayesmacro.workflows import members
from bayesmacro.workflows.nowcasting.sources import Sources, to_last_value
from bayesmacro.workflows.procedure import Procedure
from bayesmacro.workflows.tracking import Backtester

BRIDGE = "Bridge"
_ALONE = "bm.forecast"
# The indicators' transformations are chosen afresh after this many periods.
_BETWEEN_CHOICES = 4
_REVISED = (
    "This record replays today's ragged edge on revised data, which flatters it. Pass vintages= "
    "for a real-time one."
)
_TARGET_REVISED = (
    "y has no vintages, so this record takes its revised values, each as known once its period "
    "ended. Add them to vintages=, under its name."
)


class StagedRecord(Backtest):
    """A `Backtest` with several nowcasts of each period.

    Its `scores` also have the `stage`, which counts months from the period's start, and the date
    `as_of` which the nowcast was made.
    """

    def stage(self, month: int) -> Backtest:
        """Return the record at the end of one month, for `league_table` and the like."""
        stages = self.scores["stage"]
        month = checks.choice("stage", month, sorted(set(stages.tolist())))
        return rows_of(self, np.flatnonzero(stages == month), Backtest)

    def summary(self) -> pd.DataFrame:
        """Tabulate the record by stage, in the columns of `Backtest.summary`."""
        stages = sorted(set(self.scores["stage"].tolist()))
        rows = pd.concat([self.stage(month).summary() for month in stages])
        return rows.set_axis(pd.Index(stages, name="stage"))


class _Case(NamedTuple):
    """One past nowcast: the row of its period, its stage, and the day on which it is made."""

    row: int
    stage: int
    day: pd.Timestamp | None


@dataclass(frozen=True)
class _Nowcaster:
    """Nowcasts from what was known in each case. The vintages are in the units of the data."""

    procedure: Procedure
    sources: Sources
    vintages: Mapping[str, Vintages]
    target: Vintages | None
    outcomes: Array
    conversion: Conversion | None

    def cases(self, row: int) -> Iterator[_Case]:
        if not self.vintages:
            yield _Case(row, 0, None)
            return
        dates = self.procedure.y.index
        start, end = matching.starts(dates)[[row, row + 1]]
        ends = pd.date_range(start, end + pd.DateOffset(months=1), freq="ME")
        yield from (_Case(row, stage, day) for stage, day in enumerate(ends, 1))

    def y(self, case: _Case) -> pd.Series:
        """Return the last vintage of the target that lacks the period."""
        y = self.procedure.y
        if self.target is None:
            return to_last_value(like(y[: case.row], y.to_numpy()[: case.row]))
        table = self.target.table
        rows = align(pd.Series(np.arange(len(table)), table.index), y, "vintages").to_numpy()
        lacking = np.maximum.accumulate(self.target.ends) <= rows[case.row]
        if case.day is not None:
            lacking &= self.target.vintages <= case.day
        if not lacking.any():
            raise InputError("No vintage of y is old enough. Start later.")
        # Without a day, the nowcast is made when the period before first came out.
        latest = np.flatnonzero(lacking)[-1]
        column = (
            latest if case.day else int(np.argmax(self.target.ends == self.target.ends[latest]))
        )
        values = align(table.iloc[:, column], y, "vintages").to_numpy()[: case.row]
        return to_last_value(like(y[: case.row], values))

    def indicators(self, case: _Case) -> dict[str, pd.Series]:
        if case.day is not None:
            known = {}
            for name, history in self.vintages.items():
                if column := history.vintages.searchsorted(case.day, "right"):
                    known[name] = history.table.iloc[:, column - 1]
            return indicators.named(known)
        y = self.procedure.y
        back = (len(y) - case.row) * calendar.infer(y.index).step
        return {name: _earlier(column, back) for name, column in self.sources.indicators.items()}

    def __call__(self, block: Sequence[int], rng: np.random.Generator) -> Iterator[Issued | Failed]:
        """Give the bridge equation's nowcast in every case of these periods."""
        chosen: dict[Hashable, str] = {}
        for case in (case for row in block for case in self.cases(row)):
            try:
                yield self._issue(case, chosen, rng)
            except InputError as error:
                yield Failed(case.row, str(error))

    def _issue(self, case: _Case, chosen: dict[Hashable, str], rng: np.random.Generator) -> Issued:
        y = self.y(case)
        given = self.indicators(case)
        steps = case.row - len(y) + 1
        if steps > MOST_STEPS:
            raise InputError(f"y was over {MOST_STEPS} periods behind.")
        choice = self.procedure.choice_for(y)
        asked = chosen | dict(self.sources.transform.items())
        still_positive = {n for n, column in given.items() if column.min() > 0}
        asked = {
            name: kind
            for name, kind in asked.items()
            if name in given and (name in still_positive or not kind.startswith("log"))
        }
        equation, used = build(choice.series(y, choice.forms[0]), given, steps, asked, reach=steps)
        chosen.update(used.items())
        laws = equation.laws(*equation.posterior[:2])
        prediction = simulation.simulate(GivenStart(laws), np.zeros(PATHS), steps, rng)
        prediction = choice.restated(prediction, choice.forms[0], y)
        issued = Issued(
            len(y),
            members.within(prediction, self.procedure.bounds_under(choice)),
            self.outcomes[len(y) : case.row + 1],
            columns={"stage": case.stage, "steps": steps, "weight": equation.weight},
        )
        return issued if self.conversion is None else issued.converted(self.conversion, y)


def _earlier(series: pd.Series, months: int) -> pd.Series:
    """Cut a series where it ended so many months before it does today."""
    dates = series.index
    if indicators.is_within_months(dates):
        return series[dates <= dates[-1] - pd.DateOffset(months=months)]
    month_numbers = calendar.ordinals(dates, "M")
    return series[month_numbers <= month_numbers[-1] - months]


def _restated(indicator: pd.Series, vintages: Vintages) -> Vintages:
    """Put vintages in an indicator's units. It has no rows for its gaps, and they have."""
    dates = vintages.table.index
    if indicator.index.isin(dates).all():
        indicator = indicator.reindex(dates[dates.slice_indexer(*indicator.index[[0, -1]])])
    return in_units_of(indicator, vintages)


def of(
    procedure: Procedure, sources: Sources, seed: int, conversion: Conversion | None = None
) -> Backtest:
    """Score the nowcasts of past periods, each from what was known at the time."""
    y = procedure.y
    target = sources.target_vintages and in_units_of(y, sources.target_vintages)
    vintages = {
        n: _restated(sources.indicators[n], history) for n, history in sources.vintages.items()
    }
    alone = replace(procedure, vintages=sources.target_vintages, outcome=sources.outcome)
    first = alone.origins().start
    if vintages and procedure.start is None:
        earliest = min(history.vintages[0] for history in vintages.values())
        first = max(first, int(matching.starts(y.index).searchsorted(earliest)))
    if first >= len(y):
        raise InputError("The vintages start after the last period of y. Pass older ones.")
    outcomes = y if target is None else align(target.release(sources.outcome or 1), y, "outcome")
    nowcaster = _Nowcaster(procedure, sources, vintages, target, outcomes.to_numpy(), conversion)
    rows = range(first, len(y))
    blocks = [rows[at : at + _BETWEEN_CHOICES] for at in range(0, len(rows), _BETWEEN_CHOICES)]
    bridge = origins.run(
        nowcaster, blocks, y.index, range(1, MOST_STEPS + 1), "Nowcasts", seed=seed
    )
    record = _pooled(bridge, replace(alone, start=y.index[first]), seed, conversion)
    record.units = marks.label(y)
    notes = [_REVISED] if not vintages else [_TARGET_REVISED] * (target is None)
    for note in notes + bridge.warnings:
        record.warnings.append(note)
        warn(DataWarning(note))
    if not vintages:
        record.scores = record.scores.drop(columns="stage")
        return record
    months = calendar.ordinals(matching.starts(y.index), "M")[
        y.index.get_indexer(record.scores.index)
    ]
    after = (months + record.scores["stage"].to_numpy()).astype("datetime64[M]")
    record.scores["as_of"] = after.astype("datetime64[s]") - np.timedelta64(1, "D")
    return rows_of(record, np.arange(len(record.scores)), StagedRecord)


def _pooled(
    bridge: Backtest, alone: Procedure, seed: int, conversion: Conversion | None
) -> Backtest:
    """Mix each case's bridge equation with the forecast from y alone, where that has any weight."""
    # Where y is behind, the periods before the one that is nowcast were only steps on the way.
    bridge = rows_of(bridge, np.flatnonzero(bridge.scores["horizon"] == bridge.scores["steps"]))
    if bridge.scores.empty:
        raise InputError("No past nowcast ends a period in these units. Start earlier.")
    bridge.warnings = []
    steps, weights = bridge.scores.pop("steps"), bridge.scores.pop("weight")
    shares = np.column_stack([weights, 1 - weights])
    # Where the bridge has all the weight, it stands in for the other member too.
    other = rows_of(bridge, np.arange(len(shares)))
    if (needed := shares[:, 1] > 0).any():
        known = alone.y.index.get_indexer(bridge.scores["origin"][needed]) + 1
        design = replace(alone, start=alone.y.index[known.min()], horizon=int(steps[needed].max()))
        with muted():
            found = Backtester(design, seed, only=set(known.tolist())).record(conversion=conversion)
        keys = pd.MultiIndex.from_frame(found.scores[["origin", "horizon"]])
        rows = keys.get_indexer(pd.MultiIndex.from_frame(bridge.scores[["origin", "horizon"]]))
        shares[rows < 0] = [1, 0]
        needed &= rows >= 0
        for column in ("mean", "log_score", "pit", "sound"):
            theirs = found.scores[column].to_numpy()[rows]
            other.scores[column] = np.where(needed, theirs, bridge.scores[column])
        other.ensembles = np.where(needed[:, None], found.ensembles[rows], bridge.ensembles)
        other.warnings = found.warnings
    record = mixed({BRIDGE: bridge, _ALONE: other}, shares)
    record.scores = record.scores.assign(horizon=1)
    return record
