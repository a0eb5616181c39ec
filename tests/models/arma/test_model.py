import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.tsa.statespace.sarimax import SARIMAX

import bayesmacro as bm
from bayesmacro.errors import muted


def peer(y, order, exog=None):
    constant = np.ones((len(y), 1))
    regressors = constant if exog is None else np.c_[constant, exog]
    # With its default tolerance, statsmodels freezes the filter's variance early.
    return SARIMAX(np.asarray(y), regressors, (order[0], 0, order[1]), tolerance=0)


def peer_params(params):
    lags = params.filter(regex="^(ar|ma)[0-9]")
    return np.r_[params.drop([*lags.index, "sigma"]), lags, params["sigma"] ** 2]


@pytest.fixture(scope="module")
def regression(gdp):
    y = gdp.copy()
    y.iloc[[0, 17, 18, 201]] = np.nan
    return bm.ARMA(y, (2, 1), bm.datasets.us_macro()[["unemp", "tbilrate"]]).fit()


@pytest.mark.parametrize("order", [(0, 0), (1, 0), (0, 3), (3, 3), (5, 4)])
def test_likelihood_equals_statsmodels(gdp, order):
    model = bm.ARMA(gdp.mask(gdp.index.year == 1970), order)
    for _, params in model.sample_prior(3, seed=0).assign(sigma=2.0).iterrows():
        expected = peer(model.y, order).loglike(peer_params(params))
        assert model.loglike(params) == pytest.approx(expected, abs=1e-8, rel=1e-10)


def test_regression_likelihood_errors_and_forecast_equal_statsmodels(regression):
    model = regression.model
    theirs = peer(model.y, (2, 1), model.exog)
    at = peer_params(regression.params)
    assert regression.loglike == pytest.approx(theirs.loglike(at), abs=1e-8)
    names = ["mu", "unemp", "tbilrate", "ar1", "ar2", "ma1"]
    for ours, name in [("opg", "opg"), ("hessian", "approx"), ("sandwich", "robust_approx")]:
        errors = np.sqrt(np.diag(regression.cov(ours).loc[names, names]))
        np.testing.assert_allclose(errors, theirs.smooth(at, cov_type=name).bse[:-1], rtol=1e-3)
    future = np.array([[9.0, 0.2], [9.5, 0.1], [10, 0.3]])
    expected = theirs.smooth(at).get_forecast(3, exog=np.c_[np.ones(3), future])
    dated = pd.DataFrame(
        future[:, ::-1], pd.period_range("2009Q4", periods=3, freq="Q"), ["tbilrate", "unemp"]
    )
    for exog in (future, dated):
        forecast = regression.forecast(3, exog=exog)
        np.testing.assert_allclose(forecast.mean, expected.predicted_mean)
        np.testing.assert_allclose(forecast.quantile([0.025, 0.975]), expected.conf_int())
    assert regression.forecast(1, exog=dated[:1]).mean.iloc[0] == forecast.mean.iloc[0]
    np.testing.assert_allclose(
        regression.residuals().dropna(),
        theirs.smooth(at).standardized_forecasts_error[0][model.y.notna()],
    )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_mle_is_never_below_statsmodels_or_a_nested_order(seed):
    y = np.convolve(np.random.default_rng(seed).standard_t(6, 200), [1, -0.5, -0.3], "valid")
    with muted(), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        ours = {
            order: bm.ARMA(y, order).fit().loglike for order in [(1, 1), (2, 1), (2, 2), (3, 3)]
        }
        theirs = {order: peer(y, order).fit(disp=False, maxiter=200).llf for order in ours}
    assert all(ours[order] >= theirs[order] - 1e-6 for order in ours)
    assert (np.diff(list(ours.values())) >= -1e-6).all()


def test_overdifferenced_noise_reaches_the_unit_root_and_says_so():
    noise = np.random.default_rng(0).normal(size=(8, 201))
    with muted():
        fits = [bm.ARMA(np.diff(row), (0, 1)).fit() for row in noise]
    on_root = [fit for fit in fits if fit.boundary]
    assert len(on_root) >= 5
    assert all(fit.params["ma1"] == -1 and fit.std_errors.isna().all() for fit in on_root)
    with pytest.warns(bm.BoundaryWarning, match="MA polynomial has a unit root.*not valid"):
        fit = on_root[0].model.fit()
    assert "not valid" in repr(fit)
    assert fit.unit_root_test().pvalue == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
