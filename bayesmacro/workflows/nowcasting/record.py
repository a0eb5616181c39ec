"""A nowcast's track record: in real time from vintages, or by replaying today's ragged edge."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array, Json
from bayesmacro.core.specification.observations import like
from bayesmacro.data import calendar, indicators, marks, matching
from bayesmacro.data.series import align
from bayesmacro.data.vintages import Vintages, in_units_of
from bayesmacro.errors import DataWarning, InputError, muted, warn
from bayesmacro.evaluation import scoring
from bayesmacro.evaluation.pools import mixed
from bayesmacro.evaluation.record import Backtest, rows_of
from bayesmacro.evaluation.scoring import PATHS, Scored
from bayesmacro.forecasting import simulation
from bayesmacro.forecasting.conditioning import Led
from bayesmacro.inference.replicate import replicate
from bayesmacro.models.bridge.equation import MOST_STEPS
from bayesmacro.models.bridge.model import build
from bayesmacro.workflows import forms
from bayesmacro.workflows.nowcasting.sources import Sources, to_last_value
from bayesmacro.workflows.procedure import Procedure
from bayesmacro.workflows.tracking import Track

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
class _Past:
    """What was known in each case. The vintages are in the units of the data."""

    procedure: Procedure
    sources: Sources
    vintages: Mapping[str, Vintages]
    target: Vintages | None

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
            for name, own in self.vintages.items():
                if column := own.vintages.searchsorted(case.day, "right"):
                    known[name] = own.table.iloc[:, column - 1]
            return indicators.named(known)
        y = self.procedure.y
        back = (len(y) - case.row) * calendar.infer(y.index).step
        return {name: _earlier(own, back) for name, own in self.sources.indicators.items()}

    def __call__(
        self, first: int, last: int, outcomes: Array, rng: np.random.Generator
    ) -> list[Json]:
        """Score the bridge equation in every case of these periods."""
        results: list[Json] = []
        chosen: dict[Hashable, str] = {}
        for case in (case for row in range(first, last) for case in self.cases(row)):
            try:
                results.append([case.row, case.stage, *self._scored(case, chosen, outcomes, rng)])
            except InputError as error:
                results.append([case.row, case.stage, str(error)])
        return results

    def _scored(
        self, case: _Case, chosen: dict[Hashable, str], outcomes: Array, rng: np.random.Generator
    ) -> tuple[float, dict[str, Array]]:
        y = self.y(case)
        given = self.indicators(case)
        steps = case.row - len(y) + 1
        if steps > MOST_STEPS:
            raise InputError(f"y was over {MOST_STEPS} periods behind.")
        choice = self.procedure.choice_for(y)
        asked = chosen | dict(self.sources.transform.items())
        still_positive = {n for n, own in given.items() if own.min() > 0}
        asked = {
            name: kind
            for name, kind in asked.items()
            if name in given and (name in still_positive or not kind.startswith("log"))
        }
        equation, used = build(choice.series(y, choice.forms[0]), given, steps, asked, reach=steps)
        chosen.update(used.items())
        laws = equation.laws(*equation.posterior[:2])
        prediction = simulation.simulate(Led(laws), np.zeros(PATHS), steps, rng)
        as_given = forms.AsGiven(y, choice.forms[0], self.procedure.bounds, summed=False)
        actual = outcomes[len(y) : case.row + 1]
        scored = scoring.score(as_given(len(y), prediction), actual, len(y), True, rng)
        return equation.weight, {name: own[-1:] for name, own in scored._asdict().items()}


def _earlier(series: pd.Series, months: int) -> pd.Series:
    """Cut a series where it ended so many months before it does today."""
    dates = series.index
    if indicators.is_within_months(dates):
        return series[dates <= dates[-1] - pd.DateOffset(months=months)]
    own = calendar.ordinals(dates, "M")
    return series[own <= own[-1] - months]


def _restated(indicator: pd.Series, vintages: Vintages) -> Vintages:
    """Put vintages in an indicator's units. It has no rows for its gaps, and they have."""
    dates = vintages.table.index
    if indicator.index.isin(dates).all():
        indicator = indicator.reindex(dates[dates.slice_indexer(*indicator.index[[0, -1]])])
    return in_units_of(indicator, vintages)


def of(procedure: Procedure, sources: Sources, seed: int) -> Backtest:
    """Score the nowcasts of past periods, each from what was known at the time."""
    y = procedure.y
    target = sources.target_vintages and in_units_of(y, sources.target_vintages)
    vintages = {n: _restated(sources.indicators[n], own) for n, own in sources.vintages.items()}
    past = _Past(procedure, sources, vintages, target)
    alone = replace(procedure, vintages=sources.target_vintages, outcome=sources.outcome)
    first = alone.origins().start
    if vintages and procedure.start is None:
        earliest = min(own.vintages[0] for own in vintages.values())
        first = max(first, int(matching.starts(y.index).searchsorted(earliest)))
    if first >= len(y):
        raise InputError("The vintages start after the last period of y. Pass older ones.")
    outcomes = y if target is None else align(target.release(sources.outcome or 1), y, "outcome")

    def task(number: int, rng: np.random.Generator) -> dict[str, Json]:
        row = first + number * _BETWEEN_CHOICES
        return {"cases": past(row, min(row + _BETWEEN_CHOICES, len(y)), outcomes.to_numpy(), rng)}

    done = replicate(task, -(-(len(y) - first) // _BETWEEN_CHOICES), seed=seed, label="Nowcasts")
    cases = [case for own in done.results["cases"] for case in own]
    failures = {y.index[row]: rest[0] for row, _, *rest in cases if len(rest) == 1}
    made = [case for case in cases if len(case) == 4]
    if not made:
        raise InputError(f"No past nowcast could be made. {next(iter(failures.values()))}")
    record = _pooled(made, replace(alone, start=y.index[first]), seed)
    record.failures |= failures | {
        y.index[first + n * _BETWEEN_CHOICES]: e for n, e in done.failures.items()
    }
    record.units = marks.label(y)
    notes = [_REVISED] if not vintages else [_TARGET_REVISED] * (target is None)
    if failures:
        notes.append(f"{checks.listing(failures)} lack a nowcast. {next(iter(failures.values()))}")
    for note in notes:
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


def _pooled(cases: list[Json], alone: Procedure, seed: int) -> Backtest:
    """Mix each case's bridge equation with the forecast from y alone, where that has any weight."""
    _, stages, weights, parts = zip(*cases, strict=True)
    scored = scoring.joined([Scored(**{k: np.array(x) for k, x in own.items()}) for own in parts])
    bridge = scoring.collect(scored, alone.y.index, range(1, MOST_STEPS + 1), {}, [])
    shares = np.column_stack([weights, 1 - np.array(weights)])
    # Where the bridge has all the weight, it stands in for the other member too.
    other = rows_of(bridge, np.arange(len(shares)))
    if (needed := shares[:, 1] > 0).any():
        known = scored.known[needed]
        steps = scored.horizon[needed]
        design = replace(alone, start=alone.y.index[known.min()], horizon=int(steps.max()))
        with muted():
            found = Track(design, seed, only=set(known.tolist())).record()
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
    record.scores = record.scores.assign(horizon=1, stage=stages)
    return record
