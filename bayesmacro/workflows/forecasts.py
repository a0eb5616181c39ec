"""What `forecast` returns for a table."""

import functools
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmacro import checks, lazy, limits
from bayesmacro.aliases import Array, FilePath, Json, Seed, Values
from bayesmacro.data import marks, storage, wording
from bayesmacro.data.calendar import timestamps
from bayesmacro.data.regressors import joined
from bayesmacro.data.units import Units
from bayesmacro.data.wording import Display, Displayed
from bayesmacro.errors import DataWarning, InputError, collected, muted, warn
from bayesmacro.evaluation.multivariate import JointRecord
from bayesmacro.files import csv_text, write_text, write_workbook
from bayesmacro.forecasting.forecast import QUANTILES, Forecast, answer_of, as_scenario, contents
from bayesmacro.forecasting.news import Row, impacts, replayed
from bayesmacro.forecasting.news import table as news_table
from bayesmacro.forecasting.weighted import Weighted
from bayesmacro.runtime.progress import thread_map
from bayesmacro.workflows import many, overview
from bayesmacro.workflows.joint import groups, judgement, record
from bayesmacro.workflows.joint.judgement import Call, Scenario
from bayesmacro.workflows.joint.table import Frames, Joint, Paths
from bayesmacro.workflows.nowcasting.result import FittedNowcast, bridge_for, restored_fit
from bayesmacro.workflows.nowcasting.sources import Sources
from bayesmacro.workflows.overview import Projection
from bayesmacro.workflows.var.paths import VARJoint

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

_INDEPENDENT = (
    "Series on different calendars, or forecast with together=False, are simulated independently, "
    "so this ignores how they move together."
)


