"""A model's `predict` and `update`, traced once, and the likelihood and simulator that follow.

The trace is all that is used afterwards. So a compiled program belongs to the equations
themselves, and a method that is redefined, or that reads a changed attribute, gets a new one.
"""

import difflib
import functools
import hashlib
from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend import core

from bayesmacro import checks
from bayesmacro.aliases import Array, Batch, Data, Params, Tensor, Tree
from bayesmacro.core.specification import rounding
from bayesmacro.core.specification.likelihood import Likelihood
from bayesmacro.errors import InputError
from bayesmacro.forecasting import simulation
from bayesmacro.forecasting.dynamics import Rerun
from bayesmacro.forecasting.mixtures import take
from bayesmacro.forecasting.predictive import Prediction
from bayesmacro.kernels.scans import Recursion, settled
from bayesmacro.kernels.student import Shocks
from bayesmacro.laws import Law
from bayesmacro.laws.base import has
from bayesmacro.laws.student import is_polar, polar_draws
from bayesmacro.runtime.compilation import compiled
from bayesmacro.runtime.padding import in_chunks, joined
from bayesmacro.runtime.process import float64

_REMEDIES = {
    jax.errors.TracerBoolConversionError: (
        "uses a traced value in a Python `if`, `and`, `or`, `min` or `max`. Write "
        "jnp.where(condition, a, b), `&`, `|`, jnp.minimum or jnp.maximum."
    ),
    jax.errors.TracerArrayConversionError: (
        "passes a traced value to NumPy or SciPy. Use jax.numpy or jax.scipy instead."
    ),
    jax.errors.TracerIntegerConversionError: (
        "indexes a Python list with a traced value. Make the list a jnp.array."
    ),
    jax.errors.ConcretizationTypeError: (
        "needs a plain number from a traced value, as float() and the math module do. Use "
        "jax.numpy instead."
    ),
}
# A scan takes this many paths and periods at a time, so one program serves every forecast.
_ROWS = 1024
_STEPS = 8


class Named(dict[str, Tensor]):
    """Parameter values, with a helpful error for a name that was not declared."""

    def __missing__(self, name: str) -> Tensor:
        close = difflib.get_close_matches(str(name), list(self), n=1)
        raise InputError(
            f"reads the unknown parameter {name!r}. Declare it in `parameters`, or use one of "
            f"{checks.listing(self, 30)}.{f' Did you mean {close[0]!r}?' if close else ''}"
        )


class Traced:
    """A function of arrays, as the operations that it performed on example arguments.

    Attributes
    ----------
    result : pytree
        The shape and type of each leaf that it returns.
    digest : str
        Changes with the operations and with every constant in them.
    """

    def __init__(self, label: str, function: Callable[..., Tree], *examples: Tree) -> None:
        try:
            self._jaxpr, self.result = jax.make_jaxpr(function, return_shape=True)(*examples)
        except InputError as error:
            joint = ": " if str(error)[0].isupper() else " "
            raise InputError(f"{label}{joint}{error}") from error
        except Exception as error:
            general = f"raised {type(error).__name__}: {error}. Correct the line shown above."
            raise InputError(f"{label} {_REMEDIES.get(type(error), general)}") from error
        # JAX keeps a view of each array that the function read, which its owner may edit later.
        self._constants = [np.array(constant) for constant in self._jaxpr.consts]
        digest = hashlib.sha256(f"{self._jaxpr} {jax.tree.structure(self.result)}".encode())
        for constant in _constants(self._jaxpr):
            digest.update(np.asarray(constant).tobytes())
        self.digest = digest.hexdigest()

    def reads_beyond(self, count: int) -> Tree:
        """Say of each result whether it may depend on any but the first `count` input leaves."""
        jaxpr = self._jaxpr.jaxpr
        later = set(map(id, jaxpr.invars[count:]))
        for equation in jaxpr.eqns:
            if not later.isdisjoint(map(id, equation.invars)):
                later.update(map(id, equation.outvars))
        return jax.tree.structure(self.result).unflatten([id(x) in later for x in jaxpr.outvars])

    def __call__(self, *arguments: Tree) -> Tree:
        """Repeat the operations on arguments shaped like the examples."""
        owned = self._jaxpr.replace(consts=self._constants)
        leaves = core.jaxpr_as_fun(owned)(*jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(self.result), leaves)


