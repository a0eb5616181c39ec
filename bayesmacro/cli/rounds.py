"""The work of a forecast round: `bm.forecast` on a file, judgement, and rivals' records."""

from collections.abc import Hashable
from pathlib import Path
from typing import TYPE_CHECKING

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
from bayesmacro.data import omissions, wording
from bayesmacro.data.series import growth_scale
from bayesmacro.errors import InputError
from bayesmacro.forecasting import annual

if TYPE_CHECKING:
    from bayesmacro.workflows.many import Forecasts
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
        samples, description = inputs.table(file, data)
        y = pd.concat(samples, axis=1, sort=True)
        options |= {"together": not many.separate, "checkpoint": many.checkpoint}
        y = y.mask(pd.Series(omissions.covered(y.index, spec.omit or [], "omit"), y.index), axis=0)
    else:
        inputs.refuse_unused("without --all", many, "separate", "checkpoint")
        y, description = inputs.series(file, data, seasons=True, dates=wording.span)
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
    chosen = result[checks.choice("--column", data.column, result)]
    # A table does not remember which of its columns are growth rates.
    chosen.scale = growth_scale(samples[data.column])
    return chosen, samples, description


def judged(
    forecast: bm.Forecast, judgement: JudgementOptions, seed: int, annualised: bool
) -> bm.Forecast:
    """Apply the outcomes in --given, and then the views. Their values may be annualised."""

    def growth(value: Json) -> Json:
        if not annualised:
            return value
        rate = checks.number("An annualised rate", value, above=-100)
        assert forecast.scale is not None
        return annual.growth_of(rate, forecast.history.index, forecast.scale)

    if judgement.given:
        given = inputs.pairs("--given", judgement.given)
        forecast = forecast.condition({date: growth(x) for date, x in given.items()}, seed)
    views: dict[str, Json] = {"mean": {}, "negative": {}}
    for key, value in inputs.pairs("--view", judgement.view).items():
        date, _, what = key.rpartition(":")
        if not date or not (what in views or what.replace(".", "", 1).isdigit()):
            raise InputError(f"--view takes DATE:mean, DATE:negative or DATE:0.5, not {key!r}.")
        if annualised and what == "mean":
            raise InputError("An annualised rate may have no mean. State the median, as DATE:0.5.")
        views.setdefault(what, {})[date] = value if what == "negative" else growth(value)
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
