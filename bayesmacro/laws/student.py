"""The normal distribution, and Student's t with and without skew."""

import math
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import betainc, log_ndtr
from scipy import special

from bayesmacro.aliases import Shape, Tensor
from bayesmacro.kernels.elementary import log
from bayesmacro.laws.arguments import Argument, location, scale
from bayesmacro.laws.base import ClosedForm, admissible, namespace
from bayesmacro.parameters import Parameter
from bayesmacro.priors import Prior

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


def _degrees(least: float, typical: float, reach: float, search: tuple[float, float]) -> Parameter:
    prior = Prior("Gamma", alpha=2, beta=0.1, lower=least)
    return Parameter("nu", prior, least, loc=typical, scale=reach, search=search)


# Standardised errors need a variance, and a fitted density only a mean.
_NU = Argument(
    "shape",
    0,
    np.inf,
    False,
    _degrees(2, 8.0, 6.0, (2.05, 500)),
    _degrees(1, 6.0, 5.0, (1.01, 200)),
)
_SKEW = Argument("shape", -1, 1, False, Parameter("skew", Prior("Normal", mu=0, sigma=0.4), -1, 1))


class Normal(ClosedForm):
    """The normal distribution.

    Parameters
    ----------
    mu, sigma : float or array
        The mean and the standard deviation.

    Examples
    --------
    >>> print(round(float(bm.laws.Normal(0, 1).cdf(1.0)), 3))
    0.841
    """

    mu: Tensor = location()
    sigma: Tensor = scale()
    symmetric = True

    def _logpdf(self, x: Tensor) -> Tensor:
        return -0.5 * ((x - self.mu) * (1 / self.sigma)) ** 2 - (log(self.sigma) + LOG_ROOT_2PI)

    def _logcdf(self, x: Tensor) -> Tensor:
        return log_ndtr((x - self.mu) / self.sigma)

    def _draw(self, rng: np.random.Generator, shape: Shape) -> Tensor:
        return rng.normal(self.mu, self.sigma)

    def moment(self, order: int) -> Tensor:
        """Return the moment of this order about `mu`."""
        return (order % 2 == 0) * math.prod(range(order - 1, 0, -2)) * self.sigma**order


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


@jax.custom_jvp
def _t_tail(distance: Tensor, nu: Tensor) -> Tensor:
    """Return the probability that a t variable exceeds a distance that is not negative."""
    # Each form of the incomplete beta function keeps its digits at one end.
    square = distance**2
    near = square < 1
    a, b = jnp.where(near, 0.5, nu / 2), jnp.where(near, nu / 2, 0.5)
    part = betainc(a, b, jnp.where(near, square, nu) / (nu + square))
    return jnp.where(near, 1 - part, part) / 2


# JAX cannot differentiate the incomplete beta function in its shape, so that slope is a difference.
_t_tail.defjvps(
    lambda change, _, distance, nu: -change * jnp.exp(StudentT(0.0, 1.0, nu).logpdf(distance)),
    lambda change, _, x, nu: (
        change * (_t_tail(x, 1.0001 * nu) - _t_tail(x, 0.9999 * nu)) / 2e-4 / nu
    ),
)


