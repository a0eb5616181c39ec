"""Reading vintages, and backtests that know only what had been published."""

import numpy as np
import pandas as pd
import pytest

import bayesmacro as bm
from bayesmacro.errors import muted


@pytest.fixture(scope="module")
def table():
    """Levels from 1985, whose last two values are noisy and whose base year changes in 2007."""
    levels, rng, columns = bm.datasets.us_gdp()["1985":], np.random.default_rng(0), {}
    for last in levels["2005-10":].index:
        known = levels[:last] * (1.25 if last.year >= 2007 else 1)
        known.iloc[-2:] *= np.exp(rng.normal(0, 0.002, 2))
        columns[last + pd.DateOffset(months=4, days=14)] = known.round(2)
    return pd.DataFrame(columns).rename_axis("date")


def long(table):
    return table.melt(var_name="vintage", ignore_index=False).dropna().reset_index()


def changes_only(table):
    rows = long(table.where(table.ne(table.shift(axis=1))))
    until = rows.groupby("date")["vintage"].shift(-1) - pd.Timedelta(days=1)
    rows["realtime_end"] = until.dt.strftime("%F").fillna("9999-12-31")
    return rows.rename(columns={"vintage": "realtime_start"}).iloc[:, [1, 3, 0, 2]]


FORMS = {
    "philadelphia": lambda t: t.rename(
        index=lambda d: f"{d.year}:Q{d.quarter}", columns=lambda d: f"ROUTPUT{d:%y}Q{d.quarter}"
    ).reset_index(),
    "alfred": lambda t: t.rename(columns=lambda d: f"GDPC1_{d:%Y%m%d}").reset_index(),
    "dates": lambda t: t.rename(columns=lambda d: f"{d:%F}").reset_index(),
    "long": lambda t: long(t).sample(frac=1, random_state=0),
    "long by quarter": lambda t: long(t.to_period("Q", axis=1))[["vintage", "value", "date"]],
    "periods of validity": changes_only,
}


@pytest.mark.parametrize("form", FORMS)
def test_each_layout_reads_back_equal(table, tmp_path, form):
    FORMS[form](table).to_csv(tmp_path / "v.csv", index=False)
    vintages = bm.read_vintages(tmp_path / "v.csv")
    np.testing.assert_array_equal(vintages.table, table)
    assert list(vintages.vintages) == list(table.columns)
    assert list(vintages.table.index) == list(table.index)


def test_releases_and_growth_stay_inside_a_vintage(table):
    vintages = bm.Vintages(table)
    assert vintages.as_of("2007-05-14").index[-1] == pd.Timestamp("2006-10")
    np.testing.assert_array_equal(vintages.as_of("2007Q2"), table["2007-05-15"].dropna())
    for release, date in [(1, "2007-05-15"), (3, "2007-11-15"), ("latest", "2009-11-15")]:
        expected = 100 * np.log(table[date]).diff()["2007-01-01"]
        assert vintages.growth(100).release(release)["2007-01-01"] == pytest.approx(expected)
    assert vintages.release().index[0] == pd.Timestamp("2005-10")


def test_each_origin_is_a_fit_to_its_own_vintage(table, gdp):
    vintages = bm.Vintages(table)
    with pytest.warns(bm.DataWarning, match="2009Q3 are not scored"):
        record = bm.backtest(bm.ARMA(gdp["1986":], (1, 0)), "2009", vintages=vintages, outcome=2)
    then = bm.ARMA(vintages.growth(100).as_of("2009Q1")["1986":], (1, 0)).fit().forecast(1)
    first, second = record.scores.iloc[0], vintages.growth(100).release(2)
    assert first["log_score"] == pytest.approx(then.logpdf(second).item(), abs=1e-4)
    assert first["vintage"] == pd.Timestamp("2009-02-15")


