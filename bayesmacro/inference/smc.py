"""Tempered sequential Monte Carlo, which needs no gradients and finds separate modes.

The likelihood's power rises from 0 to 1 in steps that each keep the effective sample size at
`TARGET_ESS` (Del Moral, Doucet and Jasra, 2006; Herbst and Schorfheide, 2014). Where those use a
fixed number of random-walk moves, particles here move until a set share has been replaced, by
independent proposals from a t mixture and by differential-evolution steps (ter Braak, 2006). The
proposals are fitted on the host, so that only the batched density is compiled for each model.
"""

import bisect
import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from bayesmacro.aliases import Array
from bayesmacro.errors import InputError
from bayesmacro.inference.proposal import DEGREES, TMixture
from bayesmacro.inference.target import Target
from bayesmacro.kernels.resampling import effective_share, normalised, systematic
from bayesmacro.runtime.progress import Advance, stop_if_cancelled

TARGET_ESS = 0.5
_MOST_STAGES = 300
_PILOT = 256
_NOTCHES = 2**16
# The sweeps of a mutation, in a cycle.
_PROPOSALS = ("independent", "independent", "difference")
Evaluate = Callable[[Array], tuple[Array, Array]]


class Mutation(NamedTuple):
    """Moves go on until this share of the particles has left its place, or the sweeps run out."""

    renewed: float
    sweeps: int
    #: Of the t laws that propose. Heavy tails are safe, and light ones accepted more often.
    degrees: float = DEGREES
    #: Differential-evolution sweeps are left out while this share of the others' moves is accepted.
    ample: float = np.inf
    #: They go on, alone, while copies leave the particles worth less than this share.
    distinct: float = 0.0


_BLOCK = Mutation(0.5, 9)
STAGE = Mutation(0.75, 30)
LAST = Mutation(0.9, 60)
# A run can end with too many particles in a narrow peak. They are the last to move, so here the
# sweeps go on however many others have, and the proposals are fitted again as the peaks drain.
_AMONG_PEAKS = [Mutation(np.inf, 45)] * 5


class Run(NamedTuple):
    """One run's particles (n, k), log evidence, and whether it reached the posterior.

    A run that took two paths has the log evidence of each, for `evidence.from_runs`.
    Relatives sit next to each other, so an autocorrelation-based ESS sees their dependence.
    """

    particles: Array
    log_evidence: float | Array
    finished: bool


@dataclass
class Particles:
    """Particles (n, k), with the log prior and log likelihood of each."""

    points: Array
    prior: Array
    likelihood: Array


class Tempered(NamedTuple):
    """Where tempering ended, the log evidence that it gained, and whether the power reached one."""

    population: Particles
    log_evidence: float
    finished: bool


def run(target: Target, count: int, rng: np.random.Generator, advance: Advance) -> Run:
    """Move `count` prior draws to the posterior, calling `advance` with steps that sum to one."""
    start, log_share = from_prior(target.draw_prior(count, rng), target.evaluate, rng)
    paths = 3 if target.periods else 1
    population, log_evidence, finished = temper(
        start, target.evaluate, rng, STAGE, lambda step: advance(step / paths)
    )
    estimates: float | Array = log_evidence
    if target.periods:
        # Tempering can miss a narrow peak, and adding periods lags behind a huge outlier. Either
        # failure loses mass, so the draws come from the path with the higher evidence.
        other = _add_periods(start.points, target, rng, lambda step: advance(step * 2 / 3))
        if other.finished and not finished:
            log_evidence = -np.inf
        estimates = np.array([log_evidence, other.log_evidence if other.finished else -np.inf])
        if estimates.argmax() == 1:
            population = other.population
            finished = True
    if finished:
        for mutation in _AMONG_PEAKS if target.periods else [LAST]:
            move(population, target.evaluate, 1.0, rng, mutation)
    return Run(population.points, estimates + log_share, finished)


def run_piloted(target: Target, count: int, rng: np.random.Generator, advance: Advance) -> Run:
    """Do the same from a wide law fitted to a small pilot run, which saves most of the stages."""
    start, evaluate = from_pilot(
        target.draw_prior, target.evaluate, count, rng, lambda step: advance(step / 2)
    )
    population, log_evidence, finished = temper(start, evaluate, rng, STAGE)
    if finished:
        move(population, evaluate, 1.0, rng, LAST)
    advance(1 / 2)
    return Run(population.points, log_evidence, finished)


