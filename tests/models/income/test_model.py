import math
import re

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import bayesmacro as bm
from bayesmacro.errors import muted
from bayesmacro.models.income.specification import IncomeLikelihood

PAPER = {"mu": 0, "eta": 2.324, "sigma": 0.5033**0.5, "sigma_effect": 0}
TABLE_6 = {
    **PAPER,
    "mu": -2.3296,
    "sigma_effect": 0.1177**0.5,
    "sex_woman": -0.3038,
    "education": 0.1254,
    "age": 0.0928,
    "age_squared": -0.001,
    "trend": 0.0407,
}
MINCER = {"covariates": ["sex", "education"], "age": "age", "trend": True}


def people(count, years):
    rng = np.random.default_rng(0)
    traits = {
        "sex": rng.choice(["man", "woman"], count),
        "education": rng.integers(9, 18, count),
        "age": rng.integers(22, 52, count),
    }
    panel = pd.DataFrame({"id": range(count), **traits}).merge(
        pd.DataFrame({"year": range(years)}), how="cross"
    )
    return panel.assign(age=panel["age"] + panel["year"], pay=rng.lognormal(0, 0.5, len(panel)))


def build(panel, **options):
    return bm.IncomeProcess(panel, "pay", "id", **{"time": "year", **options})


def normal_law(model, params):
    """Return each person's mean and covariance of transformed earnings."""
    contract = model.contract
    mean, covariance = contract.program.map(
        IncomeLikelihood.normal_law, contract.space.vector(params)
    )
    groups = contract.data["group"].astype(int)
    return mean[0] + contract.data["reference"], covariance[0, groups]


@pytest.fixture(scope="module")
def fit():
    return build(build(people(1772, 8), **MINCER).simulate(TABLE_6, seed=1), **MINCER).fit()


def test_stationary_moments_equal_lemma_10_and_the_corrected_spectrum():
    mean, covariance = build(people(12, 4)).moments(PAPER)
    np.testing.assert_allclose(
        [mean[0], *covariance[0].iloc[:2]], [1.055634, 0.0658057, 0.0184836], rtol=3e-6
    )
    v, rates = 0.5033 / 4.648, 2.324 * np.arange(1, 15)
    terms = np.exp(v) * np.array([v**i / math.factorial(i) for i in range(1, 15)]) / rates**2
    variance, c = 2 * terms @ (rates + np.expm1(-rates)), terms * (2 * np.cosh(rates) - 2)
    np.testing.assert_allclose(
        covariance[0], [variance, *(c @ np.exp(-lag * rates) for lag in (1, 2, 3))], rtol=1e-10
    )

    fit = build(people(12, 4), fixed=PAPER).sample(10, 1)
    density = fit.spectrum()["estimate"]
    w = density.index.to_numpy()
    for lag in (0, 1, 2):
        assert 2 * integrate.trapezoid(density * np.cos(lag * w), w) == pytest.approx(
            covariance.iloc[0, lag]
        )


def test_the_non_stationary_mean_equals_lemma_8():
    mean, _ = build(people(12, 4), stationary=False).moments({**PAPER, "s0": 0.6})
    a = (0.36 - 0.5033 / 4.648) / 2 * np.exp(-4.648 * np.arange(4))
    series = sum(a**i / i / math.factorial(i) * -np.expm1(-4.648 * i) for i in range(1, 15))
    np.testing.assert_allclose(mean, np.exp(0.5033 / 9.296) * (1 + series / 4.648), rtol=1e-8)


def test_the_process_begins_at_its_origin():
    panel, params = (
        people(12, 3).eval("start = year + 1").eval("end = start + 1"),
        {**PAPER, "s0": 0.9},
    )
    expected = build(people(12, 4), stationary=False).moments(params)[0][1:].to_numpy()
    timed = build(panel, time=None, start="start", end="end", stationary=False)
    dated = build(panel.eval("year = year + 1990"), stationary=False, origin=1989)
    np.testing.assert_allclose(
        [model.moments(params)[0] for model in (timed, dated)], [expected] * 2
    )


