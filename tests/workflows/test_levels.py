import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmacro as bm
from bayesmacro.data import transforms
from bayesmacro.data.units import CHANGE
from bayesmacro.errors import muted
from bayesmacro.workflows import members
from bayesmacro.workflows.joint import groups
from bayesmacro.workflows.procedure import Procedure
from bayesmacro.workflows.verdict import against_random_walk

MACRO = bm.datasets.us_macro()["1985":]
QUARTERS = pd.date_range("1990", periods=100, freq="QS")
NOISE = np.random.default_rng(0).normal(size=100)


@pytest.fixture(scope="module")
def output():
    return bm.forecast(MACRO["realgdp"], 4, start="2008")


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (0.5 + NOISE, ("none",)),
        (np.exp(5 + np.cumsum(0.005 + 0.005 * NOISE)), ("log", "diff")),
        (np.exp(np.cumsum(0.5 + 0.1 * NOISE)), ("log",)),
        (np.cumsum(1 + NOISE) - 50, ("diff",)),
        (3 * np.sin(np.arange(100) / 4) + 0.1 * NOISE, ("diff", "none")),
    ],
    ids=["growth", "output", "hyperinflation", "balance", "cycle"],
)
def test_the_sample_decides_the_forms_in_any_unit(values, expected):
    for unit in (1, 1e-4):
        assert transforms.chosen(pd.Series(unit * values, QUARTERS), "auto") == expected


@pytest.mark.slow
def test_a_hyperinflation_has_no_mean_that_a_few_paths_make():
    spiral = [8, 12, 18, 25, 40, 55, 80, 120, 150, 200, 260, 330]
    prices = pd.Series(np.exp(np.cumsum([*(3 + NOISE[:88]), *spiral]) / 100), QUARTERS)
    with pytest.warns(bm.DataWarning, match="forecast the changes in its growth"):
        forecast = bm.forecast(prices, 8)
    with pytest.warns(bm.DataWarning, match="mean is withheld"):
        table = forecast.summary()
    assert not (table["mean"] > table["95%"]).any()


def test_exactly_steady_growth_is_refused_as_that():
    with pytest.raises(bm.InputError, match="in log differences is constant"):
        bm.forecast(pd.Series(1.02 ** np.arange(100), QUARTERS), 4)


def test_levels_come_back_as_levels_and_agree_with_a_forecast_of_their_growth(output):
    assert output.transform == "log + diff"
    assert "in log differences and in differences, pooled" in repr(output)
    growth = bm.forecast(bm.growth(MACRO["realgdp"], 100), 4)
    for units in ("level", "year-on-year"):
        ours, theirs = (own.to(units).quantile([0.05, 0.5, 0.95]) for own in (output, growth))
        assert (ours - theirs).abs().div(theirs[0.95] - theirs[0.05], axis=0).max(axis=None) < 0.1
    assert output.mean.between(output.quantile(0.4), output.quantile(0.6)).all()
    scenario = output.to("year-on-year").condition({"2010Q3": 1.0})
    assert scenario.to("level").quantile(0.5).iloc[-1] == pytest.approx(
        1.01 * output.history.iloc[-1]
    )


@pytest.mark.slow
def test_it_saves_loads_and_updates(output, tmp_path):
    output.save(tmp_path / "forecast.nc")
    loaded = bm.load(tmp_path / "forecast.nc")
    pd.testing.assert_frame_equal(loaded.summary(), output.summary())
    later = pd.Series([13100.0], output.index[:1], name="realgdp")
    fresh = bm.forecast(pd.concat([MACRO["realgdp"], later]), 4)
    pd.testing.assert_frame_equal(loaded.update(13100.0).summary(), fresh.summary())


@pytest.mark.slow
def test_a_rate_on_its_floor_stays_above_it_and_can_still_move():
    rate = pd.Series(np.r_[np.abs(np.round(NOISE[:72].cumsum()) / 4) + 1, np.zeros(28)], QUARTERS)
    forecast = bm.forecast(rate, 4, bounds=(0, None))
    assert forecast.paths.min(axis=None) == 0
    assert (forecast.probability_negative() == 0).all()
    assert 0.01 < 1 - forecast.cdf(0.25).iloc[-1] < 0.5
    with pytest.raises(bm.InputError, match="rules these outcomes out"):
        forecast.condition({forecast.periods[0]: -1.0})
    with pytest.raises(bm.InputError, match="outside its bounds"):
        bm.forecast(rate, 4, bounds=(0.5, 100))
    with pytest.raises(bm.InputError, match="no log"):
        bm.forecast(rate, 4, transform="log")


