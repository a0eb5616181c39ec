"""`forecast FILE`: from a downloaded file to an answer."""

import json
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from bayesmacro import limits
from bayesmacro.cli.options import AnswerOptions, OutputOptions
from bayesmacro.cli.output import emit, show
from bayesmacro.errors import DataWarning, InputError, warn
from bayesmacro.forecasting.exports import for_reading, readable
from bayesmacro.forecasting.forecast import Forecast
from bayesmacro.runtime.progress import prefetch

if TYPE_CHECKING:
    from bayesmacro.workflows.forecasts import Forecasts
    from bayesmacro.workflows.verdict import Verdict


def draw(forecast: Forecast, plot: Path | None) -> None:
    """Write the fan chart, if one is wanted."""
    if plot is not None:
        from bayesmacro.reporting.plots import style

        style.save(forecast.plot(), plot)


def of_one(
    baseline: "Forecast",
    forecast: Forecast,
    facts: dict[str, object],
    notes: list[str],
    options: AnswerOptions,
    output: OutputOptions,
) -> None:
    """Print the forecast that came from `baseline`, and the procedure's record."""
    # A forecast remembers its quantiles, and the record leaves a core partly idle.
    with prefetch(lambda: readable(forecast)):
        verdict = None if options.record is False else _verdict(baseline)
    members = ", ".join(f"{share:.0%} {name}" for name, share in baseline.weights.items() if share)
    facts = {**facts, "members": members, "units": forecast.units}
    facts["modelled"] = baseline.modelled
    if len(baseline.drivers):
        moves = (f"{name} {x:+.3g}" for name, x in baseline.drivers.head(3).items())
        facts["moved_by"] = ", ".join(moves)
    if output.json or output.csv:
        figures = {} if verdict is None else _figures(verdict)
        emit(_numbers(forecast), {**facts, **figures}, notes, output)
        return
    facts["model"] = f"{facts['model']} ({facts.pop('members')}), seed {facts.pop('seed')}"
    show(for_reading(readable(forecast), _compares(forecast.units)), facts)
    if verdict is not None:
        show(None, {"record": verdict}, spaced=True)


def of_scenario(forecasts: "Forecasts") -> dict[str, object]:
    """Return the facts of a table's scenario, if it is one."""
    facts: dict[str, object] = {} if forecasts.baseline is None else {"scenario": forecasts.caveat}
    if forecasts.plausibility is not None:
        facts["plausibility"] = forecasts.plausibility
    return facts


def of_all(
    forecasts: "Forecasts",
    facts: dict[str, object],
    notes: list[str],
    options: AnswerOptions,
    output: OutputOptions,
    plot: Path | None,
) -> None:
    """Print the forecasts of a table's series."""
    baseline = forecasts if forecasts.baseline is None else forecasts.baseline
    summary = forecasts.summary().set_index(["series", "date"])
    if baseline is not forecasts:
        summary["baseline"] = baseline.summary()["50%"].to_numpy()
    if plot is not None:
        from bayesmacro.reporting.plots import style

        if len(forecasts) > limits.CHARTS:
            warn(DataWarning(f"--plot shows only the first {limits.CHARTS} series."))
        style.save(forecasts.plot(list(forecasts)[: limits.CHARTS]), plot)
    verdicts = {name: _verdict(baseline[name]) for name in forecasts if options.record}
    notes += [f"{name}: {text}" for name, text in forecasts.failures.items()]
    notes += [f"{name}: {text}" for name, texts in baseline.warnings.items() for text in texts]
    if output.csv:
        # Series may be in different units, and the file travels without its facts.
        summary["units"] = [forecasts[name].units for name, _ in summary.index]
    if output.json:
        facts["modelled"] = {str(name): one.modelled for name, one in forecasts.items()}
        facts["units"] = {str(name): one.units for name, one in forecasts.items()}
        facts["records"] = {str(name): one and _figures(one) for name, one in verdicts.items()}
        emit(summary, facts, notes, output)
    elif output.csv:
        facts |= {f"{name} is modelled": one.modelled for name, one in forecasts.items()}
        facts |= {f"Record of {name}": verdict for name, verdict in verdicts.items() if verdict}
        emit(summary, facts, notes, output)
    else:
        show(None, facts)
        for name, one in forecasts.items():
            heading = {"series": name, "units": one.units, "modelled": one.modelled}
            heading |= {"record": verdicts[name]} if verdicts.get(name) else {}
            rows = summary.loc[name].set_axis(one.periods)
            show(for_reading(rows, _compares(one.units)), heading, spaced=True)


def _compares(units: str) -> bool:
    """Say whether a negative value in these units is a fall."""
    return "change" in units.lower()


def _verdict(forecast: "Forecast") -> "Verdict | None":
    try:
        return forecast.verdict
    except InputError as error:
        warn(DataWarning(f"{forecast.history.name} has no track record. {error}"))
        return None


def _figures(verdict: "Verdict") -> dict[str, object]:
    return {"record": str(verdict), **json.loads(verdict.figures.add_prefix("record_").to_json())}


def _numbers(forecast: Forecast) -> pd.DataFrame:
    table = forecast.risks(0.9)
    table.insert(2, "25%", forecast.quantile(0.25))
    table.insert(4, "75%", forecast.quantile(0.75))
    return table
