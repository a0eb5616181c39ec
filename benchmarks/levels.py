"""Forecasts of levels: fev-bench's quarterly tasks, and its protocol on monthly series.

Usage: levels.py [quarterly=51] [monthly=24]

The number limits how many series are run. The data are read under BAYESMACRO_TEST_DATA. A task has
20 windows, back to back, that end with the data (Shchur and others, 2025). A window's loss is twice
the mean pinball loss at 10%, ..., 90%, over the mean absolute change of its training sample.
"""

import functools
import os
import warnings
from pathlib import Path

import loky
import numpy as np
import pandas as pd
from common import parts
from scipy import special

import bayesmacro as bm
from bayesmacro.data.tables import trimmed
from bayesmacro.workflows.procedure import Procedure
from bayesmacro.workflows.tracking import Backtester

WINDOWS = 20
LEVELS = np.arange(1, 10) / 10
# The published scores of the naive forecast check the protocol: 4.252 and 3.676.
CEE = ["CPIAUCSL", "FEDFUNDS", "PAYEMS"]
RESERVES = ["NONBORRES", "TOTRESNS"]
# Fewer than bm.forecast's 1,500, which would take three times as long.
PARTICLES = 512


def loss(actual, quantiles):
    errors = actual[:, None] - quantiles
    return 2 * (errors * (LEVELS - (errors < 0))).mean(axis=1)


def scored(table, horizon, number, rng):
    y = trimmed(table.iloc[:, number])
    origins = len(y) - horizon * np.arange(WINDOWS, 0, -1)
    procedure = Procedure(y, horizon, start=y.index[origins[0]])
    record = Backtester(procedure, int(rng.integers(2**31)), PARTICLES, only=set(origins)).record()
    scores, changes = record.scores, y.diff()
    at = y.index.get_indexer(scores["origin"])
    actual, steps = scores["actual"].to_numpy(), scores["horizon"].to_numpy()
    unit = changes.abs().expanding().mean().to_numpy()[at]
    spread = np.sqrt(steps * (changes**2).expanding().mean().to_numpy()[at])
    naive = y.to_numpy()[at, None] + spread[:, None] * special.ndtri(LEVELS)
    ours = np.column_stack([record.quantile(level) for level in LEVELS])
    assert len(scores) == WINDOWS * horizon
    return {
        "bm.forecast": np.mean(loss(actual, ours) / unit),
        "naive": np.mean(loss(actual, naive) / unit),
        **record.coverage(0.9).add_prefix("cover ").to_dict(),
    }


def run(table, horizon):
    task = functools.partial(scored, table, horizon)
    with loky.ProcessPoolExecutor(env={"OMP_NUM_THREADS": "1"}) as executor:
        done = bm.replicate(task, table.shape[1], seed=1, executor=executor)
    assert not done.failures, done.failures
    results = done.results.set_axis(table.columns)
    print(results[["bm.forecast", "naive"]].round(2).T.to_string())
    print(f"All {len(results)} series", results.mean().round(3).to_dict())
    return results[["bm.forecast", "naive"]]


def data(name):
    return Path(os.environ["BAYESMACRO_TEST_DATA"], name)


def quarterly(count=51):
    table = bm.read_table(data("series/us_fev_q_2025_07_vintage.csv"))
    table = table[[*CEE, *table.columns.drop(CEE)]]
    results = run(table.iloc[:, :count], 8)
    print("cee", results.loc[CEE].mean().round(3).to_dict())
    print("Without reserves", results.drop(RESERVES, errors="ignore").mean().round(3).to_dict())


def monthly(count=24):
    rows = pd.read_parquet(data("vintages/us_monthly_vintages.parquet"))
    rows = rows[rows["vintage"].astype(str) == "2025-07-31"]
    table = rows.pivot(index="date", columns="series", values="value")
    table.index = pd.to_datetime(table.index)
    # A few months are missing within some series, and the protocol has no rule for them.
    whole = table.apply(lambda y: y[y.first_valid_index() : y.last_valid_index()].notna().all())
    run(table.loc[:, whole].iloc[:, :count], 12)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts(quarterly, monthly)
