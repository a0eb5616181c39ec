"""The `bayesmacro` command."""

import os
import sys

from bayesmacro.cli.commands import app
from bayesmacro.cli.output import in_flags
from bayesmacro.errors import InputError


def main() -> None:
    """Run the command, turning a user's mistake into one line and exit code 2."""
    os.environ.setdefault("MPLBACKEND", "Agg")
    try:
        sys.exit(app(sys.argv[1:] or ["--help"], prog_name="bayesmacro", standalone_mode=False))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception as error:
        # Typer's own usage errors are the ones that can format their message.
        usage = getattr(error, "format_message", None)
        if usage is None and not isinstance(error, InputError | OSError):
            raise
        print(f"Error: {in_flags(usage() + ' See --help.' if usage else error)}", file=sys.stderr)
        sys.exit(2)
