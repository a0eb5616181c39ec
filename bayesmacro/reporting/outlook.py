"""The parts of a report that come from `bm.forecast`, for one series or a table."""

import functools
from collections.abc import Callable, Container, Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmacro import limits
from bayesmacro.aliases import Table
from bayesmacro.data import calendar, marks, wording
from bayesmacro.data.units import Units
from bayesmacro.data.wording import chance, decimals, number
from bayesmacro.errors import InputError, collected
from bayesmacro.forecasting.forecast import Forecast
from bayesmacro.lazy import cached_property
from bayesmacro.reporting.section import CaptionedTable, Picture, Section
from bayesmacro.workflows.forecast import forecast
from bayesmacro.workflows.forecasts import Forecasts
from bayesmacro.workflows.joint.judgement import odds
from bayesmacro.workflows.members import MAIN
from bayesmacro.workflows.overview import for_reading, readable

if TYPE_CHECKING:
    from matplotlib.axes import Axes


# A period is unusual if a value so far out, on either side, had less than this chance.
_UNUSUAL = 0.01
_MOST_LISTED = 8


def table_sections(forecasts: Forecasts, annualised: bool) -> dict[str, Callable[[Section], None]]:
    """Return what fills each section: the overview, and then one for each series."""
    shown = {name: _published(one, annualised) for name, one in forecasts.items()}
    # Later series get a table and no chart, which keeps the page small.
    each = {
        f"Forecast of {name}": functools.partial(_series, forecast=one, draw=place < limits.CHARTS)
        for place, (name, one) in enumerate(shown.items())
    }
    return {"Overview": functools.partial(_overview, forecasts=forecasts, shown=shown), **each}


def _published(forecast: Forecast, annualised: bool) -> Forecast:
    if annualised and (forecast.scale or "% change on the" in forecast.units):
        return forecast.to("annualised")
    return forecast.to("growth") if forecast.scale else forecast


def _largest_effect(shown: dict[Hashable, Forecast], assumed: Container[Hashable]) -> str:
    """Say where a scenario moves furthest, against the width of its baseline's band."""
    moves = {}
    for name in [name for name in shown if name not in assumed] or shown:
        scenario, baseline = shown[name], shown[name].baseline
        assert baseline is not None
        low, usual, high = baseline.quantile([0.05, 0.5, 0.95]).to_numpy().T
        sizes = abs(scenario.quantile(0.5).to_numpy() - usual) / np.maximum(high - low, 1e-300)
        moves[name, int(np.nanargmax(sizes))] = np.nanmax(sizes)
    name, row = max(moves, key=moves.__getitem__)
    value, usual = _medians(shown[name], row)
    return (
        f"The largest effect is on {name} in {shown[name].periods[row]}: {value}, against {usual} "
        f"in the baseline ({shown[name].units})."
    )


def _medians(forecast: Forecast, row: int) -> list[str]:
    """Write one period's median, and that of any baseline."""
    places = decimals((forecast.baseline or forecast).quantile([0.25, 0.75]).iloc[row].std())
    both = [forecast] if forecast.baseline is None else [forecast, forecast.baseline]
    return [number(one.quantile(0.5).iloc[row], places) for one in both]


def _overview(section: Section, forecasts: Forecasts, shown: dict[Hashable, Forecast]) -> None:
    count = len(forecasts)
    columns = ["Period", "Median"]
    section.finding = f"These are the forecasts of {count} series."
    if forecasts.baseline is not None:
        section.finding = _largest_effect(shown, forecasts.conditions)
        section.text.append(forecasts.caveat)
        columns.append("Baseline")
    if forecasts.plausibility is not None:
        section.text.append(
            f"Of the baseline's paths, {odds(forecasts.plausibility)} is as unusual."
        )
        section.text += [f"It assumes for {name}: {x}." for name, x in forecasts.conditions.items()]
    rows = {str(name): [one.periods[-1], *_medians(one, -1)] for name, one in shown.items()}
    section.tables.append(
        CaptionedTable("At the end of the horizon", pd.DataFrame(rows, columns).T)
    )
    section.warnings += [f"{name} has no forecast. {x}" for name, x in forecasts.failures.items()]


def _series(section: Section, forecast: Forecast, draw: bool) -> None:
    (first, *usual) = _medians(forecast, 0)
    (last, *_) = _medians(forecast, -1)
    periods = forecast.periods
    history = forecast.history
    section.finding = f"The median is {first} in {periods[0]}"
    section.finding += "".join(f", against {value} in the baseline" for value in usual)
    section.finding += f", and {last} in {periods[-1]}." if len(periods) > 1 else "."
    cells = for_reading(readable(forecast, (0.05, 0.5, 0.95)), "change" in forecast.units.lower())
    section.tables.append(CaptionedTable(forecast.units, cells))
    section.warnings += forecast.warnings
    if draw:
        description = f"Fan chart of {history.name}. {section.finding}"
        source = f"{wording.sample(history)}: bm.forecast"
        section.pictures.append(Picture(description, forecast.plot, source, 3.2))


