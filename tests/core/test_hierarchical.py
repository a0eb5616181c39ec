"""Partial pooling, against quadrature and against its own PyMC model."""

import numpy as np
import pandas as pd
import pytest
from own_models import Smoothed
from scipy import special, stats

import bayesmacro as bm
from bayesmacro.core.specification.log_posterior import Unconstrained
from bayesmacro.errors import muted
from bayesmacro.inference.hierarchy import CENTRE_SD, SPREAD_SD

RNG = np.random.default_rng(0)
SAMPLES = {f"n = {n}": RNG.normal(0.4, 1, n) for n in (8, 20, 40, 64)}
PRIOR = bm.Prior("Normal", mu=0, sigma=1)
MACRO = bm.datasets.us_macro()[-61:]
GROWTH = {name: bm.growth(MACRO[name][cut:]) for name, cut in (("realgdp", 0), ("realcons", 10))}
WAGES = bm.datasets.wage_panel()
KINDS = {
    "arma": (lambda y: bm.ARMA(y, (2, 1), fixed={"mu": 0.005}), ["ar_pacf1", "ar_pacf2", "ma1"]),
    "jump": (lambda y: bm.JumpDiffusion(y, jumps="up"), ["jump_up", "jump_rate"]),
    "nal": (lambda y: bm.Density(y), ["weight", "scale_left", "scale_right"]),
    "garch": (lambda y: bm.ARGARCH(y, 1, "t"), ["ar1", "garch_persistence", "garch_share", "nu"]),
    "threshold": (
        lambda y: bm.ThresholdARMA(y, MACRO["tbilrate"], regimes="sign"),
        ["ar_pos", "ar_neg", "ma_pos", "ma_neg"],
    ),
    "adaptive": (
        lambda y: bm.AdaptiveAR(y, 1, "normal"),
        ["ar1", "trend_gain", "vol_gain", "vol_memory", "quick_gain", "spike_gain", "spike_memory"],
    ),
    "volatility": (lambda y: bm.StochasticVolatility(y), ["vol_ar_share"]),
    "income": (
        lambda y: bm.IncomeProcess(WAGES[len(y) : 8 * len(y)], "earnings", "person", "year"),
        ["eta", "sigma"],
    ),
    "own": (Smoothed, ["memory"]),
}


def hierarchy(kind):
    return bm.Hierarchical({name: KINDS[kind][0](y) for name, y in GROWTH.items()})


@pytest.fixture(scope="module")
def means():
    models = {n: bm.ARMA(y, (0, 0), priors={"mu": PRIOR}) for n, y in SAMPLES.items()}
    model = bm.Hierarchical(models, ["mu"])
    return model, model.fit(), model.sample(seed=1, tune=300, thin=1)


def test_the_posterior_is_that_of_quadrature(means):
    """Given the spread and each sigma, the means are normal, so a grid does the rest."""
    model, _, post = means
    centre = np.linspace(-4, 4, 401)[:, None, None]
    spread = np.linspace(0, 2.5, 251)[1:, None] - 0.005
    joint = stats.norm.logpdf(centre)[..., 0] + stats.halfnorm.logpdf(spread[:, 0], 0, 0.5)
    given = {}
    for name, y in SAMPLES.items():
        sigma = np.linspace(0.2, 4, 80)
        variance = spread**2 + sigma**2 / len(y)
        logs = model.models[name].priors["sigma"].logpdf(sigma) - (len(y) - 1) * np.log(sigma)
        logs = (
            logs
            - len(y) * y.var() / 2 / sigma**2
            + stats.norm.logpdf(y.mean(), centre, variance**0.5)
        )
        joint = joint + special.logsumexp(logs, axis=2)
        given[name] = (
            special.softmax(logs, 2) * (centre + spread**2 / variance * (y.mean() - centre))
        ).sum(2)
    weights = special.softmax(joint)
    assert post.converged
    for name, mean in given.items():
        error = post[name].diagnostics.loc["mu", "mcse_mean"]
        assert post[name].params["mu"] == pytest.approx((weights * mean).sum(), abs=4 * error)
    draws = post.population_draws["mu"]
    for what, grid, axis in (("centre", centre.ravel(), 1), ("spread", spread.ravel(), 0)):
        mass = weights.sum(axis=axis)
        cdf = mass.cumsum() - mass / 2
        assert (
            stats.kstest(draws[what], lambda x, g=grid, c=cdf: np.interp(x, g, c)).statistic < 0.04
        )
    new = draws["centre"].var() + (draws["spread"] ** 2).mean()
    assert post.population.loc[("mu", "new series"), "sd"] == pytest.approx(new**0.5, rel=0.06)