@pytest.mark.parametrize("eta", [-0.4, 0.0, 1e-9, 1.5])
def test_irregular_spells_and_moving_covariates_against_quadrature(eta):
    panel = people(12, 2).assign(
        start=np.tile([0.0, 0.7], 12), end=np.tile([0.5, 2.0], 12) + np.arange(24) / 200
    )
    model = build(
        panel, time=None, start="start", end="end", stationary=False, age="age", trend=True
    )
    params = {
        "mu": 0.1,
        "eta": eta,
        "sigma": 0.4,
        "s0": 0.3,
        "sigma_effect": 0.2,
        "age": 0.05,
        "age_squared": -0.001,
        "trend": 0.1,
    }
    mean, covariance = model.moments(params, unit=3)
    spells = panel[panel["id"] == 3][["start", "end", "age"]].to_numpy()

    def cov(s, t):
        grown = -math.expm1(-2 * eta * min(s, t)) / (2 * eta) if eta else min(s, t)
        return 0.04 + 0.09 * math.exp(-eta * (s + t)) + 0.16 * grown * math.exp(-eta * abs(t - s))

    def flow(t, k):
        age = spells[k, 2] + t - spells[k, 0]
        return math.exp(0.1 + 0.05 * age - 0.001 * age**2 + 0.1 * t + cov(t, t) / 2)

    assert mean.iloc[1] == pytest.approx(integrate.quad(flow, *spells[1, :2], args=1)[0], rel=1e-9)
    across = integrate.dblquad(
        lambda s, t: flow(s, 0) * flow(t, 1) * math.expm1(cov(s, t)), *spells[1, :2], *spells[0, :2]
    )
    within = integrate.dblquad(
        lambda s, t: flow(s, 1) * flow(t, 1) * math.expm1(cov(s, t)),
        *spells[1, :2],
        spells[1, 0],
        lambda t: t,
    )
    np.testing.assert_allclose(covariance.iloc[1], [across[0], 2 * within[0]], rtol=1e-8)


@pytest.mark.parametrize("bend", [0.0, 0.5, -0.1])
def test_box_cox_moments_against_simulation(bend):
    model = build(people(30_000, 2), box_cox=True, trend=True, reference=1)
    params = {**PAPER, "mu": 0.4, "sigma_effect": 0.3, "trend": 0.05, "box_cox": bend}
    draws = model.simulate(params, seed=1)["pay"].to_numpy().reshape(-1, 2)
    mean, covariance = model.moments(params)
    np.testing.assert_allclose(mean, draws.mean(axis=0), rtol=0.008)
    np.testing.assert_allclose(covariance, np.cov(draws.T), rtol=0.04)


def test_an_unbalanced_likelihood_is_a_dense_normal_and_box_cox_reduces_to_it():
    panel = people(15, 4).sample(frac=0.8, random_state=0)
    model, total, matched = build(panel, **MINCER), 0, 0
    means, covariances = normal_law(model, TABLE_6)
    for unit, rows in panel.sort_values("year").groupby("id"):
        logs, own = np.log(rows["pay"]), slice(len(rows))
        total += stats.multivariate_normal(means[unit, own], covariances[unit, own, own]).logpdf(
            logs
        )
        mean, covariance = model.moments(TABLE_6, unit)
        ratios = np.log1p(covariance / np.outer(mean, mean)).to_numpy()
        matched += stats.multivariate_normal(np.log(mean) - np.diag(ratios) / 2, ratios).logpdf(
            logs
        )
    assert model.loglike(TABLE_6) == pytest.approx(total)
    # At so small a variance, the lognormal law with the exact moments is nearly the same.
    assert total == pytest.approx(matched, rel=0.02)
    assert build(panel, box_cox=True, **MINCER).loglike({**TABLE_6, "box_cox": 0}) == pytest.approx(
        total
    )


@pytest.mark.parametrize(
    ("bend", "params"),
    [
        (0.0, {"eta": 2.324, "sigma": 9.296**0.5, "s0": 2**0.5, "trend": 0.0}),
        (0.0, {"eta": -0.3, "sigma": 0.7, "s0": 0.2, "trend": 1.0}),
        (0.5, {"eta": 1.5, "sigma": 0.8, "s0": 0.5, "trend": 0.4}),
        (-0.1, {"eta": 1.5, "sigma": 0.8, "s0": 0.5, "trend": 0.4}),
    ],
)
def test_the_normal_law_has_the_moments_of_simulated_earnings(bend, params):
    # The first case has Var u = 2, where a lognormal law with the exact moments fails this.
    params = {**params, "mu": 0.5, "sigma_effect": 0.1, "box_cox": bend}
    model = build(people(30_000, 2), stationary=False, box_cox=True, trend=True, reference=1)
    pay = model.simulate(params, seed=1)["pay"].to_numpy().reshape(-1, 2)
    draws, (mean, covariance) = special.boxcox(pay, bend), normal_law(model, params)
    np.testing.assert_allclose(mean[0], draws.mean(axis=0), atol=4 * draws.std() / 30_000**0.5)
    np.testing.assert_allclose(covariance[0], np.cov(draws.T), atol=0.03 * draws.var(axis=0).max())


