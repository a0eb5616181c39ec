"""Every dated input lands on the periods of the model's own calendar."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.tseries import offsets

import bayesmacro as bm
from bayesmacro.errors import muted

COUNT = 100
X, NOISE = np.random.default_rng(0).normal(size=(2, COUNT + 4))
Y = (1.5 * X + NOISE)[2:-2]
QUARTERS = pd.date_range("1995", periods=COUNT + 4, freq="QS")
DUMMY = pd.Series(X, QUARTERS, name="x")


def labelled(periods, style):
    """Name the same periods in one of the ways that people do."""
    first, last = periods.start_time, periods.end_time.normalize()
    if periods.freqstr[0] == "W":
        styles = [periods, last, last.date, last.tz_localize("Asia/Kolkata"), last.strftime("%F")]
    else:
        weekday = last.map(offsets.BDay().rollback)
        zoned = first.tz_localize("America/New_York")
        styles = [periods, first, last, weekday, zoned, first.as_unit("s"), last.strftime("%F")]
    return pd.Index(styles[style % len(styles)])


@given(
    st.sampled_from(["M", "Q", "Q-MAR", "Q-JAN", "Y", "Y-JUN", "W-FRI", "W-WED", "W-SUN"]),
    st.integers(0, 34),
    st.integers(0, 34),
)
def test_any_relabelling_of_the_periods_gives_the_same_estimates(frequency, own, other):
    periods = pd.period_range("1950-02-15", periods=COUNT + 4, freq=frequency)
    y, x = pd.Series(Y, labelled(periods[2:-2], own)), pd.Series(X, labelled(periods, other))
    fits = bm.ARMA(y, (1, 0), x).fit(), bm.ARMA(Y, (1, 0), X[2:-2]).fit()
    np.testing.assert_allclose(*(fit.params for fit in fits))
    dated, plain = fits[0].forecast(1, exog=x[-2:-1]), fits[1].forecast(1, exog=X[-2:-1])
    np.testing.assert_allclose(dated.mean, plain.mean)


def regressor(own, other):
    model = bm.ARMA(pd.Series(Y, own[2:-2]), (0, 0), pd.Series(X, other))
    return model.contract.inputs["exog"].to_numpy().ravel()


def test_a_week_is_one_period_from_monday_to_friday():
    mondays = pd.date_range("2018", periods=COUNT + 4, freq="W-MON")
    fridays = mondays + offsets.Day(4)
    np.testing.assert_array_equal(
        [regressor(mondays, fridays), regressor(fridays, mondays)], [X[2:-2]] * 2
    )


def test_the_same_moments_match_in_another_zone():
    local = QUARTERS.tz_localize("Australia/Sydney")
    np.testing.assert_array_equal(regressor(local, local.tz_convert("UTC")), X[2:-2])


def test_another_frequency_is_refused():
    with pytest.raises(bm.InputError, match="same frequency"):
        regressor(QUARTERS, pd.date_range("1995", periods=COUNT + 4, freq="MS"))


FRIDAYS = pd.date_range(end="2022-05-27", periods=COUNT + 4, freq="W-FRI")


@pytest.mark.parametrize(
    "dates",
    [
        pd.date_range("2005", periods=COUNT + 4, freq="BME"),
        pd.date_range("2005", periods=COUNT + 4, freq="BMS"),
        pd.date_range("2021", periods=COUNT + 4, freq=offsets.CDay(weekmask="Sun Mon Tue Wed Thu")),
        pd.date_range("2021-03-24", periods=COUNT + 4, freq="h", tz="Europe/Paris"),
        pd.date_range("2021-10-29", periods=COUNT + 4, freq="h", tz="Europe/Paris"),
        FRIDAYS.where(FRIDAYS != "2022-04-15", pd.Timestamp("2022-04-14")),
        pd.period_range("1995Q1", periods=COUNT + 4, freq="Q-SEP"),
    ],
)
def test_forecasts_continue_the_calendar(dates):
    fit = bm.ARMA(pd.Series(Y, dates[:COUNT]), (1, 0)).fit()
    assert (fit.model.nobs, list(fit.forecast(4).index)) == (COUNT, list(dates[COUNT:]))


def test_other_labels_leave_no_gaps():
    months = pd.date_range("2005", periods=COUNT, freq="MS")
    assert list(bm.ARMA(pd.Series(Y, 100 * months.year + months.month), (0, 0)).y.index) == list(
        months
    )
    retail = pd.date_range("1995", periods=COUNT, freq=offsets.FY5253Quarter(weekday=5))
    assert len(bm.ARMA(pd.Series(Y, retail), (0, 0)).y) == COUNT


def test_dates_run_past_2262():
    years = pd.date_range("1920", periods=COUNT, freq="YS").as_unit("ns")
    assert bm.ARMA(pd.Series(Y, years), (1, 0)).fit().forecast(400).index[-1].year == 2419


def test_a_long_gap_in_trading_days_is_no_return():
    days = pd.bdate_range("2015", "2016-12-31")
    days = days[(days < "2015-06") | (days >= "2015-10")]
    with pytest.warns(bm.DataWarning, match="skips"):
        returns = bm.growth(pd.Series(np.arange(len(days)) + 100.0, days))
    assert returns["2015-06":"2015-10-01"].isna().all()
    assert returns.count() == len(days) - 2


def test_levels_start_from_the_last_week():
    levels = pd.Series(np.exp(Y.cumsum() / 50), FRIDAYS[:COUNT])
    forecast = bm.ARMA(bm.growth(levels.to_period("W-FRI")), (1, 0)).fit().forecast(2)
    np.testing.assert_allclose(forecast.levels(levels).mean, forecast.levels(levels.iloc[-1]).mean)


def test_columns_match_by_name_in_any_table():
    x = pd.DataFrame({"oil": X, "rate": NOISE**2}, QUARTERS)
    fit = bm.ARMA(pd.Series(Y, QUARTERS[:COUNT]), (0, 0), x).fit()
    expected = fit.params["mu"] + 2 * fit.params["oil"] + 5 * fit.params["rate"]
    for table in (pd.DataFrame, pl.DataFrame):
        forecast = fit.forecast(1, exog=table({"rate": [5.0], "oil": [2.0]}))
        assert forecast.mean.iloc[0] == pytest.approx(expected)


def test_seasonal_dummies_with_numbers_for_names():
    dummies = pd.get_dummies(pd.Series(QUARTERS.quarter, QUARTERS))
    y = pd.Series(Y, QUARTERS[:COUNT])
    forecast = bm.ARMA(y, (0, 0), dummies, fixed={"mu": 0}).fit().forecast(4, exog=dummies[-4:])
    np.testing.assert_allclose(forecast.mean, y.groupby(y.index.quarter).mean(), atol=1e-5)


def test_too_few_future_values_are_named():
    fit = bm.ARMA(pd.Series(Y, QUARTERS[:COUNT]), (1, 0), DUMMY).fit()
    with pytest.raises(bm.InputError, match="2021-01-01"):
        fit.forecast(5, exog=DUMMY)


@pytest.mark.parametrize("horizon", [1, 2])
def test_a_backtest_with_regressors_keeps_every_origin(horizon):
    periods = pd.period_range("1995Q1", periods=COUNT, freq="Q-MAR")
    x = pd.DataFrame({"x": X[2:-2], "reform": np.arange(COUNT) >= COUNT - 3}, periods)
    with muted():
        record = bm.backtest(
            bm.ARMA(pd.Series(Y, periods), (1, 0), x), periods[-6], horizon, known_exog=True
        )
    assert (list(record.at(1).index), record.failures) == (list(periods[-6:]), {})


def test_any_time_zone_is_saved(tmp_path):
    days = pd.bdate_range("2021", periods=COUNT, tz="dateutil/America/Chicago")
    bm.ARMA(pd.Series(Y, days), (1, 0)).fit().save(tmp_path / "fit.nc")
    assert list(bm.load(tmp_path / "fit.nc").model.y.index) == list(days)


def test_a_panel_from_polars_or_with_dates():
    panel = bm.datasets.wage_panel()[:160]
    dated = panel.assign(year=pd.to_datetime(panel["year"].astype(str)).dt.date)
    tables = (panel, dated, pl.from_pandas(panel))
    first, *others = (bm.IncomeProcess(table, "earnings", "person", "year") for table in tables)
    for model in others:
        np.testing.assert_allclose(model.contract.data["y"], first.contract.data["y"])
