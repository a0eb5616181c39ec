"""A track record of density forecasts, and its losses. What a forecast cannot support is NaN."""

from collections.abc import Callable, Hashable, Mapping
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd

from bayesmacro import checks, lazy
from bayesmacro.aliases import Array, Values
from bayesmacro.data import omissions, wording
from bayesmacro.data.omissions import Omit
from bayesmacro.data.series import span
from bayesmacro.data.wording import Display, Displayed
from bayesmacro.errors import DataWarning, InputError, warn
from bayesmacro.evaluation import outside, significance
from bayesmacro.forecasting.predictive import ENSEMBLE

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_TWENTIETHS = np.arange(1, 20) / 20
_COLUMNS = ("horizon", "origin", "actual", "mean", "log_score", "crps", "pit")
_UNPRINTED = ["quantile_loss", "crps_left", "crps_right"]


def quantiles(ensembles: Array, levels: Array) -> Array:
    """Interpolate rows of quantiles at `ENSEMBLE`, shape (forecasts, levels)."""
    place = np.clip(np.interp(levels, ENSEMBLE, np.arange(len(ENSEMBLE))), 0, len(ENSEMBLE) - 1)
    low, high = ensembles[:, np.floor(place).astype(int)], ensembles[:, np.ceil(place).astype(int)]
    return low + (high - low) * (place % 1)


def pinball(actual: Array, values: Array, levels: Array) -> Array:
    """Return the loss (forecasts, levels) of quantiles `values` at these levels."""
    error = actual[:, None] - values
    return error * (levels - (error < 0))


def _band(ensembles: Array, level: float) -> Array:
    """Return the ends (2, forecasts) of the central interval, or NaN where they are unknown."""
    ends = quantiles(ensembles, 0.5 + np.array([-level, level]) / 2).T
    return ends if level <= np.ptp(ENSEMBLE) else ends * np.nan


def has_band(ensembles: Array, level: float) -> bool:
    """Say whether the quantiles show every forecast's central interval of this level."""
    return not np.isnan(_band(ensembles, level)).any()


def inside(scores: pd.DataFrame, ensembles: Array, level: float) -> Array:
    """Return 1 where the outcome fell in the central interval of this level, and 0 where not.

    An outcome on a bound is inside if the interval reaches it. Where an end is unknown, as in a
    histogram's open bin, the PIT decides.
    """
    actual = scores["actual"].to_numpy()
    low, high = _band(ensembles, level)
    margin = np.minimum(actual - low, high - actual)
    by_pit = level / 2 - np.abs(np.asarray(scores.get("pit", np.nan)) - 0.5)
    return np.heaviside(np.where(np.isnan(margin), by_pit, margin), 1.0)


def measures(scores: pd.DataFrame, ensembles: Array) -> pd.DataFrame:
    """Return one row of measures for each forecast."""
    actual = scores["actual"].to_numpy()
    mean = scores["mean"].to_numpy()
    grid = pinball(actual, quantiles(ensembles, _TWENTIETHS), _TWENTIETHS)
    median = quantiles(ensembles, np.array([0.5]))[:, 0]
    # The CRPS is twice the mean pinball loss, which Gneiting and Ranjan (2011) weight by level.
    by_level = 2 * pinball(actual, ensembles, ENSEMBLE)
    columns = {
        "log_score": scores["log_score"].to_numpy(),
        "crps": scores["crps"].to_numpy(),
        "quantile_score": grid[:, 0],
        "coverage_50": inside(scores, ensembles, 0.5),
        "coverage_90": inside(scores, ensembles, 0.9),
        "squared_error": (mean - actual) ** 2,
        "absolute_error": np.abs(np.where(np.isnan(ensembles).all(axis=1), mean, median) - actual),
        "bias": mean - actual,
        "quantile_loss": grid.mean(axis=1),
        "crps_left": (by_level * (1 - ENSEMBLE) ** 2).mean(axis=1),
        "crps_right": (by_level * ENSEMBLE**2).mean(axis=1),
    }
    return pd.DataFrame(columns, scores.index)


def averages(losses: pd.DataFrame) -> pd.Series:
    """Average losses. One that is missing blanks its measure, so that all cover the same dates."""
    means = losses.mean(skipna=False).rename({"squared_error": "rmse", "absolute_error": "mae"})
    means["rmse"] **= 0.5
    return means


