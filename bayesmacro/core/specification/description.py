"""A model in words: its sample, its units, its equation and its priors."""

import inspect
import re

import pandas as pd

from bayesmacro.core.specification.definition import Definition
from bayesmacro.data.display import Display
from bayesmacro.data.marks import units_of

_EQUATION = re.compile(r"\.\. math::\s+(.+?)(?:\n\n|\Z)", re.DOTALL)


def description(model: Definition) -> list[str]:
    """Return a line for the model, and one for its sample with any known units."""
    observed = model.contract.observed
    units = units_of(observed)
    sample = model.contract.coverage + (f"; {units.label(observed.index)}" if units else "")
    return [repr(model), sample]


def display(model: Definition) -> Display:
    """Show a model with its priors, and the first equation in its class's docstring."""
    rows = {name: repr(prior) for name, prior in model.priors.items()}
    rows |= {name: f"fixed at {value:g}" for name, value in model.fixed.items()}
    found = _EQUATION.search(inspect.cleandoc(type(model).__doc__ or ""))
    table = pd.Series(rows, dtype=str).to_frame("prior")
    return Display(description(model), table, equation=found[1] if found else "")
