"""Plots of estimates and their uncertainty."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayesmacro import checks, limits
from bayesmacro.aliases import Array
from bayesmacro.core.results.fit import Fit
from bayesmacro.core.results.pooled import Fits, PooledPosterior
from bayesmacro.core.results.posterior import PosteriorFit
from bayesmacro.core.specification.definition import ModelLike, foreign_priors
from bayesmacro.errors import InputError
from bayesmacro.reporting import tables
from bayesmacro.reporting.plots import style


def forest(*fits: Fits[Any], parameters: Sequence[str] | None = None, level: float = 0.9) -> Figure:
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
    rows = [[_intervals(fit[name], level) for name in series] for fit in fits]
    space = fits[0][series[0]].contract.space
    default = [
        p for p, c in zip(space.names, space.coordinates, strict=True) if c.name in fits[0].pooled
    ]
    wanted = [parameters] if isinstance(parameters, str) else parameters or default
    names = [checks.choice("parameter", name, rows[0][0]) for name in wanted]
    figure, panels = style.panels(len(names), min(len(names), 4), 1.0 + 0.3 * len(series))
    places = np.arange(len(series))
    for number, (ax, name) in enumerate(zip(panels, names, strict=True)):
        found = [np.array([row[name] for row in of_fit]) for of_fit in rows]
        for order, (fit, values) in enumerate(zip(fits, found, strict=True)):
            _draw(ax, fit, values, places + 0.3 * (order - (len(fits) - 1) / 2))
            if isinstance(fit, PooledPosterior) and name in fit.pooled:
                band = fit.population_draws[name, "new series"].quantile(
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


def _draw(ax: Axes, fits: Fits[Any], values: Array, places: Array) -> None:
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


class Responding(Protocol):
    """Anything that has impulse responses."""

    @property
    def impulse_response(self) -> Callable[..., pd.DataFrame]:
        """The method that tabulates them."""


def compare(*fits: Fit, level: float = 0.95, derived: bool = True) -> Figure:
    """Draw the prior, the posterior and the classical estimate of each parameter.

    Parameters
    ----------
    *fits : ClassicalFit or PosteriorFit
        Usually one of each. The prior is that of the first posterior, and is left out if that
        was sampled under a PyMC model's or a hierarchy's.
    level : float, default 0.95
        Coverage of the shaded confidence interval.
    derived : bool, default True
        Whether to add the model's derived quantities.

    Returns
    -------
    matplotlib Figure

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> model = bm.ARMA(y, (1, 0))
    >>> figure = bm.plots.compare(model.fit(), model.sample(seed=1))
    """
    if any(isinstance(fit, Fits) for fit in fits):
        raise InputError(
            "For a hierarchy use bm.plots.forest, or select a series, as in post[name]."
        )
    tables.labels(fits)
    posteriors = [fit for fit in fits if isinstance(fit, PosteriorFit)]
    model = (posteriors or fits)[0].model
    space = model.contract.space
    prior = _quantities(model, model.sample_prior(40_000, seed=0).to_numpy(), derived)
    prior = prior.drop(columns=np.array(space.names)[~space.moving])
    shown = [
        _quantities(f.model, f.theta, derived) if f in posteriors else f.estimates(level, derived).T
        for f in fits
    ]
    figure, panels = style.panels(prior.shape[1])
    for ax, name in zip(panels, prior, strict=True):
        present = [
            row for row in zip(fits, shown, style.colours(fits), strict=True) if name in row[1]
        ]
        bins = _bins([_extent(table[name], fit in posteriors) for fit, table, _ in present])
        if not (posteriors and foreign_priors(posteriors[0])):
            ax.stairs(_density(prior[name], bins), bins, color=style.GREY, label="Prior", zorder=3)
        for fit, table, colour in present:
            label = style.describe(fit)[0]
            if fit in posteriors:
                heights = _density(table[name], bins)
                ax.stairs(heights, bins, fill=True, color=colour, alpha=0.55, label=label)
            else:
                ax.axvline(table.loc["estimate", name], color=colour, label=label)
                ax.axvspan(*table.loc[["lower", "upper"], name], color=colour, alpha=0.1, lw=0)
        ax.set(yticks=[], xlim=(bins[0], bins[-1]))
        ax.spines["left"].set_visible(False)
        ax.xaxis.set_major_locator(MaxNLocator(4))
        style.title(ax, name)
    handles = panels[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=4, frameon=False)
    return figure


def impulse_response(
    *fits: Responding,
    horizon: int = 20,
    level: float = 0.9,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Draw the response to a unit shock, with its band, for each fit.

    Parameters
    ----------
    *fits
        Anything with an `impulse_response` method.
    horizon : int, default 20
        The last period after the shock.
    level : float, default 0.9
        Coverage of the bands.
    ax : matplotlib Axes, optional
        Where to draw.
    **options
        Passed to `impulse_response`, such as ``of="growth"``.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> fit = bm.ARMA(y, (1, 0)).fit()
    >>> ax = bm.plots.impulse_response(fit)
    """
    ax = style.axes(ax)
    for fit, colour in zip(fits, style.colours(fits), strict=True):
        band = fit.impulse_response(horizon, level=level, **options)
        ax.fill_between(band.index, band["lower"], band["upper"], color=colour, alpha=0.17, lw=0)
        ax.plot(band["estimate"], color=colour, label=style.describe(fit)[0])
    ax.axhline(0, color=style.GREY, linewidth=0.6)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="Periods after the shock", xlim=(0, horizon))
    what = "growth" if options.get("of") == "growth" else "the level"
    style.units(ax, "Multiple of the shock")
    style.title(ax, f"Response of {what} to a unit shock, with {level:.0%} bands")
    style.legend(ax)
    return ax


