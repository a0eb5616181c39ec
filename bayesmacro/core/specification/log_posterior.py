"""A model's posterior density in JAX, on the coordinates in which samplers move.

It is the density of ``model.pymc()``, which a test proves for every model. Writing it directly
spares each process the import of PyMC and the building of a graph.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import logit

from bayesmacro import priors
from bayesmacro.aliases import Array, Data, Tensor
from bayesmacro.core.specification.contract import Contract
from bayesmacro.core.specification.likelihood import Likelihood
from bayesmacro.core.specification.space import Layout, Space
from bayesmacro.inference.target import Target
from bayesmacro.kernels.elementary import log
from bayesmacro.kernels.scans import Split, once

# How many particles of a recursion go side by side.
_RECURSIONS = 64


class Transform(NamedTuple):
    """PyMC's transforms of the free coordinates, shifted and stretched to remove their units.

    Each field has shape (f,). A coordinate with two bounds is on a logit scale, and one with a
    single bound on a log scale.
    """

    lower: Tensor
    upper: Tensor
    shift: Tensor
    scale: Tensor

    def values(self, points: Tensor, xp: ModuleType) -> tuple[Tensor, Tensor]:
        """Map points (..., f) to free coordinates, and give each one's log Jacobian."""
        above, below = xp.isfinite(self.lower), xp.isfinite(self.upper)
        lower, upper = xp.where(above, self.lower, 0.0), xp.where(below, self.upper, 0.0)
        plain = self.shift + self.scale * points
        between = above & below
        width = xp.where(between, upper - lower, 1.0)
        # One exponential serves every kind: a distance from a bound, or the odds of the nearer one.
        high = between & (plain > 0)
        exponent = xp.where(high, -plain, xp.where(above | below, plain, 0.0))
        distance = xp.exp(exponent)
        total = 1 + xp.where(between, distance, 0.0)
        step = width * distance / total
        values = xp.where(
            high | (below & ~above), upper - step, xp.where(above, lower + step, plain)
        )
        log_total = (log if xp is jnp else np.log)(total)
        return values, xp.log(self.scale * width) + exponent - 2 * log_total


class Unconstrained:
    """The map between a space's coordinates and the samplers' points."""

    def __init__(self, space: Space) -> None:
        self._space = space
        free = space.priors.values()
        self._lower = np.array([prior.lower for prior in free])
        self._upper = np.array([prior.upper for prior in free])
        quartiles = np.array([prior.quantile([0.25, 0.5, 0.75]) for prior in free]).reshape(-1, 3)
        low, middle, high = self._unbounded(quartiles.T)
        self.shift = middle
        self.scale = np.abs(high - low) / 2
        self.transform = Transform(self._lower, self._upper, self.shift, self.scale)

    def _unbounded(self, values: Array) -> Array:
        above, below = np.isfinite(self._lower), np.isfinite(self._upper)
        with np.errstate(all="ignore"):
            over, under = values - self._lower, self._upper - values
            both = np.clip(logit(over / (self._upper - self._lower)), -36, 36)
            one = np.log(np.maximum(np.minimum(over, under), 1e-300))
        return np.select([above & below, above | below], [both, one], values)

    def points(self, coordinates: Array) -> Array:
        """Map coordinates (..., k) to the samplers' points (..., f)."""
        free = np.clip(coordinates[..., self._space.free], self._lower, self._upper)
        return (self._unbounded(free) - self.shift) / self.scale

    def coordinates(self, points: Array) -> Array:
        """Map the samplers' points (..., f) to coordinates (..., k)."""
        with np.errstate(over="ignore"):
            return self._space.complete(self.transform.values(points, np)[0])

    def parameters(self, points: Array) -> Array:
        """Map the samplers' points (..., f) to parameters (..., k)."""
        return self._space.to_parameters(self.coordinates(points))


class _Numbers(NamedTuple):
    """All that a density takes as arguments, so that other data and priors reuse its program."""

    transform: Transform
    #: A row for each coordinate, which starts with its prior's arguments or its fixed value. One
    #: array is far quicker to pass than its numbers.
    given: Tensor
    #: The log of the area under the priors' kernels, within their bounds.
    log_area: Tensor
    data: Data


