"""Results of models whose state is worth reading."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import pandas as pd

from bayesmacro import checks, drawing
from bayesmacro.aliases import Array
from bayesmacro.core.results.classical import ClassicalFit
from bayesmacro.core.results.fit import Fit
from bayesmacro.core.results.posterior import PosteriorFit
from bayesmacro.core.specification.contract import Contract
from bayesmacro.core.specification.equations import Equations

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAWS = 1024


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
        return drawing.plots().states(self, level)


class StateFit(StateAnalysis, ClassicalFit):
    """A model with a state, fitted by maximum likelihood."""


class StatePosterior(StateAnalysis, PosteriorFit):
    """The posterior of a model with a state."""
