"""A likelihood goes into a user's PyMC model, and its draws come back as a fit."""

import sys

import arviz
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import xarray
from own_models import Smoothed
from scipy import stats

import bayesmacro as bm
from bayesmacro import compat
from bayesmacro.errors import muted

pytestmark = pytest.mark.samplers
Y = bm.growth(bm.datasets.us_gdp(), 100)[-60:]
X = bm.growth(bm.datasets.us_macro()["cpi"], 100)
MODELS = {
    "arma": lambda: bm.ARMA(Y.mask(Y.index.year == 2000), (2, 1), X),
    "jump": lambda: bm.JumpDiffusion(Y / 100, jumps="up"),
    "nal": lambda: bm.Density(Y),
    "threshold": lambda: bm.ThresholdARMA(Y, X, regimes="threshold"),
    "garch": lambda: bm.ARGARCH(Y, 2, "t"),
    "adaptive": lambda: bm.AdaptiveAR(Y, 2, predictors=X),
    "volatility": lambda: bm.StochasticVolatility(Y, 1),
    "income": lambda: bm.IncomeProcess(
        bm.datasets.wage_panel()[3:160], "earnings", "person", "year"
    ),
    "own": lambda: Smoothed(Y),
}


@pytest.fixture(autouse=True)
def _quick_graphs(request):
    slow = request.node.get_closest_marker("slow")
    with pytensor.config.change_flags(**({} if slow else {"mode": "FAST_COMPILE"})):
        yield


def from_prior(plain, draws=12):
    """Draws from the prior, laid out as a sampler's would be."""
    kept = [v.name for v in (*plain.free_RVs, *plain.deterministics)]
    idata = pm.sample_prior_predictive(draws, model=plain, var_names=kept, random_seed=1)
    groups = {
        "posterior": "prior",
        "observed_data": "observed_data",
        "constant_data": "constant_data",
    }
    return compat.inference_data(
        {k: xarray.Dataset(dict(idata[v].data_vars)) for k, v in groups.items()}
    )


@pytest.mark.parametrize("name", MODELS)
def test_every_model_goes_there_and_back(name, tmp_path):
    model = MODELS[name]()
    first = next(iter(model.priors))
    low, high = model.priors[first].quantile([0.3, 0.7])
    with pm.Model() as plain:
        model.add_likelihood("gdp", **{first: low + (high - low) * pm.Beta("share", 2, 2)})
    idata = from_prior(plain)
    with muted():
        post = model.from_idata(idata, "gdp")
        post.save(tmp_path / "fit.nc")
        loaded = bm.load(tmp_path / "fit.nc", Smoothed if name == "own" else None)
    assert type(post) is model.posterior_fit
    np.testing.assert_allclose(
        post.draws[first], low + (high - low) * idata["posterior"]["share"][0]
    )
    terms = pm.compute_log_likelihood(idata, model=plain, progressbar=False)["log_likelihood"][
        "gdp"
    ]
    np.testing.assert_allclose(terms, post.idata["log_likelihood"]["y"], rtol=1e-8)
    assert loaded.draws.equals(post.draws)
    with pytest.raises(bm.InputError, match="needs the priors"):
        loaded.log_evidence()


@pytest.fixture(scope="module")
def model():
    return bm.ARMA(Y, (1, 0))


@pytest.fixture(scope="module")
def foreign(model):
    """Good draws, which do not say what their priors were."""
    with muted():
        draws = model.sample(seed=1).idata["posterior"]
        return model.from_idata(
            compat.inference_data({"posterior": xarray.Dataset(dict(draws.data_vars))})
        )


@pytest.mark.parametrize(
    "use",
    [
        lambda post: post.log_evidence(),
        lambda post: post.update(0.5),
        lambda post: post.prior_sensitivity(),
        lambda post: post.log_bayes_factor_over(post.model),
        lambda post: bm.evidence_weights({"a": post}),
    ],
)
def test_the_default_priors_never_stand_in(foreign, use):
    with pytest.raises(bm.InputError, match="priors of your PyMC model"):
        use(foreign)


