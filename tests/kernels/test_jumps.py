import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats
from scipy.optimize import approx_fprime

from bayesmacro.kernels import jumps

pytestmark = pytest.mark.float64

USUAL = np.array([0.03, 0.023, 0.016, 0.023, 0.8, 0.5, 1 / 12])
logpdf, logcdf = jax.jit(jumps.logpdf), jax.jit(jumps.logcdf)
POINTS = np.array([-40, -25, -3, 0, 0.7, 6, 40]) * 0.023 / 12**0.5


def paper(function, x, trend, volatility, up, down, rate, share, dt, most=260):
    """Equation (18): a Poisson count, of which a binomial number go up."""
    n, k = np.tril_indices(most)
    weights = stats.poisson.logpmf(n, rate * dt) + stats.binom.logpmf(k, n, share)
    terms = function(x[:, None], trend * dt + up * k - down * (n - k), volatility * dt**0.5)
    return special.logsumexp(weights + terms, axis=1)


@given(
    st.floats(0.002, 0.06),
    st.floats(0.002, 0.06),
    st.sampled_from([0, 0.01, 0.8, 60, 600]),
    st.sampled_from([0, 0.3, 1]),
)
def test_the_sum_equals_the_papers_to_its_stated_bound(up, down, rate, share):
    given = 0.03, 0.023, up, down, float(rate), float(share), 1 / 12
    for ours, theirs in ((logpdf, stats.norm.logpdf), (logcdf, stats.norm.logcdf)):
        expected = paper(theirs, POINTS, *given)
        representable = expected > -700
        np.testing.assert_allclose(
            np.array(ours(POINTS, *given))[representable],
            expected[representable],
            atol=2e-10,
            rtol=0,
        )
        assert np.isfinite(ours(POINTS, *given)).all()


@pytest.mark.parametrize("function", [logpdf, logcdf])
def test_gradients_far_out(function):
    def total(values):
        return function(POINTS, *values).sum()

    np.testing.assert_allclose(jax.grad(total)(USUAL), approx_fprime(USUAL, total, 1e-9), rtol=2e-4)


def test_a_value_billions_of_sds_out_has_a_finite_bound():
    x = np.array([-3e10, 7e9, 1e13])
    expected = -0.5 * x**2 / (USUAL[1] ** 2 * USUAL[-1])
    np.testing.assert_allclose(logpdf(x, *USUAL), expected, rtol=1e-6)


def test_cumulants_and_draws_against_quadrature():
    grid = np.linspace(-0.25, 0.25, 5001)
    density = np.exp(logpdf(grid, *USUAL))
    mean = integrate.simpson(grid * density, x=grid)
    m2, m3, m4 = (integrate.simpson((grid - mean) ** n * density, x=grid) for n in (2, 3, 4))
    np.testing.assert_allclose(
        [jumps.cumulant(n, *USUAL) for n in range(1, 5)], [mean, m2, m3, m4 - 3 * m2**2], rtol=1e-7
    )
    assert np.exp(jumps.log_mgf(2.0, *USUAL)) == pytest.approx(
        integrate.simpson(np.exp(2 * grid) * density, x=grid)
    )
    draws = jumps.simulate(np.random.default_rng(0), *np.tile(USUAL[:, None], 5001))
    assert stats.kstest(np.exp(logcdf(draws, *USUAL)), "uniform").pvalue > 0.001


@pytest.mark.slow
def test_an_absurd_rate_has_no_density_and_takes_no_endless_sum():
    # A sampler can propose this. Rounding made its window of counts look short.
    assert np.isnan(
        jumps.logpdf(np.array([-1.4e5, -8.4e4]), 0, 1, 0.6, 221, 4.15e20, 1e-24, 1)
    ).all()
