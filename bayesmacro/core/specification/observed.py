"""Any model's likelihood as a PyMC random variable."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bayesmacro.aliases import Array, Tensor, Tree
from bayesmacro.core.specification.likelihood import Likelihood
from bayesmacro.distributions.base import KernelRV


@dataclass(frozen=True)
class _Kernel:
    """A likelihood as a function of its parameters, and then of the arrays with these `keys`."""

    likelihood: Likelihood
    keys: tuple[str, ...]

    def _split(self, inputs: Sequence[Tensor]) -> tuple[Tree, Tree]:
        count = len(self.likelihood.names)
        data = dict(zip(self.keys, inputs[count:], strict=True))
        return self.likelihood.named(inputs[:count]), data

    def logpdf(self, y: Tensor, *inputs: Tensor) -> Tensor:
        p, data = self._split(inputs)
        return self.likelihood.terms(p, {**data, "y": y})

    def simulate(self, rng: np.random.Generator, *inputs: Array) -> Array:
        p, data = self._split(inputs)
        batch = inputs[0].shape
        data = {key: values[(0,) * len(batch)] for key, values in data.items()}
        drawn = self.likelihood.draw({name: x.ravel() for name, x in p.items()}, data, rng)
        return drawn.reshape(*batch, *drawn.shape[1:])


def variable(
    label: str, likelihood: Likelihood, theta: Sequence[Tensor], data: Mapping[str, Tensor]
) -> Tensor:
    """Return a random variable like ``data["y"]``, given one tensor for each parameter."""
    cores = {key: [f"{key}_{axis}" for axis in range(x.ndim)] for key, x in data.items()}
    inputs = ["()"] * len(theta) + [f"({','.join(core)})" for core in cores.values()]
    signature = f"{','.join(inputs)}->({','.join(cores['y'])})"
    return KernelRV(label, signature, _Kernel(likelihood, tuple(data)))(*theta, *data.values())
