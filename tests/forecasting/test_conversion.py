import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmacro as bm
from bayesmacro.data.units import NAMES
from bayesmacro.workflows.overview import for_reading, readable

MONTHS = pd.date_range("2016", "2026-03", freq="MS")
PRICES = pd.Series(
    100 * np.exp(np.random.default_rng(0).normal(0.002, 0.003, 123).cumsum()), MONTHS
)
MU, SIGMA = 0.2, 0.3
BY_PANDAS = {
    "level": lambda x: x,
    "change": lambda x: x.diff(),
    "growth": lambda x: 100 * (x / x.shift() - 1),
    "annualised": lambda x: 100 * ((x / x.shift()) ** 12 - 1),
    "year-on-year": lambda x: 100 * (x / x.shift(12) - 1),
    "calendar-year": lambda x: 100 * by_year(x).pct_change(),
    "fourth-quarter": lambda x: 100 * by_year(x[x.index.quarter == 4]).pct_change(),
    "year-average": lambda x: by_year(x),
}


def by_year(x):
    return x.groupby(x.index.to_period("Y")).mean()


def walk(changes, horizon):
    """Forecast independent normal steps."""
    return bm.ARMA(changes, (0, 0), fixed={"mu": MU, "sigma": SIGMA}).fit().forecast(horizon)


@pytest.mark.parametrize("logs", [True, False])
@pytest.mark.parametrize("units", NAMES)
def test_paths_and_history_are_what_pandas_makes_of_the_levels(units, logs):
    forecast = walk(bm.growth(PRICES, 100) if logs else bm.change(PRICES), 21)
    sums = forecast.paths[0].cumsum()
    later = PRICES.iloc[-1] * np.exp(sums / 100) if logs else PRICES.iloc[-1] + sums
    expected = BY_PANDAS[units](pd.concat([PRICES, later]))
    converted = forecast.to(units)
    both = pd.concat([converted.history, converted.paths[0]]).dropna()
    assert len(both) >= expected.count() - 1
    np.testing.assert_allclose(both, expected[both.index])
    assert converted.cdf(converted.quantile(0.2)).to_numpy() == pytest.approx(0.2, abs=1e-3)
    np.testing.assert_allclose(converted.to("level").paths, forecast.to("level").paths)


def test_inflation_over_a_year_is_lognormal():
    forecast = walk(bm.growth(PRICES, 100), 9).to("year-on-year")
    centre = 100 * PRICES.iloc[-1] / PRICES["2025-12"].item() * np.exp(9 * MU / 100)
    exact = stats.lognorm(3 * SIGMA / 100, loc=-100, scale=centre)
    assert forecast.cdf(3.0).iloc[-1] == pytest.approx(exact.cdf(3))
    assert forecast.logpdf(3.0).iloc[-1] == pytest.approx(exact.logpdf(3))
    assert forecast.mean.iloc[-1] == pytest.approx(exact.mean())
    assert "% change on a year before" in repr(forecast)


def test_a_given_level_makes_a_brownian_bridge():
    rate = PRICES - 118
    forecast = walk(bm.change(rate), 8).to("level")
    scenario = forecast.condition({forecast.periods[-1]: rate.iloc[-1] + 2.4})
    steps = np.arange(1, 9)
    np.testing.assert_allclose(scenario.mean, rate.iloc[-1] + 0.3 * steps, atol=0.03)
    width = (scenario.quantile(0.9) - scenario.quantile(0.1)) / (2 * stats.norm.ppf(0.9))
    np.testing.assert_allclose(width, SIGMA * np.sqrt(steps * (8 - steps) / 8), atol=0.03)
    np.testing.assert_allclose(scenario.to("change").mean, 0.3, atol=0.03)
    np.testing.assert_allclose(scenario.to("change").baseline.mean, MU, atol=0.02)