@pytest.mark.slow
def test_units_change_nothing_else(gdp, arma22, factor):
    model = bm.ARMA(factor * gdp, (2, 2))
    units = np.array([factor, factor, 1, 1, 1, 1])
    mle, post = model.fit(), model.sample(seed=1)
    np.testing.assert_allclose(mle.params / units, arma22[0].params, atol=1e-5)
    np.testing.assert_allclose(mle.std_errors / units, arma22[0].std_errors, rtol=1e-3)
    np.testing.assert_allclose(post.draws / units, arma22[1].draws, atol=1e-6)
    assert post.log_evidence() + 202 * np.log(factor) == pytest.approx(arma22[1].log_evidence())
    np.testing.assert_allclose(
        post.forecast(2).quantile(0.1) / factor, arma22[1].forecast(2).quantile(0.1)
    )


def test_fixing_one_coefficient_equals_statsmodels(gdp):
    fit = bm.ARMA(gdp, (3, 0), fixed={"ar2": 0.0}).fit(covariance="opg")
    theirs = SARIMAX(gdp.to_numpy(), np.ones(202), ([1, 0, 1], 0, 0)).fit(disp=False)
    assert fit.loglike == pytest.approx(theirs.llf, abs=1e-5)
    np.testing.assert_allclose(fit.std_errors[["mu", "ar1", "ar3"]], theirs.bse[:3], rtol=5e-3)
    assert fit.params["ar2"] == 0
    assert np.isnan(fit.std_errors["ar2"])


def test_persistence_and_its_error_have_the_ar1_closed_form(ar1):
    phi, error = ar1.params["ar1"], ar1.std_errors["ar1"]
    np.testing.assert_allclose(ar1.persistence()[:2], [1 / (1 - phi), error / (1 - phi) ** 2])
    np.testing.assert_allclose(ar1.impulse_response(60).iloc[-1], ar1.persistence())
    np.testing.assert_allclose(ar1.impulse_response(4, "growth")["estimate"], phi ** np.arange(5))
    assert ar1.roots()["real"].item() == pytest.approx(1 / phi)


def test_beveridge_nelson_trend_is_the_long_run_forecast(arma22, gdp):
    mle, post = arma22
    last = mle.beveridge_nelson().iloc[-1]
    expected = (mle.forecast(300, paths=2).mean - mle.params["mu"]).sum()
    assert last["trend"] == pytest.approx(gdp.sum() + expected)
    bands = post.beveridge_nelson()
    assert ((bands["lower"] < bands["cycle"]) & (bands["cycle"] < bands["upper"])).all()


@pytest.mark.slow
def test_likelihood_ratio_tests(gdp, ar1):
    ar2 = bm.ARMA(gdp, (2, 0)).fit()
    test = bm.lr_test(ar1, ar2)
    assert test.pvalue == pytest.approx(stats.chi2.sf(2 * (ar2.loglike - ar1.loglike), 1))
    assert bm.lr_test(ar1, ar2, 399).pvalue == pytest.approx(test.pvalue, abs=0.025)
    with pytest.warns(bm.ConvergenceWarning, match="chi-squared limit does not apply"):
        bm.lr_test(ar1, bm.ARMA(gdp, (2, 1)).fit())
    with pytest.raises(bm.InputError, match="restricted fit first"):
        bm.lr_test(ar2, ar1)
    with pytest.raises(bm.InputError, match="different data"):
        bm.lr_test(bm.ARMA(gdp[1:], (1, 0)).fit(), ar2)


@pytest.mark.slow
def test_bootstrap_errors_match_the_asymptotic_ones(ar1):
    fit = ar1.model.fit(covariance="bootstrap")
    assert len(fit.bootstrap(400).results) == 400
    np.testing.assert_allclose(fit.std_errors, np.sqrt(np.diag(ar1.cov("hessian"))), rtol=0.12)
    assert (fit.conf_int()["lower"] < fit.params).all()


def test_a_loop_over_orders_shares_its_searches_and_no_results(gdp, monkeypatch):
    from bayesmacro.core.estimation.search import Search

    climbs, maximize = [], Search.maximize
    monkeypatch.setattr(Search, "maximize", lambda *given: climbs.append(1) or maximize(*given))
    y = gdp + 0.125
    first = bm.ARMA(y, (1, 1)).fit()
    expected, count = first.params.tolist(), len(climbs)
    first.theta[:] = 0
    bm.ARMA(y, (0, 1)).fit()
    assert (bm.ARMA(y, (1, 1)).fit().params.tolist(), len(climbs)) == (expected, count)
    assert bm.ARMA(y + 1, (1, 1)).fit().params["mu"] == pytest.approx(expected[0] + 1, rel=1e-5)
    assert bm.ARMA(y, (1, 1), fixed={"mu": 0.5}).fit().params["mu"] == 0.5
