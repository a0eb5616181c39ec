import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile.mode import Mode
from scipy.optimize import approx_fprime

import bayesmacro as bm
from bayesmacro.distributions.base import KernelOp

pytestmark = pytest.mark.samplers
Y = np.r_[np.random.default_rng(0).normal(size=20), np.nan, 0.4]


@pytest.mark.parametrize("mode", [None, "JAX"])
def test_density_and_gradient_in_a_users_graph(mode):
    x = pt.tensor("x", shape=(4,), dtype="float64")
    terms = pm.logp(bm.distributions.ARMA.dist(x[0], x[1], x[2:3], x[3:], steps=22), Y)
    function = pytensor.function([x], [terms, pt.grad(terms.sum(), x)], mode=mode)
    model, point = bm.ARMA(Y, (1, 1)), np.array([0.2, 1.1, 0.5, -0.3])

    def loglike(values):
        return model.loglike(dict(zip(model.param_names, values, strict=True)))

    values, gradient = function(point)
    assert (values.shape, values.dtype) == ((22,), np.float64)
    assert float(values.sum()) == pytest.approx(loglike(point), rel=1e-12)
    np.testing.assert_allclose(gradient, approx_fprime(point, loglike), rtol=1e-4)


def test_a_sampler_gets_the_density_and_its_gradient_from_one_call(gdp):
    model = bm.ARMA(gdp, (1, 0)).pymc()
    outputs = [model.logp(), model.dlogp()]
    merged, plain = (
        pytensor.function(model.value_vars, outputs, mode=Mode("py", rewrites))
        for rewrites in ("fast_run", "fast_compile")
    )
    assert sum(isinstance(node.op, KernelOp) for node in merged.maker.fgraph.apply_nodes) == 1
    for ours, theirs in zip(merged(0.5, 0.1, 0.3), plain(0.5, 0.1, 0.3), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-10)


def test_a_batch_of_series_shares_parameters():
    rows = np.stack([Y, -Y])
    with pm.Model() as model:
        bm.distributions.ARMA("y", mu=[[0.1], [0.2]], ar=[0.5], observed=rows)
    expected = sum(
        bm.ARMA(row, (1, 0)).loglike({"mu": mu, "sigma": 1, "ar1": 0.5})
        for row, mu in zip(rows, (0.1, 0.2), strict=True)
    )
    assert model.compile_logp()({}) == pytest.approx(expected)
    assert pm.draw(model["y"], 3, random_seed=1).shape == (3, 2, 22)


def test_draws_have_the_models_moments():
    variable = bm.distributions.ARMA.dist(mu=2.0, sigma=0.6, ar=[0.8], shape=(20_000, 3))
    draws = pm.draw(variable, random_seed=1)
    np.testing.assert_allclose(draws.mean(axis=0), 2, atol=0.03)
    np.testing.assert_allclose(np.cov(draws.T)[0], [1, 0.8, 0.64], atol=0.04)


def test_the_length_must_be_known():
    with pytest.raises(bm.InputError, match="steps="):
        bm.distributions.ARMA.dist()


def test_pymc_draws_prior_predictive_data(gdp):
    with bm.ARMA(gdp, (2, 0), fixed={"mu": 0.5}).pymc():
        drawn = pm.sample_prior_predictive(20, random_seed=1)
    assert drawn.prior_predictive["y"].shape == (1, 20, 202)
    assert {"ar1", "ar2", "sigma"} <= set(drawn.prior.data_vars)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["pymc", "nutpie", "numpyro", "blackjax"])
def test_pm_sample_after_jax_has_run(python, sampler, ar1):
    printed = python(f"""
        import bayesmacro as bm, pymc as pm
        model = bm.ARMA(bm.growth(bm.datasets.us_gdp(), 100), (1, 0))
        model.fit()
        drawn = pm.sample(
            400, tune=400, chains=2, cores=2, nuts_sampler={sampler!r}, model=model.pymc(),
            random_seed=1, progressbar=False,
        )
        print(float(drawn.posterior["ar1"].mean()), float(drawn.posterior["ar1"].std()))
    """)
    mean, sd = map(float, printed.split()[-2:])
    assert mean == pytest.approx(ar1.params["ar1"], abs=0.02)
    assert sd == pytest.approx(ar1.cov("hessian").loc["ar1", "ar1"] ** 0.5, rel=0.2)
