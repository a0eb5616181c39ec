"""ARMA lag polynomials, and the exact Gaussian likelihood by the Kalman filter (Harvey, 1989).

With m = max(p, q + 1), the state follows a[t+1] = T a[t] + R e[t+1], and y[t] - mu = a[t][0].
T holds the AR coefficients in its first column and ones above its diagonal, and
R = (1, ma_1, ..., ma_{m-1}). Variances are in units of sigma^2, so nothing depends on the
scale of the data.

Under other errors the same filter keeps an outlier out of its state: of an error z, in units of its
`reach`, it takes the share 1 / (1 + z^4). The density of each value is then that of the errors,
around the filter's prediction.

The roots of 1 - c_1 L - ... - c_p L^p lie outside the unit circle exactly when every partial
autocorrelation lies in (-1, 1). The functions of such polynomials take lists of scalars or of
equal-shaped arrays, and use plain arithmetic, so that they serve NumPy, JAX and PyTensor alike.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from bayesmacro.aliases import Array, Tensor
from bayesmacro.kernels.elementary import log

# Each step doubles the lags summed. 2^36 of them cover a root within 1e-9 of the unit circle.
_DOUBLINGS = 36
# True variances are at least one. Those of a non-stationary process are NaN.
_LEAST = 0.5
# A larger state is taken whole, which compiles faster and gives a search quicker gradients.
_MOST_ELEMENTWISE = 3


def ar_from_partial(partial: Sequence[Tensor]) -> list[Tensor]:
    """Map partial autocorrelations to AR coefficients by the Durbin-Levinson recursion."""
    ar: list[Tensor] = []
    for last in partial:
        ar = [a - last * b for a, b in zip(ar, reversed(ar), strict=True)] + [last]
    return ar


def partial_from_ar(ar: Sequence[Tensor]) -> list[Tensor]:
    """Invert `ar_from_partial`. On a unit root the lower lags are not identified."""
    rest = list(ar)
    partial = []
    while rest:
        last = rest.pop()
        partial.append(last)
        # The added term only matters on a unit root, where it avoids 0/0.
        divisor = 1 - last * last + 1e-300
        rest = [(a + last * b) / divisor for a, b in zip(rest, reversed(rest), strict=True)]
    return partial[::-1]


def ma_from_partial(partial: Sequence[Tensor]) -> list[Tensor]:
    """Map partial autocorrelations to the coefficients of 1 + m_1 L + ... + m_q L^q."""
    return [-value for value in ar_from_partial(partial)]


def partial_from_ma(ma: Sequence[Tensor]) -> list[Tensor]:
    """Invert `ma_from_partial`."""
    return partial_from_ar([-value for value in ma])


def is_stationary(ar: Sequence[Tensor]) -> Tensor:
    """Say whether every root of the AR polynomial lies outside the unit circle."""
    inside: Tensor = np.array(True)
    for value in partial_from_ar(ar):
        inside = (abs(value) < 1) & inside
    return inside


def is_invertible(ma: Sequence[Tensor]) -> Tensor:
    """Say whether every root of the MA polynomial lies on or outside the unit circle."""
    # Pushing the roots out a little admits a unit root that rounding has moved inside.
    return is_stationary([-value * (1 - 1e-6) ** lag for lag, value in enumerate(ma, 1)])


class State(NamedTuple):
    """The state's mean (m,) and covariance over sigma^2 (m, m), given earlier observations."""

    mean: Tensor
    covariance: Tensor


class Filtered(NamedTuple):
    """The Kalman filter's output, with one row a period.

    `errors` are the one-step prediction errors (zero where missing), and `variances` are theirs
    over sigma^2. `states` holds the state at t + 1, given the data to t.
    """

    errors: Tensor
    variances: Tensor
    states: State


def _autocovariances(ar: Tensor, size: int) -> tuple[Tensor, Tensor]:
    """Return lags 0 to size - 1 for a pure AR with unit shocks, and whether it is stationary."""
    orders = [ar]
    shrink = jnp.ones(())
    stationary = jnp.array(True)
    while len(orders[0]):
        rest = orders[0][:-1]
        last = orders[0][-1]
        shrink = shrink * (1 - last**2)
        stationary = stationary & (jnp.abs(last) < 1)
        orders.insert(0, (rest + last * rest[::-1]) / (1 - last**2))
    recent = jnp.ones(1)
    for lag in range(1, size):
        weights = orders[min(lag, len(ar))]
        recent = jnp.concatenate([jnp.sum(weights * recent[: len(weights)], keepdims=True), recent])
    return recent[::-1] / shrink, stationary


