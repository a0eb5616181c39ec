import functools

import numpy as np
import pandas as pd
import pytest
import scoringrules
from scipy import stats

import bayesmacro as bm
from bayesmacro.errors import muted
from bayesmacro.evaluation.significance import calibration

INFLATION = bm.growth(bm.datasets.us_macro()["cpi"], 400)


@pytest.fixture(scope="module")
def records(gdp):
    models = {"AR": bm.ARMA(gdp, (1, 0)), "GARCH": bm.ARGARCH(gdp, 2, "t")}
    with muted():
        return {
            name: bm.backtest(model, "1995", 2, refit_every=10) for name, model in models.items()
        }


@pytest.mark.parametrize(
    ("errors", "variance", "expected"), [("normal", "constant", -1.035), ("t", "garch", -0.780)]
)
@pytest.mark.slow
def test_the_baselines_of_arch(read, errors, variance, expected, compilations):
    model = bm.ARGARCH(
        bm.growth(read("us_gdp_q_2008_vintage", "real_gdp"), 100), 2, errors, variance
    )
    # Two origins compile what any backtest needs, whichever tests ran before.
    with muted():
        bm.backtest(model, "2007Q4")
    with muted(), compilations() as seen:
        scores = bm.backtest(model, "1985Q1").scores
    assert (len(scores), scores.index[0]) == (93, pd.Timestamp("1985"))
    assert scores["log_score"].mean() == pytest.approx(expected, abs=0.002)
    assert len(seen) <= 10


def test_scores_are_those_of_the_fit_made_by_hand(gdp):
    record = bm.backtest(bm.ARMA(gdp, (1, 0)), "2009", [2], window=60)
    forecast = bm.ARMA(gdp[:"2008-09"][-60:], (1, 0)).fit().forecast(2)
    mean, sd = forecast.mean.iloc[1], (forecast.quantile(stats.norm.cdf(1)) - forecast.mean).iloc[1]
    row, actual = record.scores.iloc[0], gdp["2009-01-01"]
    assert (row.name, row["origin"]) == (pd.Timestamp("2009"), pd.Timestamp("2008-07"))
    assert row["log_score"] == pytest.approx(stats.norm.logpdf(actual, mean, sd), rel=1e-5)
    assert row["pit"] == pytest.approx(stats.norm.cdf(actual, mean, sd), rel=1e-4)
    assert row["crps"] == pytest.approx(scoringrules.crps_normal(actual, mean, sd), rel=2e-3)
    expected = scoringrules.quantile_score(actual, stats.norm.ppf(0.05, mean, sd), 0.05)
    assert record.quantile_score().iloc[0] == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize(
    ("build", "options"),
    [
        (lambda y, x: bm.ARMA(y, (1, 1)), {"estimator": "posterior"}),
        (
            lambda y, x: bm.ARMA(y, (1, 0)),
            {"filter": functools.partial(bm.filters.moving_filter, ends="fill")},
        ),
        (lambda y, x: bm.ARGARCH(y, 2, "t"), {}),
        (lambda y, x: bm.Density(y, "laplace"), {"window": 100}),
        (lambda y, x: bm.JumpDiffusion(y / 100, jumps="none"), {}),
        (lambda y, x: bm.ThresholdARMA(y, x, regimes="threshold"), {"options": {"starts": 16}}),
    ],
)
def test_changing_the_future_changes_no_earlier_forecast(gdp, build, options):
    def run(change):
        y, x = (s.mask(s.index >= "2009", change * s) for s in (gdp[1:], INFLATION))
        with muted():
            return bm.backtest(build(y, x), "2008-07", 3, refit_every=2, **options)

    first, second = run(1), run(-7)
    earlier = (first.scores["origin"] < "2009").to_numpy()
    assert earlier.sum() == 9
    np.testing.assert_array_equal(first.ensembles[earlier], second.ensembles[earlier])
    assert (first.ensembles[~earlier] != second.ensembles[~earlier]).any()


