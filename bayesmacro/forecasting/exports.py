"""A forecast in the layouts that other tools and readers expect."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmacro.aliases import Values
from bayesmacro.data import wording
from bayesmacro.data.calendar import timestamps

if TYPE_CHECKING:
    import xarray

    from bayesmacro.forecasting.forecast import Forecast

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


def tidy(forecast: "Forecast", levels: Values) -> pd.DataFrame:
    """Return one row for each date and quantile."""
    table = forecast.quantile(np.ravel(levels))
    count, width = table.shape
    return pd.DataFrame(
        {
            "date": table.index.repeat(width),
            "horizon": np.arange(1, count + 1).repeat(width),
            "quantile": np.tile(table.columns, count),
            "value": table.to_numpy().ravel(),
        }
    )


def dataset(forecast: "Forecast", levels: Values) -> "xarray.Dataset":
    """Return the paths, the quantiles and the chance of a negative value, by date."""
    import xarray

    table = forecast.quantile(np.ravel(levels))
    return xarray.Dataset(
        {
            "paths": (("draw", "date"), forecast.prediction.paths.copy()),
            "quantiles": (("date", "quantile"), table.to_numpy()),
            "probability_negative": ("date", forecast.probability_negative().to_numpy()),
        },
        {
            "date": np.asarray(timestamps(forecast.index)),
            "horizon": ("date", np.arange(1, len(forecast) + 1)),
            "quantile": table.columns.to_numpy(float),
        },
        {"title": forecast.title, "units": forecast.units},
    )


def readable(forecast: "Forecast", levels: Sequence[float] = QUANTILES) -> pd.DataFrame:
    """Return quantiles and the chance of a negative value, by the periods' names."""
    table = forecast.quantile(levels).rename(columns="{:.0%}".format)
    return table.join(forecast.probability_negative()).set_axis(forecast.periods)


def for_reading(table: pd.DataFrame, growth: bool) -> pd.DataFrame:
    """Write a table from `readable` as text: the median, its bands and the chance of a fall."""
    places = wording.decimals((table["95%"] - table["5%"]).median() / 3)
    text = table.map(lambda value: wording.number(value, places))
    columns = {"Median": text["50%"]}
    for band, lower, upper in (("50%", "25%", "75%"), ("90%", "5%", "95%")):
        if lower in text:
            columns[f"{band} band"] = text[lower] + " to " + text[upper]
    falls = table["probability_negative"].map(wording.chance)
    return pd.DataFrame({**columns, "Chance of a fall" if growth else "Chance below zero": falls})
