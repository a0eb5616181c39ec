import numpy as np
import pandas as pd
import pytest
from scipy import signal

import bayesmacro as bm
from bayesmacro.errors import muted
from bayesmacro.reporting import questions

SWITCH = bm.growth(bm.datasets.us_macro()["cpi"], 400)


def test_2020_in_us_persistence(today):
    with pytest.warns(bm.DataWarning, match=r"2020Q2, 2020Q3 moves persistence from 1.14.*omit="):
        whole = bm.ARMA(today, (2, 0)).fit()
    assert set(whole.influence(4).index[:2].strftime("%Y-%m")) == {"2020-04", "2020-07"}
    without = bm.ARMA(today, (2, 0), omit=["2020Q1:2020Q4"]).fit()
    assert without.persistence()["estimate"] == pytest.approx(1.71, abs=0.005)


@pytest.mark.parametrize("estimate", [lambda m: m.fit(), lambda m: m.sample(seed=1, method="smc")])
def test_both_kinds_name_the_periods_and_the_remedy_works(crisis, estimate, tmp_path):
    with pytest.warns(bm.DataWarning, match=r"omit=\['2010Q2', '2010Q3'\]") as caught:
        fit = estimate(bm.ARMA(crisis, (1, 0)))
    assert fit.warnings == [str(w.message) for w in caught if w.category is bm.DataWarning]
    assert estimate(bm.ARMA(crisis, (1, 0), omit=["2010Q2", "2010Q3"])).warnings == []
    table = fit.influence(3)
    assert table["largest"].is_monotonic_decreasing
    with muted():
        without = estimate(bm.ARMA(crisis, (1, 0), omit=[table.index[0]])).estimates()
    move = (fit.params - without["estimate"]) / without["std_error"]
    np.testing.assert_allclose(table.iloc[0][move.index], move, rtol=0.12, atol=0.15)
    fit.save(tmp_path / "fit.nc")
    with pytest.warns(bm.DataWarning, match="drive this fit"):
        assert bm.load(tmp_path / "fit.nc").warnings == fit.warnings


@pytest.mark.slow
def test_clean_samples_and_dummied_outliers_draw_no_warning(crisis):
    def task(number, rng):
        y = signal.lfilter([1], [1, -0.5], rng.normal(size=[40, 120][number % 2]))
        return {"fired": any("drive" in note for note in bm.ARMA(y, (1, 0)).fit().warnings)}

    assert bm.replicate(task, 300).results["fired"].mean() < 0.02
    dummies = pd.DataFrame({"down": crisis < -7, "up": crisis > 7})
    assert bm.ARMA(crisis, (1, 0), dummies).fit().warnings == []


@pytest.mark.slow
def test_the_report_weighs_white_noise_too():
    with muted():
        answer = questions.persistence(pd.Series(np.random.default_rng(0).normal(size=200)), 0)
    assert "ARMA(0, 0)" in answer.text
    assert "random walk" in answer.finding


@pytest.mark.slow
def test_the_report_takes_fat_tails_or_else_leaves_decisive_periods_out(crisis):
    def under_normal_errors(y, seed):
        model = bm.ARMA(y, (1, 0))
        picture = questions.Picture("", None, "AR(1)")
        return questions.Answer(model.fit(), model.sample(500, 2, seed=seed), "", "", picture)

    with muted():
        fat, kept, _ = questions.settled(questions.persistence, crisis, 0)
        answer, omitted, whole = questions.settled(under_normal_errors, crisis, 0)
    assert "favours fat tails" in fat.text
    assert not kept
    assert {"2010Q2", "2010Q3"} <= set(omitted)
    assert f"without {omitted[0]}" in answer.picture.source
    for one in (fat, answer):
        assert whole.mle.persistence()["estimate"] < 1.2 < one.mle.persistence()["estimate"]


@pytest.mark.parametrize(
    "build",
    [
        lambda y, **k: bm.ARMA(y, (1, 1), **k),
        lambda y, **k: bm.ARGARCH(y, 0, "t", **k),
        lambda y, **k: bm.Density(y, "t", **k),
        lambda y, **k: bm.JumpDiffusion(y / 100, jumps="none", **k),
        lambda y, **k: bm.ThresholdARMA(y[1:], SWITCH, regimes="linear", **k),
        lambda y, **k: bm.AdaptiveAR(y, **k),
        lambda y, **k: bm.StochasticVolatility(y, **k),
    ],
)
def test_every_model_treats_omitted_periods_as_missing(gdp, build):
    gone = (gdp.index.year == 1980) | (gdp.index == "2008-10")
    omitted = build(gdp.mask(gone, 99), omit=["1980Q1:1980Q4", "2008-10-01"])
    missing = build(gdp.mask(gone))
    pd.testing.assert_series_equal(omitted.y, missing.y)
    assert omitted.priors == missing.priors == omitted.rebuild().priors
    np.testing.assert_array_equal(omitted.contract.data["y"], missing.contract.data["y"])


@pytest.mark.parametrize(
    "omit",
    [
        "1980",
        [("1980-01", "1980-12")],
        ["1980Q1 : 1980Q4"],
        pd.period_range("1980", periods=4, freq="Q"),
    ],
)
@pytest.mark.parametrize("frequency", ["QS", "QE", "period"])
def test_ways_of_naming_the_periods(gdp, omit, frequency):
    dates = gdp.index.to_period("Q")
    if frequency != "period":
        dates = pd.date_range("1959-04", periods=202, freq=frequency)
    y = bm.ARMA(gdp.set_axis(dates), (0, 0), omit=omit).y
    np.testing.assert_array_equal(y.isna(), gdp.index.year == 1980)


def test_omissions_are_saved_and_honoured_by_backtests(crisis, tmp_path):
    model = bm.ARMA(crisis, (1, 0), omit=["2010Q2:2010Q3"])
    model.fit().save(tmp_path / "fit.nc")
    assert "2010Q2" in repr(bm.load(tmp_path / "fit.nc"))
    for estimator in ("mle", "sequential"):
        ours, expected = (
            bm.backtest(m, "2010", 2, estimator) for m in (model, bm.ARMA(model.y, (1, 0)))
        )
        pd.testing.assert_frame_equal(ours.scores, expected.scores)


def test_bad_periods(gdp):
    for omit, message in [(["soon"], "not a period"), (["1990:1980"], "ends before")]:
        with pytest.raises(bm.InputError, match=message):
            bm.ARMA(gdp, (1, 0), omit=omit)
    with pytest.warns(bm.DataWarning, match="has no dates"):
        bm.ARMA(gdp, (1, 0), omit=["2020"])


def test_garch_names_many_exact_zeros():
    y = np.random.default_rng(0).normal(size=160) * (np.arange(160) % 10 > 2)
    with muted():
        assert any(
            "30% of the values are exactly 0" in w for w in bm.ARGARCH(y, 1, "t").fit().warnings
        )
