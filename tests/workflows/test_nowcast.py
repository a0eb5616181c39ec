"""Nowcasts: their bands, their news, their inputs and their records."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

import bayesmacro as bm
from bayesmacro.errors import muted
from bayesmacro.models.bridge.panel import VAR

MONTHS = pd.date_range("1985", "2019-12", freq="MS")


def economy(seed=0, count=4):
    """Return quarterly growth through 2019Q4, and monthly levels that it follows."""
    rng = np.random.default_rng(seed)
    factor = np.zeros(len(MONTHS))
    for month in range(1, len(MONTHS)):
        factor[month] = 0.5 * factor[month - 1] + rng.normal()
    growth = 0.3 + 0.4 * factor[:, None] + 0.3 * rng.normal(size=(len(MONTHS), count))
    levels = pd.DataFrame(100 * np.exp(growth.cumsum(axis=0) / 100), MONTHS, list("abcd")[:count])
    output = levels[["a", "b"]].mean(axis=1).resample("QS").mean()
    noise = np.exp(rng.normal(0, 0.002, len(output)).cumsum())
    return (output * noise).rename("gdp"), levels


GDP, X = economy()
Y = bm.growth(GDP[:-1], 100)


def width(forecast):
    return np.ptp(forecast.quantile([0.05, 0.95]).iloc[0])


@pytest.fixture(scope="module")
def stages():
    return {month: bm.nowcast(Y, X[: f"2019-{month}"], 3) for month in ("09", "10", "11", "12")}


def test_the_bands_narrow_and_close_on_the_outcome(stages):
    widths = [width(own) for own in stages.values()]
    assert (np.diff(widths) < 0).all()
    last = stages["12"]
    assert last.periods == ["2019Q4", "2020Q1", "2020Q2"]
    assert widths[-1] == pytest.approx(2 * 1.645 * 0.2, rel=0.4)
    assert 0.01 < last.cdf(bm.growth(GDP, 100)).iloc[0] < 0.99
    assert last.weights["Bridge"] == 1
    assert set(last.drivers.index) == set("abcd")


def test_a_crash_is_seen_and_carried_forward(stages):
    crash = X[:"2019-10"].copy()
    crash.iloc[-1] *= 0.97
    moved = bm.nowcast(Y, crash, 3).quantile(0.5) - stages["10"].quantile(0.5)
    assert moved.iloc[0] < -2
    assert abs(moved.iloc[1]) > 0.1


def test_noise_leaves_the_forecast_as_it_is():
    alone, levels = bm.forecast(Y, 2), [0.05, 0.5, 0.95]
    noise = np.random.default_rng(1).normal(size=(5, len(MONTHS), 10))
    nowcasts = [bm.nowcast(Y, pd.DataFrame(own, MONTHS), 2) for own in noise]
    gaps = [
        (own.quantile(levels) - alone.quantile(levels)).abs().max(axis=None) for own in nowcasts
    ]
    # One set of noise in twenty has helped by chance.
    assert np.median(gaps) < 0.05


def test_completion_is_the_conditional_mean_of_a_dense_gaussian():
    rng = np.random.default_rng(0)
    size, window = 3, 5
    coefficients = rng.normal(0, 0.25, (2, size, size))
    covariance = np.cov(rng.normal(size=(size, 8)))
    case = rng.uniform(-1, 1, (2 + window, size))
    missing = rng.random((window, size)) < 0.5

    def simulated(errors):
        path = list(case[:2])
        for error in errors.reshape(window, size):
            path.append(path[-1] @ coefficients[0] + path[-2] @ coefficients[1] + error)
        return np.ravel(path[2:])

    mean = simulated(np.zeros(window * size))
    effects = np.column_stack([simulated(unit) - mean for unit in np.eye(window * size)])
    dense = effects @ linalg.block_diag(*[covariance] * window) @ effects.T
    out, seen = missing.ravel(), ~missing.ravel()
    gain = dense[out][:, seen] @ np.linalg.inv(dense[seen][:, seen])
    found = VAR(coefficients, covariance).complete(case[None], missing)[0]
    np.testing.assert_allclose(found[missing], mean[out] + gain @ (case[2:].ravel() - mean)[seen])


def test_news_agrees_with_statsmodels():
    from statsmodels.tsa.statespace.varmax import VARMAX

    changes = 100 * np.log(X[["a", "b"]]).diff()
    old, new = changes[:"2019-10"].copy(), changes[:"2019-11"].copy()
    old.iloc[-1, 1] = new.iloc[-1, 1] = np.nan
    earlier, later = bm.nowcast(Y, old), bm.nowcast(Y, new)
    news = later.news(earlier)
    releases = news[news["kind"] == "release"]
    assert releases[["indicator", "period"]].to_numpy().tolist() == [
        ["a", "2019-11"],
        ["b", "2019-10"],
    ]

    (block,) = later.model.equation.panel._blocks
    centres, scales = block._centres[-12:], block._scales
    z = [(own.reindex(MONTHS[-12:]) - centres) / scales for own in (old, new)]
    root = np.linalg.cholesky(block.var.covariance)[np.tril_indices(2)]
    params = np.append(np.hstack(list(block.var.coefficients.mT)).ravel(), root)
    before, after = (VARMAX(own, order=(3, 0), trend="n").smooth(params) for own in z)
    theirs = after.news(before, start=MONTHS[-5], end=MONTHS[-1], comparison_type="previous")
    weights = np.outer([1, 2, 3, 2, 1], later.model.equation.posterior.mean[2:]) / np.sqrt(19)
    impacts = (theirs.weights.to_numpy() @ weights.ravel()) * theirs.news
    np.testing.assert_allclose(releases["impact"], impacts.to_numpy()[::-1], rtol=1e-6)


def test_impacts_sum_to_the_change_and_revisions_have_their_own_rows(stages):
    revised = X[:"2019-11"].copy()
    revised.loc["2019-10-01":, "b"] *= 1.01
    later = stages["10"].update(indicators=revised)
    news = later.news(stages["10"])
    assert news["impact"].sum() == pytest.approx(later.mean.iloc[0] - stages["10"].mean.iloc[0])
    assert news["kind"].tolist() == ["release"] * 4 + ["revision", "re-estimation"]
    assert news["actual"][:4].tolist() == revised.iloc[-1].tolist()
    assert news["impact"][4] > 0.2 > 4 * abs(news["impact"][5])
    assert len(later.plot_news(stages["09"], stages["10"]).axes) == 2
    with pytest.raises(bm.InputError, match="Swap the two"):
        stages["09"].news(stages["12"])


def test_a_new_value_of_the_target_is_news(stages):
    earlier = bm.nowcast(Y[:-1], X[:"2019-09"], 2)
    news = stages["10"].news(earlier)
    first = news.iloc[0]
    assert (first["indicator"], first["period"], first["actual"]) == ("gdp", "2019Q3", Y.iloc[-1])
    assert first["expected"] == pytest.approx(earlier.mean.iloc[0])


def test_levels_come_back_as_levels_and_a_saved_nowcast_opens_whole(stages, tmp_path):
    nowcast = bm.nowcast(GDP[:-1], X, 3)
    growth = nowcast.to("growth").quantile(0.5).iloc[0]
    assert growth == pytest.approx(stages["12"].quantile(0.5).iloc[0], abs=0.02)
    nowcast.save(tmp_path / "now.nc")
    again = bm.load(tmp_path / "now.nc")
    pd.testing.assert_frame_equal(again.summary(), nowcast.summary())
    assert nowcast.news(again)["impact"].tolist() == [0]
    given = nowcast.condition({"2019Q4": GDP.iloc[-1]})
    assert given.quantile(0.5).iloc[1] == pytest.approx(GDP.iloc[-1], rel=0.03)


def test_weekly_quarterly_late_and_gapped_indicators_all_count():
    weeks = pd.date_range("1985", "2019-11-10", freq="W-FRI")
    weekly = X["a"].reindex(weeks, method="ffill")
    gapped = X["b"]["2000":"2019-11"].drop(pd.Timestamp("2019-10-01"))
    given = {"weekly": weekly, "gapped": gapped}
    later = bm.nowcast(Y, given)
    assert later.latest.tolist() == ["2019-11", "2019-11"]
    news = later.news(bm.nowcast(Y, given | {"weekly": weekly[:-1]}))
    assert news["period"].tolist() == ["2019-11", ""]

    flash = GDP.rename("flash").to_period("Q")
    out, not_out = (bm.Bridge(Y, [X["c"], own]).equation for own in (flash, flash[:-1]))
    sure, unsure = (own.laws(*own.posterior[:2])[0] for own in (out, not_out))
    assert sure.sigma < unsure.sigma / 2
    assert sure.mu == pytest.approx(bm.growth(GDP, 100).iloc[-1], abs=0.2)


@pytest.mark.slow
def test_a_year_is_nowcast_from_its_months():
    annual = bm.growth(GDP.resample("YS").mean(), 100)
    early, late = (bm.nowcast(annual[:-1], X[:month]) for month in ("2019-01", "2019-10"))
    assert late.periods == ["2019"]
    assert width(late) < width(early) / 2
    assert 0.01 < late.cdf(annual).iloc[0] < 0.99


@pytest.mark.parametrize(
    ("indicators", "message"),
    [
        (X.reset_index(drop=True), "has no dates"),
        (X[:"2010"], "no value in the last 2 periods"),
        (X["2019":], "fewer than 12 periods"),
        (X.resample("YS").mean(), "less frequent than y"),
        ({}, "indicators is empty"),
    ],
)
def test_useless_indicators_are_refused(indicators, message):
    with pytest.raises(bm.InputError, match=message):
        bm.nowcast(Y, indicators)


def test_what_is_left_out_or_far_out_is_said():
    with pytest.warns(bm.DataWarning, match="d is left out: it is constant"):
        assert "d is left out" in bm.nowcast(Y, X.assign(d=1.0)).warnings[0]
    with pytest.warns(bm.DataWarning, match="run well past"):
        bm.Bridge(Y[:-4], X)
    with pytest.warns(bm.DataWarning, match="a are far outside their history"):
        bm.Bridge(Y, X.assign(a=X["a"].where(X.index < "2019-12", 1.0)))
    with pytest.warns(bm.DataWarning, match=r"a has values after .* bm\.nowcast"):
        bm.AdaptiveAR(Y, predictors=bm.growth(X["a"]))


@pytest.mark.samplers
@pytest.mark.slow
def test_the_quick_posterior_is_the_models_own(stages, tmp_path):
    model = stages["11"].model
    quick, post, mle = model.equation.posterior, model.sample(500, 2, seed=1), model.fit()
    sds = post.theta[:, :-1].std(axis=0)
    assert (np.abs(post.theta[:, :-1].mean(axis=0) - quick.mean) < 0.4 * sds).all()
    assert post.params["sigma"] == pytest.approx(quick.sigma, rel=0.05)
    assert list(bm.compare(mle, post).index) == model.param_names
    ours = stages["11"].quantile([0.05, 0.95])[:1]
    np.testing.assert_allclose(post.forecast().quantile([0.05, 0.95]), ours, atol=0.04)
    assert [own.name for own in model.pymc().free_RVs] == model.param_names
    post.save(tmp_path / "post.nc")
    pd.testing.assert_frame_equal(
        bm.load(tmp_path / "post.nc").forecast().summary(), post.forecast().summary()
    )


def published(series, lag, seed):
    """Return vintages at each month's end from 2016, with errors in their last values."""
    rng, columns = np.random.default_rng(seed), {}
    for day in pd.date_range("2016", "2020-02", freq="ME"):
        known = series[: day - pd.DateOffset(months=lag)].copy()
        known.iloc[-2:] *= np.exp(rng.normal(0, 0.001, 2))
        columns[day] = known
    return pd.DataFrame(columns)


