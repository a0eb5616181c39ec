"""Time-series likelihoods as PyMC distributions."""

from dataclasses import dataclass

import numpy as np

from bayesmacro.aliases import Array, Tensor
from bayesmacro.distributions.base import KernelRV, SeriesDistribution, vector
from bayesmacro.errors import InputError
from bayesmacro.kernels import arma, garch
from bayesmacro.kernels import threshold as threshold_kernel
from bayesmacro.laws.registry import Innovations, LawLike


class ARMA(SeriesDistribution):
    r"""A stationary Gaussian ARMA series, with its exact likelihood.

    .. math:: y_t - \mu_t = \sum_i \phi_i (y_{t-i} - \mu_{t-i}) + e_t + \sum_j \theta_j e_{t-j}

    Parameters
    ----------
    mu : tensor_like, shape () or (steps,)
        The mean, in the units of the data.
    sigma : tensor_like, shape ()
        Standard deviation of the shocks, in the units of the data.
    ar, ma : tensor_like, shapes (p,) and (q,)
        Coefficients. A non-stationary `ar` has zero density.
    steps : int, optional
        Length of the series, unless `observed`, `shape` or `dims` gives it.

    Examples
    --------
    >>> series = bm.distributions.ARMA.dist(mu=0.5, sigma=1, ar=[0.3], steps=3)
    >>> print(pm.logp(series, [0.1, 0.9, 0.4]).eval().round(2))
    [-1.04 -1.05 -0.94]
    """

    rv_op = KernelRV("ARMA", "(m),(),(p),(q),()->(t)", arma)

    @classmethod
    def dist(
        cls,
        mu: Tensor = 0.0,
        sigma: Tensor = 1.0,
        ar: Tensor = (),
        ma: Tensor = (),
        steps: Tensor = None,
        **kwargs: Tensor,
    ) -> Tensor:
        """Create the variable outside a model."""
        return cls.with_steps(
            cls.rv_op, [vector(mu), sigma, vector(ar), vector(ma)], steps, **kwargs
        )


class ThresholdARMA(SeriesDistribution):
    """An ARMA(1,1) whose coefficients switch with the last shock's sign and another variable.

    The density jumps in every parameter, so sample it with ``pm.sample_smc`` or
    ``pm.DEMetropolisZ``, not NUTS.

    Parameters
    ----------
    mu, sigma : tensor_like, shape ()
        The mean and the shocks' standard deviation, in the units of the data.
    ar, ma : tensor_like, shape (4,)
        Coefficients for (high, positive), (high, negative), (low, positive), (low, negative).
    threshold : tensor_like, shape ()
        The regime is high where `switch` is at least this.
    switch : tensor_like, shape (steps,)
        The switch variable, **already lagged**, without NaN.
    stationary : bool, default True
        Whether the state before the sample is unknown, or known to be zero.

    Examples
    --------
    >>> ar, ma = [0.2, 0.5, 0.5, 0.2], [0, 0, 0, 0]
    >>> series = bm.distributions.ThresholdARMA.dist(0.5, 1, ar, ma, 4, switch=[2, 5, 6])
    >>> print(pm.logp(series, [0.1, 0.9, 0.4]).eval().round(2))
    [-1.12 -1.1  -0.94]
    """

    rv_op = KernelRV("ThresholdARMA", "(),(),(r),(r),(),(n),(),()->(t)", threshold_kernel)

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
        **kwargs: Tensor,
    ) -> Tensor:
        """Create the variable outside a model."""
        ar, ma, switch = vector(ar), vector(ma), vector(switch)
        if {ar.type.shape[-1], ma.type.shape[-1]} - {4, None}:
            raise InputError("ar and ma need four values each, one a regime. Repeat equal ones.")
        parameters = [mu, sigma, ar, ma, threshold, switch, 1.0 * stationary]
        return cls.with_steps(
            cls.rv_op, parameters, switch.shape[-1] if steps is None else steps, **kwargs
        )


class ARGARCH(SeriesDistribution):
    """An autoregression with GARCH(1,1) variance and standardised errors.

    The density is conditional on the first ``len(ar)`` values, whose terms are zero.

    Parameters
    ----------
    mu : tensor_like, shape ()
        The mean, in the units of the data.
    ar : tensor_like, shape (p,)
        Autoregressive coefficients.
    omega, alpha, beta : tensor_like, shape ()
        The variance equation.
    start_variance : tensor_like, shape ()
        The variance and the squared error before the sample.
    errors : str, default "normal"
        As in `bayesmacro.ARGARCH`.
    error_shape : tensor_like
        The error law's parameters, in the order that `bayesmacro.ARGARCH` lists them.
    steps : int, optional
        Length of the series, unless `observed`, `shape` or `dims` gives it.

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
        **kwargs: Tensor,
    ) -> Tensor:
        """Create the variable outside a model."""
        innovations = Innovations.of(errors)
        names = innovations.names
        shape = vector(error_shape)
        if shape.type.shape[-1] not in (None, len(names)):
            raise InputError(f"{errors} errors need error_shape=[{', '.join(names)}].")
        parameters = [mu, vector(ar), omega, alpha, beta, shape, start_variance]
        op = KernelRV("ARGARCH", "(),(p),(),(),(),(s),(),()->(t)", _GARCH(innovations))
        return cls.with_steps(op, parameters, steps, **kwargs)


@dataclass(frozen=True)
class _GARCH:
    errors: Innovations

    def logpdf(self, y: Tensor, mu: Tensor, ar: Tensor, *rest: Tensor) -> Tensor:
        *equation, shape, start = rest
        law = self.errors.with_shape(list(shape))
        return garch.logpdf(y, mu, ar, garch.Variance(*equation), start, law)

    def simulate(self, rng: np.random.Generator, mu: Array, ar: Array, *rest: Tensor) -> Array:
        *coefficients, shape, start, steps = rest
        equation = garch.Variance(*coefficients)
        law = self.errors.with_shape(list(np.moveaxis(shape, -1, 0)))
        path = garch.Path(ar, equation, np.zeros(ar.shape), equation.following(start, start))
        return mu[..., None] + path.driven(law.sample((steps, *mu.shape), rng))
