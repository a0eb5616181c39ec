"""Laws for one growth rate, from Stockhammar (2010), paper II.

Each class is a namespace with `logpdf` and `logcdf` in JAX, and `simulate` and `moment` in
NumPy. All take the parameters in one order, location first. `moment(n, ...)` is the n-th moment
about that location.
"""

import functools
import inspect
import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import betainc, erfc, log_ndtr

from bayesmacro.aliases import Array, Kernel, Tensor

Generator = np.random.Generator
_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


def _guarded(function: Callable[..., Tensor]) -> Kernel:
    """Give a missing value the term zero, and invalid parameters minus infinity."""
    signature, top = inspect.signature(function), 0.0 if function.__name__ == "logcdf" else -np.inf

    @functools.wraps(function)
    def guarded(x: Tensor, *args: Tensor, **kwargs: Tensor) -> Tensor:
        given = dict(list(signature.bind(x, *args, **kwargs).arguments.items())[1:])
        valid: Tensor = True
        for name, value in given.items():
            if name == "weight":
                valid &= (value >= 0) & (value <= 1)
            elif name == "skew":
                valid &= jnp.abs(value) < 1
            elif not name.startswith("mu"):
                valid &= value > 0
        terms = function(jnp.where(jnp.isfinite(x), x, 0.0), **given)
        terms = jnp.where(jnp.isinf(x), jnp.where(x > 0, top, -jnp.inf), terms)
        return jnp.where(valid, jnp.where(jnp.isnan(x), 0.0, terms), -jnp.inf)

    return staticmethod(guarded)


def _mix(weight: Tensor, first: Tensor, second: Tensor) -> Tensor:
    """Return log(w e^first + (1 - w) e^second), with a gradient that holds at w = 0 and 1."""
    gap = first - second
    # A part without weight must not set the scale, or the other would underflow.
    leads = ((gap > 0) & (weight > 0)) | (weight >= 1)
    ratio = jnp.exp(jnp.minimum(jnp.where(leads, -gap, gap), 300.0))
    share = jnp.where(leads, weight, 1 - weight)
    return jnp.where(leads, first, second) + jnp.log(share + (1 - share) * ratio)


def _normal(x: Tensor, mu: Tensor, sigma: Tensor) -> Tensor:
    return -0.5 * ((x - mu) * (1 / sigma)) ** 2 - (jnp.log(sigma) + _LOG_ROOT_2PI)


def _halves(gap: Tensor, left: Tensor, right: Tensor) -> Tensor:
    return jnp.where(
        gap <= 0, gap * (1 / left) - jnp.log(2 * left), -gap * (1 / right) - jnp.log(2 * right)
    )


def _halves_cdf(gap: Tensor, left: Tensor, right: Tensor) -> Tensor:
    above = jnp.log1p(-0.5 * jnp.exp(-jnp.where(gap <= 0, 0.0, gap) / right))
    return jnp.where(gap <= 0, gap / left - math.log(2), above)


def _normal_moment(n: int, sigma: Array) -> Array:
    return (n % 2 == 0) * math.prod(range(n - 1, 0, -2)) * sigma**n


class Normal:
    """N(mu, sigma^2)."""

    @_guarded
    def logpdf(x: Tensor, mu: Tensor, sigma: Tensor) -> Tensor:
        return _normal(x, mu, sigma)

    @_guarded
    def logcdf(x: Tensor, mu: Tensor, sigma: Tensor) -> Tensor:
        return log_ndtr((x - mu) / sigma)

    @staticmethod
    def simulate(rng: Generator, mu: Array, sigma: Array) -> Array:
        return rng.normal(mu, sigma)

    @staticmethod
    def moment(n: int, mu: Array, sigma: Array) -> Array:
        return _normal_moment(n, sigma)


