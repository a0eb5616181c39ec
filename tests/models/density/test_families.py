import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import bayesmacro as bm
from bayesmacro.errors import muted
from bayesmacro.laws.registry import REGISTRY as FAMILIES
from bayesmacro.laws.registry import resolve
from bayesmacro.models.density.model import names

VALUES = {
    "mu": 0.3,
    "sigma": 1.1,
    "nu": 9,
    "scale": 0.8,
    "scale_left": 0.6,
    "scale_right": 1.4,
    "weight": 0.6,
    "mu1": 0.3,
    "sigma1": 1.1,
    "mu2": -1,
    "sigma2": 0.5,
    "skew": -0.3,
    "trend": 0.3,
    "volatility": 1.1,
    "jump_up": 3.0,
    "jump_down": 5.0,
    "jump_rate": 0.3,
    "p_up": 0.4,
}


def law_of(family):
    return resolve(family)(**{name: VALUES[name] for name in names(family)})


def integral(function, lower, upper):
    nodes, weights = np.polynomial.legendre.leggauss(40)
    edges = np.unique(
        np.clip(
            0.3 + np.r_[-np.geomspace(0.5, 3000, 40), 0, np.geomspace(0.5, 3000, 40)], lower, upper
        )
    )
    half = np.diff(edges)[:, None] / 2
    return np.sum(half * weights * function(edges[:-1, None] + half * (nodes + 1)))


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.slow
def test_cdf_moments_quantiles_and_draws_agree_with_the_density(family):
    law = law_of(family)
    for x in (-9, -0.5, 0.3, 2, np.inf):
        assert law.cdf(x) == pytest.approx(
            integral(lambda v: np.exp(law.logpdf(v)), -np.inf, x), rel=1e-7
        )
    mean = integral(lambda v: v * np.exp(law.logpdf(v)), -np.inf, np.inf)
    m2, m3, m4 = (
        integral(lambda v, n=n: (v - mean) ** n * np.exp(law.logpdf(v)), -np.inf, np.inf)
        for n in (2, 3, 4)
    )
    np.testing.assert_allclose(
        law.moments(), [mean, m2**0.5, m3 / m2**1.5, m4 / m2**2 - 3], atol=1e-8
    )
    levels = np.array([1e-12, 0.01, 0.5, 0.999999])
    np.testing.assert_allclose(law.cdf(law.ppf(levels)), levels, rtol=1e-7)
    assert stats.kstest(law.sample(4000, seed=1), law.cdf).pvalue > 0.001
    assert np.isfinite([law.logpdf([-1e4, 1e4]), law.logcdf([-1e4, 1e4])]).all()


def test_the_nal_has_the_third_moment_that_the_thesis_misprints():
    moments = law_of("nal").moments()
    assert moments["skewness"] * moments["sd"] ** 3 == pytest.approx(2.248, abs=5e-4)


@given(st.floats(-60, 60), st.floats(-3, 1), st.floats(-3, 1))
def test_the_convolution_is_two_exponentially_modified_normals(x, left, right):
    left, right = 10**left, 10**right
    parts = (
        stats.exponnorm.logpdf(x, right) + np.log(right),
        stats.exponnorm.logpdf(-x, left) + np.log(left),
    )
    law = bm.laws.ConvolutedNAL(mu=0, sigma=1, scale_left=left, scale_right=right)
    assert law.logpdf(x) == pytest.approx(np.logaddexp(*parts) - np.log(left + right), abs=1e-8)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.slow
def test_the_mle_is_near_the_truth_whatever_the_seed(family):
    law = law_of(family)
    model = bm.Density(law.sample(1000, seed=1), family)
    fit = muted()(model.fit)()
    assert 0 <= fit.loglike - model.loglike({name: VALUES[name] for name in names(family)}) < 10
    assert fit.loglike == pytest.approx(muted()(model.fit)(seed=5).loglike, abs=1e-4)
    forecast = fit.forecast(2)
    np.testing.assert_allclose(forecast.logpdf([0.1, 3]), fit.law.logpdf([0.1, 3]))