@pytest.mark.parametrize("bend", [0.5, -0.2])
def test_a_box_cox_forecast_is_a_ratio_of_likelihoods_and_agrees_with_its_paths(bend):
    params, panel = {**PAPER, "sigma_effect": 0.2, "box_cox": bend}, people(12, 3)
    options = {"box_cox": True, "reference": 1.2, "fixed": params}
    whole, short = (build(own, **options).sample(10, 1) for own in (panel, panel.drop(5)))
    forecast, pay = short.forecast(1, unit=1), panel["pay"][5]
    expected = whole.log_evidence() - short.log_evidence() - np.log(pay)
    assert forecast.logpdf(pay).item() == pytest.approx(expected, abs=1e-6)
    for level in (0.1, 0.9):
        below = np.asarray(forecast.paths) <= np.asarray(forecast.quantile([level])).item()
        assert below.mean() == pytest.approx(level, abs=0.02)


@pytest.mark.slow
def test_table_6_is_recovered_by_both_estimators(fit):
    gmm = fit.model.fit("gmm")
    for found in (fit, gmm):
        assert ((found.params - pd.Series(TABLE_6)).abs() < 3.5 * found.std_errors).all()
    assert fit.std_errors["eta"] < gmm.std_errors["eta"]
    assert gmm.j_test()["df"] == 8 * 6 - 9
    assert gmm.j_test()["pvalue"] > 0.001
    derived = fit.summary(derived=True)["estimate"]
    np.testing.assert_allclose(
        derived[["half_life", "cv", "cv_process", "cv_effect"]],
        [0.298, 0.5035, 0.3382, 0.3534],
        rtol=0.1,
    )


def test_aggregation_looks_like_an_ma_and_the_checks_cover_the_data(fit):
    parts = fit.model.error_components()
    assert -((1 + parts["delta"]) ** 2) * parts["transitory_variance"] == pytest.approx(
        parts["lag1"]
    )
    assert parts["delta"] * parts["transitory_variance"] == pytest.approx(parts["lag2"])
    assert parts["permanent_variance"] > 0
    for table in fit.predictive_checks(10)[:2]:
        np.testing.assert_allclose(table["model"], table["data"], rtol=0.15)


def test_a_persons_forecast_is_a_ratio_of_likelihoods(fit, tmp_path):
    panel = fit.model.contract.inputs["panel"]
    short = build(panel.drop(15), fixed=fit.params.to_dict(), **MINCER).sample(10, 1)
    short.save(tmp_path / "fit.nc")
    forecast = bm.load(tmp_path / "fit.nc").forecast(1, unit=1)
    assert list(forecast.index) == [7]
    expected = fit.loglike - short.log_evidence() - np.log(panel["pay"][15])
    assert forecast.logpdf(panel["pay"][15]).item() == pytest.approx(expected, abs=1e-6)


@pytest.mark.slow
def test_psid_in_any_currency_unit(data_folder):
    panel = bm.read_panel(data_folder / "series" / "psid_cornwell_rupert_1976_1982.csv")
    options = {"covariates": ["gender", "education"], "age": "experience", "trend": True}
    dollars, scaled = (
        build(panel.assign(pay=panel["wage"] * panel["weeks"] / unit), **options).fit()
        for unit in (1, 1e4)
    )
    np.testing.assert_allclose(dollars.params[1:], scaled.params[1:], rtol=1e-4)
    assert dollars.params["mu"] - scaled.params["mu"] == pytest.approx(np.log(1e4), abs=1e-4)
    assert dollars.params["gender_male"] > 0