class _TwoPieceT(ClosedForm):
    """A t distribution whose scale is `sigma` times one minus or plus a skew, below or above."""

    mu: Tensor = location()
    sigma: Tensor = scale()
    nu: Tensor = _NU
    heavy_tailed = True

    def _side(self, gap: Tensor) -> Tensor:
        return 1.0

    def _logpdf(self, x: Tensor) -> Tensor:
        z = (x - self.mu) / (self._side(x - self.mu) * self.sigma)
        log_peak = log(_t_peak(self.nu) / self.sigma)
        return log_peak - (self.nu + 1) / 2 * log(1 + z**2 / self.nu)

    def _logcdf(self, x: Tensor) -> Tensor:
        gap = x - self.mu
        side = self._side(gap)
        tail = side * _t_tail(jnp.where(gap > 0, gap, -gap) / (self.sigma * side), self.nu)
        return jnp.where(gap > 0, jnp.log1p(-tail), jnp.log(tail))

    def cdf(self, x: Tensor) -> Tensor:
        """Evaluate the probability of a value at or below `x`."""
        if namespace(self, x) is jnp:
            return super().cdf(x)
        # SciPy's t cdf is ten times as fast as JAX's incomplete beta function.
        gap = np.asarray(x, float) - self.mu
        side = self._side(gap)
        tail = side * special.stdtr(self.nu, -np.abs(gap) / (self.sigma * side))
        return np.where(gap > 0, 1 - tail, tail)

    def ppf(self, probability: Tensor) -> Tensor:
        """Invert `cdf`, giving the quantile at each probability."""
        if namespace(self, probability) is jnp or not np.all(admissible(self)):
            return super().ppf(probability)
        probability = np.asarray(probability, float)
        sign = np.where(probability > self._side(-1.0) / 2, 1.0, -1.0)
        tail = np.where(sign > 0, 1 - probability, probability) / self._side(sign)
        distance = np.where(tail == 0, np.inf, -special.stdtrit(self.nu, tail))
        return self.mu + sign * self._side(sign) * self.sigma * distance

    def moment(self, order: int) -> Tensor:
        """Return the moment of this order about `mu`. It is NaN or inf unless `nu` is larger."""
        xp = namespace(self)
        nu = xp.where(self.nu > order, self.nu, order + 1.0)
        absolute = math.prod(nu * (k - 1) / (nu - k) for k in range(order, 1, -2))
        if order % 2:
            gammaln = (jax.scipy.special if xp is jnp else special).gammaln
            absolute *= xp.sqrt(nu / np.pi) * xp.exp(gammaln((nu - 1) / 2) - gammaln(nu / 2))
        sides = self._side(1.0) ** (order + 1) - (-self._side(-1.0)) ** (order + 1)
        value = absolute * self.sigma**order * sides / 2
        return xp.where(self.nu > order, value, np.nan if order % 2 else np.inf)


class StudentT(_TwoPieceT):
    """`mu` plus `sigma` times a t variable.

    Parameters
    ----------
    mu, sigma : float or array
        The location and the scale. The standard deviation is ``sigma * sqrt(nu / (nu - 2))``.
    nu : float or array
        Degrees of freedom.

    Examples
    --------
    >>> print(round(float(bm.laws.StudentT(0, 1, nu=5).cdf(1.0)), 3))
    0.818
    """

    symmetric = True

    def _draw(self, rng: np.random.Generator, shape: Shape) -> Tensor:
        return self.mu + self.sigma * rng.standard_t(self.nu)

    def standardised(self) -> Self:
        """Return the distribution of the same shape with mean 0 and variance 1."""
        # The general form would put log-gammas, which are slow, into every likelihood.
        return type(self)(0.0, ((self.nu - 2) / self.nu) ** 0.5, self.nu)


class SkewT(_TwoPieceT):
    """A two-piece t: its scale is ``sigma * (1 - skew)`` below `mu`, and with a plus above.

    Parameters
    ----------
    mu, sigma : float or array
        The mode, and the average of the two scales.
    nu : float or array
        Degrees of freedom.
    skew : float or array
        Between -1 and 1. The probability of a value above `mu` is ``(1 + skew) / 2``.

    Examples
    --------
    >>> print(round(float(bm.laws.SkewT(0, 1, nu=5, skew=-0.3).cdf(1.0)), 3))
    0.926
    """

    skew: Tensor = _SKEW

    def _side(self, gap: Tensor) -> Tensor:
        return namespace(self, gap).where(gap > 0, 1 + self.skew, 1 - self.skew)

    def _draw(self, rng: np.random.Generator, shape: Shape) -> Tensor:
        side = np.where(rng.random(shape) < (1 + self.skew) / 2, 1 + self.skew, self.skew - 1)
        return self.mu + side * self.sigma * np.abs(rng.standard_t(self.nu))
