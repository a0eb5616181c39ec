"""Build a model's PyMC graph, and turn that same graph into a target for the samplers."""

import functools
import pkgutil
import threading
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy.special import expit, logit

from bayesmacro.aliases import Array, Data, Tensor
from bayesmacro.compat import variable_name
from bayesmacro.inference.target import Density, Target
from bayesmacro.models.core.likelihood import Likelihood
from bayesmacro.models.core.parameters import Layout, Space

# PyTensor's graph building is not safe on several threads.
_building = threading.Lock()


class _Structure(NamedTuple):
    """All that shapes the graph. The numbers that go into it are kept apart.

    Each coordinate is a name, a prior family (None if fixed) and the names of its numbers.
    """

    likelihood: Likelihood
    layout: Layout
    names: tuple[str, ...]
    coordinates: tuple[tuple[str, str | None, tuple[str, ...]], ...]


def _split(likelihood: Likelihood, space: Space) -> tuple[_Structure, list[dict[str, Array]]]:
    numbers, coordinates = [], []
    for c in space.coordinates:
        fixed = c.name in space.fixed
        values = {"value": space.fixed[c.name]} if fixed else c.prior._numbers()
        numbers.append({key: np.asarray(value, float) for key, value in values.items()})
        coordinates.append((c.name, None if fixed else c.prior.family, tuple(values)))
    return _Structure(likelihood, space.layout, tuple(space.names), tuple(coordinates)), numbers


def _build(structure: _Structure, numbers: Sequence[Mapping[str, Tensor]], data: Data) -> Any:
    import pymc as pm
    import pytensor.tensor as pt

    with pm.Model(model=None) as model:
        coordinates = [
            pt.as_tensor(values["value"]) if family is None else _prior(name, family, values)
            for (name, family, _), values in zip(structure.coordinates, numbers, strict=True)
        ]
        theta = structure.layout.parameters(coordinates)
        for name, value in zip(map(variable_name, structure.names), theta, strict=True):
            if name not in model.named_vars and value.owner is not None:
                pm.Deterministic(name, value)
        if structure.layout.rules:
            pm.Potential("restrictions", pt.switch(structure.layout.admits(theta), 0.0, -np.inf))
        distribution = pkgutil.resolve_name(
            f"bayesmacro.distributions.{structure.likelihood.distribution}"
        )
        distribution("y", **structure.likelihood.arguments(theta, data, pt), observed=data["y"])
    return model


def _prior(name: str, family: str, values: Mapping[str, Tensor]) -> Tensor:
    import pymc as pm

    name, law = variable_name(name), getattr(pm, family)
    bounds = {key: values[key] for key in ("lower", "upper") if key in values}
    if family == "Uniform" or not bounds:
        return law(name, **values)
    if family == "Normal":
        return pm.TruncatedNormal(name, **values)
    inner = law.dist(**{key: value for key, value in values.items() if key not in bounds})
    # PyMC's transform follows the stated bounds, so the family's own must be stated too.
    own = {} if family in ("StudentT", "Cauchy", "Laplace") else {"lower": 0.0}
    own |= {"upper": 1.0} if family == "Beta" else {}
    return pm.Truncated(name, inner, **{**own, **bounds})


def pymc_model(likelihood: Likelihood, space: Space, data: Data) -> Any:
    """Return the PyMC model, with its numbers and data as constants."""
    import pytensor.tensor as pt

    with _building:
        return _build(*_split(likelihood, space), jax.tree.map(pt.as_tensor, dict(data)))


@functools.lru_cache(maxsize=128)
def _density(structure: _Structure, ranks: tuple[tuple[str, int], ...]) -> Density:
    """Build the graph on shared variables, and compile it with those as its arguments."""
    import pytensor

    from bayesmacro.distributions.graph import to_jax

    numbers = [
        {key: pytensor.shared(np.array(1.0)) for key in keys} for *_, keys in structure.coordinates
    ]
    data = {name: pytensor.shared(np.zeros((2,) * rank)) for name, rank in ranks}
    function = to_jax(_build(structure, numbers, data), jax.tree.leaves((numbers, data)))

    def density(point: Tensor, arguments: Any) -> tuple[Tensor, Tensor]:
        (shift, stretch), inputs = arguments
        prior, likelihood = function(*(shift + stretch * point), *jax.tree.leaves(inputs))
        return prior + jax.numpy.log(stretch).sum(), likelihood

    return density


class Unconstrained:
    """PyMC's transforms of the free coordinates, shifted and stretched to remove their units."""

    def __init__(self, space: Space) -> None:
        self._space, priors = space, space.priors.values()
        self._lower = np.array([prior.lower for prior in priors])
        self._upper = np.array([prior.upper for prior in priors])
        self._above, self._below = np.isfinite(self._lower), np.isfinite(self._upper)
        quartiles = self._transform(np.array([p.quantile([0.25, 0.5, 0.75]) for p in priors]).T)
        self.shift, self.stretch = quartiles[1], np.abs(quartiles[2] - quartiles[0]) / 2

    def _transform(self, values: Array) -> Array:
        with np.errstate(all="ignore"):
            over, under = values - self._lower, self._upper - values
            both = np.clip(logit(over / (self._upper - self._lower)), -36, 36)
            one = np.log(np.maximum(np.minimum(over, under), 1e-300))
        return np.where(
            self._above & self._below, both, np.where(self._above | self._below, one, values)
        )

    def points(self, coordinates: Array) -> Array:
        """Map coordinates (..., k) to the samplers' points (..., f)."""
        free = np.clip(coordinates[..., self._space.free], self._lower, self._upper)
        return (self._transform(free) - self.shift) / self.stretch

    def coordinates(self, points: Array) -> Array:
        """Map the samplers' points (..., f) to coordinates (..., k)."""
        values = self.shift + self.stretch * points
        with np.errstate(all="ignore"):
            both = self._lower + (self._upper - self._lower) * expit(values)
            one = np.where(self._above, self._lower + np.exp(values), self._upper - np.exp(values))
        free = np.where(
            self._above & self._below, both, np.where(self._above | self._below, one, values)
        )
        return self._space.complete(free)


def target(likelihood: Likelihood, space: Space, data: Data) -> tuple[Target, Unconstrained]:
    """Return the PyMC model's log density as a Target, and the coordinates it is written in."""
    structure, numbers = _split(likelihood, space)
    with _building:
        density = _density(structure, tuple((name, data[name].ndim) for name in sorted(data)))
    free = Unconstrained(space)
    scales, (numbers, given) = jax.device_put(((free.shift, free.stretch), (numbers, dict(data))))

    def draw_prior(count: int, rng: np.random.Generator) -> Array:
        return free.points(space.draw(count, rng))

    def first(count: int) -> Any:
        y = np.where(np.arange(len(data["y"])) < count, data["y"], np.nan)
        return scales, (numbers, {**given, "y": jax.device_put(y)})

    whole = Target(density, (scales, (numbers, given)), draw_prior, likelihood.width)
    if likelihood.has_spikes:
        periods = int(np.flatnonzero(~np.isnan(data["y"]))[-1]) + 1
        return replace(whole, periods=periods, first=first), free
    return whole, free