def test_the_results_compare_plot_save_and_load(means, tmp_path):
    model, mle, post = means
    table = bm.compare(mle, post)
    assert table.loc[("n = 8", "mu"), "mle"] == pytest.approx(SAMPLES["n = 8"].mean(), abs=1e-5)
    assert table.xs("mu", level="parameter")["post_mean"].std() < mle.params["mu"].std()
    assert [t.get_text() for t in post.plot(mle).axes[0].get_yticklabels()] == list(SAMPLES)
    for fits in (mle, post):
        fits.save(tmp_path / "fit.nc")
        loaded = bm.load(tmp_path / "fit.nc")
        assert (type(loaded), repr(loaded)) == (type(fits), repr(fits))
        pd.testing.assert_frame_equal(loaded.summary(), fits.summary())
    assert loaded["n = 20"].forecast(2).mean.equals(post["n = 20"].forecast(2).mean)
    with pytest.raises(bm.InputError, match="hierarchy's priors"):
        loaded["n = 20"].log_evidence()
    assert model.models["n = 8"].priors["mu"] == PRIOR


def test_short_chains_warn_on_the_whole_and_on_each_series(means):
    with pytest.warns(bm.ConvergenceWarning):
        post = means[0].sample(20, 2, seed=1, tune=100)
    assert not post.converged
    assert "In the hierarchy" in post["n = 8"].warnings[0]
    assert "<b>Warning:</b>" in post._repr_html_()


@pytest.mark.parametrize(
    ("models", "pooled", "message"),
    [
        (lambda y: {"a": bm.ARMA(y, (1, 0))}, None, "two or more"),
        (lambda y: {"a": bm.ARMA(y, (1, 0)), "b": bm.Density(y)}, None, "differ in their class"),
        (lambda y: {p: bm.ARMA(y, (p, 0)) for p in (1, 2)}, None, "same options"),
        (lambda y: dict.fromkeys("ab", bm.ARMA(y, (2, 0))), ["ar1"], "pool all of them"),
        (lambda y: dict.fromkeys("ab", bm.ARMA(y, (1, 0), fixed={"mu": 0})), ["mu"], "is fixed"),
        (lambda y: dict.fromkeys("ab", bm.ARMA(y, (1, 0))), ["rho"], "Unknown parameter"),
        (
            lambda y: {s: bm.Density(bm.growth(MACRO["cpi"], s)) for s in (1, 100)},
            None,
            "one scale",
        ),
    ],
)
def test_what_cannot_be_pooled_is_named(gdp, models, pooled, message):
    with pytest.raises(bm.InputError, match=message):
        bm.Hierarchical(models(gdp), pooled)


@pytest.mark.samplers
@pytest.mark.parametrize(
    "kind", [pytest.param(kind, marks=[pytest.mark.slow] * (kind != "arma")) for kind in KINDS]
)
def test_the_pymc_model_is_each_series_likelihood_under_the_population(kind):
    import pymc as pm

    model = hierarchy(kind)
    assert model.pooled == KINDS[kind][1]
    plain = model.pymc()
    idata = pm.sample_prior_predictive(
        10, model=plain, random_seed=1, compile_kwargs={"mode": "FAST_COMPILE"}
    )
    idata["posterior"] = idata["prior"]
    with muted():
        post = model.from_idata(idata)
    terms = pm.compute_log_likelihood(
        idata, model=plain, progressbar=False, compile_kwargs={"mode": "FAST_COMPILE"}
    )
    theirs = sum(x.to_numpy()[0].sum(axis=1) for x in terms["log_likelihood"].data_vars.values())
    np.testing.assert_allclose(
        sum(own.contract.program.totals(own.theta) for own in post.values()), theirs
    )

    # The Gibbs sampler's points are PyMC's centre plus its spread times the score.
    name, population, draws = model.pooled[0], model._population, idata["posterior"]
    points = Unconstrained(population.contracts[1].space).points(post["realcons"].sample.values)
    expected = draws[f"{name}_centre"] + draws[f"{name}_spread"] * draws[f"{name}_score"][..., 1]
    np.testing.assert_allclose(points[..., population.order[0]], expected, atol=1e-6)
    for what, prior in (
        ("centre", stats.norm(0, CENTRE_SD)),
        ("spread", stats.halfnorm(0, SPREAD_SD)),
    ):
        found = pm.logp(plain[f"{name}_{what}"], 0.7).eval(mode="FAST_COMPILE")
        assert found == pytest.approx(prior.logpdf(0.7))
    with pytest.raises(bm.InputError, match="another hierarchy"):
        bm.Hierarchical(model.models, list(model.models["realgdp"].priors)).from_idata(idata)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["threshold", "income", "own"])
def test_resampling_and_separate_stacks_agree_with_a_series_alone(kind):
    """With two series the population says little, so a mean that is not pooled barely moves."""
    model = hierarchy(kind)
    with muted():
        post = model.sample(150, 2, seed=1, tune=200, thin=2)
        alone = model.models["realcons"].sample(300, 1, seed=1, method="smc", particles=1000)
    ours, theirs = post["realcons"].draws["mu"], alone.draws["mu"]
    assert abs(ours.median() - theirs.median()) < 0.5 * theirs.std()
    assert ours.std() == pytest.approx(theirs.std(), rel=0.4)
