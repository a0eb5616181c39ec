import arviz
import numpy as np
import pandas as pd
import pytest

import bayesmacro as bm
from bayesmacro.core.sampling import Sample
from bayesmacro.errors import muted

OLD = arviz.__version__.startswith("0.")


@pytest.fixture(scope="module")
def whole(arma22):
    return arma22[1].to_arviz(3)


def test_the_groups_have_dates_and_follow_their_draws(whole, arma22, gdp):
    replicas, ahead = whole["posterior_predictive"]["y"], whole["predictions"]["y"]
    assert (replicas.shape, ahead.shape) == ((4, 1000, 202), (4, 1000, 3))
    assert pd.DatetimeIndex(replicas["obs"]).equals(gdp.index)
    assert pd.Timestamp(ahead["obs"].to_numpy()[0]) == pd.Timestamp("2009-10")
    assert set(whole["prior"].data_vars) == set(whole["posterior"].data_vars)

    def correlation(group, simulated):
        return np.corrcoef(np.ravel(whole[group]["mu"]), np.ravel(simulated.median("obs")))[0, 1]

    # If the rows were out of step, these would be within 0.15 of zero.
    assert correlation("prior", whole["prior_predictive"]["y"]) > 0.3
    assert correlation("posterior", replicas) > 0.3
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
