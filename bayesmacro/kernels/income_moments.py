"""The mean and covariance of earnings over spells, which GMM matches."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from bayesmacro.aliases import Array, Tensor
from bayesmacro.kernels.income_process import NODES, WEIGHTS, Process, log_flow, variance

_NORMALS, _NORMAL_WEIGHTS = np.polynomial.hermite_e.hermegauss(16)
_NORMAL_WEIGHTS /= _NORMAL_WEIGHTS.sum()
_ORDERS = np.arange(1, 11)
_FACTORIALS = np.array([math.factorial(j) for j in _ORDERS], float)
_HERMITE = np.polynomial.hermite_e.hermevander(_NORMALS, 10)[:, 1:]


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
        own = jnp.einsum("gka,kaj->gkj", triangle, within[0])
        half = jnp.einsum("gca,cabj->gcbj", weights[:, first], across[0])
    else:
        own = (triangle[..., None] * within[timing]).sum(axis=2)
        half = (weights[:, first, :, None, None] * across[timing]).sum(axis=2)
    values = jnp.concatenate([own, (half * weights[:, second, :, None]).sum(axis=2)], axis=1)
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
