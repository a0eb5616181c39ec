import numpy as np
import pytest

import bayesmacro as bm
from bayesmacro.core.specification.log_posterior import posterior_target
from bayesmacro.errors import muted


@pytest.mark.parametrize("options", [{}, {"covariates": ["union", "education"], "trend": True}])
@pytest.mark.slow
def test_sufficient_statistics_give_the_sum_over_people(options):
    panel = bm.datasets.wage_panel()
    # Some people leave early, and some skip a year.
    panel = panel.query("not (person % 3 == 0 and year > 1985 or person % 4 == 0 and year == 1982)")
    with muted():
        model = bm.IncomeProcess(panel, "earnings", "person", "year", stationary=False, **options)
    program, theta = model.contract.program, model.sample_prior(5, seed=0).to_numpy(copy=True)
    theta[:, 1] = np.linspace(-0.1, 3, 5)
    assert program.data["pooled_constant"].size < 130
    np.testing.assert_allclose(program.totals(theta), program.terms(theta).sum(axis=1), rtol=1e-9)

    # The samplers' gradient is written out, so it is checked against differences.
    target, free = posterior_target(model.contract)
    point = free.points(model.contract.guess)
    steps = 1e-6 * np.eye(len(point))
    differences = (target.log_density(point + steps) - target.log_density(point - steps)) / 2e-6
    np.testing.assert_allclose(
        target.value_and_gradient(point)[1], differences, rtol=1e-5, atol=1e-4
    )
