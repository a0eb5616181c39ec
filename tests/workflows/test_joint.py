"""A table's joint paths, its scenarios and its record."""

from concurrent.futures import ThreadPoolExecutor

import gaussian_var
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scoringrules
from scipy import signal, stats

import bayesmacro as bm
from bayesmacro.evaluation.multivariate import energy_score, variogram_score
from bayesmacro.forecasting import projection
from bayesmacro.workflows.joint.simulation import log_copula_density
from bayesmacro.workflows.joint.spillovers import Spillovers, outlook_of

LAST = np.array([0.5, -1.0, 0.3])
TABLE = gaussian_var.sample(120, 0)


def true_paths(conditions, horizon):
    """Simulate the VAR itself, and condition its paths on ranges by (step, column)."""
    rng = np.random.default_rng(0)
    paths = rng.multivariate_normal(np.zeros(3), gaussian_var.SIGMA, (16000, horizon))
    for step in range(horizon):
        paths[:, step] += (paths[:, step - 1] if step else LAST) @ gaussian_var.A.T
    if not conditions:
        return paths
    cells = np.column_stack([paths[:, step, place] for step, place in conditions])
    periods, ends = np.arange(horizon).repeat(3), np.array(list(conditions.values()))
    moved, _ = projection.conditioned(paths.reshape(len(paths), -1), periods, cells, ends, rng)
    return moved.reshape(paths.shape)


@pytest.mark.parametrize(
    "values",
    [
        {(2, 2): 2.5},
        {(step, place): x for step in range(8) for place, x in ((1, 1.0), (2, 2.0))},
        {(0, 0): -2.0, (7, 1): 3.0},
    ],
)
def test_true_marginals_give_the_closed_form_at_every_horizon(values):
    paths = true_paths({cell: (x, x) for cell, x in values.items()}, 8)
    mean, sd = gaussian_var.given(LAST, 8, values)
    assert (np.abs([paths.mean(0) - mean, paths.std(0) - sd]) <= 0.05 * sd + 1e-6).all()


def test_ranges_agree_with_rejection_sampling():
    paths = true_paths({(1, 2): (1.0, np.inf), (2, 0): (-1.0, 0.5)}, 3)
    free = true_paths({}, 3)
    kept = free[(free[:, 1, 2] > 1) & (free[:, 2, 0] > -1) & (free[:, 2, 0] < 0.5)]
    assert paths[:, 1, 2].min() >= 1 - 1e-9
    errors = 4 * kept.std(axis=0) / np.sqrt(len(kept))
    assert (np.abs(paths.mean(axis=0) - kept.mean(axis=0)) < errors).all()


def test_a_range_beyond_every_path_is_a_truncated_normal():
    mean, sd = gaussian_var.given(LAST, 1, {})
    paths = true_paths({(0, 0): (mean[0, 0] + 6 * sd[0, 0], np.inf)}, 1)
    expected = stats.truncnorm(6, np.inf, mean[0, 0], sd[0, 0]).mean()
    assert paths[:, 0, 0].mean() == pytest.approx(expected, abs=0.02)


def test_the_copula_is_a_multivariate_t_over_its_margins():
    pits = np.array([0.1, 0.4, 0.97])
    x = stats.t.ppf(pits, 8)
    joint = stats.multivariate_t(shape=gaussian_var.SIGMA, df=8).logpdf(x)
    expected = joint - stats.t.logpdf(x, 8).sum()
    assert log_copula_density(pits, gaussian_var.SIGMA) == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_scores_are_those_of_scoringrules():
    draws = np.random.default_rng(0).normal(size=(200, 3))
    assert energy_score(LAST, draws) == pytest.approx(scoringrules.es_ensemble(LAST, draws))
    expected = scoringrules.vs_ensemble(LAST, draws, p=0.5)
    assert variogram_score(LAST, draws) == pytest.approx(expected)


@pytest.fixture(scope="module")
def forecasts():
    return bm.forecast(TABLE, 8, "2023")


@pytest.fixture(scope="module")
def tight(forecasts):
    return forecasts.condition({"rate": {"2026Q2": 2.5, "2026Q3": (2.0, None)}})


def test_paths_are_dependent_and_have_each_series_own_forecast(forecasts):
    paths = forecasts.paths
    assert dict(paths.sizes) == {"draw": 4000, "date": 8, "series": 3}
    ranks = stats.spearmanr(paths[:, 0, 0], paths[:, 0, 2]).statistic
    assert ranks == pytest.approx(0.5, abs=0.2)
    for name, own in forecasts.items():
        below = (paths.sel(series=name).to_numpy() < own.quantile(0.25).to_numpy()).mean(axis=0)
        np.testing.assert_allclose(below, 0.25, atol=0.03)


