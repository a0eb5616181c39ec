"""Add the priors and likelihood of a model, or of a population of models, to a PyMC model.

An observed variable holds only the values that have a term, so that missing ones and the lags on
which a model conditions stay out of ArviZ's pointwise measures. The kernel puts them in place.
"""

import contextlib
import threading
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from bayesmacro import checks, priors
from bayesmacro.aliases import Array, Data, Params, Tensor, Tree
from bayesmacro.compat import variable_name
from bayesmacro.core.specification import definition, modes
from bayesmacro.core.specification.contract import Contract
from bayesmacro.core.specification.lags import FLAT, lag_names
from bayesmacro.core.specification.likelihood import Likelihood
from bayesmacro.core.specification.population import Population, pooled_transform
from bayesmacro.core.specification.space import Space
from bayesmacro.data.calendar import timestamps
from bayesmacro.distributions import base
from bayesmacro.distributions.base import KernelRV
from bayesmacro.distributions.shapes import floats, lengths
from bayesmacro.errors import InputError
from bayesmacro.inference.hierarchy import CENTRE_SD, SPREAD_SD
from bayesmacro.parameters import in_range
from bayesmacro.priors import Prior

# PyTensor's graph building is not safe on several threads.
_building = threading.RLock()


@dataclass(frozen=True)
class _Kernel:
    """A likelihood as a function of its parameters, the arrays with these `keys`, and `rows`.

    If it is `stacked`, each has a first axis of series, and the rows run through all of them.
    """

    likelihood: Likelihood
    keys: tuple[str, ...]
    stacked: bool

    def _split(self, inputs: Sequence[Tensor]) -> tuple[Tree, Tree, Tensor]:
        count = len(self.likelihood.names)
        *arrays, rows = inputs[count:]
        data = dict(zip(self.keys, arrays, strict=True))
        return self.likelihood.named(inputs[:count]), data, rows.astype(int)

    def logpdf(self, values: Tensor, *inputs: Tensor) -> Tensor:
        p, data, rows = self._split(inputs)
        y = data["y"].reshape(-1, *values.shape[1:]).at[rows].set(values)
        data["y"] = y.reshape(data["y"].shape)
        if not self.stacked:
            return self.likelihood.terms(p, data)[rows]

        def one(inputs: tuple[Params, Data]) -> Tensor:
            return self.likelihood.terms(*inputs)

        side_by_side = self.likelihood.width > 1
        terms = jax.vmap(one)((p, data)) if side_by_side else jax.lax.map(one, (p, data))
        return jnp.ravel(terms)[rows]

    def simulate(self, rng: np.random.Generator, *inputs: Array) -> Array:
        p, data, rows = self._split(inputs)
        batch = rows.shape[:-1]
        first = (0,) * len(batch)
        series = (
            [(place,) for place in range(data["y"].shape[len(batch)])] if self.stacked else [()]
        )
        parts = []
        for one_series in series:
            given = {name: values[..., *one_series].ravel() for name, values in p.items()}
            arrays = {key: values[*first, *one_series, ...] for key, values in data.items()}
            parts.append(self.likelihood.draw(given, arrays, rng))
        drawn = np.concatenate(parts, axis=1)[:, rows[first]]
        return drawn.reshape(*batch, *drawn.shape[1:])


def random_variable(
    label: str,
    likelihood: Likelihood,
    theta: Sequence[Tensor],
    data: Mapping[str, Tensor],
    rows: Tensor,
) -> Tensor:
    """Return these rows of ``data["y"]`` as a random variable, given each parameter's tensor.

    Parameters of shape (series,) make it a stack, whose arrays all have that first axis.
    """
    stacked = theta[0].ndim
    cores = {key: [f"{key}_{axis}" for axis in range(x.ndim)] for key, x in data.items()}
    inputs = ["(series)" if stacked else "()"] * len(theta)
    inputs += [f"({','.join(core)})" for core in cores.values()]
    output = ",".join(["obs", *cores["y"][1 + stacked :]])
    kernel = _Kernel(likelihood, tuple(data), bool(stacked))
    op = KernelRV(label, f"{','.join(inputs)},(obs)->({output})", kernel)
    return op(*theta, *data.values(), rows)


@contextlib.contextmanager
def new_model() -> Iterator[pm.Model]:
    """Build a PyMC model of its own, even inside another's block."""
    with _building, pm.Model(model=None) as model:
        yield model


