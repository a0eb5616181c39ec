"""Random variables whose density, cdf and draws come from a kernel."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.distributions.mixture import MixtureRV
from pymc.logprob.abstract import _icdf, _logcdf, _logprob
from pytensor.tensor.random.op import RandomVariable

from bayesmacro.aliases import Array, Tensor, Tree
from bayesmacro.compat import InferenceData
from bayesmacro.distributions.bridge import KernelOp
from bayesmacro.errors import InputError
from bayesmacro.kernels.calls import Call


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
