"""A forecast as text for a reader: the median, its bands and the chance of a fall."""

from collections.abc import Sequence

import pandas as pd

from bayesmacro.data import wording
from bayesmacro.forecasting.forecast import QUANTILES, Forecast


def readable(forecast: Forecast, levels: Sequence[float] = QUANTILES) -> pd.DataFrame:
    """Return quantiles and the chance of a negative value, by the periods' names."""
    table = forecast.quantile(levels).rename(columns="{:.0%}".format)
    if (baseline := forecast.baseline) is not None:
        table["baseline"] = baseline.quantile(0.5)
    return table.join(forecast.probability_negative()).set_axis(forecast.periods)


def for_reading(table: pd.DataFrame, growth: bool) -> pd.DataFrame:
    """Write a table from `readable` as text: the median, its bands and the chance of a fall."""
    places = wording.decimals((table["95%"] - table["5%"]).median() / 3)
    text = table.map(lambda value: wording.number(value, places))
    columns = {"Median": text["50%"]}
    for band, lower, upper in (("50%", "25%", "75%"), ("90%", "5%", "95%")):
        if lower in text:
            columns[f"{band} band"] = (text[lower] + " to " + text[upper]).replace("- to -", "-")
    if "baseline" in text:
        columns["Baseline median"] = text["baseline"]
    if not growth and table["probability_negative"].max() < 0.005:
        return pd.DataFrame(columns)
    falls = table["probability_negative"].map(wording.chance)
    return pd.DataFrame({**columns, "Chance of a fall" if growth else "Chance below zero": falls})
