"""A progress bar for terminals and notebooks, and threads that Ctrl-C can stop."""

import contextlib
import contextvars
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, ThreadPoolExecutor, wait
from typing import TypeVar

from bayesmacro.errors import is_muted, setting

T = TypeVar("T")
R = TypeVar("R")
Advance = Callable[[float], object]

_stop: contextvars.ContextVar[threading.Event | None] = contextvars.ContextVar("stop", default=None)
_showing: contextvars.ContextVar[bool] = contextvars.ContextVar("showing", default=False)


def cores() -> int:
    """Count the cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def idle_cores() -> int:
    """Count the cores that this thread may fill. Inside a worker, the others are already busy."""
    return cores() if _stop.get() is None else 1


def stop_if_cancelled() -> None:
    """End the current worker if the user has pressed Ctrl-C or a sibling has failed."""
    stop = _stop.get()
    if stop is not None and stop.is_set():
        raise CancelledError


def thread_map(
    function: Callable[[T], R], items: Sequence[T], then: Callable[[R], None] = lambda result: None
) -> list[R]:
    """Apply `function` on threads, in order. Compiled programs release the interpreter lock.

    A call from inside a worker runs in that worker, since the cores are already busy. `then`
    gets each result as it comes, on the caller's thread.
    """
    if len(items) <= 1 or _stop.get() is not None:
        results = []
        for item in items:
            stop_if_cancelled()
            results.append(function(item))
            then(results[-1])
        return results
    stop = threading.Event()

    def work(item: T) -> R:
        _stop.set(stop)
        return function(item)

    pool = ThreadPoolExecutor(min(cores(), len(items)))
    try:
        futures = [pool.submit(contextvars.copy_context().run, work, item) for item in items]
        pending = set(futures)
        while pending:
            done, pending = wait(pending, timeout=0.2, return_when=FIRST_COMPLETED)
            for future in done:
                then(future.result())
        return [future.result() for future in futures]
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def prefetch(work: Callable[[], object]) -> Iterator[None]:
    """Do work that only saves time later, such as compiling, if a core is free for it."""
    if idle_cores() == 1 or is_muted():
        yield
        return
    # Whatever fails here fails again, and is reported, where it is needed.
    with ThreadPoolExecutor(1) as pool:
        pool.submit(work)
        yield


@contextlib.contextmanager
def bar(label: str, total: float, show: bool | None = None) -> Iterator[Advance]:
    """Yield a function that advances a bar. By default only a person at a screen sees one."""
    if show is None:
        show = "ipykernel" in sys.modules or sys.stderr.isatty()
    if not show or _showing.get():
        yield lambda amount: None
        return
    from tqdm import tqdm

    layout = "{l_bar}{bar}| {remaining} left"
    with setting(_showing, True), tqdm(None, label, total, leave=False, bar_format=layout) as shown:
        yield shown.update
