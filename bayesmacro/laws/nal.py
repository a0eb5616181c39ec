"""The Laplace distribution, and Stockhammar's (2010, paper II) combinations of it with a normal.

The thesis misprints the NAL's cdf and third moment. These are derived from its density.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc

from bayesmacro.aliases import Shape, Tensor
from bayesmacro.laws.base import ClosedForm, Law, location, scale
from bayesmacro.laws.mixtures import TwoComponents, log_mix, weight
from bayesmacro.laws.student import LOG_ROOT_2PI, Normal


class _Exponentials(ClosedForm):
    """An exponential on each side of `mu`, with half the mass on each."""

    mu: Tensor = location()

    def _sides(self) -> tuple[Tensor, Tensor]:
        _, *scales = vars(self).values()
        return scales[0], scales[-1]

    def _logpdf(self, x: Tensor) -> Tensor:
        left, right = self._sides()
        gap = x - self.mu
        below = gap * (1 / left) - jnp.log(2 * left)
        return jnp.where(gap <= 0, below, -gap * (1 / right) - jnp.log(2 * right))

    def _logcdf(self, x: Tensor) -> Tensor:
        left, right = self._sides()
        gap = x - self.mu
        above = jnp.log1p(-0.5 * jnp.exp(-jnp.where(gap <= 0, 0.0, gap) / right))
        return jnp.where(gap <= 0, gap / left - math.log(2), above)

    def _draw(self, rng: np.random.Generator, shape: Shape) -> Tensor:
        unit = rng.laplace(size=shape)
        return self.mu + unit * np.where(unit < 0, *self._sides())

    def moment(self, order: int) -> Tensor:
        """Return the moment of this order about `mu`."""
        left, right = self._sides()
        return math.factorial(order) * (right**order + (-left) ** order) / 2


class Laplace(_Exponentials):
    """The Laplace distribution.

    Parameters
    ----------
    mu, scale : float or array
        The median, and the mean distance from it.

    Examples
    --------
    >>> print(round(float(bm.laws.Laplace(0, 1).cdf(1.0)), 3))
    0.816
    """

    scale: Tensor = scale()
    symmetric = kinked = True


class AsymmetricLaplace(_Exponentials):
    """An exponential on each side of `mu`, with half the mass on each.

    The density is discontinuous at `mu` unless the scales are equal, so this is not
    ``pm.AsymmetricLaplace``.

    Parameters
    ----------
    mu : float or array
        The median.
    scale_left, scale_right : float or array
        Mean distances below and above `mu`: the thesis's psi and phi.

    Examples
    --------
    >>> print(round(float(bm.laws.AsymmetricLaplace(0, 1.5, 0.5).cdf(1.0)), 3))
    0.932
    """

    scale_left: Tensor = scale()
    scale_right: Tensor = scale()
    discontinuous = True


class NormalLaplace(TwoComponents):
    """A normal with probability `weight`, otherwise a Laplace distribution with the same centre.

    Parameters
    ----------
    mu, sigma : float or array
        The median, and the normal's standard deviation.
    scale : float or array
        The Laplace part's mean distance from `mu`.
    weight : float or array
        The probability of the normal.

    Examples
    --------
    >>> print(round(float(bm.laws.NormalLaplace(0, 1, 2, weight=0.6).cdf(1.0)), 3))
    0.784
    """

    mu: Tensor = location()
    sigma: Tensor = scale()
    scale: Tensor = scale()
    weight: Tensor = weight(0.0)
    symmetric = kinked = True

    def _components(self) -> tuple[Law, Law]:
        return Normal(self.mu, self.sigma), Laplace(self.mu, self.scale)


class NAL(TwoComponents):
    """A normal with probability `weight`, otherwise an exponential on either side of `mu`.

    The density is discontinuous at `mu` unless the scales are equal.

    Parameters
    ----------
    mu, sigma : float or array
        The median, and the normal's standard deviation.
    scale_left, scale_right : float or array
        The exponentials' means. Each side has half of their mass.
    weight : float or array
        The probability of the normal.

    Examples
    --------
    >>> print(round(float(bm.laws.NAL(0, 1, 1.5, 0.5, weight=0.6).cdf(1.0)), 3))
    0.878
    """

    mu: Tensor = location()
    sigma: Tensor = scale()
    scale_left: Tensor = scale()
    scale_right: Tensor = scale()
    weight: Tensor = weight(0.0)
    discontinuous = True

    def _components(self) -> tuple[Law, Law]:
        tails = AsymmetricLaplace(self.mu, self.scale_left, self.scale_right)
        return Normal(self.mu, self.sigma), tails


def _mills(z: Tensor, rate: Tensor) -> Tensor:
    """Return log(phi(z) R(rate - z)), where the Mills ratio R alone would overflow."""
    t = rate - z
    far = t > 8
    # Laplace's continued fraction, which is exact to rounding from 8 on.
    safe = fraction = jnp.where(far, t, 8.0)
    for k in range(14, 0, -1):
        fraction = safe + k / fraction
    direct = rate * (rate / 2 - z) + jnp.log(erfc(jnp.where(far, 8.0, t) / math.sqrt(2)) / 2)
    return jnp.where(far, -0.5 * z**2 - LOG_ROOT_2PI - jnp.log(fraction), direct)


class ConvolutedNAL(ClosedForm):
    """A normal, plus one exponential and minus another.

    Parameters
    ----------
    mu, sigma : float or array
        The normal's mean and standard deviation.
    scale_left, scale_right : float or array
        Means of the exponentials that are subtracted and added.

    Examples
    --------
    >>> print(round(float(bm.laws.ConvolutedNAL(0, 1, 1.5, 0.5).cdf(1.0)), 3))
    0.889
    """

    mu: Tensor = location()
    sigma: Tensor = scale()
    scale_left: Tensor = scale()
    scale_right: Tensor = scale()
    collapses = False

    def _logpdf(self, x: Tensor) -> Tensor:
        z = (x - self.mu) / self.sigma
        above = _mills(z, self.sigma / self.scale_right)
        below = _mills(-z, self.sigma / self.scale_left)
        return log_mix(0.5, above, below) - jnp.log((self.scale_left + self.scale_right) / 2)

    def _logcdf(self, x: Tensor) -> Tensor:
        z = (x - self.mu) / self.sigma
        right = self.scale_right / (self.scale_left + self.scale_right)
        normal = _mills(z, 0.0)
        above = _mills(z, self.sigma / self.scale_right)
        below = _mills(-z, self.sigma / self.scale_left)
        kept = normal + jnp.log1p(-right * jnp.exp(above - normal))
        return jnp.logaddexp(kept, jnp.log1p(-right) + below)

    def _draw(self, rng: np.random.Generator, shape: Shape) -> Tensor:
        normal = rng.normal(self.mu, self.sigma)
        return normal + rng.exponential(self.scale_right) - rng.exponential(self.scale_left)

    def moment(self, order: int) -> Tensor:
        """Return the moment of this order about `mu`."""

        def of_exponentials(k: int) -> Tensor:
            products = (self.scale_right**j * (-self.scale_left) ** (k - j) for j in range(k + 1))
            return math.factorial(k) * sum(products)

        normal = Normal(self.mu, self.sigma)
        return sum(
            math.comb(order, k) * of_exponentials(k) * normal.moment(order - k)
            for k in range(order + 1)
        )
