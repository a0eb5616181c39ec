"""The `bayesmacro` command."""

import io
import os
import sys

from bayesmacro.cli.advice import in_flags
from bayesmacro.cli.commands import app
from bayesmacro.errors import InputError


def main() -> None:
    """Run the command, turning a user's mistake into one line and exit code 2."""
    os.environ.setdefault("MPLBACKEND", "Agg")
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A pipe on Windows has a code page, which lacks most letters.
        sys.stdout.reconfigure(encoding="utf-8")
    try:
        app(sys.argv[1:] or ["--help"], prog_name="bayesmacro")
    except (InputError, OSError) as error:
        print(f"Error: {in_flags(error)}", file=sys.stderr)
        sys.exit(2)
