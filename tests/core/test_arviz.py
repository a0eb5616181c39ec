import arviz
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.tsa.arima.model import ARIMA

import bayesmacro as bm
from bayesmacro.core.estimation.sampling import Sample
from bayesmacro.errors import muted

OLD = arviz.__version__.startswith("0.")


@pytest.fixture(scope="module")
def whole(arma22):
    return arma22[1].to_arviz(3)


def innovations(y, mu, sigma, ar1, ar2, ma1, ma2):
    """Standardised one-step errors, by statsmodels."""
    theirs = ARIMA(y - mu, order=(2, 0, 2), trend="n").filter([ar1, ar2, ma1, ma2, sigma**2])
    return theirs.standardized_forecasts_error[0]


def test_the_groups_have_dates_and_follow_their_draws(whole, arma22, gdp):
    replicas, ahead = whole["posterior_predictive"]["y"], whole["predictions"]["y"]
    assert (replicas.shape, ahead.shape) == ((4, 1000, 202), (4, 1000, 3))
    assert pd.DatetimeIndex(replicas["obs"]).equals(gdp.index)
    assert pd.Timestamp(ahead["obs"].to_numpy()[0]) == pd.Timestamp("2009-10")
    assert set(whole["prior"].data_vars) == set(whole["posterior"].data_vars)

    # Under its own draw, each data set's one-step errors are standard normal.
    model = arma22[1].model
    for group, simulated in (("prior", whole["prior_predictive"]["y"]), ("posterior", replicas)):
        draws = np.column_stack([np.ravel(whole[group][name]) for name in model.param_names])
        pairs = list(zip(draws, simulated.to_numpy().reshape(len(draws), -1), strict=True))[::20]
        errors = [innovations(y, *draw) for draw, y in pairs]
        assert stats.kstest(np.ravel(errors), "norm").pvalue > 0.001
        # A row out of step would add the spread of the draws to that of the sample mean.
        assert np.var(np.sum(errors, axis=1) / 202**0.5) < stats.chi2.isf(0.001, len(pairs)) / len(
            pairs
        )
    levels = arma22[1].forecast(3).quantile([0.1, 0.9]).to_numpy().T
    np.testing.assert_allclose(ahead.quantile([0.1, 0.9], ("chain", "draw")), levels, atol=0.1)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_arvizs_plots_and_comparison_work(whole, gdp):
    if OLD:
        drawn = [
            arviz.plot_ppc(whole, num_pp_samples=5),
            arviz.plot_ppc(whole, group="prior", num_pp_samples=5),
            arviz.plot_dist_comparison(whole, var_names=["mu"]),
            arviz.plot_trace(whole, var_names=["mu"]),
        ]
        figures = [np.ravel(axes)[0].figure for axes in drawn]
    else:
        drawn = [
            arviz.plot_ppc_dist(whole, num_samples=5),
            arviz.plot_ppc_dist(whole, group="prior_predictive", num_samples=5),
            arviz.plot_prior_posterior(whole, var_names=["mu"]),
            arviz.plot_trace(whole, var_names=["mu"]),
        ]
        figures = [collection.viz["figure"].item() for collection in drawn]
    assert all(figure.axes[0].lines for figure in figures)
    with muted():
        wrong = bm.ARMA(gdp, (2, 2), fixed={"mu": 0.0, "sigma": 3.0}).sample(seed=1, particles=1000)
    assert list(arviz.compare({"wrong": wrong.idata, "right": whole}).index) == ["right", "wrong"]


def at(model, params):
    """A posterior whose draws all lie next to these parameters."""
    values = model.contract.space.to_coordinates(model.contract.space.vector(params))
    jitter = 1 + 1e-6 * np.random.default_rng(0).normal(size=(2, 20, len(values)))
    return model.posterior_fit(model, Sample(values * jitter), "smc", {"seed": 0})


def test_replicas_are_in_the_units_of_the_observed_data(gdp):
    options = {"approach": "exact", "consumption": gdp / 100 + 0.02}
    with muted():
        jumps = bm.JumpDiffusion(gdp / 100, jumps="none", **options)
        panel = bm.IncomeProcess(bm.datasets.wage_panel()[3:400], "earnings", "person", "year")
    residual = jumps.contract.data["y"]
    cases = {
        jumps: {"volatility": 2 * residual.std(), "drift": 4 * residual.mean()},
        panel: dict(zip(panel.param_names, panel.contract.guess, strict=True)),
    }
    for model, params in cases.items():
        data = at(model, params).to_arviz(prior=0, thin=4)
        actual, replicas = data["observed_data"]["y"], data["posterior_predictive"]["y"]
        assert replicas["draw"].to_numpy().tolist() == [0, 4, 8, 12, 16]
        assert (replicas.isnull() == actual.isnull()).all()
        assert abs(replicas.mean() - actual.mean()) < 0.3 * actual.std()


def test_future_values_need_a_horizon(arma22):
    with pytest.raises(bm.InputError, match="Pass a horizon"):
        arma22[1].to_arviz(exog=[1.0])


def test_models_with_different_lags_are_compared_on_their_common_sample():
    y = bm.growth(bm.datasets.us_gdp(), scale=100)[-60:]
    options = {
        "errors": "normal",
        "variance": "constant",
        "priors": {"mu": bm.Prior("Normal", mu=0, sigma=1)},
    }
    with muted():
        none = bm.ARGARCH(y, 0, **options, fixed={"omega": 0.5}).sample(seed=0)
        three = bm.ARGARCH(y, 3, **options, fixed={"omega": 0.5}).sample(seed=0)
    exact = stats.multivariate_normal(cov=1 + 0.5 * np.eye(57)).logpdf(y[3:])
    assert none.log_evidence(three) == pytest.approx(exact, abs=0.1)
    assert three.log_evidence(none) == three.log_evidence()
    assert three.log_bayes_factor_over(none.model) == pytest.approx(
        three.log_evidence() - exact, abs=0.15
    )
    cut = none.to_arviz(prior=0, beside=[three])["log_likelihood"]["y"]
    np.testing.assert_array_equal(cut["obs"], three.idata["log_likelihood"]["obs"])