def test_nothing_shows_the_default_priors(foreign):
    with pytest.warns(bm.DataWarning, match="prior groups are left out"):
        data = foreign.to_arviz(thin=100)
    assert not any(group in data for group in ("prior", "log_prior", "prior_predictive"))
    assert [text.get_text() for text in bm.plots.compare(foreign).legends[0].texts] == ["Posterior"]
    assert foreign.impulse_response(3).shape[0] == 4


def test_the_models_own_priors_are_recognised(model):
    with muted():
        post = model.sample(seed=1)
        again = model.from_idata(post.idata)
        other = model.rebuild(priors={"mu": bm.Prior("Normal", mu=0, sigma=9)}).from_idata(
            post.idata
        )
    assert again.log_evidence() == pytest.approx(post.log_evidence(), abs=0.05)
    assert (again.converged, "priors" in repr(other).splitlines()[2]) == (True, True)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: bm.ARMA(Y + 0.01, (2, 0), X), "other data"),
        (lambda: bm.ARMA(Y[1:], (2, 0), X), "other data"),
        (lambda: bm.ARMA(Y, (2, 0), 2 * X), "other exog"),
        (lambda: bm.ARMA(Y, (1, 0), X), "another model"),
        (lambda: bm.ARMA(Y, (2, 0), X, fixed={"mu": 0}), "another model"),
    ],
)
def test_draws_of_other_data_or_another_model_are_refused(other, message):
    idata = from_prior(bm.ARMA(Y, (2, 0), X).pymc())
    with pytest.raises(bm.InputError, match=message):
        other().from_idata(idata)
    with pytest.raises(bm.InputError, match="one of y"):
        other().from_idata(idata, "gdp")


def test_two_models_share_variables_and_names_do_not_clash():
    one, two = bm.ARMA(Y, (2, 0)), bm.ARMA(X[-50:], (2, 0))
    with pm.Model() as plain:
        ar, unrelated = bm.distributions.StationaryAR("ar", 2), pm.Normal("sigma", 50)
        one.add_likelihood(ar=ar, mu=pm.Normal("mu"))
        two.add_likelihood("prices", ar=ar, mu=0.6)
    idata = from_prior(plain)
    with muted():
        first, second = one.from_idata(idata), two.from_idata(idata, "prices")
    for post in (first, second):
        np.testing.assert_allclose(post.draws[["ar1", "ar2"]], idata["posterior"]["ar"][0])
    assert first.draws["sigma"].max() < 10 < idata["posterior"][unrelated.name].min()
    assert second.model.fixed == {"mu": 0.6}


def test_an_expression_is_truncated_to_the_range():
    with pm.Model() as plain:
        bm.ARMA(Y, (0, 1), fixed={"mu": 0, "sigma": 1}).add_likelihood(ma1=pm.Normal("theta"))
    logp = plain.compile_logp()
    assert np.isfinite(logp({"theta": 0.9}))
    assert logp({"theta": 1.1}) == -np.inf


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"rho": 0.5}, "Unknown parameter"),
        ({"mu": np.ones(60)}, "regressors"),
        ({"ar": [1, 2]}, "ar1"),
    ],
)
def test_a_bad_parameter_is_named(model, given, message):
    with pm.Model(), pytest.raises(bm.InputError, match=message):
        model.add_likelihood(**given)
    with pytest.raises(bm.InputError, match="with pm.Model"):
        model.add_likelihood()


def test_the_model_has_dates_and_replaceable_data():
    plain, point = bm.ARMA(Y, (0, 0), X).pymc(), {"mu": 0.5, "sigma_log__": 0.0, "cpi": 0.2}
    assert pd.DatetimeIndex(plain.coords["obs"]).equals(Y.index)
    new = {"y_data": np.array([0.1, 0.9]), "exog": np.array([[1.0], [3.0]])}
    pm.set_data(new, model=plain, coords={"obs": [0, 1]})
    expected = stats.norm.logpdf([0.1, 0.9], [0.7, 1.1]).sum()
    assert plain.compile_logp(plain["y"])(point) == pytest.approx(expected)
    assert pm.draw(plain["y"]).shape == (2,)
    assert "y ~ ARGARCH(mu" in bm.ARGARCH(Y).pymc().str_repr()


