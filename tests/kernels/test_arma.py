import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats
from statsmodels.tsa.arima_process import arma2ma, arma_acovf

from bayesmacro.kernels import arma

pytestmark = pytest.mark.float64

logpdf = jax.jit(arma.logpdf)
total = jax.jit(arma.total)


def partials(size, reach=0.9):
    return st.lists(st.floats(-reach, reach), min_size=size, max_size=size)


@given(partials(3), partials(2, 1.0), st.sets(st.integers(0, 29), max_size=8))
def test_filter_equals_the_dense_gaussian(ar, ma, missing):
    ar = np.array(arma.ar_from_partial(ar))
    ma = np.array(arma.ma_from_partial(ma))
    y = np.random.default_rng(0).normal(size=30)
    y[list(missing)] = np.nan
    seen = ~np.isnan(y)
    covariance = linalg.toeplitz(arma_acovf(np.r_[1, -ar], np.r_[1, ma], 30, 1.7**2))
    dense = stats.multivariate_normal(np.full(seen.sum(), 0.3), covariance[np.ix_(seen, seen)])
    terms = np.array(logpdf(y, 0.3, 1.7, ar, ma))
    assert terms.sum() == pytest.approx(dense.logpdf(y[seen]), rel=1e-7)
    assert (terms[~seen] == 0).all()
    assert total(y, 0.3, 1.7, ar, ma) == pytest.approx(dense.logpdf(y[seen]), rel=1e-7)


@given(partials(2, 0.99999), partials(2, 1.0))
def test_the_total_is_the_sum_of_the_terms_near_unit_roots(ar, ma):
    ar = np.array(arma.ar_from_partial(ar))
    ma = np.array(arma.ma_from_partial(ma))
    y = np.random.default_rng(0).normal(size=300)
    np.testing.assert_allclose(total(y, 0.3, 1.7, ar, ma), logpdf(y, 0.3, 1.7, ar, ma).sum(), 1e-6)


@given(partials(5, 0.95))
def test_partial_autocorrelations_are_stationary_and_invert(partial):
    ar = arma.ar_from_partial(partial)
    assert np.abs(np.roots(np.r_[1, -np.array(ar)])).max(initial=0) < 1
    np.testing.assert_allclose(arma.partial_from_ar(ar), partial, atol=1e-7)


@given(st.lists(st.floats(-1.5, 1.5), min_size=1, max_size=4))
def test_stationarity_agrees_with_the_roots(ar):
    largest = np.abs(np.roots(np.r_[1, -np.array(ar)])).max(initial=0)
    if abs(largest - 1) > 1e-4:
        with np.errstate(all="ignore"):
            assert arma.is_stationary(list(np.array(ar))) == (largest < 1)


@pytest.mark.parametrize(("sigma", "ar"), [(1.0, 1.0), (1.0, -1.2), (-1.0, 0.5)])
def test_invalid_parameters_have_no_density(sigma, ar):
    assert logpdf(np.ones(5), 0.0, sigma, np.array([ar]), np.zeros(0)).sum() == -np.inf
    assert total(np.ones(5), 0.0, sigma, np.array([ar]), np.zeros(0)) == -np.inf


def test_simulation_starts_in_the_stationary_law():
    ar, ma, count = np.array([1.2, -0.4]), np.array([0.5]), 40_000
    batch = np.tile(ar, (count, 1)), np.tile(ma, (count, 1))
    draws = arma.simulate(np.random.default_rng(0), 1.0, np.full(count, 2.0), *batch, 4)
    expected = linalg.toeplitz(arma_acovf(np.r_[1, -ar], np.r_[1, ma], 4, 4.0))
    np.testing.assert_allclose(np.cov(draws.T), expected, atol=0.03 * expected[0, 0])


def test_impulse_response_equals_statsmodels():
    ar, ma = np.array([0.6, -0.4]), np.array([-0.3, 0.6, 0.1])
    expected = arma2ma(np.r_[1, -ar], np.r_[1, ma], 13)
    np.testing.assert_allclose(arma.impulse_response(ar, ma, 12), expected, atol=1e-12)
