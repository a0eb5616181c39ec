import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import bayesmacro as bm
from bayesmacro import laws

LAWS = {
    "normal": laws.Normal(0.3, 1.2),
    "t": laws.StudentT(0.3, 1.2, 5),
    "skew-t": laws.SkewT(0.3, 1.2, 5, -0.4),
    "nal": laws.NAL(0.3, 1.2, 1.5, 0.6, 0.4),
    "c-nal": laws.ConvolutedNAL(0.3, 1.2, 1.5, 0.6),
    "jumps": laws.JumpMixture(0.3, 1.2, 1.0, 3.0, 0.4, 0.3, 0.5),
    "list": laws.Mixture([0.3, 0.7], [laws.StudentT(-1, 2, 6), laws.Normal(1, 0.5)]),
    "axis": laws.Mixture([0.2, 0.3, 0.5], laws.Normal([-2, 0, 1], 0.7)),
}


@pytest.mark.float64
@pytest.mark.parametrize("name", LAWS)
def test_cdf_mean_and_draws_follow_from_the_density(name):
    law = LAWS[name]
    # Each side of 0.3 is integrated on its own, since some densities break there.
    sides = [0.3 + sign * np.sinh(np.linspace(1e-12, 7, 4001)) for sign in (-1, 1)]
    densities = [np.exp(np.asarray(law.logpdf(x))) for x in sides]

    def moment(order):
        left, right = (
            integrate.simpson(x**order * f, x=x) for x, f in zip(sides, densities, strict=True)
        )
        return right - left

    assert moment(0) == pytest.approx(1, abs=1e-7)
    assert law.mean() == pytest.approx(moment(1), abs=1e-6)
    left = -integrate.simpson(densities[0][500:], x=sides[0][500:])
    assert law.cdf(sides[0][500]) == pytest.approx(left, abs=1e-7)
    assert stats.kstest(law.sample(4000, seed=0), lambda x: np.asarray(law.cdf(x))).pvalue > 0.001
    traced = jax.jit(lambda own: (own.cdf(1.1), own.mean()))(law)
    np.testing.assert_allclose(traced, [law.cdf(1.1), law.mean()], rtol=1e-9)
    assert np.isnan(law.logpdf(np.nan))


@given(st.sampled_from(list(LAWS)), st.floats(-9, 9), st.floats(0.01, 100), st.floats(-5, 5))
def test_rescaling_is_a_change_of_variable(name, shift, stretch, x):
    x = round(x, 3) + 1e-4
    moved = LAWS[name].rescaled(shift, stretch).logpdf(shift + stretch * x)
    np.testing.assert_allclose(moved, LAWS[name].logpdf(x) - np.log(stretch), rtol=0, atol=1e-7)


def test_values_of_any_shape_share_a_program(compilations):
    law = laws.NAL(np.array([0.0, 1.0]), 1.2, 1.5, 0.6, 0.4)
    x = np.random.default_rng(0).normal(size=(1500, 1))
    expected = [laws.NAL(mu, 1.2, 1.5, 0.6, 0.4).logpdf(x[-1, 0]) for mu in law.mu]
    with compilations() as seen:
        assert law.logpdf(x).shape == (1500, 2)
        np.testing.assert_array_equal(law.logpdf(x)[-1], expected)
        assert law.logpdf(x[:0]).shape == (0, 2)
    assert not seen


def test_against_scipy_and_with_invalid_arguments():
    x = np.array([-30, 0.2, 4])
    np.testing.assert_allclose(LAWS["t"].logpdf(x), stats.t.logpdf(x, 5, 0.3, 1.2))
    np.testing.assert_allclose(LAWS["t"].cdf(x), stats.t.cdf(x, 5, 0.3, 1.2))
    assert np.isnan(laws.StudentT(0, 1, 0.9).mean())
    for law in (laws.SkewT(0, 1, 5, 1.2), laws.Mixture([0.5, 0.6], laws.Normal([0, 1], 1))):
        assert law.logpdf(0.5) == -np.inf
    with pytest.raises(bm.InputError, match="3 weights and 2 laws"):
        laws.Mixture([0.2, 0.3, 0.5], [LAWS["t"], LAWS["nal"]])


@given(st.floats(-3, 8))
def test_the_t_constant_is_scipys(exponent):
    nu = 10**exponent
    assert laws.StudentT(0, 1, nu).logpdf(0.0) == pytest.approx(stats.t.logpdf(0, nu), abs=1e-11)
