"""Move a posterior through new data: in one pass over a sample, or after an update.

The draws are tempered along the geometric path between the two posteriors, as in Mlikota and
Schorfheide's (2024) model tempering. If that takes many stages, the caller starts afresh.
"""

import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesmacro.aliases import Array, Values
from bayesmacro.core.estimation import sampling
from bayesmacro.core.estimation.sampling import Sample
from bayesmacro.core.specification.contract import Contract
from bayesmacro.core.specification.definition import SameModel, with_same_priors
from bayesmacro.core.specification.log_posterior import posterior_target
from bayesmacro.data import revisions
from bayesmacro.errors import InputError
from bayesmacro.inference import sequential, smc
from bayesmacro.inference.sequential import ParticleBlock
from bayesmacro.kernels.resampling import normalised, systematic
from bayesmacro.runtime.progress import Advance, bar, thread_map

# Data that need more stages than this have moved the posterior so far that a new mode may have
# appeared. Sampling from the prior is then safer, and no slower.
_MOST_STAGES = 4
_FEWEST_PARTICLES = 500
PARTICLES = 1500
NOT_CONVERGED = (
    "The particles could not follow the posterior at {}, so those forecasts may be off. Look for a "
    "break or a stretch without noise in the data, and start the sample after it."
)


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
        moved = sampling.collect(thread_map(carry, list(jobs)), draws, free)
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


def prepare(contracts: Sequence[Contract]) -> None:
    """Compile, while the first model's pass runs, what the later passes and the forecasts need."""
    for number, contract in enumerate(contracts):
        target, free = posterior_target(contract)
        points = target.draw_prior(2, np.random.default_rng(0))
        if number:
            target.split(points, 0, 1)
        contract.program.states(free.parameters(points), [1])
