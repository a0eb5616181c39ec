"""The joint posterior of a population of models, in PyMC."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmacro.aliases import Tensor
from bayesmacro.compat import variable_name
from bayesmacro.core.estimation import pooling
from bayesmacro.core.specification import graph, observed, provenance
from bayesmacro.core.specification.population import Population
from bayesmacro.inference.hierarchy import CENTRE_SD, SPREAD_SD


def pymc_model(population: Population) -> pm.Model:
    """Return the non-centred hierarchy, with one observed variable for each stack of series."""
    contracts = population.contracts
    space = contracts[0].space
    with graph.new_model() as model:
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
                coordinates.append(graph.prior_variable(variable_name(name), each, "series"))
        theta = space.layout.parameters(coordinates)
        for name, value, moves in zip(space.names, theta, space.moving, strict=True):
            if moves and variable_name(name) not in model.named_vars:
                pm.Deterministic(variable_name(name), value, dims="series")
        if space.layout.rules:
            pm.Potential("restrictions", pt.switch(space.layout.admits(theta), 0.0, -np.inf).sum())
        graph.mark_steps(contracts[0], theta)
        pm.Data(provenance.RECORD, population.record)
        _observe(model, population, theta)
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
        population.pooled, columns, zip(*pooling.transform(population), strict=True), strict=True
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


def _observe(model: pm.Model, population: Population, theta: list[Tensor]) -> None:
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
        variable = observed.variable(
            label, contracts[0].likelihood, parameters, data, pt.as_tensor(rows)
        )
        values = np.concatenate([contract.data["y"][contract.scored] for contract in contracts])
        name = "y" if len(stacks) == 1 else f"y_{number}"
        model.register_rv(variable, name, observed=pt.as_tensor(values))
