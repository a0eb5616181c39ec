"""The response to a shock, for any model with the coefficients ar1... and ma1..."""

from abc import abstractmethod

import pandas as pd

from bayesmacro import checks, limits
from bayesmacro.aliases import Array, Batch
from bayesmacro.core.results.fit import Fit
from bayesmacro.core.specification.lags import coefficients
from bayesmacro.kernels import arma


class Responses(Fit):
    """Persistence and impulse responses. Bands are classical or posterior, as the fit is."""

    def persistence(self, level: float = 0.95) -> pd.Series:
        """Estimate A(1), the long-run change in the level after a unit shock.

        It is 0 for a trend-stationary level and 1 for a random walk.

        Parameters
        ----------
        level : float, default 0.95
            Coverage of the interval.

        Returns
        -------
        Series
            `estimate`, `std_error`, `lower` and `upper`, without units. A posterior with a heavy
            tail has no `std_error`.
        """
        return self.derive(self.contract.derived, level).loc["persistence"]

    def impulse_response(
        self, horizon: int = 20, of: str = "level", level: float = 0.95
    ) -> pd.DataFrame:
        """Trace the effect of a unit shock.

        Parameters
        ----------
        horizon : int, default 20
            The last period after the shock.
        of : {"level", "growth"}, default "level"
            The level's response is the running sum of the growth rate's.
        level : float, default 0.95
            Coverage of the band.

        Returns
        -------
        DataFrame, shape (horizon + 1, 4)
            `estimate`, `std_error`, `lower` and `upper`, per unit of shock.
        """
        table = self.derive(lambda params: responses(params, *self._order, horizon, of), level)
        return table.rename_axis("horizon")

    @property
    @abstractmethod
    def _order(self) -> tuple[int, int]:
        """The AR and MA orders."""


def responses(params: Batch, p: int, q: int, horizon: int, of: str) -> Array:
    """Return impulse responses of the level or of growth, shape (sets, horizon + 1)."""
    horizon = checks.integer("horizon", horizon, 0, limits.HORIZON)
    weights = arma.impulse_response(
        coefficients(params, "ar", p), coefficients(params, "ma", q), horizon
    )
    return (
        weights.cumsum(axis=1)
        if checks.choice("of", of, ("level", "growth")) == "level"
        else weights
    )
