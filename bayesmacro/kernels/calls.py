"""Call a kernel by name, with NumPy's broadcasting, for its values or its gradient."""

import pkgutil
from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp

from bayesmacro.aliases import Kernel, Tensor


def resolve(name: str) -> Kernel:
    """Return the object with this dotted name under `bayesmacro.kernels`."""
    return pkgutil.resolve_name(f"bayesmacro.kernels.{name}")


@dataclass(frozen=True)
class Call:
    """A function, or the name of a kernel's such as "arma.logpdf", and its core dimensions.

    With `pullback`, the first argument is a cotangent, and the result is the gradient with
    respect to each of the other arguments.
    """

    function: str | Callable[..., Tensor]
    signature: str
    pullback: bool = False

    def __call__(self, *inputs: Tensor) -> tuple[Tensor, ...]:
        """Evaluate in JAX, with a tuple of results."""
        kernel = resolve(self.function) if isinstance(self.function, str) else self.function
        if not self.signature.endswith("->()"):
            kernel = jnp.vectorize(kernel, signature=self.signature)
        if not self.pullback:
            return (kernel(*inputs),)
        cotangent, *primals = inputs
        _, pull_back = jax.vjp(kernel, *primals)
        return pull_back(cotangent)
