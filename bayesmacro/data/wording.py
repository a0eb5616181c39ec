"""Results, periods and numbers as a reader expects to see them, as text and in a notebook."""

import html
import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import pandas as pd

from bayesmacro import checks
from bayesmacro.data import calendar, matching
from bayesmacro.errors import InputError

_PERIODS = {
    "annual": "year",
    "half-yearly": "half-year",
    "quarterly": "quarter",
    "monthly": "month",
    "weekly": "week",
    "daily": "day",
}


class Display(NamedTuple):
    """A title and the lines under it, a table, and warnings. All are plain text."""

    heading: Sequence[str]
    table: pd.DataFrame
    warnings: Sequence[object] = ()
    number: str = "{:.4g}"
    #: LaTeX, from a docstring.
    equation: str = ""

    def text(self) -> str:
        """Write it for a terminal."""
        table = self.table.to_string(float_format=self.number.format, na_rep="-")
        return "\n".join([*self.heading, table, *(f"Warning: {w}" for w in self.warnings)])

    def html(self) -> str:
        """Write it for a notebook."""
        title, *details = map(html.escape, self.heading)
        heading = f"<p>{'<br>'.join([f'<b>{title}</b>', *details])}</p>"
        with pd.option_context("display.max_colwidth", None):
            table = self.table.to_html(float_format=self.number.format, na_rep="-", border=0)
        notes = "".join(f"<p><b>Warning:</b> {html.escape(str(w))}</p>" for w in self.warnings)
        if not self.equation:
            return _not_typeset(heading + table + notes)
        equation = f'<div class="math">$${html.escape(self.equation)}$$</div>'
        return _not_typeset(heading) + equation + _not_typeset(table + notes)


def _not_typeset(markup: str) -> str:
    """Keep MathJax from reading dollar signs in a user's names."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{markup}</div>'


class Displayed(ABC):
    """An object that prints, and appears in a notebook, as its `Display`."""

    @abstractmethod
    def _display(self) -> Display:
        """Return what is shown."""

    def __repr__(self) -> str:
        return self._display().text()

    def _repr_html_(self) -> str:
        return self._display().html()


def period(index: pd.Index) -> str:
    """Return what one step of an index is called, such as "quarter"."""
    return _PERIODS.get(str(calendar.infer(index)), "period")


def names(index: pd.Index, labels: Iterable[Hashable]) -> list[str]:
    """Name some labels of a regular index, such as "2026Q1"."""
    return [str(name) for name in matching.names(index, index.get_indexer(list(labels)).tolist())]


def span(index: pd.Index) -> str:
    """Describe a regular index by the names of its first and last periods."""
    return " to ".join(names(index, index[[0, -1]]))


def sample(series: pd.Series) -> str:
    """Name a series and its span."""
    return f"{'The series' if series.name is None else series.name}, {span(series.index)}"


def extent(dates: pd.Index) -> str:
    """Do the same for sorted dates that may have gaps, or be too few to show their frequency."""
    try:
        return span(dates)
    except InputError:
        return " to ".join(checks.listing([date]) for date in dates[[0, -1]])


def decimals(width: float) -> int:
    """Return how many decimals show two digits of an interval of this width."""
    if not 0 < width < math.inf:
        return 2
    return min(max(1 - math.floor(math.log10(width)), 0), 12)


def number(value: float, places: int) -> str:
    """Write a value to so many decimals, with a dash for NaN."""
    return "-" if math.isnan(value) else f"{value:z,.{places}f}"


def chance(probability: float) -> str:
    """Write a probability as a percentage that never claims certainty by rounding."""
    if math.isnan(probability):
        return "-"
    if 0 < probability < 0.005 or 0.995 <= probability < 1:
        return "under 1%" if probability < 0.5 else "over 99%"
    return f"{probability:.0%}"
