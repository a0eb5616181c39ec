"""Plots that set the data among data sets simulated from a model."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayesmacro.aliases import Values
from bayesmacro.data.frames import as_pandas
from bayesmacro.errors import InputError
from bayesmacro.reporting.plots import style

Statistic = Callable[[pd.Series], float]
_USUAL: dict[str, Statistic] = {
    "Mean": pd.Series.mean,
    "Standard deviation": pd.Series.std,
    "Autocorrelation": pd.Series.autocorr,
    "Excess kurtosis": pd.Series.kurt,
}


def predictive_check(
    y: Values, replicas: pd.DataFrame, statistics: Mapping[str, Statistic] | None = None
) -> Figure:
    """Draw where the data's statistics fall among those of simulated data sets.

    A line far out in a tail marks a feature of the data that the model does not produce.

    Parameters
    ----------
    y : Series or array_like, shape (n,)
        The data. Periods that are missing here are left out of the simulations too.
    replicas : DataFrame, shape (n, draws)
        From a model's `prior_predictive` or a posterior's `posterior_predictive`.
    statistics : dict of callable, optional
        By title, each from a Series to a number. The default is the mean, the standard deviation,
        the first autocorrelation and the excess kurtosis.

    Returns
    -------
    matplotlib Figure

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> post = bm.ARMA(y, (1, 0)).sample(seed=1)
    >>> figure = bm.plots.predictive_check(y, post.posterior_predictive(seed=1))
    """
    values = np.ravel(np.asarray(as_pandas(y), float))
    if not isinstance(replicas, pd.DataFrame) or len(replicas) != len(values):
        raise InputError(
            f"replicas must be a table with a row for each of the {len(values)} values of y. "
            "Pass model.y, and the result of prior_predictive or posterior_predictive."
        )
    data = pd.Series(values, replicas.index)
    statistics = statistics or _USUAL
    replicas = replicas.where(data.notna(), axis=0)
    figure, panels = style.panels(len(statistics), columns=4, height=1.9)
    for ax, (name, statistic) in zip(panels, statistics.items(), strict=True):
        actual = statistic(data)
        simulated = replicas.apply(statistic).dropna()
        # A prior's most extreme draws would squeeze the rest into one bar.
        low, high = simulated.quantile([0.02, 0.98])
        ax.hist(
            simulated, 24, range=(min(low, actual), max(high, actual)), color=style.BLUE, alpha=0.55
        )
        ax.axvline(actual, color=style.INK)
        ax.set_yticks([])
        ax.locator_params(axis="x", nbins=3)
        ax.spines["left"].set_visible(False)
        ax.set_xlabel(f"{np.mean(simulated >= actual):.0%} are at or above the data", fontsize=9)
        style.title(ax, name)
    return figure
