"""The track record of a table's joint forecasts."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array
from bayesmacro.data import transforms
from bayesmacro.data.series import robust_scale
from bayesmacro.errors import ConvergenceWarning, InputError, muted, warn
from bayesmacro.evaluation.multivariate import JointRecord, energy_score, variogram_score
from bayesmacro.evaluation.origins import PATHS, Issued
from bayesmacro.forecasting.predictive import without_extremes
from bayesmacro.inference.replicate import replicate
from bayesmacro.runtime.progress import thread_map
from bayesmacro.workflows import members
from bayesmacro.workflows.joint.groups import Group
from bayesmacro.workflows.joint.simulation import (
    SeriesPaths,
    log_copula_density,
    normal_scores,
    simulate,
)
from bayesmacro.workflows.joint.table import Joint
from bayesmacro.workflows.procedure import Procedure
from bayesmacro.workflows.tracking import Backtester

_ORIGINS_A_TASK = 8


class JointIssued(NamedTuple):
    """The joint paths (paths, steps, series) from an origin, and their log scores (steps,)."""

    origin: int
    paths: Array
    log_scores: Array
    converged: bool


class Issuer(Protocol):
    """What makes a table's past forecasts: its series, their `outcomes` (n, k), and the origins."""

    group: Group
    names: list[Hashable]
    outcomes: Array
    origins: range

    def issue(self, block: Sequence[int], rng: np.random.Generator) -> Iterator[JointIssued]:
        """Forecast from each of these origins."""


class JointBacktester:
    """A table's series at each past origin. An origin is a count of the table's rows."""

    def __init__(self, joint: Joint) -> None:
        if len(joint.groups) > 1:
            raise InputError("A joint record needs one calendar. Take each series' own record.")
        (self.group,) = joint.groups
        self.names = list(joint.sampled)
        self._procedures = [fitted.procedure for fitted in joint.sampled.values()]
        self._places = self.group.table.columns.get_indexer(self.names)
        self._offsets = [self.group.rows(procedure.y)[0] for procedure in self._procedures]
        pairs = list(zip(self._procedures, self._offsets, strict=True))
        first = max(offset + _first_origin(procedure) for procedure, offset in pairs)
        end = min(offset + len(procedure.y) for procedure, offset in pairs)
        self.origins = range(first, end, self._procedures[0].every)
        if not self.origins:
            raise InputError("The series share no period to score. Take each series' own record.")
        dates = self.group.table.index
        self.outcomes = np.column_stack([procedure.y.reindex(dates) for procedure, _ in pairs])

        def backtester(number: int) -> Backtester:
            procedure, offset = pairs[number]
            wanted = range(first - offset, self.origins.stop - offset)
            design = replace(procedure, start=procedure.y.index[wanted.start])
            return Backtester(design, joint.sampled[self.names[number]].seeds[1], only=wanted)

        with muted():
            self._backtesters = thread_map(backtester, range(len(pairs)))

    def issue(
        self, block: Sequence[int], rng: np.random.Generator, paths: int = PATHS
    ) -> Iterator[JointIssued]:
        """Forecast from each of these origins at which every series has a forecast."""
        found: dict[int, list[Issued]] = {origin: [] for origin in block}
        for backtester, offset in zip(self._backtesters, self._offsets, strict=True):
            known = [origin - offset for origin in block]
            for issued in backtester.unbounded(self.group.horizon, known, rng, paths):
                found[issued.known + offset].append(issued)
        for origin, forecasts in found.items():
            if len(forecasts) == len(self.names):
                yield self._joined(origin, forecasts, rng)

    def _joined(
        self, origin: int, forecasts: list[Issued], rng: np.random.Generator
    ) -> JointIssued:
        steps = min(self.group.horizon, self.origins.stop - origin)
        bounds = [b.bounds[one.known] for b, one in zip(self._backtesters, forecasts, strict=True)]
        pits = np.full((steps, self.group.table.shape[1]), np.nan)
        log_scores = np.zeros(steps)
        series = {}
        for place, issued, limits in zip(self._places.tolist(), forecasts, bounds, strict=True):
            law, _, paths, _ = members.within(issued.prediction, limits)
            x = np.where(np.isnan(issued.actual), paths[0], issued.actual)
            log_scores += np.where(np.isnan(issued.actual), np.nan, law.logpdf(x))[:steps]
            pits[:, place] = law.cdf(x)[:steps]
            series[place] = SeriesPaths(issued.prediction.paths[:, :steps], origin, limits)
        joint = {place: one.values for place, one in series.items()}
        if self.group.linked:
            links = self.group.stage_at(origin).spillovers.links(origin)
            joint = simulate(series, links, rng).paths
            correlation = links.correlation[self._places][:, self._places]
            for step in range(steps):
                if step:
                    # Further ahead, the paths' dependence is taken as a t copula too.
                    scores = normal_scores(np.column_stack([x[:, step] for x in joint.values()]))
                    correlation = 0.999 * np.corrcoef(scores.T) + 0.001 * np.eye(len(joint))
                log_scores[step] += log_copula_density(pits[step, self._places], correlation)
        pairs = zip(joint.values(), bounds, strict=True)
        draws = np.dstack([np.clip(x, *(limits or (None, np.inf))) for x, limits in pairs])
        return JointIssued(origin, draws, log_scores, not any(one.problems for one in forecasts))


