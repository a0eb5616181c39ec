"""The likelihoods of time series and panels as PyMC distributions."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import get_support_shape_1d
from pymc.distributions.transforms import Transform, _default_transform
from pytensor.tensor.random.op import RandomVariable

from bayesmacro import checks, limits
from bayesmacro.aliases import Array, Tensor
from bayesmacro.distributions import base
from bayesmacro.distributions.base import KernelDistribution, KernelRV, keeping_nan
from bayesmacro.distributions.shapes import SeriesShape, floats, lengths
from bayesmacro.errors import DataWarning, InputError, warn
from bayesmacro.kernels import arma, garch, income
from bayesmacro.kernels import threshold as threshold_kernel
from bayesmacro.kernels.income import Process, share
from bayesmacro.laws.registry import Innovations, LawLike
from bayesmacro.runtime.worker import Call, evaluate

_SIGNATURE = "(n,k),(),(),(),(),(),(),(g,k),(),(t,k),(t,k),(g),(n)->(n,k)"


class IncomeProcess(KernelDistribution):
    """Log earnings over spells of an exponential Ornstein-Uhlenbeck flow, shape (people, spells).

    The density is a normal approximation, with one term a person. Random draws come from
    the process itself.

    Parameters
    ----------
    location : tensor_like, broadcast to (people, spells)
        The mean log flow a year at the start of each spell.
    eta, sigma : tensor_like, shape ()
        Mean reversion and volatility, both annual.
    start, end : ndarray, shape (people, spells)
        Each person's spells in order, in years from time 0. NaN marks an absent spell, and the
        observed data must be NaN there and nowhere else.
    s0 : tensor_like, optional
        The process's standard deviation at time 0. The default makes it stationary.
    sigma_effect : tensor_like, default 0
        Standard deviation of the individual effect.
    slope : tensor_like, default 0
        Annual growth of the mean log flow within a spell.
    box_cox : tensor_like, optional
        The Box-Cox parameter.

    Examples
    --------
    >>> start = np.tile(np.arange(4.0), (10, 1))
    >>> pm.draw(bm.distributions.IncomeProcess.dist(9.0, 2.0, 0.7, start, start + 1)).shape
    (10, 4)
    """

    @classmethod
    def dist(
        cls,
        location: Tensor,
        eta: Tensor,
        sigma: Tensor,
        start: Tensor,
        end: Tensor,
        s0: Tensor = None,
        sigma_effect: Tensor = 0.0,
        slope: Tensor = 0.0,
        box_cox: Tensor = None,
        **kwargs: Tensor,
    ) -> Tensor:
        """Create the variable outside a model."""
        start, end = np.asarray(start, float), np.asarray(end, float)
        if start.ndim != 2 or start.shape != end.shape or (end <= start).any():
            raise InputError(
                "start and end must both have shape (people, spells), with end after start."
            )
        if (start < 0).any() or (
            start[:, 1:] < np.fmax.accumulate(end, axis=1)[:, :-1] - 1e-9
        ).any():
            raise InputError("Spells overlap or are out of order. Sort them, from time 0 on.")
        length = np.nan_to_num(end - start)
        start = np.nan_to_num(start)
        people, _, timing, group = share(start, length, start[:, :0])
        process = Process(
            location=location + np.zeros(start.shape),
            eta=eta,
            sigma=sigma,
            s0=sigma / pt.sqrt(2.0 * eta) if s0 is None else s0,
            sigma_effect=sigma_effect,
            box_cox=0.0 if box_cox is None else box_cox,
            reference=0.0,
            slope=slope + np.zeros(start[people].shape),
            curvature=0.0,
            start=start[people],
            length=length[people],
            timing=timing,
            group=group,
        )
        kernel = income.Exponential if box_cox is None else income.BoxCox
        return KernelRV("IncomeProcess", _SIGNATURE, kernel).distribution(process, **kwargs)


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
        return np.stack(arma.ar_from_partial(list(np.moveaxis(partial, -1, 0))), axis=-1)


class _Unbounded(Transform):
    """The inverse hyperbolic tangents of the partial autocorrelations."""

    name = "partial"
    ndim_supp = 1

    def __init__(self, order: int) -> None:
        self.order = order

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return pt.arctanh(_by_lag(arma.partial_from_ar, value, self.order))

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return _by_lag(arma.ar_from_partial, pt.tanh(value), self.order)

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
        partial = _by_lag(arma.partial_from_ar, value, order)
        each = pm.logp(pm.Beta.dist(alpha, beta), (partial + 1) / 2) - np.log(2)
        inside = (pt.abs(partial) < 1).all(axis=-1)
        return pt.switch(inside, each.sum(axis=-1) - _log_jacobian(partial, order), -np.inf)


class SeriesDistribution(KernelDistribution):
    """A time series whose log density has one term a period, each given the earlier ones."""

    def __new__(cls, name: str, *args: Tensor, steps: Tensor = None, **kwargs: Tensor) -> Tensor:
        """Register the variable, taking its length from `observed` or `dims` if need be."""
        kwargs = keeping_nan(kwargs)
        observed = kwargs.get("observed")
        steps = get_support_shape_1d(steps, dims=kwargs.get("dims"), observed=observed)
        return super().__new__(cls, name, *args, steps=steps, **kwargs)


class _Series:
    """A kernel whose last two arguments are the past (k,) and, for draws, the number of steps."""

    def whole(self, y: Tensor, *parameters: Tensor) -> Tensor:
        raise NotImplementedError

    def logpdf(self, y: Tensor, *arguments: Tensor) -> Tensor:
        *parameters, past = arguments
        return self.whole(jnp.concatenate([past, y]), *parameters)[len(past) :]


def _stationary(admitted: Array, what: str) -> Array:
    """Say so if some draws' coefficients have no stationary distribution."""
    if not np.all(admitted):
        warn(
            DataWarning(
                "Some AR coefficients are not stationary, so the series drawn from them are NaN. "
                f"Give them {what}."
            )
        )
    return np.asarray(admitted)[..., None]


