"""Single arguments that several commands share, and what is done with them."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bayesmacro.errors import InputError

if TYPE_CHECKING:
    from bayesmacro.core.model import AnyModel
    from bayesmacro.core.results.classical import ClassicalFit
    from bayesmacro.core.results.posterior import PosteriorFit

Kind = Annotated[
    str,
    typer.Argument(
        metavar="MODEL",
        help="adaptive, arma, argarch, density, income, jump, sv, threshold or trendcycle.",
    ),
]
File = Annotated[
    Path, typer.Argument(metavar="FILE", help="CSV, TSV, Excel, Stata or Parquet, or a zip of one.")
]
Seed = Annotated[int, typer.Option(help="Seeds the search and the sampler.")]
Draws = Annotated[
    int | None, typer.Option(help="Posterior draws in each of four chains. Default: 1000.")
]
Horizon = Annotated[int, typer.Option(help="Periods ahead.")]
Force = Annotated[bool, typer.Option("--force", help="Overwrite existing files.")]


def estimate(
    model: "AnyModel", method: str, draws: int | None, seed: int
) -> "ClassicalFit | PosteriorFit":
    """Fit a model by this method, which may be "posterior"."""
    from bayesmacro import checks

    checks.choice("method", method, ("posterior", *model.contract.estimation.estimators))
    return (
        model.sample(1000 if draws is None else draws, seed=seed)
        if method == "posterior"
        else model.fit(method, seed=seed)
    )


def refuse(reason: str, **flags: object) -> None:
    """Refuse any of these flags that is set, since it would have no effect."""
    for flag, value in flags.items():
        if value is not None:
            raise InputError(f"--{flag} has no effect {reason}. Leave it out.")
