"""Forecast every series of a table."""

import contextlib
import functools
import hashlib
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Values
from bayesmacro.data import revisions, series, storage
from bayesmacro.data.series import as_pandas
from bayesmacro.errors import InputError, collected, muted
from bayesmacro.inference.replicate import Running, replicate
from bayesmacro.runtime.progress import prefetch, thread_map
from bayesmacro.workflows.fitted import Fitted, revised
from bayesmacro.workflows.joint import groups
from bayesmacro.workflows.joint.table import Joint
from bayesmacro.workflows.overview import Summary, summary_of
from bayesmacro.workflows.procedure import Procedure


@dataclass(frozen=True)
class _Each:
    """Each task samples the posteriors of one series' members."""

    procedures: Sequence[Procedure]

    def __call__(self, number: int, rng: np.random.Generator) -> dict[str, object]:
        procedure = self.procedures[number]
        seed = int(rng.integers(2**31))
        with collected() as notes:
            draws = procedure.draws(procedure.members(), rng)
        return {
            "draws": draws,
            "seed": seed,
            "warnings": list(dict.fromkeys(notes)),
        }


class Prepared(NamedTuple):
    """The procedure for each series that has one, its warnings, and the others' errors."""

    procedures: dict[Hashable, Procedure]
    notes: dict[Hashable, list[str]]
    failures: dict[Hashable, str]


class Outcome(NamedTuple):
    """A table's posteriors and paths, each series' rows of its summary, and the others' errors."""

    joint: Joint
    summaries: dict[Hashable, Summary]
    failures: dict[Hashable, str]


def prepared(names: Iterable[Hashable], procedure: Callable[[Hashable], Procedure]) -> Prepared:
    """Check each series. One that fails spares the rest."""
    done = Prepared({}, {}, {})
    for name in names:
        with collected() as done.notes[name]:
            try:
                checked_series = procedure(name)
                checked_series.forms_of(checked_series.y)
                done.procedures[name] = checked_series
            except InputError as error:
                done.failures[name] = str(error)
    if not done.procedures:
        raise InputError(f"No series of y can be used. {next(iter(done.failures.values()))}")
    alike = series.dated_alike({name: one.y for name, one in done.procedures.items()})
    done.procedures.update({name: replace(done.procedures[name], y=y) for name, y in alike.items()})
    return done


def forecast_all(checked: Prepared, together: bool, running: Running) -> Outcome:
    """Run each series' procedure."""
    procedures, notes, failures = checked
    names = list(procedures)
    key = _fingerprint(procedures, together)
    calendars = groups.of(procedures, together)
    signals = {
        name: group.signal(name, procedures[name]) for group in calendars for name in group.table
    }
    procedures = {name: replace(one, signal=signals[name]) for name, one in procedures.items()}
    # An executor's workers compile for themselves, and need the cores.
    local = [] if running.get("executor") else list(procedures.values())
    with prefetch(functools.partial(_rehearse, local)), muted():
        task = _Each(list(procedures.values()))
        done = replicate(task, len(names), label="Forecasts", key=key, **running)
    for number, text in done.failures.items():
        failures[names[number]] = text.removeprefix("InputError: ")
    sampled = {}
    for number, row in done.results.to_dict("index").items():
        name = names[number]
        seed = running.get("seed")
        draws = row["draws"]
        seeds = seed if isinstance(seed, int) else row["seed"], row["seed"]
        sampled[name] = Fitted(procedures[name], draws, seeds, [*notes[name], *row["warnings"]])
    joint = Joint(sampled, calendars, together)
    joint.prepare()
    summaries = {}
    with muted():
        found = thread_map(functools.partial(_summarised, joint), list(sampled))
    for (name, fitted), (summary, more) in zip(sampled.items(), found, strict=True):
        summaries[name] = summary
        fitted.warnings.extend(note for note in dict.fromkeys(more) if note not in fitted.warnings)
    return Outcome(joint, summaries, failures)


def _rehearse(procedures: Iterable[Procedure]) -> None:
    """Compile for each kind of pool, while the workers would all wait for the same program."""
    kinds = set()
    # These are copies, since a worker must find its own warnings in the originals.
    for procedure in map(replace, procedures):
        with muted(), contextlib.suppress(InputError):
            if (kind := procedure.choice()._replace(bounds=None)) not in kinds:
                kinds.add(kind)
                procedure.rehearse()


def _summarised(joint: Joint, name: Hashable) -> tuple[Summary, list[str]]:
    """Return a series' rows of the table's summary, and any warnings that they raise."""
    with collected() as notes:
        summary = summary_of(joint.forecast(name))
    return summary, notes


def updated(
    joint: Joint, failures: Mapping[Hashable, str], y: Values | None, predictors: Values | None
) -> Outcome:
    """Forecast a table again, with new values of some or all of its series."""
    news = {} if y is None else series.columns_of(y) or dict(pd.DataFrame(as_pandas(y)).items())
    for name in news:
        checks.choice("series", name, [*joint.sampled, *failures])

    def procedure(name: Hashable) -> Procedure:
        old = joint.sampled[name].procedure
        new = news.get(name, pd.Series()).dropna()
        return revised(old, revisions.merged(old.y, new) if len(new) else old.y, predictors)

    checked = prepared(joint.sampled, procedure)
    # A series that failed left no history, so it still has no forecast.
    checked.failures.update(failures)
    return forecast_all(checked, joint.together, Running(seed=joint.seed))


def _fingerprint(procedures: Mapping[Hashable, Procedure], together: bool) -> str:
    first = next(iter(procedures.values()))
    each = [(name, one.transform, one.bounds) for name, one in procedures.items()]
    digest = hashlib.sha256(
        repr([storage.FORMAT, each, first.horizon, first.seasonal, together]).encode()
    )
    given = [] if first.predictors is None else [pd.DataFrame(as_pandas(first.predictors))]
    for table in [*(one.y for one in procedures.values()), *given]:
        digest.update(pd.util.hash_pandas_object(table).to_numpy().tobytes())
    return digest.hexdigest()
