"""The work of a forecast round: `bm.forecast` on a file, judgement, and rivals' records."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

import bayesmacro as bm
from bayesmacro import checks
from bayesmacro.aliases import Json
from bayesmacro.cli import inputs
from bayesmacro.cli.options import (
    DataOptions,
    JudgementOptions,
    LeagueOptions,
    ModelOptions,
    TableOptions,
)
from bayesmacro.data import marks, omissions, wording
from bayesmacro.data.units import PERCENT
from bayesmacro.errors import DataWarning, InputError, warn

if TYPE_CHECKING:
    from bayesmacro.forecasting.forecast import Forecast
    from bayesmacro.workflows.forecasts import Forecasts

AUTO = "auto"


def automatic(
    file: Path,
    data: DataOptions,
    spec: ModelOptions,
    many: TableOptions,
    judgement: JudgementOptions | None = None,
    units: str | None = None,
    **options: Json,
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


def _bounds(spec: ModelOptions, series: Collection[Hashable]) -> dict[Hashable, Json]:
    """Read --bounds words, each for one series or for all."""
    found: dict[Hashable, Json] = {}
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


def selected(result: "bm.Forecast | Forecasts", column: str | None) -> Json:
    """Return one series' forecast, or the table's if none is named."""
    if isinstance(result, bm.Forecast) or column is None:
        return result
    if column in result.failures:
        raise InputError(f"{column} has no forecast. {result.failures[column]}")
    return result[checks.choice("--column", column, result)]


def _given(words: list[str] | None) -> dict[Hashable, Json]:
    return dict(inputs.pairs("--given", words).items())


def _views(words: list[str] | None) -> dict[str, Json]:
    """Read DATE:WHAT=VALUE words as the arguments of `tilt`."""
    views: dict[str, Json] = {"mean": {}, "negative": {}}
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
