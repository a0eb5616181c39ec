"""A likelihood that the ARMA filter evaluates, under any errors, and its paths step by step."""

from abc import abstractmethod
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bayesmacro.aliases import Array, Batch, Data, Params, Tensor, Tree
from bayesmacro.core.specification.likelihood import Likelihood
from bayesmacro.forecasting.mixtures import take
from bayesmacro.kernels import arma
from bayesmacro.laws import Law, Normal
from bayesmacro.laws.base import with_role
from bayesmacro.laws.registry import Innovations
from bayesmacro.runtime.compilation import compiled

# The state takes half of an error of this many of its distribution's own scales, and nearly all of
# an ordinary one.
_REACH = 6.0


def reach_of(errors: Law, sigma: Tensor) -> Tensor:
    """Return the size of a shock that a state takes half of, given the standardised errors."""
    return _REACH * sigma * getattr(errors, with_role(type(errors), "scale")[0])


class System(NamedTuple):
    """T's first column, the shocks' covariance, and the first state, all over `sigma` squared."""

    column: Tensor
    noise: Tensor
    start: arma.State
    sigma: Tensor


class FilteredLikelihood(Likelihood):
    """A stationary series in the state form of `kernels.arma`. Its `errors` are None if normal."""

    errors: Innovations | None

    @abstractmethod
    def system(self, p: Params) -> System:
        """Return the state form, in JAX."""

    @abstractmethod
    def deviations(self, p: Params, data: Data) -> Tensor:
        """Return the stationary series less its mean, shape (n,)."""

    def law(self, p: Params) -> Law:
        """Return the distribution of the standardised errors."""
        return Normal(0.0, 1.0) if self.errors is None else self.errors(p)

    def reach(self, p: Params, sigma: Tensor) -> Tensor | None:
        """Return the size of a shock that the state takes half of, unless it takes all."""
        return None if self.errors is None else reach_of(self.errors(p), sigma)

    def filtered(self, p: Params, data: Data) -> arma.Filtered:
        """Run the filter."""
        column, noise, start, sigma = self.system(p)
        return arma.filter_from(
            column, noise, start, self.deviations(p, data), self.reach(p, sigma)
        )

    def terms(self, p: Params, data: Data) -> Tensor:
        """Return one log density term a period."""
        errors, variances, _ = self.filtered(p, data)
        scales = self.system(p).sigma * jnp.sqrt(variances)
        terms = self.law(p).logpdf(errors / scales) - jnp.log(scales)
        terms = jnp.where(jnp.isnan(self.deviations(p, data)), 0.0, terms)
        return jnp.where(jnp.all(scales > 0), terms, -jnp.inf)

    def dynamics(self, p: Batch, means: Array, summed: bool = False) -> "Stepper":
        """Return the filter's step for each set of parameters, around `means` (sets, steps)."""
        count = len(means)
        system = _systems(self, {name: np.broadcast_to(x, count) for name, x in p.items()})
        errors = jax.tree.map(lambda x: np.broadcast_to(x, count), self.law(p))
        return Stepper(means, system, errors, self.reach(p, system.sigma), summed)


class Belief(NamedTuple):
    """Each path's row among the parameters, its state, and its last value if values are summed."""

    row: Array
    state: arma.State
    base: Array


class Stepper(NamedTuple):
    """The filter's step along paths. Each field has a row for each set of parameters.

    With `summed`, the values are the running sum of the stationary series.
    """

    means: Array
    system: System
    errors: Law
    reach: Array | None
    summed: bool

    def first(self, rows: Array, state: arma.State | None = None, base: float = 0.0) -> Belief:
        """Return the belief of paths with these rows, from a state or else the stationary one."""
        start = self.system.start if state is None else state
        return Belief(rows, take(start, rows), np.full(len(rows), base))

    def predict(self, state: Belief, step: int) -> Law:
        """Return the law of each path's next value."""
        row, (mean, covariance), base = state
        scales = self.system.sigma[row] * np.sqrt(covariance[:, 0, 0])
        return take(self.errors, row).rescaled(base + self.means[row, step] + mean[:, 0], scales)

    def update(self, state: Belief, value: Array, step: int, rng: np.random.Generator) -> Belief:
        """Return the belief after that value."""
        row, before, base = state
        deviation = value - base - self.means[row, step]
        reach = None if self.reach is None else self.reach[row]
        after, _ = _steps(self.system.column[row], self.system.noise[row], before, deviation, reach)
        return Belief(row, after, value if self.summed else base)


@compiled
def _steps(*rows: Tree) -> Tree:
    return jax.vmap(arma.kalman_step)(*rows)


def _each_system(likelihood: FilteredLikelihood, p: Batch) -> System:
    return jax.vmap(likelihood.system)(p)


_systems = compiled(_each_system, static=1, brief=True)
