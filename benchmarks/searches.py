"""How often each model's default search ends below one with several times as many starts.

Usage: searches.py [growth=8] [threshold]

It needs BAYESMACRO_TEST_DATA, whose quarterly panels it fits, with UK GDP.
A search loses if its ln L is over 0.05 lower, or 0.5 for the threshold model.
"""

import functools
import os
import warnings
from pathlib import Path

import pandas as pd
from common import parts

import bayesmacro as bm

FOLDER = Path(os.environ.get("BAYESMACRO_TEST_DATA", "."), "series")
MODELS = {
    "ARMA(2,2)": functools.partial(bm.ARMA, order=(2, 2)),
    "ARMA(1,1)-t": functools.partial(bm.ARMA, order=(1, 1), errors="t"),
    "jumps": bm.JumpDiffusion,
    "NAL": bm.Density,
    "AR-GARCH-t": functools.partial(bm.ARGARCH, errors="t"),
}


def us():
    return bm.read_table(FOLDER / "us_panel_q_2026_02_vintage.csv")


def series():
    levels = {
        "UK": bm.datasets.uk_gdp()["1995":],
        **us(),
        **bm.read_table(FOLDER / "europe_gdp_q.csv"),
    }
    return {name: bm.growth(y.dropna()) for name, y in levels.items() if y.min() > 0}


def compared(models, tolerance, times=8):
    def task(number, rng):
        model = list(models.values())[number]
        usual, long = (
            model.fit(),
            model.fit(starts=times * model.contract.estimation.starts, seed=1),
        )
        return {"gap": long.loglike - usual.loglike, "warned": not usual.converged}

    done = bm.replicate(task, len(models), seed=0)
    results = done.results.set_axis(pd.Index(list(models))[done.results.index])
    lost = results[results["gap"] > tolerance]
    return (
        f"lost {len(lost)} of {len(results)}, {len(done.failures)} failed {lost.round(2).to_dict()}"
    )


def growth(times=8):
    for label, model in MODELS.items():
        print(
            label,
            compared({name: model(y) for name, y in series().items()}, 0.05, times),
            flush=True,
        )


def threshold():
    canada = bm.growth(bm.read_table(FOLDER / "canada_gdp_deflator_q.csv"), 400).dropna()
    pairs = {"Canada": canada, "US": bm.growth(us()[["GDPC1", "GDPCTPI"]], 400)[:"2019"]}
    models = {name: bm.ThresholdARMA(x.iloc[1:, 0], x.iloc[:, 1]) for name, x in pairs.items()}
    print("threshold", compared(models, 0.5, times=4))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts(growth, threshold)