@pytest.mark.parametrize("spell", [3, 8, 20])
def test_a_resting_rate_is_let_go_by_the_rule_of_succession_and_then_joins_its_walk(spell):
    rate = pd.Series(np.r_[10 + NOISE[spell:].cumsum(), np.zeros(spell)], QUARTERS)
    rate.iloc[-spell:] = rate.iloc[-spell - 1]
    rng = np.random.default_rng(0)
    walk = bm.ARGARCH(rate.diff(), 0, "normal", "constant").contract
    theta = walk.space.vector({"mu": 0.0, "omega": 1.0})
    dates = pd.date_range("2015", periods=12, freq="QS")
    free = walk.predict(theta[None], dates, 20_000, {}, rng)
    levels = members.held(free, rate, "diff", rng).paths.cumsum(axis=1)
    steps = np.arange(1, 13)
    released = steps / (min(spell, 8) + 1 + steps)
    # A path that was let go is a plain random walk, and one at rest barely moves.
    beyond = released * 2 * stats.norm.sf(0.5 / np.sqrt(steps))
    np.testing.assert_allclose((np.abs(levels) > 0.5).mean(axis=0), beyond, atol=0.01)


@pytest.mark.parametrize(
    ("latest", "spell"),
    [([0.1, 0.12, 0.09], 3), ([0.1, 0.1, 0.1, 0.45], 0), ([0.1, 0.45, 0.5, 0.5], 2)],
)
def test_a_rest_ends_with_a_lift_off_however_low_the_rate_still_is(latest, spell):
    rate = pd.Series(np.r_[np.arange(6, 0.9, -0.25), latest])
    assert transforms.spell(rate) == spell


@pytest.mark.slow
def test_inflation_that_has_always_been_positive_can_still_turn_negative():
    # A calm, low rate after a wild, high one, and a yearly rate that has just fallen by two thirds.
    trend = np.interp(np.arange(100), [0, 25, 50, 99], [1.0, 3.0, 0.6, 0.25])
    quarterly = pd.Series(trend * (1 + 0.2 * NOISE), QUARTERS)
    yearly = (100 * bm.datasets.us_macro()["cpi"].pct_change(4)).loc["1960":"2008"]
    yearly.iloc[-1] = 1.6
    for inflation in (quarterly, yearly):
        assert inflation.min() > 0
        forecast = bm.forecast(inflation, 4)
        assert forecast.probability_negative().iloc[-1] > 0.005
        assert np.isfinite(forecast.logpdf(-0.1)).all()


def test_a_skewed_series_stays_positive_unless_its_bounds_are_freed():
    skewed = pd.Series(np.exp(NOISE), QUARTERS)
    assert bm.forecast(skewed, 1).probability_negative().iloc[0] == 0
    assert bm.forecast(skewed, 1, bounds=(None, None)).probability_negative().iloc[0] > 0.005


@pytest.mark.slow
def test_the_record_scores_levels_and_sees_nothing_later(output):
    scores = output.record.scores
    np.testing.assert_array_equal(scores["actual"], MACRO["realgdp"][scores.index])
    altered = MACRO["realgdp"].copy()
    altered["2009":] *= 1.1
    other = bm.forecast(altered, 4, start="2008").record
    first = (scores["origin"] == "2007-10-01").to_numpy()
    np.testing.assert_allclose(other.ensembles[first], output.record.ensembles[first])
    assert output.verdict.by_horizon.index.tolist() == [1, 2, 3, 4]
    assert "a random walk with drift" in str(output.verdict)


def test_the_random_walk_is_a_t_about_its_drift():
    y = pd.Series(NOISE.cumsum(), QUARTERS)
    table = pd.DataFrame({"date": QUARTERS[-3:], "horizon": [1, 2, 3], "mean": 0.0})
    verdict = against_random_walk(bm.Backtest.from_forecasts(table, y), y, CHANGE)
    steps = y[:-3].diff().dropna()
    spread = np.sqrt(3 * steps.var() + 9 * steps.sem() ** 2)
    exact = stats.t(len(steps) - 1, y.iloc[-4] + 3 * steps.mean(), spread)
    scores = verdict.records["random walk with drift"].scores
    assert scores["log_score"].iloc[-1] == pytest.approx(exact.logpdf(y.iloc[-1]))


@pytest.mark.slow
def test_a_table_of_mixed_kinds_saves_and_updates(tmp_path):
    table = MACRO[["realgdp", "unemp"]].assign(growth=100 * np.log(MACRO["realcons"]).diff())
    options = {"transform": {"unemp": "diff"}, "bounds": {"unemp": (0, 100)}}
    forecasts = bm.forecast(table[:-1], 2, **options)
    assert forecasts.transforms.tolist() == ["log + diff", "diff", "none"]
    first = forecasts.summary().query("horizon == 1").set_index("series")
    assert table.iloc[-1].between(first["5%"], first["95%"]).sum() >= 2
    forecasts.save(tmp_path / "all.nc")
    loaded = bm.load(tmp_path / "all.nc")
    pd.testing.assert_frame_equal(loaded["realgdp"].summary(), forecasts["realgdp"].summary())
    pd.testing.assert_frame_equal(
        loaded.update(table[-1:]).summary(), bm.forecast(table, 2, **options).summary()
    )
    with pytest.raises(bm.InputError, match="column in transform"):
        bm.forecast(table, 2, transform={"gdp": "log"})


