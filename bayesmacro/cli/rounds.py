"""The work of a forecast round: `bm.forecast` on a file, judgement, and rivals' records."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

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
    from bayesmacro.forecasting.forecast import Forecast
    from bayesmacro.workflows.forecasts import Forecasts

AUTO = "auto"


class Round(NamedTuple):
    """What `bm.forecast` gave for a file, a table's series, and a line on the data."""

    result: "Forecast | Forecasts"
    samples: dict[Hashable, pd.Series]
    description: str


def automatic(
    file: Path,
    data: DataOptions,
    spec: ModelOptions,
    many: TableOptions,
    judgement: JudgementOptions | None = None,
    **options: Json,
) -> Round:
    """Run `bm.forecast` on a file, once any judgement is seen to name its series."""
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
        _sorted(judgement or JudgementOptions(), samples, alone=data.column is not None)
        y = marks.as_columns(samples)
        options["transform"] = {name: own.transform for name, own in table.items()}
        options |= {"together": not many.separate, "checkpoint": many.checkpoint}
        y.loc[omissions.covered(y.index, spec.omit or [], "omit")] = np.nan
    else:
        inputs.refuse_unused("without --all", many, "separate", "checkpoint")
        y, how, options["transform"] = inputs.one(file, data, 100.0, published=True)
        description = f"{y.name}, {how}, {wording.span(y.index)}"
        y, _ = omissions.apply(y, spec.omit)
    if spec.predictors is not None:
        scale = data.scale or 100.0
        options["predictors"], how = inputs.second_series(file, spec.predictors, data, scale)
        description += f"; predictors: {how}"
    return Round(bm.forecast(y, seasonal=spec.seasonal, **options), samples, description)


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
    quantiles = {float(level): own for level, own in views.items()}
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
        ranges = {name: _ranges(_given(words)) for name, words in given.items()}
        forecasts = forecasts.condition(ranges, seed)
    if views:
        each = {name: _views(words) for name, words in views.items()}
        kinds = next(iter(each.values()))
        forecasts = forecasts.tilt(
            **{kind: {name: x[kind] for name, x in each.items() if x[kind]} for kind in kinds}
        )
    return forecasts, rest


def _ranges(values: dict[Hashable, Json]) -> dict[Hashable, Json]:
    """Read any LOW:HIGH text as a pair, in which either end may be left out."""
    result = dict(values)
    for date, text in values.items():
        if isinstance(text, str):
            try:
                low, high = (float(end) if end else None for end in text.split(":"))
            except ValueError:
                raise InputError(f"--given takes 5, 4:5, 5: or :0, not {text!r}.") from None
            result[date] = low, high
    return result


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
