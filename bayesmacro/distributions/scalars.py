"""Laws of one value as PyMC distributions, each with `logp`, `logcdf` and random draws."""

from bayesmacro.aliases import Tensor
from bayesmacro.distributions.base import KernelDistribution, KernelRV


def _scalar(kernel: str, parameters: int) -> KernelRV:
    return KernelRV(kernel, ",".join(["()"] * parameters) + "->()")


class JumpMixture(KernelDistribution):
    r"""The change in a jump diffusion over an interval `dt`.

    .. math:: x = \omega\,dt + \eta \sqrt{dt}\, z + \nu_s U - \nu_f D

    U and D are independent Poisson counts of up and down jumps. All arguments broadcast.

    Parameters
    ----------
    trend, volatility : tensor_like
        The diffusion's mean and standard deviation over one unit of time.
    jump_up, jump_down : tensor_like
        Jump sizes, both non-negative, in the units of the data.
    jump_rate : tensor_like
        Jumps of either sign in one unit of time.
    p_up : tensor_like, default 0.5
        The share of jumps that go up.
    dt : tensor_like, default 1
        The length of the interval.
    """

    rv_op = _scalar("jumps", 7)

    @classmethod
    def dist(
        cls,
        trend: Tensor,
        volatility: Tensor,
        jump_up: Tensor,
        jump_down: Tensor,
        jump_rate: Tensor,
        p_up: Tensor = 0.5,
        dt: Tensor = 1.0,
        **kwargs: Tensor,
    ) -> Tensor:
        """Create the variable outside a model."""
        return super().dist([trend, volatility, jump_up, jump_down, jump_rate, p_up, dt], **kwargs)


class AsymmetricLaplace(KernelDistribution):
    r"""An exponential on each side of `mu`, with half the mass on each.

    This is not ``pm.AsymmetricLaplace``, whose density is continuous.
    The density jumps at `mu` unless the scales are equal. NUTS cannot see that, so give a free
    `mu` a gradient-free step, such as ``pm.Slice([mu])``.

    Parameters
    ----------
    mu : tensor_like
        The median, in the units of the data.
    scale_left, scale_right : tensor_like
        Mean distances below and above `mu`: the thesis's psi and phi.
    """

    rv_op = _scalar("families.AsymmetricLaplace", 3)

    @classmethod
    def dist(cls, mu: Tensor, scale_left: Tensor, scale_right: Tensor, **kwargs: Tensor) -> Tensor:
        """Create the variable outside a model."""
        return super().dist([mu, scale_left, scale_right], **kwargs)


class NormalLaplace(KernelDistribution):
    r"""A mixture of a normal and a Laplace law with the same centre.

    Parameters
    ----------
    mu : tensor_like
        The median, in the units of the data.
    sigma : tensor_like
        The normal's standard deviation.
    scale : tensor_like
        The Laplace part's mean distance from `mu`.
    weight : tensor_like
        The probability of the normal.
    """

    rv_op = _scalar("families.NormalLaplace", 4)

    @classmethod
    def dist(
        cls, mu: Tensor, sigma: Tensor, scale: Tensor, weight: Tensor, **kwargs: Tensor
    ) -> Tensor:
        """Create the variable outside a model."""
        return super().dist([mu, sigma, scale, weight], **kwargs)


class NAL(KernelDistribution):
    r"""A mixture of a normal and an `AsymmetricLaplace` with the same median.

    The density jumps at `mu` unless the scales are equal. NUTS cannot see that, so give a free
    `mu` a gradient-free step, such as ``pm.Slice([mu])``.

    Parameters
    ----------
    mu : tensor_like
        The median, in the units of the data.
    sigma : tensor_like
        The normal's standard deviation.
    scale_left, scale_right : tensor_like
        Mean distances below and above `mu`: the thesis's psi and phi.
    weight : tensor_like
        The probability of the normal.
    """

    rv_op = _scalar("families.NAL", 5)

    @classmethod
    def dist(
        cls,
        mu: Tensor,
        sigma: Tensor,
        scale_left: Tensor,
        scale_right: Tensor,
        weight: Tensor,
        **kwargs: Tensor,
    ) -> Tensor:
        """Create the variable outside a model."""
        return super().dist([mu, sigma, scale_left, scale_right, weight], **kwargs)


class ConvolutedNAL(KernelDistribution):
    r"""A normal plus one exponential and minus another. It is smooth, so NUTS suits it.

    Parameters
    ----------
    mu, sigma : tensor_like
        The normal's mean and standard deviation, in the units of the data.
    scale_left, scale_right : tensor_like
        Means of the exponentials that are subtracted and added: 1 / beta and 1 / alpha.
    """

    rv_op = _scalar("families.ConvolutedNAL", 4)

    @classmethod
    def dist(
        cls, mu: Tensor, sigma: Tensor, scale_left: Tensor, scale_right: Tensor, **kwargs: Tensor
    ) -> Tensor:
        """Create the variable outside a model."""
        return super().dist([mu, sigma, scale_left, scale_right], **kwargs)


# PyMC has the laws below. These versions let every Density run on its own kernel.


class Normal(KernelDistribution):
    """The normal law."""

    rv_op = _scalar("families.Normal", 2)

    @classmethod
    def dist(cls, mu: Tensor, sigma: Tensor, **kwargs: Tensor) -> Tensor:
        """Create the variable outside a model."""
        return super().dist([mu, sigma], **kwargs)


class StudentT(KernelDistribution):
    """Student's t law."""

    rv_op = _scalar("families.StudentT", 3)

    @classmethod
    def dist(cls, mu: Tensor, sigma: Tensor, nu: Tensor, **kwargs: Tensor) -> Tensor:
        """Create the variable outside a model."""
        return super().dist([mu, sigma, nu], **kwargs)


class Laplace(KernelDistribution):
    """The Laplace law."""

    rv_op = _scalar("families.Laplace", 2)

    @classmethod
    def dist(cls, mu: Tensor, scale: Tensor, **kwargs: Tensor) -> Tensor:
        """Create the variable outside a model."""
        return super().dist([mu, scale], **kwargs)


class NormalMixture(KernelDistribution):
    """A mixture of two normals."""

    rv_op = _scalar("families.NormalMixture", 5)

    @classmethod
    def dist(
        cls,
        mu1: Tensor,
        sigma1: Tensor,
        mu2: Tensor,
        sigma2: Tensor,
        weight: Tensor,
        **kwargs: Tensor,
    ) -> Tensor:
        """Create the variable outside a model."""
        return super().dist([mu1, sigma1, mu2, sigma2, weight], **kwargs)
