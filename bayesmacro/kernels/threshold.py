"""Elwood's modified Kalman filter for the four-regime threshold ARMA(1,1).

    y[t] - mu = ar (y[t-1] - mu) + ma e[t-1] + e[t]

`ar` and `ma` each hold four values, for (high, positive), (high, negative), (low, positive) and
(low, negative). The regime is high when switch[t] >= threshold, where `switch` is already
lagged, and positive when the filtered e[t-1] is at least zero.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from bayesmacro.aliases import Array, Tensor

_BLOCK = 16


class State(NamedTuple):
    """Means of the last deviation and shock, and their covariances over sigma^2."""

    deviation: Tensor
    shock: Tensor
    deviation_variance: Tensor
    covariance: Tensor
    shock_variance: Tensor


def _pick(values: Tensor, high: Tensor, positive: Tensor, xp: Any = jnp) -> Tensor:
    one, two, three, four = (values[..., i] for i in range(4))
    return xp.where(high, xp.where(positive, one, two), xp.where(positive, three, four))


def initial_state(high: Tensor, ar: Tensor, ma: Tensor, stationary: Tensor, xp: Any = jnp) -> State:
    """Return a known zero state, or the stationary law of the first period's positive regime."""
    phi, theta = _pick(ar, high, True, xp), _pick(ma, high, True, xp)
    unknown = stationary * xp.ones_like(phi)
    variance = unknown * (1 + 2 * phi * theta + theta**2) / (1 - phi**2)
    return State(0 * unknown, 0 * unknown, variance, unknown, unknown)


def predict(
    state: State, high: Tensor, ar: Tensor, ma: Tensor, xp: Any = jnp
) -> tuple[Tensor, Tensor]:
    """Return the next deviation's mean, and its variance over sigma^2."""
    phi, theta = (_pick(values, high, state.shock >= 0, xp) for values in (ar, ma))
    variance = 1 + phi * (phi * state.deviation_variance + 2 * theta * state.covariance)
    return phi * state.deviation + theta * state.shock, variance + theta**2 * state.shock_variance


def step(
    state: State, value: Tensor, high: Tensor, ar: Tensor, ma: Tensor, xp: Any = jnp
) -> tuple[State, Tensor, Tensor]:
    """Take in one deviation from the mean. Return the state, the error and its variance."""
    mean, variance = predict(state, high, ar, ma, xp)
    missing = xp.isnan(value)
    error, gain = xp.where(missing, 0.0, value - mean), ~missing / variance
    return (
        State(mean + error, gain * error, missing * variance, 1.0 * missing, 1 - gain),
        error,
        variance,
    )


def modified_filter(
    deviations: Tensor, high: Tensor, ar: Tensor, ma: Tensor, stationary: Tensor
) -> tuple[Tensor, Tensor, State]:
    """Return the prediction errors, their variances over sigma^2, and the states, each (n,)."""

    def advance(state: State, row: tuple[Tensor, Tensor]) -> tuple[State, Any]:
        state, error, variance = step(state, *row, ar, ma)
        return state, (error, variance, state)

    return lax.scan(advance, initial_state(high[0], ar, ma, stationary), (deviations, high))[1]


def logpdf(
    y: Tensor,
    mu: Tensor,
    sigma: Tensor,
    ar: Tensor,
    ma: Tensor,
    threshold: Tensor,
    switch: Tensor,
    stationary: Tensor,
) -> Tensor:
    """Return the log density of each y[t] given the earlier values, shape (n,).

    A missing switch value leaves the regime unknown, and makes every term NaN.
    """

    def advance(state: State, row: tuple[Tensor, Tensor]) -> tuple[State, Tensor]:
        state, error, variance = step(state, row[0] - mu, row[1] >= threshold, ar, ma)
        return state, -0.5 * (jnp.log(2 * jnp.pi * variance) + (error / sigma) ** 2 / variance)

    def block(state: State, rows: tuple[Tensor, ...]) -> tuple[State, Tensor]:
        return lax.cond(
            rows[0], lambda: lax.scan(advance, state, rows[1:]), lambda: (state, jnp.zeros(_BLOCK))
        )

    # Blocks after the last observation are skipped, since SMC mostly sees part of the sample.
    values, levels = (
        jnp.pad(x, (0, -len(y) % _BLOCK), constant_values=jnp.nan).reshape(-1, _BLOCK)
        for x in (y, switch)
    )
    needed = lax.cumsum((~jnp.isnan(values)).sum(axis=1), reverse=True) > 0
    start = initial_state(switch[0] >= threshold, ar, ma, stationary)
    terms = lax.scan(block, start, (needed, values, levels))[1].ravel()[: len(y)]
    terms = jnp.where(jnp.isnan(y), 0.0, terms - jnp.log(sigma))
    terms = jnp.where((sigma > 0) & jnp.all(jnp.abs(ar) < 1), terms, -jnp.inf)
    return jnp.where(jnp.isnan(switch).any(), jnp.nan, terms)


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

    The log likelihood at any sigma follows from these, which is all that a search needs.
    """

    def advance(carry: Any, row: tuple[Tensor, Tensor]) -> tuple[Any, None]:
        state, squares, product = carry
        state, error, variance = step(state, row[0] - mu, row[1] >= threshold, ar, ma)
        return (
            state,
            squares + error * state.shock,
            product * jnp.where(jnp.isnan(row[0]), 1, variance),
        ), None

    start = initial_state(switch[0] >= threshold, ar, ma, stationary)
    (_, squares, product), _ = lax.scan(advance, (start, 0 * mu, 1 + 0 * mu), (y, switch))
    return squares, jnp.log(product)


def propagate(
    deviation: Array,
    shock: Array,
    positive: Array,
    high: Array,
    shocks: Array,
    ar: Array,
    ma: Array,
) -> Array:
    """Return each period's conditional mean (..., steps), given the shocks (..., steps).

    `deviation` and `shock` come just before, and `positive` is the first period's sign regime.
    """
    means = np.empty(shocks.shape)
    for t in range(shocks.shape[-1]):
        phi, theta = (_pick(values, high[..., t], positive, np) for values in (ar, ma))
        means[..., t] = phi * deviation + theta * shock
        shock = shocks[..., t]
        deviation, positive = means[..., t] + shock, shock >= 0
    return means


def draw_state(state: State, sigma: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Draw the last deviation and shock from a state's normal law."""
    first, second = sigma * rng.standard_normal((2, *np.shape(sigma)))
    # The covariance is one when the deviation is unknown and zero when it is known.
    shock = np.sqrt(state.shock_variance) * first
    rest = np.sqrt(np.maximum(state.deviation_variance - state.covariance, 0)) * second
    return state.deviation + state.covariance * shock + rest, state.shock + shock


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
) -> Array:
    """Draw series of shape (..., steps), where `mu` and `sigma` have the batch shape (...).

    Each value comes from the filter's own predictive law. Drawing the unknown first state instead
    would set early regimes by shocks that the filter cannot see, and would not match `logpdf`.
    """
    high = switch >= threshold[..., None]
    state = initial_state(high[..., 0], ar, ma, stationary, np)
    values = sigma[..., None] * rng.standard_normal((*sigma.shape, steps))
    for t in range(steps):
        mean, variance = predict(state, high[..., t], ar, ma, np)
        values[..., t] = mean + np.sqrt(variance) * values[..., t]
        state = step(state, values[..., t], high[..., t], ar, ma, np)[0]
    return mu[..., None] + values
