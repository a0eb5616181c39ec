import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import bayesmacro as bm

VALUES = signal.lfilter([1], [1, -0.6], 0.5 * np.random.default_rng(0).standard_t(6, 300))
CALM = pd.Series(0.4 + VALUES, pd.period_range(end="2025Q4", periods=300, freq="Q"))
CRISIS = CALM.add(pd.Series([-15, 14], pd.period_range("2020Q2", "2020Q3", freq="Q")), fill_value=0)
TRUE = {"mu": 0.4, "sigma": 0.6, "ar1": 0.6, "nu": 6.0}


def test_the_likelihood_is_that_of_a_scalar_filter_that_cleans_its_state():
    y = CRISIS.mask(CRISIS.index == "2001Q1")
    scale = 0.6 * np.sqrt(4 / 6)
    mean, variance, total = 0.0, 1 / (1 - 0.36), 0.0
    for value in y - 0.4:
        share = error = 0.0
        if not np.isnan(value):
            error = value - mean
            total += stats.t(6, scale=scale * np.sqrt(variance)).logpdf(error)
            share = 1 / (1 + (error / np.sqrt(variance) / scale / 6) ** 4)
        mean, variance = 0.6 * (mean + share * error), 0.36 * (1 - share) * variance + 1
    assert bm.ARMA(y, (1, 0), errors="t").loglike(TRUE) == pytest.approx(total)


def test_a_collapse_and_a_rebound_move_neither_the_persistence_nor_the_next_forecast():
    fit = bm.ARMA(CRISIS, (1, 0), errors="t").fit()
    without = bm.ARMA(CRISIS, (1, 0), omit=["2020Q2:2020Q3"]).fit().persistence(0.9)
    assert without["lower"] < fit.persistence()["estimate"] < without["upper"]
    then = bm.ARMA(CRISIS[:"2020Q2"], (1, 0), errors="t", fixed=TRUE).sample(10, 1).forecast(2)
    expected = 0.4 + 0.6 ** np.array([2, 3]) * (CRISIS["2020Q1"] - 0.4)
    np.testing.assert_allclose(then.quantile(0.5), expected, atol=0.05)


def test_simulated_data_have_the_models_own_errors():
    model = bm.ARMA(CALM, (1, 1), errors="t")
    params = {**TRUE, "ma1": 0.3}
    fit = model.rebuild(y=model.simulate(params, seed=0), fixed=params).sample(10, 1)
    assert stats.kstest(fit.residuals(), stats.t(6, scale=np.sqrt(4 / 6)).cdf).pvalue > 0.01


@pytest.mark.slow
def test_the_orders_take_fat_tails_where_a_few_periods_would_decide():
    options = {"trend_stationary": 0, "draws": 500, "chains": 2, "seed": 0}
    with pytest.warns(bm.DataWarning, match="2020Q2.* t errors"):
        orders = bm.arma_order_posterior(CRISIS, (1, 0), **options)
    assert "with t errors" in repr(orders)
    assert orders.persistence()["estimate"] == pytest.approx(2.5, abs=0.6)


def test_the_other_summaries_name_those_periods_and_can_omit_them():
    for summary in (
        lambda **x: bm.arma_orders(CRISIS, (1, 0), **x),
        lambda **x: bm.variance_ratio(CRISIS, **x),
    ):
        with pytest.warns(bm.DataWarning, match="2020Q2"):
            whole = summary()
        assert not summary(omit=["2020Q2:2020Q3"]).equals(whole)


def test_an_omitted_period_still_counts_towards_the_trend():
    parts = bm.ARMA(CRISIS, (1, 0), omit=["2020"]).fit().beveridge_nelson()
    np.testing.assert_allclose(parts["trend"] + parts["cycle"], CRISIS.cumsum())


def test_an_autoregression_has_one_impulse_response_in_either_model():
    fit = bm.ARGARCH(CALM, 1, "t", "constant").fit()
    response = fit.impulse_response(5, of="growth")["estimate"]
    np.testing.assert_allclose(response, fit.params["ar1"] ** np.arange(6))


@pytest.mark.parametrize("start", ["1990", "1995", "2000"])
@pytest.mark.filterwarnings("ignore::bayesmacro.BayesMacroWarning")
def test_the_default_search_for_jumps_finds_what_a_long_one_does(start):
    model = bm.JumpDiffusion(bm.growth(bm.datasets.uk_gdp())[start:])
    fit = model.fit()
    assert fit.loglike == pytest.approx(model.fit(starts=64).loglike, abs=1e-3)
    assert "2020Q2" in " ".join(fit.warnings)
