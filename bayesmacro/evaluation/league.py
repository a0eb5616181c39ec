"""The table that ranks several track records."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesmacro import checks
from bayesmacro.data.omissions import Omit
from bayesmacro.errors import InputError
from bayesmacro.evaluation import significance
from bayesmacro.evaluation.record import Backtest, common

#: The losses that tests can compare, from the one that asks the most of a forecast.
LOSSES = ("log_score", "crps", "quantile_loss", "squared_error", "absolute_error")
_JOINT = ("energy_score", "variogram_score")
_RATIOS = ("rmse", "mae", "crps", "quantile_loss", *_JOINT)
_TESTED = {"log_score_p": "log_score", "crps_p": "crps", "rmse_p": "squared_error"}
_TESTED |= {f"{name}_p": name for name in _JOINT}


def league_table(
    backtests: Mapping[str, Backtest],
    benchmark: str | None = None,
    *,
    periods: Mapping[str, Omit] | None = None,
    loss: str | None = None,
) -> pd.DataFrame:
    """Rank track records on the forecasts that they share.

    Parameters
    ----------
    backtests : dict of Backtest
        By name.
    benchmark : str, optional
        What the others are compared with. The default is the first.
    periods : dict, optional
        Sub-periods by name, each as in `Backtest.during`, such as ``{"calm": "1985:2007"}``.
    loss : str, optional
        What ranks the models, and enters `mcs_p` and `fluctuation_p`: "log_score", "crps",
        "quantile_loss", "squared_error" or "absolute_error". The default is the first of those
        that every record supports. Joint records have "log_score", "energy_score" and
        "variogram_score".

    Returns
    -------
    DataFrame
        By any period, horizon and model, best first. It has the columns of `Backtest.summary`;
        the `log_score_gain` and ratios against the benchmark; Diebold-Mariano p-values
        `log_score_p`, `crps_p` and `rmse_p`; `fluctuation_p`; `mcs_p`, which is above 0.1 for the
        members of the 90% model confidence set; and counts of `unsound` forecasts and `failures`.
        A measure that a record cannot support is NaN. ``attrs["loss"]`` names the loss.

    Examples
    --------
    >>> y = bm.growth(bm.datasets.us_gdp(), scale=100)
    >>> records = {f"AR({p})": bm.backtest(bm.ARMA(y, (p, 0)), "2005") for p in (0, 1)}
    >>> print(bm.league_table(records)["crps"].round(2).to_list())
    [0.43, 0.51]
    """
    records = common(backtests)
    benchmark = checks.choice("benchmark", benchmark or next(iter(records)), records)
    loss = shared_loss(records, loss)
    if periods is None:
        table = _by_horizon(records, benchmark, loss)
    elif not isinstance(periods, Mapping) or not periods:
        raise InputError("periods names its ranges, as in {'to 2019': '1985:2019'}.")
    else:
        tables = {
            name: _by_horizon({n: r.during(dates) for n, r in records.items()}, benchmark, loss)
            for name, dates in periods.items()
        }
        table = pd.concat(tables, names=["period"])
    table.attrs["loss"] = loss
    return table


def shared_loss(records: Mapping[str, Backtest], loss: str | None) -> str:
    """Return the loss asked for, or else the first that every record supports."""
    tables = [record.losses() for record in records.values()]
    known = [name for name in (*LOSSES, *_JOINT) if name in tables[0]]
    if loss is not None:
        return checks.choice("loss", loss, known)
    supported = (name for name in known if all(one[name].notna().all() for one in tables))
    return next(supported, LOSSES[0])


def _by_horizon(records: Mapping[str, Backtest], benchmark: str, loss: str) -> pd.DataFrame:
    summaries = pd.concat({name: record.summary() for name, record in records.items()})
    losses = {name: record.losses() for name, record in records.items()}
    tables = {}
    for horizon, rows in summaries.groupby("horizon"):
        table = rows.droplevel("horizon")
        at_horizon = {name: each[each["horizon"] == horizon] for name, each in losses.items()}
        sign = -1 if loss == "log_score" else 1
        ranked = pd.DataFrame({name: sign * each[loss] for name, each in at_horizon.items()})
        tests = {
            name: _tests(at_horizon[name], at_horizon[benchmark], loss, horizon)
            for name in records
            if name != benchmark
        }
        ratios = [name for name in _RATIOS if name in table]
        tested = [column for column, name in _TESTED.items() if name in at_horizon[benchmark]]
        table = table.assign(
            log_score_gain=table["log_score"] - table.loc[benchmark, "log_score"],
            **{f"{name}_ratio": table[name] / table.loc[benchmark, name] for name in ratios},
            **pd.DataFrame(tests, [*tested, "fluctuation_p"], dtype=float).T,
            mcs_p=significance.confidence_set(ranked, horizon),
            unsound=[_unsound(record, horizon) for record in records.values()],
            failures=[len(record.failures) for record in records.values()],
        )
        tables[horizon] = table.loc[ranked.mean(skipna=False).sort_values(kind="stable").index]
    return pd.concat(tables, names=["horizon", "model"])


def _unsound(record: Backtest, horizon: int) -> int:
    scored = (record.scores["horizon"] == horizon) & ~np.isnan(record.outcomes).any(axis=1)
    return int((~record.scores["sound"] & scored).sum())


def _tests(ours: pd.DataFrame, theirs: pd.DataFrame, loss: str, horizon: int) -> dict[str, float]:
    usable = np.isfinite(ours - theirs).all()
    tests = {
        column: significance.diebold_mariano(ours[name], theirs[name], horizon)["pvalue"]
        for column, name in _TESTED.items()
        if usable.get(name)
    }
    if usable[loss]:
        found = significance.fluctuation_test(ours[loss], theirs[loss], horizon)
        tests["fluctuation_p"] = found.pvalue
    return tests
