"""A forecast round in published units: the projection, a scenario, and why it changed."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.signal import lfilter

import bayesmacro as bm

MACRO = bm.datasets.us_macro()[["realgdp", "cpi", "unemp"]]["1985":]
UNITS = {"realgdp": "annualised", "cpi": "year-on-year"}


@pytest.fixture(scope="module")
def earlier():
    return bm.forecast(MACRO[:"2006-06"], 6).to(UNITS)


@pytest.fixture(scope="module")
def scenario(earlier):
    return earlier.condition({"cpi": {"2007Q4": 4.0}})


def test_the_projection_has_each_series_in_its_own_yearly_units(earlier, scenario):
    table = scenario.projection().table
    years = MACRO.groupby(MACRO.index.year)
    past = table.xs(2005, level="year")["median"]
    assert past["realgdp"] == pytest.approx(100 * years.mean().pct_change().loc[2005, "realgdp"])
    assert past["cpi"] == pytest.approx(100 * years.last().pct_change().loc[2005, "cpi"])
    assert past["unemp"] == pytest.approx(years.mean().loc[2005, "unemp"])
    assert table.loc[("cpi", 2007), ["lower", "upper"]].tolist() == pytest.approx([4, 4])
    paths = earlier.paths.sel(series="unemp", date="2007").mean("date")
    assert earlier.projection().table.loc[("unemp", 2007), "median"] == pytest.approx(
        np.median(paths), abs=0.01
    )


def test_a_years_average_can_be_fixed(earlier):
    fixed = earlier.to({"unemp": "year-average"}).condition({"unemp": {"2007": 5.5}})
    quarters = fixed.to({"unemp": "level"}).paths.sel(series="unemp", date="2007")
    np.testing.assert_allclose(quarters.mean("date"), 5.5)


def test_the_projection_is_exported_with_its_names_as_text(tmp_path):
    projection = bm.forecast(MACRO[["cpi", "unemp"]].add_prefix("=_")["1999":], 5).projection()
    assert r"=\_unemp" in projection.to_latex()
    projection.to_excel(tmp_path / "projection.xlsx")
    header, first, *_ = openpyxl.load_workbook(tmp_path / "projection.xlsx").active.rows
    assert (first[0].value, first[0].data_type) == ("=_cpi", "s")
    assert [cell.value for cell in header[3:]] == [2007, 2008, 2009, 2010]
    assert first[-1].value == pytest.approx(projection.table.loc[("=_cpi", 2010), "median"])


def test_deviations_and_charts(earlier, scenario):
    gap = 4 - earlier["cpi"].quantile(0.5).iloc[-1]
    assert scenario.deviations().loc[("cpi", "2007Q4")].tolist() == pytest.approx([gap] * 3)
    assert len(scenario.plot_deviations().axes) == 3
    figure = scenario.plot(targets={"cpi": 2}, previous=earlier)
    assert {"Target", "Previous"} <= {text.get_text() for text in figure.legends[0].get_texts()}


@pytest.mark.slow
def test_the_news_of_an_autoregression_is_its_coefficient_times_the_surprise():
    values = lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=400))
    y = pd.Series(values, pd.period_range(end="2019Q4", periods=400, freq="Q"), name="y")
    before = bm.forecast(y, 3)
    after = before.update(before.mean.iloc[0] + 1.5)
    for period, response in (("2020Q2", 0.6), ("2020Q3", 0.36)):
        news = after.news(before, period).set_index("kind")["impact"]
        assert news["release"] == pytest.approx(1.5 * response, abs=0.15)
        assert news.sum() == pytest.approx(after.mean[period] - before.mean[period])


@pytest.mark.slow
def test_a_tables_news_credits_each_series_and_the_judgement(scenario):
    new = MACRO["2006-04":"2006-09"] + np.array([[0, 0, 0.2], [0, 0, 0.6]])
    later = scenario.update(new)
    news = later.news(scenario)
    rows = news.loc["unemp"].set_index(["indicator", "kind"])["impact"]
    assert rows["unemp", "release"] > 0.2
    assert {("unemp", "revision"), ("realgdp", "release"), ("", "judgement")} <= set(rows.index)
    assert abs(rows["", "re-estimation"]) < 0.1
    assert rows.sum() == pytest.approx(later["unemp"].mean.iloc[0] - scenario["unemp"].mean.iloc[1])


@pytest.mark.filterwarnings("ignore::bayesmacro.DataWarning")
@pytest.mark.slow
def test_a_table_starts_from_its_nowcasts(tmp_path):
    data = bm.datasets.us_indicators("2016-07-29")
    rate = data["UNRATE"].resample("QS").mean()[:"2016-03"]
    table = pd.DataFrame(
        {"gdp": data["GDPC1"].dropna().resample("QS").mean()[:"2016-03"], "u": rate}
    )
    indicators = data[["INDPRO", "PAYEMS", "UNRATE"]]
    forecasts = bm.nowcast(table, indicators[:"2016-04"], 4).update(indicators=indicators)
    known = data["UNRATE"]["2016-04":"2016-06"].mean()
    band = forecasts.paths.sel(series="u")[:, 0].quantile([0.01, 0.99])
    np.testing.assert_allclose(band, known, atol=0.01)
    forecasts.save(tmp_path / "round.nc")
    assert bm.load(tmp_path / "round.nc")["gdp"].latest.equals(forecasts["gdp"].latest)
