"""The work of a forecast round: `bm.forecast` on a file, judgement, and rivals' records."""

from collections.abc import Hashable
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
from bayesmacro.errors import InputError

if TYPE_CHECKING:
    from bayesmacro.workflows.forecasts import Forecasts
    from bayesmacro.workflows.pooled import PooledForecast

AUTO = "auto"


def automatic(
    file: Path, data: DataOptions, spec: ModelOptions, many: TableOptions, **options: Json
) -> "tuple[PooledForecast | Forecasts, dict[Hashable, pd.Series], str]":
    """Run `bm.forecast` on a file. Also return a table's series, and a line on the data."""
    if spec != ModelOptions(predictors=spec.predictors, omit=spec.omit, seasonal=spec.seasonal):
        raise InputError(
            "bm.forecast chooses its own models, and takes only --predictors, --seasonal and "
            "--omit. Name a model to set more."
        )
    y: pd.Series | pd.DataFrame
    samples: dict[Hashable, pd.Series] = {}
    if many.every:
        table, description = inputs.table(file, data)
        samples = {name: own.y for name, own in table.items()}
        y = marks.side_by_side(samples)
        options["transform"] = {name: own.transform for name, own in table.items()}
        options |= {"together": not many.separate, "checkpoint": many.checkpoint}
        y.loc[omissions.covered(y.index, spec.omit or [], "omit")] = np.nan
    else:
        inputs.refuse_unused("without --all", many, "separate", "checkpoint")
        y, how, options["transform"] = inputs.one(file, data, 100.0, published=not data.vintages)
        description = f"{y.name}, {how}, {wording.span(y.index)}"
        y, _ = omissions.apply(y, spec.omit)
    if spec.predictors is not None:
        scale = data.scale or 100.0
        options["predictors"], how = inputs.second_series(file, spec.predictors, data, scale)
        description += f"; predictors: {how}"
    result = bm.forecast(y, seasonal=spec.seasonal, **options)
    if isinstance(result, bm.Forecast) or data.column is None:
        return result, samples, description
    if data.column in result.failures:
        raise InputError(f"{data.column} has no forecast. {result.failures[data.column]}")
    return result[checks.choice("--column", data.column, result)], samples, description


def judged(forecast: bm.Forecast, judgement: JudgementOptions, seed: int) -> bm.Forecast:
    """Apply the outcomes in --given, and then the views, all in the forecast's own units."""
    if judgement.given:
        given: dict[Hashable, float] = dict(inputs.pairs("--given", judgement.given).items())
        forecast = forecast.condition(given, seed)
    views: dict[str, Json] = {"mean": {}, "negative": {}}
    for key, value in inputs.pairs("--view", judgement.view).items():
        date, _, what = key.rpartition(":")
        if not date or not (what in views or what.replace(".", "", 1).isdigit()):
            raise InputError(f"--view takes DATE:mean, DATE:negative or DATE:0.5, not {key!r}.")
        if what == "mean" and forecast.units.endswith("annualised"):
            raise InputError("An annualised rate may have no mean. State the median, as DATE:0.5.")
        views.setdefault(what, {})[date] = value
    if not judgement.view:
        return forecast
    mean, negative = views.pop("mean"), views.pop("negative")
    return forecast.tilt(mean, {float(level): own for level, own in views.items()}, negative)


def with_rivals(record: bm.Backtest, name: str, league: LeagueOptions) -> dict[str, bm.Backtest]:
    """Return a record by name, and those of the rivals' files against the same outcomes."""
    scores = record.scores
    dates = scores.index.union(pd.Index(scores["origin"])).unique().sort_values()
    actual, records = scores["actual"].groupby(level=0).first().reindex(dates), {name: record}
    for rival, path in inputs.pairs("--rival", league.rival, parse=False).items():
        if rival in records:
            raise InputError(f"Two forecasters are named {rival}. Rename one in --rival.")
        records[rival] = bm.Backtest.from_forecasts(bm.read_panel(path), actual, league.tails)
    return records
