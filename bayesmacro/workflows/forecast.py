"""The best density forecast of one series, in one call."""

import contextlib
import functools
from collections.abc import Iterable

import pandas as pd

from bayesmacro import checks, limits
from bayesmacro.aliases import Seed, Values
from bayesmacro.core.series import AnySeriesModel
from bayesmacro.data import calendar
from bayesmacro.data.series import SEASONAL, as_series, growth_scale, is_seasonal, ties
from bayesmacro.errors import ConvergenceWarning, DataWarning, InputError, muted, recorded, warn
from bayesmacro.evaluation.backtests import backtest, position
from bayesmacro.evaluation.onepass import UNSOUND, OnePass
from bayesmacro.evaluation.pools import pool, pool_backtests
from bayesmacro.evaluation.record import Backtest
from bayesmacro.forecasting.forecast import Forecast
from bayesmacro.models import ARGARCH, AdaptiveAR

_PARTICLES, _PATHS = 3000, 4000
# By default a track record starts after at least this many values.
_TRAINING = 16
# GARCH is a hedge for series that the adaptive model reads badly. Its tails are fixed, so that a
# calm sample cannot rule out a disaster. The manual has the evidence.
_SHARES, _HEDGE_TAILS = {"AdaptiveAR": 0.85, "GARCH-t": 0.15}, {"nu": 3.0}


class PooledForecast(Forecast):
    """What `forecast` returns: a `Forecast` with its members' weights and its track record.

    Attributes
    ----------
    weights : Series
        Each member's share of the pool. They sum to one.
    models : dict
        The members, by name. Sample one to see its parameters and states.
    """

    def __init__(
        self, pooled: Forecast, models: dict[str, AnySeriesModel], start: object, seed: int
    ) -> None:
        super().__init__(pooled.index, pooled.prediction, pooled.history, pooled.scale)
        self.models, self.weights = models, _weights(models)
        self._start, self._seed = start, seed

    @functools.cached_property
    def record(self) -> Backtest:
        """How this procedure forecast the past, at each horizon. It is computed on first use."""
        start = _middle(self.history) if self._start is None else self._start
        training = self.history.iloc[: position(self.history.index, start)]
        records = {
            name: backtest(model, start, len(self), "sequential", seed=self._seed)
            for name, model in self.models.items()
            if name == "AdaptiveAR" or _hedge(training)
        }
        return pool_backtests(records, _weights(records))


def forecast(
    y: Values,
    horizon: int,
    start: object = None,
    predictors: Values | None = None,
    seed: Seed = 0,
) -> PooledForecast:
    """Forecast the density of the coming periods, with defaults that serve any series.

    It pools the posterior predictive densities of `AdaptiveAR` and of an AR(2)-GARCH with
    t(3) errors, which is left out if the series is too short for it.

    Parameters
    ----------
    y : Series or array_like, shape (n,)
        Growth rates or changes, seasonally adjusted. NaN is a missing value. It needs 8 values.
    horizon : int
        How many periods to forecast.
    start : date or label, optional
        The first date forecast in `record`. The default is the middle of the sample. It has no
        effect on the forecast itself.
    predictors : DataFrame, Series or array_like, shape (n, r), optional
        Series that lead `y`, such as financial conditions. Pass them unlagged, at the frequency
        of `y` or a higher one.
    seed : int or None, default 0
        Seeds the posteriors and the paths.

    Returns
    -------
    Forecast
        In the units of `y`, with `weights`, `models` and `record`.
    """
    horizon = checks.integer("horizon", horizon, 1, limits.HORIZON)
    rng = checks.generator(seed)
    with recorded() as notes:
        series = as_series(y)
        models: dict[str, AnySeriesModel] = {
            "AdaptiveAR": AdaptiveAR(series, predictors=predictors),
            **_hedge(series),
        }
        if start is not None:
            _require_training(series, position(series.index, start))
        if is_seasonal(series):
            warn(DataWarning(f"y {SEASONAL}"))
        dates, members = calendar.following(series.index, horizon), {}
        for name, model in models.items():
            posterior = OnePass(model, range(len(series), len(series) + 1), _PARTICLES, rng)
            if not posterior.sound:
                warn(ConvergenceWarning(UNSOUND.format(f"the last period, for {name}")))
            prediction = posterior.predict(dates, _PATHS, rng)
            members[name] = Forecast(dates, prediction, series, growth_scale(series))
        if note := ties(series):
            warn(DataWarning(note))
    result = PooledForecast(
        pool(members, _weights(models)), models, start, int(rng.integers(2**31))
    )
    result.warnings += notes
    return result


def _weights(members: Iterable[str]) -> pd.Series:
    shares = pd.Series({name: _SHARES[name] for name in members}, name="weight")
    return shares / shares.sum()


def _hedge(y: pd.Series) -> dict[str, AnySeriesModel]:
    """Return the GARCH member, unless too few values follow one another for its lags."""
    with muted(), contextlib.suppress(InputError):
        return {"GARCH-t": ARGARCH(y, 2, "t", fixed=_HEDGE_TAILS)}
    return {}


def _middle(y: pd.Series) -> object:
    """Return the first date of the second half of the observed values."""
    observed = y.dropna().index
    if len(observed) <= _TRAINING:
        raise InputError(
            f"A track record needs over {_TRAINING} values, and y has {len(observed)}. The "
            "forecast itself is unaffected."
        )
    return observed[max(len(observed) // 2, _TRAINING)]


def _require_training(y: pd.Series, first: int) -> None:
    if (count := y.iloc[:first].count()) < 8:
        raise InputError(f"Only {count} values come before start, and 8 are needed. Start later.")
