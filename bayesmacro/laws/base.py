"""The base of every distribution, and what follows from a density and a cdf alone."""

import dataclasses
import functools
import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from types import ModuleType
from typing import ClassVar, Literal, Self, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array, Seed, Shape, Tensor, Tree
from bayesmacro.errors import InputError
from bayesmacro.kernels import univariate
from bayesmacro.parameters import Parameter, positive
from bayesmacro.priors import Prior, PriorLike
from bayesmacro.runtime.compilation import compiled
from bayesmacro.runtime.padding import in_chunks
from bayesmacro.runtime.process import float64

# A built-in distribution takes this many values at a time, and fewer if it is a long sum.
_CHUNK = 1024
_COSTLY_CHUNK = 128


@dataclasses.dataclass(frozen=True)
class Argument:
    """One argument. It is valid from `lower` to `upper`, and at those ends if it is `closed`."""

    role: Literal["location", "scale", "shape", "weight", "constant"]
    lower: float = -math.inf
    upper: float = math.inf
    closed: bool = False
    #: The parameter when the distribution is a model's errors, in units of its first scale.
    of_errors: Parameter | None = None
    #: A shape's or a weight's parameter when it is fitted to data, if that is another one.
    of_data: Parameter | None = None
    default: float | None = None

    def admits(self, value: Tensor) -> Tensor:
        """Say which values are in range."""
        if self.closed:
            return (value >= self.lower) & (value <= self.upper)
        return True if self.role == "location" else (value > self.lower) & (value < self.upper)


def location() -> Tensor:
    """Declare an argument of a `Law` that moves with the data.

    Returns
    -------
    declaration
        To assign in the class body. Its default prior follows the sample.

    Examples
    --------
    >>> bm.laws.location().role
    'location'
    """
    prior = Prior("Normal", mu=0, sigma=1)
    return Argument("location", of_errors=Parameter("location", prior, loc=0.0, scale=1.0))


def scale() -> Tensor:
    """Declare a positive argument of a `Law` that stretches with the data.

    Returns
    -------
    declaration
        To assign in the class body. Its default prior follows the sample.

    Examples
    --------
    >>> bm.laws.scale().lower
    0
    """
    # The range of the search stops one part of a mixture from collapsing.
    return Argument("scale", 0, of_errors=positive("scale", 1, 0.7, search=(0.1, 20)))


def shape(prior: PriorLike, lower: float = -math.inf, upper: float = math.inf) -> Tensor:
    """Declare an argument of a `Law` that has no units.

    Parameters
    ----------
    prior : Prior
        The default prior.
    lower, upper : float, optional
        The valid range. It is also truncated to the prior's support.

    Returns
    -------
    declaration
        To assign in the class body.

    Examples
    --------
    >>> bm.laws.shape(bm.Prior("Gamma", alpha=4, beta=2), lower=1).lower
    1.0
    """
    parameter = Parameter("shape", prior, lower, upper)
    return Argument("shape", parameter.lower, parameter.upper, of_errors=parameter)


def namespace(*values: Tree) -> ModuleType:
    """Return `jax.numpy` if any leaf is being traced, and otherwise NumPy."""
    traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))
    return jnp if traced else np


def evaluate(function: Callable[..., Tensor], static: object, law: "Law", x: Tensor) -> Tensor:
    """Return ``function(static, law, x)``: within the caller's trace, or compiled in float64."""
    if namespace(law, x) is jnp:
        return jax.jit(function, static_argnums=0)(static, law, jnp.asarray(x, float))
    return compiled(function, static=1)(static, law, np.asarray(x, float))


def _elementwise(function: Callable[..., Tensor], static: object, law: "Law", x: Tensor) -> Tensor:
    """Do what `evaluate` does, with one compiled program for arguments of every shape."""
    if namespace(law, x) is jnp:
        return evaluate(function, static, law, x)
    leaves, layout = jax.tree.flatten((law, np.asarray(x, float)))
    rows = np.stack(np.broadcast_arrays(*leaves), axis=-1)
    if not rows.size:
        return rows[..., 0]

    def chunk(chunk_rows: Array) -> Array:
        return evaluate(function, static, *layout.unflatten(chunk_rows.T))

    size = _COSTLY_CHUNK if law.costly else _CHUNK
    return in_chunks(chunk, rows.reshape(-1, len(leaves)), size).reshape(rows.shape[:-1])


