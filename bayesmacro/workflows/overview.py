"""Sum up forecasts for a reader: by period, by year, and against a baseline."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import FilePath
from bayesmacro.data import wording
from bayesmacro.data.units import per_year
from bayesmacro.data.wording import Display, Displayed
from bayesmacro.files import latex_text, write_workbook
from bayesmacro.forecasting.forecast import QUANTILES, Forecast, answer_of

_MOST_ROWS = 60
#: One series' columns of `Forecasts.summary`.
Summary = dict[str, list[float]]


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


def summary_of(forecast: Forecast) -> Summary:
    """Return its mean, its quantiles and the chance of a negative value."""
    return forecast.summary().join(forecast.probability_negative()).to_dict("list")


def digest(
    failures: Mapping[Hashable, str], warnings: Mapping[Hashable, Sequence[str]]
) -> list[str]:
    """Sum up the failures and the warnings of all the series."""
    firsts = {name: notes[0] for name, notes in warnings.items()}
    kinds = {"gave no forecast": (failures, "failures"), "raised warnings": (firsts, "warnings")}
    return [
        f"{len(texts)} series {what}: {checks.listing(texts)}. See .{where}. The first: "
        f"{next(iter(texts.values()))}"
        for what, (texts, where) in kinds.items()
        if texts
    ]


def display(heading: Sequence[str], rows: pd.DataFrame, cautions: list[str]) -> Display:
    """Show every series of a summary that names its periods and units, if need be in part."""
    lines = list(heading)
    for units, part in rows.groupby("units", sort=False):
        lines.append(f"{units}: {checks.listing(dict.fromkeys(part['series']), 12)}")
    each = [part for _, part in rows.groupby("series", sort=False)]
    if len(rows) > _MOST_ROWS:
        lines.append("Some periods are left out here. All are in .summary()")
        count = max(_MOST_ROWS // len(each), 1)
        each = [x.iloc[np.unique(np.linspace(0, len(x) - 1, count).round())] for x in each]
    shown = pd.concat(map(_rounded, each))
    chances = "chance of a fall"
    return Display(lines, shown if shown[chances].any() else shown.drop(columns=chances), cautions)


def _rounded(rows: pd.DataFrame) -> pd.DataFrame:
    """Write one series' rows to the precision of its bands."""
    table = rows.set_index(["series", "period"])
    places = wording.decimals((table["95%"] - table["5%"]).median() / 3)
    text = table[["mean", "5%", "50%", "95%"]].map(lambda value: wording.number(value, places))
    compares = "change" in table["units"].iloc[0].lower()
    text["chance of a fall"] = table["probability_negative"].map(wording.chance) if compares else ""
    return text


def bands(forecast: Forecast, level: float) -> pd.DataFrame:
    """Return the `median`, `lower` and `upper`, by the periods' names."""
    table = forecast.quantile([0.5, (1 - level) / 2, (1 + level) / 2])
    return table.set_axis(["median", "lower", "upper"], axis=1).set_axis(forecast.periods)


def deviations(scenario: Forecast, level: float) -> pd.DataFrame:
    """Return a scenario's `bands`, less its baseline's median."""
    assert scenario.baseline is not None
    return bands(scenario, level).sub(bands(scenario.baseline, level)["median"], axis=0)


class Projection(Displayed):
    """A table's series by calendar year, with the history beside the forecast and its bands.

    Attributes
    ----------
    table : DataFrame, shape (series x years, 4)
        The `units`, `median`, `lower` and `upper`, by series and year. A past year has no band.
    level : float
        The probability of the bands.

    Examples
    --------
    >>> macro = bm.datasets.us_macro()[["realgdp", "unemp"]]["1985":]
    >>> projection = bm.forecast(macro, 5).to({"realgdp": "annualised"}).projection()
    >>> print(projection.table.loc["unemp", "median"].round(1).head(2).to_dict())
    {2007: 4.6, 2008: 5.8}
    """

    def __init__(self, forecasts: Mapping[Hashable, Forecast], history: int, level: float) -> None:
        self.level = level
        yearly = {name: _by_year(forecast) for name, forecast in forecasts.items()}
        first = max(one.index[0].year for one in yearly.values()) - history
        parts = {}
        for name, one in yearly.items():
            past = one.history.dropna().rename("median")
            ahead = bands(one, level).set_axis(one.index.year)
            rows = pd.concat([past.set_axis(past.index.year).loc[first:].to_frame(), ahead])
            parts[name] = rows.assign(units=one.units)[["units", *ahead]]
        self.table = pd.concat(parts, names=["series", "year"])

    def text(self) -> pd.DataFrame:
        """Return it as it is printed: by series, a row of medians and one of bands."""
        years = sorted(set(self.table.index.get_level_values("year")))
        rows = {}
        for name, part in self.table.groupby(level="series", sort=False):
            numbers = part.droplevel("series").drop(columns="units")
            places = wording.decimals((numbers["upper"] - numbers["lower"]).max())
            text = numbers.map(lambda value, places=places: wording.number(value, places))
            band = (text["lower"] + " to " + text["upper"]).where(numbers["lower"].notna())
            rows[str(name), part["units"].iloc[0]] = text["median"]
            rows[str(name), f"{self.level:.0%} band"] = band
        return pd.DataFrame(rows).reindex(years).rename_axis(None).T.fillna("")

    def _display(self) -> Display:
        return Display(["Projection: outcomes, and then medians"], self.text())

    def to_latex(self) -> str:
        """Return it as a tabular that needs the booktabs package, with all text escaped."""
        text = self.text().rename(index=latex_text)
        return text.to_latex(column_format="ll" + "r" * text.shape[1], multirow=False)

    def to_excel(self, path: FilePath) -> None:
        """Write its numbers, with a column for each year.

        Parameters
        ----------
        path : path
            An .xlsx file, which is written atomically. No text in it becomes a formula or a link.
        """
        long = self.table.set_index("units", append=True).rename_axis(columns="value").stack()
        wide = long.unstack("year").reindex(long.droplevel("year").index.unique())
        write_workbook(path, wide.reset_index(), [f"lower and upper bound a {self.level:.0%} band"])


def _by_year(forecast: Forecast) -> Forecast:
    """Restate growth as that of the year, year-on-year as that in its last quarter."""
    answer = answer_of(forecast)
    units = answer.target or answer.basis.units
    if units.by_year:
        return forecast
    if not units.relative:
        return forecast.to("year-average")
    in_quarters = units.over == "year" and not per_year(answer.basis.history.index) % 4
    return forecast.to("fourth-quarter" if in_quarters else "calendar-year")