@pytest.mark.parametrize(
    "run",
    [
        lambda y, v: bm.backtest(bm.ARMA(y, (1, 0)), "2008", 2, vintages=v),
        lambda y, v: bm.backtest(bm.ARMA(y, (1, 0)), "2008", 2, "sequential", vintages=v),
        pytest.param(
            lambda y, v: bm.forecast(y, 2, "2008", vintages=v).record, marks=pytest.mark.slow
        ),
    ],
)
def test_altering_a_later_vintage_moves_no_earlier_forecast(table, run):
    altered = table.copy()
    altered.loc[:, "2009":] *= np.exp(np.random.default_rng(1).normal(0, 0.003, (len(table), 1)))
    both = [bm.Vintages(own).growth(100) for own in (table, altered)]
    with muted():
        usual, other = (run(v.release("latest"), v) for v in both)
    early = (usual.scores["vintage"] < "2009").to_numpy()
    np.testing.assert_array_equal(usual.ensembles[early], other.ensembles[early])
    assert early.sum() == 8
    assert (usual.ensembles[~early] != other.ensembles[~early]).all()


@pytest.mark.slow
def test_one_pass_through_revisions_agrees_with_fresh_posteriors(table, gdp):
    priors = {"mu": bm.Prior("Normal", mu=0, sigma=2), "sigma": bm.Prior("HalfNormal", sigma=2)}
    model, vintages = bm.ARMA(gdp["1986":], (1, 0), priors=priors), bm.Vintages(table)
    passed = bm.backtest(model, "2006", 1, "sequential", vintages=vintages).scores[-3:]
    fresh = bm.backtest(model, "2009", 1, "posterior", vintages=vintages).scores
    np.testing.assert_allclose(passed["mean"], fresh["mean"], atol=0.03)
    np.testing.assert_allclose(passed["pit"], fresh["pit"], atol=0.02)


def test_a_late_release_is_forecast_from_the_vintage_before(table, gdp):
    late = table.copy()
    late.loc["2007-10-01", "2008-02-15"] = np.nan
    with pytest.warns(bm.DataWarning, match="2007Q4 came out late"):
        vintages = bm.Vintages(late)
    with pytest.warns(bm.DataWarning, match="No vintage ends at 2007Q4"):
        record = bm.backtest(bm.ARMA(gdp["1986":"2008-04"], (1, 0)), "2008", vintages=vintages)
    then = bm.ARMA(vintages.growth(100).as_of("2008Q1")["1986":], (1, 0)).fit().forecast(2)
    assert record.scores["mean"].iloc[0] == pytest.approx(then.mean.iloc[1], abs=1e-4)


@pytest.mark.slow
def test_first_releases_equal_the_philadelphia_feds(data_folder):
    folder = data_folder / "vintages"
    file = folder / "philadelphia_fed_releases.xlsx"
    published = pd.read_excel(file, "DATA", header=4, index_col=0, engine="calamine")["First"]
    published.index = pd.PeriodIndex(published.index.str.replace(":", ""), freq="Q").to_timestamp()
    with pytest.warns(bm.DataWarning, match="1995Q4 came out late"):
        quarterly = bm.read_vintages(folder / "philadelphia_fed_routput.xlsx")
    for vintages, count in [(quarterly, 239), (bm.read_vintages(folder / "alfred_gdpc1.txt"), 116)]:
        gaps = (100 * np.expm1(vintages.growth(4).release()) - published).dropna()
        assert (len(gaps), gaps.abs().max() < 0.005) == (count, True)


def test_bad_input(table, gdp, tmp_path):
    vintages, model, path = bm.Vintages(table), bm.ARMA(gdp, (1, 0)), tmp_path / "v.csv"
    other = bm.ARMA(bm.growth(bm.datasets.us_macro()["cpi"], 400), (1, 0))
    calls = {
        "Start at 2006Q1": lambda: bm.backtest(model, "2000", vintages=vintages),
        "does not look like": lambda: bm.backtest(other, "2008", vintages=vintages),
        "Pass vintages= too": lambda: bm.backtest(model, "2008", outcome=2),
        "Did you mean 'latest'": lambda: vintages.release("last"),
        "Nothing was known": lambda: vintages.as_of("1999"),
    }
    for message, call in calls.items():
        with pytest.raises(bm.InputError, match=message):
            call()
    files = {
        "only new and revised": FORMS["alfred"](table.where(table.shift(axis=1).isna())),
        "same date and vintage": pd.concat([long(table)] * 2),
        "no vintages": gdp.reset_index(),
    }
    for message, frame in files.items():
        frame.to_csv(path, index=False)
        with pytest.raises(bm.InputError, match=message):
            bm.read_vintages(path)