def test_changes_that_have_stopped_can_start_again():
    changes = pd.Series(np.r_[0.4 * NOISE[:72], np.zeros(28)], QUARTERS)
    assert 1 - bm.forecast(changes, 4).cdf(0.1).iloc[-1] > 0.005


def test_outcomes_that_run_outside_the_bands_are_reported():
    spiral = pd.Series(np.r_[3 + NOISE[:92], 8 * 1.6 ** np.arange(8)], QUARTERS)
    with pytest.warns(bm.DataWarning, match="above their .0% bands"):
        bm.forecast(bm.change(spiral.cumsum()), 1)


def rebased_vintages(levels, first, change):
    """Each vintage adds one quarter, and revises its newest. From `change` on, all is doubled."""
    table = {}
    for known in range(first, len(levels) + 1):
        own = levels[:known] * (1 + (known >= change))
        own.iloc[-1] *= 0.999
        table[own.index[-1] + pd.DateOffset(months=4)] = own
    return bm.Vintages(pd.DataFrame(table))


def test_a_real_time_record_of_levels_starts_from_the_known_level_on_its_own_base(output):
    levels = MACRO["realgdp"]
    vintages = rebased_vintages(levels, len(levels) - 4, change=len(levels) - 1)
    forecast = bm.forecast(2 * levels, 2, levels.index[-3], vintages=vintages)
    assert forecast.transform == output.transform
    with pytest.warns(bm.DataWarning, match="3 outcomes were released on another base"):
        record = forecast.record
    scores = record.scores.set_index(["origin", "horizon"])
    a, b, c, d = levels[-4:]
    # A chained outcome is the move within its own vintage, from the origin's first release.
    expected = 0.999 * np.array([b, 0.999 * c, 0.999 * c, 0.999 * d, 2 * d])
    assert scores["actual"].sort_index().tolist() == pytest.approx(expected)
    assert scores["mean"].sort_index().tolist() == pytest.approx([a, a, b, b, 2 * c], rel=0.03)


def test_no_past_signal_depends_on_the_form_that_later_data_call_for():
    table = MACRO[["realgdp", "realinv", "unemp"]]
    altered = table.copy()
    altered.iloc[80:, 1] -= 3000

    def signals(table):
        procedures = {name: Procedure(own, 2) for name, own in table.items()}
        (group,) = groups.of(procedures, together=True)
        main = procedures["realinv"].main_form
        ahead = [
            group.signal(n, x).ahead * x.jacobian("diff")[:, None] for n, x in procedures.items()
        ]
        return main, np.array(ahead)

    (usual_form, usual), (other_form, other) = signals(table), signals(altered)
    assert (usual_form, other_form) == ("log", "diff")
    assert np.abs(usual[:, 40:80]).min() > 0
    np.testing.assert_allclose(other[:, :80], usual[:, :80], rtol=1e-7, atol=1e-10)


def test_monthly_levels_with_a_gap_are_hedged_by_a_random_walk():
    months = pd.date_range("2010", periods=100, freq="MS")
    prices = pd.Series(np.exp(5 + np.cumsum(0.002 + 0.002 * NOISE)), months).mask(months == "2018")
    with muted():
        forecast = bm.forecast(prices, 12, transform="log")
    assert forecast.weights.to_dict() == {"AdaptiveAR": 0.7, "GARCH-t": 0.15, "random walk": 0.15}
    yearly = np.log(forecast.quantile([0.05, 0.5, 0.95]).iloc[-1] / prices.iloc[-1]).to_numpy()
    truth = stats.norm(12 * 0.002, 0.002 * 12**0.5).ppf([0.05, 0.5, 0.95])
    np.testing.assert_allclose(yearly, truth, atol=0.01)


@pytest.mark.filterwarnings("ignore::bayesmacro.DataWarning")
def test_a_rate_neither_explodes_nor_goes_below_zero_after_a_leap_or_a_lift_off():
    macro = bm.datasets.us_macro()

    def continued(series, later):
        dates = pd.date_range(series.index[0], periods=len(series) + len(later), freq="QS")
        return bm.forecast(pd.Series([*series, *later], dates), 8)

    levels = [0.05, 0.95, 0.995]
    forecast = continued(macro["unemp"][:"2006"], [4.4, 13.0])
    assert "falls damped below 3.4" in str(forecast)
    leapt = forecast.quantile(levels)
    assert leapt[0.05].min() > 0
    assert leapt[0.95].max() < 60
    at_floor = [0.07, 0.12, 0.15, 0.09, 0.06, 0.08, 0.11, 0.13]
    lifted = continued(macro["tbilrate"], [*at_floor, 0.8]).quantile(levels)
    assert lifted[0.05].min() >= 0
    assert 2 < lifted[0.95].max() < lifted[0.995].max() < 30
