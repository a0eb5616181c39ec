"""The density forecast that every fit returns, and the forecasts that are derived from it."""

from collections.abc import Callable, Hashable, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmacro import checks, drawing
from bayesmacro.aliases import Seed, Table, Values
from bayesmacro.data import calendar
from bayesmacro.data.frames import as_pandas
from bayesmacro.data.series import align, growth_scale
from bayesmacro.errors import DataWarning, InputError, recorded, warn
from bayesmacro.forecasting import annual, draws, periods, scenarios
from bayesmacro.forecasting.exports import Tables
from bayesmacro.forecasting.periods import ByPeriod
from bayesmacro.forecasting.predictive import Level, Prediction
from bayesmacro.forecasting.weighted import Weighted, weighted_paths

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Forecast(Tables):
    """The predictive distribution of each coming period, from a fit's `forecast` method.

    Densities, probabilities and quantiles come from mixtures of exact conditional densities.
    Everything is in the units of the data.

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
        return min(float(paths.weights @ scenarios.occurs(event, table)), 1.0)

    def condition(self, values: ByPeriod, seed: Seed = 0) -> "Forecast":
        """Forecast the other periods, given the outcomes of some.

        The model runs again through those outcomes, so they move the volatility and a posterior's
        parameters too, and they inform earlier periods as well as later ones.

        Parameters
        ----------
        values : dict, Series or array_like of shape (horizon,)
            Outcomes by date, such as ``{"2026Q1": -1.0}``, in the units of the data. NaN is free.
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
        with recorded() as notes:
            prediction = scenarios.conditioned(self.prediction, given, checks.generator(seed))
        return self._scenario(prediction, notes)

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
            By date, or for every period, in the units of the data. Under fat tails a few extreme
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
        dates = self.history.index, self.index
        negative = periods.judgements(probability_negative, *dates, "probability_negative")
        for chance in negative[~np.isnan(negative)]:
            checks.number("probability_negative", chance, 0, 1)
        means = periods.judgements(mean, *dates, "mean")
        views = scenarios.Views.of(means, periods.quantile_views(quantiles, *dates), negative)
        with recorded() as notes:
            prediction = scenarios.tilted(self.prediction, views)
        return self._scenario(prediction, notes)

    def _scenario(self, prediction: Prediction, notes: list[str]) -> "Forecast":
        scenario = Forecast(self.index, prediction, self.history, self.scale)
        scenario.baseline = self.baseline or self
        scenario.warnings = [*self.warnings, *notes]
        return scenario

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
        self._require_growth()
        prediction, past = annual.annualised(
            self.prediction, self.history, self._known_scale(scale)
        )
        result = Forecast(self.index, prediction, past, None)
        result.warnings = list(self.warnings)
        result.baseline = self.baseline and self.baseline.annualised(scale)
        return result

    def _require_growth(self) -> None:
        if self.prediction.cumulative is None:
            raise InputError("Annual rates come from a forecast of growth. Ask before .levels().")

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
        return self._described(annual.year_on_year, level, scale)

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
        return self._described(annual.annual_average, level, scale)

    def _described(
        self,
        rates: Callable[[pd.Series, pd.DataFrame], pd.DataFrame],
        level: float,
        scale: float | None,
    ) -> pd.DataFrame:
        """Summarise paths of annual rates, which are ratios of levels."""
        self._require_growth()
        assert self.prediction.cumulative is not None
        scale = self._known_scale(scale)
        tail = (1 - checks.number("level", level, 0, 1)) / 2
        with np.errstate(over="ignore", invalid="ignore"):
            paths = rates(self.history / scale, self.paths / scale)
            infinite = np.isinf(self.prediction.cumulative.mean_exp(1 / scale))
            quantiles = {
                f"{100 * q:.6g}%": paths.quantile(q, axis=1) for q in (tail, 0.5, 1 - tail)
            }
        if not paths.index.equals(self.index):
            years = pd.Series(infinite).groupby(calendar.timestamps(self.index).year).any()
            infinite = years[paths.index].to_numpy()
        mean = paths.mean(axis=1).mask(infinite, np.inf)
        inside = paths.le(mean, axis=0).mean(axis=1).between(0.05, 0.95)
        return pd.DataFrame({"mean": self._sane(mean, inside, paths), **quantiles})

    def levels(self, last: Values, scale: float | None = None) -> "Forecast":
        """Turn a forecast of log growth into one of the level.

        Parameters
        ----------
        last : float or Series
            The level in the last period of the data, or the whole series of levels, which a
            plot then shows.
        scale : float, optional
            What the log differences were multiplied by, such as 100. Data from `growth` carry it.

        Returns
        -------
        Forecast
            In the units of `last`.
        """
        if self.prediction.cumulative is None:
            raise InputError("This forecast is not of growth rates, so it has no levels.")
        scale = self._known_scale(scale)
        if isinstance(last := as_pandas(last), pd.Series | pd.DataFrame):
            history = align(last, self.history, "last")
        else:
            history = pd.Series([last], self.history.index[-1:], name=self.history.name)
        value = checks.number("The level in the last period of the data", history.iloc[-1], above=0)
        sums = self.prediction.paths.cumsum(axis=1)
        law = Level(self.prediction.cumulative, value, scale, sums)
        earlier = history.reindex(self.history.index).astype(float)
        prediction = Prediction(law, None, value * np.exp(sums / scale))
        result = Forecast(self.index, prediction, earlier, None)
        result.baseline = self.baseline and self.baseline.levels(last, scale)
        return result

    def _known_scale(self, scale: float | None) -> float:
        if scale is not None:
            return checks.number("scale", scale, above=0)
        if self.scale is not None:
            return self.scale
        if self.history.abs().median() > 0.1:
            raise InputError(
                "The data did not come from bm.growth and look too large for plain log "
                "differences. Say what they were multiplied by, such as scale=100."
            )
        warn(DataWarning("Taking the data as plain log differences. Pass scale= to confirm."))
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
