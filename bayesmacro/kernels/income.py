"""The income process: the likelihood of each spell's earnings, and the moments that GMM matches.

A person's flow of earnings at `tau` years into a spell is g(m + effect + u), where
m = location + slope tau + curvature tau^2, du = -eta u dt + sigma dW from u(0) ~ N(0, s0^2), and
g is exp or an inverse Box-Cox transform. A spell's earnings are the flow's integral.

The likelihood's transform G undoes the flow's, so G is close to the spell's average of the latent
process, which is normal. The rest comes from variation within the spell. It is expanded to second
order, for the mean and the covariance of G itself.

People share work. A *timing* is a row of `start` and `length` (t, k), with length zero for an
absent spell. A *group* is a timing with a row of `slope` (g, k). `timing` (g,) and `group` (n,)
hold the row numbers.
"""

import math
from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular

from bayesmacro.aliases import Array, Tensor, Tree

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


class _Within(NamedTuple):
    """The process u within each spell of each timing, at the nodes and (t, k) on average.

    d is u less its average over the spell. Cov(u(s), u(t)) for s in one spell and t in a later
    one is ``leaving(s) * entering(t)``, times the decay over the gap between the spells.
    """

    covariance: Tensor
    leaving: Tensor
    entering: Tensor
    #: Var d at the nodes, the variance of the average, the mean of d^2 and half its variance.
    local: Tensor
    of_average: Tensor
    spread: Tensor
    squares: Tensor


def _within(p: Process, length: Tensor) -> _Within:
    def at(tau: Tensor) -> Tensor:
        return variance(p.start[..., None] + tau, p.eta, p.sigma, p.s0)

    tau = length[..., None] * NODES
    earlier = np.minimum.outer(np.arange(len(NODES)), np.arange(len(NODES)))
    apart = length[..., None, None] * np.abs(NODES[:, None] - NODES)
    covariance = at(tau)[..., earlier] * jnp.exp(-p.eta * apart)
    # The covariance has a kink on s = t, so its exact average is twice that over a triangle.
    inner, gap = (length[..., None] * np.outer(NODES, x).ravel() for x in (NODES, 1 - NODES))
    triangle = 2 * np.outer(WEIGHTS * NODES, WEIGHTS).ravel()
    of_average = (at(inner) * jnp.exp(-p.eta * gap)) @ triangle
    with_average = covariance @ WEIGHTS
    centred = (
        covariance
        - with_average[..., None]
        - with_average[..., None, :]
        + (with_average @ WEIGHTS)[..., None, None]
    )
    return _Within(
        covariance=covariance,
        leaving=at(tau) * jnp.exp(-p.eta * (length[..., None] - tau)),
        entering=jnp.exp(-p.eta * tau),
        local=jnp.diagonal(centred, axis1=-2, axis2=-1),
        of_average=of_average,
        spread=at(tau) @ WEIGHTS - of_average,
        squares=centred**2 @ WEIGHTS @ WEIGHTS,
    )


def normal_law(p: Process) -> tuple[Tensor, Tensor]:
    """Return the mean of G for each person (n, k), and its covariance for each group (g, k, k)."""
    timing = p.timing.astype(int)
    group = p.group.astype(int)
    length = jnp.where(p.length > 0, p.length, 1.0)

    def by_group(values: Tensor) -> Tensor:
        # A balanced panel has one timing, and broadcasting it is far cheaper than copying.
        return values if len(values) == 1 else values[timing]

    u = jax.tree.map(by_group, _within(p, length))
    tau = by_group(length)[..., None] * NODES
    bend = 1 - p.box_cox
    path = (p.slope[..., None] + p.curvature * tau) * tau
    drift = path @ WEIGHTS
    moving = path - drift[..., None]
    grown = _grown(moving, bend)

    # The higher orders alternate in sign. This factor stands in for their sum.
    damping = 1 / (1 + bend**2 * u.squares / (u.spread + 1e-100))
    # Each moment of a spell counts by its expected share of the earnings.
    shares = WEIGHTS * (1 + bend * grown) * jnp.exp((bend**2 * damping)[..., None] * u.local / 2)
    shares /= shares.sum(axis=-1, keepdims=True)

    fourth_order = (u.local**2 @ WEIGHTS - (u.local @ WEIGHTS) ** 2) / 8 - u.squares / 4
    of_shocks = bend * (u.spread / 2 + bend**2 * damping * fourth_order)
    of_path = log_flow(grown @ WEIGHTS, bend)
    centre = p.location + drift[group] - p.reference
    mean = centre + (of_shocks + of_path)[group] / jnp.maximum(1 + p.box_cox * centre, 1e-2)

    tilted = (jnp.einsum("...ij,...j->...i", u.covariance, shares) * shares).sum(axis=-1)
    within_spell = u.of_average + tilted - u.covariance @ WEIGHTS @ WEIGHTS
    within_spell += (bend * damping) ** 2 * u.squares / 2
    (leaving, leaving_spread), (entering, entering_spread) = (
        _average_and_variance(factor, shares) for factor in (u.leaving, u.entering)
    )
    gaps = jnp.maximum(p.start[:, None, :] - (p.start + length)[:, :, None], 0)
    decay = by_group(jnp.exp(-p.eta * gaps))
    first_order = _outer(leaving, entering) * decay
    second_order = _outer(damping * leaving_spread, damping * entering_spread) * decay**2 / 2
    later = jnp.triu(first_order + bend**2 * second_order, 1)
    return mean, p.sigma_effect**2 + later + later.mT + within_spell[..., None] * np.eye(
        within_spell.shape[1]
    )


