"""The density forecast that every fit returns, with its events and scenarios."""

import contextlib
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmacro import checks, drawing
from bayesmacro.aliases import Array, Seed, Table, Values
from bayesmacro.data.marks import growth_scale
from bayesmacro.errors import InputError, collected
from bayesmacro.forecasting import draws, periods, scenarios
from bayesmacro.forecasting.conditioning import stated
from bayesmacro.forecasting.conversion import Conversion
from bayesmacro.forecasting.periods import ByPeriod
from bayesmacro.forecasting.predictive import Prediction
from bayesmacro.forecasting.restating import Conversions
from bayesmacro.forecasting.weighted import Weighted, weighted_paths

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Forecast(Conversions):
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
        own = self.prediction
        outcomes = stated(given)
        if (conversion := self._conversion) is not None:
            own = conversion.basis.prediction
            outcomes = conversion.in_basis(outcomes)
        with collected(emit=True) as notes:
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
        with collected(emit=True) as notes:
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
