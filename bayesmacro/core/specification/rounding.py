"""The rounding of a series that stays put, which keeps its volatility from falling to zero.

A value that did not move stands for any move too small to publish. So once a series has shown that
it sticks, each period's scale s becomes sqrt(s^2 + floor^2), where the floor is the standard
deviation of rounding to a small move. The data stay as they are.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd

from bayesmacro.aliases import Array, Data, Tensor, Tree
from bayesmacro.forecasting.dynamics import Dynamics
from bayesmacro.laws import Law
from bayesmacro.laws.base import with_role

_KEY = "rounding"
# A series sticks once it has repeated a value this often in a row, or in most of its periods.
_SPELL = 5
# Where moves are rare, rounding to one would be most of what the series does.
_MOST_MEAN_MOVES = 4


def arrays(y: pd.Series) -> dict[str, Array]:
    """Return the floor (n,) that is known after each period, as data, if the series ever sticks."""
    values = y.to_numpy()
    seen = ~np.isnan(values)
    sizes = np.abs(np.diff(values[seen], prepend=np.nan))
    if np.sum(sizes == 0) < _SPELL:
        return {}
    moves = pd.Series(sizes)
    still = (moves == 0) | (values[seen] == 0)
    often = (still.cumsum() >= _SPELL) & (still.expanding().mean() > 0.5)
    sticks = (often | (moves.rolling(_SPELL).max() == 0)).cummax()
    if not sticks.any():
        return {}
    small = moves.where(moves > 0).expanding().quantile(0.25)
    # No forecast starts before the first move, so a flat start may borrow from that.
    step = np.minimum(small, _MOST_MEAN_MOVES * moves.expanding().mean()).bfill()
    floor = np.full(len(y), np.nan)
    floor[seen] = sticks * step / np.sqrt(12)
    return {_KEY: pd.Series(floor).ffill().fillna(0).to_numpy()}


def floors(data: Data) -> Tensor | None:
    """Return each period's floor (n,) in JAX, which the periods before it decide."""
    return jnp.pad(data[_KEY], (1, 0))[:-1] if _KEY in data else None


def floor_after(data: Data, known: int) -> float:
    """Return the floor of a forecast after so many periods."""
    return float(data[_KEY][known - 1]) if _KEY in data else 0.0


def with_floor(law: Law, floor: Tensor) -> Law:
    """Put the floor under each scale, so that no part of a distribution can collapse."""
    if not type(law).arguments:
        # A mixture declares no arguments of its own, and is widened as a whole.
        centre, scale = law.bulk()
        factor = (1 + (floor / scale) ** 2) ** 0.5
        return law.rescaled(centre * (1 - factor), factor)
    fields = vars(law)
    scales = {name: (fields[name] ** 2 + floor**2) ** 0.5 for name in with_role(type(law), "scale")}
    return type(law)(**fields | scales)


class _Widened(NamedTuple):
    dynamics: Dynamics
    floor: float

    def predict(self, state: Tree, step: int) -> Law:
        return with_floor(self.dynamics.predict(state, step), self.floor)

    def update(self, state: Tree, value: Array, step: int, rng: np.random.Generator) -> Tree:
        return self.dynamics.update(state, value, step, rng)


def widened(dynamics: Dynamics, floor: float) -> Dynamics:
    """Return a model's step along paths, with any floor under its scale."""
    return _Widened(dynamics, floor) if floor else dynamics
