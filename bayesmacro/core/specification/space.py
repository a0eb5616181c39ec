"""A model's parameters under a user's restrictions, and the coordinates that have plain ranges."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array, Batch, Tensor
from bayesmacro.errors import InputError
from bayesmacro.lazy import cached_property
from bayesmacro.parameters import Block, Map, Parameter, in_range
from bayesmacro.priors import Prior, PriorLike, restrict

T = TypeVar("T")


class Layout(NamedTuple):
    """The part of a Space that shapes compiled programs: functions and the positions they take."""

    maps: tuple[tuple[Map, tuple[int, ...]], ...]
    rules: tuple[tuple[Callable[[Sequence[Tensor]], Tensor], tuple[int, ...]], ...]

    def parameters(self, coordinates: Sequence[Tensor]) -> list[Tensor]:
        """Map coordinates to parameters."""
        values = list(coordinates)
        for forward, places in self.maps:
            for place, value in zip(places, forward([values[i] for i in places]), strict=True):
                values[place] = value
        return values

    def admits(self, parameters: Sequence[Tensor]) -> Tensor:
        """Say whether the restrictions hold that the coordinates do not ensure."""
        result: Tensor = np.array(True)
        for holds, places in self.rules:
            result = holds([parameters[i] for i in places]) & result
        return result


class Space:
    """A model's parameters after the user's `fixed` values and `priors` are applied.

    There is one coordinate a parameter, in the same position. Arrays of either have that
    position as their last axis.
    """

    def __init__(
        self,
        parameters: Sequence[Parameter],
        blocks: Sequence[Block] = (),
        fixed: Mapping[str, float] | None = None,
        priors: Mapping[str, PriorLike] | None = None,
    ) -> None:
        self.parameters = list(parameters)
        self.blocks = [b for b in blocks if b.names]
        self.names = [parameter.name for parameter in parameters]
        known = self.names + [c.name for block in blocks for c in block.coordinates]
        if len(set(known)) < len(known):
            twice = checks.listing({name for name in known if known.count(name) > 1})
            raise InputError(f"Two parameters would be named {twice}. Rename that column.")
        if taken := {"y", "chain", "draw", "obs", "restrictions"} & set(self.names):
            raise InputError(f"A parameter cannot be named {taken.pop()!r}. Rename it.")
        fixed = _named("fixed", fixed, known)
        priors = _named("priors", priors, known)
        if both := fixed.keys() & priors.keys():
            raise InputError(f"{checks.listing(both)} is fixed and has a prior. Remove one.")

        self.coordinates = list(parameters)
        self.layout = self._arrange(fixed.keys() | priors.keys())
        self.fixed = {c.name: c.check(fixed[c.name]) for c in self.coordinates if c.name in fixed}
        self.chosen_priors = {
            c.name: restrict(priors[c.name], c.name, c.lower, c.upper)
            for c in self.coordinates
            if c.name in priors
        }
        self.set_priors(self.chosen_priors)
        self.free = np.array([c.name not in self.fixed for c in self.coordinates], bool)
        for block in self.blocks:
            if set(block.names) <= self.fixed.keys():
                _enforce(block, [self.fixed[name] for name in block.names])

    def _arrange(self, touched: set[str]) -> Layout:
        maps = []
        rules = []
        self._inverses = []
        for block in self.blocks:
            places = tuple(self.names.index(name) for name in block.names)
            inner = touched & {coordinate.name for coordinate in block.coordinates}
            if not touched & set(block.names):
                maps.append((block.forward, places))
                self._inverses.append((block.inverse, places))
                for place, coordinate in zip(places, block.coordinates, strict=True):
                    self.coordinates[place] = coordinate
            elif inner:
                raise InputError(
                    f"{checks.listing(inner)} and {checks.listing(touched & set(block.names))} "
                    "describe the same parameters in two ways. Restrict only one of the two."
                )
            elif block.holds:
                rules.append((block.holds, places))
        return Layout(tuple(maps), tuple(rules))

    def set_priors(self, priors: Mapping[str, Prior]) -> None:
        """Replace the priors of the named coordinates."""
        self.coordinates = [replace(c, prior=priors.get(c.name, c.prior)) for c in self.coordinates]

    def freed(self, names: Collection[str]) -> "Space":
        """Return the space in which these parameters or coordinates have priors of their own."""
        declared = {c.name: c.prior for c in (*self.parameters, *self.coordinates)}
        chosen = self.chosen_priors | {name: declared[name] for name in names}
        space = Space(self.parameters, self.blocks, self.fixed, chosen)
        space.set_priors(self.priors)
        return space

    def out_of_range(self, parameters: Array) -> list[str]:
        """Name the parameters that break their range or a joint restriction in any row (n, k)."""
        columns = self.named(parameters)
        faulty = [p.name for p in self.parameters if not in_range(p, columns[p.name]).all()]
        with np.errstate(all="ignore"):
            for block in self.blocks:
                if block.holds and not np.all(block.holds([columns[n] for n in block.names])):
                    faulty += block.names
        return list(dict.fromkeys(faulty))

    @property
    def priors(self) -> dict[str, Prior]:
        """The prior of each free coordinate."""
        return {c.name: c.prior for c in self.coordinates if c.name not in self.fixed}

    def to_parameters(self, coordinates: Array) -> Array:
        """Map coordinates (..., k) to parameters (..., k)."""
        return np.stack(self.layout.parameters(list(np.moveaxis(coordinates, -1, 0))), axis=-1)

    def to_coordinates(self, parameters: Array) -> Array:
        """Map parameters (..., k) to coordinates (..., k), and impose the fixed values."""
        with np.errstate(all="ignore"):
            values = Layout(tuple(self._inverses), ()).parameters(
                list(np.moveaxis(parameters, -1, 0))
            )
        return self.complete(np.nan_to_num(np.stack(values, axis=-1))[..., self.free])

    def complete(self, free: Array) -> Array:
        """Insert the fixed values among free coordinates (..., f)."""
        template = [self.fixed.get(coordinate.name, 0.0) for coordinate in self.coordinates]
        full = np.broadcast_to(template, (*free.shape[:-1], len(template))).astype(free.dtype)
        full[..., self.free] = free
        return full

    def admits(self, parameters: Array) -> Array:
        """Say which rows of parameters (n, k) meet the joint restrictions."""
        with np.errstate(all="ignore"):
            return np.broadcast_to(self.layout.admits(list(parameters.T)), len(parameters))

    def jacobian(self, coordinates: Array) -> Array:
        """Differentiate parameters by free coordinates, shape (k, f), by the complex step."""
        steps = 1e-100j * np.eye(len(coordinates))[self.free]
        return self.to_parameters(coordinates + steps).imag.T * 1e100

    @cached_property
    def moving(self) -> Array:
        """Which parameters vary with the free coordinates, shape (k,)."""
        generic = self.complete(np.linspace(0.31, 0.67, self.free.sum()))
        return np.abs(self.jacobian(generic)).sum(axis=1) > 1e-12

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Draw coordinates (count, k) from the prior."""
        priors = list(self.priors.values())
        kept = np.empty((0, len(self.names)))
        size = max(count, 1000) if self.layout.rules else count
        for _ in range(2000):
            uniform = rng.uniform(1e-12, 1 - 1e-12, (len(priors), size))
            free = np.array([prior.quantile(u) for prior, u in zip(priors, uniform, strict=True)])
            drawn = self.complete(free.reshape(len(priors), size).T)
            kept = np.concatenate([kept, drawn[self.admits(self.to_parameters(drawn))]])
            if len(kept) >= count:
                return kept[:count]
        rules = "; ".join(block.rule for block in self.blocks if block.rule)
        raise InputError(
            f"The fixed values and priors leave almost no room for the restrictions ({rules}). "
            "Change the fixed values, or give the other parameters tighter priors."
        )

    def vector(self, params: Mapping[str, float] | pd.Series) -> Array:
        """Check parameter values given by name and return them in order, shape (k,)."""
        given = _named("params", params, self.names)
        implied = self.to_parameters(self.complete(np.zeros(self.free.sum())))
        constant = {n: v for n, v, m in zip(self.names, implied, self.moving, strict=True) if not m}
        for name in constant.keys() & given.keys():
            if not math.isclose(checks.number(name, given[name]), constant[name], rel_tol=1e-9):
                raise InputError(
                    f"{name} is fixed at {constant[name]:g} in this model, not {given[name]:g}. "
                    "Leave it out, or build the model without fixing it."
                )
        values = {**given, **constant}
        if missing := [name for name in self.names if name not in values]:
            raise InputError(f"params lacks {checks.listing(missing, 30)}. Give each a value.")
        values = {p.name: p.check(values[p.name]) for p in self.parameters}
        for block in self.blocks:
            _enforce(block, [values[name] for name in block.names])
        return np.array(list(values.values()))

    def stacked(self, params: Batch) -> Array:
        """Invert `named`, giving shape (sets, k)."""
        return np.column_stack([params[name] for name in self.names])

    def named(self, parameters: Array) -> dict[str, Array]:
        """Split parameters (sets, k) or (k,) into arrays of shape (sets,) by name."""
        return dict(zip(self.names, np.atleast_2d(parameters).T, strict=True))


def _enforce(block: Block, values: Sequence[float]) -> None:
    with np.errstate(all="ignore"):
        if block.holds and not block.holds(list(np.array(values))):
            shown = ", ".join(f"{n}={v:g}" for n, v in zip(block.names, values, strict=True))
            raise InputError(f"{shown} is out of range: {block.rule}.")


def _named(argument: str, values: Mapping[str, T] | None, known: Sequence[str]) -> dict[str, T]:
    if values is None:
        return {}
    if not isinstance(values, Mapping | pd.Series):
        raise InputError(f"{argument} must be a dict keyed by parameter: {', '.join(known)}.")
    return {checks.choice("parameter", name, known): value for name, value in values.items()}
