import numpy as np
import pandas as pd
import pytest

import bayesmacro as bm

ACTUAL = pd.Series([2.0, 3.0, 0.0], pd.period_range("2000", periods=3, freq="Y"))


@pytest.mark.parametrize(("closed", "expected"), [("right", 0.7), ("left", 0.2)])
def test_a_histogram_keeps_the_closed_side_of_its_bins(closed, expected):
    bins = pd.IntervalIndex.from_breaks([0.0, 1, 2, 3], closed=closed)
    table = pd.DataFrame([[0.1, 0.7, 0.2]], ACTUAL.index[:1], bins)
    score = bm.Backtest.from_forecasts(table, ACTUAL).scores["log_score"].item()
    assert score == pytest.approx(np.log(expected))


def test_quantiles_may_tie_and_have_a_mean_beside_them():
    table = pd.DataFrame({"mean": 0.9, "5%": 0.0, "25%": 0.0, "95%": 4.0}, ACTUAL.index)
    record = bm.Backtest.from_forecasts(table, ACTUAL)
    assert record.scores["mean"].tolist() == [0.9] * 3
    assert record.quantile(0.2).tolist() == [0.0] * 3
    assert record.scores["pit"].iloc[-1] == pytest.approx(0.15)


def test_pool_weights_wait_for_the_release_of_an_outcome():
    dates = pd.period_range("1990Q1", periods=40, freq="Q")
    y = pd.Series(np.random.default_rng(0).normal(size=40), dates)
    vintages = bm.Vintages(pd.DataFrame({(d + 1).start_time: y[:d] for d in dates[30:]}))

    def weights(outcome):
        models = {str(mu): bm.ARMA(y, (0, 0), fixed={"mu": mu, "sigma": 1.0}) for mu in (0, 3)}
        options = {"vintages": vintages, "outcome": outcome, "refit_every": 40}
        records = {name: bm.backtest(own, "1998Q1", **options) for name, own in models.items()}
        return bm.pool_backtests(records).weights.iloc[-1, 0]

    assert weights("latest") == 0.5
    assert weights("first") > 0.7
