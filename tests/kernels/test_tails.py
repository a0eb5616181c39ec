import numpy as np
import pytest
from scipy import stats

from bayesmacro.kernels import univariate

SHAPES = {"t": [2.5], "lognorm": [0.7], "gamma": [0.6], "invgamma": [3.0], "beta": [80.0, 1.1]}
PLAIN = ["norm", "cauchy", "laplace", "halfnorm", "halfcauchy", "expon", "uniform"]


@pytest.mark.parametrize("family", [*SHAPES, *PLAIN])
def test_tails_and_quantiles_are_scipys(family):
    arguments = [*SHAPES.get(family, []), 0.0, 1.7]
    law, levels = getattr(stats, family)(*arguments), np.array([0, 1e-7, 0.02, 0.5, 0.9, 1])
    points = np.array([-np.inf, -3.0, *law.ppf(levels[1:-1]), 40.0, np.inf])
    for method, values in {"cdf": points, "sf": points, "ppf": levels, "isf": levels}.items():
        ours = univariate.evaluate(family, method, values, arguments)
        np.testing.assert_allclose(ours, getattr(law, method)(values), 1e-7, 1e-15, err_msg=method)


@pytest.mark.float64
@pytest.mark.parametrize("family", [*SHAPES, *PLAIN])
def test_a_kernel_less_its_area_is_scipys_log_density(family):
    arguments = [*SHAPES.get(family, []), 0.0, 1.7]
    law = getattr(stats, family)(*arguments)
    points = law.ppf([1e-7, 0.02, 0.5, 0.9, 1 - 1e-5])
    ours = univariate.log_kernel(family, points, arguments) - univariate.log_area(family, arguments)
    np.testing.assert_allclose(ours, law.logpdf(points), atol=1e-9)