@dataclass(frozen=True)
class Published:
    """Shows log growth as the percent change `name`, and any other series as it is."""

    y: pd.Series
    name: str | None

    @classmethod
    def of(cls, y: pd.Series, annualised: bool) -> "Published":
        """Choose the units. Log growth that is at an annual rate stays at one."""
        scale = marks.growth_scale(y)
        if scale is None and annualised:
            raise InputError("Only log growth can be annualised. Give levels, or use bm.growth.")
        if scale is None:
            return cls(y, None)
        annual = annualised or (scale, calendar.infer(y.index).per_year) in ((400, 4), (1200, 12))
        name = "annualised" if annual else "growth"
        Units.named(name, y.index)
        return cls(y, name)

    @property
    def annualised(self) -> bool:
        """Whether growth is compounded over a year."""
        return self.name == "annualised"

    @property
    def sign(self) -> str:
        """What follows a value."""
        return "" if self.name is None else "%"

    @property
    def slope(self) -> float:
        """What a small change in the data is in these units."""
        return float(self.values(pd.Series([1e-8])).iloc[0] / 1e-8)

    def values(self, table: Table) -> Table:
        """Restate values that are in the units of the data."""
        source = marks.units_of(self.y)
        if self.name is None or source is None:
            return table
        return Units.named(self.name, self.y.index).between(source.level(table, 1.0), 1.0)

    def series(self) -> pd.Series:
        """Return the data in these units."""
        result = self.values(self.y).copy()
        if self.name is not None:
            marks.mark(result, Units.named(self.name, self.y.index))
        return result

    def forecast(self, forecast: Forecast) -> Forecast:
        """Restate a forecast of the data."""
        return forecast if self.name is None else forecast.to(self.name)


