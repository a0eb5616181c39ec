"""Mixtures of distributions: of any components, and of a jump diffusion's counts of jumps."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from bayesmacro import checks
from bayesmacro.aliases import Array, Seed, Shape, Tensor, Tree
from bayesmacro.errors import InputError
from bayesmacro.kernels import jumps
from bayesmacro.laws.base import Argument, ClosedForm, Law, evaluate, location, namespace, scale
from bayesmacro.laws.student import Normal
from bayesmacro.parameters import Parameter, positive, share
from bayesmacro.priors import Prior

_SIZE = Argument("scale", 0, np.inf, True, positive("size", 2.5, 0.6, search=(0.5, 30)))
_RATE = Argument("shape", 0, np.inf, True, positive("rate", 0.07, 1, search=(0, 1)))
_UP = Argument("shape", 0, 1, True, replace(share("up", 2, 2), loc=0.5, search=(0, 1)), None, 0.5)
_INTERVAL = Argument("constant", 0, default=1.0)


class JumpMixture(ClosedForm):
    """A normal, plus Poisson numbers of up and down jumps.

    Parameters
    ----------
    trend, volatility : float or array
        The normal's mean and standard deviation over one unit of time.
    jump_up, jump_down : float or array
        Jump sizes, both non-negative.
    jump_rate : float or array
        Jumps of either sign in one unit of time.
    p_up : float or array, default 0.5
        The share of jumps that go up.
    dt : float or array, default 1
        The length of the period.

    Examples
    --------
    >>> print(round(float(bm.laws.JumpMixture(0, 1, 2, 3, jump_rate=0.2).cdf(1.0)), 3))
    0.797
    """

    trend: Tensor = location()
    volatility: Tensor = scale()
    jump_up: Tensor = _SIZE
    jump_down: Tensor = _SIZE
    jump_rate: Tensor = _RATE
    p_up: Tensor = _UP
    dt: Tensor = _INTERVAL
    costly = True

    def _logpdf(self, x: Tensor) -> Tensor:
        return jumps.logpdf(x, **vars(self))

    def _logcdf(self, x: Tensor) -> Tensor:
        return jumps.logcdf(x, **vars(self))

    def _draw(self, rng: np.random.Generator, shape: Shape) -> Tensor:
        return jumps.simulate(rng, **vars(self))

    def moment(self, order: int) -> Tensor:
        """Return the moment of this order about ``trend * dt``."""
        cumulants = [jumps.cumulant(n, **vars(self) | {"trend": 0.0}) for n in range(order + 1)]
        moments = [1.0]
        for n in range(1, order + 1):
            terms = (math.comb(n - 1, k) * cumulants[n - k] * moments[k] for k in range(n))
            moments.append(sum(terms))
        return moments[order]

    def mean(self) -> Tensor:
        """Return the mean."""
        return jumps.cumulant(1, **vars(self))

    def bulk(self) -> tuple[Tensor, Tensor]:
        """Return the mean and the standard deviation."""
        return self.mean(), jumps.cumulant(2, **vars(self)) ** 0.5

    def rescaled(self, shift: Tensor, stretch: Tensor = 1.0) -> Self:
        """Return the distribution of ``shift + stretch * x``, for a positive stretch."""
        return super().rescaled(shift / self.dt, stretch)


def log_mix(weight: Tensor, first: Tensor, second: Tensor) -> Tensor:
    """Return log(w e^first + (1 - w) e^second), with a gradient that holds at w = 0 and 1."""
    gap = first - second
    # A part without weight must not set the scale, or the other would underflow.
    leads = ((gap > 0) & (weight > 0)) | (weight >= 1)
    ratio = jnp.exp(jnp.minimum(jnp.where(leads, -gap, gap), 300.0))
    share = jnp.where(leads, weight, 1 - weight)
    return jnp.where(leads, first, second) + jnp.log(share + (1 - share) * ratio)


def weight(least: float) -> Tensor:
    """Declare the probability of a mixture's first component, which is fitted from `least` up."""
    even = Parameter("weight", Prior("Beta", least, alpha=2, beta=2), least, 1, True, 0.0, 1.0)
    return Argument("weight", 0, 1, True, even, replace(even, prior=Prior("Uniform", least, 1)))


class TwoComponents(ClosedForm):
    """The first of two distributions with the probability `weight`, and otherwise the second."""

    @abstractmethod
    def _components(self) -> tuple[Law, Law]: ...

    def _logpdf(self, x: Tensor) -> Tensor:
        return log_mix(vars(self)["weight"], *(part.logpdf(x) for part in self._components()))

    def _logcdf(self, x: Tensor) -> Tensor:
        return log_mix(vars(self)["weight"], *(part.logcdf(x) for part in self._components()))

    def _draw(self, rng: np.random.Generator, shape: Shape) -> Tensor:
        first, second = self._components()
        other = second.sample(shape, rng)
        return np.where(rng.random(shape) < vars(self)["weight"], first.sample(shape, rng), other)

    def moment(self, order: int) -> Tensor:
        """Return the moment of this order about the first location."""
        first, second = self._components()
        gap = second.bulk()[0] - first.bulk()[0]
        terms = (
            math.comb(order, k) * gap ** (order - k) * second.moment(k) for k in range(order + 1)
        )
        return vars(self)["weight"] * first.moment(order) + (1 - vars(self)["weight"]) * sum(terms)


