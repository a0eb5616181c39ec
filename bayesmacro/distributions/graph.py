"""Compile the log density of a PyMC model to a JAX function."""

from collections.abc import Callable, Sequence
from typing import Any

import pytensor.tensor as pt
from pytensor.graph import FunctionGraph
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.link.jax.dispatch import jax_funcify
from pytensor.raise_op import CheckAndRaise

from bayesmacro import compat
from bayesmacro.aliases import Tensor

compat.provide_erfcx()


@node_rewriter([CheckAndRaise])
def _drop_check(graph: FunctionGraph, node: Any) -> list[Tensor]:
    # A prior's own parameters were checked when it was made.
    return [node.inputs[0]]


def to_jax(model: Any, shared: Sequence[Tensor]) -> Callable[..., tuple[Tensor, Tensor]]:
    """Return a function of the model's value variables and then of `shared`.

    It gives the log prior, with Jacobians and potentials, and the log likelihood. Taking the
    shared variables as arguments lets one compiled program serve any data of their shape.
    """
    prior = model.logp(vars=model.free_RVs + model.potentials, sum=False)
    (terms,) = model.logp(vars=model.observed_RVs, sum=False)
    stand_ins = [variable.type() for variable in shared]
    outputs = clone_replace(
        [pt.add(0.0, *prior), terms.sum()], dict(zip(shared, stand_ins, strict=True))
    )
    graph = FunctionGraph([*model.value_vars, *stand_ins], outputs, clone=True)
    # XLA optimises the result, so PyTensor's own rewrites would only add to the wait.
    in2out(_drop_check).rewrite(graph)
    return jax_funcify(graph)
