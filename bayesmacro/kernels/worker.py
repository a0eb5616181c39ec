"""Evaluate kernels from a forked process, where JAX itself would deadlock.

``pm.sample`` forks one process a chain. A forked process therefore starts this module as a
fresh interpreter and sends it each call through a pipe: a line of JSON, then raw float64 data.
"""

import json
import math
import os
import subprocess
import sys
import threading
from collections.abc import Sequence
from typing import IO, Any

import numpy as np

from bayesmacro.aliases import Array
from bayesmacro.kernels.calls import Call, executable

_forked = False
_helper: subprocess.Popen[bytes] | None = None
_lock = threading.Lock()


def _after_fork() -> None:
    global _forked, _helper, _lock
    _forked, _helper, _lock = True, None, threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def evaluate(call: Call, inputs: Sequence[Array]) -> Sequence[Array]:
    """Run a kernel here, or in a helper if this process was forked."""
    global _helper
    if not _forked:
        return executable(call)(*inputs)
    with _lock:
        if _helper is None:
            _helper = subprocess.Popen(
                [sys.executable, "-c", f"import {__name__} as w; w.serve()"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
                start_new_session=True,
            )
        # An interrupted exchange leaves the pipe out of step, so the helper is then replaced.
        helper, _helper = _helper, None
        assert helper.stdin is not None
        assert helper.stdout is not None
        _send(helper.stdin, call, inputs)
        error, outputs = _receive(helper.stdout)
        _helper = helper
    if error:
        raise RuntimeError(f"{call.name} failed: {error}")
    return outputs


def serve() -> None:
    """Answer calls on standard input until it closes."""
    while True:
        try:
            call, inputs = _receive(sys.stdin.buffer)
        except EOFError:
            return
        try:
            reply: tuple[str, Sequence[Array]] = "", executable(Call(*call))(*inputs)
        except Exception as error:
            reply = repr(error), []
        _send(sys.stdout.buffer, *reply)


def _send(stream: IO[bytes], header: Any, arrays: Sequence[Array]) -> None:
    line = json.dumps([header, [np.shape(array) for array in arrays]]) + "\n"
    stream.write(line.encode() + b"".join(np.asarray(a, float).tobytes() for a in arrays))
    stream.flush()


def _receive(stream: IO[bytes]) -> tuple[Any, list[Array]]:
    line = stream.readline()
    if not line:
        raise EOFError("The process that evaluates bayesmacro's kernels has ended.")
    header, shapes = json.loads(line)
    return header, [np.frombuffer(stream.read(8 * math.prod(s))).reshape(s) for s in shapes]
