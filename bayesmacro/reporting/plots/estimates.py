"""Plots of estimates and their uncertainty."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayesmacro.aliases import Array, Json
from bayesmacro.core.results.fit import Fit
from bayesmacro.core.results.pooled import Fits
from bayesmacro.core.results.posterior import PosteriorFit
from bayesmacro.core.specification.definition import Definition, foreign_priors
from bayesmacro.errors import InputError
from bayesmacro.reporting import tables
from bayesmacro.reporting.plots import kinds, style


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
            row for row in zip(fits, shown, kinds.colours(fits), strict=True) if name in row[1]
        ]
        bins = _bins([_extent(table[name], fit in posteriors) for fit, table, _ in present])
        if not (posteriors and foreign_priors(posteriors[0])):
            ax.stairs(_density(prior[name], bins), bins, color=style.GREY, label="Prior", zorder=3)
        for fit, table, colour in present:
            label = kinds.describe(fit)[0]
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
    **options: Json,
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
    for fit, colour in zip(fits, kinds.colours(fits), strict=True):
        band = fit.impulse_response(horizon, level=level, **options)
        ax.fill_between(band.index, band["lower"], band["upper"], color=colour, alpha=0.17, lw=0)
        ax.plot(band["estimate"], color=colour, label=kinds.describe(fit)[0])
    ax.axhline(0, color=style.GREY, linewidth=0.6)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="Periods after the shock", xlim=(0, horizon))
    what = "growth" if options.get("of") == "growth" else "the level"
    style.units(ax, "Multiple of the shock")
    style.title(ax, f"Response of {what} to a unit shock, with {level:.0%} bands")
    style.legend(ax)
    return ax


def _quantities(model: Definition, theta: Array, derived: bool) -> pd.DataFrame:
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
