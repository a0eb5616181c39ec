import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import bayesmacro as bm

LEVEL = 100 * np.log(bm.datasets.us_gdp())
TRUE = {"mu": 0.8, "sigma_trend": 0.6, "sigma_cycle": 0.7, "ar1": 1.5, "ar2": -0.6}


def growth_covariance(count, correlation):
    """Return the covariance of growth, and that of the cycle with it, from the shocks' weights."""
    past = 400
    weights = sm.tsa.ArmaProcess([1, -1.5, 0.6]).arma2ma(count + past + 1)
    lags = np.subtract.outer(np.arange(count + 1) + past, np.arange(count + past + 1))
    cycle = np.where(lags >= 0, weights[lags], 0)
    of_trend, of_cycle = 0.6 * (lags == 0)[1:], 0.7 * np.diff(cycle, axis=0)
    growth = np.hstack([of_cycle + correlation * of_trend, np.sqrt(1 - correlation**2) * of_trend])
    return growth @ growth.T, 0.7 * cycle @ growth[:, : cycle.shape[1]].T


@pytest.mark.parametrize("correlation", [0.0, -0.8])
def test_the_likelihood_and_the_gap_are_those_of_a_dense_gaussian(correlation):
    from scipy.stats import multivariate_normal

    y = LEVEL[:61]
    covariance, of_cycle = growth_covariance(60, correlation)
    surprises = np.diff(y) - 0.8
    fit = bm.TrendCycle(y, fixed={**TRUE, "correlation": correlation}).sample(10, 1, seed=0)
    expected = multivariate_normal(cov=covariance).logpdf(surprises)
    assert fit.model.loglike(fit.params) == pytest.approx(expected)
    gap = fit.output_gap()
    smoothed = of_cycle @ np.linalg.solve(covariance, surprises)
    errors = (gap["estimate"] - smoothed) / (gap["upper"] - gap["lower"])
    assert errors.abs().max() < 0.02


@pytest.mark.slow
def test_the_smoother_and_the_filter_are_those_of_statsmodels():
    fit = bm.TrendCycle(LEVEL, correlated=False).fit()
    p = fit.params
    less_drift = LEVEL.to_numpy() - p["mu"] * np.arange(len(LEVEL))
    model = sm.tsa.UnobservedComponents(
        less_drift, "rwalk", autoregressive=2, use_exact_diffuse=True
    )
    theirs = model.smooth([p["sigma_trend"] ** 2, p["sigma_cycle"] ** 2, p["ar1"], p["ar2"]])
    gap = fit.output_gap()
    np.testing.assert_allclose(gap["estimate"], theirs.autoregressive.smoothed, atol=1e-5)
    known = fit.output_gap(smoothed=False)["estimate"]
    np.testing.assert_allclose(known, theirs.autoregressive.filtered, atol=1e-5)
    of_state = 2 * 1.645 * np.sqrt(theirs.autoregressive.smoothed_cov)
    assert (gap["upper"] - gap["lower"]).mean() > of_state.mean()
    ahead = theirs.get_forecast(4)
    forecast = fit.forecast(4)
    drift = p["mu"] * (len(LEVEL) + np.arange(4))
    np.testing.assert_allclose(forecast.mean, ahead.predicted_mean + drift, atol=0.1)
    np.testing.assert_allclose(forecast.paths.std(axis=1), ahead.se_mean, rtol=0.05)


def test_morley_nelson_and_zivots_estimates(data_folder):
    y = 100 * bm.read_series(data_folder / "series/us_gdp_q_morley_nelson_zivot.csv")
    fit = bm.TrendCycle(y).fit()
    published = [0.8156, 1.2368, 0.7485, -0.9062, 1.3419, -0.7060]
    np.testing.assert_allclose(fit.params, published, atol=5e-4)
    assert fit.loglike == pytest.approx(-284.6507, abs=1e-3)


@pytest.mark.slow
def test_a_break_an_outlier_and_a_gap_together(tmp_path):
    dates = pd.period_range("1950", periods=300, freq="Q")
    start = pd.Series(LEVEL.iloc[0] + np.random.default_rng(0).normal(size=300).cumsum(), dates)
    options = {"correlated": False, "breaks": ["1990Q1"]}
    y = bm.TrendCycle(start, **options).simulate({**TRUE, "break1": -0.5}, seed=0)
    y["2020Q2"] -= 12
    # The two shocks' sizes trade off along a ridge, on which the runs differ a little.
    with pytest.warns(bm.BayesMacroWarning):
        post = bm.TrendCycle(y, errors="t", omit=["1970Q1"], **options).sample(500, 2, seed=0)
    assert post.diagnostics["r_hat"].max() < 1.05
    assert post.params["break1"] == pytest.approx(-0.5, abs=0.25)
    assert post.output_gap().notna().all(axis=None)
    post.save(tmp_path / "fit.nc")
    with pytest.warns(bm.BayesMacroWarning):
        opened = bm.load(tmp_path / "fit.nc")
    assert opened.output_gap().equals(post.output_gap())


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (bm.growth(bm.datasets.us_gdp()), {}, "rate of change"),
        (LEVEL, {"order": 1}, "correlated=False"),
        (LEVEL, {"breaks": ["2030Q1"]}, "data of its own"),
    ],
)
def test_bad_input(y, options, message):
    with pytest.raises(bm.InputError, match=message):
        bm.TrendCycle(y, **options)
