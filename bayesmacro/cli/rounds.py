"""The work of a forecast round: `bm.forecast` on a file, judgement, and the printed answer."""

import json
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import bayesmacro as bm
from bayesmacro import checks, limits
from bayesmacro.cli import inputs
from bayesmacro.cli.options import (
    AnswerOptions,
    DataOptions,
    JudgementOptions,
    LeagueOptions,
    ModelOptions,
    OutputOptions,
    TableOptions,
)
from bayesmacro.cli.output import emit, show
from bayesmacro.data import marks, omissions, wording
from bayesmacro.data.units import PERCENT
from bayesmacro.errors import DataWarning, InputError, warn
from bayesmacro.forecasting.forecast import Forecast
from bayesmacro.runtime.progress import prefetch
from bayesmacro.workflows.overview import for_reading, readable

if TYPE_CHECKING:
    from bayesmacro.workflows.forecasts import Forecasts
    from bayesmacro.workflows.verdict import Verdict


AUTO = "auto"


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


def automatic(
    file: Path,
    data: DataOptions,
    spec: ModelOptions,
    many: TableOptions,
    judgement: JudgementOptions | None = None,
    units: str | None = None,
    **options: Any,
) -> "tuple[Forecast | Forecasts, str]":
    """Run `bm.forecast` on a file, in the `units` to show. Also return a line on the data."""
    allowed = {name: getattr(spec, name) for name in ("predictors", "omit", "seasonal", "bounds")}
    if spec != ModelOptions(**allowed):
        raise InputError(
            "bm.forecast chooses its own models, and takes only --predictors, --seasonal, --bounds "
            "and --omit. Name a model to set more."
        )
    if many.every:
        samples, description = inputs.table(file, data, many.series)
        _sorted(judgement or JudgementOptions(), samples, alone=data.column is not None)
        options |= {"together": not many.separate, "checkpoint": many.checkpoint}
    else:
        inputs.refuse_unused("without --all", many, "separate", "checkpoint", "series")
        # Vintages have different base years, so their record is of growth.
        one = inputs.one(file, data, 100.0, published="vintages" not in options)
        samples = {one.y.name: one}
        description = f"{one.y.name}, {one.how}, {wording.span(one.y.index)}"
    y = marks.as_columns({name: sample.y for name, sample in samples.items()})
    if many.every:
        y.loc[omissions.covered(y.index, spec.omit or [], "omit")] = np.nan
    else:
        y, _ = omissions.apply(one.y, spec.omit)
    if spec.predictors is not None:
        options["predictors"], how = inputs.second_series(file, spec.predictors, data, 100.0)
        description += f"; predictors: {how}"
    options["transform"] = {name: sample.transform for name, sample in samples.items()}
    result = bm.forecast(y, seasonal=spec.seasonal, bounds=_bounds(spec, samples), **options)
    if isinstance(result, bm.Forecast):
        return shown_as(result, units or one.shown), description
    return table_as(result, units, {name: samples[name].shown for name in result}), description


def _bounds(spec: ModelOptions, series: Collection[Hashable]) -> dict[Hashable, Any]:
    """Read --bounds words, each for one series or for all."""
    found: dict[Hashable, Any] = {}
    for word in spec.bounds or ():
        name, _, text = word.rpartition("=")
        found |= dict.fromkeys([name] if name else series, _range("--bounds", text))
    return found


def shown_as(forecast: "Forecast", units: str | None) -> "Forecast":
    """Return a forecast in the units asked for. By default, log growth is a percent change."""
    units = units or ("growth" if forecast.scale else None)
    return forecast if units is None else forecast.to(units)


def table_as(
    forecasts: "Forecasts", units: str | None, usual: Mapping[Hashable, str | None]
) -> "Forecasts":
    """Show a table in the units asked for. Rates are never put in percent changes."""
    for name in forecasts:
        grows = usual.get(name) == "growth" or "%" in forecasts[name].units or forecasts[name].scale
        word = units if units and (grows or units not in PERCENT) else usual.get(name)
        word = word or ("growth" if forecasts[name].scale else None)
        try:
            forecasts = forecasts if word is None else forecasts.to({name: word})
        except InputError as error:
            warn(DataWarning(f"{name} is shown as it was given. {error}"))
    return forecasts


def selected(result: "bm.Forecast | Forecasts", column: str | None) -> Any:
    """Return one series' forecast, or the table's if none is named."""
    if isinstance(result, bm.Forecast) or column is None:
        return result
    if column in result.failures:
        raise InputError(f"{column} has no forecast. {result.failures[column]}")
    return result[checks.choice("--column", column, result)]


