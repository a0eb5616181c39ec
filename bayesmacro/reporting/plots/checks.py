"""Plots that set a fitted model, or its past forecasts, beside the data."""

import itertools
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesmacro import checks
from bayesmacro.aliases import Seed, Values
from bayesmacro.data import marks
from bayesmacro.data.series import as_pandas
from bayesmacro.errors import InputError
from bayesmacro.evaluation.league import shared_loss
from bayesmacro.evaluation.record import Backtest, common
from bayesmacro.evaluation.significance import fluctuation_test
from bayesmacro.models.density.estimation import kernel_density
from bayesmacro.models.density.model import DensityAnalysis
from bayesmacro.models.income.results import IncomeAnalysis
from bayesmacro.reporting import tables
from bayesmacro.reporting.plots import style

Statistic = Callable[[pd.Series], float]
_USUAL: dict[str, Statistic] = {
    "Mean": pd.Series.mean,
    "Standard deviation": pd.Series.std,
    "Autocorrelation": pd.Series.autocorr,
    "Excess kurtosis": pd.Series.kurt,
}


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


def densities(*fits: DensityAnalysis) -> Figure:
    """Draw fitted densities over the data, and each tail's probability on a log scale.

    Parameters
    ----------
    *fits : DensityFit or DensityPosterior
        Fits of one sample. Each is drawn at its `params`.

    Returns
    -------
    matplotlib Figure

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> figure = bm.plots.densities(bm.Density(y, "t").fit())
    """
    tables.labels(fits)
    y = np.sort(fits[0].model.y.dropna())
    figure, (body, left, right) = style.panels(3, height=3)
    grid = np.linspace(np.quantile(y, 0.002), np.quantile(y, 0.998), 400)
    body.hist(y, 30, range=(grid[0], grid[-1]), density=True, color=style.GREY, alpha=0.25)
    body.plot(grid, kernel_density(y, grid), ":", color=style.INK, label="Data")
    count = max(3, len(y) // 5)
    shares = (np.arange(count) + 0.5) / len(y)
    lows, highs = np.linspace(y[0], y[count], 200), np.linspace(y[-count], y[-1], 200)
    left.plot(y[:count], shares, ".", color=style.INK, ms=4)
    right.plot(y[::-1][:count], shares, ".", color=style.INK, ms=4)
    for fit, colour in zip(fits, itertools.cycle(style.CYCLE)):
        law = fit.law
        label = f"{fit.model.family}, {style.describe(fit)[0]}"
        body.plot(grid, np.exp(law.logpdf(grid)), color=colour, label=label)
        left.plot(lows, law.cdf(lows), color=colour)
        right.plot(highs, -np.expm1(law.logcdf(highs)), color=colour)
    style.title(body, "Density")
    observed = fits[0].model.y
    left.set_xlabel(marks.label(observed), fontsize=9)
    for ax, text in ((left, "Chance of less"), (right, "Chance of more")):
        ax.set(yscale="log", ylim=(0.05 / len(y), 0.4))
        ax.locator_params(axis="x", nbins=4)
        style.title(ax, text)
    figure.legend(loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    return figure


def income_checks(fit: IncomeAnalysis, draws: int = 50, seed: Seed = 0) -> Figure:
    """Draw the data's means, autocovariances, histogram and Pareto plot against the model's.

    Parameters
    ----------
    fit : IncomeFit or IncomePosterior
        The fit.
    draws, seed
        As in its `predictive_checks`.

    Returns
    -------
    matplotlib Figure

    Examples
    --------
    >>> panel = bm.datasets.wage_panel().query("person < 3000")
    >>> fit = bm.IncomeProcess(panel, "earnings", "person", "year", trend=True).fit()
    >>> figure = bm.plots.income_checks(fit, draws=10)
    """
    means, covariances, first = fit.predictive_checks(draws, seed)
    figure, (top, right, histogram, pareto) = style.panels(4, columns=2, height=2.6)
    for ax, table, text in (
        (top, means, "Mean earnings"),
        (right, covariances, "Covariance with the first spell"),
    ):
        ax.fill_between(
            table.index, table["lower"], table["upper"], color=style.BLUE, alpha=0.2, lw=0
        )
        ax.plot(table["model"], color=style.BLUE, label="Model")
        ax.plot(table["data"], "o", color=style.INK, ms=4, label="Data")
        ax.set_xlabel("Spell")
        style.title(ax, text)
    style.legend(top)
    data = first["data"].to_numpy()
    simulated = first.drop(columns="data").to_numpy().ravel()
    bins = np.linspace(0, np.quantile(data, 0.995), 30)
    histogram.hist(data, bins, density=True, color=style.GREY, alpha=0.5)
    histogram.hist(simulated, bins, density=True, color=style.BLUE, histtype="step")
    style.title(histogram, "Earnings in the first spell")
    for values, marker, colour in ((simulated, "-", style.BLUE), (data, ".", style.INK)):
        shares = (np.arange(len(values)) + 0.5) / len(values)
        shown = (shares < 0.5) & (shares >= 0.2 / len(data))
        pareto.plot(
            np.log(np.sort(values)[::-1][shown]), np.log(shares[shown]), marker, color=colour, ms=4
        )
    pareto.set(xlabel="Log earnings", ylabel="Log share above")
    style.title(pareto, "Pareto plot of the upper half")
    return figure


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
