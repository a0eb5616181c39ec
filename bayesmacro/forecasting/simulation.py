"""Forecast several periods ahead from a model that gives the distribution of the next one.

A later period's density is the average of one-step densities over simulated pasts. `steering`
supplies the far tails, which those paths do not reach.
"""

import jax
import numpy as np

from bayesmacro.aliases import Array, Tree
from bayesmacro.forecasting.conditioning import Dynamics, Rerun
from bayesmacro.forecasting.mixtures import evenly, spread
from bayesmacro.forecasting.predictive import Prediction
from bayesmacro.forecasting.steering import Scouts, Steered
from bayesmacro.laws import Law
from bayesmacro.laws.base import has


def simulate(
    dynamics: Dynamics,
    state: Tree,
    horizon: int,
    rng: np.random.Generator,
    *,
    first: Law | None = None,
    finite_levels: int | None = None,
    paths: Array | None = None,
) -> Prediction:
    """Run paths on from `state`, which has one row for each.

    `first` replaces the first period's components where the model knows them more exactly.
    Beyond `finite_levels` periods, the exponential of the running sum has no mean. `paths`
    (rows, horizon) are draws that were already made, along with those of other series.
    """
    count = len(jax.tree.leaves(state)[0])
    rerun = Rerun(dynamics, state, horizon)
    drawn = paths is not None
    paths = np.empty((count, horizon)) if paths is None else paths
    total = np.zeros(count)
    values, sums = [], []
    for step in range(horizon):
        law = spread(dynamics.predict(state, step), count)
        if not drawn:
            paths[:, step] = law.sample(seed=rng)
        values.append(evenly(law if step or first is None else first))
        sums.append(evenly(law.rescaled(total)) if step else values[0])
        if step + 1 < horizon:
            state = dynamics.update(state, paths[:, step], step, rng)
            total = total + paths[:, step]
    if has(law, "heavy_tailed"):
        finite_levels = 0
    scouts = Scouts(rerun, values, sums, int(rng.integers(2**63)))
    return Prediction(
        Steered(values, scouts=scouts, paths=paths),
        Steered(sums, finite_levels, scouts=scouts, paths=paths, summed=True),
        paths,
        rerun,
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