def _in_float64(method: Callable[..., Tree]) -> Callable[..., Tree]:
    """Make a user's method give NumPy results in float64, unless it is being traced."""

    @functools.wraps(method)
    def wrapped(*arguments: Tree, **named: Tree) -> Tree:
        if namespace(arguments, named) is jnp:
            return method(*arguments, **named)
        with float64():
            result = method(*arguments, **named)
        return result if namespace(result) is jnp else jax.device_get(result)

    return wrapped


@dataclasses.dataclass(frozen=True)
class Kernel:
    """A distribution as functions of its arguments in order. A missing value's term is zero."""

    law: type["Law"]

    def __call__(self) -> Self:
        """Return these functions."""
        return self

    def _terms(self, method: str, x: Tensor, law: "Law") -> Tensor:
        missing = jnp.isnan(x)
        # A NaN would spoil the gradient, even in the branch that is not taken.
        terms = getattr(law, method)(jnp.where(missing, law.bulk()[0], x))
        return jnp.where(admissible(law), jnp.where(missing, 0.0, terms), -jnp.inf)

    def logpdf(self, x: Tensor, *arguments: Tensor, **named: Tensor) -> Tensor:
        """Return the log density terms, in JAX."""
        return self._terms("logpdf", x, self.law(*arguments, **named))

    def logcdf(self, x: Tensor, *arguments: Tensor, **named: Tensor) -> Tensor:
        """Return the log cdf, in JAX."""
        return self._terms("logcdf", x, self.law(*arguments, **named))

    def ppf(self, probability: Tensor, *arguments: Tensor) -> Tensor:
        """Return the quantiles, in JAX."""
        return self.law(*arguments).ppf(probability)

    def simulate(self, rng: np.random.Generator, *arguments: Array, **named: Array) -> Array:
        """Draw one value for each element of the arguments."""
        return np.asarray(self.law(*arguments, **named).sample(seed=rng))

    def moment(self, order: int, *arguments: Tensor, **named: Tensor) -> Tensor:
        """Return a moment about the location."""
        return self.law(*arguments, **named).moment(order)


