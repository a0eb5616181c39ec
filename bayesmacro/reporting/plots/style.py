"""Colours, axes and labels that the plots share."""

import math
import os
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd

from bayesmacro.data.calendar import timestamps
from bayesmacro.files import atomic
from bayesmacro.models.core.classical import ClassicalFit

# From Okabe and Ito's palette, which readers with colour blindness can tell apart.
BLUE, ORANGE, GREEN, PINK, YELLOW = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00"
INK, GREY = "#222222", "#8A8A8A"
CYCLE = (BLUE, ORANGE, GREEN, PINK, YELLOW, "#56B4E9", INK, GREY)


def axes(ax: Any = None, height: float = 3.8) -> Any:
    """Return the given Axes, or those of a new figure."""
    if ax is None:
        _, ax = plt.subplots(figsize=(7.5, height), layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def panels(count: int, columns: int = 3, height: float = 2.3) -> tuple[Any, list[Any]]:
    """Return a new figure and `count` Axes in a grid."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure, grid = plt.subplots(
        rows, columns, figsize=(9, height * rows + 0.4), layout="constrained", squeeze=False
    )
    for spare in grid.flat[count:]:
        spare.remove()
    return figure, [axes(ax) for ax in grid.flat[:count]]


def title(ax: Any, text: Any) -> None:
    """Set a title that matplotlib does not read as mathematics."""
    ax.set_title(str(text), loc="left", fontsize=11, parse_math=False, usetex=False)


def legend(ax: Any, **options: Any) -> None:
    """Add a legend whose labels stay plain text."""
    for text in ax.legend(frameon=False, fontsize=9, **options).get_texts():
        text.set(parse_math=False, usetex=False)


def positions(index: pd.Index) -> Any:
    """Return an index as values for the horizontal axis."""
    return timestamps(index).to_numpy()


def describe(result: Any) -> tuple[str, str]:
    """Return the label and colour of a classical fit or a posterior."""
    if not isinstance(result, ClassicalFit):
        return ("Posterior", BLUE) if hasattr(result, "draws") else ("Averaged posterior", GREEN)
    name = "Moments" if result.method == "moments" else result.method.upper()
    return name + " (on a boundary)" * bool(result.boundary), ORANGE


def colours(results: Any) -> list[str]:
    """Colour results by their kind, or in turn if two are of one kind."""
    own = [describe(result)[1] for result in results]
    return own if len(set(own)) == len(own) else [CYCLE[i % len(CYCLE)] for i in range(len(own))]


def save(drawn: Any, path: str | os.PathLike[str]) -> None:
    """Write a Figure, or the figure of some Axes, atomically, and close it."""
    figure = drawn.figure
    with atomic(path) as temporary:
        figure.savefig(temporary, dpi=130)
    plt.close(figure)
