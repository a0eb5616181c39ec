import numpy as np
import pytest
from scipy import stats

import bayesmacro as bm
from bayesmacro.errors import muted
from bayesmacro.kernels.resampling import systematic

PARAMS = {"mu": 0.8, "ar1": 0.3, "vol_mean": -0.6, "vol_ar": 0.95, "vol_sd": 0.3}


def particle_filter(y, p, rng, count=100_000):
    """Return the log likelihood given the first value, and the last period's log variances."""
    nu = p.get("nu", 1e9)
    h = rng.normal(p["vol_mean"], p["vol_sd"] / np.sqrt(1 - p["vol_ar"] ** 2), count)
    total, squared_scale = 0.0, (nu - 2) / nu
    for error in y[1:] - p["mu"] - p["ar1"] * (y[:-1] - p["mu"]):
        h = rng.normal(p["vol_mean"] + p["vol_ar"] * (h - p["vol_mean"]), p["vol_sd"])
        if not np.isnan(error):
            variance = squared_scale * np.exp(h)
            weights = np.exp(-(nu + 1) / 2 * np.log1p(error**2 / variance / nu)) / np.sqrt(variance)
            total += np.log(weights.mean()) + stats.t.logpdf(0, nu)
            h = h[systematic(weights, count, rng)]
    return total, h


@pytest.mark.parametrize(
    "changes", [{}, {"nu": 5}, {"vol_ar": 0.998, "vol_sd": 0.1}, {"vol_ar": -0.5, "vol_sd": 1.5}]
)
@pytest.mark.slow
def test_the_grid_filter_equals_a_particle_filter(gdp, changes):
    y, p, rng = (
        gdp[-70:].mask(gdp.index[-70:] == "2001"),
        PARAMS | changes,
        np.random.default_rng(0),
    )
    with muted():
        fit = bm.StochasticVolatility(y, 1, "t" if "nu" in p else "normal", fixed=p).sample(10, 1)
    total, h = particle_filter(y.to_numpy(), p, rng)
    assert fit.log_evidence() == pytest.approx(total, abs=0.06)
    expected = np.quantile(np.exp(h / 2), [0.5, 0.05, 0.95])
    np.testing.assert_allclose(fit.states().iloc[-1], expected, rtol=0.04)


def test_forecasts_continue_the_likelihood_and_have_the_stationary_variance(gdp):
    before, after = (
        bm.StochasticVolatility(y, 1, fixed=PARAMS).sample(10, 1) for y in (gdp[:-1], gdp)
    )
    gain = after.log_evidence() - before.log_evidence()
    assert before.forecast(1).logpdf(gdp).item() == pytest.approx(gain)
    variance = np.exp(-0.6 + 0.09 / (1 - 0.95**2) / 2) / (1 - 0.09)
    assert after.forecast(120).paths[-40:].to_numpy().var() == pytest.approx(variance, rel=0.06)
    assert after.posterior_predictive(2000, seed=1).to_numpy().var() == pytest.approx(
        variance, rel=0.06
    )


@pytest.mark.slow
def test_the_pound_dollar_posterior_of_kim_shephard_and_chib(read):
    returns = read("pound_dollar_daily_1981_1985")
    post = bm.StochasticVolatility(returns - returns.mean(), fixed={"mu": 0}).sample(seed=1)
    assert post.params["vol_ar"] == pytest.approx(0.978, abs=0.002)
    assert post.params["vol_sd"] == pytest.approx(0.158, abs=0.005)
    assert np.exp(post.draws["vol_mean"] / 2).mean() == pytest.approx(0.647, abs=0.02)


@pytest.mark.slow
def test_any_units_both_samplers_and_a_saved_fit(gdp, tmp_path):
    plain, scaled = (bm.StochasticVolatility(factor * gdp[-100:]) for factor in (1, 1e-4))
    with muted():
        post, other, mle = (
            plain.sample(seed=1),
            scaled.sample(500, 2, method="nuts", tune=200, seed=1),
            plain.fit(),
        )
        small = scaled.fit().params
    shift, units = [0, np.log(1e-8), 0, 0], [1e-4, 1, 1, 1]
    np.testing.assert_allclose((small - shift) / units, mle.params, rtol=1e-3)
    error = np.hypot(post.diagnostics["mcse_mean"], other.diagnostics["mcse_mean"] / units)
    assert (((other.params - shift) / units - post.params).abs() < 4 * error).all()
    assert other.log_evidence() + 100 * np.log(1e-4) == pytest.approx(post.log_evidence(), abs=0.15)
    post.save(tmp_path / "fit.nc")
    assert bm.load(tmp_path / "fit.nc").forecast(2).paths.equals(post.forecast(2).paths)