def from_pilot(
    draw_prior: Callable[[int, np.random.Generator], Array],
    evaluate: Evaluate,
    count: int,
    rng: np.random.Generator,
    advance: Advance = lambda amount: None,
) -> tuple[Particles, Evaluate]:
    """Draw from a t law fitted to a pilot run, and return what tempers that to the posterior."""
    start, _ = from_prior(draw_prior(_PILOT, rng), evaluate, rng)
    pilot = temper(start, evaluate, rng, _BLOCK, advance)
    move(pilot.population, evaluate, 1.0, rng, STAGE)
    guide = TMixture.fit(pilot.population.points, rng, most=1)

    def bridged(points: Array) -> tuple[Array, Array]:
        density = guide.logpdf(points)
        return density, np.add(*evaluate(points)) - density

    points = guide.draw(count, rng)
    return Particles(points, *bridged(points)), bridged


def from_prior(
    points: Array, evaluate: Evaluate, rng: np.random.Generator
) -> tuple[Particles, float]:
    """Replace draws under which the data are impossible. Also return the log share of the rest."""
    population = Particles(points, *evaluate(points))
    alive = np.isfinite(population.likelihood)
    if alive.sum() < 20:
        raise InputError(
            "The data are impossible under almost every draw from the prior. Check the priors "
            "and fixed values against the units of the data."
        )
    if not alive.all():
        population = _select(population, np.sort(rng.choice(np.flatnonzero(alive), len(points))))
    return population, float(np.log(alive.mean()))


def temper(
    population: Particles,
    evaluate: Evaluate,
    rng: np.random.Generator,
    mutation: Mutation,
    advance: Advance = lambda amount: None,
    *,
    stages: int = _MOST_STAGES,
    kept: float = TARGET_ESS,
) -> Tempered:
    """Raise the likelihood's power to one. The last resampling is left without its moves."""
    temperature = 0.0
    log_evidence = 0.0
    count = len(population.points)
    for _ in range(stages):
        if not np.isfinite(population.likelihood).any():
            break
        before = temperature
        increment = _increment(population.likelihood, 1 - temperature, kept)
        log_weights = increment * population.likelihood
        log_evidence += logsumexp(log_weights) - np.log(count)
        temperature = 1.0 if increment >= 1 - temperature else temperature + increment
        population = _select(population, systematic(normalised(log_weights), count, rng))
        advance(temperature**0.25 - before**0.25)
        if temperature == 1:
            break
        move(population, evaluate, temperature, rng, mutation)
    return Tempered(population, float(log_evidence), temperature == 1)


def _add_periods(
    points: Array, target: Target, rng: np.random.Generator, advance: Advance
) -> Tempered:
    """Take in the observations in order, a block at a time (Chopin, 2002).

    Under tempering, a narrow peak holds almost no mass until the power nears one, and by then no
    particle is in it. Here it gains its mass gradually, as its forecasts keep winning.
    """
    seen = 0
    log_evidence = 0.0
    population = Particles(points, *target.until(0).evaluate(points))
    while seen < target.periods:
        end, gained = _next_block(population, target, seen)
        before, after = target.until(seen), target.until(end)
        population = Particles(population.points, population.prior + population.likelihood, gained)
        # One step is enough, unless a single observation is an outlier.
        population, gain, finished = temper(
            population, functools.partial(bridge, before, after), rng, _BLOCK
        )
        if not finished:
            return Tempered(population, log_evidence + gain, False)
        move(population, after.evaluate, 1.0, rng, _BLOCK)
        advance((end - seen) / target.periods)
        seen = end
        log_evidence = log_evidence + gain
    return Tempered(population, log_evidence, True)


