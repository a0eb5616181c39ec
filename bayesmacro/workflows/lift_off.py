"""A rate that rests at a floor or on a peg, until it is let go.

The chance of that falls as the spell lengthens, by Laplace's rule of succession: a spell of s
periods ends within the next h with probability h / (s + 1 + h). Meanwhile a shadow rate walks on,
and the rate joins it when it is let go.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesmacro.aliases import Array, Tree
from bayesmacro.data import transforms
from bayesmacro.forecasting import simulation
from bayesmacro.forecasting.dynamics import Dynamics, Rerun
from bayesmacro.forecasting.predictive import Prediction
from bayesmacro.laws import Law

# Only this many periods of a spell count, since a long rest does not make its end unlikely.
_RECENT = 8
# At rest, a move is as large as their median, and at least this share of a free move, so that a peg
# keeps a density.
_LEAST = 0.01


class _State(NamedTuple):
    """The walk's state, the step at which each path is let go, and the shadow rate's lead."""

    walk: Tree
    release: Array
    lead: Array


class _Held(NamedTuple):
    """A walk's changes, held to a scale of `resting` until each path's release."""

    walk: Dynamics
    resting: float

    def predict(self, state: _State, step: int) -> Law:
        free = self.walk.predict(state.walk, step)
        centre, scale = free.bulk()
        is_held = step < state.release
        stretch = np.where(is_held, np.clip(self.resting / scale, _LEAST, 1), 1.0)
        return free.rescaled(np.where(is_held, -stretch * centre, state.lead), stretch)

    def update(self, state: _State, value: Array, step: int, rng: np.random.Generator) -> _State:
        drawn = self.walk.predict(state.walk, step).sample(seed=rng)
        is_held = step < state.release
        shadow = np.where(is_held, drawn, value - state.lead)
        lead = np.where(is_held, state.lead + shadow - value, 0.0)
        return _State(self.walk.update(state.walk, shadow, step, rng), state.release, lead)


def held(walk: Prediction, train: pd.Series, form: str, rng: np.random.Generator) -> Prediction:
    """Turn a random walk's forecast of changes in a form into that of a rate at rest."""
    start = walk.given
    assert isinstance(start, Rerun)
    spell = min(transforms.spell(train), _RECENT)
    if not spell:
        return walk
    moves = transforms.UNITS[form].of(train.dropna()).abs()
    resting = float(moves.tail(spell).median())
    # The waiting time's quantiles, evenly spread over the paths.
    count = len(walk.paths)
    chances = (rng.permutation(count) + 0.5) / count
    state = _State(start.state, np.floor((spell + 1) * chances / (1 - chances)), np.zeros(count))
    return simulation.simulate(_Held(start.dynamics, resting), state, start.horizon, rng)
