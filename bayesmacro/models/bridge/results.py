"""Fits of a bridge equation."""

from typing import NoReturn

import numpy as np

from bayesmacro import checks, limits
from bayesmacro.aliases import Json, Seed
from bayesmacro.core.results.classical import ClassicalFit
from bayesmacro.core.results.fit import Fit, Future
from bayesmacro.core.results.posterior import PosteriorFit
from bayesmacro.data import calendar
from bayesmacro.errors import InputError
from bayesmacro.forecasting import simulation
from bayesmacro.forecasting.dynamics import Led
from bayesmacro.forecasting.forecast import Forecast


class BridgeAnalysis(Fit):
    """The nowcast of a classical fit or a posterior."""

    def forecast(
        self, horizon: int = 1, *, paths: int = 4000, seed: Seed = 0, **future: Future
    ) -> Forecast:
        """Nowcast the periods that the indicators reach into, from this equation alone.

        Parameters
        ----------
        horizon : int, default 1
            How many periods. `nowcast` goes on beyond the indicators.
        paths : int, default 4000
            How many paths to simulate.
        seed : int or None, default 0
            Seeds the paths.
        **future
            None is accepted. Give new values of the indicators to the model.

        Returns
        -------
        Forecast
            In the units of the data. Its scale is that of the errors which this stage of the
            period has lately had. A posterior's includes parameter uncertainty.
        """
        horizon = checks.integer("horizon", horizon, 1, limits.HORIZON)
        paths = checks.integer("paths", paths, 2, limits.DRAWS)
        if future:
            raise InputError(f"This forecast takes no {next(iter(future))}=. Leave it out.")
        slopes = self.theta[:, :-1]
        covariance = np.cov(slopes, rowvar=False, ddof=0)
        laws = vars(self.model)["equation"].laws(slopes.mean(axis=0), covariance)
        if horizon > len(laws):
            raise InputError(
                f"This model reads its indicators for {len(laws)} period(s). For later ones, call "
                f"bm.nowcast(y, indicators, {horizon})."
            )
        rng = checks.generator(seed)
        prediction = simulation.simulate(Led(laws), np.zeros(paths), horizon, rng)
        y = self.contract.observed
        return Forecast.of(calendar.following(y.index, horizon), prediction, y)


class BridgeFit(BridgeAnalysis, ClassicalFit):
    """A bridge equation, fitted by maximum likelihood."""


class BridgePosterior(BridgeAnalysis, PosteriorFit):
    """The posterior of a bridge equation."""

    def update(self, *values: Json, **others: Json) -> NoReturn:
        """Refuse, since new data change every regressor."""
        raise InputError(
            "New data change a bridge equation's regressors. Build and sample it anew."
        )