def _split_mean(mu: Array, past: Array, steps: int) -> tuple[Array, Array]:
    """Return the past's deviations from its mean, and the mean of the periods after it."""
    mu = np.broadcast_to(mu, (*mu.shape[:-1], past.shape[-1] + steps))
    return past - mu[..., : past.shape[-1]], mu[..., past.shape[-1] :]


def _last_state(deviations: Tensor, ar: Tensor, ma: Tensor) -> tuple[Tensor, Tensor]:
    states = arma.kalman_filter(deviations, ar, ma).states
    return states.mean[-1], states.covariance[-1]


@dataclass(frozen=True)
class _ARMA(_Series):
    def whole(self, y: Tensor, *parameters: Tensor) -> Tensor:
        return arma.logpdf(y, *parameters)

    def simulate(self, rng: np.random.Generator, *arguments: Tensor) -> Array:
        mu, sigma, ar, ma, past, steps = arguments
        with np.errstate(all="ignore"):
            admitted = arma.is_stationary(list(np.moveaxis(ar, -1, 0)))
        admitted = _stationary(admitted, "a prior such as bm.distributions.StationaryAR")
        ar = np.where(admitted, ar, 0.0)
        deviations, mean = _split_mean(mu, past, steps)
        start = None
        if past.shape[-1]:
            call = Call(_last_state, "(k),(p),(q)->(m),(m,m)")
            start = arma.State(*evaluate(call, [deviations, ar, ma])[0])
        return np.where(admitted, arma.simulate(rng, mean, sigma, ar, ma, steps, start), np.nan)


@dataclass(frozen=True)
class _Threshold(_Series):
    def whole(self, y: Tensor, *parameters: Tensor) -> Tensor:
        mu, sigma, ar, ma, threshold, switch, stationary = parameters
        given = sigma, ar, ma, threshold, switch, stationary
        terms = threshold_kernel.recursion(y - mu, 0.0, *given).terms()
        # A missing switch value leaves the regime unknown.
        return jnp.where(jnp.isnan(switch).any(), jnp.nan, terms)

    def simulate(self, rng: np.random.Generator, *arguments: Tensor) -> Array:
        mu, sigma, ar, *rest, past, steps = arguments
        admitted = _stationary((np.abs(ar) < 1).all(axis=-1), "priors between -1 and 1")
        deviations, mean = _split_mean(mu, past, steps)
        given: Tensor = 0 * sigma, sigma, ar * admitted, *rest, steps, deviations
        return np.where(admitted, mean + threshold_kernel.simulate(rng, *given), np.nan)


def _last_variance(deviations: Tensor, ar: Tensor, *rest: Tensor) -> Tensor:
    *coefficients, start = rest
    return garch.Garch(0.0, tuple(ar), *coefficients).variances(deviations, start)[-1:]


