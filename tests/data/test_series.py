import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesmacro as bm
from bayesmacro.data import calendar
from bayesmacro.data.marks import growth_scale
from bayesmacro.data.series import align, as_series
from bayesmacro.errors import muted

FREQUENCIES = ["YS", "YE", "QS", "QE", "QS-FEB", "MS", "ME", "W-FRI", "D", "B", "h"]


@given(
    st.sampled_from(FREQUENCIES), st.dates(*pd.to_datetime(["1900", "2100"]).date), st.booleans()
)
def test_future_dates_without_a_declared_frequency(frequency, start, zoned):
    zone = "Asia/Tokyo" if zoned and start.year > 1960 else None
    dates = pd.date_range(start, periods=36, freq=frequency, tz=zone)
    known = pd.DatetimeIndex(list(dates[:30]))
    assert list(calendar.following(known, 6)) == list(dates[30:])


@given(
    st.sampled_from([f for f in FREQUENCIES if f != "B"]), st.sets(st.integers(1, 38), max_size=3)
)
def test_skipped_periods_become_missing(frequency, skipped):
    whole = pd.Series(np.arange(40.0), pd.date_range("1990", periods=40, freq=frequency))
    with muted():
        read = as_series(whole.drop(whole.index[list(skipped)])[::-1])
    assert list(read.index) == list(whole.index)
    assert set(np.flatnonzero(read.isna())) == skipped


@pytest.mark.parametrize(
    "index", [pd.period_range("1990Q1", periods=12, freq="Q"), pd.Index(range(1900, 1912))]
)
def test_periods_and_years_have_gaps_too(index):
    levels = pd.Series(np.arange(1.0, 13), index).drop(index[4])
    with pytest.warns(bm.DataWarning, match="skips"):
        rates = bm.growth(levels)
    assert list(rates.index[rates.isna()]) == list(index[4:6])
    assert calendar.following(rates.index, 1)[0] == index[-1] + 1


def test_trading_days_keep_their_calendar():
    days = pd.bdate_range("2020", periods=60).delete([7, 30])
    assert as_series(pd.Series(1.0, days)).index.equals(days)


def test_mixed_frequencies_are_refused():
    dates = pd.date_range("1990", periods=12, freq="QS").append(
        pd.date_range("1993", periods=60, freq="MS")
    )
    with pytest.raises(bm.InputError, match="mixes frequencies"):
        as_series(pd.Series(1.0, dates))


def test_growth_remembers_its_scale_until_it_is_rescaled(gdp):
    levels = bm.datasets.us_gdp()
    assert gdp.iloc[0] == pytest.approx(100 * np.log(levels.iloc[1] / levels.iloc[0]))
    assert [growth_scale(y) for y in (gdp, gdp["1980":], gdp / 100)] == [100, 100, None]
    with pytest.raises(bm.InputError, match="zero or negative"):
        bm.growth(gdp)


def test_alignment_is_by_period_and_lags_reach_before_the_sample():
    other = pd.Series(np.arange(8.0), pd.period_range("2000Q1", periods=8, freq="Q"))
    target = pd.Series(0.0, pd.date_range("2001", periods=6, freq="QE"))
    np.testing.assert_array_equal(align(other, target, "x", lag=1), [3, 4, 5, 6, 7, np.nan])
