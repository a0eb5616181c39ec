import arviz
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import integrate, stats

import bayesmacro as bm
from bayesmacro import compat
from bayesmacro.core.specification.log_posterior import posterior_target
from bayesmacro.errors import muted
from bayesmacro.priors import restrict


@pytest.mark.parametrize("method", ["nuts", "smc"])
def test_a_conjugate_posterior_its_evidence_and_its_forecast(gdp, method):
    y = gdp[:12].to_numpy()
    prior = {"mu": bm.Prior("Normal", mu=0.2, sigma=0.5)}
    post = bm.ARMA(y, (0, 0), fixed={"sigma": 1.2}, priors=prior).sample(seed=1, method=method)
    variance = 1 / (1 / 0.25 + 12 / 1.44)
    mean = variance * (0.2 / 0.25 + y.sum() / 1.44)
    assert post.params["mu"] == pytest.approx(mean, abs=4 * post.diagnostics["mcse_mean"].item())
    assert post.draws["mu"].var() == pytest.approx(variance, rel=0.12)
    exact = stats.multivariate_normal(np.full(12, 0.2), 1.44 * np.eye(12) + 0.25).logpdf(y)
    assert post.log_evidence() == pytest.approx(exact, abs=0.04)
    predictive = stats.norm(mean, np.sqrt(1.44 + variance))
    assert post.forecast(1).logpdf(4.0).item() == pytest.approx(predictive.logpdf(4), abs=0.08)
    assert (post.draws["sigma"] == 1.2).all()


@pytest.mark.slow
def test_defaults_converge_and_the_samplers_agree(arma22):
    post = arma22[1]
    assert post.converged
    assert post.diagnostics["r_hat"].max() <= 1.01
    assert post.diagnostics["ess_bulk"].min() >= 400
    with muted():
        other = post.model.sample(method="nuts", seed=1)
    error = np.hypot(post.diagnostics["mcse_mean"], other.diagnostics["mcse_mean"])
    assert ((post.params - other.params).abs() < 4 * error).all()
    assert post.log_evidence() == pytest.approx(other.log_evidence(), abs=0.2)


def test_seeds_repeat_and_are_recorded(arma22):
    model = arma22[1].model
    with muted():
        first = model.sample(100, 2)
        pd.testing.assert_frame_equal(first.draws, model.sample(100, 2, **first.options).draws)
        assert not first.draws.equals(model.sample(100, 2).draws)


def test_short_or_divergent_runs_say_so(arma22):
    with pytest.warns(bm.ConvergenceWarning) as caught:
        post = arma22[1].model.sample(50, 2, method="nuts", target_accept=0.05, seed=1)
    assert post.divergences > 0
    assert not post.converged
    assert post.warnings == [str(w.message) for w in caught if w.category is bm.ConvergenceWarning]
    assert "diverged" in repr(post)
    assert "effective draws" in post._repr_html_()


def test_idata_serves_arviz(arma22):
    post = arma22[1]
    idata = post.idata
    total = idata.log_likelihood["y"].sum("obs").to_numpy().ravel()
    assert total[1234] == pytest.approx(post.model.loglike(post.draws.iloc[1234]))
    np.testing.assert_allclose(idata.log_prior["ar_pacf1"], np.log(0.5))
    assert set(post.params.index) <= set(arviz.summary(idata).index)
    assert compat.leave_one_out(idata)[0] == pytest.approx(total.mean() - 3, abs=3)


def test_predictive_draws(arma22, gdp):
    post = arma22[1]
    replicas = post.posterior_predictive(500, seed=1)
    assert replicas.index.equals(gdp.index)
    assert replicas.std().median() == pytest.approx(gdp.std(), rel=0.05)
    assert post.model.prior_predictive(500, seed=1).mean().std() > 5 * replicas.mean().std()


