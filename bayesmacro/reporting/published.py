"""The one set of units in which a report shows a series."""

from dataclasses import dataclass

import pandas as pd

from bayesmacro.aliases import Table
from bayesmacro.data import calendar, marks
from bayesmacro.data.units import Units
from bayesmacro.errors import InputError
from bayesmacro.forecasting.forecast import Forecast


@dataclass(frozen=True)
class Published:
    """Shows log growth as the percent change `name`, and any other series as it is."""

    y: pd.Series
    name: str | None

    @classmethod
    def of(cls, y: pd.Series, annualised: bool) -> "Published":
        """Choose the units. Log growth that is at an annual rate stays at one."""
        scale = marks.growth_scale(y)
        if scale is None and annualised:
            raise InputError("Only log growth can be annualised. Give levels, or use bm.growth.")
        if scale is None:
            return cls(y, None)
        annual = annualised or (scale, calendar.infer(y.index).per_year) in ((400, 4), (1200, 12))
        name = "annualised" if annual else "growth"
        Units.named(name, y.index)
        return cls(y, name)

    @property
    def annualised(self) -> bool:
        """Whether growth is compounded over a year."""
        return self.name == "annualised"

    @property
    def sign(self) -> str:
        """What follows a value."""
        return "" if self.name is None else "%"

    @property
    def slope(self) -> float:
        """What a small change in the data is in these units."""
        return float(self.values(pd.Series([1e-8])).iloc[0] / 1e-8)

    def values(self, table: Table) -> Table:
        """Restate values that are in the units of the data."""
        source = marks.units_of(self.y)
        if self.name is None or source is None:
            return table
        return Units.named(self.name, self.y.index).between(source.level(table, 1.0), 1.0)

    def series(self) -> pd.Series:
        """Return the data in these units."""
        result = self.values(self.y).copy()
        if self.name is not None:
            marks.mark(result, Units.named(self.name, self.y.index))
        return result

    def forecast(self, forecast: Forecast) -> Forecast:
        """Restate a forecast of the data."""
        return forecast if self.name is None else forecast.to(self.name)
