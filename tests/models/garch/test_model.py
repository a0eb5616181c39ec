import numpy as np
import pytest
from arch import arch_model
from scipy import integrate

import bayesmacro as bm
from bayesmacro.errors import muted
from bayesmacro.laws.registry import REGISTRY, Innovations

DYNAMICS = {"mu": 0.8, "ar1": 0.3, "omega": 0.1, "alpha": 0.15, "beta": 0.7}
SHAPE = {
    "nu": 6,
    "scale_left": 1.5,
    "scale_right": 0.6,
    "weight": 0.6,
    "jump_up": 1.5,
    "jump_down": 3,
    "jump_rate": 0.2,
    "p_up": 0.4,
    "skew": -0.3,
    "scale": 1.3,
    "mu2": -1,
    "sigma2": 2,
}


@pytest.mark.parametrize("errors", ["normal", "t"])
def test_likelihood_maximum_and_variance_equal_archs(gdp, errors):
    theirs = arch_model(gdp, mean="AR", lags=2, dist=errors, rescale=False).fit(disp="off")
    params = dict(
        zip(["mu", "ar1", "ar2", "omega", "alpha", "beta", "nu"], theirs.params, strict=False)
    )
    params["mu"] /= 1 - params["ar1"] - params["ar2"]
    model = bm.ARGARCH(gdp, 2, errors)
    assert model.loglike(params) == pytest.approx(theirs.loglikelihood, abs=1e-8)
    assert muted()(model.fit)().loglike >= theirs.loglikelihood - 1e-6
    fit = model.rebuild(fixed=params).sample(10, 1)
    np.testing.assert_allclose(fit.volatility()[2:], theirs.conditional_volatility[2:])
    expected = theirs.forecast(horizon=3)
    paths = fit.forecast(3, paths=100_000).paths
    np.testing.assert_allclose(paths.mean(axis=1), expected.mean.iloc[-1], atol=0.02)
    np.testing.assert_allclose(paths.var(axis=1), expected.variance.iloc[-1], rtol=0.05)


@pytest.mark.parametrize("errors", REGISTRY)
@pytest.mark.slow
def test_errors_are_standardised_and_forecasts_continue_the_likelihood(gdp, errors):
    fixed = DYNAMICS | {name: SHAPE[name] for name in Innovations.of(errors).names}
    before, after = (
        bm.ARGARCH(y, 1, errors, start_variance=1, fixed=fixed) for y in (gdp[:-1], gdp)
    )
    fit = before.fit(starts=1) if not REGISTRY[errors].discontinuous else before.sample(10, 1)
    forecast = fit.forecast(1, paths=2000)
    assert forecast.logpdf(gdp).item() == pytest.approx(after.loglike({}) - before.loglike({}))
    centre, spread = 0.8 + 0.3 * (gdp.iloc[-2] - 0.8), after.sample(10, 1).volatility().iloc[-1]
    z = np.sinh(np.linspace(-4.5, 4.5, 801))
    density = spread * np.exp(
        [forecast.prediction.law.logpdf(np.array([centre + spread * value]))[0] for value in z]
    )
    np.testing.assert_allclose(
        [integrate.simpson(z**n * density, x=z) for n in range(3)], [1, 0, 1], atol=3e-3
    )
    assert forecast.paths.le(forecast.quantile(0.1), axis=0).mean(axis=None) == pytest.approx(
        0.1, abs=0.025
    )


@pytest.mark.slow
def test_nal_errors_are_estimated_both_ways(gdp, tmp_path):
    truth = DYNAMICS | {name: SHAPE[name] for name in Innovations.of("nal").names}
    model = bm.ARGARCH(bm.ARGARCH(gdp).simulate(truth, seed=1))
    assert 0 < muted()(model.fit)().loglike - model.loglike(truth) < 15
    post = model.sample(seed=1)
    assert ((post.params - list(truth.values())).abs() < 3.5 * post.draws.std()).all()
    assert post.idata.log_likelihood["y"].shape[-1] == model.nobs == 201
    post.save(tmp_path / "fit.nc")
    assert bm.load(tmp_path / "fit.nc").forecast(2).mean.equals(post.forecast(2).mean)


def test_a_gap_is_not_closed_up(gdp):
    with pytest.warns(bm.DataWarning, match="follow a missing one"):
        model = bm.ARGARCH(gdp.mask(np.isin(np.arange(202), [50, 201])), 1, "normal", "constant")
    fit, pairs = model.fit(), np.c_[model.y[:-1], model.y[1:]]
    slope, constant = np.polyfit(*pairs[~np.isnan(pairs).any(axis=1)].T, 1)
    assert fit.params["ar1"] == pytest.approx(slope, abs=1e-5)
    assert fit.forecast(1).mean.item() == pytest.approx(
        constant * (1 + slope) + slope**2 * gdp.iloc[-2], abs=0.02
    )