class Backtest(Displayed):
    """Out-of-sample forecasts and their scores, from `backtest` or `from_forecasts`.

    Attributes
    ----------
    scores : DataFrame
        One row a forecast, indexed by the date forecast: `horizon`, the `origin` (the last date
        used), `actual`, `mean`, `log_score` (the log density; higher is better), `crps` (in the
        units of the data; lower is better), `pit`, and `sound`, which is False if the fit
        raised a warning. The scores are NaN where the outcome is missing. A real-time record has
        the `vintage` that each forecast used, and the date on which its outcome was `released`.
        The record of `forecast` works out `mean`, `log_score` and `pit` when this is first read.
        `quantile`, `quantile_score` and `coverage` do not need them.
    ensembles : ndarray, shape (forecasts, 200)
        Each forecast's quantiles at 0.25%, 0.75%, ..., 99.75%.
    failures : dict
        The error for each origin that gave no forecast.
    warnings : list of str
        Reasons for caution.
    weights : DataFrame or None
        For a pool, each forecast's weights.
    units : str
        Those of the outcomes and the CRPS, in words.

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> record = bm.backtest(bm.ARMA(y, (1, 0)), "2005")
    >>> print(record.scores["crps"].mean().round(2))
    0.43
    """

    #: The other attributes that have a row for each of `scores`.
    by_row: ClassVar[tuple[str, ...]] = ("ensembles", "weights")

    def __init__(
        self,
        scores: pd.DataFrame,
        ensembles: Array,
        failures: Mapping[Hashable, str],
        warnings: list[str],
        pending: Callable[[], Mapping[str, Array]] | None = None,
    ) -> None:
        self.scores = scores
        self._pending = pending
        self.failures = dict(failures)
        self.warnings = warnings
        self.weights: pd.DataFrame | None = None
        self.ensembles = ensembles
        self.units = "Units of the data"

    @property
    def scores(self) -> pd.DataFrame:
        """One row a forecast. Any scores that were put off are computed now."""
        if self._pending is not None:
            self.scores = self.rows.assign(**self._pending())
        return self.rows

    @scores.setter
    def scores(self, table: pd.DataFrame) -> None:
        first = [name for name in _COLUMNS if name in table]
        #: The columns of `scores` that are at hand. `mean`, `log_score` and `pit` may not be.
        self.rows = table[[*first, *table.columns.drop(first)]].copy()
        self._pending = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"rows": self.scores, "_pending": None}

    @classmethod
    def from_forecasts(cls, table: Values, actual: Values, tails: str | None = None) -> "Backtest":
        """Score forecasts that were made elsewhere, so that they can join tables and pools.

        Parameters
        ----------
        table : Series or DataFrame
            Indexed by the date forecast, or with a `date` column, and with a `horizon` column
            unless all look one period ahead. Beside those it has one column of points; or
            quantiles, headed 0.05 or "5%"; or a histogram's probabilities, headed by
            `pandas.Interval`; or numbered draws. A long table has instead the columns `quantile`
            and `value`, or `lower`, `upper` and `probability`, or `draw` and `value`.
        actual : Series
            The outcomes, in the same units.
        tails : {"normal"}, optional
            Continues quantiles and open bins by a normal law's tails. Without it, nothing is
            assumed about them.

        Returns
        -------
        Backtest
            A measure that the forecasts cannot support is NaN.
        """
        return cls(*outside.scored(table, actual, tails), {}, [])

    @property
    def outcomes(self) -> Array:
        """The outcomes, shape (forecasts, 1)."""
        return self.rows[["actual"]].to_numpy()

    def quantile(self, probability: float) -> pd.Series:
        """Return each forecast's quantile, for a probability from 0.0025 to 0.9975."""
        probability = checks.number("probability", probability, 0.0025 - 1e-9, 0.9975 + 1e-9)
        values = quantiles(self.ensembles, np.array([probability]))
        return pd.Series(values[:, 0], self.rows.index)

    def quantile_score(self, probability: float = 0.05) -> pd.Series:
        """Return each forecast's pinball loss, in the units of the data. Lower is better."""
        error = self.rows["actual"] - self.quantile(probability).to_numpy()
        return (error * (probability - (error < 0))).rename("quantile_score")

    def coverage(self, level: float = 0.9) -> pd.Series:
        """Return, by horizon, how often the outcome fell in the central interval of this level."""
        level = checks.number("level", level, 0, 1)
        table = self.rows if has_band(self.ensembles, level) else self.scores
        covered = inside(table, self.ensembles, level)
        seen = table.assign(inside=covered).dropna(subset="actual")
        return seen.groupby("horizon")["inside"].agg(lambda part: part.mean(skipna=False))

    def losses(self) -> pd.DataFrame:
        """Return the `horizon` and the terms of `summary` for each forecast with an outcome."""
        table = measures(self.scores, self.ensembles)
        table.insert(0, "horizon", self.scores["horizon"].to_numpy())
        return table[self.scores["actual"].notna().to_numpy()]

    def summary(self) -> pd.DataFrame:
        """Tabulate the record by horizon.

        Returns
        -------
        DataFrame
            The number of `forecasts` scored, the mean `log_score`, `crps` and 5%
            `quantile_score`, the coverage of the 50% and 90% intervals, and p-values of the K-S
            and Berkowitz tests of calibration, which allow for overlapping horizons. Then come
            the mean's `rmse` and `bias`, the median's `mae`, the `quantile_loss` over 5% to 95%,
            and the CRPS with weight on either tail, `crps_left` and `crps_right`.
        """
        losses = self.losses()
        rows = {}
        for horizon, scores in self.scores.groupby("horizon"):
            at_horizon = losses[losses["horizon"] == horizon].drop(columns="horizon")
            pit = (
                scores["pit"]
                if scores["pit"].count() == len(at_horizon)
                else np.nan * scores["pit"]
            )
            means = averages(at_horizon)
            tests = significance.calibration(pit, horizon)
            densities = means[:"coverage_90"]
            points = means["rmse":]
            rows[horizon] = {"forecasts": len(at_horizon), **densities, **tests, **points}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("horizon")

    def during(self, periods: Omit) -> "Backtest":
        """Keep the forecasts of some dates.

        Parameters
        ----------
        periods : str or list
            Periods or ranges, such as "1985:2007". ``["1985:2019", "2021:2025"]`` leaves out 2020.

        Returns
        -------
        Backtest
        """
        dates = self.scores.index.union(pd.Index(self.scores["origin"])).unique().sort_values()
        kept = self.scores.index.isin(dates[omissions.covered(dates, periods, "periods")])
        if not kept.any():
            raise InputError(f"No forecast is of {periods}. The record covers {span(dates[1:])}.")
        return rows_of(self, np.flatnonzero(kept))

    def plot(self, horizon: int | None = None) -> "Figure":
        """Draw the PIT's histogram and correlograms, by default for the shortest horizon."""
        return lazy.plots().pit(self.at(horizon)["pit"])

    def at(self, horizon: int | None = None) -> pd.DataFrame:
        """Return the rows of `scores` for one horizon, by default the shortest."""
        horizons = sorted(set(self.scores["horizon"].tolist()))
        return self.scores[
            self.scores["horizon"] == checks.choice("horizon", horizon or horizons[0], horizons)
        ]

    def _display(self) -> Display:
        table = self.summary().drop(columns=_UNPRINTED, errors="ignore").dropna(axis=1, how="all")
        dates = self.scores.index.unique().sort_values()
        title = f"Backtest of {len(self.scores):,} forecasts, {wording.extent(dates)}"
        return Display([title, f"Units: {self.units}"], table, self.warnings, "{:.3f}")


