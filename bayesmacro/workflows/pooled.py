"""What `forecast` returns for one series."""

import functools
from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array
from bayesmacro.core.results.states import state_table
from bayesmacro.core.series import AnySeriesModel
from bayesmacro.core.specification.equations import Equations
from bayesmacro.data.series import growth_scale
from bayesmacro.evaluation.record import Backtest
from bayesmacro.forecasting.forecast import Forecast
from bayesmacro.inference.summaries import band, evenly
from bayesmacro.workflows.procedure import MAIN, OTHERS, Procedure, weights
from bayesmacro.workflows.verdict import Verdict

_DRAWS = 128


class PooledForecast(Forecast):
    """A `Forecast` with its members' weights and its track record.

    Attributes
    ----------
    weights : Series
        Each member's share of the pool. They sum to one.
    models : dict
        The members, by name. Sample one to see its parameters and states.
    drivers : Series
        How far each other series of a table moved the first period's centre, in the units of this
        one, largest first. It is empty for a series on its own.
    """

    def __init__(
        self,
        procedure: Procedure,
        models: dict[str, AnySeriesModel],
        draws: Mapping[str, Array],
        seed: int,
    ) -> None:
        prediction, y = procedure.prediction(models, draws, seed), procedure.y
        super().__init__(procedure.dates, prediction, y, growth_scale(y))
        self.models, self.weights = models, weights(models)
        self._procedure, self._seed = procedure, seed
        self._theta = evenly(draws[MAIN], _DRAWS)
        effects = {
            name: model.contract.space.named(draws[name]).get(f"mean_{OTHERS}", np.zeros(1)).mean()
            for name, model in models.items()
        }
        drivers = pd.Series(dtype=float) if procedure.signal is None else procedure.signal.drivers
        drivers = drivers * self.weights.dot(pd.Series(effects))
        self.drivers = drivers.sort_values(key=abs, ascending=False).rename("effect")

    @functools.cached_property
    def record(self) -> Backtest:
        """How this procedure forecast the past, at each horizon. It is computed on first use.

        It uses no series' values after an origin, even those of a series that comes out earlier.
        """
        return self._procedure.record(self._seed)

    @functools.cached_property
    def verdict(self) -> Verdict:
        """The procedure's one-step record beside an AR(2)'s. It is computed on first use.

        It covers the latest 200 periods of `record` at most, and uses the data as they stand today.
        """
        return self._procedure.verdict(self._seed)

    def states(self, level: float = 0.9) -> pd.DataFrame:
        """Estimate the trend and the volatility after each period, from the main member.

        Parameters
        ----------
        level : float, default 0.9
            Coverage of the bands.

        Returns
        -------
        DataFrame, shape (n, 3 m + 1)
            As in the `states` of an `AdaptiveAR` posterior, in the units of the data. The last
            column, `pit`, is the probability that the period before gave to a value this low.
        """
        contract, level = self.models[MAIN].contract, checks.number("level", level, 0, 1)
        table = state_table(contract, lambda function: band(function(self._theta), level))
        pit = contract.program.map(Equations.probabilities, self._theta).mean(axis=0)
        return table.assign(pit=pit[: len(table)])
