"""Plots of a model's state through time."""

from typing import TYPE_CHECKING

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesmacro.data.marks import label
from bayesmacro.reporting.plots import style

if TYPE_CHECKING:
    from bayesmacro.core.results.states import StateAnalysis

_MOST_PANELS = 8


def states(fit: "StateAnalysis", level: float = 0.9) -> Figure:
    """Draw the data, and below them each quantity of the fit's `states` with its band.

    Parameters
    ----------
    fit : StateFit or StatePosterior
        Of a `RecursiveModel` or a `StochasticVolatility`. The first eight quantities are drawn.
    level : float, default 0.9
        Coverage of the bands.

    Returns
    -------
    matplotlib Figure

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> figure = bm.plots.states(bm.StochasticVolatility(y, lags=1).fit())
    """
    table = fit.states(level)
    y = fit.contract.observed
    names = table.columns[::3][:_MOST_PANELS]
    x = style.positions(table.index)
    figure, (top, *rest) = style.panels(1 + len(names), columns=1, height=1.8)
    top.plot(x, y, color=style.INK, linewidth=0.8)
    style.title(top, "Data" if y.name is None else y.name)
    style.units(top, label(y))
    for ax, name in zip(rest, names, strict=True):
        state(table, name, ax, level)
        ax.sharex(top)
    top.set_xlim(x[0], x[-1])
    return figure


def state(
    table: pd.DataFrame, name: str, ax: Axes | None = None, level: float = 0.9, units: str = ""
) -> Axes:
    """Draw one quantity of a table of states, with its band."""
    ax = style.axes(ax)
    x = style.positions(table.index)
    ends = table[f"{name}_lower"], table[f"{name}_upper"]
    ax.fill_between(x, *ends, color=style.BLUE, alpha=0.25, linewidth=0)
    ax.plot(x, table[name], color=style.BLUE, linewidth=1.2)
    # A crisis would flatten every other movement of a positive quantity.
    if 0 < 12 * table[name].min() < table[name].max() > 8 * table[name].median():
        style.log_scale(ax)
    style.title(ax, f"{name.replace('_', ' ').capitalize()}, with a {level:.0%} band")
    style.units(ax, units)
    return ax
