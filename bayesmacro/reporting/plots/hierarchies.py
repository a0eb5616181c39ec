"""The forest plot of a hierarchy."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayesmacro import checks
from bayesmacro.aliases import Array, Json
from bayesmacro.core.results.fit import Fit
from bayesmacro.core.results.pooled import Fits, PooledPosterior
from bayesmacro.core.results.posterior import PosteriorFit
from bayesmacro.reporting import tables
from bayesmacro.reporting.plots import style


def forest(
    *fits: Fits[Json], parameters: Sequence[str] | None = None, level: float = 0.9
) -> Figure:
    """Draw each series' classical estimate beside its pooled posterior.

    Parameters
    ----------
    *fits : results of `Hierarchical.fit` or `Hierarchical.sample`
        Usually one of each. A posterior shows medians, and the population as a band.
    parameters : sequence of str, optional
        Parameters or derived quantities, such as "persistence". The default is the pooled ones.
    level : float, default 0.9
        Coverage of the intervals. A hollow marker is an estimate that has none, as on a boundary.

    Returns
    -------
    matplotlib Figure

    Examples
    --------
    >>> macro = bm.datasets.us_macro()[["realgdp", "realcons", "realinv"]]
    >>> model = bm.Hierarchical({n: bm.ARMA(bm.growth(macro[n], 100), (1, 0)) for n in macro})
    >>> figure = bm.plots.forest(model.fit(), parameters=["ar1", "persistence"])
    """
    series = tables.common_series(fits)
    level = checks.number("level", level, 0, 1)
    rows = [[_intervals(own[name], level) for name in series] for own in fits]
    space = fits[0][series[0]].contract.space
    default = [
        p for p, c in zip(space.names, space.coordinates, strict=True) if c.name in fits[0].pooled
    ]
    wanted = [parameters] if isinstance(parameters, str) else parameters or default
    names = [checks.choice("parameter", name, rows[0][0]) for name in wanted]
    figure, panels = style.panels(len(names), min(len(names), 4), 1.0 + 0.3 * len(series))
    places = np.arange(len(series))
    for number, (ax, name) in enumerate(zip(panels, names, strict=True)):
        found = [np.array([row[name] for row in own]) for own in rows]
        for order, (own, values) in enumerate(zip(fits, found, strict=True)):
            _draw(ax, own, values, places + 0.3 * (order - (len(fits) - 1) / 2))
            if isinstance(own, PooledPosterior) and name in own.pooled:
                band = own.population_draws[name, "new series"].quantile(
                    [(1 - level) / 2, (1 + level) / 2]
                )
                ax.axvspan(
                    *band, color=style.BLUE, alpha=0.1, lw=0, label=f"A new series, {level:.0%}"
                )
        _frame(ax, found)
        ax.set_yticks(places, [] if number % 4 else list(map(str, series)), parse_math=False)
        ax.set_ylim(len(series) - 0.4, -0.6)
        ax.tick_params(axis="y", length=0)
        style.title(ax, name)
    legend = {
        text: handle
        for ax in panels
        for handle, text in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=4, frameon=False)
    return figure


def _intervals(fit: Fit, level: float) -> dict[str, Array]:
    """Return each quantity's estimate or median, and the ends of its interval."""
    table = fit.summary(level, derived=True)
    middle = "median" if isinstance(fit, PosteriorFit) else "estimate"
    return dict(zip(table.index, table[[middle, "lower", "upper"]].to_numpy(), strict=True))


def _draw(ax: Axes, fits: Fits[Json], values: Array, places: Array) -> None:
    pooled = isinstance(fits, PooledPosterior)
    colour = style.BLUE if pooled else style.ORANGE
    label = (
        "Pooled posterior"
        if pooled
        else f"{next(iter(fits.values())).method.upper()}, each series alone"
    )
    middle, lower, upper = values.T
    ax.hlines(places, lower, upper, color=colour, linewidth=1.4)
    known = ~np.isnan(lower)
    ax.plot(middle[known], places[known], "o", color=colour, markersize=4, label=label)
    if not known.all():
        hollow = {"markerfacecolor": "white", "markersize": 5, "label": "No valid interval"}
        ax.plot(middle[~known], places[~known], "o", color=colour, **hollow)


def _frame(ax: Axes, found: list[Array]) -> None:
    """Keep one wild interval from squeezing the rest, and point to any estimate that is cut off."""
    values = np.concatenate(found)
    values = np.where(np.isfinite(values), values, np.nan)
    low = np.nanquantile(np.fmin(values[:, 0], values[:, 1]), 0.2)
    high = np.nanquantile(np.fmax(values[:, 0], values[:, 2]), 0.8)
    left, right = ax.get_xlim()
    left, right = max(left, low - 2 * (high - low)), min(right, high + 2 * (high - low))
    if left < right:
        ax.set_xlim(left, right)
        for line in list(ax.lines):
            x, y = line.get_data()
            for beyond, edge, marker in ((x < left, left, "<"), (x > right, right, ">")):
                # An empty line that is not clipped would stretch the layout to the figure's corner.
                if beyond.any():
                    at = np.full(beyond.sum(), edge)
                    ax.plot(at, y[beyond], marker, color=line.get_color(), clip_on=False)
    ax.xaxis.set_major_locator(MaxNLocator(4))
