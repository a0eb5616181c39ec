"""A forecast in other units: its levels, its changes and its rates of growth."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Values
from bayesmacro.data.frames import as_pandas
from bayesmacro.data.series import align
from bayesmacro.data.units import CHANGE, LEVEL, Units, in_common_use
from bayesmacro.errors import DataWarning, InputError, collected, warn
from bayesmacro.forecasting.conversion import Basis, Conversion
from bayesmacro.forecasting.exports import Tables
from bayesmacro.forecasting.marginals import WITHHELD

if TYPE_CHECKING:
    from bayesmacro.forecasting.forecast import Forecast


class Conversions(Tables, ABC):
    """The part of a `Forecast` that gives it in other units."""

    baseline: "Forecast | None" = None
    #: What `to` starts from, where that is more than the history's own units say.
    _basis: Basis | None = None

    @staticmethod
    @abstractmethod
    def _converted(conversion: Conversion) -> "Forecast":
        """Return the forecast that a conversion gives."""

    def to(self, units: str) -> "Forecast":
        """Restate the forecast in the units in which it would be published.

        Parameters
        ----------
        units : {"level", "change", "growth", "annualised", "year-on-year", "calendar-year"}
            "change" is the difference from the period before. The last four are in percent: the
            change on the period before, the same compounded over a year, the change on a year
            before, and the change in the calendar year's average level.

        Returns
        -------
        Forecast
            With its history in the same units. For "calendar-year" it has one row for each year
            that the forecast completes.

        Raises
        ------
        InputError
            If the units of the data are unknown. `growth`, `change` and `forecast` state them.

        Examples
        --------
        >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
        >>> forecast = bm.ARMA(y, (1, 0)).fit().forecast(2)
        >>> forecast.to("year-on-year").quantile(0.5).round(1).to_list()
        [-0.4, 2.1]
        """
        basis = self._own_basis()
        return self._in(Units.named(units, basis.history.index), basis)

    def _own_basis(self) -> Basis:
        """Return the forecast in the units that it was made in."""
        if self._conversion is not None:
            return self._conversion.basis
        if self._basis is not None:
            return self._basis
        units = self._units
        summed = self.prediction.cumulative is not None
        if units is None:
            raise InputError(
                "The units of the data are unknown. Forecast bm.growth(levels) or "
                "bm.change(levels), or give the levels to bm.forecast with a transform=."
            )
        if units != LEVEL and not summed:
            raise InputError("These forecasts were pooled as rates. Pool them before converting.")
        return Basis.of(self.index, self.prediction, self.history, units)

    def _in(self, target: Units, basis: Basis) -> "Forecast":
        """Convert a basis of this forecast, with the warnings and any baseline."""
        conversion = Conversion(basis, target)
        with collected(emit=True) as notes:
            conversion.check()
        result = self._converted(conversion)
        result.warnings = [w for w in self.warnings if not w.startswith(WITHHELD)] + notes
        if self.baseline is not None:
            baseline: Conversions = self.baseline
            own = baseline._conversion
            before = baseline.prediction if own is None else own.basis.prediction
            result.baseline = self._converted(Conversion(replace(basis, prediction=before), target))
        return result

    def _growth_basis(self, scale: float | None) -> Basis:
        """Return the basis, taking data of unknown units as log differences times `scale`."""
        known = self._units is not None and (scale is None or self.scale is None)
        if known or self.prediction.cumulative is None:
            return self._own_basis()
        if scale is None:
            scale = self._unstated_scale()
        units = Units.log(checks.number("scale", scale, above=0))
        basis = Basis.of(self.index, self.prediction, self.history, units)
        if self.baseline is None:
            return basis
        heavy = Basis.of(self.index, self.baseline.prediction, self.history, units).heavy
        return replace(basis, heavy=heavy)

    def annualised(self, scale: float | None = None) -> "Forecast":
        """Compound each period's growth over a year, as US figures are quoted.

        Parameters
        ----------
        scale : float, optional
            As in `levels`.

        Returns
        -------
        Forecast
            In percent. Under t tails it has no mean, which is then NaN.
        """
        return self._rate("annualised", scale)

    def _rate(self, units: str, scale: float | None) -> "Forecast":
        basis = self._growth_basis(scale)
        return self._in(Units.named(units, basis.history.index), basis)

    def year_on_year(self, level: float = 0.9, scale: float | None = None) -> pd.DataFrame:
        """Summarise the paths as percent changes on the same period a year earlier.

        Parameters
        ----------
        level : float, default 0.9
            Probability of the interval.
        scale : float, optional
            As in `levels`.

        Returns
        -------
        DataFrame, shape (horizon, 4)
            Laid out like `summary`, in percent.
        """
        return self._described(self._rate("year-on-year", scale), level)

    def annual_average(self, level: float = 0.9, scale: float | None = None) -> pd.DataFrame:
        """Summarise the paths as percent changes of each calendar year's average level.

        Parameters
        ----------
        level, scale
            As in `year_on_year`.

        Returns
        -------
        DataFrame
            One row for each year that the forecast completes, in percent.
        """
        table = self._described(self._rate("calendar-year", scale), level)
        return table.set_axis(pd.Index(table.index.year, name="year"))

    def _described(self, rates: "Forecast", level: float) -> pd.DataFrame:
        """Summarise a conversion, and keep its warnings, which a table cannot."""
        table = rates.summary(level)
        self.warnings += [note for note in rates.warnings if note not in self.warnings]
        return table

    def levels(self, last: Values, scale: float | None = None) -> "Forecast":
        """Turn a forecast of growth or changes into one of the level, given where that stands.

        Parameters
        ----------
        last : float or Series
            The level in the last period of the data, or the whole series of levels, which a
            plot then shows. If the data's units are unknown, the series settles them.
        scale : float, optional
            What the log differences were multiplied by, such as 100. Data from `growth` carry it.

        Returns
        -------
        Forecast
            In the units of `last`.
        """
        if self.prediction.cumulative is None:
            raise InputError("This forecast is not of growth rates, so it has no levels.")
        if not isinstance(last := as_pandas(last), pd.Series | pd.DataFrame):
            basis = self._growth_basis(scale)
            return self._in(LEVEL, basis.ending_at(_last_level(last, basis)))
        levels = align(last, self.history, "last")
        found = None if self._units or scale else _reproducing(self.history, levels)
        if found is None:
            basis = self._growth_basis(scale)
        else:
            basis = Basis.of(self.index, self.prediction, self.history, found)
        _last_level(levels.iloc[-1], basis)
        result = self._in(LEVEL, replace(basis, levels=np.append(np.nan, levels), anchored=True))
        result.history.name = levels.name
        return result

    def _unstated_scale(self) -> float:
        if self.history.abs().median() > 0.1:
            raise InputError(
                "The units of the data are unknown. For log differences, say what they were "
                "multiplied by, such as scale=100. For plain ones, as from .diff(), forecast "
                "bm.change(levels), or pass the whole series of levels to .levels()."
            )
        warn(
            DataWarning(
                "Taking the data as plain log differences. Pass scale= to confirm, or forecast "
                "bm.change(levels) if they are no logs."
            )
        )
        return 1.0


def _last_level(value: object, basis: Basis) -> float:
    lowest = 0 if basis.units.relative else -np.inf
    return checks.number("The level in the last period of the data", value, above=lowest)


def _reproducing(changes: pd.Series, levels: pd.Series) -> Units | None:
    """Return the units in which these levels give these changes. None if they are too few."""
    if (levels.diff() + changes).count() < 3:
        return None
    ways = in_common_use(changes.index)
    gaps = pd.Series([(units.of(levels) - changes).abs().mean() for units in ways]).fillna(np.inf)
    nearest = ways[gaps.argmin()]
    if gaps.min() > 0.05 * changes.abs().mean() or not (nearest == CHANGE or nearest.log_scale):
        raise InputError(
            "The data are neither the differences nor the log differences of these levels. Give "
            "the levels themselves to bm.forecast, and call .to() on its result."
        )
    return nearest
