"""Call a kernel with NumPy's broadcasting, for its values or its derivatives."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp

from bayesmacro.aliases import Tensor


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
