"""A result owns its inputs: editing them afterwards changes nothing that it computes later."""

import numpy as np
import pandas as pd
import pytest

import bayesmacro as bm


def inputs():
    rng = np.random.default_rng(0)
    quarters = pd.date_range("2005", periods=60, freq="QS")
    monthly = pd.Series(rng.normal(size=182), pd.date_range("2005", periods=182, freq="MS"))
    y = pd.Series(
        monthly[:180].to_numpy().reshape(60, 3).mean(1) + rng.normal(1, 0.3, 60), quarters
    )
    x = pd.DataFrame({"x": rng.normal(size=60)}, quarters)
    return {"y": y.rename("y"), "x": x, "array": y.to_numpy().copy(), "monthly": monthly}


def likelihood(model):
    return model.loglike(model.sample_prior(1, seed=0).iloc[0])


def record(result):
    return result.record.scores["log_score"]


def bands(result):
    return result.quantile([0.1, 0.9])


# How each result is made, and what is asked of it later.
ENTRIES = {
    "ARMA": (lambda d: bm.ARMA(d["array"], (1, 0), exog=d["x"].to_numpy()), likelihood),
    "ARGARCH": (lambda d: bm.ARGARCH(d["y"], 1, "t"), likelihood),
    "AdaptiveAR": (lambda d: bm.AdaptiveAR(d["y"], predictors=d["x"]), likelihood),
    "StochasticVolatility": (lambda d: bm.StochasticVolatility(d["array"]), likelihood),
    "Density": (lambda d: bm.Density(d["array"], "t"), likelihood),
    "ThresholdARMA": (lambda d: bm.ThresholdARMA(d["y"][1:], d["x"]["x"]), likelihood),
    "Bridge": (lambda d: bm.Bridge(d["y"], {"m": d["monthly"]}), likelihood),
    "a fit": (lambda d: bm.ARMA(d["y"], (1, 0)).fit(), lambda fit: bands(fit.forecast(2))),
    "from_draws": (
        lambda d: bm.Forecast.from_draws(d["array"][:, None], pd.PeriodIndex(["2020Q1"], freq="Q")),
        bands,
    ),
    "Vintages": (
        lambda d: bm.Vintages(d["x"].set_axis([pd.Timestamp("2020-02")], axis=1)),
        lambda vintages: vintages.release("latest"),
    ),
    "forecast": (lambda d: bm.forecast(d["y"], 1, "2019", predictors=d["x"]), record),
    "a table": (lambda d: bm.forecast(d["x"].assign(y=d["y"]), 1, "2019"), record),
    "nowcast": (
        lambda d: bm.nowcast(d["y"], {"m": d["monthly"]}, start="2019"),
        lambda nowcast: nowcast.verdict.figures,
    ),
}
LONG = ("forecast", "a table", "nowcast")


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in LONG)) for name in ENTRIES]
)
def test_later_edits_change_nothing(name):
    make, ask = ENTRIES[name]
    given = inputs()
    result = make(given)
    for values in given.values():
        values[:] = np.asarray(values) * -7 + 3
    np.testing.assert_array_equal(ask(result), ask(make(inputs())))
