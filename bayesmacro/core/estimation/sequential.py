"""A model's posterior at every origin, from one pass of `inference.sequential` over its data."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesmacro.aliases import Array
from bayesmacro.core.estimation.log_posterior import posterior_target
from bayesmacro.core.specification.contract import Contract
from bayesmacro.inference import sequential
from bayesmacro.inference.sequential import Stretch
from bayesmacro.kernels.resampling import normalised, systematic
from bayesmacro.runtime.progress import Advance

PARTICLES = 1500
UNSOUND = (
    "The particles could not follow the posterior at {}, so those forecasts may be off. Look for a "
    "break or a stretch without noise in the data, and start the sample after it."
)


class Piece(NamedTuple):
    """A stretch whose points are parameters, and the data that its origins knew."""

    contract: Contract
    stretch: Stretch

    def draws(self, count: int, rng: np.random.Generator) -> Array:
        """Return parameters (count, k) from the posterior at the last origin."""
        weights = normalised(self.stretch.log_weights[:, -1])
        return self.stretch.points[systematic(weights, count, rng)]


def one_pass(
    first: Contract,
    samples: Iterable[tuple[Contract, range]],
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
        stretches = sequential.stretches(target, known, particles, rng, advance, earlier)
        for stretch in stretches:
            yield Piece(contract, stretch._replace(points=free.parameters(stretch.points)))
        earlier = target, stretch


def prepare(contracts: Sequence[Contract]) -> None:
    """Compile, while the first model's pass runs, what the later passes and the forecasts need."""
    for number, contract in enumerate(contracts):
        target, free = posterior_target(contract)
        points = target.draw_prior(2, np.random.default_rng(0))
        if number:
            target.split(points, 0, 1)
        contract.program.states(free.parameters(points), [1])
