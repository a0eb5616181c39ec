"""A prior on stationary AR coefficients, through their partial autocorrelations (Jones, 1987)."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Transform, _default_transform
from pytensor.tensor.random.op import RandomVariable

from bayesmacro import checks, limits
from bayesmacro.aliases import Array, Tensor
from bayesmacro.kernels import polynomials


def _by_lag(function: Tensor, values: Tensor, order: int) -> Tensor:
    return pt.stack(function([values[..., lag] for lag in range(order)]), axis=-1)


def _log_jacobian(partial: Tensor, order: int) -> Tensor:
    """Return log |d ar / d partial|."""
    lags = np.arange(1, order + 1)
    return (lags // 2 * pt.log1p(-partial) + (lags - 1) // 2 * pt.log1p(partial)).sum(axis=-1)


class _StationaryRV(RandomVariable):
    name = "stationary_ar"
    signature = "(p),(p)->(p)"
    dtype = "floatX"
    _print_name = ("StationaryAR", r"\operatorname{StationaryAR}")

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, alpha: Array, beta: Array, size: Tensor) -> Array:
        partial = 2 * rng.beta(alpha, beta, None if size is None else (*size, alpha.shape[-1])) - 1
        return np.stack(polynomials.ar_from_partial(list(np.moveaxis(partial, -1, 0))), axis=-1)


class _Unbounded(Transform):
    """The inverse hyperbolic tangents of the partial autocorrelations."""

    name = "partial"
    ndim_supp = 1

    def __init__(self, order: int) -> None:
        self.order = order

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.arctanh(_by_lag(polynomials.partial_from_ar, value, self.order))

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return _by_lag(polynomials.ar_from_partial, pt.tanh(value), self.order)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        partial = pt.tanh(value)
        return _log_jacobian(partial, self.order) + pt.log1p(-(partial**2)).sum(axis=-1)


@_default_transform.register(_StationaryRV)
def _transform(op: _StationaryRV, rv: Tensor) -> Transform:
    return _Unbounded(rv.owner.inputs[-1].type.shape[-1])


class StationaryAR(pm.Distribution):
    """The coefficients (..., order) of a stationary autoregression.

    Each partial autocorrelation is independently beta, stretched to run from -1 to 1. The default,
    uniform, is the prior of `bayesmacro.ARMA`. Minus a draw is an invertible MA polynomial.

    Parameters
    ----------
    order : int
        The number of lags.
    alpha, beta : tensor_like, shape () or (..., order), default 1
        The beta distributions' shapes. Equal large values shrink a lag towards zero.

    Examples
    --------
    >>> print(pm.logp(bm.distributions.StationaryAR.dist(2), [0.5, 0.0]).eval().round(3))
    -1.386
    """

    rv_op = _StationaryRV()

    @classmethod
    def dist(cls, order: int, alpha: Tensor = 1.0, beta: Tensor = 1.0, **kwargs: Tensor) -> Tensor:
        """Create the variable outside a model."""
        order = checks.integer("order", order, 1, limits.ORDER)
        shapes = pt.broadcast_arrays(pt.as_tensor(alpha), pt.as_tensor(beta), np.zeros(order))[:2]
        sized = [pt.specify_shape(x, (*x.type.shape[:-1], order)).astype("float64") for x in shapes]
        return super().dist(sized, **kwargs)

    def support_point(rv: Tensor, size: Tensor, alpha: Tensor, beta: Tensor) -> Tensor:
        """Return white noise, from which samplers start."""
        return pt.zeros(rv.shape)

    def logp(value: Tensor, alpha: Tensor, beta: Tensor) -> Tensor:
        """Return the log density of the coefficients, which is minus infinity unless stationary."""
        order = alpha.type.shape[-1]
        partial = _by_lag(polynomials.partial_from_ar, value, order)
        each = pm.logp(pm.Beta.dist(alpha, beta), (partial + 1) / 2) - np.log(2)
        inside = (pt.abs(partial) < 1).all(axis=-1)
        return pt.switch(inside, each.sum(axis=-1) - _log_jacobian(partial, order), -np.inf)
