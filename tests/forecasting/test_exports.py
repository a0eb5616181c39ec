import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import bayesmacro as bm
from bayesmacro.data import wording
from bayesmacro.data.units import Units
from bayesmacro.errors import muted
from bayesmacro.forecasting.mixtures import Component, Mixtures
from bayesmacro.forecasting.predictive import NormalPredictive, Prediction


def of(law, gdp):
    paths = np.random.default_rng(0).normal(size=(500, 1))
    return bm.Forecast.of(gdp.index[-1:], Prediction(law, law, paths), gdp[:-1])


def test_annualised_growth_is_compounded(ar1, gdp):
    forecast = ar1.forecast(2)
    annual, mean, sd = forecast.to("annualised"), forecast.mean.iloc[0], ar1.params["sigma"]
    exact = stats.lognorm(sd / 25, -100, 100 * np.exp(mean / 25))
    first = annual.risks().iloc[0]
    assert first[["mean", "5%", "probability_negative"]].tolist() == pytest.approx(
        [exact.mean(), exact.ppf(0.05), exact.cdf(0)]
    )
    shortfall = exact.expect(ub=exact.ppf(0.05), conditional=True)
    assert first["expected_shortfall"] == pytest.approx(shortfall, rel=1e-4)
    assert annual.logpdf(3.0).iloc[0] == pytest.approx(exact.logpdf(3.0))
    levels = bm.datasets.us_gdp()
    assert annual.history.iloc[-1] == pytest.approx(
        100 * (levels.iloc[-1] / levels.iloc[-2]) ** 4 - 100
    )
    assert "annualised" in annual.plot().get_ylabel()
    pd.testing.assert_frame_equal(annual.to("annualised").paths, annual.paths)


@pytest.mark.parametrize("nu", [2.2, 3.0, 8.0])
@pytest.mark.parametrize("probability", [0.01, 0.05, 0.5])
def test_the_shortfall_under_fat_tails(gdp, nu, probability):
    law = bm.laws.StudentT([0.5], [2.0], [nu])
    forecast, q = of(Mixtures([Component(law, np.ones(1))]), gdp), stats.t.ppf(probability, nu)
    exact = 0.5 - 2 * (nu + q**2) / (nu - 1) * stats.t.pdf(q, nu) / probability
    assert forecast.expected_shortfall(probability).item() == pytest.approx(exact, rel=1e-4)


def test_the_shortfall_counts_a_rare_and_distant_mode(gdp):
    means = np.array([[0.0]] * 99 + [[-8.0]])
    forecast = of(NormalPredictive(means, np.ones((100, 1))), gdp)
    end = forecast.quantile(0.05).item()
    exact, _ = integrate.quad(lambda x: x * stats.norm.pdf(x, means).mean() / 0.05, -20, end)
    assert forecast.expected_shortfall().item() == pytest.approx(exact, rel=5e-3)


def test_tidy_tables_and_arrays_hold_the_same_numbers(gdp):
    forecast = bm.ARMA(gdp[:-2], (1, 0)).fit().forecast(2)
    table, arrays = forecast.to_frame(), forecast.to_xarray()
    assert table["value"].tolist() == arrays["quantiles"].to_numpy().ravel().tolist()
    assert (
        arrays["quantiles"].sel(date="2009-07-01", quantile=0.5) == forecast.quantile(0.5).iloc[1]
    )
    assert arrays["paths"].shape == (4000, 2)
    record = bm.Backtest.from_forecasts(table, gdp, tails="normal")
    np.testing.assert_allclose(record.scores["pit"], forecast.cdf(gdp), atol=0.01)


def test_the_fan_chart_names_its_periods_and_is_not_flattened_by_a_crisis(crisis):
    with muted():
        fit = bm.ARMA(crisis, (1, 0), fixed={"sigma": 0.5, "ar1": 0.3}).fit()
    forecast = fit.forecast(4)
    ax = forecast.plot()
    assert forecast.periods == ["2011Q4", "2012Q1", "2012Q2", "2012Q3"]
    assert "2010Q1" in [label.get_text() for label in ax.get_xticklabels()]
    assert ax.get_ylabel().replace("\n", " ") == "Log change on the quarter before x 100"
    assert [text.get_text() for text in ax.texts] == ["-8.2 in 2010Q2", "7.5 in 2010Q3"]
    assert -4 < min(ax.get_ylim()) < max(ax.get_ylim()) < 4


@given(st.floats(1e-9, 1e9), st.floats(-1e3, 1e3))
def test_a_written_number_is_within_a_twentieth_of_its_interval(width, multiple):
    written = wording.number(multiple * width, wording.decimals(width))
    assert abs(float(written.replace(",", "")) - multiple * width) <= 0.0501 * width


def test_units_and_chances_in_words():
    months = pd.date_range("2020", periods=9, freq="MS")
    assert Units.log(1200).label(months) == "Log change on the month before x 1200"
    assert Units.log(1).label(months) == "Log change on the month before"
    assert wording.span(months) == "2020-01 to 2020-09"
    assert list(map(wording.chance, [0, 0.001, 0.124, 0.999])) == [
        "0%",
        "under 1%",
        "12%",
        "over 99%",
    ]


def test_expected_shortfall_sees_a_rare_disaster(gdp):
    def normal(mu):
        return bm.ARMA(gdp, (0, 0), fixed={"mu": mu, "sigma": 0.5}).fit().forecast(1)

    shares, means = np.array([0.99, 0.01]), np.array([0.5, -30.0])
    pooled = bm.pool([normal(mu) for mu in means], shares)
    z = (pooled.quantile(0.05).item() - means) / 0.5
    exact = shares @ (means * stats.norm.cdf(z) - 0.5 * stats.norm.pdf(z)) / 0.05
    assert pooled.expected_shortfall().item() == pytest.approx(exact, rel=0.002)
