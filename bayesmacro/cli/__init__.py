"""The `bayesmacro` command. Heavy imports wait for a command, so that --help answers at once."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from bayesmacro.errors import InputError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


@app.callback()
def _root() -> None:
    """Bayesian and classical macroeconometrics, side by side."""


@app.command()
def demo(
    out: Annotated[Path, typer.Option(help="Folder for the plots.")] = Path("output"),
    seed: Annotated[int, typer.Option(help="Seed of the sampler.")] = 1,
) -> None:
    """Fit US GDP by maximum likelihood and by posterior sampling, and draw the results."""
    from bayesmacro.cli.demo import run

    run(out, seed)


def main() -> None:
    """Run the command, turning a user's mistake into one line."""
    try:
        app()
    except (InputError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