@pytest.mark.slow
def test_box_cox_is_estimated_by_all_three_methods():
    truth = {"eta": 1.5, "sigma": 0.8, "box_cox": 0.4}
    options = {"box_cox": True, "reference": 1, "fixed": {"mu": 0, "sigma_effect": 0}}
    model = build(build(people(400, 4), **options).simulate(truth, seed=1), **options)
    with muted():
        mle, gmm, post = model.fit(), model.fit("gmm"), model.sample(200, 2, tune=100, seed=1)
    for found in (mle, post):
        band = found.derive(lambda p: p["box_cox"]).iloc[0]
        assert abs(band["estimate"] - 0.4) < 4 * band["std_error"] < 0.6
        assert found.params["sigma"] == pytest.approx(0.8, rel=0.1)
    assert mle.tail_index()["estimate"] == np.inf
    # GMM's standard errors would be too small, so it gives the estimate alone.
    band = gmm.derive(lambda p: p["box_cox"]).iloc[0]
    assert abs(band["estimate"] - 0.4) < 0.6
    assert band[["std_error", "lower", "upper"]].isna().all()
    assert any("barely identifies box_cox" in note for note in gmm.warnings)
    bent = model.contract.space.vector({**truth, "box_cox": 0.9})
    assert any("box_cox times the sd" in note for note in model.contract.cautions(bent, "mle"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda p: p.assign(pay=p["pay"].mask(p.index == 7, 0)),
            "zero or negative earnings: rows 7",
        ),
        (
            lambda p: pd.concat([p, p[5:6]], ignore_index=True),
            "duplicate person-periods: rows 5, 60",
        ),
        (lambda p: p.assign(year=p["year"].mask(p.index == 6, 1.5)), "overlap.*rows 6"),
        (lambda p: p.assign(sex=p["sex"].mask(p.index == 2)), "no value for sex: rows 2"),
    ],
)
def test_faulty_rows_are_named_or_dropped_on_request(change, message):
    panel = change(people(15, 4))
    with pytest.raises(bm.InputError, match=f"{message}.*drop=True"):
        build(panel, covariates=["sex"])
    with pytest.warns(bm.DataWarning, match=message):
        assert build(panel, covariates=["sex"], drop=True).nobs == 59


def test_age_time_and_cohort_are_collinear():
    panel = people(15, 4).eval("cohort = year - age")
    with pytest.raises(bm.InputError, match="cohort, age, trend are collinear"):
        build(panel, covariates=["cohort"], age="age", trend=True)


@pytest.mark.slow
def test_gmm_on_the_psid_is_inside_its_range_without_the_top_coded_years(data_folder):
    panel = bm.read_panel(data_folder / "series" / "psid_cornwell_rupert_1976_1982.csv")
    options = {"covariates": ["gender", "education"], "age": "experience", "trend": True}
    model = build(panel.assign(pay=panel["wage"] * panel["weeks"]), **options)
    with muted():
        assert any("top-coding" in note for note in model.fit("gmm").warnings)
    # The unweighted step once ended at a sigma of zero here, and the next ones overflowed.
    held = model.rebuild(fixed={"eta": 4}).fit("gmm")
    assert held.params["sigma_effect"] == pytest.approx(0.27, abs=0.05)
    later = model.rebuild(panel=model.contract.inputs["panel"].query("year > 1977")).fit("gmm")
    assert later.params["eta"] == pytest.approx(1.33, abs=0.1)


@pytest.mark.slow
def test_a_common_trend_is_named_alone_and_its_remedy_works():
    rng = np.random.default_rng(0)
    logs = 6 + 0.1 * np.arange(7) + rng.normal(0, 0.3, (150, 1)) + rng.normal(0, 0.1, (150, 7))
    rows = pd.MultiIndex.from_product([range(150), range(2000, 2007)], names=["id", "year"])
    panel = pd.DataFrame({"wage": np.exp(logs).ravel()}, rows).reset_index()
    with muted():
        flat, growing = (
            bm.IncomeProcess(panel, "wage", "id", "year", trend=trend).fit(starts=1)
            for trend in (False, True)
        )
    # Six years at 0.1 make 82%.
    assert any(re.search(r"change by \+8\d%.*trend=True", note) for note in flat.warnings)
    assert not any("gmm" in note for note in flat.warnings)
    assert not any("trend" in note for note in growing.warnings)
    assert growing.params["trend"] == pytest.approx(0.1, abs=0.005)
