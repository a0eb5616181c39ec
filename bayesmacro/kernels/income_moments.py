"""The mean and covariance of earnings over spells, which GMM matches.

A person's flow of earnings at `tau` years into a spell is g(m + effect + u), where
m = location + slope tau + curvature tau^2, du = -eta u dt + sigma dW from u(0) ~ N(0, s0^2), and
g is exp or an inverse Box-Cox transform. A spell's earnings are the flow's integral.

People share work. A *timing* is a row of `start` and `length` (t, k), with length zero for an
absent spell. A *group* is a timing with a row of `slope` (g, k). `timing` (g,) and `group` (n,)
hold the row numbers.
"""

import math
from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from bayesmacro.aliases import Array, Tensor

_POINTS, _MASSES = np.polynomial.legendre.leggauss(10)
#: The Gauss-Legendre rule for an average over a spell of length one.
NODES = (_POINTS + 1) / 2
WEIGHTS = _MASSES / 2
#: With a negative Box-Cox parameter the flow has a pole. It is capped where 1 + box_cox * x has
#: fallen to this share of its value at the mean.
CAP = 0.2
_NORMALS, _NORMAL_WEIGHTS = np.polynomial.hermite_e.hermegauss(16)
_NORMAL_WEIGHTS /= _NORMAL_WEIGHTS.sum()
_ORDERS = np.arange(1, 11)
_FACTORIALS = np.array([math.factorial(j) for j in _ORDERS], float)
_HERMITE = np.polynomial.hermite_e.hermevander(_NORMALS, 10)[:, 1:]


class Process(NamedTuple):
    """Everything but the observations, in the order that `logpdf` and `simulate` take it.

    `box_cox` is used only by the Box-Cox kernel, which transforms earnings a year relative to
    exp(`reference`).
    """

    location: Tensor
    eta: Tensor
    sigma: Tensor
    s0: Tensor
    sigma_effect: Tensor
    box_cox: Tensor
    reference: Tensor
    slope: Tensor
    curvature: Tensor
    start: Tensor
    length: Tensor
    timing: Tensor
    group: Tensor


def expm1_ratio(x: Tensor, xp: ModuleType) -> Tensor:
    """Return (exp(x) - 1) / x, with its derivatives, also at zero."""
    small = xp.abs(x) < 1e-3
    safe = xp.where(small, 1.0, x)
    return xp.where(small, 1 + x / 2 + x**2 / 6 + x**3 / 24 + x**4 / 120, xp.expm1(safe) / safe)


def variance(t: Tensor, eta: Tensor, sigma: Tensor, s0: Tensor, xp: ModuleType = jnp) -> Tensor:
    """Return Var u(t), accurately for eta of either sign or near zero."""
    return s0**2 + (sigma**2 - 2 * eta * s0**2) * t * expm1_ratio(-2 * eta * t, xp)


def log_flow(x: Tensor, box_cox: Tensor, xp: ModuleType = jnp) -> Tensor:
    """Return the log of the inverse Box-Cox transform, truncated as `CAP` describes."""
    step = box_cox * x
    small = xp.abs(step) < 1e-3
    kept = xp.where(small, 1.0, xp.maximum(step, xp.where(box_cox < 0, CAP, 1e-9) - 1))
    series = 1 - step / 2 + step**2 / 3 - step**3 / 4 + step**4 / 5
    return xp.where(small, x * series, xp.log1p(kept) / xp.where(small, 1.0, box_cox))