def _given(words: list[str] | None) -> dict[Hashable, Any]:
    return dict(inputs.pairs("--given", words).items())


def _views(words: list[str] | None) -> dict[str, Any]:
    """Read DATE:WHAT=VALUE words as the arguments of `tilt`."""
    views: dict[str, Any] = {"mean": {}, "negative": {}}
    for key, value in inputs.pairs("--view", words).items():
        date, _, what = key.rpartition(":")
        if not date or not (what in views or what.replace(".", "", 1).isdigit()):
            raise InputError(f"--view takes DATE:mean, DATE:negative or DATE:0.5, not {key!r}.")
        views.setdefault(what, {})[date] = value
    mean = views.pop("mean")
    negative = views.pop("negative")
    quantiles = {float(level): view for level, view in views.items()}
    return {"mean": mean, "quantiles": quantiles, "probability_negative": negative}


def judged(forecast: bm.Forecast, judgement: JudgementOptions, seed: int) -> bm.Forecast:
    """Apply the outcomes in --given, and then the views, all in the forecast's own units."""
    if judgement.given:
        forecast = forecast.condition(_given(judgement.given), seed)
    views = _views(judgement.view)
    if views["mean"] and forecast.units.endswith("annualised"):
        raise InputError("An annualised rate may have no mean. State the median, as DATE:0.5.")
    return forecast.tilt(**views) if judgement.view else forecast


def _by_series(words: list[str] | None, series: Iterable[Hashable]) -> dict[Hashable, list[str]]:
    """Sort SERIES:REST words by series. The others go under None."""
    names = sorted(series, key=lambda name: -len(str(name)))
    found = defaultdict(list)
    for word in words or ():
        name = next((name for name in names if word.startswith(f"{name}:")), None)
        found[name].append(word if name is None else word.removeprefix(f"{name}:"))
    return found


def _sorted(
    judgement: JudgementOptions, series: Collection[Hashable], alone: bool
) -> tuple[dict[Hashable, list[str]], dict[Hashable, list[str]], JudgementOptions]:
    """Return the outcomes and the views by series, and the rest, for a series shown `alone`."""
    given, views = (_by_series(words, series) for words in (judgement.given, judgement.view))
    rest = JudgementOptions(given.pop(None, None), views.pop(None, None))
    if (unnamed := rest.given or rest.view) and (given or views or not alone):
        raise InputError(
            f"{unnamed[0]!r} names no series. With --all, write {next(iter(series))}:2026Q1=5, "
            f"with one of {checks.listing(series, 30)}."
        )
    return given, views, rest


def judged_together(
    forecasts: "Forecasts", judgement: JudgementOptions, alone: bool, seed: int
) -> "tuple[Forecasts, JudgementOptions]":
    """Apply the judgement that names a series, and return the rest."""
    given, views, rest = _sorted(judgement, forecasts, alone)
    if given:
        ranges = {
            name: {
                k: _range("--given", x) if isinstance(x, str) else x
                for k, x in _given(words).items()
            }
            for name, words in given.items()
        }
        forecasts = forecasts.condition(ranges, seed)
    if views:
        each = {name: _views(words) for name, words in views.items()}
        kinds = next(iter(each.values()))
        forecasts = forecasts.tilt(
            **{kind: {name: x[kind] for name, x in each.items() if x[kind]} for kind in kinds}
        )
    return forecasts, rest


def _range(flag: str, text: str) -> tuple[float | None, float | None]:
    """Read LOW:HIGH, in which either end may be left out."""
    try:
        low, high = (float(end) if end else None for end in text.split(":"))
    except ValueError:
        raise InputError(f"{flag} takes a range such as 4:5, 5: or :0, not {text!r}.") from None
    return low, high


def with_rivals(record: bm.Backtest, name: str, league: LeagueOptions) -> dict[str, bm.Backtest]:
    """Return a record by name, and those of the rivals' files against the same outcomes."""
    scores = record.scores
    dates = scores.index.union(pd.Index(scores["origin"])).unique().sort_values()
    actual = scores["actual"].groupby(level=0).first().reindex(dates)
    records = {name: record}
    for rival, path in inputs.pairs("--rival", league.rival, parse=False).items():
        if rival in records:
            raise InputError(f"Two forecasters are named {rival}. Rename one in --rival.")
        records[rival] = bm.Backtest.from_forecasts(bm.read_panel(path), actual, league.tails)
    return records
