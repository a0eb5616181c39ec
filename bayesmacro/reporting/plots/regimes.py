"""Plots of what a model says about each date."""

from typing import Any

import pandas as pd

from bayesmacro.reporting import tables
from bayesmacro.reporting.plots import style


def jump_probabilities(*fits: Any, given: str = "value", shade: Any = None) -> Any:
    """Draw growth, and below it each date's probability of an up and of a down jump.

    Parameters
    ----------
    *fits : JumpFit or JumpPosterior
        The first is drawn as bars and any others as dots.
    given : {"value", "tail"}, default "value"
        As in a fit's `jump_probabilities`.
    shade : DataFrame or list of (first, last), optional
        Periods to shade, such as ``bm.datasets.us_recessions()``.

    Returns
    -------
    matplotlib Figure
    """
    tables.labels(fits)
    y = fits[0].model.y
    x = style.positions(y.index)
    figure, panels = style.panels(3, columns=1, height=1.7)
    panels[0].plot(x, y, color=style.INK, linewidth=0.7)
    style.title(panels[0], "Growth" if y.name is None else f"Growth of {y.name}")
    for fit, colour in zip(fits, style.colours(fits), strict=True):
        table, label = fit.jump_probabilities(given), style.describe(fit)[0]
        for ax, side in zip(panels[1:], table, strict=True):
            if fit is fits[0]:
                ax.vlines(x, 0, table[side], color=colour, linewidth=0.9, label=label)
            else:
                ax.plot(
                    x, table[side].where(table[side] > 0.1), ".", color=colour, ms=4, label=label
                )
            ax.set_ylim(0, 1.05)
            style.title(ax, f"Probability of {'an up' if side == 'up' else 'a down'} jump")
    for ax in panels:
        ax.set_xlim(x[0], x[-1])
        _shade(ax, shade)
    style.legend(panels[1], ncols=len(fits), loc="lower right", bbox_to_anchor=(1, 0.95))
    return figure


def _shade(ax: Any, periods: Any) -> None:
    if periods is None:
        return
    for first, last in (
        periods.iloc[:, :2].to_numpy() if isinstance(periods, pd.DataFrame) else periods
    ):
        ends = [end if isinstance(end, int) else pd.Timestamp(str(end)) for end in (first, last)]
        ax.axvspan(*ends, color=style.GREY, alpha=0.2, linewidth=0, zorder=0)
