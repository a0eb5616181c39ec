"""A nowcast through its period."""

import itertools
from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesmacro.errors import InputError
from bayesmacro.forecasting.news import centres
from bayesmacro.reporting.plots import style
from bayesmacro.workflows.nowcasting.result import Nowcast

_NAMED = 6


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
