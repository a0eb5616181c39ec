import jax
import numpy as np
import pytest

from bayesmacro.kernels.elementary import log
from bayesmacro.runtime.compilation import compiled

pytestmark = pytest.mark.float64


def test_the_logarithm_is_numpys_to_the_last_digits():
    rng = np.random.default_rng(0)
    near_one = 1 + rng.normal(size=5000) * 10 ** rng.uniform(-16, -1, 5000)
    edges = [1.0, 2.0, 0.5**0.5, 2**0.5, np.finfo(float).tiny, np.finfo(float).max]
    x = np.concatenate(
        [np.exp(rng.uniform(-700, 700, 5000)), rng.uniform(0.5, 2, 5000), near_one, edges]
    )
    np.testing.assert_allclose(compiled(lambda x: log(x))(x), np.log(x), rtol=1e-15, atol=0)


def test_its_ends_and_its_slopes():
    x = np.array([0.0, -0.0, np.inf, -1.0, -np.inf, np.nan])
    np.testing.assert_array_equal(log(x), [-np.inf, -np.inf, np.inf, np.nan, np.nan, np.nan])
    assert (jax.grad(log)(4.0), jax.grad(jax.grad(log))(4.0)) == (0.25, -1 / 16)
