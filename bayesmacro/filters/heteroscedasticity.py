"""Remove a slowly changing mean and volatility from growth rates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Tensor, Values
from bayesmacro.data import calendar, marks
from bayesmacro.data.series import span, warn_if_levels, warn_if_seasonal
from bayesmacro.data.units import FILTERED
from bayesmacro.errors import ConvergenceWarning, InputError, warn
from bayesmacro.filters.inputs import odd_window, unbroken
from bayesmacro.forecasting.forecast import Forecast
from bayesmacro.forecasting.transformed import Linear, transformed


@dataclass(frozen=True, repr=False)
class Filtered:
    """Growth rates with their local mean and volatility taken out.

    ``filtered = mean + sd * (growth - local_mean)**d / volatility``, where the power keeps the
    sign, and `mean` and `sd` are those of the whole sample.

    Attributes
    ----------
    growth : Series, shape (n,)
        The input.
    filtered, local_mean, volatility : Series, shape (m,)
        On the dates that the windows allow, in the units of `growth` (to the power d, for
        `volatility`).
    d : float
        The power.
    warnings : tuple of str
        Reasons for caution.
    widening : float
        How far a restored forecast's bands widen, since the last mean and volatility are estimates.

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> result = bm.filters.moving_filter(y)
    >>> print(result.volatility.iloc[[0, -1]].round(2).to_list())
    [0.7, 0.33]
    """

    growth: pd.Series
    filtered: pd.Series
    local_mean: pd.Series
    volatility: pd.Series
    d: float = 1.0
    warnings: tuple[str, ...] = ()
    widening: float = 1.0

    def __repr__(self) -> str:
        dates = span(self.filtered.index)
        return f"Filtered: {len(self.filtered)} of {len(self.growth)} values, {dates}"

    def restore(self, values: Values | Forecast) -> Values | Forecast:
        """Take filtered values, or a forecast of them, back to the original scale.

        Parameters
        ----------
        values : Series, array_like or Forecast
            A Series on the filtered dates uses each date's mean and volatility. Anything else
            uses the latest ones. A Forecast needs d = 1 and ``ends="fill"``.

        Returns
        -------
        Series, ndarray or Forecast
        """
        centre, unit = self.local_mean.iloc[-1], self.volatility.iloc[-1] / self.growth.std()
        if isinstance(values, Forecast):
            return self._restore_forecast(values, centre - unit * self.growth.mean(), unit)
        if isinstance(values, pd.Series):
            centre = self.local_mean.reindex(values.index).fillna(centre)
            unit = (self.volatility.reindex(values.index) / self.growth.std()).fillna(unit)
        else:
            values = np.asarray(values, float)
        return centre + _power(unit * (values - self.growth.mean()), 1 / self.d)

    def _restore_forecast(self, forecast: Forecast, shift: float, scale: float) -> Forecast:
        if self.d != 1 or forecast.prediction.cumulative is None:
            raise InputError(
                "Only a growth forecast with d=1 can be restored. Restore its quantiles."
            )
        if not forecast.index.equals(calendar.following(self.growth.index, len(forecast))):
            raise InputError(
                "The forecast does not start where the data end, since full windows lose the "
                "last periods. Filter with ends='fill', and fit the whole result."
            )
        shifts = shift + scale * (1 - self.widening) * forecast.prediction.law.mean()
        maps = (Linear(x, scale * self.widening) for x in (shifts, shifts.cumsum()))
        prediction = transformed(forecast.prediction, *maps)
        return Forecast.of(forecast.index, prediction, self.growth)


def remove_heteroscedasticity(
    growth: Values,
    k: int = 15,
    l: int = 15,
    d: float = 1.0,
    gamma: float | None = 1600.0,
    *,
    form: str = "a",
    ends: str = "drop",
) -> pd.Series:
    """Give growth rates a constant mean and volatility, by Stockhammar and Öller's filter.

    The filter looks both ways in time, so a backtest must apply it inside each training sample.

    Parameters
    ----------
    growth : Series or array_like, shape (n,)
        Growth rates without gaps.
    k, l : int, default 15
        Odd window lengths for the local mean and the local volatility.
    d : float, default 1
        A power applied to the deviations, keeping their sign.
    gamma : float or None, default 1600
        The HP smoothing of the volatility. None leaves it unsmoothed.
    form : {"a", "b"}, default "a"
        "a" subtracts the centred mean and "b" that of one period earlier. With k = 1, "b" gives
        second differences.
    ends : {"drop", "fill"}, default "drop"
        "drop" keeps the dates with full windows, and loses k + l - 2 of them. "fill" keeps all
        by shortening the windows at the ends.

    Returns
    -------
    Series
        In the units of `growth`. `filters.moving_filter` returns the mean and volatility too.

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> len(y), len(bm.remove_heteroscedasticity(y))
    (202, 174)
    """
    return moving_filter(growth, k, l, d, gamma, form=form, ends=ends).filtered


def moving_filter(
    growth: Values,
    k: int = 15,
    l: int = 15,
    d: float = 1.0,
    gamma: float | None = 1600.0,
    *,
    form: str = "a",
    ends: str = "drop",
) -> Filtered:
    """Apply `remove_heteroscedasticity`, and keep the local mean and volatility.

    Parameters
    ----------
    growth, k, l, d, gamma, form, ends
        As in `remove_heteroscedasticity`.

    Returns
    -------
    Filtered

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> len(bm.filters.moving_filter(y, k=15, l=15).filtered)
    174
    """
    l = odd_window("l", l, 3)
    d = checks.number("d", d, above=0)
    series, local_mean = _local_mean(growth, k, form, ends, l)
    deviations = _power(series - local_mean, d).dropna()
    squares = (deviations**2).rolling(l, center=True, min_periods=2 if ends == "fill" else l)
    moving = np.sqrt(squares.sum().clip(lower=0) / (squares.count() - 1)).dropna()
    flat = moving <= 1e-6 * series.std() ** d
    if flat.any():
        raise InputError(
            f"The volatility is zero around {span(moving.index[flat])}, so there is nothing to "
            "divide by. Cut that stretch out, or lengthen l."
        )
    # Dividing by an estimated sd makes a normal variable a t, here with l - 1 degrees of freedom.
    of_volatility = np.sqrt((l - 1) / max(l - 3, 1))
    return _assemble(series, local_mean, moving, d, gamma, _widening(k) * of_volatility)


def garch_filter(
    growth: Values,
    kind: str = "garch",
    k: int = 15,
    gamma: float | None = None,
    *,
    form: str = "a",
    ends: str = "drop",
) -> Filtered:
    """Divide deviations from the local mean by a GARCH or EGARCH volatility, fitted by arch.

    Parameters
    ----------
    growth, k, form, ends
        As in `remove_heteroscedasticity`.
    kind : {"garch", "egarch"}, default "garch"
        GARCH(1,1), or EGARCH(1,1) with an asymmetry term.
    gamma : float, optional
        HP smoothing of the volatility.

    Returns
    -------
    Filtered

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> print(bm.filters.garch_filter(y).filtered.std().round(1))
    0.9
    """
    from arch import arch_model

    kind = checks.choice("kind", kind, ("garch", "egarch"))
    series, local_mean = _local_mean(growth, k, form, ends, 20)
    deviations = (series - local_mean).dropna()
    unit = deviations.std()
    model = arch_model(
        deviations.to_numpy() / unit, mean="Zero", vol=kind, o=int(kind == "egarch"), rescale=False
    )
    fit = model.fit(disp="off", show_warning=False)
    notes = (f"The {kind.upper()} fit did not converge. Try the other kind.",) * bool(
        fit.convergence_flag
    )
    for note in notes:
        warn(ConvergenceWarning(note))
    volatility = pd.Series(unit * fit.conditional_volatility, deviations.index)
    return _assemble(series, local_mean, volatility, 1.0, gamma, _widening(k), notes)


def _local_mean(
    growth: Values, k: int, form: str, ends: str, more: int
) -> tuple[pd.Series, pd.Series]:
    k = odd_window("k", k)
    lag = int(checks.choice("form", form, ("a", "b")) == "b")
    filled = checks.choice("ends", ends, ("drop", "fill")) == "fill"
    if k == 1 and not lag:
        raise InputError("With k=1, form 'a' leaves only zeros. Use form='b' or a longer window.")
    series = unbroken(growth, "growth", 3)
    warn_if_levels(series)
    warn_if_seasonal(series)
    needed = max(k, more) if filled else k + more + 1 + lag
    if len(series) < needed:
        raise InputError(
            f"growth has {len(series)} values, and is shorter than its windows, which need "
            f"{needed}. Shorten the windows, or use a longer sample."
        )
    mean = series.rolling(k, center=True, min_periods=1 if filled else k).mean().shift(lag)
    return series, mean.bfill() if filled else mean


def _widening(k: int) -> float:
    """Return the sd of a new value around the last local mean, over that of a value within one.

    A centred window of k values holds the value itself. The last holds (k + 1) / 2 earlier ones.
    """
    return float(np.sqrt((1 + 2 / (k + 1)) / (1 - 1 / k))) if k > 1 else 1.0


def _assemble(
    series: pd.Series,
    local_mean: pd.Series,
    volatility: pd.Series,
    d: float,
    gamma: float | None,
    widening: float,
    notes: tuple[str, ...] = (),
) -> Filtered:
    if gamma is not None:
        from statsmodels.tsa.filters.hp_filter import hpfilter

        trend = hpfilter(volatility.to_numpy(), checks.number("gamma", gamma, above=0))[1]
        volatility = pd.Series(trend, volatility.index)
        if len(negative := volatility.index[volatility <= 0]):
            raise InputError(
                f"The smoothed volatility is not positive around {span(negative)}, "
                "because it overshoots after a sharp change. Lower gamma, or pass gamma=None."
            )
    local_mean = local_mean.loc[volatility.index]
    standard = _power(series.loc[volatility.index] - local_mean, d) / volatility
    filtered = pd.Series(
        (series.mean() + series.std() * standard).to_numpy(), volatility.index, name=series.name
    )
    marks.mark(filtered, FILTERED)
    local_mean, volatility = local_mean.rename("local_mean"), volatility.rename("volatility")
    return Filtered(series, filtered, local_mean, volatility, d, notes, widening)


def _power(values: Tensor, power: float) -> Tensor:
    return np.sign(values) * np.abs(values) ** power