class NormalMixture(TwoComponents):
    """N(mu1, sigma1^2) with probability `weight`, otherwise N(mu2, sigma2^2).

    Parameters
    ----------
    mu1, sigma1, mu2, sigma2 : float or array
        The means and the standard deviations.
    weight : float or array
        The probability of the first. In a fit that is the heavier one, which tells the two apart.

    Examples
    --------
    >>> print(round(float(bm.laws.NormalMixture(1, 1, -1, 2, weight=0.7).cdf(1.0)), 3))
    0.602
    """

    mu1: Tensor = location()
    sigma1: Tensor = scale()
    mu2: Tensor = location()
    sigma2: Tensor = scale()
    weight: Tensor = weight(0.5)

    def _components(self) -> tuple[Law, Law]:
        return Normal(self.mu1, self.sigma1), Normal(self.mu2, self.sigma2)


class Mixture(Law):
    """One of several laws, chosen at random.

    Parameters
    ----------
    weights : array or sequence, shape (..., c)
        The probability of each component. They must sum to one.
    components : sequence of Law, or Law
        One law for each weight, or one law whose last axis runs over the components, such as
        ``Normal(jnp.array([0.9, -0.4]), sigma)``.

    Examples
    --------
    >>> print(round(float(bm.laws.Mixture([0.3, 0.7], bm.laws.Normal([-1, 1], 1)).cdf(1.0)), 3))
    0.643
    """

    def __init__(self, weights: Tensor, components: Law | Sequence[Law]) -> None:
        xp = namespace(weights, components)
        self.weights = xp.asarray(weights, float)
        parts = [components] if isinstance(components, Law) else list(components)
        if not self.weights.ndim or not all(isinstance(part, Law) for part in parts):
            raise InputError("Mixture takes a list of weights, then the laws that they weigh.")
        if isinstance(components, Law):
            if isinstance(components, Mixture):
                raise InputError("Give a Mixture of mixtures its components as a list.")
            # Every leaf gets the components' axis, so that a batch of mixtures broadcasts.
            self.components: Law | list[Law] = jax.tree.map(xp.atleast_1d, components)
        elif len(parts) == self.weights.shape[-1]:
            self.components = parts
        else:
            raise InputError(
                f"Mixture has {self.weights.shape[-1]} weights and {len(parts)} laws. Give one "
                "weight a law."
            )

    def __repr__(self) -> str:
        return f"Mixture({self.weights}, {self.components})"

    def _each(self, method: str, *arguments: Tensor) -> Tree:
        """Call a method of the components, and return its results with them as the last axis."""
        xp = namespace(self, arguments)
        if isinstance(self.components, Law):
            return getattr(self.components, method)(*(xp.asarray(x)[..., None] for x in arguments))
        results = [getattr(part, method)(*arguments) for part in self.components]
        xp = namespace(results)
        return jax.tree.map(lambda *parts: xp.stack(xp.broadcast_arrays(*parts), -1), *results)

    def logpdf(self, x: Tensor) -> Tensor:
        """Evaluate the log density. Weights that do not sum to one give minus infinity."""
        return evaluate(_call, "_logpdf", self, x)

    def _logpdf(self, x: Tensor) -> Tensor:
        parts, weights = jnp.broadcast_arrays(self._each("logpdf", x), self.weights)
        valid = (jnp.abs(weights.sum(axis=-1) - 1) < 1e-6) & (weights >= 0).all(axis=-1)
        return jnp.where(valid, jax.nn.logsumexp(parts, axis=-1, b=weights), -jnp.inf)

    def cdf(self, x: Tensor) -> Tensor:
        """Evaluate the probability of a value at or below `x`."""
        return (self.weights * self._each("cdf", x)).sum(axis=-1)

    def mean(self) -> Tensor:
        """Return the mean, or NaN if there is none."""
        return (self.weights * self._each("mean")).sum(axis=-1)

    def bulk(self) -> tuple[Tensor, Tensor]:
        """Return the average centre, and a width that includes the distance between centres."""
        centres, widths = self._each("bulk")
        centre = (self.weights * centres).sum(axis=-1)
        squares = widths**2 + (centres - centre[..., None]) ** 2
        return centre, (self.weights * squares).sum(axis=-1) ** 0.5

    def sample(self, size: int | tuple[int, ...] | None = None, seed: Seed = None) -> Array:
        """Draw values of shape `size`, by default that of the arguments."""
        rng = checks.generator(seed)
        uniform = rng.random(np.shape(self.bulk()[0]) if size is None else size)[..., None]
        chosen = (uniform > np.cumsum(self.weights, axis=-1)[..., :-1]).sum(axis=-1)
        if isinstance(self.components, Law):
            draws = self.components.sample((*chosen.shape, self.weights.shape[-1]), rng)
        else:
            draws = np.stack([part.sample(chosen.shape, rng) for part in self.components], -1)
        return np.take_along_axis(draws, chosen[..., None], axis=-1)[..., 0]

    def rescaled(self, shift: Tensor, stretch: Tensor = 1.0) -> Self:
        """Return the distribution of ``shift + stretch * x``, for a positive stretch."""
        if isinstance(self.components, Law):
            return type(self)(self.weights, self._each("rescaled", shift, stretch))
        return type(self)(self.weights, [part.rescaled(shift, stretch) for part in self.components])


def _call(method: str, law: Law, x: Tensor) -> Tensor:
    return getattr(law, method)(x)
