"""Plots in the frequency domain."""

import itertools

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesmacro.filters.detrending import Detrended
from bayesmacro.reporting.plots import style


def gains(*filters: Detrended, ax: Axes | None = None) -> Axes:
    """Draw the gain of each filter.

    Parameters
    ----------
    *filters : Detrended
        Results of `filters.detrend`.
    ax : matplotlib Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> ax = bm.plots.gains(bm.filters.detrend(np.log(bm.datasets.us_gdp()), "hp"))
    """
    ax = style.axes(ax)
    frequencies = np.linspace(1e-3, np.pi, 400)
    for result, colour in zip(filters, itertools.cycle(style.CYCLE)):
        ax.plot(frequencies, result.gain(frequencies), color=colour, label=result.label)
    _periods(ax)
    style.title(ax, "Gain")
    style.legend(ax)
    return ax


def cross_spectrum(table: pd.DataFrame) -> Figure:
    """Draw both spectra, the coherency, the phase and the gain.

    Parameters
    ----------
    table : DataFrame
        The result of `filters.cross_spectrum`.

    Returns
    -------
    matplotlib Figure

    Examples
    --------
    >>> macro = bm.datasets.us_macro()
    >>> x, y = bm.growth(macro["realcons"]), bm.growth(macro["realinv"])
    >>> figure = bm.plots.cross_spectrum(bm.filters.cross_spectrum(x, y))
    """
    figure, (both, *rest) = style.panels(4, columns=2)
    for name, colour in (("x", style.BLUE), ("y", style.ORANGE)):
        values = table[f"spectrum_{name}"]
        both.plot(values / values.mean(), color=colour, label=name)
    style.title(both, "Spectra, relative to white noise")
    style.legend(both)
    titles = {"coherency": "Squared coherency", "phase": "Phase (rising: x leads)", "gain": "Gain"}
    for ax, (name, text) in zip(rest, titles.items(), strict=True):
        ax.plot(table[name], "." if name == "phase" else "-", color=style.INK, ms=3)
        style.title(ax, text)
    for ax in (both, *rest):
        _periods(ax)
    return figure


def _periods(ax: Axes) -> None:
    periods = np.array([32, 12, 8, 6, 4, 3, 2])
    ax.set_xticks(2 * np.pi / periods, periods)
    ax.set(xlim=(0, np.pi), xlabel="Length of the cycle, in periods")