def _grown(x: Tensor, bend: Tensor) -> Tensor:
    """Return (exp(bend x) - 1) / bend. The exponential model's bend is a plain 1.0."""
    if isinstance(bend, float) and bend == 1:
        return jnp.exp(x) - 1
    return x * expm1_ratio(bend * x, jnp)


def _average_and_variance(values: Tensor, shares: Tensor) -> tuple[Tensor, Tensor]:
    average = (shares * values).sum(axis=-1)
    return average, (shares * (values - average[..., None]) ** 2).sum(axis=-1)


def _outer(rows: Tensor, columns: Tensor) -> Tensor:
    return rows[:, :, None] * columns[:, None, :]


def transformed(log_rate: Tensor, box_cox: Tensor, xp: ModuleType = jnp) -> Tensor:
    """Return G, given the log of earnings a year relative to the reference."""
    return log_rate * expm1_ratio(box_cox * log_rate, xp)


def _among(present: Tensor, covariance: Tensor) -> Tensor:
    """Give each absent spell a unit variance and no covariance, so that it adds nothing."""
    return jnp.where(_outer(present, present), covariance, np.eye(present.shape[1]))


@jax.custom_jvp
def _inverted(covariance: Tensor) -> tuple[Tensor, Tensor]:
    """Return each group's precision (g, k, k), and its covariance's log determinant (g,)."""
    factor = jnp.linalg.cholesky(covariance)
    identity = jnp.broadcast_to(np.eye(factor.shape[-1]), factor.shape)
    root = solve_triangular(factor, identity, lower=True)
    return root.mT @ root, 2 * jnp.log(jnp.diagonal(factor, axis1=1, axis2=2)).sum(axis=1)


@_inverted.defjvp
def _inverted_slope(primals: tuple[Tensor], tangents: tuple[Tensor]) -> tuple[Tree, Tree]:
    """Differentiate in closed form, which is far quicker than through the factorisation."""
    (precision, log_determinant) = _inverted(*primals)
    (change,) = tangents
    slopes = -precision @ change @ precision, (precision * change).sum(axis=(1, 2))
    return (precision, log_determinant), slopes


def _admissible(p: Process) -> Tensor:
    return (p.sigma > 0) & (p.s0 >= 0) & (p.sigma_effect >= 0)


def pooled_total(
    p: Process, residuals: Tensor, constant: Tensor, group: Tensor, people: Tensor
) -> Tensor:
    """Return the exponential model's log likelihood from sufficient statistics.

    Rows of log earnings less the covariates' part (b, r, k) and of a `constant` (b, r) come in
    blocks, each of one `group` (b,). A group's rows have the same cross products as its `people`
    (g,). `p` has one person a group.
    """
    length = p.length[p.timing.astype(int)]
    group = group.astype(int)
    present = length > 0
    (mean, covariance) = normal_law(p)
    expected = jnp.where(present, mean + jnp.log(jnp.where(present, length, 1.0)) + p.reference, 0)
    errors = residuals - constant[..., None] * expected[group, None]
    precision, log_determinant = _inverted(_among(present, covariance))
    squares = jnp.sum(precision[group] * (errors.mT @ errors))
    total = -0.5 * (squares + people @ (log_determinant + present.sum(axis=1) * np.log(2 * np.pi)))
    return jnp.where(_admissible(p) & ~jnp.isnan(total), total, -jnp.inf)


class Exponential:
    """The paper's main model, in which G is the log."""

    bends = False

    @classmethod
    def logpdf(cls, y: Tensor, *args: Tensor, **kwargs: Tensor) -> Tensor:
        """Return the log density of each person's log earnings y (n, k)."""
        p = Process(*args, **kwargs)
        p = p if cls.bends else p._replace(box_cox=0.0)
        group = p.group.astype(int)
        length = p.length[p.timing.astype(int)]
        nobody = jnp.isnan(y).all(axis=1)
        present = length > 0
        seen = present[group] & ~nobody[:, None]
        log_length = jnp.log(jnp.where(present, length, 1.0))[group]
        log_rate = jnp.where(seen, y - log_length - p.reference, 0.0)

        mean, covariance = normal_law(p)
        errors = jnp.where(seen, transformed(log_rate, p.box_cox) - mean, 0.0)
        precision, log_determinant = _inverted(_among(present, covariance))
        squares = errors * (precision[group] * errors[:, None, :]).sum(axis=-1)
        normal = -0.5 * ((squares + seen * np.log(2 * np.pi)).sum(axis=1) + log_determinant[group])
        terms = normal + p.box_cox * log_rate.sum(axis=1)
        valid = _admissible(p) & ~jnp.isnan(terms)
        return jnp.where(nobody, 0.0, jnp.where(valid, terms, -jnp.inf))

    @classmethod
    def simulate(cls, rng: np.random.Generator, *args: Array) -> Array:
        """Draw log earnings (..., n, k), with every argument broadcast to the batch (...)."""
        result = np.empty(args[0].shape)
        for row in np.ndindex(result.shape[:-2]):
            p = Process(*(values[row] for values in args))
            result[row] = paths(rng, p._replace(box_cox=p.box_cox * cls.bends))
        return result


class BoxCox(Exponential):
    """The model whose flow is an inverse Box-Cox transform."""

    bends = True
