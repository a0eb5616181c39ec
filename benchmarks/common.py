"""Timing and isolation for the benchmarks."""

import functools
import json
import os
import re
import resource
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    """Return the seconds that one call takes, and its result."""
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def fastest(work: Callable[[], Any], repeats: int = 3) -> float:
    """Return the shortest of a few calls, after one that compiles."""
    work()
    return min(timed(work)[0] for _ in range(repeats))


def peak_gigabytes() -> float:
    """Return the most memory that this process has held."""
    if sys.platform == "linux":
        # There, getrusage also counts what the parent held when it started this process.
        kilobytes = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
        return int(kilobytes) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def apart(
    name: str, *arguments: Any, cache: str | None = None, limit: float | None = None
) -> dict[str, Any]:
    """Run a function of the calling script in a new process, by default with empty caches.

    The result is empty if it takes over `limit` seconds.
    """
    with tempfile.TemporaryDirectory() as empty:
        folder = cache or empty
        caches = {"BAYESMACRO_CACHE_DIR": folder, "PYTENSOR_FLAGS": f"base_compiledir={folder}"}
        child = subprocess.Popen(
            [sys.executable, sys.argv[0], "--child", json.dumps([name, *arguments])],
            env={**os.environ, **caches},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        try:
            printed, errors = child.communicate(timeout=limit)
        except subprocess.TimeoutExpired:
            return {}
        finally:
            if child.poll() is None:
                os.killpg(child.pid, signal.SIGKILL)
    if child.returncode:
        raise RuntimeError(errors[-3000:])
    result = json.loads(printed.splitlines()[-1])
    print(name, *arguments[:1], result, file=sys.stderr, flush=True)
    return result


def checkpoint(name: str) -> Path | None:
    """Return a study's checkpoint, if BAYESMACRO_CHECKPOINTS names a folder for them."""
    folder = os.environ.get("BAYESMACRO_CHECKPOINTS")
    return Path(folder, re.sub(r"[^\w.-]+", "_", name) + ".jsonl") if folder else None


def start(namespace: dict[str, Any]) -> None:
    """Run the script's `main`, or the one function that `apart` asked for."""
    if sys.argv[1:2] != ["--child"]:
        namespace["main"]()
        return
    name, *arguments = json.loads(sys.argv[2])
    result = namespace[name](*arguments)
    print("\n" + json.dumps({**result, "peak GB": peak_gigabytes()}))


def parts(*functions: Callable[..., None]) -> None:
    """Run the functions named on the command line, or all. `name=200` passes a count."""
    by_name = {function.__name__: function for function in functions}
    if sys.argv[1:2] == ["--child"]:
        start(functions[0].__globals__)
        return
    for word in sys.argv[1:] or by_name:
        name, *count = word.split("=")
        seconds, _ = timed(functools.partial(by_name[name], *map(int, count)))
        print(f"[{name} took {seconds:.0f} s]", flush=True)
