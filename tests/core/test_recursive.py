import pickle
from concurrent.futures import ProcessPoolExecutor

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from own_models import AR1, EXAMPLE, Smoothed, markov_switching
from scipy import stats
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

import bayesmacro as bm
from bayesmacro.errors import muted

MarkovSwitching = markov_switching()
SMOOTHED = {"mu": 0.7, "first_sd": 1.2, "memory": 0.9}


@pytest.fixture(scope="module")
def markov(gdp):
    model = MarkovSwitching(gdp)
    return model.fit(), model.sample(chains=2, seed=1)


def in_statsmodels(p):
    return [1 - p["enter"], p["leave"], p["mu"], p["mu"] - p["drop"], p["sigma"] ** 2]


def test_the_manuals_example_is_statsmodels_markov_regression(gdp, markov):
    assert len(EXAMPLE.splitlines()) <= 40
    mle, peer = markov[0], MarkovRegression(gdp.to_numpy(), 2)
    for _, params in mle.model.sample_prior(5, seed=0).assign(sigma=0.6).iterrows():
        expected = peer.loglike(in_statsmodels(params))
        assert mle.model.loglike(params) == pytest.approx(expected, abs=1e-8)
    assert mle.loglike >= peer.fit().llf - 1e-6
    predicted = peer.filter(in_statsmodels(mle.params)).predicted_marginal_probabilities[1:, 1]
    np.testing.assert_allclose(mle.states()["recession_next"][:-1], predicted, atol=1e-10)


def test_forecasts_follow_the_chain(markov):
    mle = markov[0]
    p, chance = mle.params, mle.states()["recession_next"].iloc[-1]
    usual, decay = p["enter"] / (p["enter"] + p["leave"]), 1 - p["enter"] - p["leave"]
    chances = usual + (chance - usual) * decay ** np.arange(6)
    low, high = stats.norm.cdf(0, [p["mu"] - p["drop"], p["mu"]], p["sigma"])
    forecast = mle.forecast(6)
    np.testing.assert_allclose(forecast.cdf(0), chances * low + (1 - chances) * high, atol=0.01)
    np.testing.assert_allclose(forecast.paths.lt(0).mean(axis=1), forecast.cdf(0), atol=0.025)


@pytest.mark.slow
def test_the_samplers_agree_and_the_rest_of_the_toolkit_works(gdp, markov, ar1):
    mle, post = markov
    with muted():
        other = post.model.sample(500, 2, method="nuts", tune=300, seed=1)
    error = np.hypot(post.diagnostics["mcse_mean"], other.diagnostics["mcse_mean"])
    assert ((post.params - other.params).abs() < 4 * error).all()
    assert list(bm.compare(mle, post).index) == ["mu", "drop", "sigma", "enter", "leave"]
    assert post.posterior_predictive(seed=1).std().median() == pytest.approx(gdp.std(), rel=0.07)
    assert post.model.prior_predictive(5, seed=1).index.equals(gdp.index)
    members = [post.forecast(2), ar1.forecast(2)]
    np.testing.assert_allclose(bm.pool(members).mean, (members[0].mean + members[1].mean) / 2)
    states = post.states()
    assert (
        states["recession_next"]["2008-10-01"] > 0.5 > states["recession_next_upper"]["1999"].max()
    )
    line = post.plot_states().axes[1].lines[0].get_ydata()
    np.testing.assert_allclose(line, states["recession_next"])


def test_the_likelihood_is_the_plain_recursion_and_a_gap_keeps_the_state(gdp):
    y, variance, expected = gdp.mask(gdp.index.year == 1970), 1.2**2, 0
    for value in y.dropna():
        expected += stats.norm.logpdf(value, 0.7, variance**0.5)
        variance = 0.9 * variance + 0.1 * (value - 0.7) ** 2
    assert Smoothed(y).loglike(SMOOTHED) == pytest.approx(expected, abs=1e-9)
    fit = Smoothed(y, fixed=SMOOTHED).sample(10, 1)
    assert fit.states()["state"].iloc[-1] == pytest.approx(variance)
    assert fit.forecast(1).logpdf(3.0).item() == pytest.approx(
        stats.norm.logpdf(3, 0.7, variance**0.5)
    )


