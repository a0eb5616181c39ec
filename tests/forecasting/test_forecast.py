import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayesmacro as bm


@pytest.fixture(scope="module", params=["mle", "posterior", "mle level", "posterior level"])
def forecast(request, arma22):
    growth = arma22["posterior" in request.param].forecast(6)
    return growth.levels(bm.datasets.us_gdp()) if "level" in request.param else growth


def test_dates_follow_the_data(forecast):
    assert list(forecast.mean.index) == list(pd.date_range("2009-10", periods=6, freq="QS"))
    assert forecast.paths.shape == (6, 4000)


def test_paths_follow_the_exact_law(forecast):
    for q in (0.05, 0.5, 0.9):
        below = forecast.paths.le(forecast.quantile(q), axis=0).mean(axis=1)
        np.testing.assert_allclose(below, q, atol=4 * np.sqrt(q * (1 - q) / 4000))


def test_density_cdf_quantile_and_mean_agree(forecast):
    ends = forecast.quantile([1e-9, 1 - 1e-9])
    np.testing.assert_allclose(forecast.cdf(ends[1e-9]), 1e-9, rtol=1e-6)
    grid = np.linspace(*ends.to_numpy().T, 201)
    density = np.exp([forecast.logpdf(row) for row in grid])
    np.testing.assert_allclose(integrate.simpson(density, x=grid, axis=0), 1, atol=1e-6)
    np.testing.assert_allclose(
        integrate.simpson(grid * density, x=grid, axis=0), forecast.mean, rtol=1e-5
    )


def test_the_level_of_an_ar1_has_its_closed_form(ar1, gdp):
    mu, sigma, phi = ar1.params
    mean = 2 * mu + (phi + phi**2) * (gdp.iloc[-1] - mu)
    exact = stats.lognorm(sigma * np.hypot(1, 1 + phi) / 100, scale=50 * np.exp(mean / 100))
    levels = ar1.forecast(2).levels(50)
    assert levels.mean.iloc[1] == pytest.approx(exact.mean())
    assert levels.logpdf(52).iloc[1] == pytest.approx(exact.logpdf(52))
    assert levels.cdf([-1, np.inf]).tolist() == [0, 1]


def test_far_tails_and_missing_outcomes(arma22):
    values = arma22[1].forecast(2).logpdf([-60, np.nan])
    assert -3000 < values.iloc[0] < -1000
    assert np.isnan(values.iloc[1])


def test_outcomes_are_matched_by_date(gdp):
    forecast = bm.ARMA(gdp[:"1999"], (1, 0)).fit().forecast(3)
    np.testing.assert_array_equal(forecast.cdf(gdp), forecast.cdf(gdp["2000":][:3].to_numpy()))
    with pytest.raises(bm.InputError, match="one value a horizon"):
        forecast.cdf([1, 2])
    with pytest.raises(bm.InputError, match="below 1"):
        forecast.quantile([5, 95])


@pytest.mark.parametrize("scale", [1, 100])
def test_no_size_of_numbers_is_taken_for_a_unit(gdp, scale):
    forecast = bm.ARMA(gdp.to_numpy() / scale, (1, 0)).fit().forecast(2)
    with pytest.raises(bm.InputError, match="units of the data are unknown"):
        forecast.levels(10)
    with pytest.raises(bm.InputError, match="units of the data are unknown"):
        forecast.to("growth")


def test_crps_is_the_integral_of_the_squared_gap_between_cdfs(forecast):
    low, outcome, high = forecast.quantile([1e-7, 0.8, 1 - 1e-7]).to_numpy().T
    total = 0
    for grid, step in [(np.linspace(low, outcome, 101), 0), (np.linspace(outcome, high, 101), 1)]:
        gaps = np.array([forecast.cdf(row) for row in grid]) - step
        total += integrate.simpson(gaps**2, x=grid, axis=0)
    np.testing.assert_allclose(forecast.crps(outcome), total, rtol=2e-3)