@pytest.mark.slow
def test_dask_and_a_checkpoint_give_the_same_scores(gdp, tmp_path):
    from distributed import Client, LocalCluster

    run = functools.partial(
        bm.backtest, bm.ARMA(gdp, (1, 0)), "2009", checkpoint=tmp_path / "run.jsonl"
    )
    options = {
        "n_workers": 1,
        "threads_per_worker": 2,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        apart = run(executor=client.get_executor()).scores
    pd.testing.assert_frame_equal(apart, run(checkpoint=None).scores)
    pd.testing.assert_frame_equal(apart, run().scores)


def test_failed_origins_and_future_regressors_are_not_hidden(gdp):
    with pytest.warns(bm.ConvergenceWarning, match="origins gave no forecast.*too short"):
        record = bm.backtest(bm.ARMA(gdp[:12], (1, 0)), gdp.index[5])
    assert (len(record.failures), len(record.scores)) == (1, 6)
    with pytest.raises(bm.InputError, match="known_exog"):
        bm.backtest(bm.ARMA(gdp, (1, 0), INFLATION), "2009")


@pytest.mark.parametrize("horizon", [1, 4])
@pytest.mark.slow
def test_tests_hold_their_size_with_overlap_and_have_power(horizon):
    noise = np.random.default_rng(0).normal(size=(400, 160 + horizon - 1))
    errors = sum(noise[:, lag : lag + 160] for lag in range(horizon)) / horizon**0.5

    def rejections(shift):
        accuracy = [bm.diebold_mariano(row + shift, 0 * row, horizon)["pvalue"] for row in errors]
        table = pd.DataFrame([calibration(stats.norm.cdf(row + shift), horizon) for row in errors])
        return (table.assign(dm=accuracy) < 0.05).mean()

    assert rejections(0).between(0.005, 0.09).all()
    assert (rejections(0.8) > 0.9).all()


def test_pooled_weights_come_from_the_past_and_the_table_ranks(records):
    pooled = bm.pool_backtests(records)
    densities = np.exp(np.column_stack([record.scores["log_score"] for record in records.values()]))
    np.testing.assert_allclose(
        np.exp(pooled.scores["log_score"]), (densities * pooled.weights.to_numpy()).sum(axis=1)
    )
    assert (pooled.weights.iloc[:2] == 0.5).all(axis=None)
    scores = records["AR"].scores
    altered = bm.Backtest(
        scores.assign(log_score=scores["log_score"] - 3 * (scores.index >= "2000")),
        records["AR"].ensembles,
        {},
        [],
    )
    for rule in ("stacking", "evidence"):
        weights = [
            bm.pool_backtests({**records, "AR": r}, rule).weights.to_numpy()
            for r in (records["AR"], altered)
        ]
        same = (weights[0] == weights[1]).all(axis=1)
        np.testing.assert_array_equal(same, scores["origin"] < "2000")
    alone = bm.pool_backtests(records, {"AR": 1, "GARCH": 0})
    np.testing.assert_allclose(alone.scores["crps"], scores["crps"])
    table = bm.league_table({**records, "pool": pooled})
    assert table.loc[1, "log_score"].is_monotonic_decreasing
    assert table.loc[(2, "AR"), "forecasts"] == 58
    assert bm.stacking_weights(records).idxmax() == table.loc[1].drop("pool").index[0]
    line = bm.plots.cumulative_scores(records).lines[0].get_ydata()
    assert line[-1] == pytest.approx(
        59 * (table.loc[(1, "GARCH"), "log_score"] - table.loc[(1, "AR"), "log_score"])
    )


def test_a_pool_is_a_forecast(arma22, ar1, gdp):
    members = {"a": arma22[1].forecast(4), "b": ar1.forecast(4)}
    pooled = bm.pool(members, {"b": 3, "a": 1})
    np.testing.assert_allclose(
        pooled.cdf(0.3), 0.25 * members["a"].cdf(0.3) + 0.75 * members["b"].cdf(0.3)
    )
    levels = pooled.levels(100)
    np.testing.assert_allclose(
        levels.paths.le(levels.quantile(0.3), axis=0).mean(axis=1), 0.3, atol=0.03
    )
    with pytest.raises(bm.InputError, match="like with like"):
        bm.pool([members["a"], ar1.forecast(3)])
    other = bm.ARMA(gdp, (1, 1)).sample(seed=1)
    weights = bm.evidence_weights({"a": arma22[1], "b": other})
    assert np.log(weights["a"] / weights["b"]) == pytest.approx(
        arma22[1].log_evidence() - other.log_evidence()
    )


def test_what_forecasters_report(ar1, tmp_path):
    forecast, levels = ar1.forecast(5), bm.datasets.us_gdp()
    law = stats.norm(forecast.mean.iloc[0], ar1.params["sigma"])
    forecast.to_csv(tmp_path / "f.csv")
    row = pd.read_csv(tmp_path / "f.csv").iloc[0]
    expected = [law.cdf(0), law.ppf(0.05), law.expect(ub=law.ppf(0.05), conditional=True)]
    np.testing.assert_allclose(
        row[["probability_negative", "growth_at_risk", "expected_shortfall"]].astype(float),
        expected,
        rtol=1e-4,
    )
    paths = pd.concat(
        [pd.DataFrame(dict.fromkeys(range(4000), levels[-8:])), forecast.levels(levels).paths]
    )
    np.testing.assert_allclose(
        forecast.to("year-on-year").summary()["mean"], 100 * paths.pct_change(4)[-5:].mean(axis=1)
    )
    yearly = paths.groupby(paths.index.year).mean().pct_change().loc[2009:]
    np.testing.assert_allclose(
        forecast.to("calendar-year").summary()["mean"], 100 * yearly.mean(axis=1)
    )


def test_an_outcome_on_a_floor_is_inside_a_band_that_reaches_the_floor():
    dates = pd.period_range("2012Q1", periods=4, freq="Q")
    draws = pd.DataFrame(np.tile(np.maximum(np.linspace(-49, 1, 400), 0), (4, 1)), dates)
    record = bm.Backtest.from_forecasts(draws, pd.Series([0.0, 0.0, 0.0, 0.5], dates))
    # The PIT of a forecast that is clipped at the floor counts all of the floor's probability.
    record.scores["pit"] = [0.98, 0.98, 0.98, 0.99]
    assert record.coverage(0.9).tolist() == [0.75]
