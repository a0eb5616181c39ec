"""The density forecast that every fit returns, and the forecasts that are derived from it."""

import contextlib
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmacro import checks, drawing
from bayesmacro.aliases import Array, Seed, Table, Values
from bayesmacro.data.frames import as_pandas
from bayesmacro.data.marks import growth_scale
from bayesmacro.data.series import align
from bayesmacro.data.units import CHANGE, LEVEL, Units, in_common_use
from bayesmacro.errors import DataWarning, InputError, recorded, warn
from bayesmacro.forecasting import draws, periods, scenarios
from bayesmacro.forecasting.conditioning import stated
from bayesmacro.forecasting.conversion import Basis, Conversion
from bayesmacro.forecasting.exports import Tables
from bayesmacro.forecasting.marginals import WITHHELD
from bayesmacro.forecasting.periods import ByPeriod
from bayesmacro.forecasting.predictive import Prediction
from bayesmacro.forecasting.weighted import Weighted, weighted_paths

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Forecast(Tables):
    """The predictive distribution of each coming period, from a fit's `forecast` method.

    Densities, probabilities and quantiles come from mixtures of exact conditional densities.
    Everything is in the units of the data, and `to` gives others.

    Attributes
    ----------
    index : Index, shape (horizon,)
        The dates that are forecast.
    history : Series
        The data that come before them.
    warnings : list of str
        Reasons for caution, such as why a mean was withheld.
    scale : float or None
        What the log differences were multiplied by, if that is known.
    baseline : Forecast or None
        For a scenario from `condition` or `tilt`, the forecast before any judgement.

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> fit = bm.ARMA(y, (1, 0)).fit()
    >>> forecast = fit.forecast(2)
    >>> print(forecast.quantile([0.05, 0.95]).round(2).to_numpy())
    [[-0.62  2.13]
     [-0.67  2.21]]
    """

    baseline: "Forecast | None" = None
    #: What `to` starts from, where that is more than the history's own units say.
    _basis: Basis | None = None

    @staticmethod
    def from_draws(
        paths: Values, index: Values, history: Values | None = None, *, scale: float | None = None
    ) -> "Forecast":
        """Make a forecast from any model's simulated paths, such as PyMC's predictions.

        Parameters
        ----------
        paths : array_like or DataArray, shape (..., horizon)
            Equally likely paths, such as (chain, draw, horizon). A DataFrame is laid out like
            `Forecast.paths`, with one column a path.
        index : Index or sequence of dates, shape (horizon,)
            The periods that are forecast.
        history : Series, optional
            The data up to the first of them, for plots, levels and annual rates.
        scale : float, optional
            If the paths are log differences, what those were multiplied by. A history from
            `growth` carries it.

        Returns
        -------
        Forecast
            In the units of the paths. Its density is a kernel estimate, and NaN beyond them.

        Examples
        --------
        >>> paths = np.random.default_rng(0).normal(0.5, 1, (4000, 2))
        >>> forecast = bm.Forecast.from_draws(paths, pd.period_range("2026Q1", "2026Q2", freq="Q"))
        >>> forecast.probability_negative().round(1).to_list()
        [0.3, 0.3]
        """
        dates, past = draws.dated(index, history)
        values = draws.checked(paths, len(dates))
        scale = growth_scale(past) if scale is None else checks.number("scale", scale, above=0)
        law = Weighted(values, np.full(len(values), 1 / len(values)))
        sums = None if scale is None else Weighted(values.cumsum(axis=1), law.weights)
        return Forecast(dates, Prediction(law, sums, values), past, scale)

    def probability(self, event: Callable[[Table], object]) -> float:
        """Return the probability of an event that involves several periods.

        Parameters
        ----------
        event : callable
            Says whether the event occurs on a path, which is a Series by date. For two falls in
            a row, pass ``lambda path: ((path < 0) & (path.shift() < 0)).any()``.

        Returns
        -------
        float
            The share of simulated paths. From 4,000, its standard error is under 0.008.
        """
        paths = weighted_paths(self.prediction)
        table = pd.DataFrame(paths.values.T, self.index, copy=True)
        return float(paths.chance(scenarios.occurs(event, table)))

    def condition(self, values: ByPeriod, seed: Seed = 0) -> "Forecast":
        """Forecast the other periods, given the outcomes of some.

        The model runs again through those outcomes, so they move the volatility and a posterior's
        parameters too, and they inform earlier periods as well as later ones.

        Parameters
        ----------
        values : dict, Series or array_like of shape (horizon,)
            Outcomes by date, such as ``{"2026Q1": -1.0}``, in this forecast's units. NaN is free.
        seed : int or None, default 0
            Seeds the paths.

        Returns
        -------
        Forecast
            From weighted paths. It warns if few of them carry the weight.
        """
        given = periods.judgements(values, self.history.index, self.index, "values")
        if np.isnan(given).all():
            raise InputError("values holds no outcome. Pass some, such as {'2026Q1': -1.0}.")
        self._require_known(given)
        own, outcomes = self.prediction, stated(given)
        if (conversion := self._conversion) is not None:
            own, outcomes = conversion.basis.prediction, conversion.in_basis(outcomes)
        with recorded() as notes:
            scenario = self._scenario(scenarios.conditioned(own, outcomes, checks.generator(seed)))
        scenario.warnings += notes
        # A change of units and back leaves rounding errors, by which zero would count as a fall.
        for paths in (scenario.prediction.paths, weighted_paths(scenario.prediction).values):
            paths[:, ~np.isnan(given)] = given[~np.isnan(given)]
        return scenario

    def _require_known(self, *values: Array) -> None:
        """Refuse a judgement about a rate whose base is missing."""
        lacking = np.isnan(self.prediction.paths[0]) & ~np.isnan(values).all(axis=0)
        if lacking.any():
            raise InputError(
                f"{checks.listing(self.index[lacking])} has no forecast in these units, since an "
                "earlier level is missing. State it as a level."
            )

    def tilt(
        self,
        mean: ByPeriod | None = None,
        quantiles: Mapping[Hashable, ByPeriod] | pd.DataFrame | None = None,
        probability_negative: ByPeriod | None = None,
    ) -> "Forecast":
        """Find the nearest forecast, in relative entropy, that meets some views.

        Whole paths are reweighted, so a view about one period moves the others too.

        Parameters
        ----------
        mean : dict, Series, float or array_like of shape (horizon,), optional
            By date, or for every period, in this forecast's units. Under fat tails a few extreme
            paths can meet a mean, so a view of the median is safer.
        quantiles : dict or DataFrame, optional
            Such values for each probability, as in ``{0.5: {"2026Q1": 0.4}}``.
        probability_negative : dict, Series, float or array_like, optional
            The chance of a fall, strictly between 0 and 1.

        Returns
        -------
        Forecast
            From weighted paths. It warns if few of them carry the weight.
        """
        views = periods.views(mean, quantiles, probability_negative, self.history.index, self.index)
        self._require_known(views.mean, *(chances for _, chances in views.below))
        conversion = self._conversion
        own = self.prediction if conversion is None else conversion.basis.prediction
        shown = np.asarray if conversion is None else conversion.of
        with recorded() as notes:
            scenario = self._scenario(scenarios.tilted(own, views, shown))
        scenario.warnings += notes
        return scenario

    def _scenario(self, prediction: Prediction) -> "Forecast":
        """Return this forecast with another prediction, in the units that it was made in."""
        if self._conversion is None:
            scenario = Forecast(self.index, prediction, self.history, self.scale)
            with contextlib.suppress(InputError):
                scenario._basis = replace(self._own_basis(), prediction=prediction)
        else:
            basis = replace(self._conversion.basis, prediction=prediction)
            scenario = self._converted(Conversion(basis, self._conversion.target))
        scenario.baseline = self.baseline or self
        scenario.warnings = list(self.warnings)
        return scenario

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

    @staticmethod
    def _converted(conversion: Conversion) -> "Forecast":
        basis = conversion.basis
        if conversion.target == basis.units:
            result = Forecast(
                basis.index, basis.prediction, conversion.history(), basis.units.log_scale
            )
            result._basis = basis
            return result
        result = Forecast(conversion.index, conversion.prediction(), conversion.history(), None)
        result._conversion = conversion
        return result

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
        with recorded() as notes:
            conversion.check()
        result = self._converted(conversion)
        result.warnings = [w for w in self.warnings if not w.startswith(WITHHELD)] + notes
        if self.baseline is not None:
            baseline: Forecast = self.baseline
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

    def plot(self, ax: "Axes | None" = None, history: int = 40) -> "Axes":
        """Draw a fan chart. That of a scenario shows its baseline too.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw.
        history : int, default 40
            How many past periods to show.

        Returns
        -------
        matplotlib Axes
        """
        return drawing.plots().fan_chart(self, ax, history)


def as_scenario(baseline: Forecast, law: Weighted) -> Forecast:
    """Return a forecast in the units that it was made in, with these weighted paths for its own."""
    own = baseline.prediction
    return baseline._scenario(law.prediction(len(own.paths), own.cumulative is not None))  # noqa: SLF001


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