@dataclass(frozen=True)
class _GARCH(_Series):
    errors: Innovations

    def whole(self, y: Tensor, *parameters: Tensor) -> Tensor:
        mu, ar, *coefficients, shape, start = parameters
        equations = garch.Garch(0.0, tuple(ar), *coefficients)
        return equations.recursion(y - mu, start, self.errors.with_shape(list(shape))).all_terms()

    def simulate(self, rng: np.random.Generator, *arguments: Tensor) -> Array:
        mu, ar, *coefficients, shape, start, past, steps = arguments
        equations = garch.Garch(0.0, tuple(np.moveaxis(ar, -1, 0)), *coefficients)
        deviations, mean = _split_mean(mu, past, steps)
        state = garch.State((0.0,) * ar.shape[-1], equations.following(start, start))
        if past.shape[-1]:
            lags = deviations[..., ::-1][..., : ar.shape[-1]]
            if lags.shape != ar.shape or np.isnan(lags).any():
                raise InputError(
                    f"past must end with {ar.shape[-1]} observed values, one for each lag. End it "
                    "before the gap, and raise steps."
                )
            call = Call(_last_variance, "(k),(p),(),(),(),()->(one)")
            (variance,) = evaluate(call, [deviations, ar, *coefficients, start])
            state = garch.State(tuple(np.moveaxis(lags, -1, 0)), variance[..., 0])
        law = self.errors.with_shape(list(np.moveaxis(shape, -1, 0)))
        values = []
        for shock in law.sample((steps, *mean.shape[:-1]), rng):
            values.append(equations.mean(state) + shock * np.sqrt(state.variance))
            state, _ = equations.step(state, values[-1])
        return mean + np.stack(values, axis=-1)


class ARMA(SeriesDistribution):
    r"""A stationary Gaussian ARMA series, with its exact likelihood.

    .. math:: y_t - \mu_t = \sum_i \phi_i (y_{t-i} - \mu_{t-i}) + e_t + \sum_j \theta_j e_{t-j}

    Parameters
    ----------
    mu : tensor_like, shape () or (periods,)
        The mean, in the units of the data. One that changes covers any `past` and then the series.
    sigma : tensor_like, shape ()
        Standard deviation of the shocks, in the units of the data.
    ar, ma : tensor_like, shapes (p,) and (q,)
        Coefficients. A non-stationary `ar` has zero density.
    steps : int, optional
        Length of the series, unless `observed`, `shape` or `dims` gives it.
    past : tensor_like, shape (k,), optional
        The values just before the series, which it then continues. NaN is a missing value.

    Examples
    --------
    >>> series = bm.distributions.ARMA.dist(mu=0.5, sigma=1, ar=[0.3], steps=3)
    >>> print(pm.logp(series, [0.1, 0.9, 0.4]).eval().round(2))
    [-1.04 -1.05 -0.94]
    """

    rv_op = KernelRV("ARMA", "(m),(),(p),(q),(k),()->(t)", _ARMA())

    @classmethod
    def dist(
        cls,
        mu: Tensor = 0.0,
        sigma: Tensor = 1.0,
        ar: Tensor = (),
        ma: Tensor = (),
        steps: Tensor = None,
        past: Tensor = None,
        **kwargs: Tensor,
    ) -> Tensor:
        """Create the variable outside a model."""
        layout = SeriesShape.of(steps, past, kwargs)
        sigma = floats(sigma)
        ar, ma = layout.coefficients("ar", ar), layout.coefficients("ma", ma)
        mu = layout.mean(mu, {"sigma": (sigma, 0), "ar": (ar, 1), "ma": (ma, 1)})
        return cls.rv_op.distribution([mu, sigma, ar, ma, layout.past, layout.steps], **kwargs)


