import itertools
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesmacro as bm
from bayesmacro.errors import muted
from bayesmacro.kernels import threshold as kernel
from bayesmacro.models.threshold import specification

REGIMES = ["high_pos", "high_neg", "low_pos", "low_neg"]
TABLE_1 = {
    "mu": 4.13,
    "sigma": 3.31,
    "threshold": 4.4,
    "ar_high_pos": 0.86,
    "ar_high_neg": -0.31,
    "ar_low_pos": -0.56,
    "ar_low_neg": 0.96,
    "ma_high_pos": -0.99,
    "ma_high_neg": 0.98,
    "ma_low_pos": 0.99,
    "ma_low_neg": -0.99,
}
MACRO = bm.datasets.us_macro()
GROWTH, INFLATION = bm.growth(MACRO["realgdp"], 400)[1:], bm.growth(MACRO["cpi"], 400)
coefficient = st.floats(-0.95, 0.95)


@pytest.fixture(scope="module")
def canada(read):
    y, prices = (
        bm.growth(read("canada_gdp_deflator_q", name), 400) for name in ("real_gdp", "gdp_deflator")
    )
    return bm.ThresholdARMA(y["1965":"2000-09"], prices, initial="zero")


@pytest.fixture(scope="module")
def published():
    fit = bm.ThresholdARMA(GROWTH, INFLATION, initial="zero", fixed=TABLE_1).sample(10, 1)
    return fit


@given(coefficient, coefficient)
def test_equal_regimes_give_the_exact_arma(ar, ma):
    y = GROWTH.mask(GROWTH.index.year % 9 == 0)
    params = {f"{kind}_{r}": value for kind, value in (("ar", ar), ("ma", ma)) for r in REGIMES}
    ours = bm.ThresholdARMA(y, INFLATION).loglike({"mu": 3, "sigma": 3, "threshold": 4, **params})
    assert ours == pytest.approx(
        bm.ARMA(y, (1, 1)).loglike({"mu": 3, "sigma": 3, "ar1": ar, "ma1": ma}), rel=1e-10
    )


@pytest.mark.parametrize("delay", [1, 3])
def test_a_zero_start_gives_the_residual_recursion(delay):
    y, deviation, shock, total = GROWTH[4:], 0, 0, 0
    for value, level in zip(y, INFLATION.shift(delay)[y.index], strict=True):
        regime = REGIMES[2 * (level < 4.4) + (shock < 0)]
        shock = value - 4.13 - TABLE_1[f"ar_{regime}"] * deviation - TABLE_1[f"ma_{regime}"] * shock
        deviation, total = value - 4.13, total + stats.norm.logpdf(shock, 0, 3.31)
    assert bm.ThresholdARMA(y, INFLATION, delay, "zero").loglike(TABLE_1) == pytest.approx(total)


@jax.jit
def terms(*arguments):
    return kernel.recursion(*arguments).terms()


@pytest.mark.float64
@given(st.integers(0, 10**6), st.booleans(), st.integers(0, 5))
def test_the_searchs_two_sums_give_the_likelihood(seed, stationary, padding):
    rng = np.random.default_rng(seed)
    (y, switch), (ar, ma) = rng.normal(size=(2, 30)), rng.uniform(-0.99, 0.99, (2, 4))
    y[30 - padding :] = np.nan
    given = ar, ma, 0.2, switch, float(stationary)
    expected = float(terms(y, 0.3, 1.0, *given).sum())
    squares, logs = map(float, jax.jit(kernel.sums)(y, 0.3, *given))
    constant = (30 - padding) * np.log(2 * np.pi)
    assert -(squares + logs + constant) / 2 == pytest.approx(expected, rel=1e-10)


