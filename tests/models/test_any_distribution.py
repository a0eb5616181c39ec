"""Every distribution, a user's too, serves every model that takes one, and PyMC."""

import numpy as np
import pytest
from own_models import Logistic
from scipy import stats

import bayesmacro as bm
from bayesmacro.errors import muted
from bayesmacro.laws.registry import REGISTRY, Innovations

LAWS = {**REGISTRY, "own": Logistic}
MODELS = {
    "garch": lambda y, law, **rest: bm.ARGARCH(y, 1, law, start_variance=1, **rest),
    "adaptive": lambda y, law, **rest: bm.AdaptiveAR(y, 1, law, **rest),
    "volatility": lambda y, law, **rest: bm.StochasticVolatility(y, 1, law, **rest),
}
GRID = np.sinh(np.linspace(-6, 6, 60_001))


def typical(name):
    errors = Innovations.of(LAWS[name])
    return errors.with_shape([1.1 * own.prior.quantile(0.6) for own in errors.parameters()])


@pytest.mark.parametrize("name", LAWS)
def test_the_standardised_form_and_the_quantiles(name):
    law = typical(name)
    density = np.exp(law.logpdf(GRID))
    moments = [np.trapezoid(GRID**order * density, GRID) for order in range(3)]
    np.testing.assert_allclose(moments, [1, 0, 1], atol=1e-4)
    levels = np.array([0, 1e-9, 0.2, 0.5, 0.999, 1])
    np.testing.assert_allclose(law.cdf(law.ppf(levels)), levels, rtol=1e-7)


def test_a_density_and_a_cdf_give_all_the_rest():
    ours, theirs = Logistic(0.3, 1.2, 0.6), stats.genlogistic(0.6, 0.3, 1.2)
    assert ours.mean() == pytest.approx(theirs.mean(), rel=1e-8)
    assert stats.kstest(ours.sample(3000, seed=0), theirs.cdf).pvalue > 0.001
    moments = Logistic(mu=0.3, s=1.2, power=0.6).moments()
    np.testing.assert_allclose(moments[1:], [theirs.std(), *theirs.stats("sk")], rtol=1e-6)


def test_a_users_distribution_is_fitted_saved_and_loaded(gdp, tmp_path):
    with muted():
        fit = bm.Density(gdp, Logistic).fit()
    np.testing.assert_allclose(fit.params[["power", "mu", "s"]], stats.genlogistic.fit(gdp), 1e-3)
    fit.save(tmp_path / "fit.nc")
    with pytest.raises(bm.InputError, match="law=Logistic"):
        bm.load(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc", law=Logistic)
    assert loaded.forecast(2).summary().equals(fit.forecast(2).summary())


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name != "own")) for name in LAWS]
)
def test_a_forecast_continues_the_likelihood(gdp, kind, name):
    free = MODELS[kind](gdp[:40], LAWS[name])
    fixed = free.sample_prior(1, seed=1).iloc[0].to_dict()
    before, after = (free.rebuild(y=gdp[:count], fixed=fixed) for count in (39, 40))
    with muted():
        forecast = before.sample(10, 1).forecast(1, paths=64)
    assert forecast.logpdf(gdp).item() == pytest.approx(after.loglike({}) - before.loglike({}))


def test_a_shape_named_like_a_models_parameter_is_renamed(gdp):
    assert bm.AdaptiveAR(gdp, 0, "normal-laplace").param_names[-2:] == ["error_scale", "weight"]
    assert bm.Density(gdp, "c-nal").family == bm.ARGARCH(gdp, 1, "c-nal").errors == "convoluted-nal"


def test_a_class_that_declares_nothing_is_told_what_to_add(gdp):
    class Bare(bm.laws.Law):
        logpdf = cdf = Logistic.cdf

    with pytest.raises(bm.InputError, match=r"bm.laws.location\(\)"):
        bm.Density(gdp, Bare)


@pytest.mark.samplers
@pytest.mark.parametrize("name", LAWS)
def test_pymc_has_the_density_the_cdf_the_quantiles_and_draws(name):
    import pymc as pm

    law, x = typical(name), np.array([-2.0, 0.7])
    variable = bm.distributions.from_law(LAWS[name]).dist(**vars(law))
    for theirs, at, ours in (
        (pm.logp, x, law.logpdf(x)),
        (pm.logcdf, x, np.log(law.cdf(x))),
        (pm.icdf, law.cdf(x), x),
    ):
        np.testing.assert_allclose(theirs(variable, at).eval(mode="FAST_COMPILE"), ours)
    variable = bm.distributions.from_law(LAWS[name]).dist(**vars(law), size=2000)
    assert (
        stats.kstest(pm.draw(variable, random_seed=1, mode="FAST_COMPILE"), law.cdf).pvalue > 1e-3
    )