def test_a_level_that_is_given_as_unchanged_does_not_fall():
    levels = walk(bm.growth(PRICES, 100), 4).to("level")
    scenario = levels.condition(dict.fromkeys(levels.periods[1:3], 1.001 * PRICES.iloc[-1]))
    for units in ("growth", "change"):
        assert scenario.to(units).probability_negative().iloc[2] == 0


@pytest.mark.parametrize("units", ["year-on-year", "calendar-year", "change"])
def test_conditioning_in_any_units_agrees_with_keeping_the_paths_that_come_near(units):
    model = bm.ARMA(bm.growth(PRICES, 100), (0, 0), fixed={"mu": MU, "sigma": SIGMA})
    forecast = model.fit().forecast(9, paths=100_000).to(units)
    low, value, high = forecast.quantile([0.73, 0.75, 0.77]).iloc[-1]
    near = forecast.to("level").paths.loc[:, forecast.paths.iloc[-1].between(low, high)]
    scenario = forecast.condition({forecast.periods[-1]: value})
    assert (scenario.paths.iloc[-1] == value).all()
    np.testing.assert_allclose(scenario.to("level").mean, near.mean(axis=1), atol=0.1)


def test_one_missing_month_blanks_only_the_month_a_year_later():
    forecast = walk(bm.growth(PRICES.mask(MONTHS == "2025-10"), 100), 12)
    with pytest.warns(bm.DataWarning, match="2026-10"):
        rates = forecast.to("year-on-year")
    assert for_reading(readable(rates), True).eq("-").all(axis=1).sum() == 1
    whole = walk(bm.growth(PRICES, 100), 12).to("year-on-year")
    expected = whole.summary().mask(pd.Series(whole.index == "2026-10", whole.index), axis=0)
    pd.testing.assert_frame_equal(rates.summary(), expected)
    with pytest.raises(bm.InputError, match="earlier level is missing"):
        rates.condition({"2026-10": 3.0})
    with pytest.warns(bm.DataWarning, match="interpolated"):
        assert forecast.to("calendar-year").mean.notna().all()


def test_the_levels_settle_unknown_units_and_nothing_else_does():
    rate = PRICES - 118
    forecast = walk(rate.diff().dropna(), 2)
    expected = rate.iloc[-1] + forecast.quantile(0.05).iloc[0]
    assert forecast.levels(rate).quantile(0.05).iloc[0] == pytest.approx(expected)
    with pytest.raises(bm.InputError, match="units of the data are unknown"):
        forecast.to("level")
    with pytest.raises(bm.InputError, match="neither the differences nor"):
        forecast.levels(3 * rate)
    with pytest.raises(bm.InputError, match="no percent change"):
        walk(bm.change(rate - 100), 2).to("growth")


def test_a_saved_fit_keeps_its_units_and_levels(tmp_path):
    fit = bm.ARMA(bm.change(PRICES)["2020":], (1, 0)).fit()
    fit.save(tmp_path / "fit.nc")
    before, after = (own.forecast(2, seed=0) for own in (fit, bm.load(tmp_path / "fit.nc")))
    assert after.units == "Change on the month before"
    pd.testing.assert_frame_equal(after.to("level").summary(), before.to("level").summary())


def test_scenarios_keep_their_units_and_treat_events_and_zero_exactly():
    forecast = walk(bm.growth(PRICES, 100), 4)
    annual = forecast.to("annualised")
    tilted = annual.tilt(quantiles={0.5: {annual.periods[0]: 1.0}})
    assert (tilted.units, list(tilted.risks())) == (annual.units, list(annual.risks()))
    assert tilted.quantile(0.5).iloc[0] == pytest.approx(1, abs=0.01)
    for own in (forecast, annual):
        assert own.condition({own.periods[0]: 0.0}).probability_negative().iloc[0] == 0
    assert forecast.probability(lambda x: x.iloc[0] == np.min(x)) == pytest.approx(0.25, abs=0.03)
