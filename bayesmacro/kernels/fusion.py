"""Keep XLA from repeating a cheap computation wherever its result is used."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np

from bayesmacro.aliases import Tensor


def once(values: Sequence[Tensor]) -> Tensor:
    """Stack scalars into a vector (k,) that is computed once, and then read.

    XLA copies the steps that lead to a parameter into each loop that uses it, and runs them for
    every element. It stops at a sum, as it does not at `lax.optimization_barrier` on a CPU.
    """
    return jnp.where(np.eye(len(values), dtype=bool), jnp.stack(values), 0.0).sum(axis=1)