class _Scope:
    """The part of the current PyMC model that belongs to one likelihood."""

    def __init__(self, likelihood: str) -> None:
        self.model = pm.Model.get_context(error_if_none=False)
        if self.model is None:
            raise InputError("add_likelihood belongs inside a `with pm.Model():` block.")
        if not isinstance(likelihood, str) or self._taken(likelihood):
            raise InputError(
                f"The name {likelihood!r} is taken, or is no text. Pass another name=."
            )
        self._likelihood = likelihood

    def _taken(self, name: str) -> bool:
        return self.model.name_for(name) in self.model.named_vars or name in self.model.dim_lengths

    def name(self, quantity: str) -> str:
        """Return a quantity's plainest name that is free."""
        options = definition.names(self._likelihood, quantity)
        if self._taken(options[0]):
            raise InputError(
                f"The PyMC model already has a {options[0]}, and the likelihood needs that name. "
                "Rename that variable, or pass another name=."
            )
        return next(name for name in reversed(options) if not self._taken(name))

    def record(self, quantity: str, value: Tensor) -> None:
        """Keep a tensor's draws under a name by which they are found again."""
        for name in definition.names(self._likelihood, quantity):
            if (found := self.model.named_vars.get(self.model.name_for(name))) is value:
                return
            if found is not None:
                break
        pm.Deterministic(self.name(quantity), value)

    def dimension(self, quantity: str, labels: pd.Index) -> str:
        """Add a dimension, unless the model has the same one under its plain name."""
        values = np.asarray(timestamps(labels))
        plain = definition.names(self._likelihood, quantity)[-1]
        if np.array_equal(self.model.coords.get(plain) or (), values):
            return plain
        self.model.add_coord(name := self.name(quantity), values)
        return name

    def data(self, quantity: str, values: Array, first: str | None = None) -> Tensor:
        """Hold an array in ``pm.Data``, which by itself refuses NaN."""
        name = self.name(quantity)
        dims = first and (first, *(f"{name}_{axis}" for axis in range(1, values.ndim)))
        held = pm.Data(name, np.nan_to_num(values), dims=dims)
        held.set_value(values.astype(held.dtype))
        return held


def add_likelihood(
    contract: Contract, label: str, name: str, given: Mapping[str, Tensor]
) -> Tensor:
    """Add the observed variable `name`, and a prior for each parameter that is not `given`."""
    scope = _Scope(name)
    given = _scalars(contract.space, given)
    space = contract.space.freed(given) if given else contract.space
    known = {name: floats(value) for name, value in space.fixed.items()} | given
    known |= _rotated(scope, contract, space, known)
    partners = {name: (other, sign) for name, other, sign in contract.estimation.cancelling}
    for c in (c for c in space.coordinates if c.name not in known):
        other, sign = partners.get(c.name, ("", 0.0))
        is_flat = not ({c.name, other} & {*space.chosen_priors, *space.fixed, *given})
        if other in space.priors and is_flat and space.priors[other] == c.prior == FLAT:
            known[c.name] = _offset(scope, c.name, sign * known[other])
        else:
            known[c.name] = prior_variable(scope.name(c.name), [c.prior])
    coordinates = [known[c.name] for c in space.coordinates]
    theta = space.layout.parameters(coordinates)
    recorded = {
        **given,
        **{n: x for n, x, m in zip(space.names, theta, space.moving, strict=True) if m},
    }
    for quantity, value in recorded.items():
        scope.record(quantity, value)
    if contract.findings.in_graph:
        for quantity, value in contract.derived(dict(zip(space.names, theta, strict=True))).items():
            scope.record(quantity, value)

    valid = [in_range(c, given[c.name]) for c in space.coordinates if c.name in given]
    if valid or space.layout.rules:
        admitted = pt.all([space.layout.admits(theta), *valid])
        pm.Potential(scope.name("restrictions"), pt.switch(admitted, 0.0, -np.inf))
    plan = contract.estimation
    free = [known[name] for name in space.priors]
    if (
        (plan.multimodal or not plan.smooth)
        and not given
        and set(free) <= set(scope.model.free_RVs)
    ):
        modes.mark(contract, free)
    else:
        mark_steps(contract, theta)
    scope.data(definition.RECORD, definition.record(contract, None if given else space.priors))
    return _observe(scope, contract, label, name, theta)


def _offset(scope: _Scope, name: str, other: Tensor) -> Tensor:
    """Add a variable that is uniform from -1 to 1, by its distance from another in log odds.

    The log odds of a uniform variable are logistic, so the prior is the same.
    """
    log_odds = 2 * pt.arctanh(other)
    offset = pm.Logistic(scope.name(f"{name}_offset"), mu=-log_odds, s=1)
    return pm.Deterministic(scope.name(name), pt.tanh((offset + log_odds) / 2))


