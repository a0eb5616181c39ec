"""Labels and colours for the kinds of result."""

from collections.abc import Sequence

from bayesmacro.core.results.classical import ClassicalFit
from bayesmacro.reporting.plots import style


def describe(result: object) -> tuple[str, str]:
    """Return the label and colour of a classical fit or a posterior."""
    if not isinstance(result, ClassicalFit):
        return (
            ("Posterior", style.BLUE)
            if hasattr(result, "draws")
            else ("Averaged posterior", style.GREEN)
        )
    name = "Moments" if result.method == "moments" else result.method.upper()
    return name + " (on a boundary)" * bool(result.boundary), style.ORANGE


def colours(results: Sequence[object]) -> list[str]:
    """Colour results by their kind, or in turn if two are of one kind."""
    own = [describe(result)[1] for result in results]
    return (
        own
        if len(set(own)) == len(own)
        else [style.CYCLE[i % len(style.CYCLE)] for i in range(len(own))]
    )
