"""Sample a posterior: afresh in several chains, or by moving it through new data.

An update tempers the draws along the geometric path between the two posteriors, as in Mlikota and
Schorfheide's (2024) model tempering. If that takes many stages, the caller starts afresh.
"""

import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from bayesmacro import limits
from bayesmacro.aliases import Array, Values
from bayesmacro.core.specification.contract import Contract
from bayesmacro.core.specification.definition import SameModel, with_same_priors
from bayesmacro.core.specification.log_posterior import Unconstrained, posterior_target
from bayesmacro.data import revisions
from bayesmacro.errors import InputError
from bayesmacro.inference import evidence, sequential, smc
from bayesmacro.inference.sequential import ParticleBlock
from bayesmacro.kernels.resampling import normalised, systematic
from bayesmacro.runtime.progress import Advance, bar, prefetch, thread_map

# Data that need more stages than this have moved the posterior so far that a new mode may have
# appeared. Sampling from the prior is then safer, and no slower.
_MOST_STAGES = 4
_FEWEST_PARTICLES = 500
PARTICLES = 1500
NOT_CONVERGED = (
    "The particles could not follow the posterior at {}, so those forecasts may be off. Look for a "
    "break or a stretch without noise in the data, and start the sample after it."
)


@dataclass(frozen=True)
class Sample:
    """Coordinates of shape (chains, draws, k), and what the sampler reported.

    `statistics` have shape (chains, draws), and `notes` are warnings in plain words.
    """

    values: Array
    statistics: dict[str, Array] = field(default_factory=dict)
    log_evidence: evidence.Estimate | None = None
    notes: tuple[str, ...] = ()


def point(contract: Contract, draws: int, chains: int) -> Sample:
    """Return the posterior of a model with nothing free. Its evidence is the likelihood."""
    values = contract.space.complete(np.zeros((chains, draws, 0)))
    exact = contract.program.totals(contract.space.to_parameters(values[0, 0])).item()
    return Sample(values, {}, evidence.Estimate(exact, 0.0))


def run_smc(
    contract: Contract,
    draws: int,
    chains: int,
    particles: int,
    rng: np.random.Generator,
    progress: bool | None,
) -> Sample:
    """Make one independent SMC run a chain, and thin each to `draws`."""
    target, free = posterior_target(contract)
    count = max(draws, particles)
    count += count % 2
    # A pilot cannot give the evidence when a restriction cuts off an unknown share of the prior.
    piloted = contract.estimation.costly and not contract.space.layout.rules
    sampler = smc.run_piloted if piloted else smc.run
    with bar("Sampling (SMC)", chains, progress) as advance:
        # Compiling here, once, keeps the threads from each doing it.
        target.evaluate(target.draw_prior(1, rng))
        runs = thread_map(lambda stream: sampler(target, count, stream, advance), rng.spawn(chains))
    return collect(runs, draws, free)


def collect(runs: Sequence[smc.Run], draws: int, free: Unconstrained) -> Sample:
    """Thin SMC runs to `draws` each, and say if they failed or disagree."""
    kept = np.arange(draws) * len(runs[0].particles) // draws
    log_evidence = evidence.from_runs([run.log_evidence for run in runs])
    notes = []
    if not all(run.finished for run in runs):
        notes.append(
            "SMC stopped before it reached the posterior, so these draws are not from it. The "
            "priors are probably far from the data; check their units."
        )
    if log_evidence.std_error > 0.5:
        notes.append(
            f"The SMC runs disagree: the log evidence is {log_evidence!r}. Raise particles=."
        )
    points = np.stack([run.particles[kept] for run in runs])
    return Sample(free.coordinates(points), {}, log_evidence, tuple(notes))


