"""Plots of what a model infers about each period: its states, jumps and regimes."""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from typing_extensions import TypeAliasType

from bayesmacro.data.marks import label
from bayesmacro.data.matching import span_of
from bayesmacro.models.jumps.results import JumpAnalysis
from bayesmacro.models.threshold.classical import ThresholdFit
from bayesmacro.models.threshold.results import ThresholdAnalysis, ThresholdPosterior
from bayesmacro.reporting import tables
from bayesmacro.reporting.plots import style
from bayesmacro.reporting.plots.estimates import impulse_response

if TYPE_CHECKING:
    from bayesmacro.core.results.states import StateAnalysis


_MOST_PANELS = 8
Periods = TypeAliasType("Periods", pd.DataFrame | Sequence[tuple[object, object]])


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


def jump_probabilities(
    *fits: JumpAnalysis, given: str = "value", shade: Periods | None = None
) -> Figure:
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

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_industrial_production())["1960":]
    >>> fit = bm.JumpDiffusion(y).fit()
    >>> figure = bm.plots.jump_probabilities(fit, shade=bm.datasets.us_recessions())
    """
    tables.labels(fits)
    y = fits[0].contract.observed
    x = style.positions(y.index)
    figure, panels = style.panels(3, columns=1, height=1.7)
    panels[0].plot(x, y, color=style.INK, linewidth=0.7)
    style.title(panels[0], "Growth" if y.name is None else f"Growth of {y.name}")
    style.units(panels[0], "Log change")
    for fit, colour in zip(fits, style.colours(fits), strict=True):
        table = fit.jump_probabilities(given)
        label = style.describe(fit)[0]
        for ax, side in zip(panels[1:], table, strict=True):
            if fit is fits[0]:
                ax.vlines(x, 0, table[side], color=colour, linewidth=0.9, label=label)
            else:
                ax.plot(
                    x, table[side].where(table[side] > 0.1), ".", color=colour, ms=4, label=label
                )
            ax.set_ylim(0, 1.05)
            style.units(ax, "Probability")
            style.title(ax, f"{side.title()} jumps")
    for ax in panels:
        ax.set_xlim(x[0], x[-1])
        _shade(ax, shade)
    style.legend(panels[1], ncols=len(fits), loc="lower right", bbox_to_anchor=(1, 0.95))
    return figure


def _shade(ax: Axes, periods: Periods | None) -> None:
    if periods is None:
        return
    for first, last in (
        periods.iloc[:, :2].to_numpy() if isinstance(periods, pd.DataFrame) else periods
    ):
        ends = [end if isinstance(end, int) else span_of(str(end))[0] for end in (first, last)]
        ax.axvspan(*ends, color=style.GREY, alpha=0.2, linewidth=0, zorder=0)


def threshold(
    posterior: ThresholdPosterior, mle: ThresholdFit | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the threshold's posterior, over its likelihood profile.

    Parameters
    ----------
    posterior : ThresholdPosterior
        The draws.
    mle : ThresholdFit, optional
        Gives the profile, on a second axis.
    ax : matplotlib Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> inflation = bm.growth(bm.datasets.us_macro()["cpi"], scale=400)
    >>> model = bm.ThresholdARMA(y[1:], inflation, regimes="threshold")
    >>> ax = bm.plots.threshold(model.sample(seed=1))
    """
    ax = style.axes(ax)
    ax.hist(posterior.draws["threshold"], 40, density=True, color=style.BLUE, alpha=0.55)
    ax.set_xlabel("Threshold")
    ax.set_ylabel("Posterior density", color=style.BLUE)
    if mle is not None:
        profile = mle.threshold_profile()
        right = ax.twinx()
        right.step(profile.index, profile, where="mid", color=style.ORANGE)
        right.plot(mle.params["threshold"], mle.loglike, "o", color=style.ORANGE)
        right.set_ylabel("Highest ln L at each threshold", color=style.ORANGE)
        right.spines["top"].set_visible(False)
    style.title(ax, "Where is the threshold?")
    return ax


def regime_responses(
    *fits: ThresholdAnalysis, horizon: int = 12, level: float = 0.9, **options: Any
) -> Figure:
    """Draw a threshold ARMA's impulse responses for each regime and sign of the shock.

    Parameters
    ----------
    *fits : ThresholdFit or ThresholdPosterior
        One line and band each.
    horizon, level, **options
        As in `impulse_response`, such as ``kind="generalised"``.

    Returns
    -------
    matplotlib Figure

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> inflation = bm.growth(bm.datasets.us_macro()["cpi"], scale=400)
    >>> model = bm.ThresholdARMA(y[1:], inflation, regimes="threshold")
    >>> figure = bm.plots.regime_responses(model.sample(seed=1))
    """
    figure, panels = style.panels(4, columns=2)
    for ax, (regime, shock) in zip(
        panels, itertools.product(("high", "low"), (1, -1)), strict=True
    ):
        impulse_response(
            *fits, horizon=horizon, level=level, ax=ax, regime=regime, shock=shock, **options
        )
        style.title(
            ax,
            f"{regime.title()} regime, per unit of {'positive' if shock > 0 else 'negative'} shock",
        )
        if ax is not panels[0]:
            ax.get_legend().remove()
    ends = [end for ax in panels for end in ax.get_ylim()]
    for ax in panels:
        ax.set_ylim(min(ends), max(ends))
    return figure
