"""`forecast FILE`: from a downloaded file to an answer."""

import json
from collections.abc import Hashable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmacro import limits
from bayesmacro.cli.options import AnswerOptions, OutputOptions
from bayesmacro.cli.output import emit, show
from bayesmacro.data import marks, wording
from bayesmacro.data.future import joined
from bayesmacro.data.transforms import in_words
from bayesmacro.data.units import LEVEL
from bayesmacro.errors import DataWarning, InputError, warn
from bayesmacro.forecasting.exports import for_reading, readable
from bayesmacro.forecasting.forecast import Forecast
from bayesmacro.runtime.progress import prefetch
from bayesmacro.workflows.joint.judgement import NOT_CAUSAL

if TYPE_CHECKING:
    from bayesmacro.forecasting.forecast import Forecast
    from bayesmacro.workflows.forecasts import Forecasts
    from bayesmacro.workflows.verdict import Verdict


def shown_as(forecast: Forecast, options: AnswerOptions) -> Forecast:
    """Return the forecast in the units asked for."""
    if options.annualised and forecast.scale is None:
        raise InputError(
            f"--annualised compounds log growth, and {forecast.history.name} is not taken as "
            "that. Give its levels, with --transform growth, or leave the flag out."
        )
    return forecast if options.units is None else forecast.to(options.units)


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
    if baseline.scale is None:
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


def of_scenario(
    forecasts: "Forecasts", samples: dict[Hashable, pd.Series], options: AnswerOptions
) -> dict[str, object]:
    """Return the facts of a table's scenario, with the units in which it was understood."""
    if forecasts.baseline is None:
        return {}
    for name in forecasts.conditions:
        if options.units is not None and marks.growth_scale(samples[name]):
            raise InputError(
                f"--given takes {name} in the units that it is read in, and it would be shown in "
                "others. Leave out --show and --annualised."
            )
    facts: dict[str, object] = {"scenario": NOT_CAUSAL}
    if forecasts.plausibility is not None:
        facts["plausibility"] = forecasts.plausibility
    return facts


def of_all(
    forecasts: "Forecasts",
    samples: dict[Hashable, pd.Series],
    facts: dict[str, object],
    notes: list[str],
    options: AnswerOptions,
    output: OutputOptions,
    plot: Path | None,
) -> None:
    """Print the forecasts of these samples. Only those of log growth are shown in percent."""
    summary = forecasts.summary().set_index(["series", "date"])
    transforms = forecasts.transforms
    baseline = forecasts if forecasts.baseline is None else forecasts.baseline
    parts = {}
    units = {}
    periods = {}
    restated = {}
    for name in forecasts:
        own = summary.loc[name]
        sample = samples[name]
        units[name] = marks.label(sample) if transforms[name] == "none" else LEVEL.label(own.index)
        periods[name] = wording.names(joined(sample.index, own.index), own.index)
        if shown := _restated(forecasts, name, sample, options):
            own = shown.summary().join(shown.probability_negative()).rename_axis("date")
            own.insert(0, "horizon", np.arange(1, len(own) + 1))
            units[name] = shown.units
            periods[name] = shown.periods
            restated[name] = shown
        if usual := baseline is not forecasts and (shown or forecasts[name]).baseline:
            own = own.assign(baseline=usual.quantile(0.5).to_numpy())
        parts[name] = own
    if plot is not None:
        from bayesmacro.reporting.plots import fan_charts, style

        drawn = list(forecasts)[: limits.CHARTS]
        if len(forecasts) > limits.CHARTS:
            warn(DataWarning(f"--plot shows only the first {limits.CHARTS} series."))
        style.save(fan_charts({x: restated.get(x) or forecasts[x] for x in drawn}), plot)
    table = pd.concat(parts, names=["series"])
    verdicts = {name: _verdict(baseline[name]) for name in forecasts if options.record}
    notes += [f"{name}: {text}" for name, text in forecasts.failures.items()]
    notes += [f"{name}: {text}" for name, texts in baseline.warnings.items() for text in texts]
    if output.csv and (options.units or len(set(units.values())) > 1):
        # Series may be in different units, and the file travels without its facts.
        table["units"] = table.index.get_level_values("series").map(units)
    modelled = {
        name: in_words(forms.split(" + "))
        for name, forms in transforms.items()
        if marks.growth_scale(samples[name]) is None
    }
    if output.json:
        facts["modelled"] = {str(name): text for name, text in modelled.items()}
        facts["units"] = {str(name): text for name, text in units.items()}
        facts["records"] = {str(name): one and _figures(one) for name, one in verdicts.items()}
        emit(table, facts, notes, output)
    elif output.csv:
        records = {f"Record of {name}": verdict for name, verdict in verdicts.items() if verdict}
        facts |= {f"{name} is modelled": text for name, text in modelled.items()}
        emit(table, facts | records, notes, output)
    else:
        show(None, facts)
        for name, part in parts.items():
            own = part.set_axis(periods[name])
            heading = {"series": name, "units": units[name]}
            heading |= {"modelled": modelled[name]} if name in modelled else {}
            heading |= {"record": verdicts[name]} if verdicts.get(name) else {}
            show(for_reading(own, _compares(units[name])), heading, spaced=True)


def _restated(
    forecasts: "Forecasts", name: Hashable, sample: pd.Series, options: AnswerOptions
) -> Forecast | None:
    """Return one series' forecast in the units asked for, if they suit it."""
    if options.units is None:
        return None
    if options.units not in ("level", "change") and marks.growth_scale(sample) is None:
        return None
    try:
        return forecasts[name].to(options.units)
    except InputError as error:
        warn(DataWarning(f"{name} is shown as it was given. {error}"))
        return None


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
