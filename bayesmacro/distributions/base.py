"""Random variables whose density, cdf and draws come from a kernel.

``pytensor.wrap_jax`` needs static shapes, follows JAX's global precision and deadlocks in a
forked process. This Op does none of those.

Gradients do not see a step, so NUTS runs to its longest paths there and barely moves. Variables
that move a step are tagged, and a slice sampler (Neal, 2003) claims them.
"""

import functools
import inspect
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.distributions.mixture import MixtureRV
from pymc.logprob.abstract import _icdf, _logcdf, _logprob
from pymc.step_methods import STEP_METHODS
from pymc.step_methods.compound import Competence
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, FunctionGraph, Op, node_rewriter
from pytensor.graph.traversal import ancestors
from pytensor.link.jax.dispatch import jax_funcify
from pytensor.link.numba.dispatch.basic import generate_fallback_impl, numba_funcify
from pytensor.tensor.exceptions import ShapeError
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.rewriting.basic import register_specialize

from bayesmacro import compat
from bayesmacro.aliases import Array, Tensor, Tree
from bayesmacro.compat import InferenceData
from bayesmacro.errors import ConvergenceWarning, InputError, warn
from bayesmacro.laws import Law, Mixture
from bayesmacro.runtime import worker
from bayesmacro.runtime.worker import Call


def mark(parameters: Iterable[Tensor], multimodal: bool = False) -> None:
    """Tag the random variables that these tensors directly depend on."""
    model = pm.Model.get_context(error_if_none=False)
    variables = [] if model is None else model.free_RVs
    for node in ancestors(parameters, blockers=variables):
        if node in variables:
            node.tag.has_modes = multimodal or getattr(node.tag, "has_modes", False)


class SliceAcrossSteps(pm.Slice):
    """PyMC's slice sampler, for the variables that `mark` has tagged."""

    def __init__(self, vars: Tensor = None, **kwargs: Tensor) -> None:
        super().__init__(vars, **kwargs)
        variables = pm.modelcontext(kwargs.get("model")).values_to_rvs
        if any(getattr(variables[value].tag, "has_modes", False) for value in self.vars):
            warn(
                ConvergenceWarning(
                    "This likelihood is discontinuous, with narrow peaks that a single chain can "
                    "miss. pm.sample will use slice steps. pm.sample_smc, or the model's own "
                    ".sample(), explores it better."
                )
            )

    @staticmethod
    def competence(var: Tensor, has_grad: bool) -> Competence:
        """Claim a tagged continuous variable, and no other."""
        tagged = hasattr(var.tag, "has_modes") and var.dtype.startswith("float")
        return Competence.IDEAL if tagged else Competence.INCOMPATIBLE


STEP_METHODS.append(SliceAcrossSteps)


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


def drop_missing(idata: InferenceData, name: str = "y") -> InferenceData:
    """Leave out the periods that have no term, so that ``az.loo`` does not count them.

    A missing value's term is zero, and so is that of a value on which `ARGARCH` conditions.
    ``model.pymc()`` and `add_likelihood` leave those out by themselves.

    Parameters
    ----------
    idata : InferenceData or DataTree
        With the group `log_likelihood`.
    name : str, default "y"
        The observed variable.

    Returns
    -------
    InferenceData or DataTree
        A copy, in which that variable's terms lie along the one dimension "<name>_term".

    Examples
    --------
    >>> with pm.Model():
    ...     mu = pm.Normal("mu")
    ...     y = bm.distributions.ARMA("y", mu, observed=[0.3, np.nan, 1.2])
    ...     idata = pm.sample_prior_predictive(10)
    ...     idata["posterior"] = idata["prior"]
    ...     idata = pm.compute_log_likelihood(idata, progressbar=False)
    >>> bm.distributions.drop_missing(idata)["log_likelihood"]["y"].shape
    (1, 10, 2)
    """
    if "log_likelihood" not in idata or name not in idata["log_likelihood"]:
        raise InputError(f"idata has no log likelihood of {name}. Run pm.compute_log_likelihood.")
    import xarray

    group = xarray.Dataset(dict(idata["log_likelihood"].data_vars))
    terms = group[name].transpose("chain", "draw", ...).to_numpy()
    terms = terms.reshape(*terms.shape[:2], -1)
    kept = (("chain", "draw", f"{name}_term"), terms[..., (terms != 0).any(axis=(0, 1))])
    result = idata.copy()
    result["log_likelihood"] = group.assign({name: kept})
    return result


