"""Laws of one value as PyMC distributions, each with `logp`, `logcdf` and random draws."""

from typing import Any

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
        trend: Any,
        volatility: Any,
        jump_up: Any,
        jump_down: Any,
        jump_rate: Any,
        p_up: Any = 0.5,
        dt: Any = 1.0,
        **kwargs: Any,
    ) -> Tensor:
        """Create the variable outside a model."""
        return super().dist([trend, volatility, jump_up, jump_down, jump_rate, p_up, dt], **kwargs)
