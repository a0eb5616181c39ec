import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmacro as bm

OIL = [("1973-11", "1975-04"), ("1980-01", "1980-08")]
TRUTH = {
    "jump_up": 0.03,
    "jump_down": 0.025,
    "jump_rate": 1.0,
    "p_up": 0.4,
    "volatility": 0.02,
    "drift": 0.02,
}


@pytest.fixture(scope="module")
def production(read):
    return bm.growth(read("us_ip_consumption_m_2006_12_vintage", "IPMANSICS"))["1960":"2006-03"]


@pytest.fixture(scope="module")
def economy():
    dates = pd.date_range("1960", periods=555, freq="MS")
    return bm.simulate_economy(TRUTH, 555, 1 / 12, seed=1).set_index(dates)


@pytest.fixture(scope="module")
def fit(economy):
    return bm.JumpDiffusion(economy["growth"]).fit()


@pytest.mark.slow
def test_us_production(production):
    two = bm.JumpDiffusion(production).fit()
    np.testing.assert_allclose(
        two.params, [0.01633, 0.02271, 0.778, 0.485, 0.02294, 0.01849], rtol=5e-4
    )
    assert two.loglike == pytest.approx(1893.872, abs=1e-3)
    assert bm.JumpDiffusion(production, jumps="none").fit().loglike == pytest.approx(
        1865.048, abs=1e-3
    )
    one = bm.JumpDiffusion(production, jumps="up", omit=OIL).fit()
    assert (one.model.nobs, round(one.loglike, 3)) == (529, 1829.860)
    np.testing.assert_allclose(one.params, [0.01776, 0.2205, 0.02514, 0.01854], rtol=5e-4)
    np.testing.assert_allclose(
        np.sqrt(np.diag(one.cov("opg")))[:3], [0.0133, 0.375, 0.0010], rtol=0.01
    )


def test_approaches_and_alpha_change_only_the_drift(fit):
    mean = fit.model.rebuild(approach="mean").fit()
    assert mean.loglike == pytest.approx(fit.loglike, abs=1e-8)
    np.testing.assert_allclose(mean.params[:-1], fit.params[:-1])
    up, down, rate, share, noise, drift = mean.params
    growth = (drift - noise**2 / 2 + rate * (share * up - (1 - share) * down)) / 0.5
    assert growth / 12 == pytest.approx(fit.model.y.mean(), rel=1e-5)
    table = fit.model.alpha_sensitivity([0.2, 0.6])
    assert table["drift"].iloc[0] == pytest.approx(2 * table["drift"].iloc[1])


def test_the_exact_approach_recovers_the_technology_shocks(economy, tmp_path):
    model = bm.JumpDiffusion(
        economy["growth"], approach="exact", consumption=economy["consumption_growth"]
    )
    shocks = economy.eval(
        "(0.02 - 0.0002) / 12 + 0.02 * noise + 0.03 * up_jumps - 0.025 * down_jumps"
    )
    np.testing.assert_allclose(model.contract.data["y"], shocks, atol=1e-12)
    fit = model.fit()
    assert ((fit.params - pd.Series(TRUTH)).abs() < 3.5 * fit.std_errors).all()
    fit.save(tmp_path / "fit.nc")
    with pytest.warns(bm.DataWarning, match="Solow residual"):
        residual = bm.load(tmp_path / "fit.nc").forecast(2)
    np.testing.assert_allclose(
        fit.forecast(2, consumption=[0.02, 0.04]).mean - residual.mean, [0.01, 0.02]
    )


@pytest.mark.parametrize("sigma", [None, 4.0])
def test_the_rental_rate_follows_its_logistic_equation(sigma):
    calm = {"jump_up": 0.2, "jump_rate": 0.05, "volatility": 0, "drift": 0.01}
    paths = bm.simulate_economy(calm, 2000, 0.1, delta=0.1, risk_aversion=sigma, seed=1)
    speed, target = (1, 0.01 + 0.03 + 0.1) if sigma is None else (1 / sigma, sigma * (0.01 + 0.05))
    rate = paths["rental_rate"]
    expected = target / (1 + (target / rate.shift() - 1) * np.exp(-speed * target * 0.1))
    between = paths["up_jumps"].eq(0) & expected.notna()
    assert 0 < (~between).sum() < 30
    np.testing.assert_allclose(rate[between], expected[between], rtol=1e-6)
    share = paths["consumption"] / paths["capital" if sigma is None else "output"]
    np.testing.assert_allclose(share, 0.16 if sigma is None else 0.75)


