"""Laws of one value, for the `predict` method of a `RecursiveModel`.

Arguments broadcast, and may be NumPy or JAX values. Locations and scales are in the units of the
data. `logpdf`, `cdf` and `mean` also work inside a traced method.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from bayesmacro import checks
from bayesmacro.aliases import Array, Kernel, Seed, Tensor, Tree
from bayesmacro.errors import InputError
from bayesmacro.kernels import families, jumps

__all__ = ["NAL", "ConvolutedNAL", "JumpMixture", "Law", "Mixture", "Normal", "SkewT", "StudentT"]


class Law(ABC):
    """A continuous law, or an array of them."""

    def __init_subclass__(cls) -> None:
        """Let a law pass in and out of compiled programs, with its fields as the leaves."""

        def flatten(law: Law) -> tuple[list[Tree], tuple[str, ...]]:
            return list(vars(law).values()), tuple(vars(law))

        def unflatten(names: tuple[str, ...], values: Sequence[Tree]) -> Law:
            law = object.__new__(cls)
            vars(law).update(zip(names, values, strict=True))
            return law

        jax.tree_util.register_pytree_node(cls, flatten, unflatten)

    @abstractmethod
    def logpdf(self, x: Tensor) -> Tensor:
        """Evaluate the log density. Invalid arguments give minus infinity."""

    @abstractmethod
    def cdf(self, x: Tensor) -> Tensor:
        """Evaluate the probability of a value at or below `x`."""

    @abstractmethod
    def mean(self) -> Tensor:
        """Return the mean, or NaN if there is none."""

    @abstractmethod
    def sample(self, size: int | tuple[int, ...] | None = None, seed: Seed = None) -> Array:
        """Draw values of shape `size`, by default that of the arguments."""

    @abstractmethod
    def bulk(self) -> tuple[Tensor, Tensor]:
        """Return a typical value and a typical distance from it, which always exist."""

    @abstractmethod
    def rescaled(self, shift: Tensor, stretch: Tensor = 1.0) -> Self:
        """Return the law of ``shift + stretch * x``, for a positive stretch."""


class _Family(Law):
    """A law whose fields are its kernel's arguments, with the location first."""

    kernel: ClassVar[Kernel]
    scales: ClassVar[tuple[str, ...]]

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            vars(self)[name] = (jnp if _is_traced(value) else np).asarray(value, float)

    def logpdf(self, x: Tensor) -> Tensor:
        return _evaluate(self.kernel.logpdf, jnp.asarray(x, float), vars(self))

    def cdf(self, x: Tensor) -> Tensor:
        return jnp.exp(_evaluate(self.kernel.logcdf, jnp.asarray(x, float), vars(self)))

    def mean(self) -> Tensor:
        return vars(self)["mu"] + self.kernel.moment(1, **vars(self))

    def sample(self, size: int | tuple[int, ...] | None = None, seed: Seed = None) -> Array:
        shape = np.broadcast_shapes(*map(np.shape, vars(self).values())) if size is None else size
        full = {name: np.broadcast_to(value, shape) for name, value in vars(self).items()}
        return np.asarray(self.kernel.simulate(checks.generator(seed), **full))

    def bulk(self) -> tuple[Tensor, Tensor]:
        return vars(self)["mu"], sum(vars(self)[name] for name in self.scales) / len(self.scales)

    def rescaled(self, shift: Tensor, stretch: Tensor = 1.0) -> Self:
        fields = vars(self) | {name: stretch * vars(self)[name] for name in self.scales}
        return type(self)(**fields | {"mu": shift + stretch * fields["mu"]})


@jax.jit(static_argnums=0)
def _evaluate(function: Kernel, x: Tensor, arguments: Tree) -> Tensor:
    # A kernel scores a missing value as zero, which is not its density.
    return jnp.where(jnp.isnan(x), jnp.nan, function(x, **arguments))


def _is_traced(*values: Tree) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


@dataclass(frozen=True, eq=False)
class Normal(_Family):
    """The normal law.

    Parameters
    ----------
    mu, sigma : float or array
        The mean and the standard deviation.
    """

    mu: Tensor
    sigma: Tensor
    kernel, scales = families.Normal, ("sigma",)


@dataclass(frozen=True, eq=False)
class StudentT(_Family):
    """`mu` plus `sigma` times a t variable.

    Parameters
    ----------
    mu, sigma : float or array
        The location and the scale. The standard deviation is ``sigma * sqrt(nu / (nu - 2))``.
    nu : float or array
        Degrees of freedom.
    """

    mu: Tensor
    sigma: Tensor
    nu: Tensor
    kernel, scales = families.StudentT, ("sigma",)

    def cdf(self, x: Tensor) -> Tensor:
        """Evaluate the probability of a value at or below `x`."""
        return SkewT(self.mu, self.sigma, self.nu, 0.0).cdf(x)

    def mean(self) -> Tensor:
        """Return the mean, or NaN if `nu` is at most 1."""
        return SkewT(self.mu, self.sigma, self.nu, 0.0).mean()


