"""Forecasts of levels: fev-bench's quarterly task, and its protocol on monthly series.

Usage: levels.py [quarterly] [monthly]

The data are read under BAYESMACRO_TEST_DATA, and each task is forecast as one table. A task has 20
windows, back to back, that end with the data (Shchur and others, 2025). A window's loss is twice
the mean pinball loss at 10%, ..., 90%, over the mean absolute change of its training sample.
"""

import os
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from common import parts, peak_gigabytes
from scipy import special

import bayesmacro as bm

WINDOWS = 20
LEVELS = np.arange(1, 10) / 10
# The published scores of the naive forecast check the protocol: 4.252 and 3.676.
CEE = ["CPIAUCSL", "FEDFUNDS", "PAYEMS"]
RESERVES = ["NONBORRES", "TOTRESNS"]


def loss(actual, quantiles):
    errors = actual[:, None] - quantiles
    return 2 * (errors * (LEVELS - (errors < 0))).mean(axis=1)


def scored(forecast):
    y, record = forecast.history, forecast.record
    dates = record.quantile(0.5).index
    actual, changes = y[dates].to_numpy(), y.diff()
    # The windows lie back to back.
    steps = 1 + np.arange(len(dates)) % len(forecast.periods)
    at = y.index.get_indexer(dates) - steps
    unit = changes.abs().expanding().mean().to_numpy()[at]
    spread = np.sqrt(steps * (changes**2).expanding().mean().to_numpy()[at])
    naive = y.to_numpy()[at, None] + spread[:, None] * special.ndtri(LEVELS)
    ours = np.column_stack([record.quantile(level) for level in LEVELS])
    assert len(set(at)) == WINDOWS
    return {
        "bm.forecast": np.mean(loss(actual, ours) / unit),
        "naive": np.mean(loss(actual, naive) / unit),
        **record.coverage(0.9).add_prefix("cover ").to_dict(),
    }


def run(table, horizon):
    start = table.dropna(how="all").index[-WINDOWS * horizon]
    forecasts = bm.forecast(table, horizon, start, every=horizon)
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        results = pd.DataFrame(pool.map(scored, forecasts.values()), list(forecasts))
    print(f"All {len(results)} series", results.mean().round(3).to_dict())
    losses = results[["bm.forecast", "naive"]]
    print("CPI, funds rate and payrolls", losses.loc[CEE].mean().round(3).to_dict())
    print("Without reserves", losses.drop(RESERVES, errors="ignore").mean().round(3).to_dict())
    print(f"Peak memory {peak_gigabytes():.2f} GB")


def data(name):
    return Path(os.environ["BAYESMACRO_TEST_DATA"], name)


def quarterly():
    run(bm.read_table(data("series/us_fev_q_2025_07_vintage.csv")), 8)


def monthly():
    rows = pd.read_parquet(data("vintages/us_monthly_vintages.parquet"))
    rows = rows[rows["vintage"].astype(str) == "2025-07-31"]
    table = rows.pivot(index="date", columns="series", values="value")
    table.index = pd.to_datetime(table.index)
    # A few months are missing within some series, and the protocol has no rule for them.
    whole = table.apply(lambda y: y[y.first_valid_index() : y.last_valid_index()].notna().all())
    run(table.loc[:, whole], 12)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts(quarterly, monthly)
