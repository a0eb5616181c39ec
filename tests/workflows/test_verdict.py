import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import bayesmacro as bm
from bayesmacro.workflows.verdict import against_autoregression


def record_of(y, centre, spread):
    draws = centre.to_numpy()[:, None] + spread * np.random.default_rng(0).normal(size=400)
    return bm.Backtest.from_forecasts(pd.DataFrame(draws, centre.index), y)


def test_the_benchmark_is_least_squares_on_the_past_alone(gdp):
    last = gdp[-20:]
    benchmark = against_autoregression(record_of(gdp, 0 * last, 1), gdp, 0).records["AR(2)"]
    x = pd.concat([gdp.shift(1), gdp.shift(2)], axis=1).fillna(gdp[:-1].mean()).assign(one=1.0)
    fit = sm.OLS(gdp[:-1].to_numpy(), x[:-1].to_numpy()).fit()
    ends = fit.get_prediction(x[-1:].to_numpy()).conf_int(obs=True, alpha=0.105)[0]
    assert [benchmark.quantile(q).iloc[-1] for q in (0.0525, 0.9475)] == pytest.approx(ends)
    changed = gdp.mask(gdp.index > "2008", 9.0)
    again = against_autoregression(record_of(changed, 0 * last, 1), changed, 0).records["AR(2)"]
    np.testing.assert_array_equal(again.ensembles[:14], benchmark.ensembles[:14])


def test_the_sentence_says_who_won_and_whether_that_is_clear(gdp):
    last = gdp[-80:]
    knowing, lost = (
        against_autoregression(record_of(gdp, last + gap, 0.1), gdp, 0) for gap in (0, 3)
    )
    assert "over 1989Q4 to 2009Q3" in str(knowing)
    assert "below that of an AR(2), and its 90% bands held 100%" in str(knowing)
    assert "above that of an AR(2), and its 90% bands held 0%" in str(lost)
    close = against_autoregression(record_of(gdp, 0.4 + 0.35 * gdp.shift()[-80:], 0.8), gdp, 0)
    assert close.figures["pvalue"] > 0.05
    assert "could be chance" in str(close) or "equal to" in str(close)


def test_seasons_are_no_easy_win():
    months = pd.date_range("2001", periods=96, freq="MS")
    y = pd.Series(np.random.default_rng(0).normal(size=96) + 20 * (months.month == 12), months)
    verdict = against_autoregression(record_of(y, 0 * y[-36:], 1), y.mask(y.index == "2003-05"), 12)
    assert verdict.records["AR(2) with seasonal means"].summary()["rmse"].item() < 1.4


def test_a_verdict_that_a_few_periods_decide_is_also_given_without_them(crisis):
    centre = 0.4 + 0.35 * crisis.shift().clip(-1, 2)[-60:]
    verdict = against_autoregression(record_of(crisis, centre, 0.6), crisis, 0)
    ours, theirs = (own.scores["crps"] for own in verdict.records.values())
    named = re.search(r"Without (.*), its one-step error was (\d+)%", str(verdict))
    left_out = pd.PeriodIndex(named[1].split(", "), freq="Q").to_timestamp()
    assert "2010Q2" in named[1]
    ratio = ours.drop(left_out).sum() / theirs.drop(left_out).sum()
    assert int(named[2]) == round(100 * abs(ratio - 1))