def stationary_state(ar: Tensor, column: Tensor, loading: Tensor) -> State:
    """Return the unconditional state, with a NaN covariance if there is none.

    The state is a linear map of the last m values of a pure AR process, whose covariance the
    Durbin-Levinson recursion gives. That stays accurate when several roots are near one.
    """
    rows = [loading]
    for j in range(len(column) - 1):
        rows.append(loading[j] * column + jnp.pad(rows[-1][1:], (0, 1)) - column[j] * loading)
    lags = np.arange(len(column))
    autocovariances, stationary = _autocovariances(ar, len(column))
    mapping = jnp.stack(rows)
    toeplitz = autocovariances[np.abs(lags[:, None] - lags)]
    covariance = jnp.where(stationary, mapping @ toeplitz @ mapping.T, jnp.nan)
    return State(jnp.zeros_like(column), covariance)


def _system(ar: Tensor, ma: Tensor) -> tuple[Tensor, Tensor]:
    """Return the first column of T, and R."""
    size = max(len(ar), len(ma) + 1)
    column = jnp.pad(ar, (0, size - len(ar)))
    return column, jnp.concatenate([jnp.ones(1), ma, jnp.zeros(size - 1 - len(ma))])


def kalman_filter(
    deviations: Tensor, ar: Tensor, ma: Tensor, reach: Tensor | None = None
) -> Filtered:
    """Filter a zero-mean series from its stationary state.

    Parameters
    ----------
    deviations : array, shape (n,)
        The series less its mean; NaN where missing.
    ar, ma : array, shapes (p,) and (q,)
        Coefficients. MA terms enter with a plus.
    reach : float, optional
        The size of a shock, in the units of the series, that the state takes only half of.

    Returns
    -------
    Filtered
    """
    return filter_from(*stationary_system(ar, ma), deviations, reach)


def stationary_system(ar: Tensor, ma: Tensor) -> tuple[Tensor, Tensor, State]:
    """Return T's first column, R R' and the unconditional state."""
    column, loading = _system(ar, ma)
    return column, jnp.outer(loading, loading), stationary_state(ar, column, loading)


def filter_from(
    column: Tensor, noise: Tensor, start: State, deviations: Tensor, reach: Tensor | None
) -> Filtered:
    """Run `kalman_step` through a series."""
    return lax.scan(functools.partial(kalman_step, column, noise, reach=reach), start, deviations)[
        1
    ]


def share_taken(error: Tensor, variance: Tensor, reach: Tensor | None) -> Tensor:
    """Return the share of a prediction error that enters the state."""
    return 1.0 if reach is None else 1 / (1 + (error**2 / variance / reach**2) ** 2)


def kalman_step(
    column: Tensor, noise: Tensor, state: State, value: Tensor, reach: Tensor | None = None
) -> tuple[State, Filtered]:
    """Take in one deviation from the mean, given T's first column and R R'."""
    seen = ~jnp.isnan(value)
    mean, covariance = state
    variance = covariance[0, 0]
    error = jnp.where(seen, value - mean[0], 0.0)
    # Taking the column here and the row below damps any asymmetry left by rounding.
    gain = covariance[:, 0] * (seen * share_taken(error, variance, reach) / variance)
    mean = mean + gain * error
    covariance = covariance - gain[:, None] * covariance[0]
    mean = column * mean[0] + jnp.pad(mean[1:], (0, 1))
    half = column[:, None] * covariance[0] + jnp.pad(covariance[1:], ((0, 1), (0, 0)))
    covariance = half[:, :1] * column + jnp.pad(half[:, 1:], ((0, 0), (0, 1))) + noise
    state = State(mean, covariance)
    return state, Filtered(error, variance, state)


def logpdf(y: Tensor, mu: Tensor, sigma: Tensor, ar: Tensor, ma: Tensor) -> Tensor:
    """Return the log density of each y[t] given the earlier values, shape (n,).

    `mu` is the mean, of shape (1,) or (n,). A non-stationary `ar` gives minus infinity.
    """
    errors, variances, _ = kalman_filter(y - mu, ar, ma)
    terms = -0.5 * (log(2 * jnp.pi * variances) + (errors / sigma) ** 2 / variances)
    terms = jnp.where(jnp.isnan(y), 0.0, terms - jnp.log(sigma))
    valid = (sigma > 0) & jnp.all(variances > _LEAST)
    return jnp.where(valid & jnp.all(jnp.isfinite(mu)), terms, -jnp.inf)


class _Elements(NamedTuple):
    """A state's mean and the upper triangle of its covariance, as separate scalars.

    With them go the sums so far of error^2 / variance, and of log variance.
    """

    mean: list[Tensor]
    covariance: dict[tuple[int, int], Tensor]
    squares: Tensor
    logs: Tensor