class Outlook:
    """Fills the sections that share one forecast."""

    def __init__(
        self, y: pd.Series, horizon: int, published: Published, seed: int, units: str | None
    ) -> None:
        self._units = None if units == published.name else units
        self._y = y
        self._horizon = horizon
        self._published = published
        self._seed = seed
        self._period = wording.period(y.index)

    @cached_property
    def _forecast(self) -> Forecast:
        # This keeps the warnings on the result, where the report's own muting would lose them.
        with collected():
            result = forecast(self._y, self._horizon, seed=self._seed, transform="none")
        assert isinstance(result, Forecast)
        return result

    @cached_property
    def _shown(self) -> Forecast:
        if self._units is not None:
            return self._forecast.to(self._units)
        return self._published.forecast(self._forecast)

    @cached_property
    def _states(self) -> pd.DataFrame:
        states = self._forecast.states()
        restated = self._published.values
        trends = states.filter(like="trend")
        scales = states.filter(like="volatility")
        return states.assign(**restated(trends), **(restated(scales) - restated(-scales)) / 2)

    def answer(self, section: Section) -> None:
        """Say what to expect, draw the fan and give the record."""
        pooled = self._forecast
        shown = self._shown
        growth = "%" in shown.units
        periods = shown.periods
        table = shown.quantile([0.05, 0.5, 0.95])
        falls = shown.probability_negative()
        places = decimals((table[0.95] - table[0.05]).iloc[0] / 3)
        sign = "%" * growth
        first, last = ([number(x, places) + sign for x in table.iloc[row]] for row in (0, -1))
        rate = " at an annual rate" * self._published.annualised
        rate += f" ({shown.units})" * (self._units is not None)
        subject = "growth" if growth else "value"
        section.finding = (
            f"The central forecast of {periods[0]}'s {subject} is {first[1]}{rate}, with a 90% "
            f"chance that it lies between {first[0]} and {first[2]}. The chance of "
            f"{'a fall' if growth else 'a negative value'} is {chance(falls.iloc[0])}."
        )
        if len(periods) > 1:
            section.text.append(
                f"For {periods[-1]} it is {last[1]}, within {last[0]} to {last[2]}."
            )
        description = (
            f"Fan chart from {periods[0]} to {periods[-1]}, after the recent data. The median "
            f"goes from {first[1]} to {last[1]}."
        )
        section.pictures.append(Picture(description, shown.plot, self._source("bm.forecast"), 3.2))
        section.warnings += pooled.warnings
        section.models += map(repr, pooled.models.values())
        self._record(section)

    def _record(self, section: Section) -> None:
        try:
            verdict = self._forecast.verdict
        except InputError as error:
            section.warnings.append(f"There is no track record. {error}")
            return
        section.text.append(str(verdict))
        (_, ours), (benchmark, theirs) = verdict.records.items()
        losses = [record.losses().query("horizon == 1") for record in (ours, theirs)]
        means = pd.concat([of_record.mean() for of_record in losses], axis=1)
        means.loc[["crps", "absolute_error"]] *= self._published.slope
        places = decimals(means.loc["crps"].min()) + 1
        rows = {
            "Density error (CRPS)": [number(x, places) for x in means.loc["crps"]],
            "Median's mean error": [number(x, places) for x in means.loc["absolute_error"]],
            "Inside the 50% band": [f"{x:.0%}" for x in means.loc["coverage_50"]],
            "Inside the 90% band": [f"{x:.0%}" for x in means.loc["coverage_90"]],
        }
        caption = f"The record: {len(losses[0])} forecasts of the next {self._period}"
        section.tables.append(CaptionedTable(caption, pd.DataFrame(rows, ["This", benchmark]).T))
        section.warnings += ours.warnings

    def path(self, section: Section) -> None:
        """Tabulate every period of the forecast."""
        pooled = self._forecast
        shown = self._shown
        widths = shown.quantile(0.95) - shown.quantile(0.05)
        section.finding = (
            f"By {shown.periods[-1]}, the 90% band is {widths.iloc[-1] / widths.iloc[0]:.1f} times "
            f"as wide as in {shown.periods[0]}."
            if len(shown) > 1
            else f"Only {shown.periods[0]} is forecast."
        )
        members = " and ".join(f"{share:.0%} {name}" for name, share in pooled.weights.items())
        section.text.append(
            f"The forecast pools posterior predictive densities: {members}. Each forecast in the "
            "record above used only earlier periods, but as they stand today, after revisions."
        )
        cells = for_reading(readable(shown, (0.05, 0.5, 0.95)), "change" in shown.units.lower())
        section.tables.append(CaptionedTable(shown.units, cells))

    def trend(self, section: Section) -> None:
        """Describe the drifting mean and the volatility."""
        states = self._states
        sign = self._published.sign
        now = states.iloc[-1]
        usual = states.median()
        places = decimals(usual["volatility"])

        def text(value: float) -> str:
            return number(value, places) + sign

        ratio = now["volatility"] / usual["volatility"]
        mood = "calmer than" if ratio < 0.8 else "rougher than" if ratio > 1.25 else "close to"
        per = f" a {'year' if self._published.annualised else self._period}" if sign else ""
        section.finding = (
            f"The trend is now {text(now['trend'])}{per} (90% band {text(now['trend_lower'])} to "
            f"{text(now['trend_upper'])}), against a median of {text(usual['trend'])} over the "
            f"sample. Times are {mood} usual: the scale of the next surprise is "
            f"{number(now['volatility'], places)}, against {number(usual['volatility'], places)}."
        )
        section.text.append(
            f"Both come from the main member, {MAIN}, and follow the data up to each date. The "
            "trend is the most likely value in normal times, which rare slumps or booms can set "
            "apart from the average. The bands show parameter uncertainty."
        )
        for name in ("trend", "volatility"):
            peak = wording.names(states.index, [states[name].idxmax()])[0]
            description = f"The {name} over {wording.span(states.index)}. It peaks in {peak}."
            draw = functools.partial(self._draw, name)
            section.pictures.append(Picture(description, draw, self._source(MAIN), 2.3))

    def _source(self, model: str) -> str:
        return f"{wording.sample(self._y)}: {model}"

    def _draw(self, name: str) -> "Axes":
        from bayesmacro.reporting.plots import regimes

        return regimes.state(self._states, name, units=self._shown.units)

    def unusual(self, section: Section) -> None:
        """List the periods that the main model least expected."""
        y = self._published.values(self._y)
        pit = self._states["pit"]
        tails = 2 * np.minimum(pit, 1 - pit)
        rare = tails[tails < _UNUSUAL].sort_values()
        expected = f"Chance alone would give about {_UNUSUAL * y.count():.0f}."
        section.text.append(
            "These chances use parameters learnt from the whole sample. A forecaster at the time "
            "had less to go on."
        )
        if rare.empty:
            (name,) = wording.names(y.index, [tails.idxmin()])
            section.finding = (
                f"The most surprising {self._period} was {name}, with a chance of "
                f"{_odds(tails.min())} seen from the {self._period} before. None was as unlikely "
                f"as 1 in 100. {expected}"
            )
            return
        listed = rare.head(_MOST_LISTED)
        sign = self._published.sign
        names = wording.names(y.index, listed.index)
        places = decimals(self._states["volatility"].median())
        section.finding = (
            f"The most surprising {self._period} was {names[0]}, at "
            f"{number(y[listed.index[0]], places)}{sign}. In all, {len(rare)} of {y.count():,} "
            f"had less than a 1 in 100 chance, seen from the {self._period} before. {expected}"
        )
        cells = {
            "Value": [number(value, places) + sign for value in y[listed.index]],
            "Chance of one so extreme": [_odds(tail) for tail in listed],
        }
        section.tables.append(CaptionedTable("The largest surprises", pd.DataFrame(cells, names)))


def _odds(probability: float) -> str:
    if probability < 1e-6:
        return "under 1 in a million"
    return f"1 in {float(f'{1 / probability:.2g}'):,.0f}"