@dataclass(frozen=True, eq=False)
class SkewT(_Family):
    """A two-piece t: its scale is ``sigma * (1 - skew)`` below `mu`, and with a plus above.

    Parameters
    ----------
    mu, sigma : float or array
        The mode, and the average of the two scales.
    nu : float or array
        Degrees of freedom.
    skew : float or array
        Between -1 and 1. The probability of a value above `mu` is ``(1 + skew) / 2``.
    """

    mu: Tensor
    sigma: Tensor
    nu: Tensor
    skew: Tensor
    kernel, scales = families.SkewT, ("sigma",)

    def cdf(self, x: Tensor) -> Tensor:
        """Evaluate the probability of a value at or below `x`."""
        if _is_traced(self, x):
            return super().cdf(x)
        # SciPy's t cdf is ten times as fast as JAX's incomplete beta function.
        law = jax.tree.map(np.asarray, self)
        gap = np.asarray(x, float) - law.mu
        side = 1 + law.skew * np.where(gap > 0, 1, -1)
        tail = side * special.stdtr(law.nu, -np.abs(gap) / (law.sigma * side))
        return np.where(gap > 0, 1 - tail, tail)

    def mean(self) -> Tensor:
        """Return the mean, or NaN if `nu` is at most 1."""
        xp, functions = (jnp, jax.scipy.special) if _is_traced(self) else (np, special)
        nu = xp.where(self.nu > 1, self.nu, np.nan)
        gammas = xp.exp(functions.gammaln((nu - 1) / 2) - functions.gammaln(nu / 2))
        mean_distance = xp.sqrt(nu / np.pi) * gammas
        return self.mu + 2 * self.skew * self.sigma * mean_distance


@dataclass(frozen=True, eq=False)
class NAL(_Family):
    """A normal with probability `weight`, otherwise an exponential on either side of `mu`.

    The density jumps at `mu` unless the scales are equal.

    Parameters
    ----------
    mu, sigma : float or array
        The median, and the normal's standard deviation.
    scale_left, scale_right : float or array
        The exponentials' means. Each side has half of their mass.
    weight : float or array
        The probability of the normal.
    """

    mu: Tensor
    sigma: Tensor
    scale_left: Tensor
    scale_right: Tensor
    weight: Tensor
    kernel, scales = families.NAL, ("sigma", "scale_left", "scale_right")


@dataclass(frozen=True, eq=False)
class ConvolutedNAL(_Family):
    """A normal, plus one exponential and minus another.

    Parameters
    ----------
    mu, sigma : float or array
        The normal's mean and standard deviation.
    scale_left, scale_right : float or array
        Means of the exponentials that are subtracted and added.
    """

    mu: Tensor
    sigma: Tensor
    scale_left: Tensor
    scale_right: Tensor
    kernel, scales = families.ConvolutedNAL, ("sigma", "scale_left", "scale_right")

    def mean(self) -> Tensor:
        """Return the mean."""
        return self.mu + self.scale_right - self.scale_left


@dataclass(frozen=True, eq=False)
class JumpMixture(_Family):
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
    """

    trend: Tensor
    volatility: Tensor
    jump_up: Tensor
    jump_down: Tensor
    jump_rate: Tensor
    p_up: Tensor = 0.5
    dt: Tensor = 1.0
    kernel: ClassVar[Kernel] = jumps
    scales = ("volatility", "jump_up", "jump_down")

    def mean(self) -> Tensor:
        """Return the mean."""
        return jumps.cumulant(1, **vars(self))

    def bulk(self) -> tuple[Tensor, Tensor]:
        """Return the mean and the standard deviation."""
        return self.mean(), jumps.cumulant(2, **vars(self)) ** 0.5

    def rescaled(self, shift: Tensor, stretch: Tensor = 1.0) -> Self:
        """Return the law of ``shift + stretch * x``, for a positive stretch."""
        scales = {name: stretch * vars(self)[name] for name in self.scales}
        return replace(self, trend=shift / self.dt + stretch * self.trend, **scales)


class Mixture(Law):
    """One of several laws, chosen at random.

    Parameters
    ----------
    weights : array or sequence, shape (..., c)
        The probability of each component. They must sum to one.
    components : sequence of Law, or Law
        One law for each weight, or one law whose last axis runs over the components, such as
        ``Normal(jnp.array([0.9, -0.4]), sigma)``.
    """

    def __init__(self, weights: Tensor, components: Law | Sequence[Law]) -> None:
        xp = jnp if _is_traced(weights, components) else np
        self.weights = xp.asarray(weights, float)
        parts = [components] if isinstance(components, Law) else list(components)
        if not self.weights.ndim or not all(isinstance(part, Law) for part in parts):
            raise InputError("Mixture takes a list of weights, then the laws that they weigh.")
        if isinstance(components, Law):
            if not isinstance(components, _Family):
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
        xp = jnp if _is_traced(self, arguments) else np
        if isinstance(self.components, Law):
            return getattr(self.components, method)(*(xp.asarray(x)[..., None] for x in arguments))
        results = [getattr(part, method)(*arguments) for part in self.components]
        xp = jnp if _is_traced(results) else np
        return jax.tree.map(lambda *parts: xp.stack(xp.broadcast_arrays(*parts), -1), *results)

    def logpdf(self, x: Tensor) -> Tensor:
        """Evaluate the log density. Weights that do not sum to one give minus infinity."""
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
        """Return the law of ``shift + stretch * x``, for a positive stretch."""
        if isinstance(self.components, Law):
            return type(self)(self.weights, self._each("rescaled", shift, stretch))
        return type(self)(self.weights, [part.rescaled(shift, stretch) for part in self.components])


def contains(law: Law, *kinds: type[Law]) -> bool:
    """Say whether a law, or any component of it, is of one of these kinds."""
    parts = jax.tree.leaves(law, is_leaf=lambda part: isinstance(part, _Family))
    return any(isinstance(part, kinds) for part in parts)