TABLES = {"gdp": published(GDP, 3, 0), "a": published(X["a"], 1, 1), "b": published(X["b"], 2, 2)}


def real_time(tables):
    vintages = {name: bm.Vintages(table, name) for name, table in tables.items()}
    y = vintages["gdp"].growth(100).release("latest")[:-1]
    indicators = {name: vintages[name] for name in "ab"}
    return bm.nowcast(y, indicators, start="2017", vintages=vintages["gdp"]).record


@pytest.mark.slow
def test_no_later_vintage_moves_an_earlier_nowcast():
    record = real_time(TABLES)
    assert record.summary()["forecasts"].to_dict() == {1: 11, 2: 11, 3: 11, 4: 11}
    assert record.summary()["crps"][4] < record.summary()["crps"][1]
    assert len(bm.league_table({"early": record.stage(1), "late": record.stage(4)})) == 2
    rng, cut = np.random.default_rng(3), pd.Timestamp("2018-05-31")
    changed = {
        name: table * np.exp(rng.normal(0, 0.003, table.shape) * (table.columns > cut))
        for name, table in TABLES.items()
    }
    other = real_time(changed)
    early = (record.scores["as_of"] <= cut).to_numpy()
    assert early.sum() == 22
    np.testing.assert_array_equal(record.ensembles[early], other.ensembles[early])
    assert (record.scores["mean"] != other.scores["mean"])[~early].all()


