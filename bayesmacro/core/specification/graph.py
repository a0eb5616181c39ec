"""Build a model in PyMC."""

import threading

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmacro import priors
from bayesmacro.aliases import Tensor
from bayesmacro.compat import variable_name
from bayesmacro.core.specification.contract import Contract
from bayesmacro.core.specification.observed import variable
from bayesmacro.priors import Prior

# PyTensor's graph building is not safe on several threads.
_building = threading.Lock()


def pymc_model(contract: Contract, label: str) -> pm.Model:
    """Return the priors and the observed variable "y", with all numbers as constants."""
    space = contract.space
    likelihood = contract.likelihood
    with _building, pm.Model(model=None) as model:
        coordinates = [
            _constant(space.fixed[c.name]) if c.name in space.fixed else _variable(c.name, c.prior)
            for c in space.coordinates
        ]
        theta = space.layout.parameters(coordinates)
        for name, value in zip(map(variable_name, space.names), theta, strict=True):
            if name not in model.named_vars and value.owner is not None:
                pm.Deterministic(name, value)
        if space.layout.rules:
            pm.Potential("restrictions", pt.switch(space.layout.admits(theta), 0.0, -np.inf))
        data = {name: pt.as_tensor(values) for name, values in contract.data.items()}
        observed = variable(label, likelihood, theta, data)
        model.register_rv(observed, "y", observed=data["y"])
    return model


def _constant(value: float) -> Tensor:
    return pt.as_tensor(np.asarray(value, float))


def _variable(name: str, prior: Prior) -> Tensor:
    name = variable_name(name)
    law = getattr(pm, prior.family)
    stated = {key: np.asarray(value, float) for key, value in priors.stated(prior).items()}
    if prior.family == "Uniform" or stated.keys() == prior.arguments.keys():
        return law(name, **stated)
    if prior.family == "Normal":
        return pm.TruncatedNormal(name, **stated)
    # PyMC's transform follows the stated bounds, so the family's own must be stated too.
    lower, upper = (end if np.isfinite(end) else None for end in (prior.lower, prior.upper))
    inner = law.dist(**{key: stated[key] for key in prior.arguments})
    return pm.Truncated(name, inner, lower=lower, upper=upper)