@pytest.mark.parametrize("units", [1e-5, 1e5])
def test_the_search_takes_its_scale_from_the_priors(gdp, units):
    plain, scaled = Smoothed(gdp).fit(), Smoothed(units * gdp).fit()
    np.testing.assert_allclose(scaled.params / [units, units, 1], plain.params, rtol=1e-4)


def test_predictors_are_those_of_the_period_and_no_backtest_sees_later_ones(gdp):
    x = pd.Series(np.random.default_rng(0).normal(size=202), gdp.index, name="x")
    params = {"mu": 0.8, "sigma": 0.8, "ar1": 0.3}
    assert AR1(gdp + x, x).loglike(params) == pytest.approx(AR1(gdp).loglike(params))
    given, plain = (AR1(*data, fixed=params).sample(10, 1) for data in [(gdp + x, x), (gdp,)])
    assert given.forecast(1, predictors=[2]).mean.item() == pytest.approx(
        plain.forecast(1).mean.item() + 2
    )
    assert given.forecast(1).paths.var(axis=1).item() == pytest.approx(0.64 + x.var(), rel=0.1)

    def means(x, **options):
        model = AR1(gdp, x, fixed={"sigma": 1})
        return bm.backtest(model, "2009-07", **options).scores["mean"].item()

    moved = x.mask(x.index == "2009-07", 50)
    assert means(moved) == means(x)
    assert means(moved, known_exog=True) > 45


@pytest.mark.samplers
def test_the_pymc_model_has_the_likelihood_its_gradient_and_draws(gdp):
    model = Smoothed(gdp[:30])
    plain = model.pymc()
    point = {"mu": 0.7, "first_sd_log__": np.log(1.2), "memory_logodds__": np.log(9)}
    assert plain.compile_logp(plain.observed_RVs, mode="FAST_COMPILE")(point) == pytest.approx(
        model.loglike(SMOOTHED)
    )
    slope = (
        model.loglike({**SMOOTHED, "mu": 0.7001}) - model.loglike({**SMOOTHED, "mu": 0.6999})
    ) / 2e-4
    prior_slope = (gdp[:30].mean() - 0.7) / gdp[:30].var()
    gradient = plain.compile_dlogp(mode="FAST_COMPILE")(point)
    assert gradient[0] == pytest.approx(slope + prior_slope, rel=1e-5)
    assert pm.draw(plain["y"], 2, random_seed=1, mode="FAST_COMPILE").shape == (2, 30)


@pytest.mark.slow
@pytest.mark.samplers
def test_pm_sample_can_fork_with_a_class_from_a_script(python, markov):
    printed = python(
        EXAMPLE
        + "import pymc as pm\n"
        + "model = MarkovSwitching(bm.growth(bm.datasets.us_gdp(), 100)).pymc()\n"
        + "drawn = pm.sample(200, tune=200, chains=2, cores=2, nuts_sampler='pymc', model=model,\n"
        + "    random_seed=1, progressbar=False)\n"
        + "print(float(drawn.posterior['sigma'].mean()))"
    )
    assert float(printed.split()[-1]) == pytest.approx(markov[1].params["sigma"], abs=0.02)


@pytest.mark.slow
def test_a_backtest_in_other_processes_gives_the_same_scores(markov):
    model = markov[0].model
    with ProcessPoolExecutor(1) as pool:
        apart = bm.backtest(model, "2009-04", executor=pool).scores
    pd.testing.assert_frame_equal(apart, bm.backtest(model, "2009-04").scores)


