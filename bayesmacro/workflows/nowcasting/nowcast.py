"""The nowcast of a series, in one call."""

import copy
from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from bayesmacro import checks, limits
from bayesmacro.aliases import Seed, Values
from bayesmacro.data import calendar
from bayesmacro.data import indicators as inputs
from bayesmacro.data.series import as_series, columns_of
from bayesmacro.data.vintages import Vintages
from bayesmacro.errors import InputError, collected
from bayesmacro.inference.replicate import Running
from bayesmacro.workflows.forecast import Bounds, of_table
from bayesmacro.workflows.forecasts import Forecasts, emitted, with_indicators
from bayesmacro.workflows.nowcasting.result import Nowcast, run
from bayesmacro.workflows.nowcasting.sources import Sources, to_last_value
from bayesmacro.workflows.procedure import Procedure


def nowcast(
    y: Values,
    indicators: Values | Mapping[Hashable, Values | Vintages],
    horizon: int = 1,
    start: object = None,
    seed: Seed = 0,
    *,
    seasonal: bool | int | None = None,
    transform: str | Mapping[Hashable, str] = "auto",
    bounds: Bounds | None = None,
    vintages: Vintages | Mapping[Hashable, Vintages] | None = None,
    outcome: int | str | None = None,
) -> Nowcast | Forecasts:
    """Forecast the first period that `y` lacks, from indicators that have seen part of it.

    It pools a `Bridge` equation with `forecast`, by how much the indicators have helped at this
    stage of past periods. If they have not, the result is that of `forecast`. If `y` is one
    indicator's average, sum or last value, or a rate of change of that, it follows from that alone.

    Parameters
    ----------
    y : Series of shape (n,), or DataFrame
        Quarterly, annual or monthly, as levels or growth. It needs 12 periods with indicators. A
        table gives the joint forecast that starts from each series' nowcast.
    indicators : DataFrame, or dict or list of Series
        Daily, weekly, monthly or quarterly, as published or as changes. They may start late, end
        early and have gaps. A dict of `Vintages` gives their latest values, and their `vintages`.
    horizon : int, default 1
        How many periods to forecast. Those beyond the indicators carry the nowcast forward.
    start : date or label, optional
        The first date nowcast in `record`. The default is the middle of the sample.
    seed : int or None, default 0
        Seeds the posteriors and the paths.
    seasonal : bool or int, optional
        Whether `y` has seasons, as in `forecast`.
    transform : {"auto", "none", "diff", "log"} or dict, default "auto"
        As in `forecast`. A word is for `y`. A dict names `y` or any indicators.
    bounds : pair of float or None, optional
        The range of `y`, as in `forecast`.
    vintages : dict of Vintages, optional
        Those of the indicators, of `y`, or of both, by name. They make `record` a real-time one.
        A single `Vintages` is that of `y`.
    outcome : {"first", "latest"} or int, optional
        With vintages of `y`, the release that `record` is scored against. The default is the first.

    Returns
    -------
    Forecast or Forecasts
        In the units of `y`, with `drivers`, `news`, `model`, `weights`, `record` and `save`.

    Examples
    --------
    >>> data = bm.datasets.us_indicators("2016-06-29")
    >>> y = bm.growth(data["GDPC1"].dropna(), scale=100)
    >>> nowcast = bm.nowcast(y, data[["INDPRO", "PAYEMS", "RSAFS", "DGORDER"]])
    >>> nowcast.periods, nowcast.mean.round(1).to_list()
    (['2016Q2'], [0.4])
    """
    horizon = checks.integer("horizon", horizon, 1, limits.HORIZON)
    if (columns := columns_of(y)) is not None:
        if vintages is not None or outcome is not None:
            raise InputError("vintages give the record of one series. Pass that series alone as y.")
        by_name = transform if isinstance(transform, Mapping) else dict.fromkeys(columns, transform)
        of_y = {name: kind for name, kind in by_name.items() if name in columns}
        each = {}
        for name in columns:
            given, _ = _split(indicators, None, columns[name].rename(name))
            others = {str(n): kind for n, kind in by_name.items() if n not in columns}
            each[name] = Sources(given, dict(others.items()), {}, None, None)
        template = Procedure(pd.Series(), horizon, start, seasonal=seasonal)
        joint, _, failures = of_table(template, columns, of_y, bounds, True, Running(seed=seed))
        return emitted(Forecasts(with_indicators(joint, each), failures))
    with collected(emit=True) as notes:
        series = to_last_value(as_series(y))
        given, histories = _split(indicators, vintages, series)
        # The record is computed later, from these copies.
        histories = copy.deepcopy(histories)
        of_target = histories.pop(str(series.name), None)
        if outcome is not None and of_target is None:
            raise InputError("outcome= chooses among the vintages of y. Pass those, or drop it.")
        asked = {str(series.name): transform}
        if isinstance(transform, Mapping):
            asked = {str(name): kind for name, kind in transform.items()}
        form = asked.pop(str(series.name), "auto")
        procedure = Procedure(pd.Series(), horizon, start, seasonal=seasonal)
        procedure = procedure.on(series, str(form), bounds)
        kinds: dict[Hashable, str] = {name: str(kind) for name, kind in asked.items()}
        sources = Sources(given, kinds, histories, of_target, outcome)
        sources.check(procedure)
    return run(procedure, sources, seed if isinstance(seed, int) else checks.generator(seed), notes)


def _split(
    indicators: Values, vintages: Vintages | Mapping[Hashable, Vintages] | None, y: pd.Series
) -> tuple[dict[str, pd.Series], dict[str, Vintages]]:
    """Return the indicators' values today, and any vintages of them or of the target."""
    target = y.name
    by_name = {target: vintages} if isinstance(vintages, Vintages) else vintages or {}
    if not isinstance(by_name, Mapping) or not all(
        isinstance(value, Vintages) for value in by_name.values()
    ):
        raise InputError("vintages must come from bm.read_vintages, or be a dict of bm.Vintages.")
    histories = {str(name): history for name, history in by_name.items()}
    if isinstance(indicators, Mapping):
        inline = {name: value for name, value in indicators.items() if isinstance(value, Vintages)}
        histories = {str(name): value for name, value in inline.items()} | histories
        indicators = {
            **indicators,
            **{name: history.release("latest") for name, history in inline.items()},
        }
    given = inputs.named(indicators)
    # A table may hold the target too. Only a more frequent version of it adds anything.
    if str(target) in given and not _is_more_frequent(given[str(target)], y):
        del given[str(target)]
    if not given:
        raise InputError(
            f"The only indicator is named {target}, like y. Rename it, or pass others."
        )
    wanted = {*given, str(target)}
    if histories and not wanted & histories.keys():
        raise InputError(
            f"vintages has {checks.listing(histories)}. Name them like y and the indicators."
        )
    return given, {name: value for name, value in histories.items() if name in wanted}


def _is_more_frequent(indicator: pd.Series, y: pd.Series) -> bool:
    indexes = indicator.index, as_series(y).index
    if not all(len(x) > 1 and isinstance(x, pd.DatetimeIndex | pd.PeriodIndex) for x in indexes):
        return False
    ours, theirs = (np.median(np.diff(calendar.ordinals(index, "D"))) for index in indexes)
    return bool(2 * ours < theirs)
