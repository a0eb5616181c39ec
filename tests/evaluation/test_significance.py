import numpy as np
import pandas as pd
import pytest
from scipy import optimize, signal, stats
from scipy.signal import lfilter

import bayesmacro as bm
from bayesmacro.evaluation.significance import confidence_set


def rejections(gaps):
    return np.mean([bm.diebold_mariano(gap, 0 * gap)["pvalue"] < 0.05 for gap in gaps])


@pytest.mark.parametrize("rho", [0, 0.5, 0.9])
def test_diebold_mariano_holds_its_size_under_persistence(rho):
    noise = np.random.default_rng(0).normal(size=(1500, 300))
    assert 0.03 < rejections(signal.lfilter([1], [1, -rho], noise)[:, 100:]) < 0.08


def test_and_nearly_so_for_log_scores_under_persistent_volatility():
    # Both normal forecasts have the same expected log score when the variance averages one.
    wide = optimize.brentq(lambda v: np.log(v) + 1 / v - np.log(0.5) - 2, 1.01, 50)
    first, second = np.random.default_rng(0).normal(size=(2, 1500, 300))
    y = np.exp(signal.lfilter([0.19**0.5], [1, -0.9], first) * 0.4 - 0.16) * second
    gaps = stats.norm.logpdf(y, 0, 0.5**0.5) - stats.norm.logpdf(y, 0, wide**0.5)
    assert rejections(gaps[:, 100:]) < 0.11


def test_the_statistic_is_a_regression_t_on_slow_cosines():
    # Symmetric differences need no correction for skewness.
    half = np.random.default_rng(0).normal(size=62)
    gap = 0.2 + np.concatenate([half, [0], -half])
    waves = np.sqrt(2 / 125) * np.cos(np.pi * np.outer(np.arange(1, 7), np.arange(125) + 0.5) / 125)
    expected = gap.mean() / np.sqrt(np.mean((waves @ gap) ** 2) / 125)
    result = bm.diebold_mariano(gap, 0 * gap, 6)
    np.testing.assert_allclose(result, [expected, 2 * stats.t.sf(abs(expected), 6)])


@pytest.mark.parametrize("rho", [0.0, 0.9])
def test_equal_models_with_persistent_losses_are_rejected_at_the_stated_rates(rho):
    shocks = np.random.default_rng(0).normal(size=(300, 3, 260))
    samples = lfilter([1], [1, -rho], shocks)[..., 100:]
    dropped = [(confidence_set(pd.DataFrame(losses.T), 1) < 0.1).any() for losses in samples]
    rejected = [bm.fluctuation_test(*losses[:2]).pvalue < 0.05 for losses in samples]
    # Each limit is three standard errors from the level.
    assert 0.048 < np.mean(dropped) < 0.152
    assert 0.012 < np.mean(rejected) < 0.088


def test_data_that_were_filtered_with_later_values_have_no_record(gdp):
    for filtered in (bm.remove_heteroscedasticity(gdp), bm.filters.detrend(gdp.cumsum()).cycle):
        with pytest.raises(bm.InputError, match="see the future"):
            bm.backtest(bm.ARMA(filtered["1970":], (1, 0)), "2000")


def test_forecasts_at_annual_rates_are_not_scored_against_quarterly_growth(gdp):
    with pytest.raises(bm.InputError, match="at annual rates"):
        bm.Backtest.from_forecasts(4 * gdp.rolling(4).mean().shift().dropna(), gdp)
    assert len(bm.Backtest.from_forecasts(gdp + 3 * gdp.mean(), gdp).scores) == len(gdp)
