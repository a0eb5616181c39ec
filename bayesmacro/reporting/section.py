"""One part of a report: its finding, text, tables and figures."""

import base64
import io
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# At this width in inches, a figure's text is still legible on a phone.
_WIDTH = 5.6


@dataclass
class Picture:
    """A figure that is drawn later, since analyses run on threads and Matplotlib cannot."""

    #: What it shows for this series, for a reader who cannot see it.
    description: str
    draw: Callable[[], "Axes | Figure"]
    #: The series, sample and model, which are printed under it.
    source: str
    height: float = 3.0
    #: The PNG in base 64, once it is drawn.
    image: str = ""

    def render(self) -> None:
        """Draw it into `image`."""
        import matplotlib.pyplot as plt

        from bayesmacro.reporting.plots import style

        figure = self.draw().figure
        image = io.BytesIO()
        figure.set_size_inches(_WIDTH, self.height + 0.2)
        style.source(figure, self.source)
        figure.savefig(image, format="png", dpi=190)
        plt.close(figure)
        self.image = base64.b64encode(image.getvalue()).decode()


class CaptionedTable(NamedTuple):
    """A captioned table of text. A line break in a cell sets the rest in small type below."""

    caption: str
    cells: pd.DataFrame


@dataclass
class Section:
    """All its strings are plain text, which the template escapes."""

    title: str
    #: What the analysis found for this series. The section opens with it.
    finding: str = ""
    text: list[str] = field(default_factory=list)
    tables: list[CaptionedTable] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    models: list[str] = field(default_factory=list)
