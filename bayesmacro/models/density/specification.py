"""A distribution's parameters when it is fitted to data, and its summary moments."""

from dataclasses import dataclass, replace

import numpy as np

from bayesmacro.aliases import Array, Batch, Data, Params, Tensor
from bayesmacro.core.specification.likelihood import Likelihood
from bayesmacro.laws import Law
from bayesmacro.laws.registry import LawLike, resolve
from bayesmacro.parameters import Parameter, location
from bayesmacro.priors import Prior

#: No scale is estimated below this share of the data's own.
FLOOR = 0.05


def names(family: LawLike) -> list[str]:
    """Return a family's parameters, with any weight first."""
    roles = {name: own.role for name, own in resolve(family).arguments.items()}
    return sorted((n for n in roles if roles[n] != "constant"), key=lambda n: roles[n] != "weight")


@dataclass(frozen=True)
class DensityLikelihood(Likelihood):
    """Independent draws from one family."""

    law: type[Law]

    @property
    def names(self) -> list[str]:
        """The parameters in order."""
        return names(self.law)

    def terms(self, p: Params, data: Data) -> Tensor:
        """Return one log density term an observation."""
        return self.law.kernel.logpdf(data["y"], **p)

    def draw(self, p: Batch, data: Data, rng: np.random.Generator) -> Array:
        """Simulate one sample for each set of parameters."""
        law = self.law(**{name: values[:, None] for name, values in p.items()})
        return law.sample((len(p[self.names[0]]), len(data["y"])), rng)


def declare(law: type[Law], centre: float, spread: float) -> list[Parameter]:
    """Return a family's parameters for data with this median and robust scale."""

    def one(name: str) -> Parameter:
        argument = law.arguments[name]
        if argument.role == "scale":
            prior = Prior("LogNormal", mu=np.log(spread), sigma=1, lower=FLOOR * spread)
            return Parameter(name, prior, 0, loc=spread, scale=spread, search=(prior.lower, np.inf))
        if argument.role == "location":
            return location(name, centre, spread)
        declared = argument.of_data or argument.of_errors
        assert declared is not None
        return replace(declared, name=name)

    return [one(name) for name in names(law)]
