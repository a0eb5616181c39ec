"""Time-series likelihoods as PyMC distributions."""

from bayesmacro import checks
from bayesmacro.aliases import Tensor
from bayesmacro.distributions.base import KernelRV, SeriesDistribution, vector
from bayesmacro.errors import InputError
from bayesmacro.kernels.garch import ERRORS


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
    """

    rv_op = KernelRV("arma", "(m),(),(p),(q),()->(t)")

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
        return cls.with_steps([vector(mu), sigma, vector(ar), vector(ma)], steps, **kwargs)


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
    """

    rv_op = KernelRV("threshold", "(),(),(r),(r),(),(n),(),()->(t)")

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
        return cls.with_steps(parameters, switch.shape[-1] if steps is None else steps, **kwargs)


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
        errors: str = "normal",
        error_shape: Tensor = (),
        steps: Tensor = None,
        **kwargs: Tensor,
    ) -> Tensor:
        """Create the variable outside a model."""
        names, shape = ERRORS[checks.choice("errors", errors, ERRORS)].shape, vector(error_shape)
        if shape.type.shape[-1] not in (None, len(names)):
            raise InputError(f"{errors} errors need error_shape=[{', '.join(names)}].")
        parameters = [mu, vector(ar), omega, alpha, beta, shape, start_variance]
        return _BY_ERRORS[errors].with_steps(parameters, steps, **kwargs)


_BY_ERRORS: dict[str, Tensor] = {
    name: type(
        "ARGARCH",
        (SeriesDistribution,),
        {"rv_op": KernelRV(f"garch.{name.replace('-', '_')}", "(),(p),(),(),(),(s),(),()->(t)")},
    )
    for name in ERRORS
}
