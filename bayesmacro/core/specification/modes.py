"""A PyMC step method for posteriors with several modes or with steps, which gradients cannot cross.

A pilot run of tempered SMC finds the modes. Its particles only shape the proposals: each move is a
Metropolis-Hastings one on the PyMC model's own density, so anything that a user adds to it counts.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pymc as pm
from pymc.blocking import RaveledVars
from pymc.step_methods import STEP_METHODS
from pymc.step_methods.compound import Competence

from bayesmacro.aliases import Array, Tensor
from bayesmacro.core.specification.contract import Contract
from bayesmacro.core.specification.log_posterior import posterior_target
from bayesmacro.inference import smc
from bayesmacro.inference.proposal import TMixture
from bayesmacro.runtime.progress import thread_map

_PILOTS = 2
_COMPONENTS = 16
# The share of draws that add a slice sweep, which needs no pilot, in case the user's additions have
# moved the posterior away from it.
_SLICED = 0.03


@dataclass(frozen=True, eq=False)
class _Source:
    """Marks the variables of one likelihood. Copies of a PyMC model share it."""

    contract: Contract

    def __deepcopy__(self, memo: object) -> "_Source":
        return self


def mark(contract: Contract, variables: Sequence[Tensor]) -> None:
    """Tag the random variables that are a model's free coordinates, in their order."""
    source = _Source(contract)
    for place, variable in enumerate(variables):
        variable.tag.coordinate = source, place


@dataclass(frozen=True)
class _Pilot:
    """Particles (n, f) on PyMC's unconstrained scale, and their places in the step's vector."""

    places: list[int]
    particles: Array
    mixture: TMixture
    #: How many moves of each kind make one draw.
    rounds: int

    @classmethod
    def of(cls, contract: Contract, places: dict[int, int]) -> "_Pilot":
        """Run it, given the step's place for each of the coordinates that it samples."""
        rng = np.random.default_rng(0)
        target, free = posterior_target(contract)
        count = contract.estimation.particles
        runs = thread_map(
            lambda one: smc.run(target, count, one, lambda _: None), rng.spawn(_PILOTS)
        )
        points = free.shift + free.scale * np.vstack([run.particles for run in runs])
        particles = points[:, list(places)]
        mixture = TMixture.fit(particles, rng, _COMPONENTS)
        return cls(list(places.values()), particles, mixture, contract.estimation.mode_moves)

    def moved(
        self, point: Array, log_density: Callable[[Array], Tensor], rng: np.random.Generator
    ) -> tuple[Array, float]:
        """Return the point after some moves, and the share of them that were accepted.

        Draws from the mixture alternate with steps along the difference of two particles (ter
        Braak and Vrugt, 2008), which suit narrow peaks.
        """
        count = self.rounds
        draws = self.mixture.draw(count, rng)
        first, second = self.particles[rng.integers(len(self.particles), size=(2, count))]
        differences = (first - second) * np.exp(rng.uniform(-3, 0, (count, 1)))
        now, accepted = float(log_density(point)), 0
        for draw, difference in zip(draws, differences, strict=True):
            for is_independent in (True, False):
                trial = point.copy()
                trial[self.places] = draw if is_independent else point[self.places] + difference
                then = float(log_density(trial))
                gain = then - now
                if is_independent:
                    back, forth = self.mixture.logpdf(np.stack([point[self.places], draw]))
                    gain += back - forth
                if -rng.standard_exponential() < gain:
                    point, now, accepted = trial, then, accepted + 1
        return point, accepted / (2 * count)


class AcrossModes(pm.Slice):
    """Samples the variables that `mark` has tagged, together."""

    name = "modes"
    default_blocked = True
    stats_dtypes_shapes: ClassVar[dict[str, Tensor]] = {"accepted": (float, [])}

    def __init__(self, vars: Tensor = None, **options: Tensor) -> None:
        super().__init__(vars, **{**options, "blocked": True})
        variables = pm.modelcontext(options.get("model")).values_to_rvs
        found: dict[_Source, dict[int, int]] = {}
        for place, value in enumerate(self.vars):
            source, coordinate = variables[value].tag.coordinate
            found.setdefault(source, {})[coordinate] = place
        self._pilots = [_Pilot.of(source.contract, places) for source, places in found.items()]

    def astep(self, start: RaveledVars) -> tuple[RaveledVars, list[dict[str, float]]]:
        """Make one draw."""
        if self.rng.random() < _SLICED:
            start, _ = super().astep(start)
        point, shares = start.data, []
        for pilot in self._pilots:
            point, share = pilot.moved(point, self.logp, self.rng)
            shares.append(share)
        return RaveledVars(point, start.point_map_info), [{"accepted": float(np.mean(shares))}]

    @staticmethod
    def competence(var: Tensor, has_grad: bool) -> Competence:
        """Claim a tagged variable, and no other."""
        return Competence.IDEAL if hasattr(var.tag, "coordinate") else Competence.INCOMPATIBLE


STEP_METHODS.append(AcrossModes)
