"""The stochastic volatility model, run forward from an origin."""

from typing import NamedTuple

import numpy as np

from bayesmacro import laws
from bayesmacro.aliases import Array, Batch
from bayesmacro.core.specification.contract import Origin
from bayesmacro.core.specification.lags import conditional_mean, pushed
from bayesmacro.forecasting import simulation
from bayesmacro.forecasting.mixtures import spread, take
from bayesmacro.forecasting.predictive import Prediction
from bayesmacro.kernels import volatility
from bayesmacro.laws.registry import Innovations

# The first period's law sums the whole grid for this many draws.
_EXACT_DRAWS = 250


class State(NamedTuple):
    """Each path's parameters, latest values (paths, lags) from the newest, and log variance."""

    p: Batch
    lags: Array
    log_variance: Array


class VolatilityDynamics(NamedTuple):
    """The model's step, with the log variance drawn on each path."""

    errors: Innovations

    def predict(self, state: State, step: int) -> laws.Law:
        """Return the law of each path's next value."""
        centre = conditional_mean(state.p, state.lags)
        deviation = np.exp(state.log_variance / 2)
        return self.errors(state.p).rescaled(centre, deviation)

    def update(self, state: State, value: Array, step: int, rng: np.random.Generator) -> State:
        """Return the state after that value."""
        p = state.p
        expected = p["vol_mean"] + p["vol_ar"] * (state.log_variance - p["vol_mean"])
        return State(p, pushed(state.lags, value), rng.normal(expected, p["vol_sd"]))


def predict(
    errors: Innovations,
    order: int,
    y: Array,
    usable: Array,
    origin: Origin,
    rng: np.random.Generator,
) -> Prediction:
    """Forecast from the last period with all its lags, and run through any gap after it."""
    after = np.flatnonzero(usable[: origin.known])[-1] + 1
    dynamics = VolatilityDynamics(errors)
    p, chances = take((dict(origin.params), origin.state), origin.rows)
    points, _ = volatility.grid(p["vol_mean"], p["vol_ar"], p["vol_sd"], np)
    lags = np.tile(y[after - order : after][::-1], (origin.paths, 1))
    # Evenly spread levels in random order cover the grid better than independent ones.
    levels = (rng.permutation(origin.paths) + rng.random()) / origin.paths
    chosen = (levels[:, None] > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)
    state = State(p, lags, points[np.arange(origin.paths), chosen])
    first = None
    if after == origin.known:
        some = np.arange(min(len(origin.state), _EXACT_DRAWS))
        some = some * len(origin.state) // len(some) % origin.paths
        own = take(state, some)
        wide = take(spread(errors(own.p), len(some)), np.s_[:, None])
        centre = conditional_mean(own.p, own.lags)[:, None]
        first = laws.Mixture(chances[some], wide.rescaled(centre, np.exp(points[some] / 2)))
    state = simulation.through(dynamics, state, y[after : origin.known], rng)
    return simulation.simulate(
        dynamics, state, len(origin.dates), rng, first=first, finite_levels=0
    )