def _constants(jaxpr: Tree) -> Iterator[Tensor]:
    """Yield the constants of a jaxpr and of those inside it, which its text abbreviates."""
    yield from getattr(jaxpr, "consts", ())
    inner: Tree = getattr(jaxpr, "jaxpr", jaxpr)
    atoms = [*inner.outvars, *(atom for equation in inner.eqns for atom in equation.invars)]
    yield from (atom.val for atom in atoms if isinstance(atom, core.Literal))
    for equation in inner.eqns:
        for value in jax.tree.leaves(equation.params):
            if hasattr(value, "eqns"):
                yield from _constants(value)


def leaves_by_name(tree: Tree, root: str) -> Mapping[str, Tree]:
    """Name each leaf by its path, or by `root` where the path has no name in it."""
    named = {}
    for path, leaf in jax.tree.leaves_with_path(tree):
        name = jax.tree_util.keystr(path, simple=True, separator="_")
        named[name if name[:1].isalpha() else f"{root}_{name}".rstrip("_")] = leaf
    return named


class Methods(Protocol):
    """A model's methods, each a function of its parameters first. Equal ones share programs."""

    start: Traced
    predict: Traced
    update: Traced


class PathStates(NamedTuple):
    """Each path's row among the parameters and predictors, and its state."""

    row: Array
    state: Tree


class TracedDynamics(NamedTuple):
    """Equations with parameters (paths, k), predictors (paths, steps, r) and a rounding floor."""

    equations: Methods
    theta: Array
    x: Array
    floor: float = 0.0

    def start(self) -> PathStates:
        """Return the paths before the first period of the data."""
        return PathStates(np.arange(len(self.theta)), _each(self.equations, "start", self.theta))

    def predict(self, paths: PathStates, step: int) -> Law:
        """Return the law of each path's next value."""
        theta = self.theta[paths.row]
        x = self.x[paths.row, step]
        law = _each(self.equations, "predict", theta, paths.state, x)
        return rounding.with_floor(law, self.floor) if self.floor else law

    def update(
        self, paths: PathStates, value: Array, step: int, rng: np.random.Generator
    ) -> PathStates:
        """Return the paths after that value."""
        theta = self.theta[paths.row]
        x = self.x[paths.row, step]
        return PathStates(paths.row, _each(self.equations, "update", theta, paths.state, value, x))


class _Batch(NamedTuple):
    """Paths from any number of origins. Each leaf has a row a path, and then any periods."""

    theta: Array
    floor: Array | None
    state: Tree
    x: Array
    shocks: Shocks


def simulate_together(
    starts: Sequence[tuple[TracedDynamics, Tree]], streams: Sequence[np.random.Generator]
) -> Iterator[Prediction]:
    """Forecast from each origin's state, in one compiled pass if that can draw from the laws.

    Each origin has its own stream, so that its paths do not depend on which others run with it.
    """
    reruns = [
        Rerun(dynamics, PathStates(np.arange(len(dynamics.x)), state), dynamics.x.shape[1])
        for dynamics, state in starts
    ]
    equations = starts[0][0].equations
    longest = max(rerun.horizon for rerun in reruns)
    if longest == 1 or not is_polar(equations.predict.result):
        for rerun, rng in zip(reruns, streams, strict=True):
            yield simulation.simulate(rerun.dynamics, rerun.state, rerun.horizon, rng)
        return
    scanned = functools.partial(_scanned, equations)
    laws, values = in_chunks(scanned, _batch(starts, streams, longest), _ROWS)
    ends = np.cumsum([rerun.count for rerun in reruns])
    for rerun, end, rng in zip(reruns, ends, streams, strict=True):
        rows = slice(end - rerun.count, end)
        each = [take(laws, (rows, step)) for step in range(rerun.horizon)]
        yield simulation.mixed(rerun, each, values[rows, : rerun.horizon], rng)