def _t_peak(nu: Tensor) -> Tensor:
    """Return the t density at zero, Gamma((nu + 1) / 2) / (Gamma(nu / 2) sqrt(nu pi)), to 1e-13.

    XLA recomputes this for every observation, and two log-gammas are slow to run and to compile.
    The ratio's asymptotic series is taken ten steps further out, and brought back by recurrence.
    """
    # Beyond this the law is normal to rounding, and the products below would overflow.
    nu = jnp.minimum(nu, 1e15)
    far = nu / 2 + 10
    back = math.prod(nu + 2 * step for step in range(10))
    back /= math.prod(nu + 2 * step + 1 for step in range(10))
    series = 0.0
    for coefficient in (-31 / 18432, 17 / 14336, -1 / 640, 1 / 192, -1 / 8):
        series = series / far**2 + coefficient
    return back * jnp.exp(series / far) * jnp.sqrt(far / (nu * jnp.pi))


class StudentT:
    """mu + sigma times a t variable with nu degrees of freedom."""

    @_guarded
    def logpdf(x: Tensor, mu: Tensor, sigma: Tensor, nu: Tensor) -> Tensor:
        log_peak = jnp.log(_t_peak(nu) / sigma)
        return log_peak - (nu + 1) / 2 * jnp.log(1 + ((x - mu) / sigma) ** 2 / nu)

    @_guarded
    def logcdf(x: Tensor, mu: Tensor, sigma: Tensor, nu: Tensor) -> Tensor:
        square = ((x - mu) / sigma) ** 2
        # Each form of the incomplete beta function keeps its digits at one end.
        near = square < 1
        a, b = jnp.where(near, 0.5, nu / 2), jnp.where(near, nu / 2, 0.5)
        part = betainc(a, b, jnp.where(near, square, nu) / (nu + square))
        tail = jnp.where(near, 1 - part, part) / 2
        return jnp.where(x <= mu, jnp.log(tail), jnp.log1p(-tail))

    @staticmethod
    def simulate(rng: Generator, mu: Array, sigma: Array, nu: Array) -> Array:
        return mu + sigma * rng.standard_t(nu)

    @staticmethod
    def moment(n: int, mu: Array, sigma: Array, nu: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            factor = math.prod(np.divide(nu, nu - k) for k in range(2, n + 1, 2))
            return np.where(nu > n, _normal_moment(n, sigma) * factor, np.nan if n % 2 else np.inf)


class SkewT:
    """A two-piece t, with the scale sigma (1 - skew) below mu and sigma (1 + skew) above it."""

    @_guarded
    def logpdf(x: Tensor, mu: Tensor, sigma: Tensor, nu: Tensor, skew: Tensor) -> Tensor:
        side = jnp.where(x > mu, 1 + skew, 1 - skew)
        return StudentT.logpdf((x - mu) / side, 0.0, sigma, nu)

    @_guarded
    def logcdf(x: Tensor, mu: Tensor, sigma: Tensor, nu: Tensor, skew: Tensor) -> Tensor:
        side = jnp.where(x > mu, 1 + skew, 1 - skew)
        log_tail = jnp.log(side) + StudentT.logcdf(-jnp.abs(x - mu) / side, 0.0, sigma, nu)
        return jnp.where(x > mu, jnp.log1p(-jnp.exp(log_tail)), log_tail)

    @staticmethod
    def simulate(rng: Generator, mu: Array, sigma: Array, nu: Array, skew: Array) -> Array:
        side = np.where(rng.random(np.shape(mu)) < (1 + skew) / 2, 1 + skew, skew - 1)
        return mu + side * sigma * np.abs(rng.standard_t(nu))


class AsymmetricLaplace:
    """Exponential on each side of mu, with half the mass on each. The density jumps at mu."""

    @_guarded
    def logpdf(x: Tensor, mu: Tensor, scale_left: Tensor, scale_right: Tensor) -> Tensor:
        return _halves(x - mu, scale_left, scale_right)

    @_guarded
    def logcdf(x: Tensor, mu: Tensor, scale_left: Tensor, scale_right: Tensor) -> Tensor:
        return _halves_cdf(x - mu, scale_left, scale_right)

    @staticmethod
    def simulate(rng: Generator, mu: Array, scale_left: Array, scale_right: Array) -> Array:
        unit = rng.laplace(size=np.shape(mu))
        return mu + unit * np.where(unit < 0, scale_left, scale_right)

    @staticmethod
    def moment(n: int, mu: Array, scale_left: Array, scale_right: Array) -> Array:
        return math.factorial(n) * (scale_right**n + (-scale_left) ** n) / 2


class Laplace:
    """The asymmetric Laplace with one scale."""

    @_guarded
    def logpdf(x: Tensor, mu: Tensor, scale: Tensor) -> Tensor:
        return _halves(x - mu, scale, scale)

    @_guarded
    def logcdf(x: Tensor, mu: Tensor, scale: Tensor) -> Tensor:
        return _halves_cdf(x - mu, scale, scale)

    @staticmethod
    def simulate(rng: Generator, mu: Array, scale: Array) -> Array:
        return rng.laplace(mu, scale)

    @staticmethod
    def moment(n: int, mu: Array, scale: Array) -> Array:
        return AsymmetricLaplace.moment(n, mu, scale, scale)


class NAL:
    """A normal with probability `weight`, otherwise an asymmetric Laplace, both centred on mu."""

    @_guarded
    def logpdf(
        x: Tensor,
        mu: Tensor,
        sigma: Tensor,
        scale_left: Tensor,
        scale_right: Tensor,
        weight: Tensor,
    ) -> Tensor:
        return _mix(weight, _normal(x, mu, sigma), _halves(x - mu, scale_left, scale_right))

    @_guarded
    def logcdf(
        x: Tensor,
        mu: Tensor,
        sigma: Tensor,
        scale_left: Tensor,
        scale_right: Tensor,
        weight: Tensor,
    ) -> Tensor:
        return _mix(
            weight, log_ndtr((x - mu) / sigma), _halves_cdf(x - mu, scale_left, scale_right)
        )

    @staticmethod
    def simulate(
        rng: Generator,
        mu: Array,
        sigma: Array,
        scale_left: Array,
        scale_right: Array,
        weight: Array,
    ) -> Array:
        other = AsymmetricLaplace.simulate(rng, mu, scale_left, scale_right)
        return np.where(rng.random(np.shape(mu)) < weight, rng.normal(mu, sigma), other)

    @staticmethod
    def moment(
        n: int, mu: Array, sigma: Array, scale_left: Array, scale_right: Array, weight: Array
    ) -> Array:
        other = AsymmetricLaplace.moment(n, mu, scale_left, scale_right)
        return weight * _normal_moment(n, sigma) + (1 - weight) * other


class NormalLaplace:
    """The NAL with one Laplace scale."""

    @_guarded
    def logpdf(x: Tensor, mu: Tensor, sigma: Tensor, scale: Tensor, weight: Tensor) -> Tensor:
        return NAL.logpdf(x, mu, sigma, scale, scale, weight)

    @_guarded
    def logcdf(x: Tensor, mu: Tensor, sigma: Tensor, scale: Tensor, weight: Tensor) -> Tensor:
        return NAL.logcdf(x, mu, sigma, scale, scale, weight)

    @staticmethod
    def simulate(rng: Generator, mu: Array, sigma: Array, scale: Array, weight: Array) -> Array:
        return NAL.simulate(rng, mu, sigma, scale, scale, weight)

    @staticmethod
    def moment(n: int, mu: Array, sigma: Array, scale: Array, weight: Array) -> Array:
        return NAL.moment(n, mu, sigma, scale, scale, weight)


def _mills(z: Tensor, rate: Tensor) -> Tensor:
    """Return log(phi(z) R(rate - z)), where the Mills ratio R alone would overflow."""
    t = rate - z
    far = t > 8
    # Laplace's continued fraction, which is exact to rounding from 8 on.
    safe = fraction = jnp.where(far, t, 8.0)
    for k in range(14, 0, -1):
        fraction = safe + k / fraction
    direct = rate * (rate / 2 - z) + jnp.log(erfc(jnp.where(far, 8.0, t) / math.sqrt(2)) / 2)
    return jnp.where(far, -0.5 * z**2 - _LOG_ROOT_2PI - jnp.log(fraction), direct)


class ConvolutedNAL:
    """N(mu, sigma^2), plus an exponential of mean scale_right, minus one of mean scale_left."""

    @_guarded
    def logpdf(
        x: Tensor, mu: Tensor, sigma: Tensor, scale_left: Tensor, scale_right: Tensor
    ) -> Tensor:
        z = (x - mu) / sigma
        sides = _mix(0.5, _mills(z, sigma / scale_right), _mills(-z, sigma / scale_left))
        return sides - jnp.log((scale_left + scale_right) / 2)

    @_guarded
    def logcdf(
        x: Tensor, mu: Tensor, sigma: Tensor, scale_left: Tensor, scale_right: Tensor
    ) -> Tensor:
        z, share = (x - mu) / sigma, scale_right / (scale_left + scale_right)
        normal = _mills(z, 0.0)
        kept = normal + jnp.log1p(-share * jnp.exp(_mills(z, sigma / scale_right) - normal))
        return jnp.logaddexp(kept, jnp.log1p(-share) + _mills(-z, sigma / scale_left))

    @staticmethod
    def simulate(
        rng: Generator, mu: Array, sigma: Array, scale_left: Array, scale_right: Array
    ) -> Array:
        return rng.normal(mu, sigma) + rng.exponential(scale_right) - rng.exponential(scale_left)

    @staticmethod
    def moment(n: int, mu: Array, sigma: Array, scale_left: Array, scale_right: Array) -> Array:
        def laplace(k: int) -> Tensor:
            return math.factorial(k) * sum(
                scale_right**j * (-scale_left) ** (k - j) for j in range(k + 1)
            )

        terms = (math.comb(n, k) * laplace(k) * _normal_moment(n - k, sigma) for k in range(n + 1))
        return np.sum(list(terms), axis=0)


class NormalMixture:
    """N(mu1, sigma1^2) with probability `weight`, otherwise N(mu2, sigma2^2)."""

    @_guarded
    def logpdf(
        x: Tensor, mu1: Tensor, sigma1: Tensor, mu2: Tensor, sigma2: Tensor, weight: Tensor
    ) -> Tensor:
        return _mix(weight, _normal(x, mu1, sigma1), _normal(x, mu2, sigma2))

    @_guarded
    def logcdf(
        x: Tensor, mu1: Tensor, sigma1: Tensor, mu2: Tensor, sigma2: Tensor, weight: Tensor
    ) -> Tensor:
        return _mix(weight, log_ndtr((x - mu1) / sigma1), log_ndtr((x - mu2) / sigma2))

    @staticmethod
    def simulate(
        rng: Generator, mu1: Array, sigma1: Array, mu2: Array, sigma2: Array, weight: Array
    ) -> Array:
        first = rng.random(np.shape(mu1)) < weight
        return rng.normal(np.where(first, mu1, mu2), np.where(first, sigma1, sigma2))

    @staticmethod
    def moment(
        n: int, mu1: Array, sigma1: Array, mu2: Array, sigma2: Array, weight: Array
    ) -> Array:
        other = sum(
            math.comb(n, k) * (mu2 - mu1) ** k * _normal_moment(n - k, sigma2) for k in range(n + 1)
        )
        return weight * _normal_moment(n, sigma1) + (1 - weight) * other


def arguments(family: Kernel) -> list[str]:
    """Return the names of a family's parameters, in the order its functions take them."""
    return list(inspect.signature(family.logpdf).parameters)[1:]
