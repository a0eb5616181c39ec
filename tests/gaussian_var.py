"""A known Gaussian VAR(1), and its conditional forecasts in closed form."""

import numpy as np
import pandas as pd

NAMES = ["output", "prices", "rate"]
A = np.array([[0.4, 0.0, -0.3], [0.2, 0.5, 0.0], [0.3, 0.2, 0.5]])
SIGMA = np.array([[1.0, 0.3, 0.5], [0.3, 1.0, 0.4], [0.5, 0.4, 1.0]])


def sample(periods, seed):
    shocks = np.random.default_rng(seed).multivariate_normal(np.zeros(3), SIGMA, periods + 50)
    for t in range(1, len(shocks)):
        shocks[t] += A @ shocks[t - 1]
    return pd.DataFrame(
        shocks[50:], pd.period_range(end="2025Q4", periods=periods, freq="Q"), NAMES
    )


def given(last, horizon, values):
    """Return means and sds (horizon, 3), given values by (step, column)."""
    power = np.linalg.matrix_power
    steps = range(horizon)
    mean = np.concatenate([power(A, h + 1) @ last for h in steps])
    loading = np.block([[power(A, abs(h - k)) * (k <= h) for k in steps] for h in steps])
    covariance = loading @ np.kron(np.eye(horizon), SIGMA) @ loading.T
    cells = np.array([3 * step + column for step, column in values], int)
    gain = np.linalg.solve(covariance[np.ix_(cells, cells)], covariance[cells]).T
    mean = mean + gain @ (np.array(list(values.values())) - mean[cells])
    variance = (covariance - gain @ covariance[cells]).diagonal().clip(0)
    return mean.reshape(-1, 3), np.sqrt(variance).reshape(-1, 3)
