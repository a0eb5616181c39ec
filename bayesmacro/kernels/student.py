"""Student's t and the normal in arithmetic that XLA can vectorise: densities, tails and draws.

With f for the density, the probability beyond t is a hypergeometric function in two ways (Olver et
al., 2010, section 8.17):

    1/2 - t f(t) F((nu + 1) / 2, 1; 3/2; t^2 / (nu + t^2))
    (1 / t + t / nu) f(t) F(1/2, 1; nu / 2 + 1; -nu / t^2)

The first is summed as a series near zero, and the second as Gauss's continued fraction further
out. All of their terms are positive, so a fixed number serves every nu. JAX's incomplete beta
function runs until each element has converged, which is far slower.

With E exponential and an angle uniform, sqrt(2 E) cos(angle) is normal (Box and Muller, 1958), and
sqrt(nu (exp(2 E / nu) - 1)) cos(angle) is t with nu degrees of freedom (Bailey, 1994).
"""

import functools
import math
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayesmacro.aliases import Array, Shape, Tensor
from bayesmacro.kernels.elementary import log

# Multiples of these, modulo one, fill a cube evenly. They are powers of the root of x^4 = x + 1.
_STRIDES = 1.2207440846057596 ** -np.arange(1.0, 4.0)
# Beyond this the distribution is normal to rounding, and products of nu would overflow.
_LARGEST_NU = 1e15
_TERMS = 36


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
    def even(cls, shape: tuple[int, ...], rng: np.random.Generator) -> Self:
        """Return a random stretch of a quasi-random sequence, whose quantiles err less.

        It is in float32, which is twice as fast and far finer than those errors.
        """
        count = math.prod(shape)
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


def peak(nu: Tensor) -> Tensor:
    """Return the t density at zero, Gamma((nu + 1) / 2) / (Gamma(nu / 2) sqrt(nu pi)), to 1e-13.

    XLA recomputes this for every observation, and two log-gammas are slow to run and to compile.
    The ratio's asymptotic series is taken ten steps further out, and brought back by recurrence.
    """
    nu = jnp.minimum(nu, _LARGEST_NU)
    far = nu / 2 + 10
    back = math.prod(nu + 2 * step for step in range(10))
    back /= math.prod(nu + 2 * step + 1 for step in range(10))
    series = 0.0
    for coefficient in (-31 / 18432, 17 / 14336, -1 / 640, 1 / 192, -1 / 8):
        series = series / far**2 + coefficient
    return back * jnp.exp(series / far) * jnp.sqrt(far / (nu * jnp.pi))


def _density(distance: Tensor, nu: Tensor) -> Tensor:
    ratio = distance**2 / nu
    rounded = 1 + ratio
    # A large nu multiplies what the sum lost to rounding, so that is put back. The maximum keeps
    # XLA from cancelling the ones.
    lost = jnp.where(ratio < 1, ratio - (jnp.maximum(rounded, 1.0) - 1), 0.0)
    return peak(nu) * jnp.exp(-(nu + 1) / 2 * (log(rounded) + lost / rounded))


def _series(square: Tensor, nu: Tensor) -> Tensor:
    """Return F((nu + 1) / 2, 1; 3/2; t^2 / (nu + t^2)), by Horner's rule."""
    argument = square / (nu + square)

    def enclose(step: Tensor, inner: Tensor) -> Tensor:
        k = _TERMS - step
        return 1 + ((nu - 1) / 2 + k) * (1 / (k + 0.5)) * argument * inner

    return lax.fori_loop(0, _TERMS, enclose, jnp.ones_like(argument))


def _fraction(square: Tensor, nu: Tensor) -> Tensor:
    """Return F(1/2, 1; nu / 2 + 1; -nu / t^2), from the innermost pair of terms outwards."""
    half = nu / 2
    argument = nu / square

    def enclose(step: Tensor, inner: Tensor) -> Tensor:
        m = _TERMS // 2 - step
        odd = half + 2 * m - 1 + m * (half + m - 0.5) * argument / inner
        return half + 2 * (m - 1) + (m - 0.5) * (half + m - 1) * argument / odd

    start = half + _TERMS + jnp.zeros_like(argument)
    return half / lax.fori_loop(0, _TERMS // 2, enclose, start)


@jax.custom_jvp
def tail(distance: Tensor, nu: Tensor) -> Tensor:
    """Return the probability that a t variable exceeds a distance that is not negative."""
    nu = jnp.minimum(nu, _LARGEST_NU)
    square = distance**2
    density = _density(distance, nu)
    near = 0.5 - distance * density * _series(square, nu)
    far = (1 / distance + distance / nu) * density * _fraction(square, nu)
    far = jnp.where(density == 0, 0.0, far)
    # Here the two converge about equally fast.
    return jnp.where(square * (1 / 9 + 2 / nu) < 1, near, far)


# The slope in nu has no closed form, so it is a difference.
tail.defjvps(
    lambda change, _, distance, nu: -change * _density(distance, nu),
    lambda change, _, x, nu: change * (tail(x, 1.0001 * nu) - tail(x, 0.9999 * nu)) / 2e-4 / nu,
)
