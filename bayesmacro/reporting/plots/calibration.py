"""Plots of how well density forecasts matched what happened."""

import itertools
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesmacro import checks
from bayesmacro.aliases import Values
from bayesmacro.errors import InputError
from bayesmacro.evaluation.league import shared_loss
from bayesmacro.evaluation.record import Backtest, common
from bayesmacro.evaluation.significance import fluctuation_test
from bayesmacro.reporting.plots import style


def pit(values: Values, bins: int = 10, lags: int = 20) -> Figure:
    """Draw the histogram of PIT values, and the correlograms of their first four powers.

    Good one-step forecasts give independent uniform values, which stay inside the 95% bands.
    Forecasts further ahead overlap, so theirs are correlated and the bands are too narrow.

    Parameters
    ----------
    values : Series or array_like, shape (n,)
        The forecast cdf at each outcome, in date order. NaN is skipped.
    bins : int, default 10
        Bars in the histogram.
    lags : int, default 20
        Lags in the correlograms.

    Returns
    -------
    matplotlib Figure

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> figure = bm.plots.pit(bm.backtest(bm.ARMA(y, (1, 0)), "2000").scores["pit"])
    """
    import matplotlib.pyplot as plt
    from scipy import stats
    from statsmodels.tsa.stattools import acf

    z = pd.Series(values, dtype=float).dropna().to_numpy()
    if len(z) < 5 or z.min() < 0 or z.max() > 1:
        raise InputError("PIT values lie between 0 and 1. Pass at least five.")
    bins = checks.integer("bins", bins, 2, 1000)
    lags = min(checks.integer("lags", lags, 1, 10**4), len(z) // 2)
    figure, grid = plt.subplot_mosaic(
        "h12;h34", figsize=(9, 3.6), layout="constrained", width_ratios=[3, 2, 2]
    )
    ax = style.axes(grid["h"])
    ax.axhspan(
        *np.array(stats.binom.interval(0.95, len(z), 1 / bins)) * bins / len(z),
        color=style.GREY,
        alpha=0.2,
        lw=0,
    )
    ax.hist(z, bins, range=(0, 1), density=True, color=style.BLUE, alpha=0.6, rwidth=0.92)
    style.title(ax, f"PIT of {len(z):,} forecasts")
    for power in range(1, 5):
        ax = style.axes(grid[str(power)])
        ax.axhspan(-1.96 / len(z) ** 0.5, 1.96 / len(z) ** 0.5, color=style.GREY, alpha=0.2, lw=0)
        ax.bar(range(1, lags + 1), acf((z - z.mean()) ** power, nlags=lags)[1:], color=style.BLUE)
        style.title(ax, f"Correlogram, power {power}")
    return figure


def cumulative_scores(
    backtests: Mapping[str, Backtest],
    benchmark: str | None = None,
    horizon: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw each model's running log score, less a benchmark's.

    Parameters
    ----------
    backtests : dict of Backtest
        By name.
    benchmark : str, optional
        The default is the first.
    horizon : int, optional
        The default is the shortest.
    ax : matplotlib Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> records = {f"AR({p})": bm.backtest(bm.ARMA(y, (p, 0)), "2005") for p in (0, 1)}
    >>> ax = bm.plots.cumulative_scores(records)
    """
    scores = pd.DataFrame(
        {name: b.at(horizon)["log_score"] for name, b in common(backtests).items()}
    )
    benchmark = checks.choice("benchmark", benchmark or scores.columns[0], scores.columns)
    gains = scores.sub(scores[benchmark], axis=0).drop(columns=benchmark).dropna().cumsum()
    ax = style.axes(ax)
    for name, colour in zip(gains, itertools.cycle(style.CYCLE)):
        ax.plot(style.positions(gains.index), gains[name], color=colour, label=name)
    ax.axhline(0, color=style.GREY, linewidth=0.6)
    style.title(ax, f"Cumulative log score, less that of {benchmark}")
    style.legend(ax)
    return ax


def fluctuation(
    backtests: Mapping[str, Backtest],
    benchmark: str | None = None,
    horizon: int | None = None,
    loss: str | None = None,
    window: float = 0.3,
    ax: Axes | None = None,
) -> Axes:
    """Draw each model's rolling advantage over a benchmark, with the fluctuation test's band.

    Parameters
    ----------
    backtests, benchmark, horizon, ax
        As in `cumulative_scores`.
    loss : str, optional
        As in `league_table`.
    window : float, default 0.3
        The share of the sample in each window, which is drawn at its last date.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> records = {f"AR({p})": bm.backtest(bm.ARMA(y, (p, 0)), "2005") for p in (0, 1)}
    >>> ax = bm.plots.fluctuation(records)
    """
    records = common(backtests)
    benchmark = checks.choice("benchmark", benchmark or next(iter(records)), records)
    loss = shared_loss(records, loss)
    horizon = records[benchmark].at(horizon)["horizon"].iloc[0]
    merits = pd.DataFrame(
        {n: r.losses().query(f"horizon == {horizon}")[loss] for n, r in records.items()}
    ) * (1 if loss == "log_score" else -1)
    ax = style.axes(ax)
    for name, colour in zip(merits.columns.drop(benchmark), itertools.cycle(style.CYCLE)):
        test = fluctuation_test(merits[name], merits[benchmark], int(horizon), window)
        if np.isnan(test.pvalue):
            raise InputError("A window has too few forecasts. Widen it, or start earlier.")
        ax.plot(style.positions(test.statistics.index), test.statistics, color=colour, label=name)
        for side in (-1, 1):
            ax.axhline(side * test.critical, color=colour, linestyle=":", linewidth=1)
    ax.axhline(0, color=style.GREY, linewidth=0.6)
    ax.set_ylabel("t statistic, with 5% critical values")
    style.title(ax, f"Rolling advantage over {benchmark} in {loss.replace('_', ' ')}")
    style.legend(ax, ncols=4, loc="upper center", bbox_to_anchor=(0.5, -0.1))
    return ax
