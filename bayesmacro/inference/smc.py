"""Tempered sequential Monte Carlo, which needs no gradients and finds separate modes.

BlackJAX chooses each temperature and resamples. The particles are then moved by Metropolis
steps whose proposals are fitted on the host, so that only the batched density is compiled for
each model.
"""

import bisect
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from blackjax.smc import ess, resampling, solver
from scipy.special import logsumexp, softmax

from bayesmacro.aliases import Array, Tensor
from bayesmacro.errors import InputError
from bayesmacro.inference.proposal import TMixture
from bayesmacro.inference.target import Target
from bayesmacro.kernels.runtime import compiled
from bayesmacro.progress import Advance, stop_if_cancelled

_KEPT_SHARE = 0.5
_MOST_STAGES = 300
_Evaluate = Callable[[Array], tuple[Array, Array]]


class _Effort(NamedTuple):
    """Moves go on until this share of the particles has left its place, or the sweeps run out."""

    renewed: float
    sweeps: int


_BLOCK, _STAGE, _LAST = _Effort(0.5, 9), _Effort(0.75, 30), _Effort(0.9, 60)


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


class _Path(NamedTuple):
    cloud: _Cloud
    log_evidence: float
    finished: bool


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
    if not alive.all():
        cloud = _select(cloud, np.sort(rng.choice(np.flatnonzero(alive), count)))
    start = cloud.points
    cloud, log_evidence, finished = _temper(
        cloud,
        target.evaluate,
        rng,
        _STAGE,
        lambda step: advance(step / (3 if target.periods else 1)),
    )
    if target.periods:
        # Tempering can miss a narrow peak, and adding periods lags behind a huge outlier. Either
        # failure loses mass, so the path with the higher evidence is the one that worked.
        other = _add_periods(start, target, rng, lambda step: advance(step * 2 / 3))
        if other.finished and (other.log_evidence > log_evidence or not finished):
            cloud, log_evidence, finished = other
    if finished:
        _move(cloud, target.evaluate, 1.0, rng, _LAST)
    return Run(cloud.points, log_evidence + float(np.log(alive.mean())), finished)


def _temper(
    cloud: _Cloud, evaluate: _Evaluate, rng: np.random.Generator, effort: _Effort, advance: Advance
) -> _Path:
    """Raise the likelihood's power to one. The last resampling is left without its moves."""
    temperature, log_evidence, shown = 0.0, 0.0, 0.0
    for _ in range(_MOST_STAGES):
        increment, ancestors = _reweigh(cloud.likelihood, 1 - temperature, rng.integers(2**31))
        log_evidence += logsumexp(increment * cloud.likelihood) - np.log(len(ancestors))
        temperature = 1.0 if increment >= 1 - temperature else temperature + float(increment)
        cloud = _select(cloud, ancestors)
        advance(temperature**0.25 - shown)
        shown = temperature**0.25
        if temperature == 1:
            break
        _move(cloud, evaluate, temperature, rng, effort)
    return _Path(cloud, float(log_evidence), temperature == 1)


def _add_periods(
    points: Array, target: Target, rng: np.random.Generator, advance: Advance
) -> _Path:
    """Take in the observations in order, a block at a time (Chopin, 2002).

    Under tempering, a narrow peak holds almost no mass until the power nears one, and by then no
    particle is in it. Here it gains its mass gradually, as its forecasts keep winning.
    """
    seen, log_evidence = 0, 0.0
    cloud = _Cloud(points, *target.until(0).evaluate(points))
    while seen < target.periods:
        end, gained = _next_block(cloud, target, seen)
        before, after = target.until(seen), target.until(end)
        cloud = _Cloud(cloud.points, cloud.prior + cloud.likelihood, gained)
        # One step is enough, unless a single observation is an outlier.
        bridge = functools.partial(_bridge, before, after)
        cloud, gain, finished = _temper(cloud, bridge, rng, _BLOCK, lambda amount: None)
        if not finished:
            return _Path(cloud, log_evidence + gain, False)
        _move(cloud, after.evaluate, 1.0, rng, _BLOCK)
        advance((end - seen) / target.periods)
        seen, log_evidence = end, log_evidence + gain
    return _Path(cloud, log_evidence, True)


def _next_block(cloud: _Cloud, target: Target, seen: int) -> tuple[int, Array]:
    """Return the last period that one reweighting can reach, and the block's log likelihoods."""

    @functools.cache
    def likelihood(end: int) -> Array:
        return target.until(end).log_density(cloud.points) - cloud.prior - cloud.likelihood

    def too_far(end: int) -> bool:
        weights = softmax(likelihood(end))
        return bool(1 / (weights @ weights) < _KEPT_SHARE * len(weights))

    ends = range(seen + 1, min(target.periods, seen + seen // 3 + 3) + 1)
    end = ends[bisect.bisect_left(ends, True, 1, key=too_far) - 1]
    return end, likelihood(end)


def _bridge(before: Target, after: Target, points: Array) -> tuple[Array, Array]:
    """Return the earlier posterior as the prior, and the log likelihood of the new periods."""
    prior, old = before.evaluate(points)
    return prior + old, after.evaluate(points)[1] - np.where(np.isfinite(old), old, 0)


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


def _move(
    cloud: _Cloud,
    evaluate: _Evaluate,
    temperature: float,
    rng: np.random.Generator,
    effort: _Effort,
) -> None:
    """Apply Metropolis sweeps in place until the particles are renewed."""
    count = len(cloud.points)
    # Each half takes its proposals from the other, so no particle shapes its own proposal.
    halves = [slice(0, count // 2), slice(count // 2, count)]
    guides = [cloud.points[half].copy() for half in reversed(halves)]
    mixtures = [TMixture.fit(guide, rng) for guide in guides]
    renewed = np.zeros(count, bool)

    def proposal_density(points: Array) -> Array:
        pairs = zip(mixtures, halves, strict=True)
        return np.concatenate([mixture.logpdf(points[half]) for mixture, half in pairs])

    for sweep in range(effort.sweeps):
        stop_if_cancelled()
        if sweep % 3 == 2:
            steps = np.concatenate([_differences(guide, rng) for guide in guides])
            _accept(cloud, evaluate, temperature, cloud.points + steps, np.zeros(count), rng)
            continue
        if sweep % 3 == 0:
            here = proposal_density(cloud.points)
        points = np.concatenate([mixture.draw(count // 2, rng) for mixture in mixtures])
        there = proposal_density(points)
        taken = _accept(cloud, evaluate, temperature, points, here - there, rng)
        here, renewed = np.where(taken, there, here), renewed | taken
        if renewed.mean() >= effort.renewed:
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
    evaluate: _Evaluate,
    temperature: float,
    points: Array,
    correction: Array,
    rng: np.random.Generator,
) -> Array:
    prior, likelihood = evaluate(points)
    ratio = prior - cloud.prior + temperature * (likelihood - cloud.likelihood) + correction
    taken = -rng.standard_exponential(len(points)) < ratio
    cloud.points[taken] = points[taken]
    cloud.prior[taken] = prior[taken]
    cloud.likelihood[taken] = likelihood[taken]
    return taken
