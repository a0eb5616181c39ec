"""Each period's own predictive distribution: its density, quantiles and tail risks."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array, Values
from bayesmacro.data.marks import units_of
from bayesmacro.data.units import LEVEL
from bayesmacro.errors import DataWarning, warn
from bayesmacro.forecasting import periods
from bayesmacro.forecasting.conversion import Conversion
from bayesmacro.forecasting.converted import Converted
from bayesmacro.forecasting.predictive import BELOW_ZERO, Prediction, ensemble_crps
from bayesmacro.forecasting.shortfall import lower_tail_mean

WITHHELD = "The mean is withheld"


class Marginals:
    """The part of a `Forecast` that treats one period at a time."""

    #: For a forecast that was made in other units, how it came from them.
    _conversion: Conversion | None = None

    def __init__(
        self, index: pd.Index, prediction: Prediction, history: pd.Series, scale: float | None
    ) -> None:
        self.index = index
        self.history = history.copy()
        if isinstance(index, pd.DatetimeIndex):
            # Dates past 2262 need a coarser resolution than nanoseconds.
            self.history.index = history.index.as_unit(index.unit)
        self.prediction = prediction
        self.scale = scale
        self.warnings: list[str] = []
        self._quantiles: dict[str, Array] = {}

    def __len__(self) -> int:
        return len(self.index)

    @property
    def mean(self) -> pd.Series:
        """The predictive mean, shape (horizon,).

        That of a level or a percent change is withheld, with a warning, where it is infinite or
        outside its own 90% band.
        """
        with np.errstate(over="ignore", invalid="ignore"):
            mean = pd.Series(self.prediction.law.mean(), self.index, name="mean")
        conversion = self._conversion
        if conversion is not None and (
            conversion.basis.units.relative or conversion.target.relative
        ):
            heavy = conversion.basis.heavy[conversion.steps] & ~self._certain()
            # One period's rate is so often shown that a dash in its table says enough.
            quiet = conversion.target.relative and conversion.target.over == "period"
            return self._sane(mean.mask(heavy, np.nan if quiet else np.inf))
        of_levels = isinstance(self.prediction.law, Converted) or units_of(self.history) == LEVEL
        return self._sane(mean) if of_levels else mean

    def _certain(self) -> Array:
        """Say where a scenario gives the value, so that every path has it."""
        paths = self.prediction.paths
        with np.errstate(invalid="ignore"):
            return np.ptp(paths, axis=0) <= 1e-12 * np.abs(paths).min(axis=0)

    def _sane(self, mean: pd.Series) -> pd.Series:
        """Withhold the means that say nothing about where the value will be."""
        inside = self.cdf(mean.where(np.isfinite(mean)).to_numpy()).between(0.05, 0.95)
        infinite = np.isinf(mean)
        outside = np.isfinite(mean) & ~(inside | self._certain())
        reasons = {
            "this model's tails make it infinite": mean.index[infinite],
            "a few extreme paths put it outside its own 90% band": mean.index[outside],
        }
        for reason, dates in reasons.items():
            if len(dates):
                note = f"{WITHHELD} at {checks.listing(dates, 2)}: {reason}. Use the median."
                self.warnings += [note] * (note not in self.warnings)
                warn(DataWarning(note))
        return mean.mask(infinite | outside)

    @property
    def paths(self) -> pd.DataFrame:
        """Simulated futures, shape (horizon, paths): one column a path."""
        return pd.DataFrame(self.prediction.paths.T, self.index, copy=True)

    def quantile(self, qs: Values) -> pd.DataFrame | pd.Series:
        """Compute quantiles.

        Parameters
        ----------
        qs : float or sequence of float
            Probabilities strictly between 0 and 1.

        Returns
        -------
        DataFrame, shape (horizon, len(qs))
            One row a date. A single probability gives a Series.
        """
        levels = [checks.number("A quantile's probability", q, 0, 1) for q in np.ravel(qs).tolist()]
        columns = np.reshape([self._quantile(q) for q in levels], (-1, len(self)))
        table = pd.DataFrame(columns.T, self.index, levels)
        return table if np.ndim(qs) else table.iloc[:, 0]

    def _quantile(self, probability: float) -> Array:
        # A table, a chart and the risks ask for the same few, and each is a search.
        key = f"{probability:.14e}"
        if key not in self._quantiles:
            self._quantiles[key] = self.prediction.law.quantile(probability, self.prediction.paths)
        return self._quantiles[key]

    def logpdf(self, values: Values) -> pd.Series:
        """Evaluate each period's own log density.

        Parameters
        ----------
        values : float, array_like of shape (horizon,), or Series
            One value a horizon. A dated Series is matched by date. NaN gives NaN.

        Returns
        -------
        Series, shape (horizon,)
        """
        return self._evaluate(self.prediction.law.logpdf, values, (-np.inf, -np.inf)).rename(
            "logpdf"
        )

    def cdf(self, values: Values) -> pd.Series:
        """Evaluate each period's probability of an outcome at or below a value.

        Parameters
        ----------
        values : float, array_like of shape (horizon,), or Series
            As in `logpdf`.

        Returns
        -------
        Series, shape (horizon,)
        """
        return self._evaluate(self.prediction.law.cdf, values, (0.0, 1.0)).rename("cdf")

    def _evaluate(
        self, function: Callable[[Array], Array], values: Values, ends: tuple[float, float]
    ) -> pd.Series:
        x = periods.outcomes(values, self.history.index, self.index)
        finite = function(np.where(np.isfinite(x), x, self.prediction.paths[0]))
        unknown = np.isnan(x) | np.isnan(self.prediction.paths[0])
        result = np.select([unknown, x == -np.inf, x == np.inf], [np.nan, *ends], finite)
        return pd.Series(result, self.index)

    def crps(self, values: Values) -> pd.Series:
        """Score outcomes by the continuous ranked probability score. Lower is better.

        Parameters
        ----------
        values : float, array_like of shape (horizon,), or Series
            As in `logpdf`.

        Returns
        -------
        Series, shape (horizon,)
        """
        ensemble = self.prediction.law.ensemble(self.prediction.paths)
        return self._evaluate(
            lambda x: ensemble_crps(x, ensemble), values, (np.inf, np.inf)
        ).rename("crps")

    def probability_negative(self) -> pd.Series:
        """Return each period's probability of a value below zero, shape (horizon,)."""
        return self.cdf(BELOW_ZERO).rename("probability_negative")

    def growth_at_risk(self, probability: float = 0.05) -> pd.Series:
        """Return the value that each period falls below with this probability, shape (horizon,)."""
        return self.quantile(checks.number("probability", probability, 0, 1)).rename(
            "growth_at_risk"
        )

    def expected_shortfall(self, probability: float = 0.05) -> pd.Series:
        """Return each period's mean, given a value below its `growth_at_risk`, shape (horizon,)."""
        probability = checks.number("probability", probability, 0, 1)
        ends = self._quantile(probability), self._quantile(probability / np.e)
        mean = lower_tail_mean(self.prediction.law, probability, *ends)
        return pd.Series(mean, self.index, name="expected_shortfall")

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """Tabulate the forecast.

        Parameters
        ----------
        level : float, default 0.9
            Probability of the equal-tailed interval.

        Returns
        -------
        DataFrame, shape (horizon, 4)
            The mean, and the lower, median and upper quantiles.
        """
        level = checks.number("level", level, 0, 1)
        quantiles = self.quantile([(1 - level) / 2, 0.5, (1 + level) / 2])
        return pd.concat([self.mean, quantiles.rename(columns=lambda q: f"{100 * q:.6g}%")], axis=1)
