"""Plots of fitted densities."""

import itertools

import numpy as np
from matplotlib.figure import Figure

from bayesmacro.data import marks
from bayesmacro.models.density.model import DensityAnalysis
from bayesmacro.models.density.moments import kernel_density
from bayesmacro.reporting import tables
from bayesmacro.reporting.plots import kinds, style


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
        label = f"{fit.model.family}, {kinds.describe(fit)[0]}"
        body.plot(grid, np.exp(law.logpdf(grid)), color=colour, label=label)
        left.plot(lows, law.cdf(lows), color=colour)
        right.plot(highs, -np.expm1(law.logcdf(highs)), color=colour)
    style.title(body, "Density")
    own = fits[0].model.y
    left.set_xlabel(marks.label(own), fontsize=9)
    for ax, text in ((left, "Chance of less"), (right, "Chance of more")):
        ax.set(yscale="log", ylim=(0.05 / len(y), 0.4))
        ax.locator_params(axis="x", nbins=4)
        style.title(ax, text)
    figure.legend(loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    return figure
