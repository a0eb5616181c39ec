"""The income process's likelihood: a normal law for each spell's transformed earnings a year.

The transform G undoes the flow's, so G is close to the spell's average of the latent process, which
is normal. The rest comes from variation within the spell. It is expanded to second order, for the
mean and the covariance of G itself. `income_process` describes the arguments.
"""

from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular

from bayesmacro.aliases import Array, Tensor, Tree
from bayesmacro.kernels.income_moments import (
    NODES,
    WEIGHTS,
    Process,
    expm1_ratio,
    log_flow,
    paths,
    variance,
)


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
