"""The density forecast that every model and every workflow returns."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Protocol, Self

import numpy as np
import pandas as pd

from bayesmacro import checks, lazy
from bayesmacro.aliases import Array, FilePath, Seed, Table, Values
from bayesmacro.data import marks, storage, transforms, wording
from bayesmacro.data.calendar import timestamps
from bayesmacro.data.regressors import joined
from bayesmacro.data.units import CHANGE, LEVEL, Units
from bayesmacro.data.wording import Display, Displayed
from bayesmacro.errors import DataWarning, InputError, collected, warn
from bayesmacro.files import csv_text, write_text, write_workbook
from bayesmacro.forecasting import news, scenarios
from bayesmacro.forecasting.answer import Answer
from bayesmacro.forecasting.conversion import Basis, Conversion, anchored
from bayesmacro.forecasting.news import Row
from bayesmacro.forecasting.predictive import BELOW_ZERO, Prediction, ensemble_crps, lower_tail_mean
from bayesmacro.forecasting.scenarios import ByPeriod, Judgement
from bayesmacro.forecasting.transformed import Bent, Move, Transformed
from bayesmacro.forecasting.weighted import Weighted, weighted_paths

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes

    from bayesmacro.core.model import AnyModel
    from bayesmacro.evaluation.record import Backtest
    from bayesmacro.workflows.verdict import Verdict

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_WITHHELD = "The mean is withheld"
# Beyond these, a printed forecast takes scientific notation.
_MOST_DECIMALS = 6
_LARGEST_IN_FULL = 1e18


class FittedProcedure(Protocol):
    """What `bm.forecast` or `bm.nowcast` estimated. All is in the units that they were given."""

    @property
    def forms(self) -> Sequence[str]:
        """The forms in which the series is modelled."""

    @property
    def bounds(self) -> tuple[float, float] | None:
        """The range that the series is kept in, as given or as inferred."""

    @property
    def bends(self) -> Mapping[str, Bent]:
        """What keeps each form from reaching zero, or from exploding, if anything does."""

    @property
    def models(self) -> dict[str, "AnyModel"]:
        """The members of the pool, by name."""

    @property
    def weights(self) -> pd.Series:
        """Their shares."""

    @property
    def drivers(self) -> pd.Series:
        """How far other series move the first period's centre."""

    @property
    def verdict(self) -> "Verdict":
        """The record beside a benchmark's."""

    def record(self, conversion: Conversion | None) -> "Backtest":
        """Score the forecasts of the past, each after this conversion."""

    def states(self, level: float) -> pd.DataFrame:
        """Estimate the main member's states."""

    def contents(self) -> storage.Contents:
        """Describe the data, the arguments and the draws, for a file."""

    def updated(self, y: Values | None, others: Values | None) -> "Forecast":
        """Forecast again, with new values of the series and of those that inform it."""

    def news(self, later: "Forecast", earlier: "Forecast", period: str) -> list[Row]:
        """Return the impact of each release and revision on a period, between two baselines."""


class _NoProcedure(InputError, AttributeError):
    """Only `bm.forecast` and `bm.nowcast` give this attribute, so `hasattr` says False."""


