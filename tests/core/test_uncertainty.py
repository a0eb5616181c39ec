"""Standard errors, intervals, heavy-tailed summaries and likelihood-ratio tests."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import bayesmacro as bm
from bayesmacro.core.results import classical
from bayesmacro.errors import muted
from bayesmacro.inference import diagnostics


@pytest.mark.slow
@pytest.mark.parametrize("nu", [5, 1e9])
def test_default_intervals_cover(nu):
    truth = pd.Series({"mu": 0.0, "sigma": np.sqrt(nu / (nu - 2)), "ar1": 0.4})

    def task(number, rng):
        y = signal.lfilter([1], [1, -0.4], rng.standard_t(nu, 300))[50:]
        interval = bm.ARMA(y, (1, 0)).fit(starts=1).conf_int()
        return truth.between(interval["lower"], interval["upper"])

    assert bm.replicate(task, 1500).results.mean().between(0.92, 0.97).all()


def test_the_robust_covariance_lies_between_its_parents_limits():
    scores = np.random.default_rng(0).normal(size=(200_000, 2)) * [3, 0.1]
    expected = np.diag([9, 1]) / 200_000
    np.testing.assert_allclose(
        classical.robust(scores, -200_000 * np.eye(2)), expected, rtol=0.02, atol=3e-8
    )


def test_errors_allow_for_a_crisis(crisis):
    with muted():
        fit = bm.ARMA(crisis, (1, 0)).fit()
    assert (fit.std_errors >= np.sqrt(np.diag(fit.cov("sandwich")))).all()


@pytest.mark.parametrize(("count", "order"), [(1, (0, 0)), (3, (1, 0))])
def test_an_outlier_dummy_is_known_to_one_shock(count, order):
    dummies = np.eye(120)[:, 100 : 100 + count]
    y = np.random.default_rng(0).normal(size=120) - 10 * dummies.sum(axis=1)
    fit = bm.ARMA(y, order, dummies).fit()
    assert fit.std_errors["x1"] == pytest.approx(fit.params["sigma"], rel=0.05)


def test_intervals_stay_within_each_range(gdp):
    wide = bm.ARMA(np.cumsum(gdp[:14] - 0.8), (1, 0)).fit()
    assert (
        wide.params["ar1"] + 3.29 * wide.std_errors["ar1"]
        > 1
        > wide.conf_int(0.999).loc["ar1", "upper"]
    )
    fat = bm.Density(gdp[-150:], "t").fit()
    lower = fat.conf_int(0.999).loc["nu", "lower"]
    assert fat.params["nu"] - 3.29 * fat.std_errors["nu"] < 1 < lower
    share = bm.Parameter("share", bm.Prior("Beta", alpha=1, beta=1), closed=True)
    assert share.interval(0.9, 0.3) == pytest.approx((0.6, 1))


@pytest.mark.slow
def test_persistence_repeats_from_seed_to_seed(arma22):
    first, second = arma22[1].persistence(), arma22[1].model.sample(seed=3).persistence()
    assert np.isnan([first["std_error"], second["std_error"]]).all()
    np.testing.assert_allclose(
        first[["estimate", "lower"]], second[["estimate", "lower"]], rtol=0.04
    )
    assert first["estimate"] == pytest.approx(
        arma22[1].draws.eval("(1+ma1+ma2)/(1-ar1-ar2)").median()
    )


def test_only_a_heavy_tail_loses_its_sd():
    levels = (np.arange(4000) + 0.5) / 4000
    rows = diagnostics.band(np.column_stack([stats.expon.ppf(levels), 1 / levels]), 0.9)
    np.testing.assert_allclose(rows[0], [np.log(2), 1, *stats.expon.interval(0.9)], rtol=0.01)
    np.testing.assert_allclose(rows[1], [2, np.nan, 1 / 0.95, 20], rtol=0.01)


def test_a_regressor_keeps_a_name_that_a_derived_quantity_has(gdp):
    x = pd.Series(np.random.default_rng(0).normal(size=202), gdp.index, name="persistence")
    fit = bm.ARMA(gdp + 5 * x, (1, 0), x).fit()
    table = fit.summary(derived=True)["estimate"]
    assert table["persistence"] == fit.params["persistence"]
    assert (
        table["derived_persistence"]
        == fit.persistence()["estimate"]
        == pytest.approx(1 / (1 - fit.params["ar1"]))
    )


def test_models_that_are_not_nested_are_refused(gdp):
    growth = bm.datasets.us_macro()[["realcons", "realinv", "cpi"]].apply(bm.growth, scale=100)
    with muted():
        regression = bm.ARMA(gdp, (0, 0), growth).fit()
        for null in (bm.ARMA(gdp, (2, 0)), bm.Density(gdp, "laplace")):
            with pytest.raises(bm.InputError, match="not nested"):
                bm.lr_test(null.fit(), regression)
        total = bm.ARMA(gdp, (0, 0), growth.sum(axis=1)).fit()
    assert bm.lr_test(total, regression).warnings == ()


@pytest.mark.parametrize(
    ("null", "alternative", "regular"),
    [
        (
            lambda y: bm.ARMA(y, (1, 1), fixed={"ar1": 0, "ma1": 0}),
            lambda y: bm.ARMA(y, (1, 1)),
            False,
        ),
        (lambda y: bm.ARMA(y, (1, 1), fixed={"ma1": 0}), lambda y: bm.ARMA(y, (1, 1)), True),
        (lambda y: bm.Density(y, "normal"), lambda y: bm.ARMA(y, (1, 0)), True),
        (lambda y: bm.Density(y, "normal"), lambda y: bm.Density(y, "t"), False),
        (lambda y: bm.ARGARCH(y, 2, "t", "constant"), lambda y: bm.ARGARCH(y, 2, "t"), False),
    ],
)
def test_a_test_is_called_irregular_only_if_it_is(gdp, null, alternative, regular):
    with muted():
        assert (bm.lr_test(null(gdp).fit(), alternative(gdp).fit()).warnings == ()) == regular


@pytest.mark.slow
def test_adding_an_income_covariate_is_regular():
    with muted():
        null, full = (
            bm.IncomeProcess(
                bm.datasets.wage_panel(), "earnings", "person", "year", covariates=c
            ).fit()
            for c in ([], ["education"])
        )
    assert bm.lr_test(null, full).warnings == ()
