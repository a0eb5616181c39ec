"""A target that an indicator measures is nowcast as sharply as that allows."""

import numpy as np
import pandas as pd
import pytest

import bayesmacro as bm
from bayesmacro.models.bridge.equation import predictive_scales

MONTHS = pd.period_range("2003-01", "2019-12", freq="M")
STEPS = np.random.default_rng(0).normal(0.002, 0.006, len(MONTHS))
INDEX = pd.Series(100 * np.exp(STEPS.cumsum()), MONTHS, name="index")
BY_QUARTER = INDEX.groupby(MONTHS.asfreq("Q"))


@pytest.mark.parametrize(
    "target",
    [
        BY_QUARTER.mean(),
        7 * BY_QUARTER.sum(),
        BY_QUARTER.last(),
        100 * BY_QUARTER.mean().pct_change(4).dropna(),
        100 * ((1 + BY_QUARTER.mean().pct_change().dropna()) ** 4 - 1),
    ],
)
def test_a_period_whose_months_are_published_is_known(target):
    nowcast = bm.nowcast(target[:-1].rename("y"), INDEX)
    bands = nowcast.quantile([0.05, 0.95]).iloc[0]
    np.testing.assert_allclose(bands, target.iloc[-1], atol=0.01 * target.diff().std())


def test_the_last_month_of_a_stock_is_a_random_walks_step():
    stock = BY_QUARTER.last().rename("y")
    earlier = bm.nowcast(stock[:-1], INDEX[:-1])
    low, high = np.log(earlier.quantile([0.05, 0.95]).iloc[0])
    assert high - low == pytest.approx(2 * 1.645 * 0.006, rel=0.35)
    news = earlier.update(indicators=INDEX).news(earlier).set_index("kind")["impact"]
    assert news["release"] == pytest.approx(news.sum(), abs=0.1)


def test_a_scale_recovers_from_a_stretch_without_errors():
    errors = np.append(np.zeros(100), np.random.default_rng(0).standard_t(5, 20))
    assert predictive_scales(errors, np.zeros(121))[-1] == pytest.approx(1, rel=0.5)


def test_first_and_last_days_of_quarters_are_one_calendar():
    growth = np.random.default_rng(0).normal(size=(2, 60))
    firsts, lasts = (pd.date_range("2000", periods=60, freq=code) for code in ("QS", "QE"))
    table = pd.DataFrame({"a": pd.Series(growth[0], firsts), "b": pd.Series(growth[1], lasts)})
    assert bm.forecast(table, 2).paths.shape[1:] == (2, 2)


def test_a_monthly_namesake_of_the_target_is_an_indicator():
    steps = np.random.default_rng(0).normal(0, 0.3, 240)
    months = pd.Series(
        20 + steps.cumsum(), pd.date_range("2000", periods=240, freq="MS"), name="rate"
    )
    quarters = months.resample("QS").mean()
    nowcast = bm.nowcast(quarters[:-1], months[:-1]).update(indicators=months[-1:])
    np.testing.assert_allclose(nowcast.quantile([0.05, 0.95]).iloc[0], quarters.iloc[-1], atol=0.01)
    with pytest.raises(bm.InputError, match="like y"):
        bm.nowcast(quarters[:-1], quarters)
