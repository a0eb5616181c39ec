"""Time-series likelihoods as PyMC distributions."""

from typing import Any

from bayesmacro.aliases import Tensor
from bayesmacro.distributions.base import KernelRV, SeriesDistribution, vector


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
        mu: Any = 0.0,
        sigma: Any = 1.0,
        ar: Any = (),
        ma: Any = (),
        steps: Any = None,
        **kwargs: Any,
    ) -> Tensor:
        """Create the variable outside a model."""
        return cls._build([vector(mu), sigma, vector(ar), vector(ma)], steps, **kwargs)
