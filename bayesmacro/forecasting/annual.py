"""Annual growth rates from log growth."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmacro.aliases import Array, Tensor
from bayesmacro.data import calendar
from bayesmacro.errors import InputError
from bayesmacro.forecasting.predictive import Level, Prediction, Predictive

UNITS = "% change, annualised"


@dataclass(frozen=True)
class AnnualRate(Predictive):
    """The law of an index less 100. Where `unbounded`, the index has no mean."""

    index: Level
    unbounded: Array

    def logpdf(self, x: Array) -> Array:
        """Return the log density."""
        return self.index.logpdf(x + 100)

    def cdf(self, x: Array) -> Array:
        """Return the probability of a value at or below `x`."""
        return self.index.cdf(x + 100)

    def mean(self) -> Array:
        """Return the mean, or NaN if there is none."""
        return np.where(self.unbounded, np.nan, self.index.mean() - 100)

    def quantile(self, probability: float, paths: Array) -> Array:
        """Return the exact quantile."""
        return self.index.quantile(probability, paths) - 100


def annualised(
    growth: Prediction, history: pd.Series, scale: float
) -> tuple[Prediction, pd.Series]:
    """Compound each period's growth over a year, in percent, in a forecast and in its past."""
    assert growth.cumulative is not None
    per_period = scale / per_year(history.index)
    index = Level(growth.law, 100.0, per_period, growth.paths)
    with np.errstate(over="ignore"):
        law = AnnualRate(index, np.isinf(growth.cumulative.mean_exp(1 / per_period)))
        paths, past = (rate_of(x, history.index, scale) for x in (growth.paths, history))
    return Prediction(law, None, paths), past


def rate_of(growth: Tensor, index: pd.Index, scale: float) -> Tensor:
    """Compound one period's log growth times `scale` over a year, in percent."""
    return 100 * np.expm1(growth / (scale / per_year(index)))


def growth_of(rate: float, index: pd.Index, scale: float) -> float:
    """Invert `rate_of`."""
    return np.log1p(rate / 100) * scale / per_year(index)


def per_year(index: pd.Index) -> int:
    """Count the periods in a year, which must be made of whole months."""
    own = calendar.infer(index)
    if own.unit != "month" or 12 % own.step:
        raise InputError(
            f"Annual rates need monthly, quarterly or annual dates, not {own} data. Use the "
            "growth of each period instead."
        )
    return 12 // own.step


def _joined(history: pd.Series, paths: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """Put the last two years of data in front of every path. Also return the periods a year."""
    periods = per_year(history.index)
    past = history.tail(2 * periods)
    repeated = pd.DataFrame(np.tile(past.to_numpy()[:, None], paths.shape[1]), past.index)
    return pd.concat([repeated, paths]), periods


def year_on_year(history: pd.Series, paths: pd.DataFrame) -> pd.DataFrame:
    """Return percent changes over a year, shape (horizon, paths); NaN where data are missing."""
    growth, periods = _joined(history, paths)
    return 100 * np.expm1(sum(growth.shift(lag) for lag in range(periods))).iloc[-len(paths) :]


def annual_average(history: pd.Series, paths: pd.DataFrame) -> pd.DataFrame:
    """Return percent changes of the yearly average level, shape (complete years, paths)."""
    growth, periods = _joined(history, paths)
    years, rows = calendar.timestamps(growth.index).year, {}
    for year in years[-len(paths) :].unique():
        both = growth[(years == year - 1) | (years == year)].to_numpy()
        if len(both) == 2 * periods:
            # Growth into the first period cancels, and may be unknown.
            levels = np.exp(np.insert(both[1:], 0, 0.0, axis=0).cumsum(axis=0))
            rows[year] = 100 * (levels[periods:].sum(axis=0) / levels[:periods].sum(axis=0) - 1)
    if not rows:
        raise InputError("The forecast does not complete a calendar year. Lengthen the horizon.")
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("year")
