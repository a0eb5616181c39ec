"""The `bayesmacro` command."""

import atexit
import gc
import os
import signal
import sys

from bayesmacro.cli.advice import in_flags
from bayesmacro.cli.commands import app
from bayesmacro.errors import InputError
from bayesmacro.files import discard_unfinished


def _interrupt(number: int, frame: object) -> None:
    """End at once. A KeyboardInterrupt can be swallowed, as in JAX's garbage-collection hook."""
    try:
        discard_unfinished()
        # A progress bar hides the cursor.
        os.write(2, b"\x1b[?25h\n" * sys.stderr.isatty() + b"Interrupted.\n")
    finally:
        os._exit(130)


def _collect_less() -> None:
    """Spare a short process the search for garbage among its libraries' long-lived objects."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def main() -> None:
    """Run the command, turning a user's mistake into one line and exit code 2."""
    os.environ.setdefault("MPLBACKEND", "Agg")
    _collect_less()
    usual = signal.signal(signal.SIGINT, _interrupt)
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
    finally:
        signal.signal(signal.SIGINT, usual)
