import gaussian_var
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.tsa.api import VAR

import bayesmacro as bm
from bayesmacro.workflows.var import estimation, system

TABLE = gaussian_var.sample(300, 0)
HORIZON = 6


def by_shock(table):
    """Return a table's estimates as statsmodels lays them out: (horizon, series, shock)."""
    return table["estimate"].to_numpy().reshape(3, 3, -1).T


@pytest.fixture(scope="module")
def post():
    return bm.VAR(TABLE, 1).sample(seed=0)


def test_least_squares_is_that_of_statsmodels():
    trend = pd.Series(np.arange(300.0), TABLE.index, name="trend")
    fit, theirs = bm.VAR(TABLE, 2, trend).fit(), VAR(TABLE, trend).fit(2)
    np.testing.assert_allclose(fit.params.loc[theirs.params.index], theirs.params, atol=1e-10)
    errors = fit.summary()["std_error"].unstack("equation").loc[theirs.params.index, list(TABLE)]
    np.testing.assert_allclose(errors, theirs.stderr)
    shocks = fit.identify("cholesky")
    responses = shocks.impulse_response(HORIZON)
    np.testing.assert_allclose(by_shock(responses), theirs.irf(HORIZON).orth_irfs, atol=1e-10)
    widths = (responses["upper"] - responses["lower"]).to_numpy().reshape(3, 3, -1).T
    asymptotic = 2 * VAR(TABLE).fit(2).irf(HORIZON).stderr(orth=True)
    np.testing.assert_allclose(widths[:3], asymptotic[:3], 0.2, 1e-10)
    shares = by_shock(shocks.variance_decomposition(HORIZON))
    np.testing.assert_allclose(shares, theirs.fevd(HORIZON + 1).decomp.swapaxes(0, 1), atol=1e-10)
    np.testing.assert_allclose(shocks.historical_decomposition().sum(axis=1), TABLE[2:].T.stack())


def test_the_evidence_is_a_matrix_t_density():
    model = bm.VAR(TABLE[:30], 1, errors="normal")
    design, prior = model.design, model.prior_for(model.design)
    posterior_at, log_mass = estimation.on_grid(design, prior)
    posteriors = [posterior_at(row) for row in range(len(log_mass))]
    x, y = design.regressors(design.y), design.y[1:]
    expected = []
    for one in posteriors:
        # Each row given those before it is a multivariate t.
        precision, mean, scale, total = (
            prior.precision(one.tightness),
            prior.mean,
            np.diag(prior.variances),
            0,
        )
        for count, (row, outcome) in enumerate(zip(x, y, strict=True)):
            gain = np.linalg.solve(precision, row)
            error, spread = outcome - row @ mean, 1 + row @ gain
            total += stats.multivariate_t(shape=scale * spread / (count + 3), df=count + 3).logpdf(
                error
            )
            mean = mean + np.outer(gain, error) / spread
            precision, scale = (
                precision + np.outer(row, row),
                scale + np.outer(error, error) / spread,
            )
        np.testing.assert_allclose(one.coefficients(0 * mean), mean, atol=1e-5)
        expected.append(
            total + stats.gamma(1.64, scale=1 / 3.2).logpdf(one.tightness) + np.log(one.tightness)
        )
    step = np.log(posteriors[1].tightness / posteriors[0].tightness)
    np.testing.assert_allclose(log_mass, np.array(expected) + np.log(step), atol=0.002)


@pytest.mark.slow
def test_the_evidence_finds_the_order_through_a_collapse_and_a_gap():
    spoilt = TABLE.copy()
    spoilt.loc["2020Q2":"2020Q4"] += np.array([[-20], [15], [-10]])
    spoilt.iloc[100, 0] = np.nan
    evidence = [bm.VAR(spoilt, lags).log_evidence() for lags in (1, 3)]
    assert evidence[0] > max(evidence[1], bm.VAR(spoilt, 1, errors="normal").log_evidence() + 50)


def proper_prior():
    mean, shrinkage = np.zeros((3, 2)), np.array([1.0, 1.0, 0.0])
    return estimation.Minnesota(mean, shrinkage, np.diag([0.0, 0.0, 1.0]), np.ones(2))


def from_prior(prior, count, rng):
    tightness = rng.gamma(1.64, 1 / 3.2, count)
    covariance = stats.invwishart(4, np.eye(2)).rvs(count, rng)
    sds = (prior.long_run.diagonal() + prior.shrinkage / tightness[:, None] ** 2) ** -0.5
    noise = sds[..., None] * rng.normal(size=(count, 3, 2))
    return (
        noise @ np.linalg.cholesky(covariance).mT,
        covariance,
        2 + rng.gamma(2, 10, count),
        tightness,
    )