def test_a_scenario_moves_other_series_earlier_and_later(forecasts, tight):
    assert tight["rate"].quantile([0.01, 0.99]).iloc[1].tolist() == pytest.approx([2.5, 2.5])
    assert tight.paths.sel(series="rate", date="2026-07-01").min() >= 2
    moves = tight["output"].quantile(0.5) - forecasts["output"].quantile(0.5)
    assert moves.iloc[0] > 0.1
    assert moves.iloc[3] < -0.1
    assert tight.baseline is forecasts
    assert "not their causal effect" in repr(tight)
    assert len(tight.plot().axes) == 3


def test_two_long_paths_keep_their_weights_and_an_unlikely_one_warns(forecasts):
    scenario = forecasts.condition({"rate": [1.5] * 8, "prices": [1.0] * 8})
    assert len(np.unique(scenario.paths[:, 0, 0])) > 2000
    with pytest.warns(bm.DataWarning, match="very unlikely under the model: .* 1 in"):
        wild = forecasts.condition({"rate": {"2026Q1": 9.0}})
    assert wild.plausibility < 0.01
    assert "very unlikely" in wild["output"].warnings[-1]


def test_views_events_and_derived_series(forecasts, tight):
    views = forecasts.tilt(
        quantiles={"rate": {0.5: {"2026Q1": 0.8}}}, mean={"prices": {"2026Q2": 0.1}}
    )
    assert views["rate"].quantile(0.5).iloc[0] == pytest.approx(0.8, abs=0.02)
    assert views["prices"].mean.iloc[1] == pytest.approx(0.1)
    paths = tight.paths.to_numpy()
    expected = ((paths[..., 1] > 1) & (paths[..., 0] < 0)).any(axis=1).mean()
    assert tight.probability(lambda p: ((p["prices"] > 1) & (p["output"] < 0)).any()) == expected
    real = tight.combine(lambda p: p["rate"] - p["prices"].shift())
    assert real.history.iloc[-1] == TABLE["rate"].iloc[-1] - TABLE["prices"].iloc[-2]
    assert real.mean.iloc[1] == pytest.approx(2.5 - paths[:, 0, 1].mean())
    assert real.baseline.mean.iloc[1] < real.mean.iloc[1]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"gdp": {"2026Q1": 1}}, "series in values"),
        ({"rate": {"2020Q1": 1}}, "2020Q1"),
        ({"rate": {"2026Q1": (2, 1)}}, "upper end first"),
        ({}, "no outcome"),
        ([1.0], "by series and date"),
    ],
)
def test_bad_conditions_are_refused(forecasts, values, message):
    with pytest.raises(bm.InputError, match=message):
        forecasts.condition(values)


def test_a_published_value_is_on_every_path_and_any_executor_agrees(tmp_path):
    ragged = TABLE[["output", "rate"]].copy()
    ragged.iloc[-1, 0] = np.nan
    forecasts = bm.forecast(ragged, 2)
    first = forecasts.paths.sel(date="2025-10-01")
    assert set(first.sel(series="rate").to_numpy()) == {ragged["rate"].iloc[-1]}
    assert first.sel(series="output").std() > 0.5
    with ThreadPoolExecutor(2) as executor:
        assert bm.forecast(ragged, 2, executor=executor).paths.equals(forecasts.paths)
    forecasts.save(tmp_path / "round.nc")
    assert bm.load(tmp_path / "round.nc").paths.equals(forecasts.paths)


def test_a_scenario_has_a_density_beyond_its_paths(tight):
    far = tight["output"].quantile(0.5) - 30
    assert np.isfinite(tight["output"].logpdf(far)).all()
    assert (tight["output"].cdf(far) > 0).all()


def test_the_order_of_the_columns_does_not_matter(forecasts):
    # Half an sd from the baseline, where the Monte Carlo error of a median is about 0.03.
    given = {"rate": {"2026Q2": 0.0}}
    other = bm.forecast(TABLE.iloc[:, ::-1], 8, "2023").condition(given)
    for name, one in forecasts.condition(given).items():
        np.testing.assert_allclose(other[name].quantile(0.5), one.quantile(0.5), atol=0.12)


