"""Forecast every series of a table."""

import base64
import hashlib
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array, Json, Values
from bayesmacro.data import calendar, tables
from bayesmacro.data.frames import as_pandas
from bayesmacro.errors import DataWarning, InputError, collected, muted, warn
from bayesmacro.forecasting.exports import QUANTILES
from bayesmacro.inference.replicate import Running, replicate
from bayesmacro.workflows import spillovers
from bayesmacro.workflows.pooled import PooledForecast
from bayesmacro.workflows.procedure import Procedure


class Forecasts(Mapping[Hashable, PooledForecast]):
    """What `forecast` returns for a table: each series' forecast, by name.

    A `Forecast` holds megabytes of paths, so each is rebuilt from its posterior when it is first
    asked for. `summary` needs none of them.

    Attributes
    ----------
    failures : dict
        The error for each series that has no forecast.
    warnings : dict
        The reasons for caution, for each series that has any.
    """

    def __init__(
        self,
        procedures: Mapping[Hashable, Procedure],
        results: Mapping[Hashable, Json],
        failures: dict[Hashable, str],
        notes: Mapping[Hashable, list[str]],
    ) -> None:
        self._procedures, self._results, self.failures = procedures, results, failures
        every = {name: [*notes[name], *result["warnings"]] for name, result in results.items()}
        self.warnings = {name: own for name, own in every.items() if own}
        self._built: dict[Hashable, PooledForecast] = {}

    def __getitem__(self, name: Hashable) -> PooledForecast:
        if name in self.failures:
            raise KeyError(f"{name} has no forecast. {self.failures[name]}")
        if name not in self._built:
            result, procedure = self._results[name], self._procedures[name]
            draws = {member: _unpacked(*own) for member, own in result["draws"].items()}
            with muted():
                forecast = PooledForecast(procedure, procedure.members(), draws, result["seed"])
            forecast.warnings += self.warnings.get(name, [])
            self._built[name] = forecast
        return self._built[name]

    def __contains__(self, name: object) -> bool:
        return name in self._results

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def summary(self) -> pd.DataFrame:
        """Tabulate all the forecasts.

        Returns
        -------
        DataFrame, shape (series x horizon, 8)
            The columns are `series`, `date`, `horizon`, `mean`, the quantiles `5%`, `50%` and `95%`
            in each series' units, and `probability_negative`.
        """
        parts = []
        for name, result in self._results.items():
            dates = self._procedures[name].dates
            keys = {
                "series": [name] * len(dates),
                "date": dates,
                "horizon": 1 + np.arange(len(dates)),
            }
            parts.append(pd.DataFrame({**keys, **result["summary"]}))
        return pd.concat(parts, ignore_index=True)

    def to_frame(self, quantiles: Values = QUANTILES) -> pd.DataFrame:
        """Return each forecast's `to_frame`, one below another, after a `series` column."""
        parts = [self[name].to_frame(quantiles).assign(series=name) for name in self]
        table = pd.concat(parts, ignore_index=True)
        return table[["series", *table.columns[:-1]]]

    def __repr__(self) -> str:
        table = self.summary().to_string(max_rows=40, index=False, float_format="{:.3g}".format)
        notes = (f"Warning: {note}" for note in _digest(self))
        return "\n".join([f"Forecasts of {len(self)} series", table, *notes])


def _digest(forecasts: Forecasts) -> list[str]:
    """Sum up the failures and the warnings of all the series."""
    firsts = {name: own[0] for name, own in forecasts.warnings.items()}
    kinds = {
        "gave no forecast": (forecasts.failures, "failures"),
        "raised warnings": (firsts, "warnings"),
    }
    return [
        f"{len(texts)} series {what}: {checks.listing(texts)}. See .{where}. The first: "
        f"{next(iter(texts.values()))}"
        for what, (texts, where) in kinds.items()
        if texts
    ]


def _packed(draws: Array) -> tuple[str, int]:
    return base64.b64encode(draws.astype("<f8").tobytes()).decode(), draws.shape[1]


def _unpacked(text: str, width: int) -> Array:
    return np.frombuffer(base64.b64decode(text), "<f8").reshape(-1, width)


@dataclass(frozen=True)
class _Each:
    """Each task forecasts one series, and returns what rebuilds that forecast."""

    procedures: Sequence[Procedure]

    def __call__(self, number: int, rng: np.random.Generator) -> dict[str, Json]:
        procedure, seed = self.procedures[number], int(rng.integers(2**31))
        with collected() as notes:
            models = procedure.members()
            draws = procedure.draws(models, rng)
            forecast = PooledForecast(procedure, models, draws, seed)
            summary = forecast.summary().join(forecast.probability_negative())
        return {
            "draws": {name: _packed(own) for name, own in draws.items()},
            "seed": seed,
            "summary": summary.to_dict("list"),
            "warnings": list(dict.fromkeys(notes)),
        }


def forecast_all(
    columns: Mapping[Hashable, pd.Series], template: Procedure, together: bool, running: Running
) -> Forecasts:
    """Run a procedure on each of a table's unchecked columns. One that fails spares the rest."""
    series, notes, failures = {}, {}, {}
    for name, column in columns.items():
        with collected() as notes[name]:
            try:
                series[name] = tables.trimmed(column)
            except InputError as error:
                failures[name] = str(error)
    if not series:
        raise InputError(f"No series of y can be used. {next(iter(failures.values()))}")
    signals = _signals(series, template.horizon) if together else {}
    procedures = {n: replace(template, y=own, signal=signals.get(n)) for n, own in series.items()}
    names, key = list(procedures), _fingerprint(series, template, together)
    with muted():
        task = _Each(list(procedures.values()))
        done = replicate(task, len(names), label="Forecasts", key=key, **running)
    for number, text in done.failures.items():
        failures[names[number]] = text.removeprefix("InputError: ")
    results = {names[number]: row for number, row in done.results.to_dict("index").items()}
    forecasts = Forecasts(procedures, results, failures, notes)
    for note in _digest(forecasts):
        warn(DataWarning(note))
    return forecasts


def _signals(
    series: Mapping[Hashable, pd.Series], horizon: int
) -> dict[Hashable, spillovers.Signal]:
    """Return what the series of each calendar say about one another."""
    signals, groups = {}, list(tables.lined_up(series))
    if len(groups) > 1:
        firsts = checks.listing(table.columns[0] for table in groups)
        warn(
            DataWarning(
                f"{firsts} are on different calendars. Only series that share one inform each "
                "other."
            )
        )
    for table in (table for table in groups if table.shape[1] > 1):
        if len(table) > spillovers.MOST_PERIODS or table.shape[1] > spillovers.MOST_SERIES:
            raise InputError(
                f"Series inform each other up to a limit of {spillovers.MOST_PERIODS:,} periods "
                f"and {spillovers.MOST_SERIES:,} series. Pass together=False, or a smaller table."
            )
        own = calendar.infer(table.index)
        panel = spillovers.Spillovers(table, 12 // own.step if own.unit == "month" else 1, horizon)
        for place, name in enumerate(table.columns):
            signals[name] = panel.signal(place, table.index.get_indexer(series[name].index))
    return signals


def _fingerprint(series: Mapping[Hashable, pd.Series], template: Procedure, together: bool) -> str:
    settings = [list(series), template.horizon, template.seasonal, together]
    digest = hashlib.sha256(repr(settings).encode())
    given = [] if template.predictors is None else [pd.DataFrame(as_pandas(template.predictors))]
    for table in [*series.values(), *given]:
        digest.update(pd.util.hash_pandas_object(table).to_numpy().tobytes())
    return digest.hexdigest()
