"""The one PyTensor Op through which PyMC calls every JAX kernel.

``pytensor.wrap_jax`` needs static shapes, follows JAX's global precision and deadlocks in a
forked process. This Op does none of those.
"""

import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, FunctionGraph, Op, node_rewriter
from pytensor.graph.traversal import ancestors
from pytensor.link.jax.dispatch import jax_funcify
from pytensor.link.numba.dispatch.basic import generate_fallback_impl, numba_funcify
from pytensor.tensor.exceptions import ShapeError
from pytensor.tensor.rewriting.basic import register_specialize

from bayesmacro import compat
from bayesmacro.aliases import Array, Tensor
from bayesmacro.kernels.calls import Call
from bayesmacro.runtime import worker


class KernelOp(compat.Differentiable, compat.Shaped, Op):
    """A kernel's pointwise values, or their first or second derivatives, in float64."""

    __props__ = ("call",)

    def __init__(self, call: Call) -> None:
        self.call = call

    def __str__(self) -> str:
        return "grad " * self.call.order + getattr(self.call.function, "__qualname__", "kernel")

    def make_node(self, *values: Tensor) -> Apply:
        """Cast the inputs and work out the shapes of the outputs."""
        inputs = [pt.as_tensor(value).astype("float64") for value in values]
        if self.call.order:
            first = 1 if self.call.order == 1 else len(inputs) // 2
            outputs = [value.type() for value in inputs[first:]]
            if self.call.and_value:
                outputs.append(self._value_type(inputs[1:]))
            return Apply(self, inputs, outputs)
        return Apply(self, inputs, [self._value_type(inputs)])

    def _batches(self, inputs: Sequence[Tensor]) -> list[tuple[int | None, ...]]:
        """Return the static shape of each of the kernel's arguments, without its core axes."""
        *cores, _ = (len(re.findall(r"\w+", dims)) for dims in self.call.signature.split(")")[:-1])
        return [x.type.shape[: x.ndim - core] for x, core in zip(inputs, cores, strict=True)]

    def _value_type(self, inputs: Sequence[Tensor]) -> Tensor:
        batches = self._batches(inputs)
        terms = inputs[0].type.shape[len(batches[0]) :][:1]
        return pt.tensor(dtype="float64", shape=_broadcast(batches) + terms)

    def output_shapes(self, node: Apply, input_shapes: Sequence[Tensor]) -> list[Tensor]:
        """Return the shape of the values, where the first input alone sets it."""
        if self.call.order or any(self._batches(node.inputs)[1:]):
            raise ShapeError
        return [input_shapes[0][: node.outputs[0].ndim]]

    def perform(
        self, node: Apply, inputs: Sequence[Array], storage: Sequence[list[Tensor]]
    ) -> None:
        """Evaluate the compiled kernel."""
        for cell, value in zip(storage, worker.evaluate(self.call, inputs), strict=True):
            cell[0] = np.array(value, dtype="float64")

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Tensor
    ) -> Tensor:
        """Return the gradient with respect to each input."""
        if self.call.order == 2 or self.call.and_value:
            return [grad_not_implemented(self, i, value) for i, value in enumerate(inputs)]
        cotangents = [
            pt.zeros_like(output) if isinstance(cotangent.type, DisconnectedType) else cotangent
            for cotangent, output in zip(cotangents, outputs, strict=True)
        ]
        derivative = KernelOp(replace(self.call, order=self.call.order + 1))
        return derivative(*cotangents, *inputs, return_list=True)


@register_specialize
@node_rewriter([KernelOp])
def _value_from_gradient(graph: FunctionGraph, node: Apply) -> dict[Tensor, Tensor] | None:
    """Take a kernel's value from the call for its gradient, which computes it anyway."""
    call = node.op.call
    if call.order != 1 or call.and_value:
        return None
    cotangent, *inputs = node.inputs
    plain = KernelOp(replace(call, order=0))
    for twin, _ in graph.clients[inputs[0]]:
        if twin.op == plain and twin.inputs == inputs and twin.out not in ancestors([cotangent]):
            both = KernelOp(replace(call, and_value=True))(*node.inputs)
            return dict(zip([*node.outputs, twin.out], both, strict=True))
    return None


def _broadcast(shapes: Sequence[tuple[int | None, ...]]) -> tuple[int | None, ...]:
    """Broadcast static shapes, in which None is a length known only at run time."""
    rank = max(map(len, shapes))
    axes = zip(*((1,) * (rank - len(shape)) + shape for shape in shapes), strict=True)
    known = [(max((n or 1) for n in axis), None in axis) for axis in axes]
    return tuple(None if longest == 1 and unknown else longest for longest, unknown in known)


@jax_funcify.register(KernelOp)
def _to_jax(op: KernelOp, node: Apply, **kwargs: Tensor) -> Callable[..., Tensor]:
    return op.call if len(node.outputs) > 1 else lambda *inputs: op.call(*inputs)[0]


@numba_funcify.register(KernelOp)
def _to_numba(op: KernelOp, node: Apply, storage_map: Tensor = None, **kwargs: Tensor) -> Tensor:
    # Calling back into Python is the intent here, so Numba's notice about it is only noise.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Numba will use object mode")
        return generate_fallback_impl(op, node, storage_map)
