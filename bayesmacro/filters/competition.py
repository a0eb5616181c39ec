"""Does estimating an ARMA on filtered data improve its forecasts of the raw series."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array, Values
from bayesmacro.errors import ConvergenceWarning, InputError, muted, warn
from bayesmacro.evaluation.significance import diebold_mariano
from bayesmacro.filters.heteroscedasticity import moving_filter, remove_heteroscedasticity
from bayesmacro.filters.inputs import unbroken
from bayesmacro.inference.replicate import replicate
from bayesmacro.models.arma.model import ARMA
from bayesmacro.models.arma.orders import arma_orders

_FILTERED = "filtered ARMA"


def stationarity_tests(lags: int = 4, **series: Values) -> pd.DataFrame:
    """Test series for a unit root and for changing variance.

    Parameters
    ----------
    lags : int, default 4
        Lags in the ARCH-LM test.
    **series : Series or array_like
        Each by the name of its row, such as ``before=y, after=filtered``.

    Returns
    -------
    DataFrame
        P-values. `adf` and `phillips_perron` have a unit root as their null, so small is good.
        `arch_lm` and `breusch_pagan` (against a trend) have a constant variance, so large is.

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> list(bm.filters.stationarity_tests(growth=y).index)
    ['growth']
    """
    from arch.unitroot import ADF, PhillipsPerron
    from arch.utility.exceptions import InfeasibleTestException
    from statsmodels.stats.diagnostic import het_breuschpagan
    from statsmodels.tsa.tsatools import lagmat

    lags = checks.integer("lags", lags, 1, 1000)
    if not series:
        raise InputError("Name each series to test, as in stationarity_tests(before=y).")
    rows = {}
    for name, values in series.items():
        y = unbroken(values, name, 3 * lags + 15).to_numpy()
        y = (y - y.mean()) / y.std()
        ones = np.ones(len(y))
        # Engle's test is the Breusch-Pagan regression on lagged squares.
        squares = np.column_stack([ones, lagmat(y**2, lags)])[lags:]
        try:
            unit_root = {"adf": ADF(y).pvalue, "phillips_perron": PhillipsPerron(y).pvalue}
        except InfeasibleTestException as error:
            raise InputError(
                f"{name} hardly moves, so it has no unit root test. Use a longer sample."
            ) from error
        rows[name] = {
            **unit_root,
            "arch_lm": het_breuschpagan(y[lags:], squares)[1],
            "breusch_pagan": het_breuschpagan(
                y, np.column_stack([ones, np.linspace(-1, 1, len(y))])
            )[1],
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def white_noise_experiment(
    replications: int = 10_000,
    length: int = 200,
    gammas: Sequence[float] = (1600, 10_000, 100_000),
    k: int = 15,
    l: int = 15,
    **options: Any,
) -> pd.DataFrame:
    """Filter normal white noise, to see what the filter itself adds (the thesis's table I.4.2).

    Parameters
    ----------
    replications : int, default 10000
        How many series.
    length : int, default 200
        Observations in each.
    gammas : sequence of float
        HP smoothing values.
    k, l : int, default 15
        The windows.
    **options
        `seed`, `executor`, `checkpoint` and `progress`, as in `replicate`.

    Returns
    -------
    DataFrame
        A column for the noise and one for each gamma. The rows are average moments, and how
        often the Jarque-Bera and Ljung-Box tests reject at 5%.

    Examples
    --------
    >>> bm.filters.white_noise_experiment(replications=20, gammas=[1600]).shape
    (7, 2)
    """
    task = functools.partial(
        _white_noise, checks.integer("length", length, 60, 10**6), tuple(gammas), k, l
    )
    done = replicate(task, replications, label="White noise", key=repr(task.args), **options)
    rows = ["mean", "sd", "skewness", "kurtosis", "jarque_bera", "ljung_box_12", "ljung_box_24"]
    return pd.DataFrame(
        {name: np.mean(list(values), axis=0) for name, values in done.results.items()}, rows
    )


def _white_noise(
    length: int, gammas: Sequence[float], k: int, l: int, number: int, rng: np.random.Generator
) -> dict[str, list[float]]:
    from statsmodels.stats.stattools import jarque_bera
    from statsmodels.tsa.stattools import acf, q_stat

    def describe(x: np.ndarray) -> list[float]:
        _, normal, skewness, kurtosis = jarque_bera(x)
        white = q_stat(acf(x, nlags=24)[1:], len(x))[1][[11, 23]]
        return [x.mean(), x.std(ddof=1), skewness, kurtosis, normal < 0.05, *(white < 0.05)]

    noise = rng.standard_normal(length)
    filtered = {
        f"gamma={g:g}": moving_filter(noise, k, l, gamma=g).filtered.to_numpy() for g in gammas
    }
    return {name: describe(x) for name, x in {"white noise": noise, **filtered}.items()}


class Competition(NamedTuple):
    """The result of `forecast_competition`.

    Attributes
    ----------
    accuracy : DataFrame
        100 times the root mean squared error over the data's sd, by holdout and model.
    tests : DataFrame
        Diebold-Mariano `statistic` and `pvalue` of each rival against the filtered ARMA. A
        positive statistic means that the rival's errors are larger.
    errors : DataFrame
        Every forecast error, by holdout and date.
    warnings : list of str
        Fits that did not converge or lay on a bound.
    """

    accuracy: pd.DataFrame
    tests: pd.DataFrame
    errors: pd.DataFrame
    warnings: list[str]


def forecast_competition(
    growth: Values,
    holdouts: Sequence[int] = (4, 8, 12, 20),
    max_order: tuple[int, int] = (2, 2),
    *,
    criterion: str = "schwarz",
    **options: Any,
) -> Competition:
    """Hold out the end of a series, and forecast it with four models (the thesis's section I.5).

    They are an ARMA, an ARMA estimated on filtered data and applied to the raw series, an
    ARFIMA(1, d, 0), and an AR(1) with GARCH errors. The filter
    and every estimate use the training sample alone.

    Parameters
    ----------
    growth : Series or array_like, shape (n,)
        Growth rates without gaps.
    holdouts : sequence of int, default (4, 8, 12, 20)
        How many final periods to forecast, from one origin each.
    max_order : (int, int), default (2, 2)
        The largest ARMA order.
    criterion : {"schwarz", "aic"}, default "schwarz"
        What picks the ARMA orders.
    **options
        Passed to `remove_heteroscedasticity`.

    Returns
    -------
    Competition
        The holdouts overlap, so the tests average the losses of each date first. They rest on
        few dates, and have little power.

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> import warnings
    >>> with warnings.catch_warnings(record=True, action="always") as seen:
    ...     table = bm.filters.forecast_competition(y, holdouts=[4], max_order=(1, 0))
    >>> print(seen[-1].message)
    These fits did not converge or lie on a bound: ARFIMA, holdout 4.
    """
    y = unbroken(growth, "growth", 70)
    criterion = checks.choice("criterion", criterion, ("schwarz", "aic"))
    errors = {}
    notes = []

    def order_of(series: pd.Series) -> tuple[int, int]:
        return arma_orders(series, max_order)[criterion].idxmax()

    for holdout in [checks.integer("A holdout", size, 1, len(y) - 60) for size in holdouts]:
        train = y.iloc[:-holdout]
        filtered = remove_heteroscedasticity(train, **options)
        with muted():
            forecasts = {
                "ARMA": _arma(train, train, order_of(train), holdout),
                _FILTERED: _arma(filtered, train, order_of(filtered), holdout),
                "ARFIMA": arfima_forecast(train.to_numpy(), holdout)[1:],
                "GARCH": _garch(train.to_numpy(), holdout),
            }
        notes += [
            f"{name}, holdout {holdout}" for name, (_, sound) in forecasts.items() if not sound
        ]
        errors[holdout] = pd.DataFrame(
            {name: y.iloc[-holdout:] - mean for name, (mean, _) in forecasts.items()}
        )
    if notes:
        warn(
            ConvergenceWarning(
                f"These fits did not converge or lie on a bound: {'; '.join(notes)}."
            )
        )
    table = pd.concat(errors, names=["holdout", "date"])
    accuracy = 100 * (table**2).groupby("holdout").mean() ** 0.5 / y.std()
    losses = (table**2).groupby("date").mean()
    overlap = 1 + int(len(losses) ** (1 / 3))
    tests = {
        name: diebold_mariano(losses[name], losses[_FILTERED], overlap)
        for name in losses
        if name != _FILTERED
    }
    return Competition(accuracy, pd.DataFrame(tests).T, table, notes)


def _arma(
    estimated_on: pd.Series, applied_to: pd.Series, order: tuple[int, int], steps: int
) -> tuple[Array, bool]:
    fit = ARMA(estimated_on, order).fit()
    applied = ARMA(applied_to, order, fixed=fit.params.to_dict()).fit()
    return applied.forecast(steps, paths=2).mean.to_numpy(), not fit.problems


def _garch(y: Array, steps: int) -> tuple[Array, bool]:
    from arch import arch_model

    fit = arch_model(y / y.std(), mean="AR", lags=1, rescale=False).fit(
        disp="off", show_warning=False
    )
    return y.std() * fit.forecast(horizon=steps).mean.to_numpy()[-1], not fit.convergence_flag


def arfima_forecast(y: Array, steps: int) -> tuple[float, Array, bool]:
    """Fit an ARFIMA(1, d, 0) by conditional least squares.

    Returns d, the point forecasts, and whether d is inside its stationary range.
    """
    from scipy import optimize, signal

    centred = (y - y.mean()) / y.std()
    lags = np.arange(1, len(y) + steps)

    def fitted(d: float) -> tuple[float, Array]:
        weights = np.cumprod([1, *(lags - 1 - d) / lags])
        rest = signal.fftconvolve(centred, weights)[: len(y)]
        polynomial = np.convolve(weights, [1, -rest[1:] @ rest[:-1] / (rest @ rest)])
        return float(np.sum(signal.fftconvolve(centred, polynomial)[: len(y)] ** 2)), polynomial

    # The sum of squares can have two minima, so a grid brackets the lower one.
    start = min(np.linspace(-0.45, 0.45, 19), key=lambda d: fitted(d)[0])
    d = optimize.minimize_scalar(lambda d: fitted(d)[0], bounds=(start - 0.05, start + 0.05)).x
    polynomial = fitted(d)[1]
    path = np.pad(centred, (0, steps))
    for t in range(len(y), len(path)):
        path[t] = -polynomial[1 : t + 1] @ path[t - 1 :: -1]
    return float(d), y.mean() + y.std() * path[len(y) :], bool(abs(d) < 0.499)
