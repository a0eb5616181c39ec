"""Panel likelihoods as PyMC distributions."""

import numpy as np
import pytensor.tensor as pt

from bayesmacro.aliases import Tensor
from bayesmacro.distributions.base import KernelDistribution, KernelRV
from bayesmacro.errors import InputError
from bayesmacro.kernels import income
from bayesmacro.kernels.income_moments import Process, share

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