class ThresholdARMA(SeriesDistribution):
    """An ARMA(1,1) whose coefficients switch with the last shock's sign and another variable.

    The density is discontinuous in every parameter, so sample it with ``pm.sample_smc``.

    Parameters
    ----------
    mu : tensor_like, shape () or (periods,)
        The mean, in the units of the data. One that changes covers any `past` and then the series.
    sigma : tensor_like, shape ()
        The shocks' standard deviation, in the units of the data.
    ar, ma : tensor_like, shape (4,)
        Coefficients for (high, positive), (high, negative), (low, positive), (low, negative).
    threshold : tensor_like, shape ()
        The regime is high where `switch` is at least this.
    switch : tensor_like, shape (periods,)
        The switch variable, **already lagged**, without NaN, for any `past` and then the series.
    stationary : bool, default True
        Whether the state before the sample is unknown, or known to be zero.
    past : tensor_like, shape (k,), optional
        The values just before the series, which it then continues. NaN is a missing value.

    Examples
    --------
    >>> ar, ma = [0.2, 0.5, 0.5, 0.2], [0, 0, 0, 0]
    >>> series = bm.distributions.ThresholdARMA.dist(0.5, 1, ar, ma, 4, switch=[2, 5, 6])
    >>> print(pm.logp(series, [0.1, 0.9, 0.4]).eval().round(2))
    [-1.12 -1.1  -0.94]
    """

    rv_op = KernelRV("ThresholdARMA", "(m),(),(r),(r),(),(n),(),(k),()->(t)", _Threshold())

    @classmethod
    def dist(
        cls,
        mu: Tensor,
        sigma: Tensor,
        ar: Tensor,
        ma: Tensor,
        threshold: Tensor,
        switch: Tensor,
        stationary: Tensor = True,
        steps: Tensor = None,
        past: Tensor = None,
        **kwargs: Tensor,
    ) -> Tensor:
        """Create the variable outside a model."""
        switch = pt.atleast_1d(floats(switch))
        if steps is None:
            steps = switch.shape[-1] - (
                0 if past is None else pt.atleast_1d(floats(past)).shape[-1]
            )
        layout = SeriesShape.of(steps, past, kwargs)
        sigma = floats(sigma)
        threshold = floats(threshold)
        ar, ma = layout.coefficients("ar", ar, 4), layout.coefficients("ma", ma, 4)
        if {lengths(ar)[-1], lengths(ma)[-1]} - {4, None}:
            raise InputError("ar and ma need four values each, one a regime. Repeat equal ones.")
        if len({lengths(switch)[-1], layout.periods} - {None}) > 1:
            raise InputError(f"switch needs {layout.periods} values: the past's, and the series'.")
        scalars = {"sigma": (sigma, 0), "threshold": (threshold, 0)}
        mu = layout.mean(mu, {**scalars, "ar": (ar, 1), "ma": (ma, 1), "switch": (switch, 1)})
        base.mark([mu, ar, ma, threshold], multimodal=True)
        parameters = [mu, sigma, ar, ma, threshold, switch, 1.0 * stationary]
        return cls.rv_op.distribution([*parameters, layout.past, layout.steps], **kwargs)


class ARGARCH(SeriesDistribution):
    """An autoregression with GARCH(1,1) variance and standardised errors.

    The density is conditional on the first ``len(ar)`` values, whose terms are zero, unless
    `past` supplies them.

    Parameters
    ----------
    mu : tensor_like, shape () or (periods,)
        The mean, in the units of the data. One that changes covers any `past` and then the series.
    ar : tensor_like, shape (p,)
        Autoregressive coefficients.
    omega, alpha, beta : tensor_like, shape ()
        The variance equation.
    start_variance : tensor_like, shape ()
        The variance and the squared error before the sample.
    errors : str or subclass of Law, default "normal"
        As in `bayesmacro.ARGARCH`.
    error_shape : tensor_like
        The errors' shape parameters, in the order of the distribution's own arguments.
    steps : int, optional
        Length of the series, unless `observed`, `shape` or `dims` gives it.
    past : tensor_like, shape (k,), optional
        The values just before the series, which it then continues. NaN is a missing value.

    Examples
    --------
    >>> series = bm.distributions.ARGARCH.dist(0.5, [0.3], 0.1, 0.1, 0.8, 1.0, "t", [5], steps=3)
    >>> print(pm.logp(series, [0.1, 0.9, 0.4]).eval().round(2))
    [ 0.   -0.97 -0.73]
    """

    @classmethod
    def dist(
        cls,
        mu: Tensor,
        ar: Tensor,
        omega: Tensor,
        alpha: Tensor,
        beta: Tensor,
        start_variance: Tensor,
        errors: LawLike = "normal",
        error_shape: Tensor = (),
        steps: Tensor = None,
        past: Tensor = None,
        **kwargs: Tensor,
    ) -> Tensor:
        """Create the variable outside a model."""
        layout = SeriesShape.of(steps, past, kwargs)
        innovations = Innovations.of(errors)
        shape = layout.coefficients("error_shape", error_shape, len(innovations.names))
        if lengths(shape)[-1] not in (None, len(innovations.names)):
            raise InputError(f"{errors} errors need error_shape=[{', '.join(innovations.names)}].")
        others = {
            "ar": (layout.coefficients("ar", ar), 1),
            "omega": (floats(omega), 0),
            "alpha": (floats(alpha), 0),
            "beta": (floats(beta), 0),
            "error_shape": (shape, 1),
            "start_variance": (floats(start_variance), 0),
        }
        parameters = [layout.mean(mu, others), *(value for value, _ in others.values())]
        if innovations.law.discontinuous:
            base.mark(parameters)
        op = KernelRV("ARGARCH", "(m),(p),(),(),(),(s),(),(k),()->(t)", _GARCH(innovations))
        return op.distribution([*parameters, layout.past, layout.steps], **kwargs)
