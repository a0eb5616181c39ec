import jax
import numpy as np
import pytest
from scipy import special, stats

from bayesmacro import laws
from bayesmacro.kernels import student
from bayesmacro.kernels.student import Shocks
from bayesmacro.laws.student import polar_draws

pytestmark = pytest.mark.float64


def test_the_tail_is_scipys_for_any_degrees_of_freedom():
    rng = np.random.default_rng(0)
    nu = 10 ** rng.uniform(-0.5, 7, 20_000)
    distance = np.append(0, 10 ** rng.uniform(-6, 1.4, len(nu) - 1))
    distance[nu < 10] **= 3
    ours = jax.jit(student.tail)(distance, nu)
    np.testing.assert_allclose(ours, special.stdtr(nu, -distance), rtol=1e-9)


def test_the_tails_slopes_are_those_of_scipys():
    distance, nu = 1.7, 4.5
    in_nu = (stats.t.sf(distance, nu + 1e-5) - stats.t.sf(distance, nu - 1e-5)) / 2e-5
    slopes = jax.jit(jax.grad(student.tail, (0, 1)))(distance, nu)
    np.testing.assert_allclose(slopes, [-stats.t.pdf(distance, nu), in_nu], rtol=1e-6)


def independent(shape, rng):
    return Shocks.of(rng.random((3, *shape)))


@pytest.mark.parametrize("make", [independent, Shocks.even], ids=["independent", "even"])
@pytest.mark.parametrize(
    ("law", "cdf"),
    [
        (laws.Normal(0.3, 1.2), stats.norm(0.3, 1.2).cdf),
        (laws.StudentT(0.3, 1.2, 2.5), stats.t(2.5, 0.3, 1.2).cdf),
        (laws.SkewT(0.3, 1.2, 5, -0.4), laws.SkewT(0.3, 1.2, 5, -0.4).cdf),
    ],
    ids=["normal", "t", "skew-t"],
)
def test_polar_draws_follow_the_distribution(make, law, cdf):
    draws = polar_draws(law, make((20, 1000), np.random.default_rng(0)))
    assert stats.kstest(draws.ravel(), cdf).pvalue > 0.001