def _batch(
    starts: Sequence[tuple[TracedDynamics, Tree]],
    streams: Sequence[np.random.Generator],
    steps: int,
) -> _Batch:
    """Put the origins' paths end to end, with periods that fill whole scans."""
    periods = np.arange(-(-steps // _STEPS) * _STEPS)
    is_rounded = any(dynamics.floor for dynamics, _ in starts)
    batches = []
    for ((_, theta, x, floor), state), rng in zip(starts, streams, strict=True):
        floors = np.full(len(theta), floor) if is_rounded else None
        by_period = x, _shocks(len(x), x.shape[1], rng)
        padded = jax.tree.map(lambda leaf: leaf.take(periods, 1, mode="clip"), by_period)
        batches.append(_Batch(theta, floors, state, *padded))
    return joined(batches)


def _shocks(paths: int, horizon: int, rng: np.random.Generator) -> Shocks:
    """Draw shocks (paths, horizon). Format 2 is simulated again, so their order is fixed."""
    uniforms = rng.random((-(-paths // _ROWS), -(-horizon // _STEPS), 3, _STEPS, _ROWS))
    by_kind = uniforms.transpose(2, 0, 4, 1, 3).reshape(3, len(uniforms) * _ROWS, -1)
    return Shocks.of(by_kind[:, :paths, :horizon])


def _scanned(equations: Methods, batch: _Batch) -> tuple[Law, Array]:
    """Return the laws and the values (rows, periods) of `_ROWS` paths."""
    blocks = []
    for first in range(0, batch.x.shape[1], _STEPS):
        x, shocks = take((batch.x, batch.shocks), np.s_[:, first : first + _STEPS])
        state, block = _scan(equations, batch._replace(x=x, shocks=shocks))
        batch = batch._replace(state=state)
        blocks.append(block)
    return jax.tree.map(np.transpose, joined(blocks))


@functools.partial(compiled, static=1)
def _scan(equations: Methods, batch: _Batch) -> Tree:
    parameters = tuple(batch.theta.T)

    def step(state: Tree, period: tuple[Tensor, Shocks]) -> Tree:
        x, shocks = period
        law = jax.vmap(equations.predict)(parameters, state, x)
        law = law if batch.floor is None else rounding.with_floor(law, batch.floor)
        value = polar_draws(law, shocks)
        return jax.vmap(equations.update)(parameters, state, value, x), (law, value)

    periods = jax.tree.map(lambda leaf: leaf.swapaxes(0, 1), (batch.x, batch.shocks))
    return lax.scan(step, batch.state, periods)


def _each(equations: Methods, method: str, *rows: Tree) -> Tree:
    """Apply a method to every row. They are padded to a power of two, to share programs."""
    count = len(rows[0])
    filled = np.arange(max(2 ** (count - 1).bit_length(), _ROWS)) % count
    results = _mapped(
        equations, method, *jax.tree.map(lambda leaf: leaf.take(filled, axis=0), rows)
    )
    return jax.tree.map(lambda leaf: leaf[:count], results)


@functools.partial(compiled, static=2)
def _mapped(equations: Methods, method: str, *rows: Tree) -> Tree:
    theta, *rest = rows
    return jax.vmap(getattr(equations, method))(tuple(theta.T), *rest)


class _Periods(NamedTuple):
    """Which periods are missing, their values, their predictors and any floors of `rounding`."""

    missing: Tensor
    y: Tensor
    x: Tensor
    floor: Tensor | None

    @classmethod
    def of(cls, data: Data) -> "_Periods":
        """Put the first observed value in place of each NaN, which would spoil the gradients."""
        missing = jnp.isnan(data["y"])
        y = jnp.where(missing, data["y"][jnp.argmin(missing)], data["y"])
        return cls(missing, y, data["x"], rounding.floors(data))

    def rounded(self, law: Law) -> Law:
        """Return the periods' distributions, with any floor."""
        return law if self.floor is None else rounding.with_floor(law, self.floor)


class Equations(Likelihood):
    """A model's methods as traced functions of a parameter vector. Equal equations are equal."""

    def __init__(self, model: object, names: Sequence[str], predictors: int) -> None:
        self._source = (model, names, predictors)
        self._names = tuple(names)
        with float64():
            y = jax.ShapeDtypeStruct((), float)
            x = jax.ShapeDtypeStruct((predictors,), float)
            # In a batch, each of these scalars is one contiguous array, as a vector's are not.
            theta = (y,) * len(names)
            first = self._trace("start", _as_arrays, theta).result
            # A counter that starts at 0 and has a float added to it is a float throughout.
            later = self._trace(
                "update", functools.partial(_like, first, False), theta, first, y, x
            )
            state = jax.tree.map(_widest, first, later.result)
            as_state = functools.partial(_like, state, True)
            self.start = self._trace("start", as_state, theta)
            self.predict = self._trace("predict", _as_law, theta, state, x)
            self.update = self._trace("update", as_state, theta, state, y, x)
            self.skip = self._trace("skip", as_state, theta, state, x)
            self.describe = self._trace("describe", _as_columns, theta, state)
        # A jump mixture is a sum of unknown length, which is slow inside a scan or a batch.
        self._long_sum = has(self.predict.result, "costly")
        self.width = 1 if self._long_sum else 64
        traced = self.start, self.predict, self.update, self.skip, self.describe
        self.digest = " ".join([*names, *(method.digest for method in traced)])
        # A user's methods may hide what the digest cannot see, such as a rule for a derivative.
        self._law = jax.tree.structure(self.predict.result)
        classes = type(model), type(self.predict.result)
        built_in = all(kind.__module__.startswith("bayesmacro.") for kind in classes)
        self.stable_name = self.digest if built_in else None

    def _trace(self, method: str, finish: Callable[[Tree], Tree], *examples: Tree) -> Traced:
        model, _, _ = self._source

        def function(theta: Tensor, *rest: Tree) -> Tree:
            return finish(getattr(model, method)(Named(self.named(theta)), *rest))

        return Traced(f"{type(model).__name__}.{method}", function, *examples)

    def require_unchanged(self) -> None:
        """Refuse to go on if the methods no longer do what they did when they were traced."""
        if (now := Equations(*self._source).digest) == self.digest:
            return
        # Some equations never trace alike twice, and then a change cannot be told.
        if Equations(*self._source).digest == now:
            raise InputError(
                f"{type(self._source[0]).__name__} reads a variable that has changed since this "
                "model was built, so it would now be another model. Pass that value to its "
                "constructor and keep it on self, or build the model again."
            )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Equations) and (self.digest, self._law) == (
            other.digest,
            other._law,
        )

    def __hash__(self) -> int:
        return hash(self.digest)

    def __reduce__(self) -> tuple[type["Equations"], Tree]:
        return Equations, self._source

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters in order."""
        return self._names

    @property
    def is_recursive(self) -> bool:
        """Whether batches should take `recursion`."""
        return not self._long_sum

    def _vector(self, p: Params) -> tuple[Tensor, ...]:
        return tuple(jnp.asarray(p[name], float) for name in self.names)

    def _following(self, theta: Tensor, state: Tree, period: _Periods) -> Tree:
        skipped = self.skip(theta, state, period.x)
        updated = self.update(theta, state, period.y, period.x)
        return jax.tree.map(functools.partial(jnp.where, period.missing), skipped, updated)

    def laws(self, p: Params, data: Data) -> Law:
        """Return the law of each value, given the earlier ones, with leaves (n,)."""
        recursion = self.recursion(p, data)
        _, laws = recursion.scan()
        return recursion.periods.rounded(laws)

    def recursion(self, p: Params, data: Data) -> Recursion:
        """Return the terms a period at a time."""
        theta = self._vector(p)
        periods = _Periods.of(data)
        start = self.start(theta)
        first = self.predict(theta, start, periods.x[0])
        varies = self.predict.reads_beyond(len(theta))

        def step(state: Tree, period: _Periods) -> tuple[Tree, Law]:
            return self._following(theta, state, period), self.predict(theta, state, period.x)

        def density(law: Law, period: _Periods) -> Tensor:
            # An argument that the parameters alone set is taken once, and so is its constant.
            shared = jax.tree.map(lambda moves, a, b: a if moves else b, varies, law, first)
            return period.rounded(shared).logpdf(period.y)

        return Recursion(step, start, periods, periods.missing, density)

    def terms(self, p: Params, data: Data) -> Tensor:
        """Return the log density of each y[t] given the earlier values, shape (n,)."""
        if not self._long_sum:
            return self.recursion(p, data).terms()
        periods = _Periods.of(data)
        return settled(self.laws(p, data).logpdf(periods.y), periods.missing)

    def states(self, p: Params, data: Data) -> Tree:
        """Return the state after each period."""
        theta = self._vector(p)

        def step(state: Tree, period: _Periods) -> tuple[Tree, Tree]:
            following = self._following(theta, state, period)
            return following, following

        _, states = lax.scan(step, self.start(theta), _Periods.of(data))
        return states

    def described(self, p: Params, data: Data) -> Tensor:
        """Return the quantities of `columns` after each period, shape (n, m)."""
        quantities = jax.vmap(self.describe, (None, 0))(self._vector(p), self.states(p, data))
        return jnp.stack([jnp.zeros(len(data["y"])), *quantities.values()], axis=1)[:, 1:]

    @property
    def columns(self) -> list[str]:
        """The names of the quantities that describe a state."""
        return list(self.describe.result)

    def draw(self, p: Batch, data: Data, rng: np.random.Generator) -> Array:
        """Simulate one series (sets, n) for each set of parameters."""
        theta = np.column_stack([p[name] for name in self.names])
        dynamics = TracedDynamics(
            self, theta, np.broadcast_to(data["x"], (len(theta), *data["x"].shape))
        )
        return simulation.draw(dynamics, dynamics.start(), len(data["x"]), rng)


def _as_arrays(state: Tree) -> Tree:
    return jax.tree.map(jnp.asarray, state)


def _widest(first: Tree, later: Tree) -> Tree:
    return jax.ShapeDtypeStruct(first.shape, np.promote_types(first.dtype, later.dtype))


def _like(expected: Tree, cast: bool, state: Tree) -> Tree:
    """Refuse a state that is not laid out like the first."""
    state = _as_arrays(state)
    ours, theirs = (jax.tree.map(lambda leaf: list(leaf.shape), tree) for tree in (state, expected))
    if jax.tree.structure(state) != jax.tree.structure(expected) or ours != theirs:
        raise InputError(
            f"returns a state with the shapes {ours}, but `start` gives {theirs}, where [] is a "
            "scalar. Return the whole state, with the same structure and shapes, every period."
        )
    return jax.tree.map(lambda new, old: new.astype(old.dtype), state, expected) if cast else state


def _as_law(law: Tree) -> Law:
    if not isinstance(law, Law):
        raise InputError(
            f"returns a {type(law).__name__}. Return a law, such as bm.laws.Normal(mean, sd)."
        )
    if shape := law.logpdf(0.0).shape:
        raise InputError(
            f"returns laws of shape {shape} for one value. Give the law scalar arguments, or "
            "combine several with bm.laws.Mixture."
        )
    return law


def _as_columns(quantities: Tree) -> dict[str, Tensor]:
    """Split a pytree into named scalars, in its own order."""
    ordered = OrderedDict(quantities) if isinstance(quantities, dict) else quantities
    columns = OrderedDict()
    for name, leaf in leaves_by_name(_as_arrays(ordered), "state").items():
        for place, value in enumerate(leaf.ravel()):
            columns[f"{name}_{place}" if leaf.ndim else name] = value.astype(float)
    return columns