def paths(rng: np.random.Generator, p: Process, substeps: int | None = None) -> Array:
    """Draw log earnings (n, k) from exact OU transitions and the trapezoid rule.

    The rule's relative error in a spell's variance is about (eta * length / substeps)^2 / 12.
    """
    group = p.group.astype(int)
    start, length = (values[p.timing.astype(int)][group] for values in (p.start, p.length))
    substeps = substeps or int(np.clip(10 * abs(p.eta) * length.max(), 32, 512))
    effect, state = rng.standard_normal((2, len(group))) * np.array([[p.sigma_effect], [p.s0]])
    now = np.zeros(len(group))
    result = np.zeros(start.shape)
    for k in range(start.shape[1]):
        step = length[:, k] / substeps
        for node in range(substeps + 1):
            if node < 2:
                gap = step if node else np.maximum(start[:, k] - now, 0)
                decay = np.exp(-p.eta * gap)
                noise = np.sqrt(variance(gap, p.eta, p.sigma, 0.0, np))
            state = decay * state + noise * rng.standard_normal(len(group))
            tau = node * step
            mean = p.location[:, k] + (p.slope[group, k] + p.curvature * tau) * tau - p.reference
            log = mean + effect + state
            if p.box_cox:
                base = np.maximum(1 + p.box_cox * mean, 1e-2)
                log = log_flow(mean, p.box_cox, np) + log_flow(
                    (effect + state) / base, p.box_cox, np
                )
            result[:, k] += np.exp(log) * step / (2 if node in (0, substeps) else 1)
        now = np.maximum(now, start[:, k] + length[:, k])
    return p.reference + np.log(np.where(length > 0, result, np.nan))


def share(start: Array, length: Array, extra: Array) -> tuple[Array, Array, Array, Array]:
    """Find who can share work, from spells (n, k) and any values (n, k) that set the slope.

    Returns one person for each timing and for each group, then `timing` and `group`.
    """
    key = np.hstack([start, length]).round(9)
    _, of_timing, timing = np.unique(key, axis=0, return_index=True, return_inverse=True)
    _, of_group, group = np.unique(
        np.hstack([key, extra.round(9)]), axis=0, return_index=True, return_inverse=True
    )
    return of_timing, of_group, timing.ravel()[of_group].astype(float), group.ravel().astype(float)


class Moments(NamedTuple):
    """Each person's log E[S] (n, k), and log(E[S_k S_r] / (E[S_k] E[S_r])) (n, k, k)."""

    log_mean: Tensor
    log_ratio: Tensor


def _integrate(p: Process, transform: Callable[..., Tensor]) -> tuple[Tensor, Tensor, Tensor]:
    """Integrate the exponential model over each group's spells.

    Returns log E[S] without the location (g, k), the average Var u (g, k), and the average of
    ``transform(Cov(u(s), u(t)))`` over each pair of spells (g, k, k, j). The averages are
    weighted by the expected flow.
    """
    timing = p.timing.astype(int)
    size = p.start.shape[1]
    length = jnp.where(p.length > 0, p.length, 1.0)[..., None]
    # The covariance has a kink on s = t, so a spell's own square is twice a triangle.
    outer, inner = length * NODES, length * np.outer(NODES, NODES).ravel()
    late, early = (
        variance(p.start[..., None] + tau, p.eta, p.sigma, p.s0) for tau in (outer, inner)
    )

    def flow(tau: Tensor, spread: Tensor) -> Tensor:
        return jnp.exp(
            (p.slope[..., None] + p.curvature * tau[timing]) * tau[timing] + spread[timing] / 2
        )

    weights = WEIGHTS * flow(outer, late)
    total = weights.sum(axis=-1, keepdims=True)
    weights /= total
    triangle = (
        2
        * jnp.repeat(weights * NODES, 10, axis=-1)
        * np.tile(WEIGHTS, 10)
        * flow(inner, early)
        / total
    )
    within = transform(early * jnp.exp(-p.eta * (jnp.repeat(outer, 10, axis=-1) - inner)))

    first, second = np.triu_indices(size, 1)
    times = p.start[..., None] + outer
    apart = jnp.maximum(times[:, second, None, :] - times[:, first, :, None], 0)
    across = transform(late[:, first, :, None] * jnp.exp(-p.eta * apart))
    if len(p.start) == 1:
        diagonal_cells = jnp.einsum("gka,kaj->gkj", triangle, within[0])
        half = jnp.einsum("gca,cabj->gcbj", weights[:, first], across[0])
    else:
        diagonal_cells = (triangle[..., None] * within[timing]).sum(axis=2)
        half = (weights[:, first, :, None, None] * across[timing]).sum(axis=2)
    values = jnp.concatenate(
        [diagonal_cells, (half * weights[:, second, :, None]).sum(axis=2)], axis=1
    )
    place = np.diag(np.arange(size))
    place[first, second] = place[second, first] = size + np.arange(len(first))
    return (
        jnp.log(total * length[timing])[..., 0],
        (weights * late[timing]).sum(axis=-1),
        values[:, place],
    )