def _rotated(
    scope: _Scope, contract: Contract, space: Space, known: Mapping[str, Tensor]
) -> dict[str, Tensor]:
    """Add the collinear coefficients as one vector that the data leave uncorrelated.

    It is a linear map of theirs, so its prior is the multivariate normal that theirs imply.
    """
    chosen = {name: space.priors.get(name) for name in contract.estimation.collinear}
    normal = {
        name: prior.arguments
        for name, prior in chosen.items()
        if prior and name not in known and priors.stated(prior).keys() == {"mu", "sigma"}
        if prior.family == "Normal"
    }
    if len(normal) < 2:
        return {}
    places = [space.names.index(name) for name in normal]
    means, sds = (np.array([one[key] for one in normal.values()]) for key in ("mu", "sigma"))
    guess = space.to_parameters(space.to_coordinates(contract.guess))
    scores = np.nan_to_num(contract.program.scores(guess)[:, places]) * sds
    # Dividing by n makes it about as narrow as the other parameters, which shortens NUTS's warm-up.
    root = np.linalg.cholesky((scores.T @ scores + np.eye(len(sds))) / len(scores)).T
    rotated = pm.MvNormal(scope.name("rotated"), mu=np.zeros(len(sds)), cov=root @ root.T)
    values = means + sds * pt.dot(np.linalg.inv(root), rotated)
    return {name: pm.Deterministic(scope.name(name), values[n]) for n, name in enumerate(normal)}


def _scalars(space: Space, given: Mapping[str, Tensor]) -> dict[str, Tensor]:
    """Check the user's expressions, and split any vector "ar" or "ma" into its lags."""
    known = list(dict.fromkeys([*space.names, *(c.name for c in space.coordinates)]))
    result: dict[str, Tensor] = {}
    for name, value in given.items():
        value = value if isinstance(value, pt.Variable) else floats(value)
        lags = [lag_name for lag_name in lag_names(name, len(known)) if lag_name in known]
        if name in ("ar", "ma") and name not in known and lags:
            if lengths(pt.atleast_1d(value)) not in ((len(lags),), (None,)):
                raise InputError(f"{name} needs one value for each of {', '.join(lags)}.")
            result |= {lag_name: pt.atleast_1d(value)[lag] for lag, lag_name in enumerate(lags)}
        elif set(lengths(value)) - {1}:
            raise InputError(
                f"{name} has the shape {lengths(value)}, and a parameter is one number. Index it. "
                "For a mean that changes over time, give the model regressors, or use "
                "bm.distributions."
            )
        else:
            result[checks.choice("parameter", name, known)] = (
                value.reshape(()) if value.ndim else value
            )
    if fixed := result.keys() & space.fixed.keys():
        raise InputError(f"{checks.listing(fixed)} is fixed in this model. Take it out of fixed=.")
    return result


def mark_steps(contract: Contract, theta: Sequence[Tensor]) -> None:
    """Keep NUTS from the variables in which a likelihood is discontinuous."""
    plan = contract.estimation
    if not plan.smooth:
        named = dict(zip(contract.space.names, theta, strict=True))
        base.mark([named[name] for name in plan.steps_in or named], contract.likelihood.has_spikes)


def _observe(
    scope: _Scope, contract: Contract, label: str, name: str, theta: Sequence[Tensor]
) -> Tensor:
    y = contract.data["y"]
    scored = contract.scored
    obs = scope.dimension("obs", contract.labels[scored])
    data = {key: pt.as_tensor(values) for key, values in contract.data.items()}
    if regressors := definition.regressors(contract):
        periods = obs if scored.all() else scope.dimension("period", contract.labels)
        data |= {
            key: scope.data(variable, contract.data[key], periods)
            for key, variable in regressors.items()
        }
    rows = pt.as_tensor(np.flatnonzero(scored))
    first = int(scored.argmax())
    if y.ndim == 1 and scored[first:].all():
        # Without a gap, the series can follow pm.set_data to another length.
        count = scope.model.dim_lengths[obs]
        rows = first + pt.arange(count)
        data["y"] = pt.concatenate([y[:first], pt.zeros(count, "float64")])
        if "x" in data and "x" not in regressors:
            data["x"] = pt.zeros((first + count, 0), "float64")
    values = scope.data(f"{name}_data" if name == "y" else "data", y[scored], obs)
    dims = scope.model.named_vars_to_dims[values.name]
    variable = random_variable(label, contract.likelihood, theta, data, rows)
    return scope.model.register_rv(variable, name, observed=values, dims=dims)


