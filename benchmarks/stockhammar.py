"""The filter's growth in time and memory, and the NAL posterior against plain PyMC.

Usage: stockhammar.py [scaling] [sampling] [white_noise]

Each sampler runs in its own process with empty caches. Compilation counts and imports do not.
Plain PyMC takes up to 1,023 gradients a step, so it gets only 4 x 100 draws after as many
warm-up steps, and 4 x 5 at n = 20,000. Its ESS is then a generous figure.
"""

import logging
import tracemalloc

import numpy as np
import pandas as pd
from common import apart, fastest, parts, timed

import bayesmacro as bm

LAW = {"weight": 0.6, "mu": 0.0, "sigma": 1.1, "scale_left": 0.6, "scale_right": 1.4}


def scaling():
    rows = {}
    for count in (2_000, 20_000, 200_000):
        y = np.random.default_rng(0).normal(size=count)
        seconds = fastest(lambda y=y: bm.remove_heteroscedasticity(y))
        tracemalloc.start()
        bm.remove_heteroscedasticity(y)
        rows[count] = {"time": seconds, "memory": tracemalloc.get_traced_memory()[1]}
        tracemalloc.stop()
    table = pd.DataFrame(rows).T
    print(f"Relative to a tenth of the length\n{(table / table.shift()).dropna().round(1)}")


def model(count):
    return bm.Density(bm.laws.NAL(**LAW).sample(count, seed=1))


def ours(count):
    import arviz  # noqa: F401
    import pymc  # noqa: F401

    seconds, post = timed(lambda: model(count).sample(seed=1))
    return {
        "seconds": seconds,
        "ESS": post.diagnostics["ess_bulk"].min(),
        "R-hat": post.diagnostics["r_hat"].max(),
    }


def plain(count):
    """Sample the same model, written in PyMC alone, with its default sampler."""
    import arviz
    import pymc as pm

    logging.disable(logging.WARNING)
    y, priors = model(count).y.to_numpy(), model(count).priors

    def sample():
        with pm.Model():
            weight, mu = pm.Uniform("weight"), pm.Normal("mu", **priors["mu"].arguments)
            sigma, left, right = (
                pm.Truncated(
                    name, pm.LogNormal.dist(**priors[name].arguments), lower=priors[name].lower
                )
                for name in ("sigma", "scale_left", "scale_right")
            )
            scale = pm.math.switch(y <= mu, left, right)
            normal = pm.math.log(weight) + pm.logp(pm.Normal.dist(mu, sigma), y)
            laplace = pm.math.log((1 - weight) / (2 * scale)) - pm.math.abs(y - mu) / scale
            pm.Potential("y", pm.math.logaddexp(normal, laplace).sum())
            steps = 100 if count < 1000 else 5
            return pm.sample(
                steps,
                tune=steps,
                chains=4,
                cores=2,
                nuts_sampler="pymc",
                random_seed=1,
                progressbar=False,
            )

    seconds, idata = timed(sample)
    ess, rhat = (function(idata, var_names=list(LAW)) for function in (arviz.ess, arviz.rhat))
    return {
        "seconds": seconds,
        "ESS": min(float(ess[n]) for n in LAW),
        "R-hat": max(float(rhat[n]) for n in LAW),
    }


def sampling():
    table = pd.DataFrame(
        {(count, name): apart(name, count) for count in (240, 20_000) for name in ("ours", "plain")}
    ).T
    print(table.assign(rate=table["ESS"] / table["seconds"]).round(2))


def white_noise(replications=10_000):
    print(bm.filters.white_noise_experiment(replications).round(4))


if __name__ == "__main__":
    parts(scaling, sampling, white_noise)
