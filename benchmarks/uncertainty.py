"""The coverage of intervals, and the size of tests and warnings.

Usage: uncertainty.py [coverage] [influence] [diebold_mariano] [fluctuation] [j_test]

`coverage=500` sets a study's number of replications.
"""

import functools
import warnings

import numpy as np
import pandas as pd
from common import parts
from designs import DESIGNS
from scipy import optimize, stats
from scipy.signal import lfilter

import bayesmacro as bm
from bayesmacro.core.specification.definition import with_values
from bayesmacro.evaluation.significance import confidence_set

AR = {"ar1": 0.4, "ar2": 0.2}
SHOCKS = {
    "normal": lambda rng, count: rng.standard_normal(count),
    "t(5)": lambda rng, count: rng.standard_t(5, count) * np.sqrt(3 / 5),
}
BURN = 100


def show(title, rows):
    print(f"\n{title}\n{(100 * pd.DataFrame(rows).T).round(1).to_string()}", flush=True)


def shares(study, count):
    return bm.replicate(study, count, seed=1, progress=False).results.mean()


def autoregression(shocks, count, rng):
    return 0.8 + lfilter([1], [1, -AR["ar1"], -AR["ar2"]], SHOCKS[shocks](rng, count + BURN))[BURN:]


def coverage(count=2000):
    truth = pd.Series({"mu": 0.8, "sigma": 1.0, **AR})

    def study(shocks, covariance, number, rng):
        fit = bm.ARMA(autoregression(shocks, 250, rng), (2, 0)).fit(covariance=covariance, starts=1)
        lower, upper = fit.conf_int().loc[truth.index].to_numpy().T
        return truth.between(lower, upper)

    rows = {
        (shocks, covariance): shares(functools.partial(study, shocks, covariance), count)
        for shocks in SHOCKS
        for covariance in ("robust", "opg")
    }
    show("Percent of 95% intervals that cover, AR(2) with n = 250", rows)


def influence(count=1000):
    def study(size, number, rng):
        fit = bm.ARMA(autoregression("normal", size, rng), (2, 0)).fit(starts=1)
        return {"warned": any("omit=" in note for note in fit.warnings)}

    rows = {size: shares(functools.partial(study, size), count) for size in (40, 100, 250)}
    show("Percent of clean Gaussian AR(2) fits that warn of influence, by n", rows)


def rejections(gaps):
    return np.mean([bm.diebold_mariano(gap, 0 * gap)["pvalue"] < 0.05 for gap in gaps])


def equal_log_scores(rng, count, size):
    """Return the gaps between two equally good normal forecasts, under persistent volatility."""
    wide = optimize.brentq(lambda v: np.log(v) + 1 / v - np.log(0.5) - 2, 1.01, 50)
    first, second = rng.standard_normal((2, count, size + BURN))
    y = (np.exp(0.4 * lfilter([0.19**0.5], [1, -0.9], first) - 0.16) * second)[:, BURN:]
    return stats.norm.logpdf(y, 0, 0.5**0.5) - stats.norm.logpdf(y, 0, wide**0.5)


def diebold_mariano(count=4000):
    rng, rows = np.random.default_rng(1), {}
    for size in (40, 160):
        rows[size] = {}
        for memory in (0, 0.3, 0.5, 0.8):
            gaps = lfilter([1], [1, -memory], rng.standard_normal((count, size + BURN)))[:, BURN:]
            rows[size][memory] = rejections(gaps)
        gaps = equal_log_scores(rng, count, size)
        rows[size]["log scores"] = rejections(gaps)
    show("Percent rejected at 5%, by n and by the autocorrelation of the differences", rows)


def fluctuation(count=900):
    rng, rows = np.random.default_rng(1), {}
    for size, memory in ((160, 0), (160, 0.5), (160, 0.9), (60, 0.9)):
        gaps = lfilter([1], [1, -memory], rng.standard_normal((count, size + BURN)))
        tests = [bm.fluctuation_test(gap, 0 * gap) for gap in gaps[:, BURN:]]
        sets = [
            confidence_set(pd.DataFrame(three.T), 1) for three in np.split(gaps[:900, BURN:], 300)
        ]
        rows[size, memory] = {
            "fluctuation test at 5%": np.mean([test.pvalue < 0.05 for test in tests]),
            "90% set drops one of three equals": np.mean([own.min() < 0.1 for own in sets]),
        }
    show("Percent rejected by length and autocorrelation", rows)


def j_test(count=300):
    def study(template, truth, number, rng):
        contract = template.contract
        values = contract.simulate(truth, rng)[0]
        pvalue = with_values(template, values).fit("gmm").j_test()["pvalue"]
        return {"at 5%": pvalue < 0.05, "at 10%": pvalue < 0.1}

    rows = {}
    for times in (1, 6):
        template = DESIGNS["income"](times)
        truth = template.sample_prior(seed=1).median().to_numpy()
        rows[300 * times] = shares(functools.partial(study, template, truth), count)
    show("Percent of true income models that the J test rejects, by people", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts(coverage, influence, diebold_mariano, fluctuation, j_test)
