"""What can be read off a stochastic volatility fit of either kind."""

import jax.numpy as jnp
import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Data, Params, Tensor
from bayesmacro.core.results.classical import ClassicalFit
from bayesmacro.core.results.posterior import PosteriorFit
from bayesmacro.core.results.states import StateAnalysis
from bayesmacro.models.volatility.specification import VolatilityLikelihood

# Each group of draws takes its own levels, so that together they resolve the tails.
_DRAWS = 128
_GROUPS = 8
_LEVELS = 40


class VolatilityAnalysis(StateAnalysis):
    """The latent volatility through time."""

    def states(self, level: float = 0.9) -> pd.DataFrame:
        """Estimate each period's standard deviation, given the data up to it.

        Parameters
        ----------
        level : float, default 0.9
            Probability of the band. It reflects that the volatility is latent and, for a
            posterior, uncertainty about the parameters too.

        Returns
        -------
        DataFrame, shape (n, 3)
            The median `volatility`, `volatility_lower` and `volatility_upper`, in the data's units.
        """
        tail = (1 - checks.number("level", level, 0, 1)) / 2
        dates = self.contract.labels
        theta = self.thinned(_DRAWS)
        wanted = np.array([0.5, tail, 1 - tail])
        if len(theta) == 1:
            values = self.contract.program.map(_quantiles, theta, levels=wanted)[0].T
        else:
            levels = (np.arange(_GROUPS * _LEVELS) + 0.5) / (_GROUPS * _LEVELS)
            each = [
                self.contract.program.map(_quantiles, theta[n::_GROUPS], levels=levels[n::_GROUPS])
                for n in range(_GROUPS)
            ]
            values = np.quantile(np.concatenate(each), wanted, axis=(0, 2))
        names = ["volatility", "volatility_lower", "volatility_upper"]
        return pd.DataFrame(np.exp(values.T[: len(dates)] / 2), dates, names)


class VolatilityFit(VolatilityAnalysis, ClassicalFit):
    """A stochastic volatility model fitted by maximum likelihood."""


class VolatilityPosterior(VolatilityAnalysis, PosteriorFit):
    """The posterior of a stochastic volatility model."""


def _quantiles(likelihood: VolatilityLikelihood, p: Params, data: Data) -> Tensor:
    """Return quantiles (n, levels) of the filtered log variance."""
    _, filtered, grid = likelihood.filtered(p, data["y"])
    # Half of a point's probability lies on each side of it.
    below = filtered.cumsum(axis=1) - filtered / 2
    interpolate = jnp.vectorize(jnp.interp, signature="(m),(g),(g)->(m)")
    return interpolate(data["levels"], below, grid.log_variance)
