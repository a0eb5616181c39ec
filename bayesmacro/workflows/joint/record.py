"""The track record of a table's joint forecasts."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array, Json
from bayesmacro.data import transforms
from bayesmacro.data.series import robust_scale
from bayesmacro.errors import ConvergenceWarning, InputError, muted, warn
from bayesmacro.evaluation.multivariate import JointRecord, energy_score, variogram_score
from bayesmacro.evaluation.origins import PATHS
from bayesmacro.forecasting.predictive import ENSEMBLE
from bayesmacro.inference.replicate import replicate
from bayesmacro.runtime.progress import thread_map
from bayesmacro.workflows.joint import conditioning, copula
from bayesmacro.workflows.joint.groups import WARM_UP, launch
from bayesmacro.workflows.joint.simulation import System
from bayesmacro.workflows.joint.table import Joint
from bayesmacro.workflows.procedure import Procedure
from bayesmacro.workflows.tracking import Track

_ORIGINS_A_TASK = 8


class Past:
    """A table's series at each past origin. An origin is a count of the table's rows."""

    def __init__(self, joint: Joint) -> None:
        if len(joint.groups) > 1:
            raise InputError("A joint record needs one calendar. Take each series' own record.")
        (self.group,) = joint.groups
        self.names = list(joint.sampled)
        self.procedures = [own.procedure for own in joint.sampled.values()]
        self._offsets = [self.group.rows(own.y)[0] for own in self.procedures]
        pairs = list(zip(self.procedures, self._offsets, strict=True))
        first = max(offset + _first_origin(own) for own, offset in pairs)
        self.origins = range(first, min(offset + len(own.y) for own, offset in pairs))
        if not self.origins:
            raise InputError("The series share no period to score. Take each series' own record.")
        self.outcomes = np.column_stack([self._on_rows(own.y, at) for own, at in pairs])

        def tracked(number: int) -> tuple[Track, pd.DataFrame]:
            own, offset = pairs[number]
            wanted = range(first - offset, self.origins.stop - offset)
            design = replace(own, start=own.y.index[wanted.start])
            track = Track(design, joint.sampled[self.names[number]].seeds[1], only=wanted)
            return track, track.record(1).scores

        with muted():
            self._tracks, scores = zip(*thread_map(tracked, range(len(pairs))), strict=True)
        #: Each series' one-step `log_score`, `pit` and `sound`, as (rows, series).
        self.marginals = {
            name: np.column_stack(
                [own[name].astype(float).reindex(self.group.table.index) for own in scores]
            )
            for name in ("log_score", "pit", "sound")
        }
        self.copulas = dict.fromkeys(self.origins) | self._copulas()

    def _on_rows(self, values: Sequence[float], offset: int) -> Array:
        column = np.full(len(self.group.table), np.nan)
        column[offset : offset + len(values)] = values
        return column

    def _copulas(self) -> dict[int, copula.Copula | None]:
        """Fit each origin's copula. The PITs before the first come from its own posteriors."""
        if not self.group.linked:
            return {}
        pits = self.marginals["pit"].copy()
        for place, (track, offset) in enumerate(zip(self._tracks, self._offsets, strict=True)):
            early = track.early_pits()[WARM_UP : self.origins.start - offset]
            pits[offset + WARM_UP : self.origins.start, place] = early
        return dict(
            zip(self.origins, copula.fitted(pits, self.origins, self.group.per_year), strict=True)
        )

    def systems(
        self, origins: range, paths: int, rng: np.random.Generator
    ) -> Iterator[tuple[int, System]]:
        """Yield the system at each of these origins at which every series has a forecast."""
        stocks = [
            track.stocks([origin - offset for origin in origins], paths, rng)
            for track, offset in zip(self._tracks, self._offsets, strict=True)
        ]
        places = self.group.table.columns.get_indexer(self.names)
        for origin in origins:
            known = [origin - offset for offset in self._offsets]
            if all(n in own for n, own in zip(known, stocks, strict=True)):
                rows = range(origin, min(origin + self.group.horizon, self.origins.stop))
                each = zip(self.procedures, stocks, known, strict=True)
                launches = [launch(procedure, own[n], n, rows) for procedure, own, n in each]
                spillovers = self.group.spillovers
                if (stage := self.group.stage_at(origin)) is not None:
                    spillovers = stage.spillovers
                    parts = zip(launches, self.names, self.procedures, known, strict=True)
                    launches = [stage.seen(*part) for part in parts]
                feedback = spillovers.feedback(origin, places, False) if spillovers else None
                yield origin, System(launches, self.copulas[origin], feedback)