def responses(table: pd.DataFrame) -> Figure:
    """Draw a VAR's impulse responses, with a row for each series and a column for each shock.

    Parameters
    ----------
    table : DataFrame
        From `impulse_response` of a VAR's shocks.

    Returns
    -------
    matplotlib Figure

    Examples
    --------
    >>> table = bm.growth(bm.datasets.us_macro()[["realgdp", "cpi"]], 100)
    >>> figure = bm.plots.responses(bm.VAR(table).fit().identify().impulse_response())
    """
    shocks, series = (table.index.unique(level) for level in ("shock", "series"))
    count = len(shocks) * len(series)
    if count > 3 * limits.CHARTS:
        raise InputError(f"A grid of {count} responses is too large. Choose some with shocks=.")
    figure, axes = style.panels(count, len(shocks) if len(shocks) > 1 else 2, height=1.9)
    for ax, (name, shock) in zip(axes, itertools.product(series, shocks), strict=True):
        band = table.xs((shock, name))
        ax.fill_between(band.index, band["lower"], band["upper"], color=style.BLUE, alpha=0.2, lw=0)
        ax.plot(band["estimate"], color=style.BLUE)
        ax.axhline(0, color=style.GREY, linewidth=0.6)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        style.title(ax, f"{name}, after a {shock} shock")
    figure.supxlabel("Periods after a shock of one standard deviation", fontsize=9)
    return figure


def _quantities(model: ModelLike, theta: Array, derived: bool) -> pd.DataFrame:
    params = model.contract.space.named(theta)
    return pd.DataFrame(model.contract.quantities(params) if derived else params)


def _extent(values: pd.Series, drawn: bool) -> Array:
    return values.quantile([0.004, 0.996]) if drawn else values[["estimate", "lower", "upper"]]


def _bins(extents: list[Array]) -> Array:
    ends = np.concatenate(extents)
    ends = ends[np.isfinite(ends)] if np.isfinite(ends).any() else np.zeros(1)
    margin = 0.12 * (np.ptp(ends) or abs(ends[0]) or 1.0)
    return np.linspace(ends.min() - margin, ends.max() + margin, 46)


def _density(values: pd.Series, bins: Array) -> Array:
    """Return heights that count the draws outside the bins too."""
    return np.histogram(values[np.isfinite(values)], bins)[0] / len(values) / np.diff(bins)
