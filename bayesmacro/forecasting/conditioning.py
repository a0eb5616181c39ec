"""Paths that pass through given values, with the weights that make them a conditional forecast."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import jax
import numpy as np

from bayesmacro.aliases import Array, Tree
from bayesmacro.forecasting.mixtures import log_density, spread, take
from bayesmacro.forecasting.predictive import Conditioner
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


@dataclass(frozen=True)
class Rerun:
    """Runs a model again from its first state. Each given value weighs a path by its density."""

    dynamics: Dynamics
    state: Tree

    def __call__(self, values: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return the paths and their log weights."""
        rows = len(jax.tree.leaves(self.state)[0])
        count = max(_PATHS // rows, 1) * rows
        state = take(self.state, np.arange(count) % rows)
        paths, log_weights = np.tile(values, (count, 1)), np.zeros(count)
        for step, value in enumerate(values):
            law = spread(self.dynamics.predict(state, step), count)
            if np.isnan(value):
                paths[:, step] = law.sample(seed=rng)
            else:
                log_weights += log_density(law, paths[:, step])
            state = self.dynamics.update(state, paths[:, step], step, rng)
        return paths, log_weights


@dataclass(frozen=True)
class Mixed:
    """Conditions a pool. A member gains weight as it makes the given values more likely."""

    members: Sequence[Conditioner]
    shares: Array

    def __call__(self, values: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return the paths and their log weights."""
        paths, logs = zip(*(member(values, rng) for member in self.members), strict=True)
        total = sum(map(len, logs))
        shared = [w + np.log(s * total / len(w)) for w, s in zip(logs, self.shares, strict=True)]
        return np.vstack(paths), np.concatenate(shared)


@dataclass(frozen=True)
class Rescaled:
    """Conditions ``shift + stretch * x``, given what conditions x."""

    inner: Conditioner
    shift: float
    stretch: float

    def __call__(self, values: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return the paths and their log weights."""
        paths, log_weights = self.inner((values - self.shift) / self.stretch, rng)
        free = np.isnan(values)
        restored = np.where(free, self.shift + self.stretch * paths, values)
        return restored, log_weights - np.sum(~free) * np.log(self.stretch)


@dataclass(frozen=True)
class Further:
    """Conditions a forecast that already has these values. A new value replaces an earlier one."""

    inner: Conditioner
    values: Array

    def __call__(self, values: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return the paths and their log weights."""
        return self.inner(np.where(np.isnan(values), self.values, values), rng)
