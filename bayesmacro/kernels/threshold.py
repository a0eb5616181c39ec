"""Elwood's modified Kalman filter for the four-regime threshold ARMA(1,1).

    y[t] - mu = ar (y[t-1] - mu) + ma e[t-1] + e[t]

`ar` and `ma` each hold four values, for (high, positive), (high, negative), (low, positive) and
(low, negative). The regime is high when switch[t] >= threshold, where `switch` is already
lagged, and positive when the filtered e[t-1] is at least zero.
"""

from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from bayesmacro.aliases import Array, Tensor, Tree
from bayesmacro.kernels.arma import share_taken
from bayesmacro.kernels.elementary import log
from bayesmacro.kernels.scans import Recursion, scan_observed


class State(NamedTuple):
    """Means of the last deviation and shock, and their covariances over sigma^2."""

    deviation: Tensor
    shock: Tensor
    deviation_variance: Tensor
    covariance: Tensor
    shock_variance: Tensor


class _Totals(NamedTuple):
    """The filter's state, its sum of error^2 / variance, and its product of the variances."""

    state: State
    squares: Tensor
    product: Tensor


def _by_regime(values: Tensor) -> tuple[Tensor, ...]:
    """Split coefficients (..., 4). In a batch each part is then contiguous, which is quicker."""
    return tuple(values[..., regime] for regime in range(4))


def _pick(values: Tensor, high: Tensor, positive: Tensor, xp: ModuleType = jnp) -> Tensor:
    one, two, three, four = values if isinstance(values, tuple) else _by_regime(values)
    return xp.where(high, xp.where(positive, one, two), xp.where(positive, three, four))


def initial_state(
    high: Tensor, ar: Tensor, ma: Tensor, stationary: Tensor, xp: ModuleType = jnp
) -> State:
    """Return a known zero state, or the stationary law of the first period's positive regime."""
    phi, theta = _pick(ar, high, True, xp), _pick(ma, high, True, xp)
    unknown = stationary * xp.ones_like(phi)
    variance = unknown * (1 + 2 * phi * theta + theta**2) / (1 - phi**2)
    return State(xp.zeros_like(phi), xp.zeros_like(phi), variance, unknown, unknown)


def predict(
    state: State, high: Tensor, ar: Tensor, ma: Tensor, xp: ModuleType = jnp
) -> tuple[Tensor, Tensor]:
    """Return the next deviation's mean, and its variance over sigma^2."""
    phi, theta = (_pick(values, high, state.shock >= 0, xp) for values in (ar, ma))
    variance = 1 + phi * (phi * state.deviation_variance + 2 * theta * state.covariance)
    return phi * state.deviation + theta * state.shock, variance + theta**2 * state.shock_variance


def step(
    state: State,
    value: Tensor,
    high: Tensor,
    ar: Tensor,
    ma: Tensor,
    xp: ModuleType = jnp,
    reach: Tensor | None = None,
) -> tuple[State, Tensor, Tensor]:
    """Take in one deviation from the mean. Return the state, the error and its variance.

    The state takes half of a shock of the size `reach`, and treats the rest as missing.
    """
    mean, variance = predict(state, high, ar, ma, xp)
    missing = xp.isnan(value)
    error = xp.where(missing, 0.0, value - mean)
    taken = ~missing * share_taken(error, variance, reach)
    gain = taken / variance
    after = State(mean + taken * error, gain * error, (1 - taken) * variance, 1 - taken, 1 - gain)
    return after, error, variance


def recursion(
    y: Tensor,
    mu: Tensor,
    sigma: Tensor,
    ar: Tensor,
    ma: Tensor,
    threshold: Tensor,
    switch: Tensor,
    stationary: Tensor,
    errors: Tree = None,
    reach: Tensor | None = None,
) -> Recursion:
    """Run `step` through the data, with normal errors unless a standardised law is given.

    Its outputs are each period's standardised error, its variance over sigma^2, and the state.
    """
    valid = (sigma > 0) & jnp.all(jnp.abs(ar) < 1)
    ar, ma = _by_regime(ar), _by_regime(ma)

    def advance(state: State, row: tuple[Tensor, Tensor]) -> tuple[State, Tree]:
        value, level = row
        state, error, variance = step(state, value - mu, level >= threshold, ar, ma, jnp, reach)
        return state, (error * lax.rsqrt(variance) / sigma, variance, state)

    def density(outputs: Tree, rows: Tree) -> Tensor:
        z, variance, _ = outputs
        standard = -(z**2 + np.log(2 * np.pi)) / 2 if errors is None else errors.logpdf(z)
        return jnp.where(valid, standard - log(variance) / 2 - jnp.log(sigma), -jnp.inf)

    start = initial_state(switch[0] >= threshold, ar, ma, stationary)
    return Recursion(advance, start, (y, switch), jnp.isnan(y), density)


def sums(
    y: Tensor,
    mu: Tensor,
    ar: Tensor,
    ma: Tensor,
    threshold: Tensor,
    switch: Tensor,
    stationary: Tensor,
) -> tuple[Tensor, Tensor]:
    """Return the filter's sums of error^2 / variance and of log variance, keeping nothing else.

    The normal log likelihood at any sigma follows from these, which is all that a search needs.
    """
    ar, ma = _by_regime(ar), _by_regime(ma)

    def advance(totals: _Totals, row: tuple[Tensor, Tensor]) -> tuple[_Totals, None]:
        value, level = row
        state, error, variance = step(totals.state, value - mu, level >= threshold, ar, ma)
        product = totals.product * jnp.where(jnp.isnan(value), 1, variance)
        return _Totals(state, totals.squares + error * state.shock, product), None

    state = initial_state(switch[0] >= threshold, ar, ma, stationary)
    start = _Totals(state, jnp.zeros_like(mu), jnp.ones_like(mu))
    # The scan may repeat the last period, so that one is missing.
    y = jnp.append(y, jnp.nan)
    switch = jnp.append(switch, 0.0)
    totals, _ = scan_observed(advance, start, (y, switch), jnp.isnan(y))
    return totals.squares, log(totals.product)


def simulate(
    rng: np.random.Generator,
    mu: Array,
    sigma: Array,
    ar: Array,
    ma: Array,
    threshold: Array,
    switch: Array,
    stationary: Array,
    steps: int,
    before: Array | None = None,
) -> Array:
    """Draw normal series of shape (..., steps), where `mu` and `sigma` have the batch shape (...).

    Each value comes from the filter's own predictive law. Drawing the unknown first state instead
    would set early regimes by shocks that the filter cannot see, and would not match `recursion`.
    The series continue any deviations from the mean `before` (..., k), which `switch` also covers.
    """
    high = switch >= threshold[..., None]
    state = initial_state(high[..., 0], ar, ma, stationary, np)
    for value in () if before is None else np.moveaxis(before, -1, 0):
        state = step(state, value, high[..., 0], ar, ma, np)[0]
        high = high[..., 1:]
    values = sigma[..., None] * rng.standard_normal((*sigma.shape, steps))
    for t in range(steps):
        mean, variance = predict(state, high[..., t], ar, ma, np)
        values[..., t] = mean + np.sqrt(variance) * values[..., t]
        state = step(state, values[..., t], high[..., t], ar, ma, np)[0]
    return mu[..., None] + values
