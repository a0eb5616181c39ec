"""Effective draws a second for an ARMA(2,2) posterior, against pymc-extras with the same priors.

Each sampler runs in its own process with empty caches, and takes 4 x 1,000 draws. "cold" runs
from building the model to having the draws; imports are not counted. "warm" leaves out
compilation: for bayesmacro it is a second fit, and for pymc-extras it is the sampling time
that its back end reports or, with NumPyro, the time beyond that of a 2-step run.

Run it on Python 3.12 or later: with PyTensor 2, JAX cannot differentiate pymc-extras' model.
A sampler that is still running after LIMIT seconds is stopped and credited with 4,000 effective
draws, so its ratio is a lower bound.
"""

import logging

import numpy as np
import pandas as pd
from common import apart, start, timed

import bayesmacro as bm

PEERS = {
    "pymc-extras, defaults": {},
    "pymc-extras, JAX and NumPyro": {"nuts_sampler": "numpyro"},
    "pymc-extras, JAX and nutpie": {"nuts_sampler": "nutpie"},
}
LIMIT = 130
UNFINISHED = {"cold s": LIMIT - 10, "ESS": 4000}


def model() -> bm.ARMA:
    return bm.ARMA(bm.growth(bm.datasets.us_gdp(), 100), (2, 2))


def ours() -> dict[str, float]:
    import arviz  # noqa: F401
    import pymc  # noqa: F401

    model()
    cold, post = timed(lambda: model().sample(seed=1))
    warm, _ = timed(lambda: model().sample(seed=1))
    return {
        "cold s": cold,
        "warm s": warm,
        "ESS": post.diagnostics["ess_bulk"].min(),
        "mean of ar1": post.params["ar1"],
    }


def peer(name: str) -> dict[str, float]:
    import arviz
    import pymc as pm
    import pymc.sampling.jax
    import pytensor.tensor as pt
    from pymc_extras.statespace import BayesianSARIMAX

    logging.disable(logging.WARNING)
    y, priors, options = model().y, model().priors, dict(PEERS[name])
    if "JAX" in name:
        options["backend"] = "jax"

    def sample(steps: int):
        space = BayesianSARIMAX((2, 0, 2), exog_state_names=["mu"], verbose=False)
        with pm.Model(coords=space.coords):
            pm.Data("exogenous_data", np.ones((len(y), 1)))
            pm.Normal("beta_exog", **priors["mu"].arguments, shape=1)
            pm.HalfNormal("sigma_state", **priors["sigma"].arguments)
            for kind, sign in (("ar", 1), ("ma", -1)):
                r = pm.Uniform(f"{kind}_pacf", -1, 1, shape=2)
                pm.Deterministic(f"{kind}_params", sign * pt.stack([r[0] * (1 - r[1]), r[1]]))
            space.build_statespace_graph(y.to_frame())
            return pm.sample(
                steps, tune=steps, chains=4, cores=2, random_seed=1, progressbar=False, **options
            )

    cold, idata = timed(lambda: sample(1000))
    warm = idata.posterior.attrs.get("sampling_time", np.nan)
    if "NumPyro" in name:
        warm = cold - timed(lambda: sample(2))[0]
    ess = arviz.ess(idata, var_names=["beta_exog", "sigma_state", "ar_params", "ma_params"])
    smallest = min(float(values.min()) for values in ess.data_vars.values())
    mean = float(idata.posterior["ar_params"][..., 0].mean())
    return {"cold s": cold, "warm s": float(warm), "ESS": smallest, "mean of ar1": mean}


def main() -> None:
    rows = {
        "bayesmacro": apart("ours"),
        **{name: apart("peer", name, limit=LIMIT) or UNFINISHED for name in PEERS},
    }
    table = pd.DataFrame(rows).T
    for kind in ("cold", "warm"):
        rate = table["ESS"] / table[f"{kind} s"]
        table[f"{kind} ESS/s"], table[f"{kind} ratio"] = rate, rate["bayesmacro"] / rate
    print(table.round(2).to_string())


if __name__ == "__main__":
    start(globals())