def _first_origin(procedure: Procedure) -> int:
    try:
        return procedure.origins().start
    except InputError as error:
        raise InputError(
            f"{procedure.y.name} leaves the table without a record. {error}"
        ) from error


def of(backtester: Issuer, seed: int) -> JointRecord:
    """Score the joint forecasts from each past origin."""
    outcomes, origins = backtester.outcomes, backtester.origins
    early = pd.DataFrame(outcomes[: origins.start])
    slow = np.array([transforms.wanders(column.dropna()) for _, column in early.items()])
    moves = [(early[n].diff() if slow[n] else early[n]).dropna() for n in early]
    scales = np.array([robust_scale(move.to_numpy()) if np.ptp(move) else 1.0 for move in moves])

    def task(number: int, rng: np.random.Generator) -> dict[str, object]:
        rows = []
        block = origins[number * _ORIGINS_A_TASK :][:_ORIGINS_A_TASK]
        for origin, paths, log_scores, converged in backtester.issue(block, rng):
            centres = np.where(slow, outcomes[origin - 1], early.median())
            # As for the CRPS, since the exponential of a t has no mean.
            draws = without_extremes((paths - centres) / scales)
            for step, log_score in enumerate(log_scores):
                pair = (outcomes[origin + step] - centres) / scales, draws[:, step]
                scores = log_score, energy_score(*pair), variogram_score(*pair)
                rows.append([step + 1, origin, *scores, converged])
        return {"rows": rows}

    tasks = -(-len(origins) // _ORIGINS_A_TASK)
    done = replicate(task, tasks, seed=seed, label="Joint forecasts")
    columns = ["horizon", "origin", "log_score", "energy_score", "variogram_score", "sound"]
    scores = pd.DataFrame([row for rows in done.results["rows"] for row in rows], columns=columns)
    return _record(backtester, scores, pd.Series(scales, backtester.names, name="scale"))


def _record(backtester: Issuer, scores: pd.DataFrame, scales: pd.Series) -> JointRecord:
    dates = backtester.group.table.index
    origins = scores["origin"].to_numpy(int)
    forecast = origins + scores["horizon"].to_numpy(int) - 1
    lacking = dates[np.setdiff1d(backtester.origins, origins) - 1]
    failures: dict[Hashable, str] = dict.fromkeys(lacking, "A series has no forecast from there.")
    notes = [f"No joint forecast starts at {checks.listing(lacking)}."] * bool(failures)
    if doubtful := len(set(origins[~scores["sound"]])):
        notes.append(f"The particles could not follow a series' posterior at {doubtful} origins.")
    for note in notes:
        warn(ConvergenceWarning(note))
    outcomes = pd.DataFrame(backtester.outcomes[forecast], dates[forecast], backtester.names)
    scores = scores.assign(origin=dates[origins - 1]).set_axis(dates[forecast])
    return JointRecord(scores, outcomes, scales, failures, notes)
