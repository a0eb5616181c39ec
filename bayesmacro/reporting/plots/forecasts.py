"""Plots of forecasts and nowcasts."""

import itertools
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayesmacro import checks, limits
from bayesmacro.data import wording
from bayesmacro.data.regressors import joined
from bayesmacro.errors import InputError
from bayesmacro.forecasting.news import centres
from bayesmacro.reporting.plots import style
from bayesmacro.workflows.nowcasting.result import Nowcast

if TYPE_CHECKING:
    from bayesmacro.forecasting.forecast import Forecast


_NAMED = 6
_BANDS = {90: 0.2, 70: 0.38, 50: 0.58}


def news(nowcasts: "Sequence[Nowcast] | Mapping[Hashable, Nowcast]") -> Figure:
    """Draw successive nowcasts of one period, and the impact of each release between them.

    Parameters
    ----------
    nowcasts : sequence or dict of Forecast
        Two or more results of `nowcast`, from the earliest. A dict's keys label them.

    Returns
    -------
    matplotlib Figure

    Examples
    --------
    >>> data = bm.datasets.us_indicators("2016-06-29")
    >>> y = bm.growth(data["GDPC1"].dropna(), scale=100)
    >>> x = data[["INDPRO", "PAYEMS", "RSAFS"]]
    >>> figure = bm.plots.news([bm.nowcast(y, x[:month]) for month in ("2016-04", "2016-05")])
    """
    named = isinstance(nowcasts, Mapping)
    runs = list(nowcasts.values() if isinstance(nowcasts, Mapping) else nowcasts)
    if len(runs) < 2 or not all(isinstance(run, Nowcast) for run in runs):
        raise InputError("Pass two or more results of bm.nowcast, from the earliest.")
    months = pd.Series([f"Data to {run.latest.max()}" for run in runs])
    steps = months.groupby(months).cumcount().add(1).map("\nrelease {}".format)
    dated = months + steps.where(months.duplicated(keep=False), "")
    labels = list(map(str, nowcasts if named else dated))
    tables = [later.news(earlier) for earlier, later in itertools.pairwise(runs)]
    period = runs[-1].periods[0]
    if runs[0].periods[0] != period and any(run.periods[0] != period for run in runs[1:]):
        raise InputError(f"Every nowcast after the first must start at {period}. Plot those alone.")
    rows = [run.periods.index(period) for run in runs]

    figure, (top, bottom) = style.panels(2, columns=1, height=2.8)
    bottom.sharex(top)
    x = np.arange(len(runs))
    for share, alpha in ((90, 0.2), (50, 0.35)):
        ends = [
            [
                run.quantile(0.5 + side * share / 200).iloc[row]
                for run, row in zip(runs, rows, strict=True)
            ]
            for side in (-1, 1)
        ]
        top.fill_between(x, *ends, color=style.BLUE, alpha=alpha, linewidth=0, label=f"{share}%")
    means = centres(runs, period)
    top.plot(x, means, "o-", color=style.INK, label="Centre")
    style.title(top, f"{runs[-1].title}, {period}")
    style.units(top, runs[-1].units)
    top.tick_params(labelbottom=False)
    _impacts(bottom, tables)
    turned = {"rotation": 30, "ha": "right"} if len(runs) > 5 else {}
    bottom.set_xticks(x, labels, parse_math=False, **turned)
    for ax in (top, bottom):
        style.legend(ax, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _impacts(ax: Axes, tables: list[pd.DataFrame]) -> None:
    """Stack each update's impacts, by indicator for the largest."""
    whole = pd.concat(tables, keys=range(1, len(tables) + 1), names=["update"]).reset_index()
    released = whole["kind"] == "release"
    sizes = whole["impact"].abs()[released].groupby(whole["indicator"]).sum()
    largest = list(sizes.nlargest(_NAMED).index)
    others = np.where(released, "Other releases", "Revisions, re-estimation")
    whole["part"] = np.where(
        released & whole["indicator"].isin(largest), whole["indicator"], others
    )
    parts = whole.pivot_table("impact", "update", "part", "sum", fill_value=0)
    colours = dict(zip(largest, style.CYCLE, strict=False))
    colours |= {"Other releases": style.GREY, "Revisions, re-estimation": "#D0D0D0"}
    above, below = np.zeros((2, len(parts)))
    for name in (name for name in colours if name in parts):
        values = parts[name].to_numpy()
        base = np.where(values > 0, above, below)
        ax.bar(parts.index, values, 0.5, base, color=colours[name], label=name)
        above, below = above + values.clip(0), below + values.clip(None, 0)
    ax.use_sticky_edges = False
    ax.axhline(0, color=style.GREY, linewidth=0.6)
    style.title(ax, "Impact on the centre")


def fan_chart(
    forecast: "Forecast",
    ax: Axes | None = None,
    history: int = 40,
    *,
    target: float | None = None,
    previous: "Forecast | None" = None,
) -> Axes:
    """Draw a forecast's median and central bands after the recent data.

    Parameters
    ----------
    forecast : Forecast
        Of growth rates or levels. A scenario's baseline is drawn over it.
    ax : matplotlib Axes, optional
        Where to draw.
    history : int, default 40
        How many past periods to show. A few huge ones run off the chart, with their value printed.
    target : float, optional
        Where to draw a line, such as an inflation target.
    previous : Forecast, optional
        An earlier forecast in the same units, whose median is drawn.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> fit = bm.ARMA(y, (1, 0)).fit()
    >>> ax = bm.plots.fan_chart(fit.forecast(8))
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
    if previous is not None:
        if previous.units != forecast.units:
            raise InputError(
                f"previous is in other units: {previous.units}. Convert it with .to()."
            )
        earlier = style.positions(previous.index), previous.quantile(0.5)
        ax.plot(*earlier, color=style.INK, linestyle="-.", linewidth=1, label="Previous")
    if target is not None:
        ax.axhline(checks.number("target", target), color=style.GREEN, linewidth=1, label="Target")
    ax.plot(style.positions(past.index), past, color=style.INK, linewidth=1.2, label="Data")
    if forecast.of_rates and forecast.baseline is None:
        _keep_the_fan_in_view(ax, past, line(0.05).min(), line(0.95).max())
    if ax.get_ylim()[0] < 0 < ax.get_ylim()[1]:
        ax.axhline(0, color=style.GREY, linewidth=0.6)
    _label_periods(ax, joined(forecast.history.index, forecast.index), len(past) + len(forecast))
    style.title(ax, forecast.title)
    style.units(ax, forecast.units)
    style.legend(ax, ncols=8, loc="upper center", bbox_to_anchor=(0.5, -0.1), columnspacing=1)
    return ax


def fan_charts(
    forecasts: "Mapping[Hashable, Forecast]",
    history: int = 24,
    *,
    targets: Mapping[Hashable, float] | None = None,
    previous: "Mapping[Hashable, Forecast] | None" = None,
) -> Figure:
    """Draw several forecasts in a grid, with one legend.

    Parameters
    ----------
    forecasts : dict of Forecast
        By the titles of their panels.
    history : int, default 24
        How many past periods to show.
    targets, previous : dict, optional
        By title, each as in `fan_chart`.

    Returns
    -------
    matplotlib Figure

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> fits = {f"AR({p})": bm.ARMA(y, (p, 0)).fit() for p in (1, 2)}
    >>> figure = bm.plots.fan_charts({name: fit.forecast(8) for name, fit in fits.items()})
    """
    if not forecasts:
        raise InputError("forecasts is empty. Pass a dict of them by name.")
    for name in targets or ():
        checks.choice("series in targets", name, forecasts)
    figure, axes = style.panels(len(forecasts), 2 if len(forecasts) <= 6 else 3, height=2.6)
    for ax, (name, forecast) in zip(axes, forecasts.items(), strict=True):
        earlier = (previous or {}).get(name)
        fan_chart(
            forecast, ax, history, target=(targets or {}).get(name), previous=earlier
        ).get_legend().remove()
        style.title(ax, name)
        ax.tick_params(labelsize=7 if len(axes) > 6 else 8)
    keys = {k: x for ax in axes for x, k in zip(*ax.get_legend_handles_labels(), strict=True)}
    figure.legend(
        keys.values(), keys, loc="outside lower center", ncols=8, frameon=False, fontsize=8
    )
    return figure


def deviations(table: pd.DataFrame, units: Mapping[Hashable, str]) -> Figure:
    """Draw a scenario's distance from its baseline, with a panel for each series.

    Parameters
    ----------
    table : DataFrame
        From `Forecasts.deviations`.
    units : dict
        The units of each series that is drawn, in words.

    Returns
    -------
    matplotlib Figure

    Examples
    --------
    >>> forecasts = bm.forecast(bm.datasets.us_macro()[["cpi", "unemp"]]["1985":], horizon=4)
    >>> figure = forecasts.condition({"unemp": {"2010Q3": 11.0}}).plot_deviations()
    """
    figure, axes = style.panels(len(units), 2 if len(units) <= 6 else 3, height=2.6)
    for ax, (name, label) in zip(axes, units.items(), strict=True):
        rows = table.loc[name]
        x = np.arange(len(rows))
        ax.fill_between(x, rows["lower"], rows["upper"], color=style.BLUE, alpha=0.2, linewidth=0)
        ax.plot(x, rows["median"], color="#003A5C", marker="." if len(rows) < 5 else None)
        ax.axhline(0, color=style.GREY, linewidth=0.6)
        step = math.ceil(len(rows) / 4)
        ax.set_xticks(x[::step], rows.index[::step], fontsize=8)
        style.title(ax, f"{name}, less the baseline")
        style.units(ax, label)
    return figure


def _keep_the_fan_in_view(ax: Axes, past: pd.Series, low: float, high: float) -> None:
    """Let a few huge past values, such as 2020's, run off the chart, and print the furthest."""
    far = (past < low - 1.5 * (high - low)) | (past > high + 1.5 * (high - low))
    if not 0 < far.sum() <= len(past) / 6:
        return
    low, high = min(low, past[~far].min()), max(high, past[~far].max())
    bottom, top = low - 0.15 * (high - low), high + 0.15 * (high - low)
    ax.set_ylim(bottom, top)
    x = style.positions(past.index)
    places = wording.decimals(high - low)
    for row, edge, side in ((past.argmin(), bottom, "bottom"), (past.argmax(), top, "top")):
        if far.iloc[row]:
            # The periods before a shock are the calm ones, so a label there crosses no line.
            is_left = row > len(past) / 5
            where = {
                "xytext": (-10 if is_left else 10, 2 if side == "bottom" else -2),
                "textcoords": "offset points",
                "ha": "right" if is_left else "left",
                "va": side,
                "fontsize": 8,
            }
            (period,) = wording.names(past.index, [past.index[row]])
            text = f"{wording.number(past.iloc[row], places)} in {period}"
            ax.annotate(text, (x[row], edge), **where)
            marker = "v" if side == "bottom" else "^"
            ax.plot(x[row], edge, marker, color=style.INK, markersize=5, clip_on=False)


def _label_periods(ax: Axes, whole: pd.Index, count: int) -> None:
    """Name the last `count` periods on the horizontal axis, and quarters as "2026Q1"."""
    shown = whole[-count:]
    x = style.positions(whole[-count:])
    if wording.period(whole) == "quarter" and x.dtype.kind == "M":
        step = 4 * math.ceil(count / 24) if count > 12 else math.ceil(count / 6)
        rows = np.flatnonzero((x.astype("datetime64[M]").astype(int) // 3) % step == 0)
        ax.set_xticks(x[rows], wording.names(whole, shown[rows]))
    elif x.dtype.kind == "M":
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
    else:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
