"""`pm.sample` with no options on each paper's model, beside the model's own sampler.

Usage: samplers.py [seeds=5] [WORD ...]

Words select the models whose names hold one of them.

Each model has a sample with 2020 and one without. No panel that we have covers 2020, so the income
model has two earlier ones. "apart" is the largest distance between the two samplers' 10%, 50% and
90% quantiles, in posterior standard deviations. It needs BAYESMACRO_TEST_DATA.
"""

import logging
import os
import sys
import warnings
from pathlib import Path

import loky
import numpy as np
import pandas as pd
from common import timed

import bayesmacro as bm

FOLDER = Path(os.environ.get("BAYESMACRO_TEST_DATA", "."), "series")
QUANTILES = [0.1, 0.5, 0.9]


def models():
    uk = bm.growth(bm.datasets.uk_gdp())["1995":]
    us = bm.read_table(FOLDER / "us_panel_q_2026_02_vintage.csv")
    growth, inflation = (bm.growth(us[name], 400) for name in ("GDPC1", "CPIAUCSL"))
    for last in ("2019", "2025"):
        y = growth["1985":last]
        yield f"ARMA(2,2) to {last}", bm.ARMA(growth[:last], (2, 2))
        yield f"jumps to {last}", bm.JumpDiffusion(uk[:last])
        yield f"NAL to {last}", bm.Density(y, "nal")
        yield f"threshold to {last}", bm.ThresholdARMA(y, inflation)
    wages = bm.datasets.wage_panel()
    for label, panel in {"to 1983": wages[wages["year"] <= 1983], "to 1987": wages}.items():
        options = {"covariates": ["education"], "age": "experience", "trend": True}
        yield f"income {label}", bm.IncomeProcess(panel, "earnings", "person", "year", **options)


def study(name, count):
    import pymc as pm

    warnings.simplefilter("ignore")
    logging.getLogger("pymc").setLevel(logging.ERROR)
    model = dict(models())[name]
    ours = model.sample(seed=0)
    rows = []
    for seed in range(count):
        with model.pymc():
            # One core a model gives the same draws, and lets two models run side by side.
            options = {"chains": 4, "cores": 1, "random_seed": seed, "progressbar": False}
            seconds, idata = timed(lambda options=options: pm.sample(**options))
        theirs = model.from_idata(idata)
        table = theirs.summary().loc[model.param_names]
        gaps = np.subtract(*(np.quantile(x.theta, QUANTILES, axis=0) for x in (theirs, ours)))
        diverging = idata["sample_stats"].get("diverging", np.zeros(1))
        rows.append(
            {
                "R-hat": table["r_hat"].max(),
                "ESS": table["ess_bulk"].min(),
                "diverged %": 100 * float(diverging.mean()),
                "apart": np.max(np.abs(gaps) / ours.theta.std(axis=0)),
                "seconds": seconds,
            }
        )
    rows = pd.DataFrame(rows)
    worst = rows.max().to_dict() | {"ESS": rows["ESS"].min()}
    print(name, {key: round(value, 3) for key, value in worst.items()}, flush=True)
    return worst


def seeds(count=5):
    words = [word for word in sys.argv[1:] if not word.startswith("seeds")] or [""]
    names = [name for name, _ in models() if any(word in name for word in words)]
    with loky.ProcessPoolExecutor(env={"OMP_NUM_THREADS": "1"}) as executor:
        rows = list(executor.map(study, names, [count] * len(names)))
    print(f"The worst of {count} seeds", pd.DataFrame(rows, names).round(3), sep="\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    seeds(*(int(word.split("=")[1]) for word in sys.argv[1:] if word.startswith("seeds=")))
