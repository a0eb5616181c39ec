"""All that the package changes in JAX's process-wide state. docs/troubleshooting.md lists it."""

import contextlib
import os
import sys
import threading
from collections.abc import Iterator
from pathlib import Path

import jax
from jax.experimental.compilation_cache import compilation_cache

# Compiles a loop that touches under 4 MB a pass as one kernel. A whole search is such a loop, and
# takes up to nine times as long with a kernel for each step. It cannot be set for one program.
_LOOP_FLAG = "--xla_backend_extra_options"
_LOOP_OPTION = f"xla_cpu_small_while_loop_byte_threshold={2**22}"
# XLA ends the process on a flag that it does not know, so a later release does not get this one.
_LAST_CHECKED = (0, 12, 1)
_DEVICES = "jax_num_cpu_devices"
# As many as PyMC asks for when it starts JAX itself.
_MOST_CHAINS = 100

_lock = threading.Lock()
_started = _running_at_fork = _forked = False
_compiling = 0
_users_settings: dict[str, object] = {}


def _set(option: str, value: object) -> bool:
    """Set a JAX option, and say whether this release has it and allows that now."""
    try:
        jax.config.update(option, value)
    except (AttributeError, RuntimeError):
        return False
    return True


def _start_with_flag() -> None:
    """Start XLA, which reads its flags only then. The environment is left as it was."""
    global _started
    flags = os.environ.get("XLA_FLAGS")
    given = (flags or "").strip()
    # XLA takes a value that does not start with a flag for the name of a file of them.
    if given and not given.startswith("--") and Path(given).is_file():
        given = " ".join(Path(given).read_text().split())
    if jax.__version_info__ <= _LAST_CHECKED and _LOOP_FLAG not in given:
        os.environ["XLA_FLAGS"] = f"{given} {_LOOP_FLAG}={_LOOP_OPTION}".strip()
    # pm.sample with BlackJAX needs a device a chain, and cannot add any once JAX is running.
    chosen = "device_count" in given or jax.config.values.get(_DEVICES) != -1
    if "pymc" in sys.modules and not chosen:
        _set(_DEVICES, _MOST_CHAINS)
    try:
        jax.devices()
        _started = True
    finally:
        os.environ.pop("XLA_FLAGS", None)
        os.environ.update({} if flags is None else {"XLA_FLAGS": flags})


def start() -> None:
    """Start XLA with our flag, unless it is running. Call this before anything else starts it."""
    if not _started:
        with _lock:
            _start_with_flag()


def _before_fork() -> None:
    """Note whether JAX is running. It refuses another number of devices exactly if it is."""
    global _running_at_fork
    devices = jax.config.values.get(_DEVICES, 0)
    _running_at_fork = _started or not (_set(_DEVICES, devices + 2) and _set(_DEVICES, devices))


def _after_fork() -> None:
    global _forked
    _forked = _forked or _running_at_fork


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_child=_after_fork)


def forked() -> bool:
    """Say whether this process was forked after JAX had started, which leaves JAX deadlocked."""
    return _forked


@contextlib.contextmanager
def float64() -> Iterator[None]:
    """Run JAX in float64 and on the CPU within a block, on this thread alone."""
    if _forked:
        raise RuntimeError(
            "This process was forked after JAX had started, so JAX would hang in it. Start workers "
            "with multiprocessing.get_context('spawn'), or pass the pool to bm.replicate or "
            "bm.backtest as executor=."
        )
    start()
    with jax.enable_x64(True), jax.default_device("cpu"):
        yield


@contextlib.contextmanager
def caching_in(folder: Path | None) -> Iterator[None]:
    """Point JAX's cache at a folder while our threads compile, unless the user has set one."""
    global _compiling
    ours = {
        "jax_compilation_cache_dir": str(folder),
        "jax_persistent_cache_min_compile_time_secs": 0.02,
    }
    with _lock:
        if folder and not _compiling and not jax.config.values.get("jax_compilation_cache_dir"):
            _users_settings.update({option: jax.config.values.get(option) for option in ours})
            _switch_cache(ours)
        _compiling += 1
    try:
        yield
    finally:
        with _lock:
            _compiling -= 1
            if _users_settings and not _compiling:
                _switch_cache(_users_settings)
                _users_settings.clear()


def _switch_cache(settings: dict[str, object]) -> None:
    for option, value in settings.items():
        _set(option, value)
    # JAX decides once whether it has a cache, until it is told to forget that.
    getattr(compilation_cache, "reset_cache", lambda: None)()
