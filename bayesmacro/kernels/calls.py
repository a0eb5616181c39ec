"""Call a kernel by name, with NumPy's broadcasting, for its values or its gradient.

Names are plain text, so a call can cross to another process without pickling anything.
"""

import functools
import pkgutil
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from bayesmacro.aliases import Array, Tensor
from bayesmacro.kernels.runtime import compiled


class Call(NamedTuple):
    """A function under `bayesmacro.kernels`, such as "arma.logpdf", and its core dimensions.

    With `pullback`, the first argument is a cotangent, and the result is the gradient with
    respect to each of the other arguments.
    """

    name: str
    signature: str
    pullback: bool = False


def resolve(name: str) -> Any:
    """Return the object with this dotted name under `bayesmacro.kernels`."""
    return pkgutil.resolve_name(f"bayesmacro.kernels.{name}")


def traceable(call: Call) -> Callable[..., tuple[Tensor, ...]]:
    """Return the call as a JAX function with a tuple of results."""
    kernel = resolve(call.name)
    if not call.signature.endswith("->()"):
        kernel = jnp.vectorize(kernel, signature=call.signature)
    if call.pullback:
        return lambda cotangent, *inputs: jax.vjp(kernel, *inputs)[1](cotangent)
    return lambda *inputs: (kernel(*inputs),)


@functools.cache
def executable(call: Call) -> Callable[..., tuple[Array, ...]]:
    """Return the call compiled, with a tuple of NumPy results."""
    return compiled(traceable(call))