@pytest.mark.slow
def test_a_scenario_is_saved_and_carried_through_an_update(tight, tmp_path):
    tight.save(tmp_path / "tight.nc")
    opened = bm.load(tmp_path / "tight.nc")
    assert opened.paths.equals(tight.paths)
    assert opened.conditions == tight.conditions
    later = opened.update(pd.DataFrame(0.0, pd.PeriodIndex(["2026Q1"], freq="Q"), TABLE.columns))
    assert later["rate"].quantile([0.01, 0.99]).iloc[0].tolist() == pytest.approx([2.5, 2.5])


def two_levels(gap_persistence, seed=0):
    """Return a random walk, and the same plus an AR(1) with shocks of sd 0.3."""
    shocks = np.random.default_rng(seed).normal(size=(2, 200))
    short = 50 + 0.4 * shocks[0].cumsum()
    gap = signal.lfilter([0.3], [1, -gap_persistence], shocks[1])
    index = pd.period_range(end="2025Q4", periods=200, freq="Q")
    return pd.DataFrame({"short": short, "long": short + 1 + gap}, index)


def band_of_the_spread(table):
    spread = bm.forecast(table, 12).combine(lambda p: p["long"] - p["short"])
    return spread.quantile([0.05, 0.95]).iloc[-1].to_numpy()


@pytest.mark.slow
def test_a_stationary_spread_is_as_uncertain_as_its_own_process_makes_it():
    truth = 2 * 1.645 * 0.3 / np.sqrt(1 - 0.7**2)
    assert np.ptp(band_of_the_spread(two_levels(0.7))) == pytest.approx(truth, rel=0.3)


def test_no_tie_is_invented_between_independent_random_walks():
    steps = np.random.default_rng(0).normal(0, 0.4, (200, 2))
    table = pd.DataFrame(50 + steps.cumsum(axis=0), two_levels(0).index, ["short", "long"])
    truth = stats.norm(table["long"].iloc[-1] - table["short"].iloc[-1], 0.4 * np.sqrt(24))
    assert 0.85 < np.ptp(truth.cdf(band_of_the_spread(table))) < 0.97


@pytest.mark.slow
def test_a_total_is_the_sum_of_its_parts_on_every_path_and_known_when_they_are():
    table = two_levels(0.9).iloc[-80:].round(1)
    table["total"] = table.sum(axis=1)
    known = table["total"].iloc[-1]
    table.iloc[-1, 2] = np.nan
    forecasts = bm.forecast(table, 3)
    assert forecasts.identities in (["total = long + short"], ["total = short + long"])
    assert forecasts["total"].quantile([0.01, 0.99]).iloc[0].tolist() == pytest.approx([known] * 2)
    scenario = forecasts.condition({"total": {"2026Q2": known + 1}})
    for one in (forecasts, scenario):
        short, long, total = one.paths.to_numpy().T
        np.testing.assert_allclose(short + long, total)


def test_conditions_are_given_in_the_units_that_are_published():
    table = two_levels(0.7).iloc[-80:]
    scenario = bm.forecast(table, 4).to({"long": "year-on-year"}).condition({"long": {"2026Q4": 2}})
    level = scenario.to({"long": "level"})["long"].quantile(0.5).iloc[-1]
    assert level == pytest.approx(1.02 * table["long"].iloc[-1], rel=1e-6)


def test_too_many_paths_are_refused_before_anything_is_fitted():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 24)), TABLE.index[-60:])
    with pytest.raises(bm.InputError, match="horizon"):
        bm.forecast(table, 2000)


@pytest.mark.slow
def test_the_joint_record_gains_from_dependence_and_joins_a_league():
    scores = []
    # One sample's shortfall from the truth has a standard deviation of about 0.05.
    for seed in range(3):
        table = gaussian_var.sample(160, seed)
        records = {
            name: bm.forecast(table, 2, "2011", together=together).record
            for name, together in (("joint", True), ("separate", False))
        }
        shocks = table.to_numpy()[-60:] - table.to_numpy()[-61:-1] @ gaussian_var.A.T
        truth = stats.multivariate_normal(cov=gaussian_var.SIGMA).logpdf(shocks).mean()
        scores.append([truth, *(one.summary().loc[1, "log_score"] for one in records.values())])
    truth, joint, separate = np.mean(scores, axis=0)
    assert truth - 0.35 < joint < truth + 0.1
    assert separate < joint - 0.15
    league = bm.league_table(records)
    assert league.loc[1].index[0] == "joint"
    assert league["energy_score"].notna().all()


