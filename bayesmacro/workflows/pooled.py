"""What `forecast` returns for one series."""

import functools
from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesmacro.aliases import Array
from bayesmacro.core.series import AnySeriesModel
from bayesmacro.data.series import growth_scale
from bayesmacro.evaluation.record import Backtest
from bayesmacro.forecasting.forecast import Forecast
from bayesmacro.workflows.procedure import OTHERS, Procedure, weights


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
