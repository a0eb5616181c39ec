import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from own_models import AR1
from scipy import stats
from statsmodels.tsa.arima.model import ARIMA

import bayesmacro as bm
from bayesmacro.errors import muted
from bayesmacro.forecasting.weighted import Weighted

FIXED = {"mu": 0.8, "ar1": 0.7, "sigma": 0.8}
SWITCH = bm.growth(bm.datasets.us_macro()["cpi"], 400)
# Each of these is the same Gaussian AR(1).
MODELS = {
    "arma": lambda y: bm.ARMA(y, (1, 0), fixed=FIXED),
    "recursive": lambda y: AR1(y, fixed=FIXED),
    "garch": lambda y: bm.ARGARCH(
        y, 1, "normal", "constant", fixed={"mu": 0.8, "ar1": 0.7, "omega": 0.64}
    ),
    "threshold": lambda y: bm.ThresholdARMA(
        y[1:], SWITCH, regimes="linear", fixed={**FIXED, "ma1": 0}
    ),
    "volatility": lambda y: bm.StochasticVolatility(
        y, 1, fixed={"mu": 0.8, "ar1": 0.7, "vol_mean": np.log(0.64), "vol_ar": 0, "vol_sd": 1e-6}
    ),
}
LOADINGS = 0.8 * np.tril(0.7 ** np.subtract.outer(np.arange(4), np.arange(4)))
COVARIANCE = LOADINGS @ LOADINGS.T


@pytest.fixture(scope="module")
def plain(gdp):
    return MODELS["arma"](gdp).sample(10, 1).forecast(4, paths=40_000)


@pytest.mark.parametrize("name", MODELS)
def test_conditioning_equals_the_gaussian_formula(gdp, plain, name):
    scenario = MODELS[name](gdp).sample(10, 1).forecast(4).condition({"2010Q1": -0.5})
    slope = COVARIANCE[1] / COVARIANCE[1, 1]
    mean = plain.mean + slope * (-0.5 - plain.mean.iloc[1])
    covariance = COVARIANCE - np.outer(slope, COVARIANCE[1])
    np.testing.assert_allclose(scenario.mean, mean, atol=0.03)
    upper = mean + 1.2816 * np.sqrt(np.diag(covariance))
    np.testing.assert_allclose(scenario.quantile(0.9), upper, atol=0.05)
    np.testing.assert_allclose(np.cov(scenario.paths), covariance, atol=0.07)


def test_with_a_moving_average_it_equals_the_kalman_smoother(gdp):
    fit = bm.ARMA(gdp, (1, 1), fixed={**FIXED, "ma1": -0.4}).sample(10, 1)
    scenario = fit.forecast(4).condition({"2010Q1": 0.0}).condition([np.nan, np.nan, 1.5, np.nan])
    values = np.append(gdp, [np.nan, 0, 1.5, np.nan])
    smoothed = ARIMA(values - 0.8, order=(1, 0, 1), trend="n").smooth([0.7, -0.4, 0.64])
    np.testing.assert_allclose(scenario.mean, smoothed.smoothed_state[0, -4:] + 0.8, atol=0.03)


def test_a_condition_moves_the_volatility_as_new_data_would(gdp):
    fixed = {"mu": 0.8, "omega": 0.1, "alpha": 0.3, "beta": 0.6}
    longer = pd.concat([gdp, pd.Series([-6.0], [pd.Timestamp("2009-10")])])
    before, after = (bm.ARGARCH(y, 0, "normal", fixed=fixed).sample(10, 1) for y in (gdp, longer))
    scenario = before.forecast(2).condition({"2009Q4": -6})
    assert scenario.quantile(0.9).iloc[1] == pytest.approx(
        after.forecast(1).quantile(0.9).item(), rel=0.03
    )


def test_a_pool_and_a_posterior_learn_from_a_condition(gdp):
    members = [bm.Density(gdp, "normal", fixed={"mu": mu, "sigma": 1}) for mu in (0, 2)]
    pool = bm.pool([model.sample(10, 1).forecast(2) for model in members], [0.3, 0.7])
    odds = 0.7 * stats.norm.pdf(0.2, 2) / (0.3 * stats.norm.pdf(0.2))
    assert pool.condition([0.2, np.nan]).mean.iloc[1] == pytest.approx(
        2 * odds / (1 + odds), abs=0.02
    )
    model = bm.Density(gdp[:10], "normal", fixed={"sigma": 1})
    post, prior = model.sample(method="smc", seed=0).forecast(2), model.priors["mu"].arguments
    gain = 1 / (11 + prior["sigma"] ** -2)
    expected = post.mean.iloc[1] + gain * (3.0 - post.mean.iloc[1])
    assert post.condition([3.0, np.nan]).mean.iloc[1] == pytest.approx(expected, abs=0.05)