def test_without_vintages_the_record_replays_the_edge_and_says_so():
    with pytest.warns(bm.DataWarning, match="revised data"):
        record = bm.nowcast(Y, X[:"2019-11"], start="2018").record
    with muted():
        then = bm.nowcast(Y[:"2017"], X[:"2018-02"])
    assert record.scores["mean"].iloc[0] == pytest.approx(then.mean.iloc[0])
    assert record.scores["log_score"].iloc[0] == pytest.approx(then.logpdf(Y).iloc[0])


@pytest.mark.slow
def test_a_record_of_noise_is_that_of_the_forecast():
    noise = pd.Series(np.random.default_rng(1).normal(size=len(MONTHS)), MONTHS)
    with muted():
        ours = bm.nowcast(Y, noise, start="2017").record
    theirs = bm.forecast(Y, 1, start="2017").record
    np.testing.assert_allclose(ours.scores["crps"], theirs.scores["crps"], atol=0.04)


def test_many_series_vintages_come_from_a_long_table_or_a_folder(tmp_path):
    tables = {name: TABLES[name].iloc[:, :3] for name in "ab"}
    long = pd.concat({name: own.stack().dropna() for name, own in tables.items()})
    long.rename_axis(["series", "date", "vintage"]).rename("value").to_csv(tmp_path / "long.csv")
    (tmp_path / "md").mkdir()
    for day in tables["a"].columns:
        table = pd.DataFrame({name: own[day] for name, own in tables.items()}).dropna(how="all")
        rows = table.to_csv(date_format="%m/%d/%Y", header=False)
        (tmp_path / "md" / f"{day:%Y-%m}.csv").write_text(f"sasdate,a,b\nTransform:,5,5\n{rows}")
    for source in ("long.csv", "md"):
        found = bm.read_vintages(tmp_path / source)
        assert list(found) == ["a", "b"]
        assert list(found["b"].vintages) == list(tables["b"].columns)
        expected = tables["b"].dropna(how="all")
        np.testing.assert_allclose(found["b"].table.dropna(how="all"), expected)
        assert bm.read_vintages(tmp_path / source, "a").name == "a"


def test_a_long_table_may_hold_a_series_that_was_once_quarterly(tmp_path):
    months = pd.date_range("1976", periods=36, freq="MS")
    dates = {"output": months, "survey": months[:12:3].append(months[12:])}
    rows = [(name, date, "1979-01-31", 1.0) for name, own in dates.items() for date in own]
    pd.DataFrame(rows, columns=["series", "date", "vintage", "value"]).to_csv(
        tmp_path / "long.csv", index=False
    )
    with pytest.warns(bm.DataWarning, match="survey"):
        survey = bm.read_vintages(tmp_path / "long.csv")["survey"].table
    assert (len(survey), survey.count().item()) == (36, 28)