def test_missing_periods_stay_out_of_loo(foreign):
    y = Y.mask(Y.index.year == 2000)
    with pm.Model() as direct:
        bm.distributions.ARMA("y", pm.Normal("mu"), pm.HalfNormal("sigma"), observed=y)
    for plain, tidy in (
        (bm.ARMA(y, (0, 0)).pymc(), lambda x: x),
        (direct, bm.distributions.drop_missing),
    ):
        draws = xarray.Dataset({n: foreign.idata["posterior"][n][:, :100] for n in ("mu", "sigma")})
        idata = compat.inference_data({"posterior": draws})
        idata = tidy(pm.compute_log_likelihood(idata, model=plain, progressbar=False))
        shapes = np.asarray(arviz.loo(idata, pointwise=True).pareto_k)
        assert (len(shapes), np.isfinite(shapes).all()) == (56, True)


def test_other_libraries_priors_are_read(model):
    def read(prior):
        return model.rebuild(priors={"mu": prior}).priors["mu"]

    cut = pm.Truncated.dist(pm.StudentT.dist(3, mu=1, sigma=2), lower=0)
    assert read(cut) == bm.Prior("StudentT", nu=3, mu=1, sigma=2, lower=0)
    with pytest.raises(bm.InputError, match="add_likelihood"):
        read(pm.Normal.dist(pm.Normal.dist()))
    if sys.version_info < (3, 12):
        pytest.skip("the last PreliZ for Python 3.11 cannot be imported beside Matplotlib 3.11")
    preliz, extras = pytest.importorskip("preliz"), pytest.importorskip("pymc_extras.prior")
    with pm.Model() as outer:
        assert read(preliz.Gamma(mu=2, sigma=1)) == bm.Prior("Gamma", alpha=4, beta=2)
        assert read(preliz.Truncated(preliz.StudentT(3, 1, 2), 0, np.inf)) == read(cut)
        assert read(extras.Prior("Normal", mu=0.5, sigma=2)) == bm.Prior("Normal", mu=0.5, sigma=2)
    assert not outer.named_vars
    for odd in (
        extras.Prior("Normal", transform="exp"),
        extras.Prior("Normal", mu=extras.Prior("Normal")),
    ):
        with pytest.raises(bm.InputError, match="add_likelihood"):
            read(odd)


@pytest.mark.slow
def test_a_users_prior_gives_the_posterior_that_ours_would():
    model, prior = bm.ARMA(Y, (1, 0)), {"nu": 4, "mu": 0.2, "sigma": 0.1}
    with pm.Model() as plain:
        model.add_likelihood(mu=pm.StudentT("trend", **prior))
    options = {"chains": 2, "nuts_sampler": "numpyro", "progressbar": False, "random_seed": 1}
    with muted():
        post = model.from_idata(pm.sample(1500, tune=400, model=plain, **options))
        ours = model.rebuild(priors={"mu": bm.Prior("StudentT", **prior)}).sample(seed=1)
    assert post.converged
    assert (np.abs(post.params - ours.params) < 0.15 * ours.draws.std()).all()
    np.testing.assert_allclose(post.forecast(4).summary(), ours.forecast(4).summary(), atol=0.06)


@pytest.mark.slow
def test_plain_pm_sample_works_on_the_nal():
    model = bm.Density(
        bm.laws.NAL(0.3, 1, 2, 0.6, 0.4).sample(200, 0), fixed={"weight": 0.4, "sigma": 1}
    )
    idata = pm.sample(
        600, tune=300, chains=2, cores=1, model=model.pymc(), progressbar=False, random_seed=1
    )
    with muted():
        post, ours = model.from_idata(idata), model.sample(seed=1)
    assert post.diagnostics.loc["mu", "ess_bulk"] > 200
    assert (np.abs(post.params - ours.params) < 0.25 * ours.draws.std())[
        post.diagnostics.index
    ].all()
    assert post.log_evidence() == pytest.approx(ours.log_evidence(), abs=0.2)
