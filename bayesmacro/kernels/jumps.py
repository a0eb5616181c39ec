"""The growth rate of a jump diffusion over one interval: Posch's (2007) mixture (18).

    x = trend dt + volatility sqrt(dt) z + jump_up U - jump_down D

U and D are independent Poisson counts with means jump_rate p_up dt and jump_rate (1 - p_up) dt.
The sum over counts is cut where a Chernoff bound puts the rest below `TOLERANCE` times the
result, so the number of terms follows the parameters and the most extreme observation.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import erfc, gammaln, xlogy

from bayesmacro.aliases import Array, Tensor, Tree

TOLERANCE = 1e-10
# Where the density itself is below about exp(-700), the edge of double precision, the bound is
# relative to that floor. The sum is then a lower bound, and its length stays modest.
_FLOOR = -700.0
# Past this many terms the result is NaN, not a truncated sum.
_MOST_TERMS = 2**21
_LARGEST_MEAN = 1e9
_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)


def _log_poisson(count: Tensor, mean: Tensor) -> Tensor:
    return xlogy(count, mean) - mean - gammaln(count + 1)


def _log_ndtr(z: Tensor) -> Tensor:
    """Return the normal log cdf to within 1e-12, several times faster than JAX's own."""
    far = z < -35
    tail = jnp.where(far, z, -35.0)
    inverse = tail**-2
    series = (1 - inverse * (1 - inverse * (3 - inverse * (15 - 105 * inverse)))) / -tail
    value = jnp.log(jnp.where(far, series, erfc(-z / np.sqrt(2)) / 2))
    return value - jnp.where(far, z**2 / 2 + _LOG_ROOT_2PI, 0.0)


def _window(mean: Tensor, depth: Tensor) -> tuple[Tensor, Tensor]:
    """Return the first count and how many there are, leaving out under exp(-depth) each side."""
    largest, smallest = jnp.maximum(jnp.max(mean), 1e-300), jnp.min(mean)
    top = largest + jnp.sqrt(2 * largest * depth) + 2 * depth / 3
    # Newton's method on the convex Chernoff exponent stays on the safe side of the root.
    for _ in range(4):
        top = (top + depth - largest) / (jnp.log(top) - jnp.log(largest))
    first = jnp.floor(jnp.maximum(smallest - jnp.sqrt(2 * smallest * depth), 0))
    return first, jnp.where(jnp.max(mean) > 0, jnp.ceil(top) - first, 1.0)


def _depth(cumulative: bool, z: Tensor, up: Tensor, down: Tensor, a: Tensor, b: Tensor) -> Tensor:
    """Return how improbable a count must be to be left out, from a few of the largest terms."""
    ups, downs = jnp.floor(a), jnp.floor(b)
    gap = z - up * ups + down * downs

    def term(gap: Tensor) -> Tensor:
        if not cumulative:
            return jnp.maximum(-0.5 * gap**2, _FLOOR)
        # A lower bound on the normal cdf.
        return jnp.maximum(-0.5 * (jnp.minimum(gap, 0) - 1) ** 2 - 1.5, _FLOOR)

    def extended(size: Tensor, usual: Tensor, mean: Tensor) -> Tensor:
        count = jnp.maximum(usual + jnp.round(gap / jnp.where(size == 0, jnp.inf, size)), 0)
        # Stirling's bound on the factorial, which is cheaper than gammaln for each observation.
        factorial = (count + 0.5) * jnp.log(count + 1) - count + 0.5
        weight = xlogy(count, mean) - mean - factorial
        return weight + term(gap - size * (count - usual))

    usual_up, usual_down = _log_poisson(ups, a), _log_poisson(downs, b)
    best = jnp.maximum(extended(up, ups, a) + usual_down, extended(-down, downs, b) + usual_up)
    plain = usual_up + usual_down + term(gap)
    return -jnp.min(jnp.maximum(best, plain)) - np.log(TOLERANCE / 4)


#: Takes in one value of a count, given that value, its log probability and the result so far.
_Step = Callable[[Tensor, Tensor, Tree], Tree]


def _over_counts(mean: Tensor, first: Tensor, length: Tensor, step: _Step, start: Tree) -> Tree:
    """Fold `step` over `length` values of a Poisson count, from `first`."""

    def advance(number: Tensor, state: tuple[Tensor, Tree]) -> tuple[Tensor, Tree]:
        (log_chance, so_far) = state
        count = first + number
        return log_chance + jnp.log(mean / (count + 1)), step(count, log_chance, so_far)

    return lax.fori_loop(0, length.astype(int), advance, (_log_poisson(first, mean), start))[1]