def rows_of(record: Backtest, rows: Array, kind: type[Backtest] | None = None) -> Backtest:
    """Return some of a record's forecasts, as a record of its own class or of this one."""
    part = object.__new__(kind or type(record))
    vars(part).update(
        record.__getstate__(), failures=dict(record.failures), warnings=list(record.warnings)
    )
    for name in ("scores", *record.by_row):
        if (whole := getattr(record, name)) is not None:
            setattr(part, name, whole.take(rows, axis=0).copy())
    return part


def _keys(record: Backtest) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays([record.scores.index, record.scores["horizon"]])


def common(backtests: Mapping[str, Backtest]) -> dict[str, Backtest]:
    """Cut records to the forecasts that all of them made, saying so if any are lost."""
    if (
        not isinstance(backtests, Mapping)
        or not backtests
        or not all(isinstance(b, Backtest) for b in backtests.values())
    ):
        raise InputError("Pass a dict of backtests by name, such as {'AR': bm.backtest(...)}.")
    if not all(_keys(record).is_unique for record in backtests.values()):
        raise InputError(
            "A record has several nowcasts of a period. Choose one, as record.stage(2)."
        )
    shared = _keys(next(iter(backtests.values())))
    for record in backtests.values():
        shared = shared[shared.isin(_keys(record))]
    if shared.empty:
        raise InputError("The backtests share no forecast. Give them the same start and horizons.")
    if len(shared) < max(len(record.scores) for record in backtests.values()):
        warn(DataWarning(f"Only the {len(shared)} forecasts that every backtest made are used."))
    cut = {
        name: rows_of(record, _keys(record).get_indexer(shared))
        for name, record in backtests.items()
    }
    first, *others = (record.outcomes for record in cut.values())
    if not all(x.shape == first.shape and np.allclose(first, x, 1e-9, 0, True) for x in others):
        raise InputError("The backtests forecast different outcomes. Use one series, in one unit.")
    return cut