def test_a_two_regime_profile_is_the_maximum_at_each_threshold():
    macro = bm.datasets.us_macro()
    y, switch = bm.growth(macro["realgdp"], 400)[-60:], bm.growth(macro["cpi"], 400)
    with muted():
        profile = (
            bm.ThresholdARMA(y, switch, regimes="threshold").fit(starts=64).threshold_profile()
        )
        for cell in profile.index[[0, len(profile) // 2, -1]]:
            held = bm.ThresholdARMA(y, switch, regimes="threshold", fixed={"threshold": cell})
            assert profile[cell] == pytest.approx(held.fit(starts=128).loglike, abs=1e-3)


def test_simulated_shocks_come_back_as_residuals(published):
    y = published.model.simulate(TABLE_1, seed=1)
    again = published.model.rebuild(y=y).sample(10, 1)
    assert stats.kstest(again.residuals(), "norm").pvalue > 0.001
    tests = again.residual_tests()
    assert tests.loc["Bowman-Shenton", "pvalue"] == pytest.approx(
        stats.jarque_bera(again.residuals()).pvalue
    )


def test_the_papers_long_run_effects(published):
    cases = [(regime, shock) for regime in ("high", "low") for shock in (1, -1)]
    ends = [
        published.impulse_response(400, regime=r, shock=s)["estimate"].iloc[-1] for r, s in cases
    ]
    np.testing.assert_allclose(ends, [0.07, 1.51, 1.28, 0.25], atol=0.005)


@pytest.mark.parametrize("size", [1.0, -2.0])
def test_generalised_responses_against_simulation(published, size):
    shocks = np.random.default_rng(0).normal(size=(40, 200_000))
    hit = np.where(np.arange(40)[:, None] == 35, size, shocks)

    def growth(shocks):
        path = [shocks[0]]
        for last, shock in itertools.pairwise(shocks):
            path.append(
                np.where(last >= 0, 0.86 * path[-1] - 0.99 * last, -0.31 * path[-1] + 0.98 * last)
                + shock
            )
        return np.mean(path[35:], axis=1)

    exact = published.impulse_response(4, "growth", regime="high", shock=size, kind="generalised")
    np.testing.assert_allclose(exact["estimate"], (growth(hit) - growth(shocks)) / size, atol=0.01)


@pytest.mark.float64
def test_draws_follow_the_likelihood_while_the_first_state_is_unknown():
    rng, count = np.random.default_rng(0), 20_000
    ar, ma = np.array([0.95, -0.9, 0, 0]), np.array([0.9, -0.8, 0, 0])
    ones = np.ones(count)
    y = kernel.simulate(rng, 0 * ones, ones, ar, ma, 0 * ones, np.ones(4), ones, 4)
    given = 0.0, 1.0, ar, ma, 0.0, np.ones(4), 1.0
    _, (errors, _, _) = jax.vmap(lambda row: kernel.recursion(row, *given).scan())(y)
    for z in np.transpose(errors):
        assert stats.kstest(z, "norm").pvalue > 0.001


def test_forecasts_are_ratios_of_likelihoods_and_use_the_path():
    def fit(last):
        return bm.ThresholdARMA(GROWTH[:last], INFLATION, fixed=TABLE_1).sample(10, 1)

    before, after = fit("2000-12"), fit("2001-03")
    assert before.forecast(1).logpdf(GROWTH).item() == pytest.approx(
        after.log_evidence() - before.log_evidence()
    )
    high, low, free = (
        before.forecast(3, **path) for path in ({"switch": 9}, {"switch": [0, 0]}, {})
    )
    assert high.mean.iloc[0] == low.mean.iloc[0] == free.mean.iloc[0]
    assert abs(high.mean.iloc[1] - low.mean.iloc[1]) > 0.3
    np.testing.assert_allclose(
        free.paths.le(free.quantile(0.2), axis=0).mean(axis=1), 0.2, atol=0.025
    )


@pytest.mark.slow
def test_the_canadian_maximum_and_the_models_it_nests(canada):
    with pytest.warns(bm.BoundaryWarning, match="ma_high_neg is on its bound"):
        fit = canada.fit(starts=256)
    assert fit.loglike == pytest.approx(-364.41, abs=0.1)
    assert fit.params["threshold"] == pytest.approx(4.47, abs=0.05)
    nested = [
        muted()(specification.restricted(canada, kind).fit)(starts=256).loglike
        for kind in ("linear", "sign", "threshold")
    ]
    assert nested[0] <= min(nested[1:]) <= max(nested) <= fit.loglike


def test_the_interval_for_sigma_leans_against_the_bias_of_its_estimate():
    fit = muted()(bm.ThresholdARMA(GROWTH[:60], INFLATION, regimes="sign").fit)(starts=8)
    with muted():
        resamples = fit.bootstrap(19).results
    assert resamples["sigma"].mean() < fit.params["sigma"] < fit.conf_int().loc["sigma"].mean()
    radius = (resamples["mu"] - fit.params["mu"]).abs().quantile(0.95, "higher")
    np.testing.assert_allclose(fit.conf_int().loc["mu"] - fit.params["mu"], [-radius, radius])


def test_the_threshold_bootstrap_samples_from_the_exact_ar1():
    model = bm.ThresholdARMA(GROWTH, INFLATION)
    source = specification.null_source(
        model, muted()(specification.without(model, "threshold").fit)(starts=8)
    )
    expected = bm.ARMA(GROWTH, (1, 0)).fit().params
    np.testing.assert_allclose(source.params[expected.index], expected, rtol=1e-3)
    assert source.params["ma1"] == 0


@pytest.mark.slow
def test_the_canadian_posterior_converges_and_is_wide(canada):
    post = canada.sample(seed=1)
    assert post.converged
    np.testing.assert_allclose(post.draws["threshold"].agg(["mean", "std"]), [6.2, 1.9], atol=0.2)


@pytest.mark.slow
def test_the_posterior_finds_a_narrow_peak():
    # Simulated from these values. Tempering alone ends 30 or more below them in ln L.
    values = [3.753, 3.097, 0.158, -0.947, 0.685, 0.957, -0.83, -0.728, 0.574, 0.391, -0.343]
    data = pd.read_csv(Path(__file__).parents[2] / "fixtures" / "narrow_peak.csv")
    model = bm.ThresholdARMA(data["y"][1:], data["switch"])
    with muted():
        draws = model.sample(50, 1, seed=0, particles=2000).draws
    mean = np.mean([model.loglike(row) for _, row in draws.iterrows()])
    assert mean > model.loglike(dict(zip(TABLE_1, values, strict=True))) - 15


@pytest.mark.slow
def test_a_strong_threshold_is_found_by_every_tool(tmp_path):
    truth = {
        "mu": 3,
        "sigma": 1,
        "threshold": 4,
        "ar_high": -0.6,
        "ar_low": 0.7,
        "ma_high": 0,
        "ma_low": 0,
    }
    y = bm.ThresholdARMA(GROWTH, INFLATION, regimes="threshold").simulate(truth, seed=1)
    model = bm.ThresholdARMA(y, INFLATION, regimes="threshold")
    fit, post = model.fit(starts=128), model.sample(seed=1, particles=2000)
    assert fit.threshold_test(replications=19).pvalue == 0.05
    with pytest.warns(bm.ConvergenceWarning, match="too small"):
        assert fit.threshold_test("hansen").pvalue == 1 / 200
    assert fit.threshold_profile().max() == pytest.approx(fit.loglike, abs=1e-3)
    kept = fit.threshold_set(replications=19).index
    assert 3.5 < kept.min() <= fit.params["threshold"] <= kept.max() < 4.5
    assert post.log_bayes_factor() > 10
    regimes = post.regime_probabilities()
    assert (regimes["high"] - (INFLATION.shift()[1:] >= 4)).abs().mean() < 0.03
    np.testing.assert_allclose(regimes[REGIMES].sum(axis=1), 1)
    post.save(tmp_path / "fit.nc")
    pd.testing.assert_series_equal(
        bm.load(tmp_path / "fit.nc").forecast(3).mean, post.forecast(3).mean
    )


@pytest.mark.slow
def test_asymmetry_is_found():
    truth = {"mu": 3, "sigma": 1, "ar_pos": 0.8, "ar_neg": -0.5, "ma_pos": 0.3, "ma_neg": 0}
    y = bm.ThresholdARMA(GROWTH, INFLATION, regimes="sign").simulate(truth, seed=1)
    with muted():
        assert (
            bm.ThresholdARMA(y, INFLATION, regimes="sign")
            .fit(starts=64)
            .symmetry_test(replications=19)
            .pvalue
            == 0.05
        )


@pytest.mark.parametrize(
    ("y", "switch", "options", "message"),
    [
        (GROWTH[:"1980"], INFLATION["1990":], {}, "does not overlap"),
        (GROWTH, 0 * INFLATION, {}, "constant"),
        (GROWTH, INFLATION, {"fixed": {"threshold": 14}}, "too few observations"),
        (GROWTH, 1.0 * (INFLATION > 13), {}, "too few observations"),
        (GROWTH, INFLATION.mask(INFLATION.index == "1980"), {}, "missing 1 period.*1980-04-01"),
    ],
)
def test_bad_input(y, switch, options, message):
    with pytest.raises(bm.InputError, match=message):
        bm.ThresholdARMA(y, switch, **options)


def test_a_period_without_a_lagged_switch_is_named():
    with pytest.warns(bm.DataWarning, match="no lagged switch value at 1959-07-01"):
        assert bm.ThresholdARMA(GROWTH, INFLATION[1:]).nobs == 200


@pytest.mark.slow
def test_the_set_for_an_absent_threshold_is_wide_and_the_asymptotic_one_warns():
    y = bm.ARMA(GROWTH[-100:], (1, 0)).simulate({"mu": 3, "sigma": 3, "ar1": 0.3}, seed=0)
    model = bm.ThresholdARMA(y, INFLATION)
    with muted():
        fit = model.fit(starts=32)
        profile = fit.threshold_profile()
        held = bm.ThresholdARMA(y, INFLATION, fixed={"threshold": 3.0}).fit(starts=8)
    assert specification.null_source(model, held).model.regimes == "linear"
    kept = fit.threshold_set(replications=19)
    assert len(kept) > len(profile) / 2
    assert "warning" not in kept.attrs
    with pytest.warns(bm.ConvergenceWarning, match="too small"):
        assert "too small" in fit.threshold_set(replications=0).attrs["warning"]


def with_a_collapse():
    growth = bm.growth(bm.datasets.us_gdp(), 400)[-120:].copy()
    growth.iloc[[100, 101]] += [-40, 35]
    return growth, bm.growth(bm.datasets.us_macro()["cpi"], 400)


def test_with_one_regime_t_errors_give_armas_likelihood():
    y, switch = with_a_collapse()
    params = {"mu": 3.0, "sigma": 3.5, "ar1": 0.6, "ma1": -0.2, "nu": 4.0}
    model = bm.ThresholdARMA(y, switch, regimes="linear", errors="t", omit=["1990Q1"])
    expected = bm.ARMA(y, (1, 1), errors="t", omit=["1990Q1"]).loglike(params)
    assert model.loglike(params) == pytest.approx(expected, abs=1e-8)


@pytest.mark.slow
def test_t_errors_see_through_a_collapse_and_are_saved(tmp_path):
    y, switch = with_a_collapse()
    with muted():
        linear = bm.ThresholdARMA(y, switch, regimes="linear", errors="t").fit()
        assert linear.loglike == pytest.approx(
            bm.ARMA(y, (1, 1), errors="t").fit().loglike, abs=0.01
        )
        model = bm.ThresholdARMA(y, switch, regimes="threshold", errors="t")
        fit, post = model.fit(starts=256), model.sample(seed=0)
        plain = model.rebuild(errors="normal").sample(seed=0)
    assert fit.loglike >= max(linear.loglike, fit.threshold_profile().max() - 0.5)
    widths = [np.ptp(x.forecast(2).quantile([0.05, 0.95]).iloc[0]) for x in (post, plain)]
    assert widths[0] < 0.7 * widths[1]
    post.save(tmp_path / "fit.nc")
    assert bm.load(tmp_path / "fit.nc").summary().equals(post.summary())


def test_generalised_responses_under_nearly_normal_errors(published):
    fixed = {**TABLE_1, "nu": 400.0}
    fat = published.model.rebuild(errors="t", fixed=fixed).sample(10, 1)
    ours, normal = (x.impulse_response(8, kind="generalised") for x in (fat, published))
    np.testing.assert_allclose(ours["estimate"], normal["estimate"], atol=0.02)
