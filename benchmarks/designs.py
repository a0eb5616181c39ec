"""One model of each kind with priors that do not depend on the data, at a usual sample size.

`times` multiplies that size. The data in these templates only fix the dates and the layout.
"""

import re
from pathlib import Path

import numpy as np
import pandas as pd

import bayesmacro as bm


def normal(mean, sd):
    return bm.Prior("Normal", mu=mean, sigma=sd)


def positive(median, log_sd):
    return bm.Prior("LogNormal", mu=np.log(median), sigma=log_sd)


def noise(count):
    return pd.Series(np.random.default_rng(0).normal(size=count))


def arma(times=1):
    priors = {"mu": normal(0.8, 0.3), "sigma": positive(1, 0.3)}
    return bm.ARMA(noise(160 * times), (2, 1), priors=priors)


def arma_t(times=1):
    return arma(times).rebuild(order=(1, 1), errors="t")


def jumps(times=1):
    priors = {
        "jump_up": positive(0.025, 0.3),
        "jump_down": positive(0.025, 0.3),
        "jump_rate": positive(0.8, 0.4),
        "volatility": positive(0.025, 0.2),
        "drift": normal(0.02, 0.01),
    }
    return bm.JumpDiffusion(0.01 * noise(500 * times), 1 / 12, priors=priors)


def density(times=1):
    scales = dict.fromkeys(("sigma", "scale_left", "scale_right"), positive(1, 0.5))
    return bm.Density(noise(240 * times), "nal", priors={"mu": normal(0, 1), **scales})


def threshold(times=1):
    switch = noise(143 * times + 1).ewm(alpha=0.2).mean()
    priors = {"mu": normal(3, 1), "sigma": positive(3, 0.3)}
    return bm.ThresholdARMA(noise(143 * times + 1)[1:], switch, priors=priors)


def threshold_t(times=1):
    return threshold(times).rebuild(regimes="threshold", errors="t")


def income(times=1):
    panel = pd.MultiIndex.from_product([range(300 * times), range(6)], names=["id", "year"])
    panel = panel.to_frame(index=False)
    panel = panel.assign(pay=np.exp(noise(len(panel))), female=panel["id"] % 2)
    priors = {
        "mu": normal(1, 0.5),
        "eta": positive(2, 0.4),
        "sigma": positive(0.7, 0.25),
        "sigma_effect": positive(0.35, 0.3),
        "female": normal(-0.3, 0.2),
    }
    return bm.IncomeProcess(panel, "pay", "id", "year", covariates=["female"], priors=priors)


def garch(times=1, errors="t"):
    priors = {"mu": normal(0.8, 0.3), "omega": positive(0.1, 0.5)}
    return bm.ARGARCH(noise(200 * times), 1, errors, start_variance=1.0, priors=priors)


def garch_nal(times=1):
    return garch(times, "nal")


def adaptive(times=1):
    return bm.AdaptiveAR(
        noise(160 * times), priors={"mu": normal(0.8, 0.5), "scale": positive(0.7, 0.5)}
    )


def volatility(times=1):
    priors = {
        "mu": normal(0, 0.3),
        "vol_mean": normal(-1, 1),
        "vol_ar_share": bm.Prior("Beta", alpha=20, beta=1.5),
        "vol_variance": bm.Prior("InverseGamma", alpha=4, beta=0.3),
    }
    return bm.StochasticVolatility(noise(200 * times), priors=priors)


def markov(times=1):
    """Build the manual's example of a model of one's own."""
    page = (Path(__file__).parents[1] / "docs" / "own-model.md").read_text()
    namespace = {"__name__": "__main__"}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], namespace)
    priors = {"mu": normal(0.8, 0.3), "drop": positive(1.5, 0.4), "sigma": positive(0.7, 0.3)}
    return namespace["MarkovSwitching"](noise(160 * times), priors=priors)


_ALL = (arma, arma_t, jumps, density, threshold, threshold_t, income)
_ALL += (garch, garch_nal, adaptive, volatility, markov)
DESIGNS = {design.__name__: design for design in _ALL}
