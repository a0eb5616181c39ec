"""The normal distribution, and Student's t with and without skew."""

import math
from typing import Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr
from scipy import special

from bayesmacro.aliases import Shape, Tensor
from bayesmacro.kernels import student
from bayesmacro.kernels.elementary import log
from bayesmacro.kernels.student import Shocks
from bayesmacro.laws.base import Argument, ClosedForm, Law, admissible, location, namespace, scale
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
        log_peak = log(student.peak(self.nu) / self.sigma)
        return log_peak - (self.nu + 1) / 2 * log(1 + z**2 / self.nu)

    def _beyond(self, gap: Tensor) -> Tensor:
        """Return the probability of a value further from `mu` than this, on the same side."""
        xp = namespace(self, gap)
        side = self._side(gap)
        distance = xp.where(gap > 0, gap, -gap) / (self.sigma * side)
        if xp is jnp:
            return side * student.tail(distance, self.nu)
        # SciPy's needs no compiling for each shape.
        return side * special.stdtr(self.nu, -distance)

    def _logcdf(self, x: Tensor) -> Tensor:
        tail = self._beyond(x - self.mu)
        return jnp.where(x > self.mu, jnp.log1p(-tail), jnp.log(tail))

    def cdf(self, x: Tensor) -> Tensor:
        """Evaluate the probability of a value at or below `x`."""
        xp = namespace(self, x)
        x = xp.asarray(x, float)
        # An infinite gap would spoil the gradient.
        tail = self._beyond(xp.where(xp.isinf(x), self.mu, x) - self.mu) * ~xp.isinf(x)
        probability = xp.where(x > self.mu, 1 - tail, tail)
        return xp.where(admissible(self), probability, 0.0) if xp is jnp else probability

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

    def mean(self) -> Tensor:
        """Return the mean, or NaN if there is none."""
        return namespace(self).where(self.nu > 1, self.mu, np.nan) + 0 * self.sigma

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
        above = rng.random(shape) < (1 + self.skew) / 2
        side = self.skew + (2.0 * above - 1)
        return self.mu + side * self.sigma * abs(rng.standard_t(self.nu))


def is_polar(law: Law) -> bool:
    """Say whether a distribution is one of this module's, which `polar_draws` can draw from."""
    return type(law) in (Normal, StudentT, SkewT)


def polar_draws(law: Law, shocks: Shocks) -> Tensor:
    """Draw one value a shock, in NumPy or within a trace."""
    return law._draw(cast(np.random.Generator, shocks), shocks.level.shape)  # noqa: SLF001
