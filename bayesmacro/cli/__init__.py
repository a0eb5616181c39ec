"""The `bayesmacro` command."""

import atexit
import gc
import io
import os
import sys

from bayesmacro.cli.commands import app
from bayesmacro.cli.output import in_flags
from bayesmacro.errors import InputError


def main() -> None:
    """Run the command, turning a user's mistake into one line and exit code 2."""
    os.environ.setdefault("MPLBACKEND", "Agg")
    # Searching JAX's long-lived objects for garbage would take a quarter of a short command's time.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A pipe on Windows has a code page, which lacks most letters.
        sys.stdout.reconfigure(encoding="utf-8")
    try:
        sys.exit(app(sys.argv[1:] or ["--help"], prog_name="bayesmacro", standalone_mode=False))
    except Exception as error:
        # Typer's own usage errors are the ones that can format their message.
        usage = getattr(error, "format_message", None)
        if usage is None and not isinstance(error, InputError | OSError):
            raise
        print(f"Error: {in_flags(usage() + ' See --help.' if usage else error)}", file=sys.stderr)
        sys.exit(2)
