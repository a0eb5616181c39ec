"""The AR-GARCH recursion, run forward from an origin."""

from typing import NamedTuple

import numpy as np

from bayesmacro.aliases import Array
from bayesmacro.core.specification.contract import Origin
from bayesmacro.forecasting import simulation
from bayesmacro.forecasting.mixtures import spread, take
from bayesmacro.forecasting.predictive import Prediction
from bayesmacro.kernels import garch
from bayesmacro.laws import Law
from bayesmacro.models.garch.specification import GARCHLikelihood


class _State(NamedTuple):
    """Each path's mean, standardised errors and recursion."""

    mu: Array
    errors: Law
    path: garch.Path


class _Dynamics:
    def predict(self, state: _State, step: int) -> Law:
        centre = state.mu + state.path.expected
        return state.errors.rescaled(centre, np.sqrt(state.path.variance))

    def update(self, state: _State, value: Array, step: int, rng: np.random.Generator) -> _State:
        return state._replace(path=state.path.after(value - state.mu))


def predict(y: Array, usable: Array, origin: Origin, rng: np.random.Generator) -> Prediction:
    """Forecast from the last period with all its lags, and run through any gap after it."""
    likelihood = origin.likelihood
    dynamics = _Dynamics()
    assert isinstance(likelihood, GARCHLikelihood)
    after = np.flatnonzero(usable[: origin.known])[-1] + 1
    p, variance = take((dict(origin.params), origin.state), origin.rows)
    errors = spread(likelihood.errors(p), origin.paths)
    state = _State(p["mu"], errors, likelihood.path(p, y[:after], variance))
    state = simulation.through(dynamics, state, y[after : origin.known], rng)
    # From the third period on, the sum holds a product of three shocks, which has too long a tail.
    finite_levels = 2 if np.any(origin.params.get("alpha", 0)) else None
    return simulation.simulate(dynamics, state, len(origin.dates), rng, finite_levels=finite_levels)