def _next_block(population: Particles, target: Target, seen: int) -> tuple[int, Array]:
    """Return the last period that one reweighting can reach, and the block's log likelihoods."""

    @functools.cache
    def likelihood(end: int) -> Array:
        return (
            target.until(end).log_density(population.points)
            - population.prior
            - population.likelihood
        )

    def too_far(end: int) -> bool:
        return bool(effective_share(likelihood(end)) < TARGET_ESS)

    ends = range(seen + 1, min(target.periods, seen + seen // 3 + 3) + 1)
    end = ends[bisect.bisect_left(ends, True, 1, key=too_far) - 1]
    return end, likelihood(end)


def bridge(before: Target, after: Target, points: Array) -> tuple[Array, Array]:
    """Return one posterior as the prior, and the log likelihood ratio that leads to another."""
    prior, old = before.evaluate(points)
    _, new = after.evaluate(points)
    return prior + old, new - np.where(np.isfinite(old), old, 0)


def _select(population: Particles, rows: Array) -> Particles:
    return Particles(*(values.take(rows, axis=0) for values in vars(population).values()))


def _increment(likelihood: Array, room: float, kept: float) -> float:
    """Return the largest rise in temperature, up to `room`, that keeps this effective share."""
    centred = np.maximum(likelihood - likelihood.max(), -1e300)

    # The search is on a log scale, since a long sample needs tiny first increments.
    def increment(notch: int) -> float:
        return room * np.exp(-60 * notch / _NOTCHES)

    def keeps_enough(notch: int) -> bool:
        return bool(effective_share(increment(notch) * centred) >= kept)

    if keeps_enough(0):
        return room
    return increment(bisect.bisect_left(range(_NOTCHES), True, key=keeps_enough))


def move(
    population: Particles,
    evaluate: Evaluate,
    temperature: float,
    rng: np.random.Generator,
    mutation: Mutation,
) -> float:
    """Apply Metropolis sweeps in place, and return the share of particles that they renewed."""
    count = len(population.points)
    # Each half takes its proposals from the other, so no particle shapes its own proposal.
    halves = [slice(0, count // 2), slice(count // 2, count)]
    guides = [population.points[half].copy() for half in reversed(halves)]
    mixtures = [TMixture.fit(guide, rng, degrees=mutation.degrees, rough=True) for guide in guides]
    renewed = np.zeros(count, bool)

    def proposal_density(points: Array) -> Array:
        pairs = zip(mixtures, halves, strict=True)
        return np.concatenate([mixture.logpdf(points[half]) for mixture, half in pairs])

    here = None
    accepted = 0.0
    for proposal in itertools.islice(itertools.cycle(_PROPOSALS), mutation.sweeps):
        stop_if_cancelled()
        is_renewed = renewed.mean() >= mutation.renewed
        if is_renewed and _distinct_share(population) >= mutation.distinct:
            break
        if proposal == "difference" and accepted >= mutation.ample and not is_renewed:
            continue
        # Copies stay stuck where the mixture is too thin, which is where the posterior is going.
        if proposal == "difference" or is_renewed:
            points = population.points + np.concatenate(
                [_differences(guide, rng) for guide in guides]
            )
            _accept(population, evaluate, temperature, points, np.zeros(count), rng)
            here = None
            continue
        if here is None:
            here = proposal_density(population.points)
        points = np.concatenate([mixture.draw(count // 2, rng) for mixture in mixtures])
        there = proposal_density(points)
        taken = _accept(population, evaluate, temperature, points, here - there, rng)
        here = np.where(taken, there, here)
        accepted = taken.mean()
        renewed = renewed | taken
    return float(renewed.mean())


def _distinct_share(population: Particles) -> float:
    """Return the effective share of the particles, with each one's copies as its weight."""
    _, copies = np.unique(population.points[:, 0], return_counts=True)
    return float(copies.sum() / (copies**2).sum())


def _differences(guide: Array, rng: np.random.Generator) -> Array:
    """Draw random-walk steps as scaled differences of particles, which follow any ridge."""
    count, size = guide.shape
    lengths = 2.38 / np.sqrt(2 * size) * np.exp(rng.uniform(-2.5, 0.3, (count, 1)))
    one, other = guide.take(rng.integers(count, size=(2, count)), axis=0)
    return lengths * (one - other)


def _accept(
    population: Particles,
    evaluate: Evaluate,
    temperature: float,
    points: Array,
    correction: Array,
    rng: np.random.Generator,
) -> Array:
    prior, likelihood = evaluate(points)
    ratio = (
        prior - population.prior + temperature * (likelihood - population.likelihood) + correction
    )
    taken = -rng.standard_exponential(len(points)) < ratio
    rows = np.flatnonzero(taken)
    population.points[rows] = points.take(rows, axis=0)
    population.prior[rows] = prior[rows]
    population.likelihood[rows] = likelihood[rows]
    return taken