def test_changed_equations_never_reuse_a_program_and_equal_ones_do(gdp, compilations):
    def define(factor):
        class Smoothed2(Smoothed):
            def predict(self, p, variance, x):
                return bm.laws.Normal(p["mu"], factor[np.int64(1)] * jnp.sqrt(variance))

        return Smoothed2

    factors = np.array([0.0, 1.0])
    kind = define(factors)
    before = kind(gdp)
    factors[1] = 1 + 1e-9
    expected = Smoothed(gdp).loglike(SMOOTHED)
    assert before.loglike(SMOOTHED) == pytest.approx(expected, abs=1e-11)
    assert 1e-10 < abs(kind(gdp).loglike(SMOOTHED) - expected) < 1e-6
    assert define(np.array([0.0, 2.0]))(gdp).loglike(SMOOTHED) < expected - 30
    with compilations() as seen:
        define(np.array([0.0, 2.0]))(gdp[1:]).loglike(SMOOTHED)
    assert seen == []


def test_a_file_brings_no_code_and_an_edited_class_is_refused(markov, tmp_path):
    path = tmp_path / "fit.nc"
    for fit in markov:
        fit.save(path)
        loaded = bm.load(path, model=markov_switching())
        assert repr(loaded) == repr(fit)
        assert loaded.forecast(1).paths.equals(fit.forecast(1).paths)
    with pytest.raises(bm.InputError, match=r"bm.load\(path, model=MarkovSwitching\)"):
        bm.load(path)
    with pytest.raises(bm.InputError, match="not of Smoothed"):
        bm.load(path, model=Smoothed)
    edited = markov_switching()
    edited.start = lambda self, p: 0.9
    with pytest.raises(bm.InputError, match="equations have changed"):
        bm.load(path, model=edited)


class Scaled(Smoothed):
    def __init__(self, y, factor=1.0):
        self.factor = factor
        super().__init__(y)

    def start(self, p):
        return self.factor * p["first_sd"] ** 2


def test_a_constructor_of_ones_own_is_rebuilt_saved_and_pickled(gdp, tmp_path):
    model = Scaled(gdp, 4.0)
    expected = Smoothed(gdp).loglike({**SMOOTHED, "first_sd": 2.4})
    model.fit().save(tmp_path / "fit.nc")
    loaded = bm.load(tmp_path / "fit.nc", model=Scaled).model
    for again in (model.rebuild(), loaded, pickle.loads(pickle.dumps(model))):
        assert again.loglike(SMOOTHED) == pytest.approx(expected)
    with pytest.raises(bm.InputError, match="takes no fixed="):
        model.rebuild(fixed={"mu": 0})


@pytest.mark.parametrize(
    ("method", "body", "message"),
    [
        (
            "update",
            lambda s, p, v, y, x: jnp.array([v, v]),
            r"update returns a state .*\[2\].*same",
        ),
        ("update", lambda s, p, v, y, x: (v, v), "update returns a state .*same structure"),
        ("skip", lambda s, p, v, x: None, "skip returns a state"),
        ("update", lambda s, p, v, y, x: v if y > 0 else 2 * v, "update uses .*`if`.*jnp.where"),
        ("start", lambda s, p: np.exp(p["mu"]), "start passes a traced value to NumPy.*jax.numpy"),
        ("start", lambda s, p: float(p["mu"]), "start needs a plain number"),
        ("start", lambda s, p: p["firstsd"], "start reads the unknown .*Did you mean 'first_sd'"),
        ("start", lambda s, p: jnp.log(-p["mu"]), "start gives a state that is NaN"),
        ("predict", lambda s, p, v, x: v, "predict returns a .*bm.laws.Normal"),
        ("predict", lambda s, p, v, x: bm.laws.Normal(jnp.zeros(2), v), "predict .*Mixture"),
        ("predict", lambda s, p, v, x: bm.laws.Normal(0, -v), "predict gives .* NaN .*positive"),
        ("predict", lambda s, p, v: v, "predict raised TypeError"),
        ("update", lambda s, p, v, y, x: jnp.sqrt(y), "update gives a state .*for 1959-10-01"),
        ("update", bm.RecursiveModel.update, r"lacks a method. Define update\(self, p, state"),
        ("parameters", lambda s, y: {"mu": 0}, "parameters returns .*list"),
    ],
)
def test_a_mistake_names_the_method_and_the_remedy(gdp, method, body, message):
    with pytest.raises(bm.InputError, match=f"^Mine.{message}"):
        type("Mine", (Smoothed,), {method: body, "__module__": "__main__"})(gdp)
