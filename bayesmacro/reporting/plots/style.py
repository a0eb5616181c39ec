"""Colours, axes and labels that the plots share."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesmacro.aliases import Array, FilePath
from bayesmacro.core.results.classical import ClassicalFit
from bayesmacro.data.calendar import timestamps
from bayesmacro.files import atomic

# From Okabe and Ito's palette, which readers with colour blindness can tell apart.
BLUE = "#0072B2"
ORANGE = "#D55E00"
GREEN = "#009E73"
PINK = "#CC79A7"
YELLOW = "#E69F00"
INK = "#222222"
GREY = "#8A8A8A"
CYCLE = (BLUE, ORANGE, GREEN, PINK, YELLOW, "#56B4E9", INK, GREY)


def axes(ax: Axes | None = None, height: float = 3.8) -> Axes:
    """Return the given Axes, or those of a new figure."""
    if ax is None:
        _, ax = plt.subplots(figsize=(7.5, height), layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def panels(count: int, columns: int = 3, height: float = 2.3) -> tuple[Figure, list[Axes]]:
    """Return a new figure and `count` Axes in a grid."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure, grid = plt.subplots(
        rows, columns, figsize=(9, height * rows + 0.4), layout="constrained", squeeze=False
    )
    for spare in grid.flat[count:]:
        spare.remove()
    return figure, [axes(ax) for ax in grid.flat[:count]]


def title(ax: Axes, text: object) -> None:
    """Set a title that matplotlib does not read as mathematics."""
    ax.set_title(str(text), loc="left", fontsize=11, parse_math=False, usetex=False)


def units(ax: Axes, text: str) -> None:
    """Label the vertical axis, on two lines if one would be taller than a small panel."""
    ax.set_ylabel(textwrap.fill(text, 22), fontsize=9, parse_math=False)


def legend(ax: Axes, **options: Any) -> None:
    """Add a legend whose labels stay plain text."""
    for text in ax.legend(frameon=False, fontsize=9, **options).get_texts():
        text.set(parse_math=False, usetex=False)


def source(drawn: Axes | Figure, text: str) -> None:
    """Name the series, sample and model in small type above a figure."""
    figure = drawn.figure
    lines = textwrap.fill(text, int(16 * figure.get_figwidth()))
    figure.suptitle(lines, x=0.01, ha="left", fontsize=7.5, color="#595959", parse_math=False)


def log_scale(ax: Axes) -> None:
    """Put the vertical axis on a log scale, with plain numbers."""
    ax.set_yscale("log")
    ax.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 3)))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter(ticker.NullFormatter())


def positions(index: pd.Index) -> Array:
    """Return an index as values for the horizontal axis."""
    return timestamps(index).to_numpy()


def save(drawn: Axes | Figure, path: FilePath) -> None:
    """Write a Figure, or the figure of some Axes, atomically, and close it."""
    figure = drawn.figure
    with atomic(path) as temporary:
        figure.savefig(temporary, dpi=130)
    plt.close(figure)


def describe(result: object) -> tuple[str, str]:
    """Return the label and colour of a classical fit or a posterior."""
    if not isinstance(result, ClassicalFit):
        return ("Posterior", BLUE) if hasattr(result, "draws") else ("Averaged posterior", GREEN)
    name = "Moments" if result.method == "moments" else result.method.upper()
    return name + " (on a boundary)" * bool(result.boundary), ORANGE


def colours(results: Sequence[object]) -> list[str]:
    """Colour results by their kind, or in turn if two are of one kind."""
    samples = [describe(result)[1] for result in results]
    return (
        samples
        if len(set(samples)) == len(samples)
        else [CYCLE[i % len(CYCLE)] for i in range(len(samples))]
    )