@dataclass_transform(eq_default=False)
class Law(ABC):
    """A continuous distribution, or an array of them.

    A subclass declares its arguments with `location`, `scale` and `shape`, and defines `logpdf`
    and `cdf` in `jax.numpy`. The rest follows from those, and can be overridden by closed forms.
    The class is then accepted wherever a distribution's name is, and by
    `bayesmacro.distributions.from_law`.

    Attributes
    ----------
    discontinuous, kinked : bool
        Set one in the class if the density has a step, or a corner, at its location.
    heavy_tailed : bool
        Set it if exp(x) has no mean, as under a t distribution.
    symmetric : bool
        Set it if the odd moments say nothing about the arguments.

    Examples
    --------
    >>> import jax.numpy as jnp
    >>> class Logistic(bm.laws.Law):
    ...     mu = bm.laws.location()
    ...     s = bm.laws.scale()
    ...     symmetric = True
    ...
    ...     def logpdf(self, x):
    ...         z = (x - self.mu) / self.s
    ...         return -jnp.logaddexp(0, z) - jnp.logaddexp(0, -z) - jnp.log(self.s)
    ...
    ...     def cdf(self, x):
    ...         return (1 + jnp.tanh((x - self.mu) / self.s / 2)) / 2
    >>> print(Logistic(0, 1).ppf(0.75).round(4))
    1.0986
    """

    arguments: ClassVar[Mapping[str, Argument]] = {}
    kernel: ClassVar[Kernel]
    discontinuous: ClassVar[bool] = False
    kinked: ClassVar[bool] = False
    heavy_tailed: ClassVar[bool] = False
    symmetric: ClassVar[bool] = False
    #: Whether the density is a long sum, which is slow inside a scan or a batch.
    costly: ClassVar[bool] = False
    #: Whether a likelihood has no bound as one scale shrinks onto an observation.
    collapses: ClassVar[bool] = True

    def __init_subclass__(cls) -> None:
        """Make the declared arguments fields, and let a law pass through compiled programs."""
        declared = {
            name: argument for name, argument in vars(cls).items() if isinstance(argument, Argument)
        }
        if declared:
            cls.arguments = {**cls.arguments, **declared}
            cls.__annotations__ = dict.fromkeys(declared, "Tensor")
            for name, argument in declared.items():
                setattr(
                    cls, name, dataclasses.field() if argument.default is None else argument.default
                )
            dataclasses.dataclass(frozen=True, eq=False)(cls)
        cls.kernel = Kernel(cls)
        if not cls.__module__.startswith("bayesmacro."):
            for name, method in list(vars(cls).items()):
                if inspect.isfunction(method) and name in dir(Law) and not name.startswith("__"):
                    setattr(cls, name, _in_float64(method))

        def flatten(law: Law) -> tuple[list[Tree], tuple[str, ...]]:
            return list(vars(law).values()), tuple(vars(law))

        def unflatten(names: tuple[str, ...], values: Sequence[Tree]) -> Law:
            law = object.__new__(cls)
            vars(law).update(zip(names, values, strict=True))
            return law

        jax.tree_util.register_pytree_node(cls, flatten, unflatten)

    def __post_init__(self) -> None:
        for name in type(self).arguments:
            vars(self)[name] = namespace(vars(self)[name]).asarray(vars(self)[name], float)

    @abstractmethod
    def logpdf(self, x: Tensor) -> Tensor:
        """Evaluate the log density. Invalid arguments give minus infinity."""

    @abstractmethod
    def cdf(self, x: Tensor) -> Tensor:
        """Evaluate the probability of a value at or below `x`."""

    def logcdf(self, x: Tensor) -> Tensor:
        """Evaluate the log of `cdf`."""
        return evaluate(_log_of, "cdf", self, x)

    def ppf(self, probability: Tensor) -> Tensor:
        """Invert `cdf`, giving the quantile at each probability."""
        return evaluate(_from_density, univariate.quantile, self, probability)

    def moment(self, order: int) -> Tensor:
        """Return the moment of this order about the location, or NaN or inf if there is none."""
        return evaluate(_from_density, univariate.moment, self, order)

    def mean(self) -> Tensor:
        """Return the mean, or NaN if there is none."""
        return self.bulk()[0] + self.moment(1)

    def moments(self) -> pd.Series:
        """Return one distribution's `mean`, `sd`, `skewness` and `excess_kurtosis`.

        One that does not exist is NaN or inf.
        """
        return pd.Series(central_moments(self), dtype=float)

    def sample(self, size: int | tuple[int, ...] | None = None, seed: Seed = None) -> Array:
        """Draw values of shape `size`, by default that of the arguments."""
        shape = np.broadcast_shapes(*map(np.shape, jax.tree.leaves(self))) if size is None else size
        full = jax.tree.map(lambda leaf: np.broadcast_to(leaf, shape), self)
        return np.asarray(full._draw(checks.generator(seed), shape))  # noqa: SLF001

    def _draw(self, rng: np.random.Generator, shape: Shape) -> Tensor:
        return self.ppf(rng.uniform(1e-16, 1, shape))

    def bulk(self) -> tuple[Tensor, Tensor]:
        """Return a typical value and a typical distance from it, which always exist."""
        locations, scales = (with_role(type(self), role) for role in ("location", "scale"))
        return vars(self)[locations[0]], sum(vars(self)[name] for name in scales) / len(scales)

    def rescaled(self, shift: Tensor, stretch: Tensor = 1.0) -> Self:
        """Return the distribution of ``shift + stretch * x``, for a positive stretch."""
        fields = dict(vars(self))
        for name in with_role(type(self), "location"):
            fields[name] = shift + stretch * fields[name]
        for name in with_role(type(self), "scale"):
            fields[name] = stretch * fields[name]
        return type(self)(**fields)

    def standardised(self) -> Self:
        """Return the distribution of the same shape with mean 0 and variance 1."""
        deviation = (self.moment(2) - self.moment(1) ** 2) ** 0.5
        return self.rescaled(-self.mean() / deviation, 1 / deviation)