def test_the_evidence_under_t_errors_is_the_priors_mean_likelihood():
    rng, prior = np.random.default_rng(0), proper_prior()
    x, y = np.column_stack([rng.normal(size=(6, 2)), np.ones(6)]), rng.standard_t(3, (6, 2))
    coefficients, covariance, nu, _ = from_prior(prior, 200_000, rng)
    errors, nu = y - x @ coefficients, nu[:, None]
    squares = (errors @ np.linalg.inv(covariance) * errors).sum(axis=2)
    terms = (1 + squares / nu) ** (-nu / 2 - 1) / (
        2 * np.pi * np.linalg.det(covariance)[:, None] ** 0.5
    )
    found = estimation.log_evidence(prior, x, y, True, rng)
    assert found == pytest.approx(np.log(terms.prod(axis=1).mean()), abs=0.1)


@pytest.mark.slow
def test_the_posterior_passes_simulation_based_calibration():
    rng, prior, ranks = np.random.default_rng(0), proper_prior(), []
    for truth in zip(*from_prior(prior, 160, rng), strict=True):
        coefficients, covariance, nu, _ = truth
        errors = stats.multivariate_t(shape=covariance, df=nu).rvs(30, rng)
        y = system.propagated(coefficients[:2], np.zeros((1, 2)), coefficients[2] + errors)
        # Choosing samples by their data alone leaves the ranks uniform.
        if np.abs(y).max() < 1e3:
            y[10, 0] = np.nan
            design = system.Design(np.vstack([np.zeros(2), y]), np.ones((31, 1)), 1)
            draws = estimation.sample(design, prior, True, 114, 30, rng).take(np.arange(0, 114, 6))
            ranks.append(
                np.hstack(
                    [(x < true).sum(axis=0).ravel() for x, true in zip(draws, truth, strict=False)]
                )
            )
    counts = (np.array(ranks)[..., None] // 4 == np.arange(5)).sum(axis=0)
    assert len(ranks) > 100
    assert stats.chisquare(counts, axis=1).pvalue.min() > 0.01 / len(counts)


def test_the_posterior_finds_the_truth_through_outliers_and_gaps(post):
    spoilt = TABLE.copy()
    spoilt.loc["2020Q2"] -= 20
    spoilt.iloc[100:103, 1] = spoilt.iloc[-1, 0] = np.nan
    robust = bm.VAR(spoilt, 1).sample(seed=0)
    np.testing.assert_allclose(post.params[:3].T, gaussian_var.A, atol=0.15)
    np.testing.assert_allclose(robust.params, post.params, atol=0.08)
    assert np.abs(bm.VAR(spoilt, 1).fit().params - post.params).max(axis=None) > 0.15
    forecasts = robust.forecast(2)
    assert (forecasts["output"].periods[0], forecasts["rate"].periods[0]) == ("2025Q4", "2026Q1")


def test_a_missing_value_is_the_kalman_smoothers():
    from statsmodels.tsa.api import VARMAX

    gappy = TABLE[:60].mask(np.random.default_rng(0).random((60, 3)) < 0.1).fillna(TABLE[:1])
    design = bm.VAR(gappy, 1).design
    coefficients = np.vstack([gaussian_var.A.T, np.zeros(3)])
    ours = design.impute(coefficients, gaussian_var.SIGMA, np.ones(59), None)
    root = np.linalg.cholesky(gaussian_var.SIGMA)[np.tril_indices(3)]
    theirs = VARMAX(gappy.to_numpy(), order=(1, 0), trend="n").smooth(
        [*gaussian_var.A.ravel(), *root]
    )
    np.testing.assert_allclose(ours, theirs.smoothed_state.T[design.missing], atol=1e-8)


def test_conditional_forecasts_have_their_closed_forms():
    table = gaussian_var.sample(8000, 1).reset_index(drop=True)
    forecasts = bm.VAR(table, 1).fit().identify().forecast(4)
    given = {"rate": [np.nan, 2.0, 2.0, np.nan]}
    mean, sd = gaussian_var.given(table.iloc[-1], 4, {(1, 2): 2.0, (2, 2): 2.0})
    for scenario in (forecasts.condition(given), forecasts.condition(given, shocks=list(table))):
        paths = scenario.paths.to_numpy()
        assert (np.abs([paths.mean(0) - mean, paths.std(0) - sd]) <= 0.1 * sd + 1e-6).all()
    # The last shock of a Cholesky order moves the others only through their lags of the rate.
    structural = forecasts.condition({"rate": [2.0, np.nan, np.nan, np.nan]}, shocks=["rate"])
    moves = (structural.paths - forecasts.paths).to_numpy()
    np.testing.assert_allclose(moves[:, 0, :2], 0, atol=1e-9)
    assert moves[:, 1, 0].mean() == pytest.approx(-0.3 * moves[:, 0, 2].mean(), rel=0.1)
    assert "Only the shocks rate" in repr(structural)
    with pytest.raises(bm.InputError, match="cannot meet"):
        forecasts.condition({"output": [1.0] * 4}, shocks=["rate"])


def test_each_identification_keeps_its_restrictions(post):
    lasting = post.identify("long-run").impulse_response(60, cumulative=list(TABLE))
    assert lasting.loc[("rate", "output", 60)].abs().max() < 1e-6
    signed = post.identify("sign", restrictions={"policy": {"rate": 1, "output": -1}}, horizon=1)
    bands = signed.impulse_response(1, level=0.9999).loc["policy"]
    assert bands.loc["rate", "lower"].min() > 0 > bands.loc["output", "upper"].max()
    assert 0 < signed.accepted < 1
    same = {name: dict.fromkeys(TABLE, 1) for name in "abc"} | {"c": {"rate": 1, "output": -1}}
    with pytest.raises(bm.InputError, match="None of 100,000 rotations"):
        post.identify("sign", restrictions=same, horizon=30)


def test_an_instrument_recovers_its_shock(post):
    root = np.linalg.cholesky(gaussian_var.SIGMA)
    errors = TABLE[1:] - TABLE[:-1].to_numpy() @ gaussian_var.A.T
    noise = pd.Series(np.random.default_rng(5).normal(size=299), errors.index)
    z = np.linalg.solve(root, errors.T)[1] + 0.5 * noise
    found = post.identify("instrument", instrument=z, series="prices")
    np.testing.assert_allclose(found.impulse_response(0)["estimate"], root[:, 1], atol=0.15)
    with pytest.warns(bm.DataWarning, match="weak"):
        post.identify("instrument", instrument=noise, series="prices")


def test_a_fit_and_a_scenario_are_saved(post, tmp_path):
    post.save(tmp_path / "var.nc")
    opened = bm.load(tmp_path / "var.nc")
    assert bm.compare(opened.model.fit(), opened).equals(bm.compare(post.model.fit(), post))
    scenario = post.identify().forecast(2).condition({"rate": [1.0, 1.0]}, shocks=["rate"])
    scenario.save(tmp_path / "scenario.nc")
    again = bm.load(tmp_path / "scenario.nc")
    assert again.paths.equals(scenario.paths)
    assert again.caveat == scenario.caveat


def test_the_record_scores_as_the_true_model_does():
    forecasts = bm.VAR(TABLE, 1, errors="normal").sample(seed=0).forecast(2, start="2016")
    record = forecasts.record
    errors = TABLE.to_numpy()[-40:] - TABLE.to_numpy()[-41:-1] @ gaussian_var.A.T
    truth = stats.multivariate_normal(cov=gaussian_var.SIGMA).logpdf(errors).mean()
    assert record.summary().loc[1, "log_score"] == pytest.approx(truth, abs=0.15)
    pits = stats.norm.cdf(errors[:, 2], scale=gaussian_var.SIGMA[2, 2] ** 0.5)
    assert np.abs(forecasts["rate"].record.at(1)["pit"] - pits).mean() < 0.05


@pytest.mark.slow
@pytest.mark.samplers
@pytest.mark.parametrize("gaps", [[], [20, 59]])
def test_pymc_samples_the_same_posterior(gaps):
    import pymc as pm

    table = TABLE.iloc[-60:, :2].cumsum()
    table.iloc[gaps, 0] = np.nan
    model = bm.VAR(table, 2)
    post = model.sample(seed=0)
    with model.pymc():
        idata = pm.sample(
            tune=400, chains=2, nuts_sampler="numpyro", random_seed=0, progressbar=False
        )
    draws, summary = idata["posterior"], post.summary()
    means = draws["coefficients"].mean(["chain", "draw"]).to_numpy().T.ravel()
    assert (np.abs(means - summary["mean"]) / summary["sd"]).max() < 0.15
    np.testing.assert_allclose(
        draws["covariance"].mean(["chain", "draw"]), post.covariance, atol=0.03
    )


def test_blanchard_and_quahs_variance_shares(data_folder):
    table = bm.read_table(data_folder / "series/us_blanchard_quah_q.csv")
    shares = (
        bm.VAR(table, 8)
        .fit()
        .identify("long-run")
        .variance_decomposition(39, cumulative=["output_growth"])
    )
    demand = shares.loc[("unemployment", "output_growth"), "estimate"][[0, 3, 7, 39]]
    np.testing.assert_allclose(demand, [0.990, 0.979, 0.817, 0.393], atol=0.045)


def test_a_policy_shock_of_gertler_and_karadi_lowers_production(data_folder):
    table = bm.read_table(data_folder / "series/us_gertler_karadi_m.csv")
    surprise = table.pop("ff4_tc")["1991":]
    shocks = bm.VAR(table, 12).fit().identify("instrument", instrument=surprise, series="gs1")
    assert shocks.first_stage_f == pytest.approx(21.55, abs=0.05)
    baseline = shocks.forecast(24)
    path = dict(
        zip(baseline["gs1"].periods[:6], baseline["gs1"].quantile(0.5) + 0.25, strict=False)
    )
    tight = baseline.condition({"gs1": path}, shocks=["gs1"])
    assert tight.deviations().loc["logip", "median"].iloc[-1] < -0.2


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TABLE["rate"], "2 to 100 series"),
        (TABLE.assign(total=TABLE.sum(axis=1)), "total"),
        (TABLE.assign(rate=TABLE["rate"][5:]), "Start the table later"),
    ],
)
def test_bad_input(table, message):
    with pytest.raises(bm.InputError, match=message):
        bm.VAR(table)
