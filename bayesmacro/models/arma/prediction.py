"""Exact Gaussian ARMA forecasts, from the Kalman filter's state."""

import numpy as np

from bayesmacro.aliases import Array
from bayesmacro.core.specification.filtering import Stepper, System
from bayesmacro.forecasting.dynamics import Rerun
from bayesmacro.forecasting.predictive import NormalPredictive, Prediction
from bayesmacro.kernels import arma
from bayesmacro.laws import Normal


def predict(
    mean: Array,
    sigma: Array,
    lags: tuple[Array, Array],
    filtered: arma.State,
    paths: int,
    rng: np.random.Generator,
) -> Prediction:
    """Forecast around `mean` (sets, horizon), given `sigma` (sets,) and the AR and MA terms."""
    transition, loading = arma.state_space(*lags)
    (sets, horizon) = mean.shape
    size = loading.shape[1]
    sigma = sigma[:, None]
    # The filter may have run in a larger shared order, whose extra elements are zero.
    state = filtered.mean[:, :size]
    covariance = filtered.covariance[:, :size, :size]

    # Row h of `reach` carries the next state to the observation h periods after it.
    reach = np.zeros((sets, horizon, size))
    reach[:, 0, 0] = 1
    for step in range(1, horizon):
        reach[:, step] = np.einsum("si,sij->sj", reach[:, step - 1], transition)

    def law(reach: Array, mean: Array) -> NormalPredictive:
        of_state = ((reach @ covariance) * reach).sum(axis=2)
        squared_responses = np.einsum("shi,si->sh", reach, loading) ** 2
        of_later_shocks = np.insert(squared_responses[:, :-1].cumsum(axis=1), 0, 0.0, axis=1)
        centre = mean + np.einsum("shi,si->sh", reach, state)
        return NormalPredictive(centre, sigma * np.sqrt(of_state + of_later_shocks))

    start = state + sigma * arma.draw_state(np.broadcast_to(covariance, (paths, size, size)), rng)
    shocks = sigma * rng.standard_normal((paths, horizon - 1))
    simulated = mean + arma.propagate(start, transition, loading, shocks)
    system = System(
        transition[..., 0], loading[..., None] * loading[:, None], filtered, sigma[:, 0]
    )
    stepper = Stepper(mean, system, Normal(np.zeros(sets), np.ones(sets)), None, summed=False)
    given = Rerun(stepper, stepper.first(np.arange(sets), arma.State(state, covariance)), horizon)
    sums = law(reach.cumsum(axis=1), mean.cumsum(axis=1))
    return Prediction(law(reach, mean), sums, simulated, given)
