"""A batch equals its members one by one, a past is continued, and nothing ambiguous is guessed."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pymc.sampling.mcmc import assign_step_methods
from scipy import stats
from statsmodels.tsa.arima.model import ARIMA

import bayesmacro as bm
from bayesmacro import distributions as d

pytestmark = pytest.mark.samplers
RNG = np.random.default_rng(0)
Y, SWITCH = RNG.normal(0.5, 1, (3, 12)), RNG.normal(size=12)
EACH = np.array([0.5, -0.3, 0.1])


@pytest.fixture(autouse=True)
def _quick_graphs():
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


def arma(mu, ar, **rest):
    return d.ARMA.dist(mu, 1.2, [ar, 0.1], [0.4], **rest)


def garch(mu, ar, **rest):
    return d.ARGARCH.dist(mu, [ar], 0.1, 0.2, 0.7, 1.0, "t", [6 + ar], **rest)


def threshold(mu, ar, switch=SWITCH, **rest):
    return d.ThresholdARMA.dist(mu, 1.2, [ar, 0.1, 0.2, -ar], [0.3] * 4, 0.0, switch, **rest)


SERIES = pytest.mark.parametrize("make", [arma, garch, threshold])


def terms(variable, value):
    return pm.logp(variable, value).eval()


@SERIES
@pytest.mark.parametrize("mu", [EACH, EACH[:, None]], ids=["vector", "column"])
def test_a_batch_equals_its_members(make, mu):
    members = [terms(make(own, own, steps=12), y) for own, y in zip(EACH, Y, strict=True)]
    np.testing.assert_allclose(terms(make(mu, EACH, shape=Y.shape), Y), members)
    assert pm.draw(make(mu, EACH, steps=12), 2).shape == (2, 3, 12)


@SERIES
def test_a_mean_for_each_period_is_a_regression(make):
    mean = np.linspace(0, 1, 12)
    np.testing.assert_allclose(
        terms(make(mean, 0.3, shape=Y.shape), Y), terms(make(0, 0.3, steps=12), Y - mean)
    )


def test_a_batch_of_scalars_and_of_panels_equals_its_members():
    np.testing.assert_allclose(
        terms(d.NAL.dist(EACH[:, None], 1, 2, 0.5, 0.6), Y),
        [terms(d.NAL.dist(mu, 1, 2, 0.5, 0.6), y) for mu, y in zip(EACH, Y, strict=True)],
    )
    start, panels = np.tile(np.arange(3.0), (4, 1)), Y.reshape(3, 4, 3)

    def income(eta):
        return d.IncomeProcess.dist(0.5, eta, 0.7, start, start + 1)

    members = [terms(income(eta), y) for eta, y in zip(1 + EACH, panels, strict=True)]
    np.testing.assert_allclose(terms(income(1 + EACH), panels), members)


def test_lengths_that_come_from_dims_are_read():
    with pm.Model(coords={"country": list("abc"), "time": range(12)}) as model:
        own = pm.Normal("own", dims="country")
        d.ARMA("y", own, 1.2, [own, 0.1], [0.4], observed=Y, dims=("country", "time"))
    (found,) = model.compile_logp(model["y"], sum=False)({"own": EACH})
    np.testing.assert_allclose(found, terms(arma(EACH[:, None], EACH, steps=12), Y))


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"mu": EACH, "shape": (3, 3)}, r"mu\[:, None\]"),
        ({"ar": [EACH, EACH], "steps": 12}, "pt.stack"),
        ({"sigma": np.ones(12), "shape": 12}, "sigma describes a batch"),
        ({"mu": np.ones(11), "shape": (12,)}, "mu describes a batch"),
        ({"mu": np.ones(12), "steps": 12, "past": [1.0]}, "13 in all"),
    ],
)
def test_what_is_ambiguous_or_mismatched_is_refused(options, remedy):
    with pytest.raises(bm.InputError, match=remedy):
        d.ARMA.dist(**options)


def test_a_list_of_vectors_is_read_by_the_datas_shape():
    lags, rows = [EACH / 2, EACH / 3], list(np.column_stack([EACH / 2, EACH / 3]))
    right = terms(d.ARMA.dist(ar=np.array(rows), steps=12), Y)
    for given in (lags, rows):
        np.testing.assert_allclose(terms(d.ARMA.dist(ar=given, shape=Y.shape), Y), right)


@SERIES
def test_a_series_continues_its_past(make):
    past, later = Y[0, :10].copy(), Y[0, 10:]
    past[3] = np.nan
    continued = make(0.5, 0.6, steps=2, past=past)
    whole = terms(make(0.5, 0.6, steps=12), np.r_[past, later])
    np.testing.assert_allclose(terms(continued, later), whole[10:])

    # The first draw follows the density of the first term.
    grid = np.linspace(-15, 15, 1501)
    density = np.exp(terms(continued, np.column_stack([grid, grid]))[:, 0])
    cdf = (density.cumsum() - density / 2) * 0.02
    drawn = pm.draw(make(0.5, 0.6, steps=2, past=past, size=4000), random_seed=1)[:, 0]
    assert stats.kstest(drawn, lambda x: np.interp(x, grid, cdf)).pvalue > 0.001


def test_a_continued_arma_has_statsmodels_forecast():
    theirs = (
        ARIMA(Y[0] - 0.5, order=(2, 0, 1), trend="n").filter([0.6, 0.1, 0.4, 1.44]).get_forecast(4)
    )
    drawn = pm.draw(arma(0.5, 0.6, steps=4, past=Y[0], size=20_000), random_seed=1)
    np.testing.assert_allclose(drawn.mean(axis=0), 0.5 + theirs.predicted_mean, atol=0.06)
    np.testing.assert_allclose(drawn.std(axis=0), theirs.se_mean, rtol=0.03)


def test_a_mixture_takes_one_component_for_a_whole_series():
    each = [terms(arma(0, ar, steps=12), Y).sum(axis=1) for ar in (0.8, -0.2)]
    right = np.logaddexp(np.log(0.3) + each[0], np.log(0.7) + each[1])
    listed = [arma(0, ar, steps=12) for ar in (0.8, -0.2)]
    for parts in (listed, arma(0, np.array([0.8, -0.2]), steps=12)):
        np.testing.assert_allclose(terms(pm.Mixture.dist([0.3, 0.7], parts), Y), right)


@pytest.mark.parametrize("make", [arma, threshold])
def test_draws_from_explosive_coefficients_are_explained(make):
    with pytest.warns(bm.DataWarning, match="not stationary"):
        drawn = pm.draw(make(0, np.array([0.5, 1.05]), steps=12))
    assert np.isnan(drawn).mean(axis=1).tolist() == [0, 1]


@pytest.mark.parametrize(
    "make",
    [
        lambda x: arma(x[0], x[1], steps=12),
        lambda x: d.JumpMixture.dist(x[0], 1.0, 1.0, 2.0, x[1]),
    ],
    ids=["arma", "jumps"],
)
def test_the_hessian_is_the_gradients_slope(make):
    x = pt.tensor("x", shape=(2,))
    gradient = pt.grad(pm.logp(make(x), Y[0]).sum(), x)
    both = pytensor.function([x], [gradient, pt.grad(gradient[1], x)])
    point, step = np.array([0.3, 0.4]), np.array([0, 1e-5])
    np.testing.assert_allclose(
        both(point)[1], (both(point + step)[0] - both(point - step)[0]) / 2e-5, 1e-5
    )


def test_a_quantile_and_a_t_cdf_have_gradients():
    nu = pt.dscalar("nu")
    for ours, theirs in ((pm.icdf, stats.t.ppf), (pm.logcdf, stats.t.logcdf)):
        slope = pt.grad(ours(d.StudentT.dist(0, 1, nu), 0.1), nu).eval({nu: 4.0})
        assert slope == pytest.approx((theirs(0.1, 4.001) - theirs(0.1, 3.999)) / 0.002, rel=1e-4)


def stepped(model):
    chosen = assign_step_methods(model)[1]
    return {v.name for kind, own in chosen.items() if issubclass(kind, pm.Slice) for v in own}


def test_only_what_moves_a_step_is_kept_from_nuts(gdp):
    with pm.Model() as model:
        bm.Density(gdp).add_likelihood(mu=pm.Normal("centre"))
    assert stepped(model) == {"centre"}
    assert stepped(bm.Density(gdp, fixed={"mu": 0.8}).pymc()) == set()
    with pm.Model() as model:
        slope = pm.Normal("slope", pm.Normal("centre"))
        d.NAL("y", slope * SWITCH, pm.HalfNormal("sigma"), 1, 2, 0.5, observed=Y[0])
    assert stepped(model) == {"slope"}


def test_a_threshold_model_with_other_priors_names_a_better_sampler(gdp):
    with pm.Model() as model:
        bm.ThresholdARMA(gdp[1:], gdp).add_likelihood(mu=pm.Normal("centre"))
    ((kind, variables),) = assign_step_methods(model)[1].items()
    with pytest.warns(bm.ConvergenceWarning, match="pm.sample_smc"):
        kind(variables[:1], model=model)


def test_the_stationary_prior_is_uniform_in_the_partial_autocorrelations():
    drawn = pm.draw(d.StationaryAR.dist(3, size=2000), random_seed=1)
    assert all((np.abs(np.roots([1, *-ar])) < 1).all() for ar in drawn)
    assert stats.kstest(drawn[:, 2], stats.uniform(-1, 2).cdf).pvalue > 0.001
    # Uniform points in a box around the stationary region integrate the density, and its moments.
    points = RNG.uniform(-1, 1, (200_000, 3)) * [3, 3, 1]
    weights = 72 * np.exp(terms(d.StationaryAR.dist(3, 3, 3), points))
    assert weights.mean() == pytest.approx(1, abs=0.03)
    drawn = pm.draw(d.StationaryAR.dist(3, 3, 3, size=20_000), random_seed=1)
    np.testing.assert_allclose(
        np.average(points**2, 0, weights), (drawn**2).mean(axis=0), rtol=0.05
    )

    with pm.Model() as model:
        d.StationaryAR("ar", 3)
    point = np.array([0.3, -1.0, 0.6])
    uniform = np.log((1 - np.tanh(point) ** 2) / 2).sum()
    assert model.compile_logp()({"ar_partial__": point}) == pytest.approx(uniform)
