"""The AR-GARCH recursion, run forward from an origin."""

from typing import NamedTuple

import numpy as np

from bayesmacro.aliases import Array, Batch
from bayesmacro.core.contract import Origin
from bayesmacro.core.lags import conditional_mean, pushed
from bayesmacro.core.shapes import standard_law
from bayesmacro.forecasting import simulation
from bayesmacro.forecasting.mixtures import take
from bayesmacro.forecasting.predictive import Prediction
from bayesmacro.laws import Law


class _State(NamedTuple):
    """Each path's parameters, latest values (paths, lags) from the newest, and next variance."""

    p: Batch
    lags: Array
    variance: Array

    @property
    def centre(self) -> Array:
        return conditional_mean(self.p, self.lags)


class _Dynamics(NamedTuple):
    errors: str

    def predict(self, state: _State, step: int) -> Law:
        return standard_law(self.errors, state.p).rescaled(state.centre, np.sqrt(state.variance))

    def update(self, state: _State, value: Array, step: int, rng: np.random.Generator) -> _State:
        p, error = state.p, value - state.centre
        variance = p["omega"] + p.get("alpha", 0) * error**2 + p.get("beta", 0) * state.variance
        return _State(p, pushed(state.lags, value), variance)


def predict(
    errors: str, order: int, y: Array, usable: Array, origin: Origin, rng: np.random.Generator
) -> Prediction:
    """Forecast from the last period with all its lags, and run through any gap after it."""
    after = np.flatnonzero(usable[: origin.known])[-1] + 1
    rows, dynamics = np.arange(origin.paths) % len(origin.state), _Dynamics(errors)
    lags = np.tile(y[after - order : after][::-1], (origin.paths, 1))
    state = _State(take(dict(origin.params), rows), lags, origin.state[rows])
    state = simulation.through(dynamics, state, y[after : origin.known], rng)
    # From the third period on, the sum holds a product of three shocks, which has too long a tail.
    finite_levels = 2 if np.any(origin.params.get("alpha", 0)) else None
    return simulation.simulate(dynamics, state, len(origin.dates), rng, finite_levels=finite_levels)