class Forecasts(Displayed, Mapping[Hashable, Forecast]):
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

    Examples
    --------
    >>> forecasts = bm.forecast(bm.datasets.us_macro()[["cpi", "unemp"]]["1985":], horizon=4)
    >>> scenario = forecasts.to({"cpi": "year-on-year"}).condition({"cpi": {"2010Q3": 3.0}})
    >>> print(scenario["cpi"].quantile(0.5).iloc[-1].round(1))
    3.0
    """

    def __init__(
        self,
        joint: Joint,
        failures: dict[Hashable, str],
        summaries: Mapping[Hashable, overview.Summary] | None = None,
        units: Mapping[Hashable, str] | None = None,
        scenario: Scenario | None = None,
        baseline: "Forecasts | None" = None,
    ) -> None:
        self.failures = failures
        self.baseline = baseline
        self._joint = joint
        self._summaries = dict(summaries or {})
        self._unit_names = dict(units or {})
        self._units = {
            n: Units.named(x, joint.history(n).index) for n, x in self._unit_names.items()
        }
        self._scenario = scenario
        self._notes = [] if scenario is None else list(scenario.notes)
        self._built: dict[Hashable, Forecast] = {}
        notes = {name: [*self._notes, *one.warnings] for name, one in joint.sampled.items()}
        self.warnings = {name: texts for name, texts in notes.items() if texts}

    def __getitem__(self, name: Hashable) -> Forecast:
        if name in self.failures:
            raise KeyError(f"{name} has no forecast. {self.failures[name]}")
        if name not in self._built:
            with muted():
                self._built[name] = self._build(name)
        return self._built[name]

    def _build(self, name: Hashable) -> Forecast:
        if self.baseline is None:
            forecast = self._joint.forecast(name)
            return forecast.to(self._unit_names[name]) if name in self._units else forecast
        paths, weights = self._paths
        law = Weighted(paths[name][:, : self._joint.sampled[name].procedure.horizon], weights)
        return as_scenario(self.baseline[name], law, self._notes)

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
            dates = self._periods(name)[1]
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

    def _periods(self, name: Hashable) -> tuple[pd.Index, pd.Index]:
        """Return the dates of a series' history and of its own forecast, without building that."""
        if name in self._units:
            return self[name].history.index, self[name].index
        return self._joint.history(name).index, self._joint.sampled[name].procedure.dates

    def _by_period(self) -> pd.DataFrame:
        """Return `summary` with periods by name, and each series' units."""
        table = self.summary()
        periods = map(self._periods, self)
        table["date"] = [
            x for past, dates in periods for x in wording.names(joined(past, dates), dates)
        ]
        labels = {
            n: self[n].units if n in self._units else marks.label(self._joint.history(n))
            for n in self
        }
        table["units"] = [labels[name] for name in table["series"]]
        return table.rename(columns={"date": "period"})

    def to(self, units: Mapping[Hashable, str] | str) -> "Forecasts":
        """Restate some series in the units in which they would be published.

        Parameters
        ----------
        units : dict or str
            By series, each as in `Forecast.to`, such as ``{"cpi": "year-on-year"}``. The other
            series stay as they are. One word serves all.

        Returns
        -------
        Forecasts
            Its conditions, views, events, paths and plots are in those units, and so is each
            series' own record.
        """
        asked = units if isinstance(units, Mapping) else dict.fromkeys(self, units)
        names = {checks.choice("series", name, self): word for name, word in asked.items()}
        baseline = self.baseline and self.baseline.to(names)
        kept = {name: rows for name, rows in self._summaries.items() if name not in names}
        result = Forecasts(
            self._joint, self.failures, kept, self._unit_names | names, self._scenario, baseline
        )
        result._built = {name: one for name, one in self._built.items() if name not in names}
        result._built |= {name: self[name].to(word) for name, word in names.items()}
        return result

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
        return judgement.in_words(self._scenario.calls if self._scenario else (), self._joint)

    @property
    def plausibility(self) -> float | None:
        """After `condition`, the share of the baseline's paths that are at least as unusual."""
        return None if self._scenario is None else self._scenario.plausibility

    @property
    def caveat(self) -> str:
        """How to read a scenario of these forecasts, in a sentence."""
        return self._joint.caveat

    @property
    def identities(self) -> list[str]:
        """The linear identities that the data keep, and so every path, such as "c = a + b"."""
        return list(map(str, self._joint.identities))

    @property
    def transforms(self) -> pd.Series:
        """How each series was modelled, as in a forecast's `transform`."""
        chosen = {
            name: fitted.procedure.choice().forms for name, fitted in self._joint.sampled.items()
        }
        return pd.Series(
            {name: " + ".join(forms) for name, forms in chosen.items()}, name="transform"
        )

    @property
    def _paths(self) -> Paths:
        return self._joint.baseline if self._scenario is None else self._scenario.paths

    def _frames(self) -> Frames:
        if not self._joint.are_linked():
            warn(DataWarning(_INDEPENDENT))
        return Frames(self._joint, self._paths, self._units)

    @property
    def paths(self) -> "xarray.DataArray":
        """Equally likely joint futures (draw, date, series), each series in its own units.

        The dates run from the first that any series lacks to the last that is forecast. A value
        that is already published is the same on every path.
        """
        import xarray

        frames = Frames(self._joint, self._paths, self._units)
        dates = np.asarray(timestamps(frames.dates))
        labels = {"date": dates, "series": frames.published.columns.to_numpy()}
        return xarray.DataArray(frames.values, labels, ("draw", "date", "series"), "paths")

    def condition(
        self,
        values: Mapping[Hashable, object] | pd.DataFrame,
        seed: Seed = 0,
        *,
        shocks: Sequence[Hashable] | None = None,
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
            Seeds the values within any ranges.
        shocks : list, optional
            For the forecasts of a VAR's identified shocks, the only ones that deliver the values.
            The result is then those shocks' effect.

        Returns
        -------
        Forecasts
            It warns if the scenario is very unlikely.
        """
        seed = checks.recorded_seed(seed, checks.generator(seed))
        call = judgement.conditions(values, self._joint, self._units, seed)
        if shocks is None:
            return self._judged(call)
        joint = self._joint.driven_by([shocks] if isinstance(shocks, str) else shocks)
        return self._judged(call, joint=joint)

    def tilt(
        self,
        mean: Mapping[Hashable, object] | None = None,
        quantiles: Mapping[Hashable, object] | None = None,
        probability_negative: Mapping[Hashable, object] | None = None,
    ) -> "Forecasts":
        """Find the nearest joint forecast, in relative entropy, that meets views on some series.

        Parameters
        ----------
        mean, quantiles, probability_negative : dict, optional
            By series, each as in `Forecast.tilt`, such as ``mean={"gdp": {"2026Q1": 0.2}}``.

        Returns
        -------
        Forecasts
            From weighted paths. It warns if few of them carry the weight.
        """
        views = judgement.views(mean, quantiles, probability_negative, self._joint, self._units)
        return self._judged(views)

    def _judged(
        self, call: Call, earlier_notes: Sequence[str] = (), joint: Joint | None = None
    ) -> "Forecasts":
        joint = joint or self._joint
        with collected(emit=True) as notes:
            if judgement.is_condition(call) and not self._joint.are_linked():
                warn(DataWarning(_INDEPENDENT))
            after = judgement.judged(joint, self._scenario or Scenario(self._paths), call)
        after = after._replace(notes=(*after.notes, *earlier_notes, *notes))
        baseline = self if self.baseline is None else self.baseline
        return Forecasts(joint, self.failures, None, self._unit_names, after, baseline)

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
            Turns a path, as in `probability`, into a Series by date. The path comes with all the
            data before it, so lags, moving averages and annual totals work.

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

    def projection(self, history: int = 2, level: float = 0.9) -> Projection:
        """Tabulate the series by calendar year, with the history beside the forecast.

        A series in growth rates shows the year's growth, one that is year-on-year its fourth
        quarter's, and any other its average. Use `to` first to choose.

        Parameters
        ----------
        history : int, default 2
            How many past years to show.
        level : float, default 0.9
            Probability of the bands.

        Returns
        -------
        Projection
            It prints, and has `table`, `to_excel` and `to_latex`.
        """
        history = checks.integer("history", history, 0, limits.OBSERVATIONS)
        return Projection(self, history, checks.number("level", level, 0, 1))

    def deviations(self, level: float = 0.9) -> pd.DataFrame:
        """Tabulate how far a scenario lies from its baseline's median.

        Parameters
        ----------
        level : float, default 0.9
            Probability of the scenario's bands.

        Returns
        -------
        DataFrame, shape (series x horizon, 3)
            The `median`, `lower` and `upper`, by series and period, in each series' units.
        """
        if self.baseline is None:
            raise InputError("This is no scenario. Call condition or tilt first.")
        level = checks.number("level", level, 0, 1)
        parts = {name: overview.deviations(forecast, level) for name, forecast in self.items()}
        return pd.concat(parts, names=["series", "period"])

    def plot_deviations(self, level: float = 0.9) -> "Figure":
        """Draw `deviations`, with a panel for each series and bands of this probability."""
        units = {name: self[name].units for name in _drawable(list(self), self)}
        return lazy.plots().deviations(self.deviations(level), units)

    def news(self, earlier: "Forecasts", period: object = None) -> pd.DataFrame:
        """Explain how each series' mean has changed since an earlier forecast of the table.

        Parameters
        ----------
        earlier : Forecasts
            Of the same series, in the same units.
        period : str or dict, optional
            Such as "2026Q4", or that by series. The default is the first that both cover.

        Returns
        -------
        DataFrame
            Indexed by the `series` that is explained, with the rows of `Forecast.news` for each.
        """
        self._require_pools()
        if not isinstance(earlier, Forecasts) or set(earlier) != set(self):
            raise InputError("news compares two forecasts of the same table. Pass the earlier one.")
        now, before = (
            {name: answer_of(table[name]).without_judgement() for name in self}
            for table in (self, earlier)
        )
        steps = functools.cache(lambda: replayed(now, before, self._joint.on))

        def explain(name: Hashable, later: Forecast, first: Forecast, period: str) -> list[Row]:
            if isinstance(fitted := self._joint.sampled[name], FittedNowcast):
                return fitted.news(later, first, period)
            with muted():
                return impacts(steps(), name, now[name], later.periods.index(period))

        periods = period if isinstance(period, Mapping) else dict.fromkeys(self, period)
        parts = {
            name: news_table(
                one, earlier[name], periods.get(name), functools.partial(explain, name)
            )
            for name, one in self.items()
        }
        return pd.concat(parts, names=["series", None]).droplevel(-1)

    def plot(
        self,
        series: Sequence[Hashable] | None = None,
        history: int = 24,
        *,
        targets: Mapping[Hashable, float] | None = None,
        previous: "Forecasts | None" = None,
    ) -> "Figure":
        """Draw a grid of fan charts. That of a scenario shows its baseline too.

        Parameters
        ----------
        series : list, optional
            Which series. The default is all of them, up to 24.
        history : int, default 24
            How many past periods to show.
        targets : dict, optional
            By series, where to draw a line, such as an inflation target.
        previous : Forecasts, optional
            An earlier round in the same units, whose medians are drawn.

        Returns
        -------
        matplotlib Figure
        """
        names = list(self) if series is None else [series] if series in list(self) else series
        chosen = {name: self[name] for name in _drawable(names, self)}
        return lazy.plots().fan_charts(chosen, history, targets=targets, previous=previous)

    @property
    def record(self) -> JointRecord:
        """How the joint forecasts did in the past, at each horizon. It is computed on first use.

        It has the joint log score, and the energy and variogram scores, of the series as they were
        given. It covers the periods in which every series has a record of its own.
        """
        if _nowcasts(self._joint):
            raise InputError("Nowcasts have no joint record. Take each series' own record.")
        joint = self._joint
        if joint.record is None:
            if not isinstance(joint, VARJoint):
                joint.record = record.of(record.JointBacktester(joint), joint.seed)
            else:
                joint.record = record.of(joint.backtester(), joint.seed)
        return joint.record

    def save(self, path: FilePath) -> None:
        """Write all the forecasts to one file, which `load` opens.

        Parameters
        ----------
        path : path
            A netCDF file, which is written atomically.
        """
        joint = self._joint
        summaries = self._summaries if self.baseline is None else {}
        arrays: dict[str, Array] = {}
        values = {
            "summaries": [summaries.get(name) for name in self],
            "failures": list(self.failures.items()),
            "together": joint.together,
            "units": list(self._unit_names.items()),
            "scenario": self._scenario and judgement.encoded(self._scenario, arrays),
        }
        if isinstance(joint, VARJoint):
            values["var"] = {"caveat": joint.caveat}
        if "var" in values or any(group.linked for group in joint.groups):
            values["paths"] = joint.baseline.encoded("baseline", arrays)
        with muted():
            each = thread_map(lambda name: contents(joint.forecast(name)), list(self))
        storage.save_many("forecasts", dict(zip(self, each, strict=True)), values, arrays, path)

    def update(
        self,
        y: Values | None = None,
        predictors: Values | None = None,
        *,
        indicators: Values | None = None,
    ) -> "Forecasts":
        """Forecast again, with new or revised data and the same arguments.

        Parameters
        ----------
        y : DataFrame
            New values of some or all of the series that have a forecast.
        predictors : DataFrame or Series, optional
            Their new values, if the forecasts have predictors.
        indicators : DataFrame, optional
            Their new values, if the forecasts came from `nowcast`.

        Returns
        -------
        Forecasts
            What `forecast` gives for all the data, in these units. Any judgement is made again
            where its dates still lie ahead, with a warning for the rest. This one is unchanged.
        """
        self._require_pools()
        joint, summaries, failures = many.updated(self._joint, self.failures, y, predictors)
        if nowcasts := _nowcasts(self._joint):
            sources = {
                name: one.sources.updated(indicators, name) for name, one in nowcasts.items()
            }
            joint, summaries = with_indicators(joint, sources), {}
        elif indicators is not None:
            raise InputError("These forecasts have no indicators. Call bm.nowcast to add some.")
        later = emitted(Forecasts(joint, failures, summaries))
        later = later.to({name: word for name, word in self._unit_names.items() if name in later})
        for call in self._scenario.calls if self._scenario else ():
            with collected(emit=True) as notes:
                ahead = judgement.still_ahead(call, joint)
            later = Forecasts._judged(later, ahead, notes) if ahead else later
        return later

    def _require_pools(self) -> None:
        if isinstance(self._joint, VARJoint):
            raise InputError("Only bm.forecast's results have this. Build the VAR on the new data.")

    def _heading(self) -> list[str]:
        lines = [f"Forecasts of {len(self)} series"]
        if self.baseline is not None:
            lines = [f"Scenario for {len(self)} series", self.caveat]
        lines += [f"Given {name}: {text}" for name, text in self.conditions.items()]
        if self.plausibility is not None:
            lines.append(f"Baseline paths that are at least as unusual: {self.plausibility:.1%}")
        return lines + [f"On every path, {identity}" for identity in self.identities]

    def _cautions(self) -> list[str]:
        usual = self if self.baseline is None else self.baseline
        return [*self._notes, *overview.digest(usual.failures, usual.warnings)]

    def _display(self) -> Display:
        return overview.display(self._heading(), self._by_period(), self._cautions())


def _nowcasts(joint: Joint) -> dict[Hashable, FittedNowcast]:
    return {name: one for name, one in joint.sampled.items() if isinstance(one, FittedNowcast)}


def with_indicators(joint: Joint, sources: Mapping[Hashable, Sources]) -> Joint:
    """Start each series from its nowcast, if the indicators can give it one."""
    sampled = dict(joint.sampled)
    errors = []
    for name in sources.keys() & sampled.keys():
        try:
            with collected() as notes:
                model = bridge_for(sampled[name].procedure, sources[name])
        except InputError as error:
            errors.append(error)
            notes = [f"It is forecast without the indicators. {error}"]
        else:
            sampled[name] = FittedNowcast.of(sampled[name], sources[name], model)
        sampled[name].warnings.extend(notes)
    if len(errors) == len(sampled):
        raise errors[0]
    return Joint(sampled, joint.groups, joint.together)


def _drawable(names: Sequence[Hashable], forecasts: Forecasts) -> list[Hashable]:
    if not 0 < len(names) <= limits.CHARTS:
        raise InputError(
            f"A grid takes 1 to {limits.CHARTS} series, not {len(names)}. Choose them with series=."
        )
    return [checks.choice("series", name, forecasts) for name in names]


def emitted(forecasts: Forecasts) -> Forecasts:
    """Warn of the series that failed or warned."""
    for note in overview.digest(forecasts.failures, forecasts.warnings):
        warn(DataWarning(note))
    return forecasts


def restored(description: Mapping[str, Json], arrays: Mapping[str, Array]) -> Forecasts:
    """Return the forecasts in a saved file. Format 2 has no joint paths, so they are simulated."""
    saved = description["fit"]
    members = {
        name: storage.Contents(dict(header), dict(numbers))
        for name, header, numbers in storage.members(description, arrays)
    }
    summaries = {n: rows for n, rows in zip(members, saved["summaries"], strict=True) if rows}
    sampled = {name: restored_fit(*member) for name, member in members.items()}
    with muted():
        procedures = {name: one.procedure for name, one in sampled.items()}
        joint = Joint(sampled, groups.of(procedures, saved["together"]), saved["together"])
    if "var" in saved:
        first = next(iter(sampled.values()))
        series = {name: one.y for name, one in procedures.items()}
        joint = VARJoint(series, first.procedure.horizon, first.seeds[0], first.warnings)
        joint.caveat = saved["var"]["caveat"]
    joint.saved = {
        name: storage.Contents(
            {**member.description, "summary": summaries.get(name)}, member.arrays
        )
        for name, member in members.items()
    }
    if "paths" in saved:
        joint.baseline = Paths.decoded(saved["paths"], arrays)
    units, failures = dict(saved.get("units", ())), dict(saved["failures"])
    baseline = emitted(Forecasts(joint, failures, summaries, units))
    if not saved.get("scenario"):
        return baseline
    return Forecasts(
        joint, failures, None, units, judgement.decoded(saved["scenario"], arrays), baseline
    )
