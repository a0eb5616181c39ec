"""The best density forecast of a series, or of a table of them, in one call."""

from concurrent.futures import Executor
from dataclasses import replace

import pandas as pd

from bayesmacro import checks, limits
from bayesmacro.aliases import FilePath, Seed, Values
from bayesmacro.data import tables
from bayesmacro.data.series import as_series
from bayesmacro.data.vintages import Vintages
from bayesmacro.errors import InputError, recorded
from bayesmacro.inference.replicate import Running, lasting_seed
from bayesmacro.workflows.many import Forecasts, forecast_all
from bayesmacro.workflows.pooled import PooledForecast
from bayesmacro.workflows.procedure import Procedure


def forecast(
    y: Values,
    horizon: int,
    start: object = None,
    predictors: Values | None = None,
    seed: Seed = 0,
    *,
    seasonal: bool | int | None = None,
    vintages: Vintages | None = None,
    outcome: int | str | None = None,
    together: bool = True,
    executor: Executor | None = None,
    checkpoint: FilePath | None = None,
    progress: bool | None = None,
) -> PooledForecast | Forecasts:
    """Forecast the density of the coming periods, with defaults that serve any series.

    It pools the posterior predictive densities of `AdaptiveAR` and of a hedge with t(3) errors.
    That is an AR(2)-GARCH, or a second `AdaptiveAR` where seasons or other series say much.

    Parameters
    ----------
    y : Series or array_like of shape (n,), or DataFrame
        Growth rates or changes. NaN is a missing value, and a series needs 8 others. A table has
        a column for each series, or the columns `unique_id`, `ds` and `y`. Its series may start
        and end at different dates, and each is forecast from its own last value.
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
    seasonal : bool or int, optional
        As in `AdaptiveAR`. By default it is detected, with a warning if it is found.
    vintages, outcome
        For one series, they make `record` a real-time one, as in `backtest`.
    together : bool, default True
        Whether a table's series inform each other's forecasts.
    executor, checkpoint, progress
        For a table, as in `replicate`. The results do not depend on the executor.

    Returns
    -------
    Forecast, or a mapping of them by name
        In the units of `y`, with `weights`, `models`, `drivers` and `record`. The mapping has
        `summary()`, `failures` and `warnings`.

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> forecast = bm.forecast(y, horizon=2)
    >>> forecast.periods, forecast.weights.to_dict()
    (['2009Q4', '2010Q1'], {'AdaptiveAR': 0.85, 'GARCH-t': 0.15})
    """
    horizon = checks.integer("horizon", horizon, 1, limits.HORIZON)
    checks.choice("together", together, (True, False))
    template = Procedure(pd.Series(), horizon, start, predictors, seasonal, vintages, outcome)
    if (columns := tables.columns(y)) is not None:
        if vintages is not None or outcome is not None:
            raise InputError("vintages are those of one series. Pass that series alone as y.")
        seed = lasting_seed(seed, checkpoint)
        running = Running(seed=seed, executor=executor, checkpoint=checkpoint, progress=progress)
        return forecast_all(columns, template, together, running)
    if executor is not None or checkpoint is not None:
        raise InputError("executor and checkpoint serve a table of series. Leave them out.")
    rng = checks.generator(seed)
    later = int(rng.integers(2**31))
    with recorded() as notes:
        procedure = replace(template, y=as_series(y))
        models = procedure.members()
        result = PooledForecast(procedure, models, procedure.draws(models, rng), later)
    result.warnings += list(dict.fromkeys(notes))
    return result