def test_a_tilted_mean_shifts_a_gaussian_along_its_regression(plain):
    tilted = plain.tilt(mean={"2009Q4": 0.1})
    mean = plain.mean + COVARIANCE[0] / COVARIANCE[0, 0] * (0.1 - plain.mean.iloc[0])
    np.testing.assert_allclose(tilted.mean, mean, atol=0.02)
    np.testing.assert_allclose(np.cov(tilted.paths), COVARIANCE, atol=0.05)
    expected = stats.norm.logpdf(0.5, mean, np.sqrt(np.diag(COVARIANCE)))
    np.testing.assert_allclose(tilted.logpdf(0.5), expected, atol=0.05)
    assert tilted.logpdf(50).between(-100, -15).all()


def test_a_tilted_probability_rescales_each_side(plain):
    law = stats.norm(plain.mean.iloc[0], 0.8)
    tilted = plain.tilt(probability_negative={"2009Q4": 0.5})
    assert tilted.quantile(0.25).iloc[0] == pytest.approx(law.ppf(law.cdf(0) / 2), abs=0.02)
    for same in ({0.5: {"2009Q4": 0}}, {"2009Q4": {0.5: 0}}):
        np.testing.assert_allclose(plain.tilt(quantiles=same).mean, tilted.mean)


@given(st.floats(0.3, 1.1), st.floats(0.1, 0.5), st.floats(1.5, 2.5))
def test_views_are_met_together(ar1, mean, chance, upper):
    with muted():
        tilted = ar1.forecast(3).tilt(
            {"2009Q4": mean}, {0.9: {"2010Q1": upper}}, {"2010Q2": chance}
        )
    met = tilted.mean.iloc[0], tilted.cdf(upper).iloc[1], tilted.probability_negative().iloc[2]
    np.testing.assert_allclose(met, [mean, 0.9, chance], atol=1e-6)


def test_two_falls_in_a_row(plain):
    short = plain.mean[:2], COVARIANCE[:2, :2]
    exact = stats.multivariate_normal(*short).cdf([0, 0])
    assert plain.probability(lambda path: (path[:2] < 0).all()) == pytest.approx(exact, abs=0.006)
    given = plain.condition({"2009Q4": -1})
    one_by_one = given.probability(lambda path: path.iloc[0] < 0 and path.iloc[1] < 0)
    assert one_by_one == pytest.approx(given.probability_negative().iloc[1])


def test_a_scenario_is_a_whole_forecast(ar1):
    baseline = ar1.forecast(8)
    scenario = pickle.loads(pickle.dumps(baseline)).condition({"2009Q4": -1}).tilt({"2010Q1": 0})
    assert scenario.levels(100).quantile(0.5).iloc[0] == pytest.approx(100 * np.exp(-0.01))
    assert (
        scenario.to("calendar-year").summary()["mean"].count()
        == scenario.levels(1).mean[:2].count()
        == 2
    )
    assert bm.pool([scenario, baseline]).mean.iloc[1] == pytest.approx(
        baseline.mean.iloc[1] / 2, abs=0.03
    )
    assert scenario.crps(0.0).iloc[0] == pytest.approx(1)
    lines = {line.get_label(): line.get_ydata() for line in scenario.plot().lines}
    np.testing.assert_allclose(lines["Baseline, with 90%"][1:], baseline.quantile(0.5))


def test_few_paths_are_reported(ar1):
    forecast = ar1.forecast(2)
    for strain in (
        lambda: forecast.tilt({"2009Q4": -1.2}),
        lambda: forecast.condition([np.nan, 12]),
    ):
        with pytest.warns(bm.ConvergenceWarning, match="Few paths"):
            assert "Few paths" in repr(strain())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: f.condition({"2015Q1": 0}), "period of the forecast"),
        (lambda f: f.condition({"2010": 0}), "its own period"),
        (lambda f: f.condition({}), "no outcome"),
        (lambda f: f.tilt(mean=0.5).condition(0.5), "before tilt"),
        (lambda f: f.tilt(), "needs a view"),
        (lambda f: f.tilt(mean=40), "beyond every path"),
        (lambda f: f.tilt(quantiles={0.1: 1, 0.9: 0}), "contradict"),
        (lambda f: f.tilt(probability_negative=30), "below 1"),
        (lambda f: f.probability(lambda path: path < 0), "one True or False"),
    ],
)
def test_bad_input(ar1, call, message):
    with pytest.raises(bm.InputError, match=message):
        call(ar1.forecast(4))


def test_a_certain_event_has_a_probability_of_exactly_one():
    rng = np.random.default_rng(0)
    for weights in rng.dirichlet(np.ones(1000), 20):
        law = Weighted(rng.uniform(-2, -1, (1000, 1)), weights)
        assert law.chance(law.values < 0).tolist() == [1]


def test_one_wild_path_does_not_decide_a_mean_and_a_tame_one_is_exact():
    values = np.random.default_rng(0).normal(size=(4000, 2))
    values[0, 1] = 1e4
    mean = Weighted.equally(values).mean()
    assert mean[0] == pytest.approx(values[:, 0].mean(), abs=1e-12)
    assert mean[1] == pytest.approx(values[1:, 1].mean(), abs=0.005)