class Forecast(Displayed):
    """The predictive distribution of each coming period, from `forecast` or a fit's own method.

    Densities, probabilities and quantiles come from mixtures of exact conditional densities.
    Everything is in the units of the data, and `to` gives others. A forecast that is converted,
    conditioned or tilted keeps all that the original had.

    Attributes
    ----------
    index : Index, shape (horizon,)
        The dates that are forecast.
    history : Series
        The data that come before them.
    warnings : list of str
        Reasons for caution, such as why a mean was withheld.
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

    def __init__(
        self,
        answer: Answer,
        procedure: FittedProcedure | None = None,
        warnings: Sequence[str] = (),
    ) -> None:
        self._answer = answer
        self._fitted = procedure
        self._conversion = conversion = answer.conversion
        self._quantiles: dict[str, Array] = {}
        self.warnings = list(warnings)
        self.index = answer.basis.index if conversion is None else conversion.index
        self.history = answer.basis.history.copy() if conversion is None else conversion.history()
        self.prediction = answer.prediction()
        self._units = answer.target or marks.units_of(self.history)
        self.baseline: Self | None = None
        if answer.baseline is not None:
            self.baseline = type(self)(answer.without_judgement(), procedure)  # type: ignore[assignment]

    @classmethod
    def of(cls, index: pd.Index, prediction: Prediction, history: pd.Series) -> Self:
        """Return a model's forecast, in the units that its history states."""
        return cls(Answer.of(index, prediction, history))

    def _with(self, answer: Answer, warnings: Sequence[str]) -> Self:
        return type(self)(answer, self._fitted, warnings)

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
            In the units of the paths. Its density is a kernel estimate.

        Examples
        --------
        >>> paths = np.random.default_rng(0).normal(0.5, 1, (4000, 2))
        >>> forecast = bm.Forecast.from_draws(paths, pd.period_range("2026Q1", "2026Q2", freq="Q"))
        >>> forecast.probability_negative().round(1).to_list()
        [0.3, 0.3]
        """
        dates, past = scenarios.dated(index, history)
        law = Weighted.equally(scenarios.checked_paths(paths, past.index, dates))
        if scale is not None:
            units, levels = marks.read(past)
            given = Units.log(checks.number("scale", scale, above=0))
            marks.mark(past, given, levels if units == given else None)
        is_level = scale is None and transforms.may_be_level(past)
        summed = scale is not None or marks.units_of(past) == CHANGE or marks.growth_scale(past)
        prediction = law.prediction(len(law.values), bool(summed))
        return Forecast(Answer.of(dates, prediction, past, is_level))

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
        made_in = self._answer.basis.units
        if (
            conversion
            and conversion.target != made_in
            and (made_in.relative or conversion.target.relative)
        ):
            usual = self._answer.without_judgement().basis
            heavy = usual.heavy[conversion.steps] & ~self._certain()
            # One period's rate is so often shown that a dash in its table says enough.
            quiet = conversion.target.relative and conversion.target.over == "period"
            return self._sane(mean.mask(heavy, np.nan if quiet else np.inf))
        law = self.prediction.law
        is_move = isinstance(law, Transformed) and isinstance(law.map, Move)
        of_levels = is_move or self._units == LEVEL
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
                note = f"{_WITHHELD} at {checks.listing(dates, 2)}: {reason}. Use the median."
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
        x = scenarios.outcomes(values, self.history.index, self.index)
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

    def expected_shortfall(self, probability: float = 0.05) -> pd.Series:
        """Return each period's mean, given a value below this quantile, shape (horizon,)."""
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

    def to(self, units: str) -> Self:
        """Restate the forecast in the units in which it would be published.

        Parameters
        ----------
        units : str
            "level"; "change", on the period before; "year-average", for a rate; or a percent
            change. That is "growth" on the period before, the same "annualised", "year-on-year",
            "calendar-year" between two years' averages, or "fourth-quarter" on that a year before.

        Returns
        -------
        Forecast
            With its history in the same units. Those by calendar year have one row for each year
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
        [-0.4, 2.0]
        """
        basis = self._answer.basis
        return self._in(Units.named(units, basis.history.index), basis)

    def levels(self, last: Values) -> Self:
        """Turn a forecast of growth or changes into one of the level, given where that stands.

        Parameters
        ----------
        last : float or Series
            The level in the last period of the data, or the whole series of levels, which a
            plot then shows. If the data's units are unknown, it takes the series to settle them.

        Returns
        -------
        Forecast
            In the units of `last`.
        """
        return self._in(LEVEL, anchored(self._answer.basis, last))

    def _in(self, target: Units | None, basis: Basis) -> Self:
        with collected(emit=True) as notes:
            if target is not None:
                Conversion(basis, target).check()
        kept = [note for note in self.warnings if not note.startswith(_WITHHELD)]
        return self._with(replace(self._answer, basis=basis, target=target), kept + notes)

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

    def condition(self, values: ByPeriod, seed: Seed = 0) -> Self:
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
        given = scenarios.judgements(values, self.history.index, self.index, "values")
        if np.isnan(given).all():
            raise InputError("values holds no outcome. Pass some, such as {'2026Q1': -1.0}.")
        scenarios.require_same_units(self.prediction.paths, np.c_[given, given], "A value")
        table = pd.DataFrame({"outcome": given}, self.index)
        return self._judged(table, checks.recorded_seed(seed, checks.generator(seed)))

    def tilt(
        self,
        mean: ByPeriod | None = None,
        quantiles: Mapping[Hashable, ByPeriod] | pd.DataFrame | None = None,
        probability_negative: ByPeriod | None = None,
    ) -> Self:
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
        past = self.history.index
        return self._judged(
            scenarios.views(mean, quantiles, probability_negative, past, self.index)
        )

    def _judged(self, table: pd.DataFrame, seed: int = 0) -> Self:
        """Return the scenario for a `Judgement` in this forecast's units."""
        lacking = np.isnan(self.prediction.paths[0]) & table.notna().any(axis=1).to_numpy()
        if lacking.any():
            raise InputError(
                f"{checks.listing(self.index[lacking])} has no forecast in these units, since an "
                "earlier level is missing. State it as a level."
            )
        with collected(emit=True) as notes:
            answer = self._answer.judged(Judgement(table, self._answer.target, seed))
        scenario = self._with(answer, self.warnings + notes)
        scenario.baseline = self if self.baseline is None else self.baseline
        return scenario

    def plot(
        self,
        ax: "Axes | None" = None,
        history: int = 40,
        *,
        target: float | None = None,
        previous: "Forecast | None" = None,
    ) -> "Axes":
        """Draw a fan chart. That of a scenario shows its baseline too.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw.
        history : int, default 40
            How many past periods to show.
        target : float, optional
            Where to draw a line, such as an inflation target.
        previous : Forecast, optional
            An earlier forecast in the same units, whose median is drawn.

        Returns
        -------
        matplotlib Axes
        """
        return lazy.plots().fan_chart(self, ax, history, target=target, previous=previous)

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
        summary = self.summary(level)
        if not self.of_rates:
            return summary
        at_risk = self.quantile(0.05).rename("growth_at_risk")
        return pd.concat(
            [summary, self.probability_negative(), at_risk, self.expected_shortfall()], axis=1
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
    def scale(self) -> float | None:
        """What the log differences were multiplied by, if the forecast is known to be of those."""
        return None if self._units is None else self._units.log_scale

    @property
    def of_rates(self) -> bool:
        """Whether growth or changes are forecast, and not a level."""
        if self._units is None:
            return self.prediction.cumulative is not None
        return self._units.kind != "level"

    @property
    def units(self) -> str:
        """The units in words, as far as they are known."""
        dates = self._answer.basis.history.index
        return "Units of the data" if self._units is None else self._units.label(dates)

    def _heading(self) -> list[str]:
        """Return the lines above the printed table."""
        units = [f"Units: {self.units}"] if self._units else []
        return [self.title, *units, *([f"Modelled {self.modelled}"] if self._fitted else [])]

    def _display(self) -> Display:
        table = self.summary().set_axis(self.periods)
        places = wording.decimals((table["95%"] - table["5%"]).median() / 10)
        plain = places <= _MOST_DECIMALS and table["50%"].abs().max() < _LARGEST_IN_FULL
        number = f"{{:z,.{places}f}}" if plain else "{:.5g}"
        return Display(self._heading(), table, self.warnings, number)

    def save(self, path: FilePath) -> None:
        """Write the forecast's numbers, with any data and posteriors, to a file that `load` opens.

        Parameters
        ----------
        path : path
            A netCDF file, which is written atomically.
        """
        storage.save(contents(self), path)

    @property
    def _procedure(self) -> FittedProcedure:
        if self._fitted is None:
            raise _NoProcedure(
                "Only a result of bm.forecast or bm.nowcast has this. For a model of your choice, "
                "use bm.backtest, or the fit's own methods."
            )
        return self._fitted

    def update(self, y: Values, predictors: Values | None = None) -> Self:
        """Forecast again, with new or revised data and the same arguments.

        Parameters
        ----------
        y : Series, array_like or float
            The new values, or the whole series, in the units that were first given.
        predictors : DataFrame or Series, optional
            Their new values, if the forecast has predictors.

        Returns
        -------
        Forecast
            What `forecast` gives for all the data, in this one's units. Any judgement is made again
            where its dates still lie ahead, with a warning for the rest. This one is unchanged.
        """
        return self._carried_to(self._procedure.updated(y, predictors))

    def news(self, earlier: "Forecast", period: object = None) -> pd.DataFrame:
        """Explain how the mean of a period has changed since an earlier forecast.

        Parameters
        ----------
        earlier : Forecast
            Of the same series, in the same units.
        period : str, optional
            Such as "2026Q4". The default is the first that both cover.

        Returns
        -------
        DataFrame, shape (rows, 6)
            `indicator`, `period`, `kind`, `expected`, `actual` and `impact`. A row of the kind
            "release" has what the earlier data led one to expect and what came out, as published.
            Each revised series has a "revision", a scenario has its "judgement", and the last row
            is the "re-estimation". The impacts are in these units, and sum to the change in the
            mean, or in the median if there is no mean.
        """
        return news.table(self, earlier, period, self._procedure.news)

    def _carried_to(self, fresh: "Forecast") -> Self:
        """Give a later forecast the judgement and the units of this one."""
        later = type(self)(fresh._answer, fresh._fitted, fresh.warnings)  # noqa: SLF001
        for table, units, seed in self._answer.judgements:
            later = later._in(units, later._answer.basis)  # noqa: SLF001
            with collected(emit=True) as notes:
                ahead = scenarios.still_ahead(table, later.index)
            later.warnings += notes
            later = later._judged(ahead, seed) if ahead.notna().any(axis=None) else later  # noqa: SLF001
        if later._answer.target == self._answer.target:  # noqa: SLF001
            return later
        return later._in(self._answer.target, later._answer.basis)  # noqa: SLF001

    @property
    def record(self) -> "Backtest":
        """How this procedure forecast the past, in these units. It is computed on first use.

        It uses no series' values after an origin, even those of a series that comes out earlier.
        A scenario has its baseline's record.
        """
        return self._procedure.record(self._conversion)

    @property
    def verdict(self) -> "Verdict":
        """The procedure's record beside a benchmark's. It is computed on first use.

        For growth rates that is an AR(2) one step ahead, and for levels a random walk with drift at
        every horizon. It covers the latest 200 periods of the record at most, and takes the data as
        they were given and as they stand today.
        """
        return self._procedure.verdict

    @property
    def models(self) -> dict[str, "AnyModel"]:
        """The members of the pool, by name. Sample one to see its parameters and states."""
        return self._procedure.models

    @property
    def weights(self) -> pd.Series:
        """Each member's share of the pool. They sum to one."""
        return self._procedure.weights

    @property
    def drivers(self) -> pd.Series:
        """How far each other series moves the first period's centre, in these units.

        The largest comes first. They are a table's other series, or a nowcast's indicators.
        """
        return self._procedure.drivers * (1 if self._conversion is None else self._conversion.slope)

    @property
    def transform(self) -> str:
        """How the series was modelled: "none", "diff" or "log", or a pool such as "log + diff"."""
        return " + ".join(self._procedure.forms)

    @property
    def modelled(self) -> str:
        """`transform` in words, with any level at which moves are damped, and any `bounds`."""
        lower, upper = self.bounds or (-np.inf, np.inf)
        sides = [f"below {lower:g}"] * (lower > -np.inf) + [f"above {upper:g}"] * (upper < np.inf)
        never = f", and never {' or '.join(sides)}" if sides else ""
        knees = dict.fromkeys(
            f"{'rises damped above' if bend.above else 'falls damped below'} {bend.knee:.4g}"
            for bend in self._procedure.bends.values()
        )
        damped = f", with {' and '.join(knees)}" if knees else ""
        return transforms.in_words(self._procedure.forms) + damped + never

    @property
    def bounds(self) -> tuple[float, float] | None:
        """The range that the series is kept in, as given or as inferred, in its own units."""
        return self._procedure.bounds

    def states(self, level: float = 0.9) -> pd.DataFrame:
        """Estimate the trend and the volatility after each period, from the main member.

        Parameters
        ----------
        level : float, default 0.9
            Coverage of the bands.

        Returns
        -------
        DataFrame, shape (n, 3 m + 1)
            As in the `states` of an `AdaptiveAR` posterior, in the first form of `transform`. The
            last column, `pit`, is the probability that the period before gave to a value this low.
        """
        return self._procedure.states(checks.number("level", level, 0, 1))


def contents(forecast: Forecast) -> storage.Contents:
    """Return all that a file holds of a forecast."""
    fitted, answer = procedure_of(forecast), answer_of(forecast)
    description, arrays = fitted.contents() if fitted else ({"kind": "forecast"}, {})
    description |= {"answer": answer.encoded(arrays), "warnings": forecast.warnings}
    return storage.Contents(description, arrays)


def answer_of(forecast: Forecast) -> Answer:
    """Return a forecast's numbers as they were made, with its judgement and its units."""
    return forecast._answer  # noqa: SLF001


def procedure_of(forecast: Forecast) -> FittedProcedure | None:
    """Return what `bm.forecast` or `bm.nowcast` estimated, if they made the forecast."""
    return forecast._fitted  # noqa: SLF001


def as_scenario(baseline: Forecast, law: Weighted, notes: Sequence[str]) -> Forecast:
    """Return a forecast's scenario, from weighted paths in the units that it was made in."""
    answer = answer_of(baseline)
    made = answer.basis.prediction
    answer = answer.replaced(law.prediction(len(made.paths), made.cumulative is not None))
    scenario = baseline._with(answer, [*baseline.warnings, *notes])  # noqa: SLF001
    scenario.baseline = baseline
    return scenario