class ClosedForm(Law):
    """A built-in distribution, whose formulas need only hold for finite values in range."""

    @abstractmethod
    def _logpdf(self, x: Tensor) -> Tensor: ...

    @abstractmethod
    def _logcdf(self, x: Tensor) -> Tensor: ...

    def logpdf(self, x: Tensor) -> Tensor:
        """Evaluate the log density. Invalid arguments give minus infinity."""
        return _elementwise(_guarded, "_logpdf", self, x)

    def logcdf(self, x: Tensor) -> Tensor:
        """Evaluate the log of `cdf`, which keeps its digits far into the lower tail."""
        return _elementwise(_guarded, "_logcdf", self, x)

    def cdf(self, x: Tensor) -> Tensor:
        """Evaluate the probability of a value at or below `x`."""
        return namespace(self, x).exp(self.logcdf(x))

    def ppf(self, probability: Tensor) -> Tensor:
        """Invert `cdf`, giving the quantile at each probability."""
        return _elementwise(_from_density, univariate.quantile, self, probability)


def _guarded(formula: str, law: Law, x: Tensor) -> Tensor:
    value = getattr(law, formula)(jnp.where(jnp.isfinite(x), x, law.bulk()[0]))
    at_infinity = jnp.where((x > 0) & (formula == "_logcdf"), 0.0, -jnp.inf)
    value = jnp.where(admissible(law), jnp.where(jnp.isinf(x), at_infinity, value), -jnp.inf)
    return jnp.where(jnp.isnan(x), jnp.nan, value)


def _log_of(method: str, law: Law, x: Tensor) -> Tensor:
    return jnp.log(getattr(law, method)(x))


def _from_density(solve: Callable[..., Tensor], law: Law, argument: Tensor) -> Tensor:
    return jnp.where(admissible(law), solve(law, argument), jnp.nan)


def admissible(law: Law) -> Tensor:
    """Say where all of a law's declared arguments are in range."""
    valid: Tensor = True
    for name, argument in type(law).arguments.items():
        valid &= argument.admits(vars(law)[name])
    return valid


def with_role(law: type[Law], role: str) -> list[str]:
    """Return the arguments that are locations, or scales. A model needs one of each."""
    if names := [name for name, argument in law.arguments.items() if argument.role == role]:
        return names
    raise InputError(
        f"{law.__name__} declares no {role}. Add a line such as `{role[0]} = bm.laws.{role}()` to "
        "the class for each such argument, and leave out its constructor."
    )


def has(law: Law | type[Law], trait: str) -> bool:
    """Say whether a law, or any law inside it, has a trait such as "discontinuous"."""
    fields = [] if isinstance(law, type) else list(vars(law).values())
    parts = jax.tree.leaves(fields, is_leaf=lambda part: isinstance(part, Law))
    return bool(getattr(law, trait)) or any(has(p, trait) for p in parts if isinstance(p, Law))


def origin(law: Law) -> Array:
    """Return the location about which a law gives its moments."""
    return vars(law)[with_role(type(law), "location")[0]]


def central_moments(law: Law) -> dict[str, Array]:
    """Return the mean, standard deviation, skewness and excess kurtosis, from the raw moments."""
    m1, m2, m3, m4 = (np.asarray(law.moment(order))[()] for order in range(1, 5))
    with np.errstate(invalid="ignore"):
        variance = m2 - m1**2
        third = m3 - 3 * m1 * m2 + 2 * m1**3
        fourth = np.where(np.isinf(m4), np.inf, m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4)
        shape = {"skewness": third / variance**1.5, "excess_kurtosis": fourth / variance**2 - 3}
    return {"mean": origin(law) + m1, "sd": np.sqrt(variance), **shape}