def _sum(cumulative: bool, moments: bool, *arguments: Tensor) -> tuple[Tensor, list[Tensor]]:
    """Sum the mixture, in units of the diffusion's standard deviation.

    With `moments`, also return the means of (U, D, g, gU, gD) under the terms' weights, where g
    is the slope of a term's log in z. The derivatives follow from those.
    """
    z, up, down, a, b = arguments
    shape = jnp.broadcast_shapes(*map(jnp.shape, arguments))
    depth = _depth(cumulative, *arguments)
    first_up, ups = _window(a, depth)
    # Beyond the largest mean, rounding swallows a window, and its length says nothing.
    countable = jnp.maximum(jnp.max(a), jnp.max(b)) <= _LARGEST_MEAN
    feasible = countable & (ups * _window(b, depth)[1] <= _MOST_TERMS)

    def over_terms(take: Callable[..., Tree], start: Tree) -> Tree:
        def row(u: Tensor, log_rises: Tensor, so_far: Tree) -> Tree:
            def term(d: Tensor, log_falls: Tensor, so_far: Tree) -> Tree:
                return take(u, d, z - up * u + down * d, log_rises + log_falls, so_far)

            # The rarer this many rises are, the fewer falls matter. The rows share the tolerance.
            row_depth = jnp.maximum(depth + jnp.log(ups) + jnp.max(log_rises), 1.0)
            return _over_counts(b, *_window(b, row_depth), term, so_far)

        return _over_counts(a, first_up, jnp.where(feasible, ups, 0), row, start)

    def higher(u: Tensor, d: Tensor, gap: Tensor, log_chance: Tensor, peak: Tensor) -> Tensor:
        # A close upper bound on the terms keeps their weights in range.
        distance = jnp.minimum(gap, 0) if cumulative else gap
        return jnp.maximum(peak, log_chance - 0.5 * distance**2)

    peak = over_terms(higher, jnp.full(shape, -1e300))

    def add(u: Tensor, d: Tensor, gap: Tensor, log_chance: Tensor, sums: Tree) -> Tree:
        density = -0.5 * gap**2 - _LOG_ROOT_2PI
        normal_term = _log_ndtr(gap) if cumulative else density
        weight = jnp.exp(jnp.minimum(normal_term + log_chance - peak, 0.0))
        slope = jnp.exp(density - normal_term) if cumulative else -gap
        values = [1.0, u, d, slope, slope * u, slope * d] if moments else [1.0]
        return [total + weight * value for total, value in zip(sums, values, strict=True)]

    mass, *sums = over_terms(add, [jnp.zeros(shape)] * (6 if moments else 1))
    # Billions of sds out, rounding alone can put every term far from the peak.
    mass = jnp.maximum(mass, 1e-300)
    return jnp.where(feasible, peak + jnp.log(mass), jnp.nan), [total / mass for total in sums]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _log_mixture(
    cumulative: bool, z: Tensor, up: Tensor, down: Tensor, a: Tensor, b: Tensor
) -> Tensor:
    return _sum(cumulative, False, z, up, down, a, b)[0]


@_log_mixture.defjvp
def _differentiate(cumulative: bool, primals: Tree, tangents: Tree) -> tuple[Tensor, Tensor]:
    # A loop of unknown length has no reverse mode, so the derivative is written out.
    value, (ups, downs, slope, slope_up, slope_down) = _sum(cumulative, True, *primals)
    a, b = (jnp.where(mean > 0, mean, 1.0) for mean in primals[3:])
    partials = (slope, -slope_up, slope_down, ups / a - 1, downs / b - 1)
    return value, sum(
        partial * tangent for partial, tangent in zip(partials, tangents, strict=True)
    )


def _evaluate(
    cumulative: bool,
    x: Tensor,
    trend: Tensor,
    volatility: Tensor,
    jump_up: Tensor,
    jump_down: Tensor,
    jump_rate: Tensor,
    p_up: Tensor,
    dt: Tensor,
) -> Tensor:
    valid = (volatility > 0) & (dt > 0) & (jump_rate >= 0) & (p_up >= 0) & (p_up <= 1)
    valid &= (jump_up >= 0) & (jump_down >= 0)
    spread = jnp.where(valid, volatility * jnp.sqrt(dt), 1.0)
    count = jnp.where(valid, jump_rate * dt, 0.0)
    centre = trend * dt + count * (jump_up * p_up - jump_down * (1 - p_up))
    # A missing value is moved to the mean, where it does not lengthen the sum.
    z = (jnp.where(jnp.isfinite(x), x, centre) - trend * dt) / spread
    value = _log_mixture(
        cumulative, z, jump_up / spread, jump_down / spread, count * p_up, count * (1 - p_up)
    )
    value = jnp.minimum(value, 0.0) if cumulative else value - jnp.log(spread)
    value = jnp.where(jnp.isinf(x), jnp.where(cumulative & (x > 0), 0.0, -jnp.inf), value)
    return jnp.where(valid, jnp.where(jnp.isnan(x), 0.0, value), -jnp.inf)


#: Both take (x, trend, volatility, jump_up, jump_down, jump_rate, p_up, dt), which broadcast.
logpdf = functools.partial(_evaluate, False)
logcdf = functools.partial(_evaluate, True)


def cumulant(
    order: int,
    trend: Tensor,
    volatility: Tensor,
    jump_up: Tensor,
    jump_down: Tensor,
    jump_rate: Tensor,
    p_up: Tensor,
    dt: Tensor,
) -> Tensor:
    """Return a cumulant. The jumps add dt * jump_rate * E[J^order] to each."""
    jumps = jump_rate * (p_up * jump_up**order + (1 - p_up) * (-jump_down) ** order)
    return dt * (jumps + {1: trend, 2: volatility**2}.get(order, 0.0))


def log_mgf(
    rate: float,
    trend: Array,
    volatility: Array,
    jump_up: Array,
    jump_down: Array,
    jump_rate: Array,
    p_up: Array,
    dt: Array,
) -> Array:
    """Return the log of E[exp(rate * x)]."""
    jumps = p_up * np.expm1(rate * jump_up) + (1 - p_up) * np.expm1(-rate * jump_down)
    return dt * (rate * trend + (rate * volatility) ** 2 / 2 + jump_rate * jumps)


def simulate(
    rng: np.random.Generator,
    trend: Array,
    volatility: Array,
    jump_up: Array,
    jump_down: Array,
    jump_rate: Array,
    p_up: Array,
    dt: Array,
) -> Array:
    """Draw one value for each element of the arguments, which all have the same shape."""
    ups, downs = rng.poisson(jump_rate * p_up * dt), rng.poisson(jump_rate * (1 - p_up) * dt)
    return rng.normal(trend * dt, volatility * np.sqrt(dt)) + jump_up * ups - jump_down * downs
