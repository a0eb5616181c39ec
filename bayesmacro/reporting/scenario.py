"""The parts of a report on a table of series, with any scenario beside its baseline."""

import functools
from collections.abc import Callable, Container, Hashable

import numpy as np
import pandas as pd

from bayesmacro import limits
from bayesmacro.data import wording
from bayesmacro.data.wording import decimals, number
from bayesmacro.forecasting.exports import for_reading, readable
from bayesmacro.forecasting.forecast import Forecast
from bayesmacro.reporting.section import CaptionedTable, Picture, Section
from bayesmacro.workflows.forecasts import Forecasts
from bayesmacro.workflows.joint.judgement import odds


def steps(forecasts: Forecasts, annualised: bool) -> dict[str, Callable[[Section], None]]:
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
