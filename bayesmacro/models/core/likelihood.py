"""A model's one log density, and the compiled programs that evaluate and differentiate it."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayesmacro.aliases import Array, Data, Tensor
from bayesmacro.kernels.runtime import compiled, in_chunks


class Likelihood(ABC):
    """How parameters and data enter a kernel.

    Subclasses are frozen dataclasses that hold no data, so equal ones share compiled programs.
    """

    #: How many parameter vectors are worth evaluating side by side. A filter's steps are small
    #: and gain from it; a density that is already vectorised over observations does not.
    width: ClassVar[int] = 1

    @property
    def has_spikes(self) -> bool:
        """Whether narrow peaks can hide from tempering, so that SMC must add the data in order."""
        return False

    @property
    @abstractmethod
    def distribution(self) -> str:
        """The dotted name of the same density under `bayesmacro.distributions`."""

    @abstractmethod
    def kernel(self, y: Tensor, **arguments: Tensor) -> Tensor:
        """Return one log density term an observation."""

    @abstractmethod
    def arguments(self, theta: Sequence[Tensor], data: Data, xp: Any) -> dict[str, Tensor]:
        """Arrange parameters as arguments of both the kernel and the PyMC distribution.

        `xp` is `jax.numpy` or `pytensor.tensor`.
        """

    def terms(self, theta: Tensor, data: Data) -> Tensor:
        """Return the log density terms at parameters `theta` (k,)."""
        return self.kernel(data["y"], **self.arguments(list(theta), data, jnp))


def stack(values: Sequence[Tensor], xp: Any) -> Tensor:
    """Stack scalars into a vector, which may be empty."""
    return xp.stack(list(values)) if len(values) else np.zeros(0)


@dataclass(frozen=True)
class Program:
    """A likelihood bound to padded data.

    To share programs, the likelihood may be that of a larger model of `size` parameters. The
    model's own then sit at `places` and the rest are zero.
    """

    likelihood: Likelihood
    data: Data
    count: int
    places: Sequence[int]
    size: int

    def embed(self, theta: Array) -> Array:
        """Place the model's parameters (..., k) among the likelihood's (..., size)."""
        full = np.zeros((*theta.shape[:-1], self.size))
        full[..., self.places] = theta
        return full

    def map(self, function: Callable[..., Any], theta: Array) -> Any:
        """Apply ``function(likelihood, theta, data)``, a module-level JAX function, to each row.

        It finds the length of the data before padding under "count".
        """
        data = {**self.data, "count": self.count}
        rows = self.embed(np.atleast_2d(theta))
        size = 1 if len(rows) == 1 else int(np.clip(2**21 // len(self.data["y"]), 1, 128))
        return in_chunks(lambda x: _mapped(function, self.likelihood, x, data), rows, size)

    def terms(self, theta: Array) -> Array:
        """Return the log density terms, shape (sets, count), for parameters (sets, k)."""
        return self.map(_terms, theta)[:, : self.count]

    def totals(self, theta: Array) -> Array:
        """Return the log likelihood, shape (sets,), for parameters (sets, k)."""
        return np.nan_to_num(self.map(_total, theta), nan=-np.inf, neginf=-np.inf)

    def scores(self, theta: Array) -> Array:
        """Return the gradient of each term, shape (count, k)."""
        return self.map(_scores, theta)[0][: self.count, self.places]

    def hessian(self, theta: Array) -> Array:
        """Return the second derivatives of the log likelihood, shape (k, k)."""
        return self.map(_hessian, theta)[0][np.ix_(self.places, self.places)]


def _terms(likelihood: Likelihood, theta: Tensor, data: Data) -> Tensor:
    return likelihood.terms(theta, data)


def _total(likelihood: Likelihood, theta: Tensor, data: Data) -> Tensor:
    return likelihood.terms(theta, data).sum()


_scores = jax.jacfwd(_terms, argnums=1)
_hessian = jax.jacfwd(jax.jacfwd(_total, argnums=1), argnums=1)


@functools.partial(compiled, static=2)
def _mapped(function: Callable[..., Any], likelihood: Likelihood, rows: Tensor, data: Data) -> Any:
    width = likelihood.width if likelihood.width > 1 and len(rows) % likelihood.width == 0 else None
    return lax.map(lambda theta: function(likelihood, theta, data), rows, batch_size=width)
