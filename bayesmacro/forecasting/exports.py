"""A forecast in the layouts that other tools and readers expect."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmacro.aliases import FilePath, Values
from bayesmacro.data import wording
from bayesmacro.data.calendar import timestamps
from bayesmacro.data.display import Display, Displayed
from bayesmacro.data.future import joined
from bayesmacro.data.marks import units_of
from bayesmacro.data.units import Units
from bayesmacro.files import csv_text, write_text, write_workbook
from bayesmacro.forecasting.marginals import Marginals

if TYPE_CHECKING:
    import xarray

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
# Beyond these, a printed forecast takes scientific notation.
_MOST_DECIMALS = 6
_LARGEST_IN_FULL = 1e18


class Tables(Displayed, Marginals):
    """The part of a `Forecast` that labels, prints and exports it."""

    def risks(self, level: float = 0.9) -> pd.DataFrame:
        """Tabulate the summary and, for growth rates, the 5% risk measures.

        Parameters
        ----------
        level : float, default 0.9
            Probability of the interval.

        Returns
        -------
        DataFrame, shape (horizon, 7)
            Or only the four columns of `summary`, for levels.
        """
        risks = [self.probability_negative, self.growth_at_risk, self.expected_shortfall]
        return pd.concat(
            [self.summary(level), *(risk() for risk in risks if self.of_rates)], axis=1
        )

    def to_frame(self, quantiles: Values = QUANTILES) -> pd.DataFrame:
        """Return a tidy table, which `Backtest.from_forecasts` reads back.

        Parameters
        ----------
        quantiles : sequence of float, default (0.05, 0.25, 0.5, 0.75, 0.95)
            Probabilities strictly between 0 and 1.

        Returns
        -------
        DataFrame, shape (horizon x quantiles, 4)
            `date`, `horizon`, `quantile` and `value`, in the units of the data.
        """
        table = self.quantile(np.ravel(quantiles))
        count, width = table.shape
        return pd.DataFrame(
            {
                "date": table.index.repeat(width),
                "horizon": np.arange(1, count + 1).repeat(width),
                "quantile": np.tile(table.columns, count),
                "value": table.to_numpy().ravel(),
            }
        )

    def to_xarray(self, quantiles: Values = QUANTILES) -> "xarray.Dataset":
        """Return the forecast as labelled arrays.

        Parameters
        ----------
        quantiles : sequence of float
            As in `to_frame`.

        Returns
        -------
        xarray.Dataset
            `paths` (draw, date), `quantiles` (date, quantile) and `probability_negative` (date).
        """
        import xarray

        table = self.quantile(np.ravel(quantiles))
        return xarray.Dataset(
            {
                "paths": (("draw", "date"), self.prediction.paths.copy()),
                "quantiles": (("date", "quantile"), table.to_numpy()),
                "probability_negative": ("date", self.probability_negative().to_numpy()),
            },
            {
                "date": np.asarray(timestamps(self.index)),
                "horizon": ("date", np.arange(1, len(self) + 1)),
                "quantile": table.columns.to_numpy(float),
            },
            {"title": self.title, "units": self.units},
        )

    def to_csv(self, path: FilePath, level: float = 0.9) -> None:
        """Write the table of `risks`.

        Parameters
        ----------
        path : path
            The file, which is written atomically.
        level : float, default 0.9
            Probability of the interval.
        """
        write_text(path, csv_text(self.risks(level)))

    def to_excel(self, path: FilePath, level: float = 0.9) -> None:
        """Write the table of `risks` by period, and a sheet with its units and warnings.

        Parameters
        ----------
        path : path
            An .xlsx file, which is written atomically. No text in it becomes a formula or a link.
        level : float, default 0.9
            Probability of the interval.
        """
        table = self.risks(level).set_axis(self.periods).rename_axis("period").reset_index()
        notes = [*self._heading(), *(f"Warning: {note}" for note in self.warnings)]
        write_workbook(path, table, notes)

    @property
    def title(self) -> str:
        """What is forecast, as a heading."""
        return "Forecast" if self.history.name is None else f"Forecast of {self.history.name}"

    @property
    def periods(self) -> list[str]:
        """The names of the periods that are forecast, such as "2026Q1"."""
        return wording.names(joined(self.history.index, self.index), self.index)

    @property
    def _units(self) -> Units | None:
        if self._conversion is not None:
            return self._conversion.target
        return units_of(self.history) if self.scale is None else Units.log(self.scale)

    @property
    def of_rates(self) -> bool:
        """Whether growth or changes are forecast, and not a level."""
        if self._units is None:
            return self.prediction.cumulative is not None
        return self._units.kind != "level"

    @property
    def units(self) -> str:
        """The units in words, as far as they are known."""
        conversion = self._conversion
        dates = (self if conversion is None else conversion.basis).history.index
        return "Units of the data" if self._units is None else self._units.label(dates)

    def _heading(self) -> list[str]:
        """Return the lines above the printed table."""
        return [self.title, *([f"Units: {self.units}"] if self._units else [])]

    def _display(self) -> Display:
        table = self.summary().set_axis(self.periods)
        places = wording.decimals((table["95%"] - table["5%"]).median() / 10)
        plain = places <= _MOST_DECIMALS and table["50%"].abs().max() < _LARGEST_IN_FULL
        number = f"{{:z,.{places}f}}" if plain else "{:.5g}"
        return Display(self._heading(), table, self.warnings, number)


def readable(forecast: Tables, levels: Sequence[float] = QUANTILES) -> pd.DataFrame:
    """Return quantiles and the chance of a negative value, by the periods' names."""
    table = forecast.quantile(levels).rename(columns="{:.0%}".format)
    if (baseline := getattr(forecast, "baseline", None)) is not None:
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