def _elementwise_step(
    ar: Sequence[Tensor], noise: dict[tuple[int, int], Tensor], state: _Elements, value: Tensor
) -> _Elements:
    """Take `kalman_step` an element at a time. Those beyond the state's last are zero."""
    places = range(len(ar))
    seen = ~jnp.isnan(value)
    variance = state.covariance[0, 0]
    precision = seen / variance
    error = jnp.where(seen, value - state.mean[0], 0.0)
    gain = [state.covariance[0, i] * precision for i in places]
    mean = [*(state.mean[i] + gain[i] * error for i in places), 0.0]
    covariance = {
        (i, j): state.covariance[i, j] - gain[i] * state.covariance[0, j] for i, j in noise
    }
    top = [*(covariance[0, j] for j in places), 0.0]

    def predicted(i: int, j: int) -> Tensor:
        carried = ar[i] * (ar[j] * top[0] + top[j + 1]) + ar[j] * top[i + 1]
        return carried + covariance.get((i + 1, j + 1), 0.0) + noise[i, j]

    return _Elements(
        mean=[ar[i] * mean[0] + mean[i + 1] for i in places],
        covariance={pair: predicted(*pair) for pair in noise},
        squares=state.squares + error**2 * precision,
        logs=state.logs + jnp.where(variance > _LEAST, seen * log(variance), jnp.inf),
    )


def total(y: Tensor, mu: Tensor, sigma: Tensor, ar: Tensor, ma: Tensor) -> Tensor:
    """Return the sum of `logpdf`, which for a small state has a quicker way.

    In a batch, each element of the state is then one contiguous array, which XLA vectorises over
    the particles. The program grows with the square of the state's size.
    """
    column, loading = _system(ar, ma)
    if len(column) > _MOST_ELEMENTWISE:
        return logpdf(y, mu, sigma, ar, ma).sum()
    pairs = list(itertools.combinations_with_replacement(range(len(column)), 2))
    noise = {(i, j): loading[i] * loading[j] for i, j in pairs}
    step = functools.partial(_elementwise_step, tuple(column), noise)
    mean, covariance = stationary_state(ar, column, loading)
    start = _Elements(list(mean), {pair: covariance[pair] for pair in pairs}, 0.0, 0.0)
    end, _ = lax.scan(lambda state, value: (step(state, value), None), start, y - mu)
    constant = jnp.sum(~jnp.isnan(y)) * jnp.log(jnp.sqrt(2 * jnp.pi) * sigma)
    value = -(end.squares / sigma / sigma + end.logs) / 2 - constant
    return jnp.where((sigma > 0) & jnp.all(jnp.isfinite(mu)) & ~jnp.isnan(value), value, -jnp.inf)


def state_space(ar: Array, ma: Array) -> tuple[Array, Array]:
    """Return T (..., m, m) and R (..., m) for coefficients of shapes (..., p) and (..., q)."""
    batch = np.broadcast_shapes(ar.shape[:-1], ma.shape[:-1])
    size = max(ar.shape[-1], ma.shape[-1] + 1)
    transition = np.broadcast_to(np.eye(size, k=1), (*batch, size, size)).copy()
    transition[..., : ar.shape[-1], 0] = ar
    loading = np.zeros((*batch, size))
    loading[..., 0] = 1.0
    loading[..., 1 : ma.shape[-1] + 1] = ma
    return transition, loading


def stationary_covariance(transition: Array, loading: Array) -> Array:
    """Solve P = T P T' + R R' for each system in a batch."""
    power = transition
    total = loading[..., :, None] * loading[..., None, :]
    for _ in range(_DOUBLINGS):
        power, total = power @ power, total + power @ total @ power.mT
    return total


def draw_state(covariance: Array, rng: np.random.Generator) -> Array:
    """Draw zero-mean normal vectors from covariances (..., m, m) that may be singular."""
    values, vectors = np.linalg.eigh(covariance)
    shocks = np.sqrt(np.maximum(values, 0)) * rng.standard_normal(values.shape)
    return np.einsum("...ij,...j->...i", vectors, shocks)


def propagate(state: Array, transition: Array, loading: Array, shocks: Array) -> Array:
    """Return the first state element from `state` on: one more value than there are shocks."""
    values = np.empty((*state.shape[:-1], shocks.shape[-1] + 1))
    values[..., 0] = state[..., 0]
    for t in range(shocks.shape[-1]):
        state = np.einsum("...ij,...j->...i", transition, state) + loading * shocks[..., t, None]
        values[..., t + 1] = state[..., 0]
    return values


def impulse_response(ar: Array, ma: Array, horizon: int) -> Array:
    """Return the MA(infinity) weights at lags 0 to `horizon`, shape (..., horizon + 1)."""
    transition, loading = state_space(ar, ma)
    return propagate(loading, transition, loading, np.zeros(horizon))


def simulate(
    rng: np.random.Generator,
    mu: Array,
    sigma: Array,
    ar: Array,
    ma: Array,
    steps: int,
    filtered: State | None = None,
) -> Array:
    """Draw series (..., steps), where `sigma` has the batch shape (...).

    They start from the `filtered` state, or else from the stationary one.
    """
    transition, loading = state_space(ar, ma)
    if filtered is None:
        start = draw_state(stationary_covariance(transition, loading), rng)
    else:
        start = filtered.mean / sigma[..., None] + draw_state(filtered.covariance, rng)
    shocks = rng.standard_normal((*start.shape[:-1], steps - 1))
    return mu + sigma[..., None] * propagate(start, transition, loading, shocks)
