"""Any model's likelihood as a PyMC random variable, for one series or for a stack of them.

The variable holds only the observations that have a term, so that missing values and the lags on
which a model conditions stay out of ArviZ's pointwise measures. The kernel puts them in place.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from bayesmacro.aliases import Array, Data, Params, Tensor, Tree
from bayesmacro.core.specification.likelihood import Likelihood
from bayesmacro.distributions.base import KernelRV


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


def variable(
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