class KernelRV(RandomVariable):
    """A variable whose `kernel` has `logpdf` and `simulate`, and for one value `logcdf` and `ppf`.

    A series whose length is "t" has that length as its last parameter. A panel has two core
    dimensions, and one term a row. If it is `joint`, the terms of each series or panel are summed.
    """

    dtype = "floatX"

    __props__ = (*RandomVariable.__props__, "kernel", "joint")

    def __init__(
        self, name: str, signature: str, kernel: Tree, joint: bool = False, **kwargs: Tensor
    ) -> None:
        self.kernel = kernel
        self.joint = joint
        super().__init__(name=name, signature=signature, **kwargs)
        self._print_name = (name, rf"\operatorname{{{name.replace('_', '')}}}")

    def distribution(self, parameters: Sequence[Tensor], **kwargs: Tensor) -> Tensor:
        """Create the variable outside a model."""
        owner: Tensor = type(self.name, (pm.Distribution,), {"rv_op": self})
        return owner.dist(parameters, **kwargs)

    def _supp_shape_from_params(
        self, dist_params: Sequence[Tensor], param_shapes: Tensor = None
    ) -> Tensor:
        if self._has_steps:
            return (dist_params[-1].flatten()[0],)
        return super()._supp_shape_from_params(dist_params, param_shapes)

    @property
    def _has_steps(self) -> bool:
        return self.signature.endswith("->(t)")

    def rng_fn(self, rng: np.random.Generator, *arguments: Tensor) -> Array:
        """Draw through the kernel's simulator, with every parameter broadcast to the batch."""
        *parameters, size = arguments
        cores = [
            np.shape(x)[np.ndim(x) - n :]
            for x, n in zip(parameters, self.ndims_params, strict=True)
        ]
        batches = [
            np.shape(x)[: np.ndim(x) - n]
            for x, n in zip(parameters, self.ndims_params, strict=True)
        ]
        batch = np.broadcast_shapes(*batches) if size is None else tuple(size)
        full: list[Tensor] = [
            np.broadcast_to(np.asarray(x, float), batch + core)
            for x, core in zip(parameters, cores, strict=True)
        ]
        if self._has_steps:
            full[-1] = int(np.ravel(parameters[-1])[0])
        return self.kernel.simulate(rng, *full)

    def apply(self, function: str, value: Tensor, parameters: Sequence[Tensor]) -> Tensor:
        """Apply one of the kernel's pointwise functions to a value."""
        inputs, output = self.signature.split("->")
        if self._has_steps:
            inputs = inputs.removesuffix(",()")
            parameters = parameters[:-1]
        terms = output.split(",")[0].rstrip(")") + ")"
        call = Call(getattr(self.kernel, function), f"{output},{inputs}->{terms}")
        result = KernelOp(call)(value, *parameters)
        return result.sum(axis=-1) if self.joint else result

    def typical(self, rv: Tensor, location: Tensor) -> Tensor:
        """Return a point from which samplers can start. Every kernel takes its location first."""
        if self._has_steps:
            location = location[..., -1:]
        elif self.ndims_params[0] != self.ndim_supp:
            location = 0.0
        return pt.zeros(rv.shape) + location


@_logprob.register(KernelRV)
def _density(
    op: KernelRV, values: Tensor, rng: Tensor, size: Tensor, *parameters: Tensor, **kw: Tensor
) -> Tensor:
    return op.apply("logpdf", values[0], parameters)


@_logcdf.register(KernelRV)
def _cdf(
    op: KernelRV, value: Tensor, rng: Tensor, size: Tensor, *parameters: Tensor, **kw: Tensor
) -> Tensor:
    if op.ndim_supp:
        raise NotImplementedError("A whole series has no logcdf.")
    return op.apply("logcdf", value, parameters)


