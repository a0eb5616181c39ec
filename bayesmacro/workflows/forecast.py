"""The best density forecast of a series, or of a table of them, in one call."""

import copy
from collections.abc import Collection, Hashable, Mapping, Sequence
from concurrent.futures import Executor
from typing import TypeVar

import pandas as pd
from typing_extensions import TypeAliasType

from bayesmacro import checks, limits
from bayesmacro.aliases import FilePath, Seed, Values
from bayesmacro.data.series import as_series, columns_of, trimmed
from bayesmacro.data.transforms import TRANSFORMS
from bayesmacro.data.vintages import Vintages
from bayesmacro.errors import InputError, collected
from bayesmacro.forecasting.forecast import Forecast
from bayesmacro.inference.replicate import Running, lasting_seed
from bayesmacro.workflows.fitted import sampled
from bayesmacro.workflows.forecasts import Forecasts, emitted
from bayesmacro.workflows.many import Outcome, forecast_all, prepared
from bayesmacro.workflows.procedure import Procedure

T = TypeVar("T")
Bounds = TypeAliasType("Bounds", Sequence[float | None])


def forecast(
    y: Values,
    horizon: int,
    start: object = None,
    predictors: Values | None = None,
    seed: Seed = 0,
    *,
    every: int = 1,
    transform: str | Mapping[Hashable, str] = "auto",
    bounds: Bounds | Mapping[Hashable, Bounds] | None = None,
    seasonal: bool | int | None = None,
    vintages: Vintages | None = None,
    outcome: int | str | None = None,
    together: bool = True,
    executor: Executor | None = None,
    checkpoint: FilePath | None = None,
    progress: bool | None = None,
) -> Forecast | Forecasts:
    """Forecast the density of the coming periods, with defaults that serve any series.

    It pools the posterior predictive densities of `AdaptiveAR` and of a hedge with t(3) errors.
    That is an AR(2)-GARCH, or a second `AdaptiveAR` if the series is seasonal, or other series
    predict it strongly. Levels are modelled in differences or logs, and come back as levels.
    Monthly levels get a random walk with drift as a second hedge.

    Parameters
    ----------
    y : Series or array_like of shape (n,), or DataFrame
        Levels, rates or growth, as published. NaN is a missing value, and a series needs 8 others.
        A table has a column for each series, or the columns `unique_id`, `ds` and `y`. Its series
        may start and end at different dates, and each is forecast from its own last value.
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
    every : int, default 1
        The periods between the origins of `record`. With the horizon, its forecasts do not overlap.
    transform : {"auto", "none", "diff", "log"} or dict, default "auto"
        Whether to model the series as it is, in differences or in log differences. "auto" decides
        from the sample, and may pool them. For a table, a dict gives some columns their own.
    bounds : pair of float or None, or dict, optional
        The range of a rate or a share, such as ``(0, None)``. Values past a bound stay on it. By
        default it is inferred from the data, and ``(None, None)`` leaves the series free.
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
        In the units of `y`, with `transform`, `weights`, `models`, `drivers`, `record` and
        `verdict`. The mapping has `summary()`, joint `paths`, `condition` and a joint `record`.
        Both have `save` and `update`.

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> forecast = bm.forecast(y, horizon=2)
    >>> forecast.periods, forecast.weights.to_dict()
    (['2009Q4', '2010Q1'], {'AdaptiveAR': 0.85, 'GARCH-t': 0.15})
    """
    horizon = checks.integer("horizon", horizon, 1, limits.HORIZON)
    checks.choice("together", together, (True, False))
    # A table's forecasts and every record are computed later, from these copies.
    predictors, vintages = copy.deepcopy((predictors, vintages))
    every = checks.integer("every", every, 1, limits.OBSERVATIONS)
    template = Procedure(
        pd.Series(), horizon, start, predictors, seasonal, vintages, outcome, every=every
    )
    if (columns := columns_of(y)) is not None:
        if vintages is not None or outcome is not None:
            raise InputError("vintages are those of one series. Pass that series alone as y.")
        seed = lasting_seed(seed, checkpoint)
        running = Running(seed=seed, executor=executor, checkpoint=checkpoint, progress=progress)
        joint, summaries, failures = of_table(
            template, columns, transform, bounds, together, running
        )
        return emitted(Forecasts(joint, failures, summaries))
    if executor is not None or checkpoint is not None:
        raise InputError("executor and checkpoint serve a table of series. Leave them out.")
    with collected(emit=True) as notes:
        series = as_series(y)
        (form,) = _by_column("transform", transform, [series.name], "auto").values()
        (limited,) = _by_column("bounds", bounds, [series.name], None).values()
        single = template.on(series, form, limited)
    own_seed = seed if isinstance(seed, int) else checks.generator(seed)
    return sampled(single, own_seed, notes).forecast()


def of_table(
    template: Procedure,
    columns: Mapping[Hashable, pd.Series],
    transform: str | Mapping[Hashable, str],
    bounds: Bounds | Mapping[Hashable, Bounds] | None,
    together: bool,
    running: Running,
) -> Outcome:
    """Sample the posteriors of a table's series, under the arguments of `forecast`."""
    transforms = _by_column("transform", transform, columns, "auto")
    ranges = _by_column("bounds", bounds, columns, None)
    for kind in transforms.values():
        checks.choice("transform", kind, TRANSFORMS)

    def procedure(name: Hashable) -> Procedure:
        return template.on(trimmed(columns[name]), transforms[name], ranges[name])

    return forecast_all(prepared(columns, procedure), together, running)


def _by_column(
    name: str, value: T | Mapping[Hashable, T], columns: Collection[Hashable], default: T
) -> dict[Hashable, T]:
    """Return an argument's value for each column."""
    if not isinstance(value, Mapping):
        return dict.fromkeys(columns, value)
    for column in value:
        checks.choice(f"column in {name}", column, columns)
    return {column: value.get(column, default) for column in columns}