def run_nuts(
    contract: Contract,
    draws: int,
    chains: int,
    tune: int,
    target_accept: float,
    rng: np.random.Generator,
    progress: bool | None,
) -> Sample:
    """Run NUTS chains from around the best mode reached from the guess and from the prior."""
    from bayesmacro.inference import nuts

    target, free = posterior_target(contract)
    guess = np.clip(free.points(contract.space.to_coordinates(contract.guess)), -4, 4)
    starts = [guess, *target.draw_prior(2, rng)]
    steps = nuts.CHUNK * (sum(nuts.warmup_chunks(tune)) - (-draws // nuts.CHUNK))
    with bar("Sampling (NUTS)", chains * steps, progress) as advance:
        with prefetch(lambda: nuts.prepare(target, len(guess))):
            start = nuts.laplace(target, starts)
        runs = thread_map(
            lambda stream: nuts.run(target, start, draws, tune, target_accept, stream, advance),
            rng.spawn(chains),
        )
    statistics = {
        key: np.stack([run.statistics[key] for run in runs]) for key in runs[0].statistics
    }
    points = np.stack([run.points for run in runs])
    return Sample(free.coordinates(points), statistics, None, nuts_notes(statistics))


def nuts_notes(statistics: Mapping[str, Array]) -> tuple[str, ...]:
    """Describe what a sampler's statistics (chains, draws) say against its draws."""
    notes = []
    diverging = np.asarray(statistics.get("diverging", 0))
    if divergences := int(diverging.sum()):
        notes.append(
            f"{divergences} of {diverging.size} NUTS steps diverged, so part of the posterior "
            "may be missed. Raise target_accept=, or sample by SMC."
        )
    if np.mean(np.asarray(statistics.get("tree_depth", 0)) >= limits.TREE_DEPTH) > 0.05:
        notes.append("NUTS often ran to its longest path, a sign of poor mixing. Sample by SMC.")
    return tuple(notes)


def extended(model: SameModel, y: Values, others: Mapping[str, Values]) -> SameModel:
    """Return the model for its data with these values added or revised."""
    contract = model.contract
    if contract.predictor is None:
        raise InputError("Only a model of one series can be updated. Sample the new panel afresh.")
    _, *needed = contract.inputs
    if unknown := others.keys() - set(needed):
        raise InputError(f"This model has no {unknown.pop()}. Leave that argument out.")
    whole = revisions.merged(contract.inputs["y"], y)
    changes = {
        name: revisions.beside(contract.inputs[name], x, whole, name) for name, x in others.items()
    }
    try:
        return with_same_priors(model, y=whole, **changes)
    except InputError as error:
        if lacking := [name for name in needed if name not in others]:
            raise InputError(f"{error} Pass update its new values as {lacking[0]}=.") from error
        raise


def carried(
    old: Contract, sample: Sample, new: Contract, rng: np.random.Generator, progress: bool | None
) -> Sample | None:
    """Temper each chain from one posterior to another with the same priors, if that is safe.

    The result's log evidence is the gain over the old one.
    """
    chains, draws, _ = sample.values.shape
    if draws < _FEWEST_PARTICLES:
        return None
    before, free = posterior_target(old)
    after, _ = posterior_target(new)
    bridge = functools.partial(smc.bridge, before, after)

    def carry(job: tuple[np.ndarray, np.random.Generator]) -> smc.Run:
        points, stream = job
        # Moves work on two equal halves.
        points = np.vstack([points, points[: draws % 2]])
        population = smc.Particles(points, *bridge(points))
        population, gain, finished = smc.temper(
            population, bridge, stream, smc.STAGE, stages=_MOST_STAGES
        )
        finished = finished and smc.move(population, bridge, 1.0, stream, smc.LAST) > 0.5
        advance(1)
        return smc.Run(population.points, gain, finished)

    with bar("Updating", chains, progress) as advance:
        jobs = zip(free.points(sample.values), rng.spawn(chains), strict=True)
        moved = collect(thread_map(carry, list(jobs)), draws, free)
    return None if moved.notes else moved


class Piece(NamedTuple):
    """A block whose points are parameters, and the data that its origins knew."""

    contract: Contract
    block: ParticleBlock

    def draws(self, count: int, rng: np.random.Generator) -> Array:
        """Return parameters (count, k) from the posterior at the last origin."""
        weights = normalised(self.block.log_weights[:, -1])
        return self.block.points[systematic(weights, count, rng)]


def one_pass(
    first: Contract,
    samples: Iterable[tuple[Contract, Sequence[int]]],
    particles: int,
    rng: np.random.Generator,
    advance: Advance = lambda amount: None,
) -> Iterator[Piece]:
    """Follow the posterior through each sample's origins, which are counts of periods known.

    Priors, and any other number that a model takes from its sample, come from the `first` one.
    """
    constants = {name: value for name, value in first.data.items() if not value.ndim}
    earlier = None
    for sample, known in samples:
        dataset = replace(sample.dataset, arrays={**sample.data, **constants})
        contract = replace(sample, space=first.space, likelihood=first.likelihood, dataset=dataset)
        target, free = posterior_target(contract)
        blocks = sequential.blocks(target, known, particles, rng, advance, earlier)
        for block in blocks:
            yield Piece(contract, block._replace(points=free.parameters(block.points)))
        earlier = target, block