def test_the_location_posterior_against_quadrature():
    y = law_of("nal").sample(200, seed=2)
    model = bm.Density(y, fixed={name: VALUES[name] for name in names("nal") if name != "mu"})
    grid = np.linspace(-0.5, 1.2, 8001)
    scale = np.where(y <= grid[:, None], 0.6, 1.4)
    density = 0.6 * stats.norm.pdf(y, grid[:, None], 1.1) + 0.2 / scale * np.exp(
        -abs(y - grid[:, None]) / scale
    )
    joint = np.exp(np.log(density).sum(axis=1) + model.priors["mu"].logpdf(grid))
    post = model.sample(seed=1)
    assert post.log_evidence() == pytest.approx(np.log(integrate.trapezoid(joint, grid)), abs=0.08)
    assert (
        stats.kstest(
            post.draws["mu"], lambda x: np.interp(x, grid, joint.cumsum() / joint.sum())
        ).statistic
        < 0.04
    )
    with pytest.raises(bm.InputError, match="jumps"):
        model.sample(method="nuts")


def test_moment_estimates_match_or_say_that_they_do_not():
    y = law_of("convoluted-nal").sample(5000, seed=1)
    expected = [y.mean(), y.std(), stats.skew(y), stats.kurtosis(y)]
    np.testing.assert_allclose(
        bm.Density(y, "convoluted-nal").fit("moments").law.moments(), expected, atol=1e-6
    )
    y = law_of("nal").sample(5000, seed=1)
    pinned = muted()(bm.Density(y, fixed={"weight": 0.8}, moment_location="median").fit)("moments")
    assert (pinned.params["mu"], pinned.details["orders"]) == (
        pytest.approx(np.median(y)),
        [1, 2, 3],
    )
    with pytest.warns(bm.ConvergenceWarning, match="no exact solution"):
        flat = bm.Density(np.random.default_rng(0).uniform(size=300)).fit("moments")
    assert not flat.converged
    assert flat.details["residuals"]["excess_kurtosis"] > 1


@pytest.mark.parametrize("estimate", [lambda m: m.fit(), lambda m: m.sample(seed=1)])
def test_many_zeros_are_named(estimate):
    y = np.random.default_rng(0).standard_t(5, 200) * (np.arange(200) % 10 > 2)
    with pytest.warns(bm.BayesMacroWarning) as caught:
        fit = estimate(bm.Density(y))
    assert any("30% of the values are exactly 0" in str(w.message) for w in caught)
    assert fit.params.filter(like="s").min() > 0.04


@pytest.mark.slow
def test_the_ranking_prefers_the_true_family():
    y = law_of("asymmetric-laplace").sample(250, seed=1)
    # Leaving out a point next to the jump moves the location's posterior a lot.
    with pytest.warns(bm.ConvergenceWarning, match="asymmetric-laplace: LOO is unreliable"):
        table = bm.rank_densities(y, ["normal", "asymmetric-laplace"])
    assert (
        table.index[0]
        == table["log_evidence"].idxmax()
        == table["aic"].idxmin()
        == "asymmetric-laplace"
    )
    assert table.loc["normal", "jb_p"] == pytest.approx(stats.jarque_bera(y).pvalue)
    assert table["chi2_p"].iloc[0] > 0.01 > table["chi2_p"].iloc[1]


def test_volatility_groups_on_the_dow(read):
    returns = bm.growth(read("djia_daily_weekdays_1928_2009"))
    bands = {"low": (0, 0.0044), "medium": (0.0095, 0.0097), "high": (0.03, 1)}
    groups = bm.VolatilityGroups(returns[:"2009-01"], bands, "normal")
    assert groups.summary()["sigma"].is_monotonic_increasing
    assert groups.summary().loc["high", "sigma"] == pytest.approx(0.0325, abs=0.002)


def test_group_forecasts_use_past_data_only():
    y = np.random.default_rng(0).normal(size=1700) * np.repeat([1, 3, 1, 3, 1, 3], 300)[:1700]
    groups = bm.VolatilityGroups(y[:1200], 2, "normal", gamma=1e4)
    scores, changed = groups.evaluate(y[1200:]), groups.evaluate(np.r_[y[1200:1400], 9 * y[1400:]])
    assert scores[:200].equals(changed[:200])
    assert scores["group"].iloc[200] == changed["group"].iloc[200] != changed["group"].iloc[250]
    assert groups.forecast(later=y[1200:1650]).cdf(y[1650]).item() == pytest.approx(
        scores["pit"].iloc[450]
    )
    assert len(bm.plots.pit(scores["pit"]).axes) == 5
