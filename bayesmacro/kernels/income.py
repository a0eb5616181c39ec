"""Moments of the integrated exponential Ornstein-Uhlenbeck process, and its likelihood.

A person's flow of earnings at `tau` years into a spell is g(m + effect + u), where
m = location + slope tau + curvature tau^2, du = -eta u dt + sigma dW from u(0) ~ N(0, s0^2), and
g is exp or an inverse Box-Cox transform. A spell's earnings are the flow's integral.

People share work. A *timing* is a row of `start` and `length` (t, k), with length zero for an
absent spell. A *group* is a timing with a row of `slope` (g, k). `timing` (g,) and `group` (n,)
hold the row numbers.
"""

import math
from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular

from bayesmacro.aliases import Array, Kernel, Tensor

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
_NORMALS, _NORMAL_WEIGHTS = np.polynomial.hermite_e.hermegauss(16)
_NORMAL_WEIGHTS /= _NORMAL_WEIGHTS.sum()
_ORDERS = np.arange(1, 11)
_FACTORIALS = np.array([math.factorial(j) for j in _ORDERS], float)
_HERMITE = np.polynomial.hermite_e.hermevander(_NORMALS, 10)[:, 1:]
#: With a negative Box-Cox parameter the flow has a pole. It is capped where 1 + box_cox * x has
#: fallen to this share of its value at the mean.
CAP = 0.2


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


def _expm1_ratio(x: Tensor, xp: ModuleType) -> Tensor:
    """Return (exp(x) - 1) / x, with its derivatives, also at zero."""
    small = xp.abs(x) < 1e-3
    safe = xp.where(small, 1.0, x)
    return xp.where(small, 1 + x / 2 + x**2 / 6 + x**3 / 24 + x**4 / 120, xp.expm1(safe) / safe)


def variance(t: Tensor, eta: Tensor, sigma: Tensor, s0: Tensor, xp: ModuleType = jnp) -> Tensor:
    """Return Var u(t), accurately for eta of either sign or near zero."""
    return s0**2 * xp.exp(-2 * eta * t) + sigma**2 * t * _expm1_ratio(-2 * eta * t, xp)


def log_flow(x: Tensor, box_cox: Tensor, xp: ModuleType = jnp) -> Tensor:
    """Return the log of the inverse Box-Cox transform, truncated as `CAP` describes."""
    step = box_cox * x
    small = xp.abs(step) < 1e-3
    kept = xp.where(small, 1.0, xp.maximum(step, xp.where(box_cox < 0, CAP, 1e-9) - 1))
    series = 1 - step / 2 + step**2 / 3 - step**3 / 4 + step**4 / 5
    return xp.where(small, x * series, xp.log1p(kept) / xp.where(small, 1.0, box_cox))


