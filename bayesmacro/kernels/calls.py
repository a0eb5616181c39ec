"""Call a kernel with NumPy's broadcasting, for its values or its derivatives."""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp

from bayesmacro.aliases import Tensor


@dataclass(frozen=True)
class Call:
    """A JAX function and its core dimensions.

    At `order` 1, the first argument is a cotangent, and the result is the gradient with respect to
    each of the others.
    """

    function: Callable[..., Tensor]
    signature: str
    order: int = 0

    def __call__(self, *inputs: Tensor) -> tuple[Tensor, ...]:
        """Evaluate in JAX, with a tuple of results."""
        kernel = self.function
        if not self.signature.endswith("->()"):
            kernel = jnp.vectorize(kernel, signature=self.signature)
        if self.order == 0:
            return (kernel(*inputs),)
        cotangent, *primals = inputs
        _, pull_back = jax.vjp(kernel, *primals)
        return pull_back(cotangent)
