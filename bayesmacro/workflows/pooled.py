"""What `forecast` returns for one series."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import FilePath, Values
from bayesmacro.core.model import AnyModel
from bayesmacro.core.results.states import state_table
from bayesmacro.core.storage import netcdf
from bayesmacro.data import marks, predictors, revisions, transforms
from bayesmacro.data.units import LEVEL
from bayesmacro.errors import InputError, collected, muted
from bayesmacro.evaluation.record import Backtest
from bayesmacro.forecasting.conversion import Basis
from bayesmacro.forecasting.forecast import Forecast
from bayesmacro.forecasting.predictive import Prediction
from bayesmacro.inference.summaries import band, evenly
from bayesmacro.lazy import cached_property
from bayesmacro.workflows import saving, tracking
from bayesmacro.workflows.members import MAIN, OTHERS, Member, weights
from bayesmacro.workflows.misses import one_step_pits
from bayesmacro.workflows.procedure import Procedure
from bayesmacro.workflows.saving import Sampled
from bayesmacro.workflows.verdict import Verdict

_DRAWS = 128


class PooledForecast(Forecast):
    """A `Forecast` with its members' weights and its track record.

    Attributes
    ----------
    transform : str
        How the series was modelled: "none", "diff" or "log", or a pool such as "log + diff".
    weights : Series
        Each member's share of the pool. They sum to one.
    models : dict
        The members, by name. Sample one to see its parameters and states.
    drivers : Series
        How far each other series of a table moved the first period's centre, in the units of this
        one, largest first. It is empty for a series on its own.
    """

    def __init__(self, drawn: Sampled) -> None:
        procedure, draws, (_, self._seed), notes, _ = drawn
        pool = procedure.pool
        prediction = self._predicted(drawn, pool)
        history = procedure.y.copy()
        self._forms = tuple(dict.fromkeys(member.form for member in pool.values()))
        if self._forms != transforms.AS_GIVEN:
            marks.mark(history, LEVEL)
        super().__init__(procedure.dates, prediction, history, marks.growth_scale(history))
        # Values of both signs may be growth rates, whose level is not the series itself.
        published = procedure.transform == "none" or history.min() > 0 or procedure.choice().slow
        if published and marks.units_of(history) is None:
            self._basis = Basis.of(self.index, prediction, history, LEVEL)
        self.warnings = list(notes)
        self.transform = " + ".join(self._forms)
        self.models: dict[str, AnyModel] = {name: member.model for name, member in pool.items()}
        self.weights = weights(pool)
        self._sampled = drawn
        self._procedure = procedure
        self._theta = evenly(draws[MAIN], _DRAWS)
        effects = {
            name: model.contract.space.named(draws[name]).get(f"mean_{OTHERS}", np.zeros(1)).mean()
            for name, model in self.models.items()
        }
        drivers = pd.Series(dtype=float) if procedure.signal is None else procedure.signal.drivers
        drivers = drivers * procedure.stretch("none")[-1] * self.weights.dot(pd.Series(effects))
        self.drivers = drivers.sort_values(key=abs, ascending=False).rename("effect")

    def _predicted(self, drawn: Sampled, pool: dict[str, Member]) -> Prediction:
        return drawn.procedure.prediction(pool, drawn.draws, drawn.seeds[1], driven=drawn.driven)

    @property
    def modelled(self) -> str:
        """`transform` in words."""
        return transforms.in_words(self._forms)

    def _heading(self) -> list[str]:
        return [*super()._heading(), f"Modelled {self.modelled}"]

    def save(self, path: FilePath) -> None:
        """Write the forecast, with its data and posteriors, to a file that `load` opens.

        Parameters
        ----------
        path : path
            A netCDF file, which is written atomically.
        """
        netcdf.save(saving.contents(self._sampled), path)

    def update(self, y: Values, predictors: Values | None = None) -> "PooledForecast":
        """Forecast again, with new or revised data and the same arguments.

        Parameters
        ----------
        y : Series, array_like or float
            The new values, or the whole series, in the units that were first given.
        predictors : DataFrame or Series, optional
            Their new values, if the forecast has predictors.

        Returns
        -------
        Forecast
            What `forecast` gives for all the data. This one is unchanged.
        """
        old = self._procedure
        if old.signal is not None:
            raise InputError("Other series informed this forecast. Update the whole table's.")
        with collected(emit=True) as notes:
            procedure = revised(old, revisions.merged(old.y, y), predictors)
        return PooledForecast(sampled(procedure, self._sampled.seeds[0], notes))

    @cached_property
    def record(self) -> Backtest:
        """How this procedure forecast the past, at each horizon. It is computed on first use.

        It uses no series' values after an origin, even those of a series that comes out earlier.
        """
        return tracking.Track(self._procedure, self._seed).record()

    @cached_property
    def verdict(self) -> Verdict:
        """The procedure's record beside a benchmark's. It is computed on first use.

        For growth rates that is an AR(2) one step ahead, and for levels a random walk with drift at
        every horizon. It covers the latest 200 periods of `record` at most, and uses the data as
        they stand today.
        """
        return tracking.verdict(self._procedure, self._seed)

    def states(self, level: float = 0.9) -> pd.DataFrame:
        """Estimate the trend and the volatility after each period, from the main member.

        Parameters
        ----------
        level : float, default 0.9
            Coverage of the bands.

        Returns
        -------
        DataFrame, shape (n, 3 m + 1)
            As in the `states` of an `AdaptiveAR` posterior, in the first form of `transform`. The
            last column, `pit`, is the probability that the period before gave to a value this low.
        """
        contract = self.models[MAIN].contract
        level = checks.number("level", level, 0, 1)
        table = state_table(contract, lambda function: band(function(self._theta), level))
        return table.assign(pit=one_step_pits(contract, self._theta, _DRAWS))


def sampled(procedure: Procedure, seed: int | np.random.Generator, notes: list[str]) -> Sampled:
    """Sample a procedure's posteriors, after the warnings in `notes`."""
    rng = checks.generator(seed)
    of_paths = int(rng.integers(2**31))
    with collected(emit=True) as more:
        pool = procedure.members()
        draws = procedure.draws(pool, rng)
    seeds = seed if isinstance(seed, int) else of_paths, of_paths
    return Sampled(procedure, draws, seeds, list(dict.fromkeys(notes + more)))


def revised(old: Procedure, y: pd.Series, new_predictors: Values | None) -> Procedure:
    """Return a procedure for a longer or revised series, with any new values of its predictors."""
    if old.predictors is None and new_predictors is not None:
        raise InputError("This forecast has no predictors. Call bm.forecast to add some.")
    table = old.predictors
    if new_predictors is not None:
        with muted():
            earlier = predictors.matched(old.predictors, old.y, True)
        table = revisions.beside(earlier, new_predictors, y, "predictors")
    fresh = replace(old, predictors=table, signal=None, settled=None)
    return fresh.on(y, old.transform, old.bounds)