PRIORS = {
    "Normal": {"mu": 0.3, "sigma": 0.7},
    "TruncatedNormal": {"mu": 0.3, "sigma": 0.7, "lower": 0.1},
    "StudentT": {"nu": 4, "mu": 0.3, "sigma": 0.7},
    "HalfStudentT": {"nu": 4, "sigma": 0.7},
    "Cauchy": {"alpha": -0.3, "beta": 0.7},
    "Laplace": {"mu": 0.3, "b": 0.7},
    "HalfNormal": {"sigma": 0.7},
    "HalfCauchy": {"beta": 0.7},
    "LogNormal": {"mu": 0.3, "sigma": 0.7},
    "Exponential": {"lam": 3},
    "Gamma": {"alpha": 3, "beta": 2},
    "InverseGamma": {"alpha": 3, "beta": 2},
    "Beta": {"alpha": 3, "beta": 2},
    "Uniform": {"lower": -2, "upper": 3},
}


@pytest.mark.float64
@pytest.mark.parametrize("family", PRIORS)
def test_each_prior_is_pymcs_and_the_sampler_sees_it_truncated(gdp, family):
    given = getattr(pm, family).dist(**PRIORS[family])
    whole = restrict(given, "mu", -np.inf, np.inf)
    assert whole.logpdf(0.6) == pytest.approx(pm.logp(given, 0.6).eval(mode="FAST_COMPILE"))

    model = bm.ARMA(gdp[:20], (1, 0), fixed={"mu": 0}, priors={"ar1": given, "sigma": given})
    cut = model.priors["ar1"]
    assert integrate.quad(lambda x: np.exp(cut.logpdf(x)), cut.lower, cut.upper)[
        0
    ] == pytest.approx(1)
    target, free = posterior_target(model.contract)
    point = np.array([[0.3, -0.2]])
    values = free.coordinates(point)[0]
    slopes = (free.coordinates(point + 1e-6) - free.coordinates(point - 1e-6))[0, 1:] / 2e-6
    expected = model.priors["sigma"].logpdf(values[1]) + cut.logpdf(values[2])
    prior, likelihood = target.density(point[0], target.arguments)
    assert prior == pytest.approx(expected + np.log(np.abs(slopes)).sum(), abs=1e-6)
    assert likelihood == pytest.approx(model.loglike({"sigma": values[1], "ar1": values[2]}))


def test_the_sampler_draws_from_the_pymc_model(gdp):
    model = bm.ARMA(gdp, (2, 1), priors={"mu": bm.Prior("Normal", mu=1, sigma=1, upper=2)})
    target, free = posterior_target(model.contract)
    plain, point = model.pymc(), np.linspace(-1, 1, 5)
    values = zip(plain.value_vars, free.shift + free.scale * point, strict=True)
    expected = plain.compile_logp()({variable.name: value for variable, value in values})
    assert target.log_density(point[None])[0] == pytest.approx(expected + np.log(free.scale).sum())


def test_a_prior_on_one_coefficient_is_cut_to_the_stationary_region(gdp):
    prior = {"ar1": bm.Prior("Uniform", lower=-3, upper=3)}
    model = bm.ARMA(gdp[:30], (2, 0), fixed={"mu": 1, "sigma": 1, "ar2": 0.5}, priors=prior)
    post = model.sample(seed=1)
    assert post.draws["ar1"].abs().max() < 0.5
    # The prior that remains is uniform on (-0.5, 0.5).
    exact = integrate.quad(lambda a: np.exp(model.loglike({"ar1": a}) + 45), -0.5, 0.5)[0]
    assert post.log_evidence() == pytest.approx(np.log(exact) - 45, abs=0.05)


def test_priors_do_not_move_the_mle(gdp):
    prior = {"ar1": bm.Prior("Uniform", lower=0.8, upper=0.9)}
    pd.testing.assert_series_equal(
        bm.ARMA(gdp, (2, 0), priors=prior).fit().params, bm.ARMA(gdp, (2, 0)).fit().params
    )