@_icdf.register(KernelRV)
def _quantile(
    op: KernelRV, value: Tensor, rng: Tensor, size: Tensor, *parameters: Tensor, **kw: Tensor
) -> Tensor:
    if op.ndim_supp:
        raise NotImplementedError("A whole series has no icdf.")
    return op.apply("ppf", value, parameters)


@_support_point.register(KernelRV)
def _start(
    op: KernelRV, rv: Tensor, rng: Tensor, size: Tensor, location: Tensor, *others: Tensor
) -> Tensor:
    return op.typical(rv, location)


_mixture_density = _logprob.dispatch(MixtureRV)


@_logprob.register(MixtureRV)
def _mixture_of_wholes(
    op: MixtureRV, values: Tensor, rng: Tensor, weights: Tensor, *parts: Tensor, **kw: Tensor
) -> Tensor:
    """Give ``pm.Mixture`` each series' joint density, since it draws one component for them all."""

    def whole(part: Tensor) -> Tensor:
        operator = part.owner.op
        if not (isinstance(operator, KernelRV) and operator.ndim_supp):
            return part
        joint = KernelRV(operator.name, operator.signature, operator.kernel, joint=True)
        return joint.make_node(*part.owner.inputs).default_output()

    return _mixture_density(op, values, rng, weights, *map(whole, parts), **kw)


class KernelDistribution(pm.Distribution):
    """A continuous distribution in which an observed NaN is a missing value."""

    def __new__(cls, name: str, *args: Tensor, **kwargs: Tensor) -> Tensor:
        """Register the variable in the current model."""
        return super().__new__(cls, name, *args, **keeping_nan(kwargs))


def keeping_nan(kwargs: dict[str, Tensor]) -> dict[str, Tensor]:
    """Make observed data a constant, since PyMC would try to impute the NaN in an array."""
    observed = kwargs.get("observed")
    if observed is None or isinstance(observed, pt.Variable):
        return kwargs
    return {
        **kwargs,
        "observed": pt.as_tensor(np.ma.filled(np.ma.asarray(observed, float), np.nan)),
    }


@functools.cache
def from_law(law: type[Law]) -> type[KernelDistribution]:
    """Make a PyMC distribution, with `logp`, `logcdf`, `icdf` and draws, from a subclass of `Law`.

    Parameters
    ----------
    law : type
        Its constructor takes numbers or arrays, which broadcast.

    Returns
    -------
    type
        Used like ``pm.Normal``, with the arguments of that constructor.

    Examples
    --------
    >>> Laplace = bm.distributions.from_law(bm.laws.Laplace)
    >>> print(pm.icdf(Laplace.dist(mu=1, scale=2), 0.25).eval().round(3))
    -0.386
    """
    if not (isinstance(law, type) and issubclass(law, Law)) or law is Mixture:
        raise InputError("Pass a subclass of bm.laws.Law itself. For a mixture, use pm.Mixture.")
    signature = inspect.signature(law)
    op = KernelRV(law.__name__, ",".join(["()"] * len(signature.parameters)) + "->()", law.kernel)

    def dist(*args: Tensor, **kwargs: Tensor) -> Tensor:
        """Create the variable outside a model."""
        bound = signature.bind(
            *args, **{n: kwargs.pop(n) for n in signature.parameters if n in kwargs}
        )
        bound.apply_defaults()
        variable = op.distribution(bound.args, **kwargs)
        if law.discontinuous:
            # The step moves with the location, or with any argument if none is declared as that.
            given = zip(signature.parameters, op.dist_params(variable.owner), strict=True)
            moving = [
                x for n, x in given if n not in law.arguments or law.arguments[n].role == "location"
            ]
            mark(moving)
            variable.tag.has_modes = False
        return variable

    rest = inspect.Parameter("kwargs", inspect.Parameter.VAR_KEYWORD)
    vars(dist)["__signature__"] = inspect.Signature([*signature.parameters.values(), rest])
    members = {"dist": staticmethod(dist), "__doc__": law.__doc__}
    return type(law.__name__, (KernelDistribution,), members | {"__module__": __package__})