def _first_origin(procedure: Procedure) -> int:
    try:
        return procedure.origins().start
    except InputError as error:
        raise InputError(
            f"{procedure.y.name} leaves the table without a record. {error}"
        ) from error


def of(joint: Joint) -> JointRecord:
    """Score the joint forecasts from each past origin."""
    past = Past(joint)
    early = pd.DataFrame(past.outcomes[: past.origins.start])
    slow = np.array([transforms.wanders(own.dropna()) for _, own in early.items()])
    moves = [
        (own.diff() if is_slow else own).dropna()
        for (_, own), is_slow in zip(early.items(), slow, strict=True)
    ]
    scales = np.array([robust_scale(own.to_numpy()) if np.ptp(own) else 1.0 for own in moves])

    def task(number: int, rng: np.random.Generator) -> dict[str, Json]:
        rows = []
        origins = past.origins[number * _ORIGINS_A_TASK :][:_ORIGINS_A_TASK]
        for origin, system in past.systems(origins, PATHS, rng):
            run = conditioning.conditioned(system, {}, PATHS, rng)
            centres = np.where(slow, past.outcomes[origin - 1], early.median())
            draws = (np.dstack([own.paths for own in run.runners]) - centres) / scales
            # As for the CRPS, since the exponential of a t has no mean.
            draws = draws.clip(*np.quantile(draws, ENSEMBLE[[0, -1]], axis=0))
            for step in range(draws.shape[1]):
                actual = (past.outcomes[origin + step] - centres) / scales
                scores = (
                    energy_score(actual, draws[:, step]),
                    variogram_score(actual, draws[:, step]),
                )
                rows.append([origin, step + 1, *scores])
        return {"rows": rows}

    tasks = -(-len(past.origins) // _ORIGINS_A_TASK)
    done = replicate(task, tasks, seed=joint.seed, label="Joint forecasts")
    rows = np.array([row for own in done.results["rows"] for row in own]).reshape(-1, 4)
    return _record(past, rows, pd.Series(scales, past.names, name="scale"))


def _record(past: Past, rows: Array, scales: pd.Series) -> JointRecord:
    dates = past.group.table.index
    origins, horizons = rows[:, :2].astype(int).T
    log_scores = past.marginals["log_score"].sum(axis=1)
    for origin, joint in past.copulas.items():
        log_scores[origin] += joint.log_density(past.marginals["pit"][origin]) if joint else 0
    columns = {
        "horizon": horizons,
        "origin": dates[origins - 1],
        "log_score": np.where(horizons == 1, log_scores[origins], np.nan),
        "energy_score": rows[:, 2],
        "variogram_score": rows[:, 3],
        "sound": (past.marginals["sound"] == 1).all(axis=1)[origins],
    }
    forecast = origins + horizons - 1
    lacking = dates[np.setdiff1d(past.origins, origins) - 1]
    failures: dict[Hashable, str] = dict.fromkeys(lacking, "A series has no forecast from there.")
    notes = [f"No joint forecast starts at {checks.listing(lacking)}."] * bool(failures)
    if unsound := len(set(origins[~columns["sound"]])):
        notes.append(f"The particles could not follow a series' posterior at {unsound} origins.")
    for note in notes:
        warn(ConvergenceWarning(note))
    outcomes = pd.DataFrame(past.outcomes[forecast], dates[forecast], past.names)
    return JointRecord(pd.DataFrame(columns, dates[forecast]), outcomes, scales, failures, notes)
