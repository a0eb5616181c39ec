"""Forecast several periods ahead from a model that gives the distribution of the next one.

A later period's density is the average of one-step densities over simulated pasts. `tail_sampler`
supplies the far tails, which those paths do not reach.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesmacro.aliases import Array, Tree
from bayesmacro.forecasting.dynamics import Dynamics, Rerun
from bayesmacro.forecasting.mixtures import Component, evenly, spread
from bayesmacro.forecasting.predictive import Prediction
from bayesmacro.forecasting.tail_sampler import TailSampled, TailSampler
from bayesmacro.laws import Law
from bayesmacro.laws.base import has
from bayesmacro.lazy import cached_property


class _Sums(Sequence[Component]):
    """Each period's mixture for the running sum. They are made on first use, as few are needed."""

    def __init__(self, first: Component, later: Sequence[Law], paths: Array) -> None:
        self._first = first
        self._later = later
        self._paths = paths

    @cached_property
    def _periods(self) -> list[Component]:
        pairs = zip(self._later, self._paths.cumsum(axis=1).T, strict=False)
        return [self._first, *(evenly(law.rescaled(total)) for law, total in pairs)]

    def __getitem__(self, step: Any) -> Any:
        return self._periods[step]

    def __len__(self) -> int:
        return 1 + len(self._later)


def simulate(
    dynamics: Dynamics,
    state: Tree,
    horizon: int,
    rng: np.random.Generator,
    *,
    first: Law | None = None,
    finite_levels: int | None = None,
) -> Prediction:
    """Run paths on from `state`, which has one row for each.

    `first` replaces the first period's components where the model knows them more exactly.
    Beyond `finite_levels` periods, the exponential of the running sum has no mean.
    """
    start = Rerun(dynamics, state, horizon)
    laws = []
    paths = np.empty((start.count, horizon))
    for step in range(horizon):
        laws.append(spread(dynamics.predict(state, step), start.count))
        paths[:, step] = laws[-1].sample(seed=rng)
        if step + 1 < horizon:
            state = dynamics.update(state, paths[:, step], step, rng)
    return mixed(start, laws if first is None else [first, *laws[1:]], paths, rng, finite_levels)


def mixed(
    start: Rerun,
    laws: Sequence[Law],
    paths: Array,
    rng: np.random.Generator,
    finite_levels: int | None = None,
) -> Prediction:
    """Return the prediction that mixes each period's laws, along paths (rows, horizon)."""
    values = [evenly(law) for law in laws]
    sums = _Sums(values[0], laws[1:], paths)
    if has(laws[-1], "heavy_tailed"):
        finite_levels = 0
    sampler = TailSampler(start, int(rng.integers(2**63)))
    return Prediction(
        TailSampled(values, sampler=sampler, paths=paths),
        TailSampled(sums, finite_levels, sampler=sampler, paths=paths, summed=True),
        paths,
        start,
    )


def draw(dynamics: Dynamics, state: Tree, steps: int, rng: np.random.Generator) -> Array:
    """Return plain paths (rows, steps) from `state`."""
    values = []
    for step in range(steps):
        values.append(dynamics.predict(state, step).sample(seed=rng))
        state = dynamics.update(state, values[-1], step, rng)
    return np.column_stack(values)


def through(dynamics: Dynamics, state: Tree, values: Array, rng: np.random.Generator) -> Tree:
    """Run paths through these values, drawing those that are NaN."""
    for value in values:
        drawn = dynamics.predict(state, 0).sample(seed=rng)
        state = dynamics.update(state, np.where(np.isnan(value), drawn, value), 0, rng)
    return state
