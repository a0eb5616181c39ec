import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmacro as bm
from bayesmacro.core.estimation.sampling import one_pass
from bayesmacro.errors import muted
from bayesmacro.evaluation.backtests import SequentialBacktest

INFLATION = bm.growth(bm.datasets.us_macro()["cpi"], 400)
KNOWN = {"fixed": {"sigma": 1.0}, "priors": {"mu": bm.Prior("Normal", mu=0, sigma=1)}}


def exact(y):
    """Return the mean and variance of mu under KNOWN."""
    return y.sum() / (1 + y.count()), 1 / (1 + y.count())


def test_a_sequential_backtest_has_the_conjugate_forecasts(crisis):
    y = crisis.mask(crisis.index == "2001")
    # With the default number of particles, one seed in six errs by more than is allowed below.
    options = {"particles": 12_000}
    record = bm.backtest(bm.ARMA(y, (0, 0), **KNOWN), "1983", [1, 3], "sequential", options=options)
    means, variances = np.array([exact(y[:origin]) for origin in record.scores["origin"]]).T
    laws, actual = stats.norm(means, np.sqrt(1 + variances)), record.scores["actual"]
    np.testing.assert_allclose(
        record.scores["log_score"], laws.logpdf(actual), atol=0.04, rtol=0.004
    )
    np.testing.assert_allclose(record.quantile(0.1), laws.ppf(0.1), atol=0.03)
    assert record.scores["sound"].all()


@pytest.mark.parametrize("method", ["smc", "nuts"])
def test_updates_by_new_and_revised_values_are_the_conjugate_posterior(gdp, method, tmp_path):
    bm.ARMA(gdp[:20], (0, 0), **KNOWN).sample(seed=1, method=method).save(tmp_path / "fit.nc")
    post, revised = bm.load(tmp_path / "fit.nc"), gdp[:30] + 0.2 * np.cos(np.arange(30))
    for values, whole in [(gdp[20:24], gdp[:24]), (gdp.iloc[24], gdp[:25]), (revised, revised)]:
        post = post.update(values)
        pd.testing.assert_series_equal(post.model.y, whole, check_freq=False)
        mean, variance = exact(whole)
        assert post.params["mu"] == pytest.approx(
            mean, abs=4 * post.diagnostics["mcse_mean"].item()
        )
        assert post.draws["mu"].var() == pytest.approx(variance, rel=0.1)
        expected = stats.multivariate_normal(cov=1 + np.eye(len(whole))).logpdf(whole)
        assert post.log_evidence() == pytest.approx(expected, abs=0.06)


@pytest.mark.parametrize(
    "build",
    [
        lambda y: bm.ARMA(y, (1, 1)),
        lambda y: bm.ARGARCH(y, 2, "t"),
        pytest.param(bm.AdaptiveAR, marks=pytest.mark.slow),
        pytest.param(lambda y: bm.StochasticVolatility(y, 1, "t"), marks=pytest.mark.slow),
        pytest.param(lambda y: bm.Density(y, "nal"), marks=pytest.mark.slow),
    ],
)
@pytest.mark.slow
def test_an_update_across_a_crisis_agrees_with_a_fresh_sample(crisis, build):
    with muted():
        # The NAL's posterior has two modes here, and needs more draws to converge.
        draws = 3000 if isinstance(build(crisis), bm.Density) else 1000
        first = build(crisis[:-7]).sample(draws, seed=1)
        updated = first.update(crisis[-7:-6]).update(crisis[-6:-5]).update(crisis)
        fresh = build(crisis).rebuild(priors=first.model.priors).sample(draws, seed=2)
    assert updated.model.priors == first.model.priors != build(crisis).priors
    assert updated.converged
    error = np.hypot(updated.diagnostics["mcse_mean"], fresh.diagnostics["mcse_mean"])
    assert ((updated.params - fresh.params).abs() < 4.5 * error).all()
    assert updated.log_evidence() == pytest.approx(fresh.log_evidence(), abs=0.3)