@pytest.mark.slow
def test_a_table_is_exported_with_its_names_as_text(tmp_path):
    forecasts = bm.forecast(TABLE.iloc[-30:, :2].set_axis(["=1+1", "<b>"], axis=1), 1)
    forecasts.to_excel(tmp_path / "all.xlsx")
    forecasts.to_csv(tmp_path / "all.csv")
    name, period, _, mean, *_ = openpyxl.load_workbook(tmp_path / "all.xlsx")["forecast"][2]
    assert (name.value, name.data_type, period.value) == ("=1+1", "s", "2026Q1")
    assert mean.value == pytest.approx(forecasts["=1+1"].mean.iloc[0])
    assert "\n'=1+1,2026Q1" in (tmp_path / "all.csv").read_text()
    assert "&lt;b&gt;" in forecasts._repr_html_()


def test_the_outlook_sees_a_slow_force_and_no_later_value_and_ignores_noise():
    shocks = np.random.default_rng(0).normal(size=(4, 300))
    gap = signal.lfilter([1], [1, -0.97], shocks[0])
    changes = {"gap": np.diff(gap, prepend=0), "pushed": 0.3 * np.roll(gap, 1) + shocks[1]}
    table = pd.DataFrame(changes | {"noise": shocks[2], "more": shocks[3]})
    moves, trust = outlook_of(table, 4, 8)
    assert trust[-1, 1] > 0.99 > 0.5 > trust[-1, 2:].mean()
    assert np.corrcoef(moves[150:, 1].sum(axis=1), gap[150:])[0, 1] > 0.7
    for whole, part in zip((moves, trust), outlook_of(table[:200], 4, 8), strict=True):
        np.testing.assert_allclose(part, whole[:200], atol=1e-9)


def test_a_strong_lag_enters_the_joint_paths_at_its_size_and_noise_does_not():
    leader, shocks, noise = np.random.default_rng(0).normal(size=(3, 200))
    follower = 0.9 * np.roll(leader, 1) + 0.3 * shocks
    table = pd.DataFrame({"leader": leader, "follower": follower, "noise": noise})
    # Rows are (series, lag), in multiples of each series' scale.
    first_lags = Spillovers(table, 1, 1).links(200).effects[::2]
    assert first_lags[0, 1] == pytest.approx(0.9 / np.hypot(0.9, 0.3), abs=0.1)
    assert np.abs(first_lags[[2, 2, 0, 1], [0, 1, 2, 2]]).max() < 0.1


def test_neither_a_tie_nor_a_scenario_takes_a_rate_that_has_leapt_below_zero():
    rng = np.random.default_rng(0)
    common = 5.5 + 2.5 * np.cos(np.arange(120) / 6.3) + 0.05 * rng.normal(size=120).cumsum()
    common[-4:] += [4, 0, -3, -4.5]
    wider = common + 3 + signal.lfilter([1], [1, -0.5], 0.2 * rng.normal(size=120))
    table = pd.DataFrame({"rate": common, "wider": wider}, TABLE.index).round(1)
    baseline = bm.forecast(table, 8)
    assert baseline.paths.min() > 0
    boom = baseline.condition({"wider": {"2026Q1": 3.0, "2026Q2": 0.5}})
    assert 0 < boom["rate"].paths.min(axis=None) <= boom["rate"].quantile(0.5).iloc[1] < 2


@pytest.mark.slow
def test_a_spread_holds_where_one_of_its_rates_stops_on_its_floor():
    steps, shocks = np.random.default_rng(0).normal(size=(2, 120))
    walk = 0.4 * steps.cumsum() + np.linspace(12, 0, 120)
    short = walk - walk.min() + 0.3
    spread = 1 + signal.lfilter([1], [1, -0.7], 0.2 * shocks)
    table = pd.DataFrame({"short": short, "long": short + spread}, TABLE.index)
    paths = bm.forecast(table, 12, bounds={"short": (0, None)}).paths.to_numpy()[:, -1]
    assert np.mean(paths[:, 0] == 0) > 0.2
    true_width = 2 * 1.645 * 0.2 / np.sqrt(1 - 0.7**2)
    width = np.ptp(np.quantile(paths[:, 1] - paths[:, 0], [0.05, 0.95]))
    assert width == pytest.approx(true_width, rel=0.3)


def test_a_stage_that_skips_the_earlier_ties_has_the_same_corrections():
    levels = two_levels(0.7)
    whole, stage = (Spillovers(levels.diff(), 4, 3, levels, (), first) for first in (0, 121))
    assert whole.corrections[121:].all()
    np.testing.assert_array_equal(stage.corrections[121:], whole.corrections[121:])
