"""Account for the change in a forecast: its releases, revisions, judgement and re-estimation.

The later posteriors are held fixed, and the earlier data are turned into the later a step at a
time. Each new value starts at what was expected of it. Then each series is revised, and each new
value moves to what came out. Every step is simulated with the same random numbers.
"""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypedDict

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.aliases import Array
from bayesmacro.data import marks, wording
from bayesmacro.data.series import align
from bayesmacro.errors import InputError
from bayesmacro.forecasting.answer import Answer
from bayesmacro.forecasting.conversion import Conversion

if TYPE_CHECKING:
    from bayesmacro.forecasting.forecast import Forecast


Data = dict[Hashable, pd.Series]
#: Gives the answers for some data, from the later posteriors.
Simulate = Callable[[Data], Mapping[Hashable, Answer]]


class Row(TypedDict, total=False):
    """A row of the news. Only a release has the values that were `expected` and `actual`."""

    indicator: str
    period: str
    kind: str
    expected: float
    actual: float
    impact: float


#: Gives the rows for the data, from the later baseline, the earlier one and a period's name.
Explain = Callable[["Forecast", "Forecast", str], list[Row]]


class Step(NamedTuple):
    """A row of the news without its impact, and the answers after it."""

    row: Row
    answers: Mapping[Hashable, Answer]


def replayed(
    later: Mapping[Hashable, Answer], earlier: Mapping[Hashable, Answer], simulate: Simulate
) -> list[Step]:
    """Return the answers on the earlier data, and then after each change to those."""
    data = {name: _expected(later[name], earlier[name]) for name in later}
    result = [Step({}, simulate(data))]
    for name, series, row in _changes(dict(data), later, earlier):
        data[name] = series
        result.append(Step(row, simulate(data)))
    return result


def impacts(done: list[Step], name: Hashable, later: Answer, row: int) -> list[Row]:
    """Return each step's impact on a period of one series, in the units of its later answer."""
    target = later.target or later.basis.units
    paths = np.array(
        [
            Conversion(basis := step.answers[name].basis, target)(basis.prediction.paths)[:, row]
            for step in done
        ]
    )
    # Trimming keeps a few wild paths from deciding, and leaves a shift as it is.
    tail = paths.shape[1] // 100
    centres = np.sort(paths)[:, tail:-tail].mean(axis=1)
    return [{**step.row, "impact": x} for step, x in zip(done[1:], np.diff(centres), strict=True)]


def _expected(later: Answer, earlier: Answer) -> pd.Series:
    """Return the earlier data and then their median forecast, on the dates of the later data."""
    now, before = later.basis.history, earlier.basis
    if len(before.history) > 1 and before.history.index[-1] > now.index[-1]:
        raise InputError("The earlier forecast has later data than this one. Swap the two.")
    medians = pd.Series(np.median(before.prediction.paths, axis=0), before.index)
    values = align(pd.concat([before.history, medians]), now, "The earlier data")
    return _like(now, values.where(now.notna()).fillna(now))


def _changes(
    data: Data, later: Mapping[Hashable, Answer], earlier: Mapping[Hashable, Answer]
) -> Iterator[tuple[Hashable, pd.Series, Row]]:
    """Yield each series after each change to it, revisions first, and a description of that."""
    releases = []
    for name, series in data.items():
        now = later[name].basis.history
        label = "y" if now.name is None else str(now.name)
        known = align(earlier[name].basis.history, now, "The earlier data").notna()
        is_new = now.notna() & ~known[::-1].cummax()[::-1]
        if not np.allclose(series[~is_new], now[~is_new], 1e-12, 0, equal_nan=True):
            last = int(np.flatnonzero(known)[-1])
            revised = now.where(~is_new, _carried(series, now, last, later[name]))
            data[name] = _like(now, revised)
            yield name, data[name], {"indicator": label, "period": "", "kind": "revision"}
        releases += [(now.index[row], name, label, row) for row in np.flatnonzero(is_new).tolist()]
    for date, name, label, row in sorted(releases, key=lambda release: str(release[0])):
        series, now = data[name], later[name].basis.history
        (period,) = wording.names(now.index, [date])
        values = Row(expected=series.iloc[row], actual=now.iloc[row])
        is_out = np.arange(len(now)) <= row
        data[name] = _like(now, now.where(is_out, _carried(series, now, row, later[name])))
        yield name, data[name], {"indicator": label, "period": period, "kind": "release", **values}


def _carried(series: pd.Series, now: pd.Series, row: int, answer: Answer) -> pd.Series:
    """Shift a level to its value in a row, so that later ones keep the changes expected of them."""
    return series + (now.iloc[row] - series.iloc[row]) * (answer.basis.units.kind == "level")


def _like(model: pd.Series, values: pd.Series) -> pd.Series:
    """Give values a series' name and units, and the levels that follow from them."""
    result = pd.Series(values.to_numpy(float), model.index, name=model.name)
    units, levels = marks.read(model)
    if units is not None and levels is not None:
        levels = units.level(np.append(0, np.nancumsum(result - model)), levels)
    marks.mark(result, units, levels)
    return result


def table(later: "Forecast", earlier: "Forecast", period: object, explain: Explain) -> pd.DataFrame:
    """Return the rows of `explain`, and then those that make up the whole change."""
    if not hasattr(earlier, "models"):
        raise InputError(
            "news compares two results of bm.forecast or bm.nowcast. Pass the earlier."
        )
    if (later.units, later.history.name) != (earlier.units, earlier.history.name):
        raise InputError("The forecasts are of different series or units. Compare like with like.")
    shared = [name for name in later.periods if name in earlier.periods]
    if not shared:
        raise InputError(
            f"This forecast starts in {later.periods[0]}, and the earlier one covers only "
            f"{checks.listing(earlier.periods)}. Give that a longer horizon, or swap the two."
        )
    name = checks.choice("period", shared[0] if period is None else str(period), shared)
    baselines = [earlier.baseline or earlier, later.baseline or later]
    rows = explain(baselines[1], baselines[0], name)
    first, last, *judged = centres([*baselines, earlier, later], name)
    rest = {"re-estimation": last - first - sum(row["impact"] for row in rows)}
    if baselines != [earlier, later]:
        rest = {"judgement": judged[1] - judged[0] - (last - first), **rest}
    rows += [{"indicator": "", "period": "", "kind": k, "impact": x} for k, x in rest.items()]
    return pd.DataFrame(rows, columns=list(Row.__annotations__))


def centres(forecasts: Sequence["Forecast"], period: str) -> Array:
    """Return the forecasts' means in a period, or their medians if any has no mean."""
    pairs = [(forecast, forecast.periods.index(period)) for forecast in forecasts]
    means = np.array([forecast.prediction.law.mean()[row] for forecast, row in pairs])
    bands = np.array([forecast.quantile([0.05, 0.95]).iloc[row] for forecast, row in pairs])
    slack = 1e-9 * np.abs(bands).max()
    if ((bands[:, 0] - slack <= means) & (means <= bands[:, 1] + slack)).all():
        return means
    return np.array([forecast.quantile(0.5).iloc[row] for forecast, row in pairs])