def test_other_series_and_undated_values_in_an_update(gdp):
    fixed = {"mu": 0.8, "sigma": 1, "ar1": 0.3, "cpi": -0.05}
    post, whole = (
        bm.ARMA(y, (1, 0), INFLATION, fixed=fixed).sample(10, 1) for y in (gdp[:-2], gdp)
    )
    for y, exog in [(gdp[-2:], INFLATION), (gdp.to_numpy(), INFLATION[-2:].to_numpy())]:
        assert post.update(y, exog=exog).log_evidence() == pytest.approx(whole.log_evidence())
    with pytest.raises(bm.InputError, match="as exog="):
        post.update(gdp)
    with pytest.raises(bm.InputError, match="no switch"):
        post.update(gdp, switch=INFLATION)
    plain = bm.ARMA(gdp[:-3], (0, 0), fixed={"mu": 0, "sigma": 1}).sample(10, 1)
    with pytest.raises(bm.InputError, match="scale=1 and"):
        plain.update(bm.growth(bm.datasets.us_gdp()))
    with pytest.warns(bm.DataWarning, match="skips"):
        assert plain.update(gdp[-1:]).model.y.isna().sum() == 2
    assert plain.update([0.5, 1.0]).forecast(1).levels(100).index[0] == gdp.index[-1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "build",
    [
        lambda y, x: bm.ARMA(y, (1, 1)),
        lambda y, x: bm.ARGARCH(y[-70:], 2, "t"),
        lambda y, x: bm.AdaptiveAR(y, 2, predictors=x),
        pytest.param(lambda y, x: bm.Density(y, "laplace"), marks=pytest.mark.slow),
        pytest.param(lambda y, x: bm.JumpDiffusion(y / 100, jumps="up"), marks=pytest.mark.slow),
        pytest.param(
            lambda y, x: bm.ThresholdARMA(y, x, regimes="threshold"), marks=pytest.mark.slow
        ),
        pytest.param(lambda y, x: bm.StochasticVolatility(y, 1), marks=pytest.mark.slow),
    ],
)
def test_changing_later_data_moves_no_earlier_forecast(gdp, build):
    def run(change):
        y, x = (s.mask(s.index >= "2008", change * s) for s in (gdp[1:], INFLATION))
        with muted():
            return bm.backtest(build(y, x), "2006", 2, "sequential", options={"particles": 256})

    first, second = run(1), run(-4)
    earlier, scored = (first.scores["origin"] < "2008").to_numpy(), first.scores.index < "2008"
    assert (earlier.sum(), scored.sum()) == (18, 15)
    np.testing.assert_array_equal(first.ensembles[earlier], second.ensembles[earlier])
    pd.testing.assert_frame_equal(first.scores[scored], second.scores[scored], check_exact=True)
    assert (first.ensembles[~earlier] != second.ensembles[~earlier]).any()


def test_what_a_single_pass_cannot_do_is_refused(gdp):
    for options in ({"window": 50}, {"refit_every": 2}, {"options": {"draws": 10}}):
        with pytest.raises(bm.InputError, match="estimator='posterior'"):
            bm.backtest(bm.ARMA(gdp, (1, 0)), "2000", estimator="sequential", **options)


def test_an_origins_paths_are_its_own_in_any_batch_and_keep_the_rounding_floor(gdp):
    y = gdp[:90].round(1)
    y.iloc[-12:] = 0.5
    backtest = SequentialBacktest(bm.AdaptiveAR(y), range(70, 90), 256, np.random.default_rng(0))

    def issued(origins):
        made = backtest.issue(9, lambda *_: {}, origins, np.random.default_rng(1), 1500)
        return {one.known: one.prediction for one in made}

    together, few = issued(range(70, 90)), issued([72, 87])
    for known, alone in few.items():
        np.testing.assert_allclose(alone.paths, together[known].paths, rtol=1e-12)
    # The compiled pass and a step at a time give each period the same distributions.
    dynamics, state, horizon = vars(few[87].given).values()
    assert dynamics.floor > 0
    for step in range(horizon):
        law = dynamics.predict(state, step)
        np.testing.assert_allclose(few[87].law.periods[step].law.sigma, law.sigma, rtol=1e-9)
        state = dynamics.update(state, few[87].paths[:, step], step, None)


@pytest.mark.slow
def test_no_seed_leaves_a_hard_posterior_far_from_the_others():
    model = bm.AdaptiveAR(bm.growth(bm.datasets.uk_gdp(), 100))
    last = [(model.contract, [len(model.y)])]
    runs = np.array(
        [
            next(one_pass(model.contract, last, 1500, np.random.default_rng(seed))).block.points
            for seed in range(12)
        ]
    )
    # The share of all the draws that lie below each run's median, as a normal score.
    below = (np.vstack(runs) < np.median(runs, axis=1)[:, None]).mean(axis=1)
    assert np.abs(stats.norm.ppf(below)).max() < 0.35