def _integrate(p: Process, transform: Kernel) -> tuple[Tensor, Tensor, Tensor]:
    """Integrate the exponential model over each group's spells.

    Returns log E[S] without the location (g, k), the average Var u (g, k), and the average of
    ``transform(Cov(u(s), u(t)))`` over each pair of spells (g, k, k, j). The averages are
    weighted by the expected flow.
    """
    timing, size = p.timing.astype(int), p.start.shape[1]
    length = jnp.where(p.length > 0, p.length, 1.0)[..., None]
    # The covariance has a kink on s = t, so a spell's own square is twice a triangle.
    outer, inner = length * _NODES, length * np.outer(_NODES, _NODES).ravel()
    late, early = (
        variance(p.start[..., None] + tau, p.eta, p.sigma, p.s0) for tau in (outer, inner)
    )

    def flow(tau: Tensor, spread: Tensor) -> Tensor:
        return jnp.exp(
            (p.slope[..., None] + p.curvature * tau[timing]) * tau[timing] + spread[timing] / 2
        )

    weights = _WEIGHTS * flow(outer, late)
    total = weights.sum(axis=-1, keepdims=True)
    weights /= total
    triangle = (
        2
        * jnp.repeat(weights * _NODES, 10, axis=-1)
        * np.tile(_WEIGHTS, 10)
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


class _Kernel:
    """A density and a simulator, given a subclass's `moments`."""

    transformed = False

    @staticmethod
    def moments(p: Process) -> tuple[Tensor, Tensor, Tensor]:
        """Return log E[S] (n, k), C (c, k, k), and each person's row of C.

        C[k, r] is log(E[S_k S_r] / (E[S_k] E[S_r])).
        """
        raise NotImplementedError

    @classmethod
    def lognormal(cls, p: Process) -> tuple[Tensor, Tensor]:
        """Return the moment-matched mean (n, k) and covariance (n, k, k) of log earnings."""
        log_mean, covariance, rows = cls.moments(p)
        return log_mean - jnp.diagonal(covariance, axis1=1, axis2=2)[rows] / 2, covariance[rows]

    @classmethod
    def logpdf(cls, y: Tensor, *args: Tensor, **kwargs: Tensor) -> Tensor:
        """Return the moment-matched log density of each person's log earnings y (n, k)."""
        p = Process(*args, **kwargs)
        log_mean, covariance, rows = cls.moments(p)
        present, identity = (p.length > 0)[p.timing.astype(int)], jnp.eye(y.shape[1])
        own = present[p.group.astype(int)]
        shared = own if cls.transformed else present
        covariance = jnp.where(shared[:, :, None] & shared[:, None, :], covariance, identity)
        nobody = jnp.isnan(y).all(axis=1)
        mean = log_mean - jnp.diagonal(covariance, axis1=1, axis2=2)[rows] / 2
        errors = jnp.where(own & ~nobody[:, None], y - mean, 0.0)
        factor = jnp.linalg.cholesky(covariance)
        if cls.transformed:
            white = solve_triangular(factor, errors[..., None], lower=True)[..., 0]
        else:
            inverse = solve_triangular(factor, jnp.broadcast_to(identity, factor.shape), lower=True)
            white = (inverse[rows] * errors[:, None, :]).sum(axis=-1)
        volume = jnp.log(jnp.diagonal(factor, axis1=1, axis2=2)).sum(axis=1)[rows]
        terms = -0.5 * ((white**2).sum(axis=1) + own.sum(axis=1) * np.log(2 * np.pi)) - volume
        valid = (p.sigma > 0) & (p.s0 >= 0) & (p.sigma_effect >= 0) & ~jnp.isnan(terms)
        return jnp.where(nobody, 0.0, jnp.where(valid, terms, -jnp.inf))

    @classmethod
    def simulate(cls, rng: np.random.Generator, *args: Array) -> Array:
        """Draw log earnings (..., n, k), with every argument broadcast to the batch (...)."""
        result = np.empty(args[0].shape)
        for row in np.ndindex(result.shape[:-2]):
            p = Process(*(values[row] for values in args))
            result[row] = paths(rng, p._replace(box_cox=p.box_cox * cls.transformed))
        return result


class Exponential(_Kernel):
    """The paper's main model, whose moments (11) and (12) are exact here to rounding."""

    @staticmethod
    def moments(p: Process) -> tuple[Tensor, Tensor, Tensor]:
        """Return log E[S], one C a group, and each person's group."""
        log_mean, _, excess = _integrate(p, lambda covariance: jnp.expm1(covariance)[..., None])
        effect, group = p.sigma_effect**2, p.group.astype(int)
        return p.location + log_mean[group] + effect / 2, effect + jnp.log1p(excess[..., 0]), group


class BoxCox(_Kernel):
    """The Box-Cox model, by Gauss-Hermite quadrature and Mehler's expansion.

    The transform's curvature is taken at the middle of each spell. At `box_cox` = 0 that plays
    no part, and the moments are the exponential model's.
    """

    transformed = True

    @staticmethod
    def moments(p: Process) -> tuple[Tensor, Tensor, Tensor]:
        """Return log E[S], one C a person, and their row numbers."""
        effect, group = p.sigma_effect**2, p.group.astype(int)

        def powers(covariance: Tensor) -> Tensor:
            return (
                jnp.stack([(covariance + effect) ** int(j) for j in _ORDERS], axis=-1) / _FACTORIALS
            )

        log_mean, spread, series = _integrate(p, powers)
        excess = _integrate(p, lambda covariance: jnp.expm1(covariance + effect)[..., None])[2][
            ..., 0
        ]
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
        return level + shape[group], jnp.log1p(excess[group] + change), jnp.arange(len(group))


def paths(rng: np.random.Generator, p: Process, substeps: int | None = None) -> Array:
    """Draw log earnings (n, k) from exact OU transitions and the trapezoid rule.

    The rule's relative error in a spell's variance is about (eta * length / substeps)^2 / 12.
    """
    group = p.group.astype(int)
    start, length = (values[p.timing.astype(int)][group] for values in (p.start, p.length))
    substeps = substeps or int(np.clip(10 * abs(p.eta) * length.max(), 32, 512))
    effect, state = rng.standard_normal((2, len(group))) * np.array([[p.sigma_effect], [p.s0]])
    now, result = np.zeros(len(group)), np.zeros(start.shape)
    for k in range(start.shape[1]):
        step = length[:, k] / substeps
        for node in range(substeps + 1):
            if node < 2:
                gap = step if node else np.maximum(start[:, k] - now, 0)
                decay, noise = np.exp(-p.eta * gap), np.sqrt(variance(gap, p.eta, p.sigma, 0.0, np))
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
