"""The change in a jump diffusion over one interval (Posch, 2007), from `kernels.jumps`."""

import math
from dataclasses import replace
from typing import Self

import numpy as np

from bayesmacro.aliases import Shape, Tensor
from bayesmacro.kernels import jumps
from bayesmacro.laws.base import Argument, ClosedForm, location, scale
from bayesmacro.parameters import positive, share

_SIZE = Argument("scale", 0, np.inf, True, positive("size", 2.5, 0.6, search=(0.5, 30)))
_RATE = Argument("shape", 0, np.inf, True, positive("rate", 0.07, 1, search=(0, 1)))
_UP = Argument("shape", 0, 1, True, replace(share("up", 2, 2), loc=0.5, search=(0, 1)), None, 0.5)
_INTERVAL = Argument("constant", 0, default=1.0)


class JumpMixture(ClosedForm):
    """A normal, plus Poisson numbers of up and down jumps.

    Parameters
    ----------
    trend, volatility : float or array
        The normal's mean and standard deviation over one unit of time.
    jump_up, jump_down : float or array
        Jump sizes, both non-negative.
    jump_rate : float or array
        Jumps of either sign in one unit of time.
    p_up : float or array, default 0.5
        The share of jumps that go up.
    dt : float or array, default 1
        The length of the period.

    Examples
    --------
    >>> print(round(float(bm.laws.JumpMixture(0, 1, 2, 3, jump_rate=0.2).cdf(1.0)), 3))
    0.797
    """

    trend: Tensor = location()
    volatility: Tensor = scale()
    jump_up: Tensor = _SIZE
    jump_down: Tensor = _SIZE
    jump_rate: Tensor = _RATE
    p_up: Tensor = _UP
    dt: Tensor = _INTERVAL
    costly = True

    def _logpdf(self, x: Tensor) -> Tensor:
        return jumps.logpdf(x, **vars(self))

    def _logcdf(self, x: Tensor) -> Tensor:
        return jumps.logcdf(x, **vars(self))

    def _draw(self, rng: np.random.Generator, shape: Shape) -> Tensor:
        return jumps.simulate(rng, **vars(self))

    def moment(self, order: int) -> Tensor:
        """Return the moment of this order about ``trend * dt``."""
        cumulants = [jumps.cumulant(n, **vars(self) | {"trend": 0.0}) for n in range(order + 1)]
        moments = [1.0]
        for n in range(1, order + 1):
            terms = (math.comb(n - 1, k) * cumulants[n - k] * moments[k] for k in range(n))
            moments.append(sum(terms))
        return moments[order]

    def mean(self) -> Tensor:
        """Return the mean."""
        return jumps.cumulant(1, **vars(self))

    def bulk(self) -> tuple[Tensor, Tensor]:
        """Return the mean and the standard deviation."""
        return self.mean(), jumps.cumulant(2, **vars(self)) ** 0.5

    def rescaled(self, shift: Tensor, stretch: Tensor = 1.0) -> Self:
        """Return the distribution of ``shift + stretch * x``, for a positive stretch."""
        return super().rescaled(shift / self.dt, stretch)
