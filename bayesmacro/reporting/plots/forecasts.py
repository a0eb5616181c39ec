"""Plots of forecasts."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from bayesmacro import checks, limits
from bayesmacro.reporting.plots import style

if TYPE_CHECKING:
    from bayesmacro.forecasting.forecast import Forecast
_BANDS = {90: 0.2, 70: 0.38, 50: 0.58}


def fan_chart(forecast: "Forecast", ax: Axes | None = None, history: int = 40) -> Axes:
    """Draw a forecast's median and central bands after the recent data.

    Parameters
    ----------
    forecast : Forecast
        Of growth rates or levels. A scenario's baseline is drawn over it.
    ax : matplotlib Axes, optional
        Where to draw.
    history : int, default 40
        How many past periods to show.

    Returns
    -------
    matplotlib Axes
    """
    history = checks.integer("history", history, 0, limits.OBSERVATIONS)
    ax = style.axes(ax)
    past = forecast.history.tail(history)
    last = past.tail(1).dropna()
    x = np.concatenate([style.positions(last.index), style.positions(forecast.index)])

    def line(probability: float) -> np.ndarray:
        return np.append(last, forecast.quantile(probability))

    for share, depth in _BANDS.items():
        shade = 1 - depth * (1 - np.array(to_rgb(style.BLUE)))
        ends = line(0.5 - share / 200), line(0.5 + share / 200)
        ax.fill_between(x, *ends, color=shade, linewidth=0, label=f"{share}%")
    ax.plot(x, line(0.5), color="#003A5C", label="Median")
    if (baseline := forecast.baseline) is not None:
        low, median, high = (np.append(last, baseline.quantile(q)) for q in (0.05, 0.5, 0.95))
        ax.plot(x, median, color=style.ORANGE, linestyle="--", label="Baseline, with 90%")
        ax.plot(x, low, x, high, color=style.ORANGE, linestyle=":", linewidth=1)
    ax.plot(style.positions(past.index), past, color=style.INK, linewidth=1.2, label="Data")
    if ax.get_ylim()[0] < 0 < ax.get_ylim()[1]:
        ax.axhline(0, color=style.GREY, linewidth=0.6)
    if x.dtype.kind == "M":
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
    style.title(ax, forecast.title)
    style.legend(ax, ncols=6, loc="upper center", bbox_to_anchor=(0.5, -0.1))
    return ax
