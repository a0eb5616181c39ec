"""Tempered sequential Monte Carlo, which needs no gradients and finds separate modes.

BlackJAX chooses each temperature and resamples. The particles are then moved by Metropolis
steps whose proposals are fitted on the host, so that only the batched density is compiled for
each model.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from blackjax.smc import ess, resampling, solver
from scipy.special import logsumexp

from bayesmacro.aliases import Array, Tensor
from bayesmacro.errors import InputError
from bayesmacro.inference.proposal import TMixture
from bayesmacro.inference.target import Target
from bayesmacro.kernels.runtime import compiled
from bayesmacro.progress import Advance, stop_if_cancelled

_KEPT_SHARE = 0.5
_MOST_STAGES = 300
# Moves go on until this share of the particles has left its place, or the sweeps run out.
_RENEWED, _RENEWED_AT_END = 0.75, 0.9
_MOST_SWEEPS = 30


class Run(NamedTuple):
    """One run's particles (n, k), log evidence, and whether it reached the posterior.

    Relatives sit next to each other, so an autocorrelation-based ESS sees their dependence.
    """

    particles: Array
    log_evidence: float
    finished: bool


@dataclass
class _Cloud:
    points: Array
    prior: Array
    likelihood: Array


def run(target: Target, count: int, rng: np.random.Generator, advance: Advance) -> Run:
    """Move `count` prior draws to the posterior, calling `advance` with steps that sum to one."""
    points = target.draw_prior(count, rng)
    cloud = _Cloud(points, *target.evaluate(points))
    alive = np.isfinite(cloud.likelihood)
    if alive.sum() < 20:
        raise InputError(
            "The data are impossible under almost every draw from the prior. Check the priors "
            "and fixed values against the units of the data."
        )
    temperature, log_evidence, shown = 0.0, float(np.log(alive.mean())), 0.0
    if not alive.all():
        cloud = _select(cloud, np.sort(rng.choice(np.flatnonzero(alive), count)))
    for _ in range(_MOST_STAGES):
        increment, ancestors = _reweigh(cloud.likelihood, 1 - temperature, rng.integers(2**31))
        log_evidence += logsumexp(increment * cloud.likelihood) - np.log(count)
        temperature = 1.0 if increment >= 1 - temperature else temperature + float(increment)
        cloud = _select(cloud, ancestors)
        _move(cloud, target, temperature, rng)
        advance(temperature**0.25 - shown)
        shown = temperature**0.25
        if temperature == 1:
            break
    return Run(cloud.points, float(log_evidence), temperature == 1)


def _select(cloud: _Cloud, rows: Array) -> _Cloud:
    return _Cloud(cloud.points[rows], cloud.prior[rows], cloud.likelihood[rows])


def _next_stage(likelihood: Tensor, room: Tensor, seed: Tensor) -> tuple[Tensor, Tensor]:
    centred = likelihood - likelihood.max()

    def surplus(depth: Tensor) -> Tensor:
        # The search is on a log scale, since a long sample needs tiny first increments.
        increment = room * jnp.exp(depth - 60.0)
        return ess.log_ess(increment * centred) - jnp.log(_KEPT_SHARE * len(likelihood))

    increment = room * jnp.exp(solver.dichotomy(surplus, 0.0, 60.0, eps=1e-3) - 60.0)
    weights = jax.nn.softmax(increment * centred)
    return increment, resampling.systematic(jax.random.key(seed), weights, len(likelihood))


_reweigh = compiled(_next_stage)


def _move(cloud: _Cloud, target: Target, temperature: float, rng: np.random.Generator) -> None:
    """Apply Metropolis sweeps in place until the particles are renewed."""
    count = len(cloud.points)
    # Each half takes its proposals from the other, so no particle shapes its own proposal.
    halves = [slice(0, count // 2), slice(count // 2, count)]
    guides = [cloud.points[half].copy() for half in reversed(halves)]
    mixtures = [TMixture.fit(guide, rng) for guide in guides]
    renewed = np.zeros(count, bool)
    goal = _RENEWED_AT_END if temperature == 1 else _RENEWED

    def proposal_density(points: Array) -> Array:
        pairs = zip(mixtures, halves, strict=True)
        return np.concatenate([mixture.logpdf(points[half]) for mixture, half in pairs])

    for sweep in range(_MOST_SWEEPS * (2 if temperature == 1 else 1)):
        stop_if_cancelled()
        if sweep % 3 == 2:
            steps = np.concatenate([_differences(guide, rng) for guide in guides])
            _accept(cloud, target, temperature, cloud.points + steps, np.zeros(count), rng)
            continue
        points = np.concatenate([mixture.draw(count // 2, rng) for mixture in mixtures])
        correction = proposal_density(cloud.points) - proposal_density(points)
        renewed |= _accept(cloud, target, temperature, points, correction, rng)
        if renewed.mean() >= goal:
            break


def _differences(guide: Array, rng: np.random.Generator) -> Array:
    """Draw random-walk steps as scaled differences of particles, which follow any ridge."""
    count, size = guide.shape
    lengths = 2.38 / np.sqrt(2 * size) * np.exp(rng.uniform(-2.5, 0.3, (count, 1)))
    return lengths * (
        guide[rng.integers(count, size=count)] - guide[rng.integers(count, size=count)]
    )


def _accept(
    cloud: _Cloud,
    target: Target,
    temperature: float,
    points: Array,
    correction: Array,
    rng: np.random.Generator,
) -> Array:
    prior, likelihood = target.evaluate(points)
    ratio = prior - cloud.prior + temperature * (likelihood - cloud.likelihood) + correction
    taken = -rng.standard_exponential(len(points)) < ratio
    cloud.points[taken] = points[taken]
    cloud.prior[taken] = prior[taken]
    cloud.likelihood[taken] = likelihood[taken]
    return taken
