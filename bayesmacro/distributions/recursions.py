"""The PyMC distribution of a series model that has no named kernel, such as a user's own."""

from collections.abc import Callable, Sequence

import numpy as np
import pytensor.tensor as pt

from bayesmacro.aliases import Array, Tensor
from bayesmacro.distributions.base import KernelDistribution, KernelRV
from bayesmacro.distributions.bridge import KernelOp
from bayesmacro.kernels.calls import Call


class RecursionRV(KernelRV):
    """A series (n,), given parameters (k,) and predictors (n, r).

    `terms(y, theta, x)` is a JAX function, and `draw(theta, x, rng)` takes parameters (sets, k).
    """

    __props__ = (*KernelRV.__props__, "terms", "draw")

    def __init__(
        self, terms: Callable[..., Tensor], draw: Callable[..., Array], **kwargs: Tensor
    ) -> None:
        self.terms, self.draw = terms, draw
        super().__init__(**{"name": "Recursion", "signature": "(k),(n,r)->(n)", **kwargs})

    def rng_fn(self, rng: np.random.Generator, *arguments: Tensor) -> Array:
        """Draw one series for each row of parameters."""
        theta, x, size = arguments
        batch = theta.shape[:-1] if size is None else tuple(size)
        rows = np.broadcast_to(theta, (*batch, theta.shape[-1])).reshape(-1, theta.shape[-1])
        return self.draw(rows, x.reshape(x.shape[-2:]), rng).reshape(*batch, -1)

    def apply(self, function: str, value: Tensor, parameters: Sequence[Tensor]) -> Tensor:
        """Return the log density terms."""
        return KernelOp(Call(self.terms, "(n),(k),(n,r)->(n)"))(value, *parameters)

    def _supp_shape_from_params(self, dist_params: Tensor, param_shapes: Tensor = None) -> Tensor:
        _, x = dist_params
        return (x.shape[-2],)

    def typical(self, rv: Tensor, location: Tensor) -> Tensor:
        """Return a point from which samplers can start."""
        return pt.zeros(rv.shape)


class Recursion(KernelDistribution):
    """A series whose log density and simulator are passed in."""

    @classmethod
    def dist(
        cls,
        terms: Callable[..., Tensor],
        draw: Callable[..., Array],
        theta: Tensor,
        x: Tensor,
        **kwargs: Tensor,
    ) -> Tensor:
        """Create the variable outside a model."""
        bound: Tensor = type(
            "Recursion", (KernelDistribution,), {"rv_op": RecursionRV(terms, draw)}
        )
        return bound.dist([theta, x], **kwargs)
