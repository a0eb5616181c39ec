"""A model's step along many paths, and those paths run through given values."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

import jax
import numpy as np

from bayesmacro.aliases import Array, Tree
from bayesmacro.forecasting.mixtures import log_density, spread, take
from bayesmacro.forecasting.predictive import Given
from bayesmacro.laws import Law

# Weights waste some paths, so a conditional forecast runs this many.
_PATHS = 16_000


class Dynamics(Protocol):
    """A model's step, on states whose leaves have one row a path. `step` counts from 0."""

    def predict(self, state: Tree, step: int) -> Law:
        """Return the law of each path's next value."""

    def update(self, state: Tree, value: Array, step: int, rng: np.random.Generator) -> Tree:
        """Return the state after that value."""


class Independent(NamedTuple):
    """Values that are independent given the parameters, with a shift for each period."""

    shifts: Array

    def predict(self, state: Law, step: int) -> Law:
        """Return the law of each path's next value. The state is that law without its shift."""
        return state.rescaled(self.shifts[step])

    def update(self, state: Law, value: Array, step: int, rng: np.random.Generator) -> Law:
        """Return the state as it is."""
        return state


class GivenStart(NamedTuple):
    """Draws the first periods from given distributions. Another model then carries on from them."""

    laws: Sequence[Law]
    after: Dynamics | None = None

    def predict(self, state: Tree, step: int) -> Law:
        """Return the law of each path's next value."""
        if self.after is None or step < len(self.laws):
            return self.laws[step]
        return self.after.predict(state, step)

    def update(self, state: Tree, value: Array, step: int, rng: np.random.Generator) -> Tree:
        """Return the other model's state after that value."""
        return state if self.after is None else self.after.update(state, value, step, rng)


def stated(values: Array) -> Given:
    """Give each period its value, unless that is NaN."""
    return {step: partial(_same, x) for step, x in enumerate(values) if not np.isnan(x)}


def _same(value: float, earlier: Array) -> tuple[Array, Array]:
    return np.full(len(earlier), value), np.zeros(len(earlier))


@dataclass(frozen=True)
class Rerun:
    """Runs a model again from its first state. Each given value weighs a path by its density."""

    dynamics: Dynamics
    state: Tree
    horizon: int

    @property
    def count(self) -> int:
        """The number of paths in the state."""
        return len(jax.tree.leaves(self.state)[0])

    def __call__(self, given: Given, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return the paths and their log weights."""
        count = max(_PATHS // self.count, 1) * self.count
        state = take(self.state, np.arange(count) % self.count)
        paths = np.empty((count, self.horizon))
        log_weights = np.zeros(count)
        for step in range(self.horizon):
            law = spread(self.dynamics.predict(state, step), count)
            if step in given:
                value, log_slope = given[step](paths[:, :step])
                # A path from which no value gives the outcome goes on, without weight.
                possible = np.isfinite(value + log_slope)
                paths[:, step] = np.where(possible, value, law.bulk()[0])
                density = log_density(law, paths[:, step]) + log_slope
                log_weights += np.where(possible, density, -np.inf)
            else:
                paths[:, step] = law.sample(seed=rng)
            state = self.dynamics.update(state, paths[:, step], step, rng)
        return paths, log_weights
