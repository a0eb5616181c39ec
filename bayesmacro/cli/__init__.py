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


def _run() -> int | None:
    return app(sys.argv[1:] or ["--help"], prog_name="bayesmacro", standalone_mode=False)


# CPython keeps frames in chunks of 16 kB, and frees a chunk as soon as it is empty. A loop that
# calls across a chunk's end thus maps memory at every pass, which can double the import of JAX.
# A frame of just over 256 kB gets a chunk of twice that, with room for every call below it.
_run.__code__ = _run.__code__.replace(co_stacksize=2**15)


def main() -> None:
    """Run the command, turning a user's mistake into one line and exit code 2."""
    os.environ.setdefault("MPLBACKEND", "Agg")
    _collect_less()
    usual = signal.signal(signal.SIGINT, _interrupt)
    try:
        sys.exit(_run())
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
