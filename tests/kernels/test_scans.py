import numpy as np
import pytest

import bayesmacro as bm
from bayesmacro.core.specification.log_posterior import posterior_target
from bayesmacro.kernels.scans import WINDOW

MODELS = {
    "adaptive": bm.AdaptiveAR,
    "garch": lambda y: bm.ARGARCH(y, 2, "t"),
    "arma": lambda y: bm.ARMA(y, (1, 1)),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*follow a missing one")
@pytest.mark.parametrize("name", MODELS)
def test_a_split_posterior_has_the_sums_of_the_terms(gdp, name):
    y = gdp.copy()
    y.iloc[[40, 41, 90]] = np.nan
    contract = MODELS[name](y).contract
    target, free = posterior_target(contract)
    # More points than one call takes, and no multiple of those that go side by side.
    points = target.draw_prior(4200, np.random.default_rng(0)) / 2
    prior, likelihood = target.evaluate(points)
    terms = contract.program.terms(free.parameters(points))
    np.testing.assert_allclose(likelihood, terms.sum(axis=1), 1e-9)
    value, _ = target.value_and_gradient(points[0])
    assert value == pytest.approx(prior[0] + likelihood[0], 1e-9)
    # From the start, inside a gap, up to one, across one, and for the last period alone.
    for first, last in [(0, 202), (0, 1), (40, 42), (30, 42), (80, 150), (201, 202)]:
        before, after, running = target.split(points, first, last)
        sums = terms[:, first:last].cumsum(axis=1)
        np.testing.assert_allclose(before, prior + terms[:, :first].sum(axis=1), 1e-9)
        np.testing.assert_allclose(after, sums[:, -1], 1e-9, 1e-9)
        np.testing.assert_allclose(running[:, : last - first], sums[:, :WINDOW], 1e-9, 1e-9)
