"""What can be read off any model that has a state, or the coefficients ar1... and ma1..."""

from abc import abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING

import pandas as pd

from bayesmacro import checks, lazy, limits
from bayesmacro.aliases import Array, Batch
from bayesmacro.core.results.classical import ClassicalFit
from bayesmacro.core.results.fit import Fit
from bayesmacro.core.results.posterior import PosteriorFit
from bayesmacro.core.specification.contract import Contract
from bayesmacro.core.specification.equations import Equations
from bayesmacro.core.specification.lags import coefficients
from bayesmacro.kernels import arma

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_DRAWS = 1024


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


def state_table(
    contract: Contract, band: Callable[[Callable[[Array], Array]], Array]
) -> pd.DataFrame:
    """Tabulate the states, given a way to summarise a function of the parameters."""
    likelihood = contract.likelihood
    dates = contract.labels
    assert isinstance(likelihood, Equations)

    def described(theta: Array) -> Array:
        values = contract.program.map(Equations.described, theta)
        return values[:, : len(dates)].reshape(len(theta), -1)

    estimate, _, lower, upper = band(described).T.reshape(4, len(dates), len(likelihood.columns))
    parts = {"": estimate, "_lower": lower, "_upper": upper}
    columns = {
        name + suffix: values[:, place]
        for place, name in enumerate(likelihood.columns)
        for suffix, values in parts.items()
    }
    return pd.DataFrame(columns, dates)


class StateAnalysis(Fit):
    """The state through time. Bands are classical or posterior, as the fit is."""

    def states(self, level: float = 0.9) -> pd.DataFrame:
        """Estimate the state after each period, given the data up to it.

        Parameters
        ----------
        level : float, default 0.9
            Coverage of the bands, which reflect uncertainty about the parameters.

        Returns
        -------
        DataFrame, shape (n, 3 m)
            For each quantity, such as `trend`, its estimate, `trend_lower` and `trend_upper`.
        """
        level = checks.number("level", level, 0, 1)
        return state_table(self.contract, lambda function: self.band(function, level, _DRAWS))

    def plot_states(self, level: float = 0.9) -> "Figure":
        """Draw the data and each quantity of `states`, with bands of this coverage."""
        return lazy.plots().states(self, level)


class StateFit(StateAnalysis, ClassicalFit):
    """A model with a state, fitted by maximum likelihood."""


class StatePosterior(StateAnalysis, PosteriorFit):
    """The posterior of a model with a state."""
