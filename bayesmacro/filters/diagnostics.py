"""Does a filter remove what it should, and leave white noise alone."""

import functools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Json, Values
from bayesmacro.errors import InputError
from bayesmacro.filters.heteroscedasticity import moving_filter
from bayesmacro.filters.inputs import unbroken
from bayesmacro.inference.replicate import replicate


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
    **options: Json,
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
