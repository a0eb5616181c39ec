"""A model's traced equations, run forward along many paths in compiled programs."""

import functools
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from bayesmacro.aliases import Array, Tensor, Tree
from bayesmacro.core.specification.tracing import Traced
from bayesmacro.forecasting.mixtures import take
from bayesmacro.kernels.polar import Shocks
from bayesmacro.laws import Law
from bayesmacro.laws.student import is_polar, polar_draws
from bayesmacro.runtime.compilation import compiled

# A scan takes this many paths and periods at a time, so one program serves every forecast.
_ROWS = 1024
_STEPS = 8


class Methods(Protocol):
    """A model's methods, each a function of its parameters first. Equal ones share programs."""

    start: Traced
    predict: Traced
    update: Traced


class PathStates(NamedTuple):
    """Each path's row among the parameters and predictors, and its state."""

    row: Array
    state: Tree


class TracedDynamics(NamedTuple):
    """Equations with parameters (paths, k) and predictors (paths, steps, r)."""

    equations: Methods
    theta: Array
    x: Array

    def start(self) -> PathStates:
        """Return the paths before the first period of the data."""
        return PathStates(np.arange(len(self.theta)), _each(self.equations, "start", self.theta))

    def predict(self, paths: PathStates, step: int) -> Law:
        """Return the law of each path's next value."""
        theta = self.theta[paths.row]
        x = self.x[paths.row, step]
        return _each(self.equations, "predict", theta, paths.state, x)

    def update(
        self, paths: PathStates, value: Array, step: int, rng: np.random.Generator
    ) -> PathStates:
        """Return the paths after that value."""
        theta = self.theta[paths.row]
        x = self.x[paths.row, step]
        return PathStates(paths.row, _each(self.equations, "update", theta, paths.state, value, x))

    @property
    def can_scan(self) -> bool:
        """Whether a compiled program can draw from the model's distribution."""
        return is_polar(self.equations.predict.result)

    def scan(
        self, state: PathStates, horizon: int, rng: np.random.Generator, given: Array | None
    ) -> tuple[list[Law], Array]:
        """Return each period's laws, and the paths (rows, horizon): drawn, or as `given`."""
        count = len(state.row)
        values = np.full((count, horizon), np.nan) if given is None else given
        parts = []
        for first in range(0, count, _ROWS):
            rows = np.arange(first, first + _ROWS).clip(max=count - 1)
            parts.append(self._scanned(take(state, rows), values[rows], rng))
        laws, values = jax.tree.map(
            lambda *pieces: np.concatenate(pieces, axis=1)[:, :count], *parts
        )
        return [take(laws, step) for step in range(horizon)], values[:horizon].T

    def _scanned(
        self, paths: PathStates, values: Array, rng: np.random.Generator
    ) -> tuple[Law, Array]:
        """Run `_ROWS` paths through these values (rows, horizon), drawing those that are NaN."""
        theta = self.theta[paths.row].T
        state = paths.state
        horizon = values.shape[1]
        blocks = []
        for first in range(0, horizon, _STEPS):
            steps = np.arange(first, first + _STEPS).clip(max=horizon - 1)
            x = self.x[paths.row, steps[:, None]]
            shocks = Shocks.independent((_STEPS, _ROWS), rng)
            state, block = _scan(self.equations, theta, state, (x, values.T[steps], shocks))
            blocks.append(block)
        return jax.tree.map(lambda *pieces: np.concatenate(pieces), *blocks)


@functools.partial(compiled, static=1)
def _scan(equations: Methods, theta: Tensor, state: Tree, periods: Tree) -> Tree:
    parameters = tuple(theta)

    def step(state: Tree, period: tuple[Tensor, Tensor, Shocks]) -> Tree:
        x, given, shocks = period
        law = jax.vmap(equations.predict)(parameters, state, x)
        value = jnp.where(jnp.isnan(given), polar_draws(law, shocks), given)
        return jax.vmap(equations.update)(parameters, state, value, x), (law, value)

    return lax.scan(step, state, periods)


def _each(equations: Methods, method: str, *rows: Tree) -> Tree:
    """Apply a method to every row. They are padded to a power of two, to share programs."""
    count = len(rows[0])
    filled = np.arange(max(2 ** (count - 1).bit_length(), _ROWS)) % count
    results = _mapped(
        equations, method, *jax.tree.map(lambda leaf: leaf.take(filled, axis=0), rows)
    )
    return jax.tree.map(lambda leaf: leaf[:count], results)


@functools.partial(compiled, static=2)
def _mapped(equations: Methods, method: str, *rows: Tree) -> Tree:
    theta, *rest = rows
    return jax.vmap(getattr(equations, method))(tuple(theta.T), *rest)
