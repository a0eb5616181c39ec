"""The one upward import: from a result's `plot` method to the code that draws it."""

from types import ModuleType


def plots() -> ModuleType:
    """Return `bayesmacro.plots`, which loads Matplotlib only when something is drawn."""
    from bayesmacro.reporting import plots

    return plots
