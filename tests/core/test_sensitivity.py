import numpy as np
import pytest

import bayesmacro as bm
from bayesmacro import compat
from bayesmacro.errors import muted


@pytest.mark.parametrize(
    ("centre", "width", "diagnosis"), [(0, 10, "none"), (0, 0.05, "prior and data conflict")]
)
def test_prior_sensitivity(gdp, centre, width, diagnosis):
    prior = {"mu": bm.Prior("Normal", mu=centre, sigma=width)}
    post = bm.ARMA(gdp, (0, 0), fixed={"sigma": 1}, priors=prior).sample(seed=1, method="smc")
    # Under so sharp a conflict, the draws may not reach the other priors' columns.
    with muted():
        row = post.prior_sensitivity().loc["mu"]
    assert row["diagnosis"] == diagnosis
    assert compat.power_scaling(post.idata, ["mu"], "likelihood")[0] == pytest.approx(
        row["likelihood"], rel=0.05
    )


def test_wider_and_narrower_priors_give_the_conjugate_answer(gdp):
    prior = {"mu": bm.Prior("Normal", mu=0, sigma=0.25)}
    post = bm.ARMA(gdp, (0, 0), fixed={"sigma": 1}, priors=prior).sample(seed=1, method="smc")
    row = post.prior_sensitivity().loc["mu", ["wider", "median", "narrower"]]
    exact = gdp.sum() / (len(gdp) + 16 * np.array([0.5, 1, 2]))
    np.testing.assert_allclose(row.astype(float), exact, atol=0.006)


def test_a_flat_prior_can_be_narrowed_and_derived_quantities_follow(gdp):
    model = bm.ARMA(gdp[-30:], (1, 0), fixed={"mu": 0.4, "sigma": 0.7})
    table = model.sample(seed=1).prior_sensitivity(derived=True)
    assert table["wider"].dtype == float
    grid = np.linspace(-0.999, 0.999, 1000)
    log = np.array([model.loglike({"ar1": value}) for value in grid])
    mass = np.cumsum(np.exp(log - log.max()) * (1 - grid**2))
    median = np.interp(0.5, mass / mass[-1], grid)
    assert table.loc["ar1", "narrower"] == pytest.approx(median, abs=0.012)
    assert table.loc["persistence", "narrower"] == pytest.approx(1 / (1 - median), rel=0.04)
    assert table.loc["ar1", "prior"] == pytest.approx(0, abs=1e-4)


def test_a_change_that_the_draws_cannot_follow_is_left_blank(gdp):
    prior = {"mu": bm.Prior("Normal", mu=0, sigma=0.02)}
    model = bm.ARMA(gdp, (0, 0), fixed={"sigma": 0.2}, priors=prior)
    post = model.sample(seed=1, method="smc")
    with pytest.warns(bm.ConvergenceWarning, match="that column is blank"):
        assert post.prior_sensitivity()["narrower"].isna().all()
