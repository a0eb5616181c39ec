"""How results show themselves, as text and in a notebook."""

import html
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd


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
