"""Outside forecasts, and the measures and tests of a league table."""

import numpy as np
import pandas as pd
import pytest
import scoringrules
from scipy import integrate, ndimage, signal, stats
from statsmodels.stats.sandwich_covariance import S_hac_simple
from statsmodels.tools import eval_measures

import bayesmacro as bm
from bayesmacro.evaluation import significance
from bayesmacro.evaluation.significance import confidence_set

RNG = np.random.default_rng(0)
DATES = pd.date_range("1990", periods=120, freq="QS")
CENTRES = pd.Series(RNG.normal(size=120), DATES)
ACTUAL = CENTRES + RNG.normal(size=120)
LEVELS = [0.05, 0.25, 0.5, 0.75, 0.95]
QUANTILES = pd.DataFrame({level: CENTRES + stats.norm.ppf(level) for level in LEVELS})
EDGES = np.array([-np.inf, -2, -1, 0, 1, 2, np.inf])


def scored(table, tails=None):
    return bm.Backtest.from_forecasts(table, ACTUAL, tails)


def test_points_have_the_errors_of_statsmodels_and_nothing_else():
    row = scored(CENTRES).summary().loc[1].dropna()
    expected = [
        f(CENTRES, ACTUAL) for f in (eval_measures.rmse, eval_measures.meanabs, eval_measures.bias)
    ]
    assert row.to_dict() == pytest.approx(
        dict(zip(["forecasts", "rmse", "mae", "bias"], [120, *expected], strict=True))
    )


def test_quantiles_say_nothing_of_their_tails_unless_those_are_normal():
    bare, normal = scored(QUANTILES).summary().loc[1], scored(QUANTILES, "normal")
    assert bare[["log_score", "crps", "rmse", "ks_p", "crps_left"]].isna().all()
    assert bare["coverage_90"] == ACTUAL.between(QUANTILES[0.05], QUANTILES[0.95]).mean()
    pinball = scoringrules.quantile_score(ACTUAL.to_numpy(), QUANTILES[0.05].to_numpy(), 0.05)
    assert bare["quantile_score"] == pytest.approx(pinball.mean(), rel=1e-3)
    np.testing.assert_allclose(normal.scores["log_score"], stats.norm.logpdf(ACTUAL, CENTRES))
    exact = scoringrules.crps_normal(ACTUAL.to_numpy(), CENTRES.to_numpy(), 1.0)
    np.testing.assert_allclose(normal.scores["crps"], exact, atol=2e-3)


def test_tail_weighted_crps_against_quadrature():
    row, error = scored(QUANTILES, "normal").losses().iloc[0], (ACTUAL - CENTRES).iloc[0]

    def loss(level, power):
        gap = error - stats.norm.ppf(level)
        return 2 * gap * (level - (gap < 0)) * np.dot([(1 - level) ** 2, level**2], power)

    expected = [integrate.quad(loss, 0, 1, args=(power,))[0] for power in ([1, 0], [0, 1])]
    np.testing.assert_allclose(row[["crps_left", "crps_right"]], expected, rtol=2e-3)


def test_histograms_wide_and_long():
    chances = np.diff(stats.norm.cdf(EDGES, CENTRES.to_numpy()[:, None]))
    wide = pd.DataFrame(100 * chances, DATES, pd.IntervalIndex.from_breaks(EDGES))
    bare, normal = scored(wide), scored(wide, "normal").scores
    closed, bins = ACTUAL.abs() < 2, EDGES.searchsorted(ACTUAL) - 1
    flat = pd.Series(np.log(chances[np.arange(120), bins]), DATES)
    np.testing.assert_allclose(bare.scores["log_score"], flat.where(closed))
    assert np.isnan(bare.summary().loc[1, "log_score"])
    np.testing.assert_allclose(
        normal["log_score"], flat.where(closed, stats.norm.logpdf(ACTUAL, CENTRES))
    )
    long = pd.DataFrame(
        {"date": "1990Q1", "lower": [-1, 0], "upper": [0, 4], "probability": [0.5, 0.5]}
    )
    row = bm.Backtest.from_forecasts(long, 0 * ACTUAL + 1).scores.iloc[0]
    assert row[["mean", "pit", "log_score"]].tolist() == pytest.approx([0.75, 0.625, np.log(0.125)])


def test_draws_on_other_labels_and_at_two_horizons():
    draws = pd.DataFrame(CENTRES.to_numpy()[:, None] + RNG.normal(size=(120, 50)))
    both = pd.concat(draws.assign(date=DATES.to_period(), horizon=h) for h in (2, 1))
    record = scored(both.sample(frac=1, random_state=0))
    exact = scoringrules.crps_ensemble(ACTUAL.to_numpy(), draws.to_numpy(), estimator="nrg")
    np.testing.assert_allclose(record.at(2)["crps"], exact)
    assert record.at(2)["origin"].iloc[0] == pd.Timestamp("1989-07")
    assert record.scores["log_score"].isna().all()


