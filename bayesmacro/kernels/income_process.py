"""The integrated exponential Ornstein-Uhlenbeck process, and its simulator.

A person's flow of earnings at `tau` years into a spell is g(m + effect + u), where
m = location + slope tau + curvature tau^2, du = -eta u dt + sigma dW from u(0) ~ N(0, s0^2), and
g is exp or an inverse Box-Cox transform. A spell's earnings are the flow's integral.

People share work. A *timing* is a row of `start` and `length` (t, k), with length zero for an
absent spell. A *group* is a timing with a row of `slope` (g, k). `timing` (g,) and `group` (n,)
hold the row numbers.
"""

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
