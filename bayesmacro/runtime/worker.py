"""Call kernels as PyMC does: with broadcasting, and from forked processes, where JAX would hang.

``pm.sample`` forks one process a chain. A forked process therefore starts this module as a fresh
interpreter, and talks to it through a pair of pipes that only the two of them hold.
"""

import functools
import math
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import IO

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayesmacro.aliases import Array, Tensor, Tree
from bayesmacro.runtime.compilation import compiled
from bayesmacro.runtime.process import forked

#: A JAX function with a tuple of results. Equal functions share a compiled program.
Function = Callable[..., tuple[Tensor, ...]]


@dataclass(frozen=True)
class Call:
    """A JAX function and its core dimensions.

    At `order` 1, the first argument is a cotangent, and the result is the gradient with respect to
    each of the others. Order 2 takes a cotangent of each of those gradients, and then the
    arguments of order 1, and pulls them back in turn. With `and_value`, order 1 also returns the
    function's own value, last.
    """

    function: Callable[..., Tensor]
    signature: str
    order: int = 0
    and_value: bool = False

    def __call__(self, *inputs: Tensor) -> tuple[Tensor, ...]:
        """Evaluate in JAX, with a tuple of results."""
        kernel = self.function
        if not self.signature.endswith("->()"):
            kernel = jnp.vectorize(kernel, signature=self.signature)
        if self.order == 0:
            return (kernel(*inputs),)

        def gradient(cotangent: Tensor, *primals: Tensor) -> tuple[Tensor, ...]:
            return jax.vjp(kernel, *primals)[1](cotangent)

        if self.and_value:
            value, pullback = jax.vjp(kernel, *inputs[1:])
            return *pullback(inputs[0]), value
        if self.order == 1:
            return gradient(*inputs)
        # The Hessian is symmetric, so forward mode serves. Reverse mode fails on a loop of
        # unknown length.
        directions = inputs[: len(inputs) // 2]
        (cotangent, *primals) = inputs[len(inputs) // 2 :]
        _, of_cotangent = jax.jvp(kernel, tuple(primals), directions)
        _, of_primals = jax.jvp(functools.partial(gradient, cotangent), tuple(primals), directions)
        return of_cotangent, *of_primals


class _Helper:
    """A fresh interpreter, and the number under which it knows each function."""

    def __init__(self) -> None:
        self.numbers: dict[Function, int] = {}
        self.process = subprocess.Popen(
            [sys.executable, "-c", f"import {__name__} as w; w.serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
            start_new_session=True,
        )

    def ask(self, function: Function, inputs: Sequence[Array]) -> tuple[str, Sequence[Array]]:
        assert self.process.stdin is not None
        assert self.process.stdout is not None
        new = None if function in self.numbers else function
        number = self.numbers.setdefault(function, len(self.numbers))
        _send(self.process.stdin, (number, new, list(inputs)))
        return cloudpickle.load(self.process.stdout)


_helper: _Helper | None = None
_lock = threading.Lock()


def _after_fork() -> None:
    global _helper, _lock
    _helper = None
    _lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@functools.partial(compiled, static=2)
def _apply(
    function: Function, shapes: tuple[tuple[int, ...], ...], packed: Tensor
) -> tuple[Tensor, ...]:
    """Run a function in a loop of one pass, whose length is the last of the `packed` values.

    XLA compiles a short loop as one kernel. Outside one, it shares a likelihood's many small steps
    among threads, and waking those takes longer than the work.
    """
    edges = np.cumsum([0, *map(math.prod, shapes)])

    @jax.jit
    def unpacked(values: Tensor) -> tuple[Tensor, ...]:
        pieces = jnp.split(values[:-1], edges[1:-1])
        return function(*map(jnp.reshape, pieces, shapes))

    empty = jax.tree.map(jnp.zeros_like, jax.eval_shape(unpacked, packed))
    # Multiplying by the pass's number, which is one, stops XLA from moving the work out again.
    return lax.fori_loop(1, 1 + packed[-1].astype(int), lambda n, _: unpacked(n * packed), empty)


def _run(function: Function, inputs: Sequence[Array]) -> tuple[Array, ...]:
    """Pass float64 inputs as one array, since each argument costs as much as a short likelihood."""
    packed = np.concatenate([*inputs, 1.0], axis=None)
    return _apply(function, tuple(map(np.shape, inputs)), packed)


def evaluate(function: Function, inputs: Sequence[Array]) -> Sequence[Array]:
    """Run a function here, or in a helper if this process was forked."""
    global _helper
    if not forked():
        return _run(function, inputs)
    with _lock:
        # An interrupted exchange leaves the pipe out of step, so the helper is then replaced.
        helper = _helper or _Helper()
        _helper = None
        error, outputs = helper.ask(function, inputs)
        _helper = helper
    if error:
        raise RuntimeError(f"{function} failed: {error}")
    return outputs


def serve() -> None:
    """Answer the parent's calls until it closes the pipe."""
    functions: dict[int, Function] = {}
    # Anything that a user's model prints must stay out of the replies.
    replies = sys.stdout.buffer
    sys.stdout = sys.stderr
    while True:
        try:
            number, new, inputs = cloudpickle.load(sys.stdin.buffer)
        except EOFError:
            return
        try:
            _send(replies, ("", _run(functions.setdefault(number, new), inputs)))
        except Exception as error:
            _send(replies, (repr(error), []))


def _send(stream: IO[bytes], message: Tree) -> None:
    stream.write(cloudpickle.dumps(message))
    stream.flush()
