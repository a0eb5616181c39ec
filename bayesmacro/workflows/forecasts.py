"""What `forecast` returns for a table."""

import copy
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesmacro import checks, drawing, limits
from bayesmacro.aliases import FilePath, Json, Seed, Values
from bayesmacro.data import storage
from bayesmacro.data.calendar import timestamps
from bayesmacro.data.display import Display, Displayed
from bayesmacro.errors import DataWarning, InputError, collected, muted, warn
from bayesmacro.evaluation.multivariate import JointRecord
from bayesmacro.files import csv_text, write_text, write_workbook
from bayesmacro.forecasting.forecast import QUANTILES, Forecast, as_scenario
from bayesmacro.forecasting.weighted import Weighted
from bayesmacro.lazy import cached_property
from bayesmacro.workflows import overview
from bayesmacro.workflows.joint import judgement, record
from bayesmacro.workflows.joint.frames import Frames
from bayesmacro.workflows.joint.table import Given, Joint, Paths

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

_INDEPENDENT = (
    "Series on different calendars, or forecast with together=False, are simulated independently, "
    "so this ignores how they move together."
)


class Forecasts(Displayed, Mapping[Hashable, Any]):
    """The forecast of each series of a table by name, and their joint paths.

    A `Forecast` holds megabytes, so each is rebuilt when it is first asked for. `summary` needs
    none of them.

    Attributes
    ----------
    failures : dict
        The error for each series that has no forecast.
    warnings : dict
        The reasons for caution, for each series that has any.
    baseline : Forecasts or None
        For a scenario from `condition` or `tilt`, the forecasts before any judgement.
    plausibility : float or None
        After `condition`, the share of the baseline's paths that are at least as unusual.
    """

    baseline: "Forecasts | None" = None
    plausibility: float | None = None

    def __init__(
        self,
        joint: Joint,
        summaries: Mapping[Hashable, Json],
        failures: dict[Hashable, str],
        together: bool,
        updated: Callable[[Joint, bool, Values, Values | None], "Forecasts"],
    ) -> None:
        self.failures = failures
        self.warnings = {name: own.warnings for name, own in joint.sampled.items() if own.warnings}
        self._joint = joint
        self._summaries = dict(summaries)
        self._together = together
        self._updated = updated
        self._built: dict[Hashable, Forecast] = {}
        self._scenario: Paths | None = None
        self._given: Given = {}
        self._tilted = False
        self._notes: list[str] = []
        self._saved: dict[Hashable, storage.Contents] = {}

    def __getitem__(self, name: Hashable) -> Any:
        if name in self.failures:
            raise KeyError(f"{name} has no forecast. {self.failures[name]}")
        if name not in self._built:
            self._built[name] = self._build(name)
        return self._built[name]

    def _build(self, name: Hashable) -> Forecast:
        if self.baseline is None:
            if name in self._saved:
                return self._joint.sampled[name].reopened(*self._saved[name])
            with muted():
                return self._joint.marginal(name).forecast()
        usual = self.baseline[name]
        paths, weights = self._paths
        return as_scenario(usual, Weighted(paths[name][:, : len(usual)], weights), self._notes)

    def __contains__(self, name: object) -> bool:
        return name in self._joint.sampled

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._joint.sampled)

    def __len__(self) -> int:
        return len(self._joint.sampled)

    def summary(self) -> pd.DataFrame:
        """Tabulate all the forecasts.

        Returns
        -------
        DataFrame, shape (series x horizon, 8)
            The columns are `series`, `date`, `horizon`, `mean`, the quantiles `5%`, `50%` and `95%`
            in each series' units, and `probability_negative`.
        """
        parts = []
        for name in self:
            if name not in self._summaries:
                self._summaries[name] = overview.summary_of(self[name])
            dates = self._joint.sampled[name].procedure.dates
            keys = {
                "series": [name] * len(dates),
                "date": dates,
                "horizon": 1 + np.arange(len(dates)),
            }
            parts.append(pd.DataFrame({**keys, **self._summaries[name]}))
        return pd.concat(parts, ignore_index=True)

    def to_frame(self, quantiles: Values = QUANTILES) -> pd.DataFrame:
        """Return each forecast's `to_frame`, one below another, after a `series` column."""
        parts = [self[name].to_frame(quantiles).assign(series=name) for name in self]
        table = pd.concat(parts, ignore_index=True)
        return table[["series", *table.columns[:-1]]]

    def _by_period(self) -> pd.DataFrame:
        """Return `summary` with periods by name, and each series' units."""
        table = self.summary()
        table["date"] = [period for name in self for period in self._joint.periods(name)]
        table["units"] = [self._joint.units(name) for name in table["series"]]
        return table.rename(columns={"date": "period"})

    def to_csv(self, path: FilePath) -> None:
        """Write `summary`, with periods by name and each series' units.

        Parameters
        ----------
        path : path
            The file, which is written atomically.
        """
        write_text(path, csv_text(self._by_period().set_index("series")))

    def to_excel(self, path: FilePath) -> None:
        """Write the table of `to_csv`, and a sheet with any conditions and warnings.

        Parameters
        ----------
        path : path
            An .xlsx file, which is written atomically. No text in it becomes a formula or a link.
        """
        notes = [f"{name}: {text}" for name, texts in self.warnings.items() for text in texts]
        notes += [f"{name}: {text}" for name, text in self.failures.items()]
        write_workbook(path, self._by_period(), [*self._heading(), *notes])

    @property
    def conditions(self) -> dict[Hashable, str]:
        """What `condition` was given for each series, in words."""
        return {name: judgement.in_words(self._joint, name, x) for name, x in self._given.items()}

    @property
    def transforms(self) -> pd.Series:
        """How each series was modelled, as in a forecast's `transform`."""
        chosen = {name: own.procedure.choice().forms for name, own in self._joint.sampled.items()}
        return pd.Series({name: " + ".join(own) for name, own in chosen.items()}, name="transform")

    @property
    def _paths(self) -> Paths:
        return self._joint.baseline if self._scenario is None else self._scenario

    def _frames(self) -> Frames:
        if not self._joint.are_linked():
            warn(DataWarning(_INDEPENDENT))
        return Frames(self._joint, self._paths)

    @property
    def paths(self) -> "xarray.DataArray":
        """Equally likely joint futures (draw, date, series), each series in its own units.

        The dates run from the first that any series lacks to the last that is forecast. A value
        that is already published is the same on every path.
        """
        import xarray

        frames = Frames(self._joint, self._paths)
        dates = np.asarray(timestamps(frames.dates))
        labels = {"date": dates, "series": frames.published.columns.to_numpy()}
        return xarray.DataArray(frames.values, labels, ("draw", "date", "series"), "paths")

    def condition(
        self, values: Mapping[Hashable, Json] | pd.DataFrame, seed: Seed = 0
    ) -> "Forecasts":
        """Forecast every series, given some future values or ranges.

        The result shows what has usually come with such values, earlier and later. It is not their
        causal effect. Parameters keep the posterior that the data gave them.

        Parameters
        ----------
        values : dict or DataFrame
            By series and then by date, in the series' own units, such as
            ``{"rate": {"2026Q1": 5.0, "2026Q2": (5.0, None)}}``. A pair is a range.
        seed : int or None, default 0
            Seeds the paths.

        Returns
        -------
        mapping of Forecast
            From weighted paths. It warns if the scenario is very unlikely, or few paths carry it.
        """
        if self._tilted:
            raise InputError(
                "Only a model's own forecasts can be conditioned. Do that before tilt."
            )
        given = judgement.ranges(values, self._joint, self._given)
        with collected(emit=True) as notes:
            if not self._joint.are_linked():
                warn(DataWarning(_INDEPENDENT))
            paths, share = judgement.conditioned(self._joint, given, checks.generator(seed))
        return self._with(paths, given, notes, share)

    def tilt(
        self,
        mean: Mapping[Hashable, Json] | None = None,
        quantiles: Mapping[Hashable, Json] | None = None,
        probability_negative: Mapping[Hashable, Json] | None = None,
    ) -> "Forecasts":
        """Find the nearest joint forecast, in relative entropy, that meets views on some series.

        Parameters
        ----------
        mean, quantiles, probability_negative : dict, optional
            By series, each as in `Forecast.tilt`, such as ``mean={"gdp": {"2026Q1": 0.2}}``.

        Returns
        -------
        mapping of Forecast
            From weighted paths. It warns if few of them carry the weight.
        """
        with collected(emit=True) as notes:
            paths = judgement.tilted(
                self._joint, self._paths, mean, quantiles, probability_negative
            )
        scenario = self._with(paths, self._given, self._notes + notes, self.plausibility)
        scenario._tilted = True  # noqa: SLF001
        return scenario

    def _with(
        self, paths: Paths, given: Given, notes: list[str], share: float | None
    ) -> "Forecasts":
        baseline = self if self.baseline is None else self.baseline
        scenario = copy.copy(baseline)
        vars(scenario).update(_scenario=paths, _given=given, _notes=notes, _built={}, _summaries={})
        scenario.baseline = baseline
        scenario.plausibility = share
        if notes:
            scenario.warnings = {name: [*notes, *baseline.warnings.get(name, ())] for name in self}
        return scenario

    def probability(self, event: Callable[[pd.DataFrame], object], history: int = 0) -> float:
        """Return the probability of an event that involves several series.

        Parameters
        ----------
        event : callable
            Says whether the event occurs on a path, which is a DataFrame by date with a column for
            each series, as in ``lambda p: ((p["inflation"] > 4) & (p["gdp"] < 0)).any()``.
        history : int, default 0
            How many periods of the data come before the path, for lags.

        Returns
        -------
        float
            The share of 4,000 paths. Its standard error is under 0.008.
        """
        return self._frames().probability(
            event, checks.integer("history", history, 0, limits.OBSERVATIONS)
        )

    def combine(self, function: Callable[[pd.DataFrame], pd.Series]) -> Forecast:
        """Forecast a series that is derived from the others, such as a real rate or a total.

        Parameters
        ----------
        function : callable
            Turns a path, as in `probability`, into a Series by date. If that leaves a date without
            a value, as a lag does, the path comes with the data before it.

        Returns
        -------
        Forecast
            In the units of the function.
        """
        with collected(emit=True) as notes:
            result = self._frames().combined(function)
        result.warnings += self._notes + notes
        if self.baseline is not None:
            with muted():
                result.baseline = self.baseline.combine(function)
        return result

    def plot(self, series: Sequence[Hashable] | None = None, history: int = 24) -> "Figure":
        """Draw a grid of fan charts. That of a scenario shows its baseline too.

        Parameters
        ----------
        series : list, optional
            Which series. The default is all of them, up to 24.
        history : int, default 24
            How many past periods to show.

        Returns
        -------
        matplotlib Figure
        """
        names = list(self) if series is None else [series] if series in list(self) else series
        chosen = {name: self[name] for name in _drawable(names, self)}
        return drawing.plots().fan_charts(chosen, history)

    @property
    def record(self) -> JointRecord:
        """How the joint forecasts did in the past, at each horizon. It is computed on first use.

        It has the joint log score one step ahead, and the energy and variogram scores. It covers
        the periods in which every series has a record of its own.
        """
        return self._record if self.baseline is None else self.baseline.record

    @cached_property
    def _record(self) -> JointRecord:
        return record.of(self._joint)

    def _require_baseline(self, verb: str) -> None:
        if self.baseline is not None:
            raise InputError(
                f"A scenario cannot be {verb}. Do that to its .baseline, and judge again."
            )

    def save(self, path: FilePath) -> None:
        """Write all the forecasts to one file, which `load` opens.

        Parameters
        ----------
        path : path
            A netCDF file, which is written atomically.
        """
        self._require_baseline("saved")
        values = {
            "summaries": list(self._summaries.values()),
            "failures": list(self.failures.items()),
            "together": self._together,
        }
        each = {name: own.contents() for name, own in self._joint.sampled.items()}
        storage.save_many("forecasts", each, values, {}, path)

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
        self._require_baseline("updated")
        return self._updated(self._joint, self._together, y, predictors)

    def _heading(self) -> list[str]:
        if self.baseline is None:
            return [f"Forecasts of {len(self)} series"]
        lines = [f"Scenario for {len(self)} series", judgement.NOT_CAUSAL]
        lines += [f"Given {name}: {text}" for name, text in self.conditions.items()]
        if self.plausibility is not None:
            lines.append(f"Baseline paths that are at least as unusual: {self.plausibility:.1%}")
        return lines

    def _cautions(self) -> list[str]:
        usual = self if self.baseline is None else self.baseline
        return [*self._notes, *overview.digest(usual.failures, usual.warnings)]

    def _display(self) -> Display:
        return overview.display(self._heading(), self._by_period(), self._cautions())


def _drawable(names: Sequence[Hashable], forecasts: Forecasts) -> list[Hashable]:
    if not 0 < len(names) <= limits.CHARTS:
        raise InputError(
            f"A grid takes 1 to {limits.CHARTS} series, not {len(names)}. Choose them with series=."
        )
    return [checks.choice("series", name, forecasts) for name in names]