def test_outside_forecasts_join_a_table_and_a_pool():
    records = {"zero": scored(0 * CENTRES), "right": scored(QUANTILES, "normal")}
    table = bm.league_table(records, periods={"most": ["1990:1999", "2001:2019"]}).loc["most", 1]
    kept = ACTUAL.index.year != 2000
    ratio = np.sqrt(((ACTUAL - CENTRES)[kept] ** 2).sum() / (ACTUAL[kept] ** 2).sum())
    assert list(table.index) == ["right", "zero"]
    assert table.loc["right", ["forecasts", "rmse_ratio", "mcs_p"]].tolist() == pytest.approx(
        [116, ratio, 1]
    )
    assert table.loc["right", "rmse_p"] < 0.05 > table.loc["zero", "mcs_p"]
    pool = bm.pool_backtests(records, "equal").scores
    np.testing.assert_allclose(pool["mean"], CENTRES / 2, atol=1e-9)
    assert pool[["crps", "log_score"]].isna().all(axis=None)
    with pytest.raises(bm.InputError, match="zero has no log scores"):
        bm.pool_backtests(records)
    drawn = bm.plots.fluctuation(records).lines[0].get_ydata()
    losses = [own.losses()["squared_error"] for own in records.values()]
    np.testing.assert_allclose(drawn, bm.fluctuation_test(*losses).statistics)


@pytest.mark.slow
def test_the_confidence_set_keeps_equal_models_and_twins():
    rng = np.random.default_rng(1)
    sets = [confidence_set(pd.DataFrame(rng.normal([0, 0, 1], 1, (150, 3))), 1) for _ in range(100)]
    assert 0.8 < np.mean([own[:2].min() > 0.1 for own in sets]) < 0.97
    assert max(own[2] for own in sets) < 0.1
    twins = pd.DataFrame({"a": ACTUAL, "b": ACTUAL, "c": ACTUAL + 1 + CENTRES, "d": np.nan})
    np.testing.assert_allclose(confidence_set(twins, 1), [1, 1, 1 / 2001, np.nan])


def test_the_fluctuation_statistic_and_giacomini_and_rossis_critical_value():
    gap = np.random.default_rng(2).normal(size=1000)
    test = bm.fluctuation_test(gap, 0 * gap)
    variance = S_hac_simple(gap - ndimage.uniform_filter1d(gap, 300), 10).item() / 1000
    np.testing.assert_allclose(
        test.statistics, pd.Series(gap).rolling(300).sum().dropna() / np.sqrt(300 * variance)
    )
    # Theirs is for independent differences. Ours allows for as much persistence as is plausible.
    independent, _ = significance._null(1000, 300, 10, 1, 0.0)
    assert np.quantile(independent, 0.95) == pytest.approx(3.012, abs=0.12)
    assert np.quantile(independent, 0.95) <= test.critical < 3.3


@pytest.mark.parametrize(("horizon", "rho"), [(1, 0), (1, 0.6), (4, 0)])
def test_the_fluctuation_test_has_its_size_and_sees_a_reversal(horizon, rho):
    noise = np.random.default_rng(3).normal(size=(600, 200))
    gaps = signal.lfilter(np.ones(horizon), [1, -rho], noise)[:, 40:]
    turn = 0.7 * gaps.std() * np.sign(np.arange(160) - 79.5)
    size, power = (
        np.mean([bm.fluctuation_test(gap, other, horizon).pvalue < 0.05 for gap in gaps])
        for other in (0 * turn, turn)
    )
    assert 0.025 < size < 0.1
    assert power > 0.4


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (QUANTILES.set_axis(LEVELS[::-1], axis=1), "quantiles that never fall"),
        (QUANTILES.set_axis(list("abcde"), axis=1), "Beside date and horizon"),
        (QUANTILES.set_axis(range(1, 6), axis=1), "If those columns are horizons"),
        (pd.concat([CENTRES, CENTRES]), "repeats 1990-01-01"),
        (CENTRES.shift(200, "QS"), "has no date that table forecasts"),
        (CENTRES.to_frame().assign(horizon=0), "horizon is 0"),
        (pd.DataFrame(0.3, DATES, pd.interval_range(0, 2)), "sum to 0.6"),
    ],
)
def test_bad_tables(table, message):
    with pytest.raises(bm.InputError, match=message):
        scored(table)
