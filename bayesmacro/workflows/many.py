"""Forecast every series of a table."""

import base64
import hashlib
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array, FilePath, Json, Values
from bayesmacro.core.storage import netcdf
from bayesmacro.data import calendar, revisions, tables
from bayesmacro.data.frames import as_pandas
from bayesmacro.errors import DataWarning, InputError, collected, muted, warn
from bayesmacro.forecasting.exports import QUANTILES
from bayesmacro.inference.replicate import Running, replicate
from bayesmacro.workflows import saving, spillovers
from bayesmacro.workflows.pooled import PooledForecast, revised
from bayesmacro.workflows.procedure import Procedure
from bayesmacro.workflows.saving import Sampled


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
        sampled: Mapping[Hashable, Sampled],
        summaries: Mapping[Hashable, Json],
        failures: dict[Hashable, str],
        together: bool,
    ) -> None:
        self._sampled, self._summaries, self._together = sampled, summaries, together
        self.failures = failures
        self.warnings = {name: own.warnings for name, own in sampled.items() if own.warnings}
        self._built: dict[Hashable, PooledForecast] = {}

    def __getitem__(self, name: Hashable) -> PooledForecast:
        if name in self.failures:
            raise KeyError(f"{name} has no forecast. {self.failures[name]}")
        if name not in self._built:
            with muted():
                self._built[name] = PooledForecast(self._sampled[name])
        return self._built[name]

    def __contains__(self, name: object) -> bool:
        return name in self._sampled

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._sampled)

    def __len__(self) -> int:
        return len(self._sampled)

    def summary(self) -> pd.DataFrame:
        """Tabulate all the forecasts.

        Returns
        -------
        DataFrame, shape (series x horizon, 8)
            The columns are `series`, `date`, `horizon`, `mean`, the quantiles `5%`, `50%` and `95%`
            in each series' units, and `probability_negative`.
        """
        parts = []
        for name, summary in self._summaries.items():
            dates = self._sampled[name].procedure.dates
            keys = {
                "series": [name] * len(dates),
                "date": dates,
                "horizon": 1 + np.arange(len(dates)),
            }
            parts.append(pd.DataFrame({**keys, **summary}))
        return pd.concat(parts, ignore_index=True)

    def to_frame(self, quantiles: Values = QUANTILES) -> pd.DataFrame:
        """Return each forecast's `to_frame`, one below another, after a `series` column."""
        parts = [self[name].to_frame(quantiles).assign(series=name) for name in self]
        table = pd.concat(parts, ignore_index=True)
        return table[["series", *table.columns[:-1]]]

    @property
    def transforms(self) -> pd.Series:
        """How each series was modelled, as in a forecast's `transform`."""
        chosen = {name: own.procedure.choice().forms for name, own in self._sampled.items()}
        return pd.Series({name: " + ".join(own) for name, own in chosen.items()}, name="transform")

    def save(self, path: FilePath) -> None:
        """Write all the forecasts to one file, which `load` opens.

        Parameters
        ----------
        path : path
            A netCDF file, which is written atomically.
        """
        values = {
            "summaries": list(self._summaries.values()),
            "failures": list(self.failures.items()),
            "together": self._together,
        }
        each = {name: saving.contents(own) for name, own in self._sampled.items()}
        netcdf.save_many("forecasts", each, values, {}, path)

    def update(self, y: Values, predictors: Values | None = None) -> "Forecasts":
        """Forecast again, with new or revised data and the same arguments.

        Parameters
        ----------
        y : DataFrame
            New values of some or all of the series that have a forecast.
        predictors : DataFrame or Series, optional
            Their new values, if the forecasts have predictors.

        Returns
        -------
        mapping of Forecast
            What `forecast` gives for all the data. This one is unchanged.
        """
        news = tables.columns(y) or dict(pd.DataFrame(as_pandas(y)).items())
        for name in news:
            checks.choice("series", name, self)

        def procedure(name: Hashable) -> Procedure:
            old = self._sampled[name].procedure
            new = news.get(name, pd.Series()).dropna()
            return revised(old, revisions.merged(old.y, new) if len(new) else old.y, predictors)

        seed = next(iter(self._sampled.values())).seeds[0]
        return forecast_all(prepared(self, procedure), self._together, Running(seed=seed))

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
            pool = procedure.members()
            draws = procedure.draws(pool, rng)
            forecast = PooledForecast(Sampled(procedure, draws, (seed, seed), []))
            summary = forecast.summary().join(forecast.probability_negative())
        return {
            "draws": {name: _packed(own) for name, own in draws.items()},
            "seed": seed,
            "summary": summary.to_dict("list"),
            "warnings": list(dict.fromkeys(notes)),
        }


class Prepared(NamedTuple):
    """The procedure for each series that has one, its warnings, and the others' errors."""

    procedures: dict[Hashable, Procedure]
    notes: dict[Hashable, list[str]]
    failures: dict[Hashable, str]


def prepared(names: Iterable[Hashable], procedure: Callable[[Hashable], Procedure]) -> Prepared:
    """Check each series. One that fails spares the rest."""
    done = Prepared({}, {}, {})
    for name in names:
        with collected() as done.notes[name]:
            try:
                own = procedure(name)
                own.forms_of(own.y)
                done.procedures[name] = own
            except InputError as error:
                done.failures[name] = str(error)
    if not done.procedures:
        raise InputError(f"No series of y can be used. {next(iter(done.failures.values()))}")
    return done


def forecast_all(checked: Prepared, together: bool, running: Running) -> Forecasts:
    """Run each series' procedure."""
    procedures, notes, failures = checked
    names, key = list(procedures), _fingerprint(procedures, together)
    if together:
        series = {name: own.main_series() for name, own in procedures.items()}
        signals = _signals(series, procedures[names[0]].horizon)
        procedures = {
            name: replace(own, signal=signals.get(name)) for name, own in procedures.items()
        }
    with muted():
        task = _Each(list(procedures.values()))
        done = replicate(task, len(names), label="Forecasts", key=key, **running)
    for number, text in done.failures.items():
        failures[names[number]] = text.removeprefix("InputError: ")
    sampled, summaries = {}, {}
    for number, row in done.results.to_dict("index").items():
        name, seed = names[number], running.get("seed")
        draws = {member: _unpacked(*own) for member, own in row["draws"].items()}
        seeds = seed if isinstance(seed, int) else row["seed"], row["seed"]
        sampled[name] = Sampled(procedures[name], draws, seeds, [*notes[name], *row["warnings"]])
        summaries[name] = row["summary"]
    return announced(Forecasts(sampled, summaries, failures, together))


def announced(forecasts: Forecasts) -> Forecasts:
    """Warn of the series that failed or warned."""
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


def _fingerprint(procedures: Mapping[Hashable, Procedure], together: bool) -> str:
    first = next(iter(procedures.values()))
    each = [(name, own.transform, own.bounds) for name, own in procedures.items()]
    digest = hashlib.sha256(repr([each, first.horizon, first.seasonal, together]).encode())
    given = [] if first.predictors is None else [pd.DataFrame(as_pandas(first.predictors))]
    for table in [*(own.y for own in procedures.values()), *given]:
        digest.update(pd.util.hash_pandas_object(table).to_numpy().tobytes())
    return digest.hexdigest()
