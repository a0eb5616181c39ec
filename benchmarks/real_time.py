"""US output growth in real time from 1985, against the Survey of Professional Forecasters.

Usage: real_time.py [league] [tilting]

It needs BAYESMACRO_TEST_DATA. Each origin knows the vintage of the middle of the next quarter, as
that quarter's survey did, and the outcomes are first releases.
"""

import functools
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import rivals
from common import parts

import bayesmacro as bm
from bayesmacro.runtime.progress import thread_map

START, STEPS = "1985", 4
PERIODS = {"all": "1985:2025", "without 2020": ["1985:2019", "2021:2025"]}
FOLDER = Path(os.environ.get("BAYESMACRO_TEST_DATA", "")) / "vintages"


@functools.cache
def vintages():
    return bm.read_vintages(FOLDER / "philadelphia_fed_routput.xlsx").growth(100)


def known(date):
    """Return what was known in the quarter of `date`, with any late quarter as NaN."""
    y = vintages().as_of(date.to_period("Q"))["1960":]
    return y.reindex(pd.date_range(y.index[0], date, freq="QS")[:-1])


def dates():
    return vintages().release()[START:].index


@functools.cache
def survey():
    """Return the median forecasts as percent log growth, by the survey's date and the horizon."""
    table = pd.read_excel(FOLDER / "spf_median_growth.xlsx", "RGDP", engine="calamine")
    first = pd.PeriodIndex.from_fields(year=table["YEAR"], quarter=table["QUARTER"], freq="Q")
    rates = table.iloc[:, 2 : 2 + STEPS].set_axis(first.to_timestamp())
    return 25 * np.log1p(rates.set_axis(range(1, STEPS + 1), axis=1) / 100)


def record(by_origin):
    """Score tables that each have a row a horizon, and are keyed by the first date forecast."""
    table = pd.concat(
        pd.DataFrame(own).assign(
            date=pd.date_range(first, periods=STEPS, freq="QS"), horizon=range(1, STEPS + 1)
        )
        for first, own in by_origin.items()
    )
    return bm.Backtest.from_forecasts(table, vintages().release())


def arch(date):
    """Return paths of arch's AR(2)-GARCH-t."""
    y, rng = known(date), np.random.default_rng(0)
    train = y.dropna().to_numpy()
    fit = rivals.arch_fit(train)
    nu = fit.params["nu"]

    def shocks(shape):
        return rng.standard_t(nu, shape) * np.sqrt((nu - 2) / nu)

    steps = STEPS + len(y) - len(train)
    paths = fit.forecast(horizon=steps, method="simulation", simulations=2000, rng=shocks)
    return train.std() * paths.simulations.values[-1, :, -STEPS:].T


def league():
    y = vintages().release("latest")["1960":]
    volatility = bm.StochasticVolatility(y, 2, "t")
    records = {
        "arch": record({date: arch(date) for date in dates()}),
        "bm.forecast": bm.forecast(y, STEPS, START, vintages=vintages()).record,
        "AR-SV": bm.backtest(
            volatility, START, STEPS, "sequential", vintages=vintages(), options={"particles": 500}
        ),
        "survey": record({date: survey().loc[date].to_numpy() for date in dates()}),
    }
    table = bm.league_table(records, periods=PERIODS)
    shown = ["forecasts", "rmse", "mae", "crps", "log_score", "coverage_90", "mcs_p", "unsound"]
    print(table[shown].round(3).to_string(na_rep=""), flush=True)


def tilting():
    """Move the current quarter's median to the survey's, and score the quarters after it."""
    nowcasts = survey()[1]

    def both(date):
        plain = bm.forecast(known(date), STEPS)
        try:
            return plain.paths, plain.tilt(quantiles={0.5: {date: nowcasts[date]}}).paths
        except bm.InputError:
            print(f"The nowcast of {date.date()} lies beyond every path", flush=True)
            return plain.paths, plain.paths

    pairs = thread_map(both, list(dates()))
    records = {
        name: record(
            {date: pair[side].to_numpy() for date, pair in zip(dates(), pairs, strict=True)}
        )
        for side, name in enumerate(["plain", "tilted"])
    }
    table = bm.league_table(records, periods=PERIODS).xs("tilted", level="model")
    print(table[["crps_ratio", "crps_p", "mae_ratio"]].round(3).to_string(), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts(league, tilting)
