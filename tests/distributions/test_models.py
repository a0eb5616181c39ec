"""Every model is a PyMC model, and every likelihood a distribution for the user's own."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special

import bayesmacro as bm
from bayesmacro import distributions
from bayesmacro.core.specification.log_posterior import posterior_target
from bayesmacro.laws.registry import resolve
from bayesmacro.models.density.model import names

pytestmark = pytest.mark.samplers
Y = bm.growth(bm.datasets.us_gdp())[1:60]
SWITCH = bm.growth(bm.datasets.us_macro()["cpi"])
PANEL = bm.datasets.wage_panel()[3:160]
MODELS = {
    "jump": lambda: bm.JumpDiffusion(Y, jumps="up"),
    "nal": lambda: bm.Density(Y),
    "threshold": lambda: bm.ThresholdARMA(Y, SWITCH),
    "garch": lambda: bm.ARGARCH(Y, 1, "convoluted-nal"),
    "arma": lambda: bm.ARMA(Y, (2, 1), SWITCH, fixed={"ar2": 0.1}),
    "adaptive": lambda: bm.AdaptiveAR(Y, 2, predictors=SWITCH[: Y.index[-1]]),
    "volatility": lambda: bm.StochasticVolatility(Y, 1, "t"),
    "income": lambda: bm.IncomeProcess(PANEL, "earnings", "person", "year", age="experience"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_the_pymc_model_has_the_likelihood_and_draws(name):
    model = MODELS[name]()
    # The next test covers the rotation of collinear coefficients.
    model.contract = replace(
        model.contract, estimation=replace(model.contract.estimation, collinear=())
    )
    plain, (target, free) = model.pymc(), posterior_target(model.contract)
    # The samplers' density is the PyMC model's, also away from the priors' centre.
    away = np.linspace(-0.4, 0.4, len(free.shift))
    values = zip(plain.value_vars, free.shift + free.scale * away, strict=True)
    theirs = plain.compile_logp(mode="FAST_COMPILE")({v.name: value for v, value in values})
    ours = sum(jax.jit(target.density)(away, target.arguments))
    assert ours == pytest.approx(theirs + np.log(free.scale).sum(), abs=1e-7)
    point = {
        variable.name: value for variable, value in zip(plain.value_vars, free.shift, strict=True)
    }
    theta = model.contract.space.to_parameters(free.coordinates(0 * free.shift))
    expected = model.loglike(dict(zip(model.param_names, theta, strict=True)))
    assert plain.compile_logp(plain.observed_RVs, mode="FAST_COMPILE")(point) == pytest.approx(
        expected
    )
    assert np.isfinite(plain.compile_dlogp(mode="FAST_COMPILE")(point)).all()
    assert pm.draw(plain["y"], 2, random_seed=1, mode="FAST_COMPILE").shape == (
        2,
        *model.contract.data["y"][model.contract.scored].shape,
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["income", "mixed"])
def test_rotated_and_offset_coordinates_keep_their_priors(name):
    model = bm.ARMA(Y, (2, 2)) if name == "mixed" else MODELS[name]()
    graph = model.pymc()
    draws = pm.draw([graph[n] for n in model.priors], 2000, random_seed=0, mode="FAST_COMPILE")
    for prior, values in zip(model.priors.values(), draws, strict=True):
        shares = (values[:, None] < prior.quantile([0.1, 0.5, 0.9])).mean(axis=0)
        np.testing.assert_allclose(shares, [0.1, 0.5, 0.9], atol=0.04)


@pytest.mark.parametrize(
    ("name", "family"),
    [
        ("NAL", "nal"),
        ("ConvolutedNAL", "convoluted-nal"),
        ("NormalLaplace", "normal-laplace"),
        ("AsymmetricLaplace", "asymmetric-laplace"),
    ],
)
def test_scalar_laws_broadcast(name, family):
    params = dict(zip(names(family), [0.6, 0.3, 1.1, 0.5, 1.4], strict=False))
    law, x = resolve(family)(**params), np.array([[-2.0], [0.7]])
    variable = getattr(distributions, name).dist(**{**params, "mu": params["mu"] + np.arange(3)})
    for theirs, ours in ((pm.logp, law.logpdf), (pm.logcdf, law.logcdf)):
        np.testing.assert_allclose(
            theirs(variable, x).eval(mode="FAST_COMPILE"), ours(x - np.arange(3))
        )
    draws = pm.draw(variable, 3000, random_seed=1, mode="FAST_COMPILE")
    np.testing.assert_allclose(draws.mean(axis=0), law.moments()["mean"] + np.arange(3), atol=0.12)


def test_the_income_distribution_in_a_users_model():
    model = bm.IncomeProcess(PANEL, "earnings", "person", "year")
    y = np.log(PANEL.pivot(index="person", columns="year", values="earnings").to_numpy())
    start = np.where(np.isnan(y), np.nan, np.arange(8.0))
    with pm.Model() as own:
        distributions.IncomeProcess(
            "y", 9.0, 2.0, 0.7, start, start + 1, sigma_effect=0.3, observed=y
        )
    expected = model.loglike({"mu": 9, "eta": 2, "sigma": 0.7, "sigma_effect": 0.3})
    assert own.compile_logp(mode="FAST_COMPILE")({}) == pytest.approx(expected)


@pytest.mark.slow
def test_pm_sample_moves_between_modes_and_heeds_what_a_user_adds():
    y = pd.Series(np.random.default_rng(0).normal(0, 0.01, 60))
    y[20] = 0.12
    fixed = {"drift": 0.0, "volatility": 0.01, "jump_rate": 0.1}
    model = bm.JumpDiffusion(y, 1.0, jumps="up", fixed=fixed)
    sizes = np.linspace(0.02, 0.3, 5601)
    logs = model.contract.program.totals(
        np.column_stack([sizes, np.tile([0.1, 0.01, 0], (5601, 1))])
    )
    weights = special.softmax(logs + model.priors["jump_up"].logpdf(sizes) - 30 * sizes)
    with model.pymc() as graph:
        pm.Potential("smaller", -30 * graph["jump_up"])
        idata = pm.sample(1500, tune=100, chains=1, random_seed=0, progressbar=False)
    exact = weights[sizes > 0.09].sum()
    without = special.softmax(logs + model.priors["jump_up"].logpdf(sizes))[sizes > 0.09].sum()
    assert 0.1 < exact < without - 0.2
    assert float((idata["posterior"]["jump_up"] > 0.09).mean()) == pytest.approx(exact, abs=0.1)
