"""Plots of panel models."""

import numpy as np
from matplotlib.figure import Figure

from bayesmacro.aliases import Seed
from bayesmacro.models.income.results import IncomeAnalysis
from bayesmacro.reporting.plots import style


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