def exponential(p: Process) -> Moments:
    """Return the paper's moments (11) and (12), which are exact here to rounding."""
    log_mean, _, excess = _integrate(p, lambda covariance: jnp.expm1(covariance)[..., None])
    effect = p.sigma_effect**2
    group = p.group.astype(int)
    log_ratio = effect + jnp.log1p(excess[..., 0])
    return Moments(p.location + log_mean[group] + effect / 2, log_ratio[group])


def box_cox(p: Process) -> Moments:
    """Return the Box-Cox model's, by Gauss-Hermite quadrature and Mehler's expansion.

    The transform's curvature is taken at the middle of each spell. At `box_cox` = 0 that plays
    no part, and the moments are the exponential model's.
    """
    effect = p.sigma_effect**2
    group = p.group.astype(int)

    def terms(covariance: Tensor) -> Tensor:
        total = covariance + effect
        powers = [total ** int(j) / size for j, size in zip(_ORDERS, _FACTORIALS, strict=True)]
        return jnp.stack([jnp.expm1(total), *powers], axis=-1)

    log_mean, spread, averages = _integrate(p, terms)
    excess = averages[..., 0]
    series = averages[..., 1:]
    half = p.length[p.timing.astype(int)] / 2
    drift = (p.slope + p.curvature * half) * half
    centre = p.location + drift[group] - p.reference
    deviation = jnp.sqrt(spread + effect)
    base = jnp.maximum(1 + p.box_cox * centre, 1e-2)
    flows = _NORMAL_WEIGHTS * jnp.exp(
        log_flow((deviation[group] / base)[..., None] * _NORMALS, p.box_cox)
    )
    mean = flows.sum(axis=-1)
    # Hermite coefficients relative to the exponential's, which are deviation^j.
    ratios = flows @ _HERMITE / mean[..., None] * (deviation[..., None] ** -_ORDERS)[group]
    change = (series[group] * (ratios[:, :, None] * ratios[:, None, :] - 1)).sum(axis=-1)
    level = p.reference + log_flow(centre, p.box_cox) + jnp.log(mean)
    shape = log_mean - drift - spread / 2
    return Moments(level + shape[group], jnp.log1p(excess[group] + change))


def spectrum(frequencies: Array, eta: Array, sigma: Array, spell: float) -> Array:
    """Return the stationary exponential model's spectral density, shape (sets, frequencies).

    The flow's autocovariance is a series of exponentials. Each gives the spells an ARMA(1,1) part,
    whose variance is not its formula for later lags taken at lag 0, as lemma 11 has it.
    """
    spread = (sigma**2 / (2 * eta))[:, None]
    density = np.zeros((len(eta), len(frequencies)))
    size = np.exp(spread)
    cosine = np.cos(frequencies)
    for order in range(1, 20 + int(4 * min(spread.max(), 50))):
        size = size * spread / order
        rate = order * eta[:, None]
        decay = np.exp(-rate * spell)
        lost = -np.expm1(-rate * spell)
        at_lag_0, at_lag_1 = 2 * (rate * spell - lost) / rate**2, (lost / rate) ** 2
        later_lags = 2 * (cosine - decay) / (lost**2 + 2 * decay * (1 - cosine))
        density += size * (at_lag_0 + at_lag_1 * later_lags)
    return density / (2 * np.pi)
