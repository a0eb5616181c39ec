"""A model's one log density, and the compiled programs that evaluate and differentiate it."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np

from bayesmacro.aliases import Array, Batch, Data, Params, Tensor, Tree
from bayesmacro.kernels.scans import Recursion, Split
from bayesmacro.lazy import cached_property
from bayesmacro.runtime.compilation import compiled
from bayesmacro.runtime.padding import in_chunks, side_by_side

# The states at this many origins come from one pass over the data.
_ORIGINS = 32


class Likelihood(ABC):
    """How parameters and data enter a kernel.

    Subclasses are hashable and hold no data, so equal ones share compiled programs.
    """

    #: How many parameter vectors are worth evaluating side by side. A filter's steps are small
    #: and gain from it; a density that is already vectorised over observations does not.
    width = 1

    @property
    @abstractmethod
    def names(self) -> Sequence[str]:
        """The parameters, in the model's order. Those that a user names get stand-in names."""

    @property
    def has_spikes(self) -> bool:
        """Whether narrow peaks can hide from tempering, so that SMC must add the data in order."""
        return False

    @property
    def is_recursive(self) -> bool:
        """Whether a sampler's batches should take `recursion`, which then needs no `total`."""
        return False

    @property
    def shared(self) -> "Likelihood":
        """A likelihood with the same parameters and perhaps more, whose programs are used."""
        return self

    @abstractmethod
    def terms(self, p: Params, data: Data) -> Tensor:
        """Return one log density term an observation, shape (n,)."""

    @abstractmethod
    def draw(self, p: Batch, data: Data, rng: np.random.Generator) -> Array:
        """Simulate one data set like ``data["y"]`` for each set of parameters."""

    def named(self, theta: Tensor) -> dict[str, Tensor]:
        """Name the elements of one parameter vector (k,)."""
        return dict(zip(self.names, theta, strict=True))

    def total(self, p: Params, data: Data) -> Tensor:
        """Return the sum of the terms, which a model may have a shorter way to."""
        return self.terms(p, data).sum()

    def recursion(self, p: Params, data: Data) -> Recursion:
        """Return the terms a period at a time, if the likelihood `is_recursive`."""
        raise NotImplementedError

    def split(self, p: Params, data: Data, first: Tensor) -> Split:
        """Divide the terms at period `first`."""
        if self.is_recursive:
            return self.recursion(p, data).split(first)
        return Split.of(self.terms(p, data), first)

    def states(self, p: Params, data: Data) -> Tree:
        """Return what a forecast needs of the data up to each period, with leaves (n, ...)."""
        return ()


def stack(values: Sequence[Tensor], xp: ModuleType) -> Tensor:
    """Stack scalars into a vector, which may be empty."""
    return xp.stack(list(values)) if len(values) else np.zeros(0)


@dataclass(frozen=True)
class BoundLikelihood:
    """A likelihood bound to data that are padded beyond `count` rows.

    To share programs, the likelihood may be that of a larger model. Parameters other than `names`
    are then zero.
    """

    likelihood: Likelihood
    data: Data
    count: int
    names: Sequence[str]

    @cached_property
    def _places(self) -> list[int]:
        return [self.likelihood.names.index(name) for name in self.names]

    def map(self, function: Callable[..., Tree], theta: Array, **more: Array) -> Tree:
        """Apply ``function(likelihood, p, data)``, a module-level JAX function, to each row."""
        data = {**self.data, **more}
        theta = np.atleast_2d(theta)
        rows = np.zeros((len(theta), len(self.likelihood.names)))
        rows[:, self._places] = theta
        mapped = _map_one if len(rows) == 1 else _map_many
        size = self._chunk(len(rows))
        return in_chunks(lambda x: mapped(function, self.likelihood, x, data), rows, size)

    def terms(self, theta: Array) -> Array:
        """Return the log density terms, shape (sets, count), for parameters (sets, k)."""
        return self.map(_terms, theta)[:, : self.count]

    def totals(self, theta: Array) -> Array:
        """Return the log likelihood, shape (sets,), for parameters (sets, k)."""
        # One row shares the program of `terms`. Many would fill memory with them.
        totals = (
            self.terms(theta).sum(axis=1)
            if len(np.atleast_2d(theta)) == 1
            else self.map(_total, theta)
        )
        return np.nan_to_num(totals, nan=-np.inf, neginf=-np.inf)

    def scores(self, theta: Array) -> Array:
        """Return the gradient of each term, shape (count, k)."""
        return self.map(_scores, theta)[0][: self.count, self._places]

    def prepare(self) -> None:
        """Compile the programs that a classical fit's summary needs."""
        anywhere = np.full(len(self.names), 0.1)
        self.terms(anywhere)
        self.scores(anywhere)

    def states(self, theta: Array, known: Sequence[int]) -> list[Tree]:
        """Return the state after each count of periods in `known`, with leaves (sets, ...)."""
        found = []
        theta = np.atleast_2d(theta)
        size = self._chunk(len(theta))
        # Resampled draws come in runs of equal rows, and each run is filtered once.
        fresh = np.append(True, (theta[1:] != theta[:-1]).any(axis=1))
        theta = theta[fresh]
        rows = fresh.cumsum() - 1
        for first in range(0, len(known), _ORIGINS):
            wanted = np.array(known[first : first + _ORIGINS])
            part = functools.partial(self._states_after, wanted)
            states = in_chunks(part, theta, size)
            found += [jax.tree.map(lambda x, i=i: x[rows, i], states) for i in range(len(wanted))]
        return found

    def _states_after(self, known: Array, theta: Array) -> Tree:
        """Use one program for any number of origins, and drop the spare ones at once."""
        states = self.map(_states, theta, rows=np.resize(known - 1, _ORIGINS))
        return jax.tree.map(lambda leaf: leaf[:, : len(known)].copy(), states)

    def _chunk(self, sets: int) -> int:
        """Return how many rows of parameters go into one call, a power of two."""
        size = 1 if sets == 1 else int(np.clip(2**21 // len(self.data["y"]), 1, 128))
        return 2 ** (size.bit_length() - 1)


def _terms(likelihood: Likelihood, p: Params, data: Data) -> Tensor:
    return likelihood.terms(p, data)


def _total(likelihood: Likelihood, p: Params, data: Data) -> Tensor:
    return likelihood.total(p, data)


def _scores(likelihood: Likelihood, p: Params, data: Data) -> Tensor:
    def terms(theta: Tensor) -> Tensor:
        return likelihood.terms(likelihood.named(theta), data)

    return jax.jacfwd(terms)(jnp.stack(list(p.values())))


def _states(likelihood: Likelihood, p: Params, data: Data) -> Tree:
    return jax.tree.map(lambda leaf: leaf[data["rows"]], likelihood.states(p, data))


def _mapped(
    function: Callable[..., Tree], likelihood: Likelihood, rows: Tensor, data: Data
) -> Tree:
    def one(theta: Tensor) -> Tree:
        return function(likelihood, likelihood.named(theta), data)

    return side_by_side(one, rows, likelihood.width)


_map_one = compiled(_mapped, static=2, brief=True)
_map_many = compiled(_mapped, static=2)