def test_slow_reversion_makes_growth_autocorrelated():
    params = {"jump_up": 0.05, "jump_rate": 0.05, "volatility": 0, "drift": 0.01}
    slow, fast = (
        bm.simulate_economy(params, 5000, 1, alpha=a, delta=0, seed=1)["growth"] for a in (0.9, 0.1)
    )
    assert slow.autocorr(5) > 0.08
    assert abs(fast.autocorr(5)) < 0.05


def test_jump_probabilities_against_simulation(fit):
    up, down, rate, share, noise, drift = fit.params
    rng, y = np.random.default_rng(0), fit.model.y
    ups, downs = (rng.poisson(rate * p / 12, 2_000_000) for p in (share, 1 - share))
    draws = (
        rng.normal((2 * drift - noise**2 / 2) / 12, noise / 12**0.5, len(ups))
        + up * ups
        - down * downs
    )
    value, tail = fit.jump_probabilities(), fit.jump_probabilities("tail")
    for side, own, other, sign in (("up", ups, downs, 1), ("down", downs, ups, -1)):
        date = (value[side] - 0.5).abs().idxmin()
        assert value.loc[date, side] == pytest.approx(
            np.mean(own[abs(draws - y[date]) < 2e-4] > 0), abs=0.04
        )
        beyond = sign * draws >= sign * y[date]
        assert tail.loc[date, side] == pytest.approx(
            np.mean(((own == 1) & (other == 0))[beyond]), abs=0.01
        )


def test_level_forecasts_follow_the_paths(fit):
    levels = fit.forecast(24).levels(100)
    assert (
        stats.kstest([levels.cdf(x).iloc[-1] for x in levels.paths.iloc[-1, :60]], "uniform").pvalue
        > 0.001
    )
    np.testing.assert_allclose(levels.mean, levels.paths.mean(axis=1), rtol=0.004)
    np.testing.assert_allclose(levels.quantile(0.1), levels.paths.quantile(0.1, axis=1), rtol=0.006)


def test_moments_match_the_sample_or_say_why_not(fit):
    params = {"jump_up": 0.03, "jump_rate": 1, "volatility": 0.02, "drift": 0.02}
    y = fit.model.rebuild(jumps="up").simulate(params, seed=1)
    found = bm.JumpDiffusion(y, jumps="up").fit("moments")
    expected = [
        y.mean(),
        y.var(ddof=0),
        stats.moment(y, 3),
        stats.moment(y, 4) - 3 * y.var(ddof=0) ** 2,
    ]
    np.testing.assert_allclose(found.cumulants()["estimate"], expected)
    assert ((found.params - pd.Series(params)).abs() < 4 * found.std_errors).all()
    with pytest.raises(bm.InputError, match="no admissible solution.*skewness"):
        bm.JumpDiffusion(-y, jumps="up").fit("moments")


@pytest.mark.slow
def test_jumps_are_found_by_the_test_and_the_bayes_factor(fit):
    model = fit.model.rebuild(fixed={"jump_up": 0.03, "jump_down": 0.025})
    test = model.fit().jump_test(19)
    assert (test.pvalue, test.df) == (0.05, 1)
    assert test.chi2_pvalue == pytest.approx(stats.chi2.sf(test.statistic, 1))
    post = model.sample(500, 4, tune=150, seed=1)
    assert 0 < post.log_bayes_factor() < test.statistic / 2
    years = post.summary(derived=True).loc["years_between_up"]
    assert years["lower"] < 1 / (fit.params["jump_rate"] * fit.params["p_up"]) < years["upper"]
    assert (
        len(
            bm.plots.jump_probabilities(post, fit, shade=bm.datasets.us_recessions())
            .axes[1]
            .patches
        )
        == 12
    )


def test_many_tiny_jumps_are_flagged(fit):
    with pytest.warns(bm.ConvergenceWarning, match="weakly identified"):
        fit.model.rebuild(fixed={"jump_rate": 100, "p_up": 0.5}).fit()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda y, c: bm.JumpDiffusion(100 * y), "percent"),
        (lambda y, c: bm.JumpDiffusion(bm.growth(np.exp(y.cumsum()), 100)), "percent"),
        (lambda y, c: bm.JumpDiffusion(y.to_numpy()), "no dates.*dt"),
        (lambda y, c: bm.JumpDiffusion(y, approach="exact", consumption=c[20:]), "does not cover"),
        (lambda y, c: bm.JumpDiffusion(y, approach="exact"), "needs consumption"),
        (
            lambda y, c: bm.JumpDiffusion(y, omit=[("1973", "1974", "1975")]),
            "ranges such as",
        ),
        (lambda y, c: bm.JumpDiffusion(y).fit("moments"), "closed form"),
    ],
)
def test_bad_input(economy, build, message):
    with pytest.raises(bm.InputError, match=message):
        build(economy["growth"], economy["consumption_growth"])