def prior_variable(name: str, each: Sequence[Prior], dims: str | None = None) -> Tensor:
    """Add a variable with one prior, or with one of the same family for each label of `dims`."""

    def column(values: Sequence[float]) -> Array:
        return np.asarray(values if dims else values[0], float)

    family = each[0].family
    law = getattr(pm, family)
    arguments = {key: column([prior.arguments[key] for prior in each]) for key in each[0].arguments}
    if all(priors.stated(prior).keys() == prior.arguments.keys() for prior in each):
        return law(name, **arguments, dims=dims)
    # PyMC's transform follows the stated bounds, so the family's own must be stated too.
    ends = {side: column([getattr(prior, side) for prior in each]) for side in ("lower", "upper")}
    bounds = {side: values for side, values in ends.items() if np.isfinite(values).any()}
    if family in ("Uniform", "Normal"):
        truncated = pm.Uniform if family == "Uniform" else pm.TruncatedNormal
        return truncated(name, **arguments, **bounds, dims=dims)
    return pm.Truncated(name, law.dist(**arguments), **bounds, dims=dims)


def pymc_model(population: Population) -> pm.Model:
    """Return the non-centred hierarchy, with one observed variable for each stack of series."""
    contracts = population.contracts
    space = contracts[0].space
    with new_model() as model:
        model.add_coord("series", [str(name) for name in population.models])
        pooled = _pooled(population)
        coordinates = []
        for name in (c.name for c in space.coordinates):
            if name in space.fixed:
                coordinates.append(
                    pt.as_tensor(
                        [contract.space.fixed[name] for contract in contracts], dtype="float64"
                    )
                )
            elif name in pooled:
                coordinates.append(pooled[name])
            else:
                each = [contract.space.priors[name] for contract in contracts]
                coordinates.append(prior_variable(variable_name(name), each, "series"))
        theta = space.layout.parameters(coordinates)
        for name, value, moves in zip(space.names, theta, space.moving, strict=True):
            if moves and variable_name(name) not in model.named_vars:
                pm.Deterministic(variable_name(name), value, dims="series")
        if space.layout.rules:
            pm.Potential("restrictions", pt.switch(space.layout.admits(theta), 0.0, -np.inf).sum())
        mark_steps(contracts[0], theta)
        pm.Data(definition.RECORD, population.record)
        _observe_stack(model, population, theta)
    return model


def _pooled(population: Population) -> dict[str, Tensor]:
    """Draw each pooled coordinate from a normal population on its unbounded scale."""
    columns = []
    for name in map(variable_name, population.pooled):
        centre = pm.Normal(f"{name}_centre", 0.0, np.float64(CENTRE_SD))
        spread = pm.HalfNormal(f"{name}_spread", np.float64(SPREAD_SD))
        columns.append(centre + spread * pm.Normal(f"{name}_score", dims="series"))
    result = {}
    for name, points, transform in zip(
        population.pooled, columns, zip(*pooled_transform(population), strict=True), strict=True
    ):
        lower, upper, shift, scale = transform
        plain = shift + scale * points
        if np.isfinite(upper - lower):
            value = lower + (upper - lower) * pt.sigmoid(plain)
        elif np.isfinite(lower) or np.isfinite(upper):
            value = lower + pt.exp(plain) if np.isfinite(lower) else upper - pt.exp(plain)
        else:
            value = plain
        result[name] = pm.Deterministic(variable_name(name), value, dims="series")
    return result


def _observe_stack(model: pm.Model, population: Population, theta: list[Tensor]) -> None:
    label = type(next(iter(population.models.values()))).__name__
    stacks = population.stacks(bucketed=False)
    for number, (places, padded) in enumerate(stacks):
        contracts = [population.contracts[place] for place in places]
        length = len(padded[0]["y"])
        rows = np.concatenate(
            [n * length + np.flatnonzero(contract.scored) for n, contract in enumerate(contracts)]
        )
        data = {
            key: pt.as_tensor(np.stack([arrays[key] for arrays in padded])) for key in padded[0]
        }
        parameters = theta if len(stacks) == 1 else [values[np.array(places)] for values in theta]
        variable = random_variable(
            label, contracts[0].likelihood, parameters, data, pt.as_tensor(rows)
        )
        values = np.concatenate([contract.data["y"][contract.scored] for contract in contracts])
        name = "y" if len(stacks) == 1 else f"y_{number}"
        model.register_rv(variable, name, observed=pt.as_tensor(values))
