"""Normal and t draws without rejection, so that a compiled program can make them.

With E exponential and an angle uniform, sqrt(2 E) cos(angle) is normal (Box and Muller, 1958), and
sqrt(nu (exp(2 E / nu) - 1)) cos(angle) is t with nu degrees of freedom (Bailey, 1994).
"""

import functools
from typing import NamedTuple, Self

import numpy as np

from bayesmacro.aliases import Array, Shape, Tensor

# Multiples of these, modulo one, fill a cube evenly. They are powers of the root of x^4 = x + 1.
_STRIDES = 1.2207440846057596 ** -np.arange(1.0, 4.0)


class Shocks(NamedTuple):
    """Stands in for a NumPy generator, for one normal or t draw and one uniform draw an element."""

    exponential: Tensor
    cosine: Tensor
    level: Tensor

    @classmethod
    def of(cls, uniforms: Array) -> Self:
        """Transform uniform draws (3, ...)."""
        radial, angle, level = uniforms
        return cls(-np.log(1 - radial), np.cos(np.pi * angle), level)

    @classmethod
    def independent(cls, shape: tuple[int, int], rng: np.random.Generator) -> Self:
        """Return independent shocks."""
        return cls.of(rng.random((3, *shape)))

    @classmethod
    def even(cls, shape: tuple[int, int], rng: np.random.Generator) -> Self:
        """Return a random stretch of a quasi-random sequence, whose quantiles err less.

        It is in float32, which is twice as fast and far finer than those errors.
        """
        count = shape[0] * shape[1]
        length = 2 ** count.bit_length()
        first = rng.integers(length)
        return cls(
            *(values[first : first + count].reshape(shape) for values in _sequence(2 * length))
        )

    def random(self, shape: Shape) -> Tensor:
        """Return the uniform draws."""
        return self.level

    def normal(self, mu: Tensor, sigma: Tensor) -> Tensor:
        """Return the normal draws."""
        return mu + sigma * self.cosine * (2 * self.exponential) ** 0.5

    def standard_t(self, nu: Tensor) -> Tensor:
        """Return the t draws."""
        xp = self.exponential.__array_namespace__()
        nu = xp.asarray(nu, self.exponential.dtype)
        power = self.exponential / nu
        # This is expm1(2 power), which NumPy does not vectorise on most processors.
        excess = xp.tanh(power) * (xp.exp(2 * power) + 1)
        return self.cosine * xp.sqrt(nu * excess)


@functools.lru_cache(maxsize=4)
def _sequence(length: int) -> Shocks:
    shocks = Shocks.of((0.5 + np.outer(_STRIDES, np.arange(length))) % 1)
    return Shocks(*(values.astype(np.float32) for values in shocks))
