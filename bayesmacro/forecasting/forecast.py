"""The density forecast that every fit returns."""

import html
from collections.abc import Callable, Hashable, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmacro import checks, drawing
from bayesmacro.aliases import Array, FilePath, Seed, Table, Values
from bayesmacro.data import calendar, wording
from bayesmacro.data.frames import as_pandas
from bayesmacro.data.future import joined
from bayesmacro.data.series import align
from bayesmacro.errors import DataWarning, InputError, recorded, warn
from bayesmacro.files import csv_text, write_text
from bayesmacro.forecasting import annual, exports, periods, scenarios
from bayesmacro.forecasting.periods import ByPeriod
from bayesmacro.forecasting.predictive import Level, Prediction
from bayesmacro.forecasting.shortfall import lower_tail_mean
from bayesmacro.forecasting.weighted import weighted_paths

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes


class Forecast:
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
    """

    def __init__(
        self, index: pd.Index, prediction: Prediction, history: pd.Series, scale: float | None
    ) -> None:
        self.index, self.history = index, history.copy()
        if isinstance(index, pd.DatetimeIndex):
            # Dates past 2262 need a coarser resolution than nanoseconds.
            self.history.index = history.index.as_unit(index.unit)
        self.prediction, self.scale = prediction, scale
        self.warnings: list[str] = []
        self.baseline: Forecast | None = None
        self._quantiles: dict[str, Array] = {}

    def __len__(self) -> int:
        return len(self.index)

    @property
    def mean(self) -> pd.Series:
        """The predictive mean, shape (horizon,).

        A level's is withheld, with a warning, where it is infinite or outside its own 90% band.
        """
        mean = pd.Series(self.prediction.law.mean(), self.index, name="mean")
        if not isinstance(self.prediction.law, Level):
            return mean
        inside = self.cdf(mean.where(np.isfinite(mean))).between(0.05, 0.95)
        return self._sane(mean, inside | _is_certain(self.paths))

    def _sane(self, mean: pd.Series, inside: pd.Series) -> pd.Series:
        """Withhold the means of levels that say nothing about where the level will be."""
        infinite, outside = np.isinf(mean), np.isfinite(mean) & ~inside
        reasons = {
            "this model's tails make it infinite": mean.index[infinite],
            "a few extreme paths put it outside its own 90% band": mean.index[outside],
        }
        for reason, dates in reasons.items():
            if len(dates):
                note = (
                    f"The mean is withheld at {checks.listing(dates, 2)}: {reason}. Use the median."
                )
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
        result = np.select([np.isnan(x), x == -np.inf, x == np.inf], [np.nan, *ends], finite)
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
        return self.cdf(0.0).rename("probability_negative")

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
        scenario.baseline, scenario.warnings = self.baseline or self, [*self.warnings, *notes]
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
        scale, tail = self._known_scale(scale), (1 - checks.number("level", level, 0, 1)) / 2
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
        return pd.DataFrame({"mean": self._sane(mean, inside | _is_certain(paths)), **quantiles})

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

    def to_frame(self, quantiles: Values = exports.QUANTILES) -> pd.DataFrame:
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
        return exports.tidy(self, quantiles)

    def to_xarray(self, quantiles: Values = exports.QUANTILES) -> "xarray.Dataset":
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
        return exports.dataset(self, quantiles)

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

    @property
    def title(self) -> str:
        """What is forecast, as a heading."""
        return "Forecast" if self.history.name is None else f"Forecast of {self.history.name}"

    @property
    def periods(self) -> list[str]:
        """The names of the periods that are forecast, such as "2026Q1"."""
        return wording.names(joined(self.history.index, self.index), self.index)

    @property
    def of_rates(self) -> bool:
        """Whether growth or changes are forecast, and not a level."""
        annualised = isinstance(self.prediction.law, annual.AnnualRate)
        return annualised or self.prediction.cumulative is not None

    @property
    def units(self) -> str:
        """The units in words, as far as they are known."""
        if isinstance(self.prediction.law, annual.AnnualRate):
            return annual.UNITS
        return wording.units(self.history.index, self.scale)

    def __repr__(self) -> str:
        table = self.summary().to_string(float_format="{:.5g}".format, na_rep="-")
        return "\n".join([self.title, table, *(f"Warning: {note}" for note in self.warnings)])

    def _repr_html_(self) -> str:
        table = self.summary().to_html(float_format="{:.5g}".format, na_rep="-", border=0)
        notes = "".join(f"<p><b>Warning:</b> {html.escape(w)}</p>" for w in self.warnings)
        return f"<p><b>{html.escape(self.title)}</b></p>{table}{notes}"


def _is_certain(paths: pd.DataFrame) -> pd.Series:
    """Say in which periods every path has the same value, as where a scenario gives it."""
    return paths.max(axis=1) - paths.min(axis=1) <= 1e-12 * paths.abs().min(axis=1)


def ensemble_crps(outcomes: Array, ensembles: Array) -> Array:
    """Return the CRPS of outcomes (n,) under equally likely sorted values (n, m)."""
    # The score of a sorted ensemble's empirical law is twice its mean pinball loss.
    levels = (np.arange(ensembles.shape[-1]) + 0.5) / ensembles.shape[-1]
    gaps = np.asarray(outcomes)[..., None] - np.sort(ensembles)
    return 2 * (gaps * (levels - (gaps < 0))).mean(axis=-1)