@dataclass(frozen=True)
class _Density:
    """The log prior and log likelihood of a point. A fixed coordinate has no family."""

    likelihood: Likelihood
    layout: Layout
    families: tuple[str | None, ...]
    #: For each free coordinate, the sd of a normal prior on its point that replaces its own.
    normal: tuple[float | None, ...]

    def __call__(self, point: Tensor, numbers: _Numbers) -> tuple[Tensor, Tensor]:
        prior, theta = self._prior(point, numbers)
        return prior, self.likelihood.total(self.likelihood.named(once(theta)), numbers.data)

    def split(self, point: Tensor, numbers: _Numbers, first: Tensor) -> Split:
        """Divide the log posterior at period `first`, with the prior in the earlier part."""
        prior, theta = self._prior(point, numbers)
        # A recursion's loop reads its parameters once as it is, and is up to a third quicker so.
        params = self.likelihood.named(theta if self.likelihood.is_recursive else once(theta))
        parts = self.likelihood.split(params, numbers.data, first)
        return parts._replace(before=prior + parts.before)

    def _prior(self, point: Tensor, numbers: _Numbers) -> tuple[Tensor, Sequence[Tensor]]:
        """Return a point's log prior, and its parameters."""
        values, log_jacobian = numbers.transform.values(point, jnp)
        free = iter(range(len(point)))
        coordinates = []
        prior = -numbers.log_area
        for family, given in zip(self.families, numbers.given, strict=True):
            if family is None:
                coordinates.append(given[0])
                continue
            place = next(free)
            coordinates.append(values[place])
            if sd := self.normal[place]:
                prior -= (point[place] / sd) ** 2 / 2 + np.log(sd * np.sqrt(2 * np.pi))
            else:
                prior += priors.log_kernel(family, values[place], given) + log_jacobian[place]
        theta = self.layout.parameters(coordinates)
        prior = jnp.where(self.layout.admits(theta), prior, -jnp.inf)
        return prior, theta


def posterior_target(
    contract: Contract, normal: Mapping[str, float] | None = None
) -> tuple[Target, Unconstrained]:
    """Return a model's posterior as a Target, and the coordinates that it is written in.

    The coordinates in `normal` get a normal prior with that sd on their points, and not their own.
    """
    space = contract.space
    likelihood = contract.likelihood
    data = contract.program.data
    free = Unconstrained(space)
    chosen = space.priors
    families = tuple(chosen[c.name].family if c.name in chosen else None for c in space.coordinates)
    given = np.zeros((len(families), priors.MOST_ARGUMENTS))
    for row, c in zip(given, space.coordinates, strict=True):
        stated = priors.arguments(chosen[c.name]) if c.name in chosen else [space.fixed[c.name]]
        row[: len(stated)] = stated
    sds = tuple(map((normal or {}).get, chosen))
    log_area = sum(priors.log_area(p) for p, sd in zip(chosen.values(), sds, strict=True) if not sd)
    numbers = _Numbers(free.transform, given, log_area, data)
    numbers = jax.tree.map(lambda leaf: np.asarray(leaf)[()], numbers)

    def draw_prior(count: int, rng: np.random.Generator) -> Array:
        points = free.points(space.draw(count, rng))
        for place, sd in enumerate(sds):
            if sd:
                points[:, place] = rng.normal(0, sd, count)
        return points

    def first(count: int) -> _Numbers:
        y = np.where(np.arange(len(data["y"])) < count, data["y"], np.nan)
        return numbers._replace(data={**data, "y": y})

    density = _Density(likelihood, space.layout, families, sds)
    periods = int(np.flatnonzero(contract.scored)[-1]) + 1 if likelihood.has_spikes else 0
    recursive = likelihood.is_recursive
    width = _RECURSIONS if recursive else likelihood.width
    return Target(density, numbers, draw_prior, width, periods, first, recursive), free
