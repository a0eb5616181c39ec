import numpy as np
import pandas as pd
import pytest

import bayesmacro as bm


@pytest.mark.parametrize(("frequency", "seasons"), [("D", 7), ("W", 52), ("6MS", 2), ("h", 24)])
def test_seasons_of_any_calendar_are_modelled(frequency, seasons):
    rng = np.random.default_rng(0)
    count = max(6 * seasons, 60)
    noise = pd.Series(
        rng.normal(0, 0.3, count), pd.date_range("1990", periods=count, freq=frequency)
    )
    pattern = np.resize(np.linspace(-3, 3, seasons)[rng.permutation(seasons)], count)
    assert bm.AdaptiveAR(noise + pattern).seasons == seasons
    assert bm.AdaptiveAR(noise).seasons == 0


@pytest.mark.parametrize(
    "build", [bm.ARGARCH, bm.Density, bm.StochasticVolatility, lambda y: bm.ARMA(y, (1, 0))]
)
def test_a_model_without_seasons_warns_of_them(gdp, build):
    with pytest.warns(bm.DataWarning, match="seasonal pattern, which this model ignores"):
        build(gdp + np.resize([3, 0, -1, -2], len(gdp)))


@pytest.mark.slow
def test_a_pattern_over_trading_days_is_forecast_across_a_holiday():
    days = pd.bdate_range("2023-01-02", periods=200)
    pattern = np.array([3, 1, 0, 0, -4])
    y = pd.Series(np.random.default_rng(0).normal(0, 0.8, 200) + np.resize(pattern, 200), days)
    with pytest.warns(bm.DataWarning, match="seasonal pattern, so the forecast models it"):
        forecast = bm.forecast(y.drop(days[30]), 5)
    np.testing.assert_allclose(forecast.quantile(0.5), pattern, atol=0.8)


@pytest.mark.parametrize("count", [3, 5, 7])
def test_the_length_that_is_asked_for_is_the_one_that_will_do(gdp, count):
    for build in (bm.AdaptiveAR, lambda y: bm.forecast(y, 1)):
        with pytest.raises(bm.InputError, match="at least 8"):
            build(gdp[:count])
    assert bm.AdaptiveAR(gdp[:8]).y.count() == 8
