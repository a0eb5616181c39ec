import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmacro as bm
from bayesmacro.errors import muted

PARAMS = {
    "mu": 0.7, "ar1": 0.3, "ar2": 0.15, "ar3": -0.05, "ar4": 0.02, "trend_gain": 0.03,
    "scale": 0.6, "vol_gain": 0.05, "vol_memory": 0.97, "quick_gain": 0.1, "leverage": -0.05,
    "spike_gain": 0.4, "spike_memory": 0.3, "outlier_cap": 2.5, "rebound": 0.3, "nu": 6.0,
    "skew": -0.2, "skew_cycle": 0.1,
}  # fmt: skip


def by_hand(y, p, x=None):
    """Follow the manual's equations, one period at a time. Return each log density and trend."""
    m, h, q, v, o, lags = p["mu"], 0, 0, 0, 0, np.full(4, p["mu"])
    phi, nu, rows = np.array([p[f"ar{lag}"] for lag in (1, 2, 3, 4)]), p["nu"], []
    for t, value in enumerate(y):
        gap = x[t - 1] - x[:t].mean() if t and x is not None else 0
        b = p["scale"] * np.exp(h + q + p.get("scale_x", 0) * gap)
        c = m + phi @ (lags - m) - p["rebound"] * o + p.get("mean_x", 0) * gap
        s, e = np.sqrt(b**2 + v), value - c
        side = 1 + np.sign(e) * np.tanh(p["skew"] + p["skew_cycle"] * np.tanh((c - m) / b))
        z, cap = e / (s * side), p["outlier_cap"] * b
        w = (nu + 1) / (nu + z**2)
        size, direction = np.nan_to_num([w * z**2 - 1, w * z / side]) * b**2 / s**2
        e = np.nan_to_num(e)
        m += p["trend_gain"] * s * direction
        h = p["vol_memory"] * h + p["vol_gain"] * size
        q = 0.6 * q + p["quick_gain"] * size + p["leverage"] * direction
        v = p["spike_memory"] * v + p["spike_gain"] * max(e**2 - 9 * s**2, 0)
        o = np.sign(e) * max(abs(e) - 3 * s, 0)
        lags = np.array([c + cap * np.tanh(e / cap), *lags[:3]])
        rows.append((stats.t.logpdf(z, nu) - np.log(s), m))
    return np.transpose(rows)


@pytest.fixture(scope="module")
def post(crisis):
    return bm.AdaptiveAR(crisis).sample(chains=2, seed=1)


def test_likelihood_follows_the_equations_across_gaps_and_outliers(crisis):
    y = crisis.mask(np.isin(np.arange(len(crisis)), [0, 30, 31]))
    expected, _ = by_hand(y, PARAMS)
    assert bm.AdaptiveAR(y).loglike(PARAMS) == pytest.approx(np.nansum(expected), rel=1e-10)


@pytest.mark.slow
def test_a_monthly_predictor_acts_through_last_quarters_mean(crisis):
    months = pd.date_range(crisis.index[0], periods=3 * len(crisis) + 5, freq="MS")
    x = pd.Series(np.random.default_rng(0).normal(size=len(months)), months, name="x")
    params = PARAMS | {"mean_x": -0.4, "scale_x": 0.3}
    expected, _ = by_hand(crisis, params, x.resample("QS").mean().to_numpy())
    with pytest.warns(bm.DataWarning, match="bm.nowcast"):
        model = bm.AdaptiveAR(crisis, predictors=x)
    assert model.loglike(params) == pytest.approx(expected.sum(), rel=1e-10)

    later = x.where(x.index < "2011-10", 50.0)
    with pytest.warns(bm.DataWarning, match="bm.nowcast"):
        models = [bm.AdaptiveAR(crisis, predictors=own, fixed=params) for own in (x, later)]
    forecasts = (model.fit().forecast(3) for model in models)
    np.testing.assert_array_equal(*(forecast.paths for forecast in forecasts))


@pytest.mark.parametrize("errors", ["skew-t", "t", "normal", "nal", "c-nal", "jumps"])
def test_each_error_law_gives_the_same_answer_in_any_units(crisis, errors):
    percent, fraction = (bm.AdaptiveAR(crisis / unit, 1, errors) for unit in (1, 100))
    draws = [model.sample_prior(1, seed=0).iloc[0] for model in (percent, fraction)]
    expected = percent.loglike(draws[0]) + len(crisis) * np.log(100)
    assert fraction.loglike(draws[1]) == pytest.approx(expected, rel=1e-9)


def test_an_outlier_moves_the_spike_and_not_the_trend(post):
    states = post.states()
    before, during, after = (states.loc[date] for date in ("2009-10", "2010-04", "2011-07"))
    assert abs(during["trend"].item() - before["trend"].item()) < 0.05
    assert during["volatility"].item() > 3 * before["volatility"].item()
    assert after["volatility"].item() < 2 * before["volatility"].item()
    assert (states["trend_lower"] < states["trend_upper"]).all()
    assert len(post.plot_states().axes) >= 3


@pytest.mark.slow
def test_states_are_those_of_the_equations(crisis):
    states = bm.AdaptiveAR(crisis, fixed=PARAMS).fit().states()
    np.testing.assert_allclose(states["trend"], by_hand(crisis, PARAMS)[1])


@pytest.mark.slow
def test_long_paths_neither_drift_nor_explode(crisis):
    forecast = bm.AdaptiveAR(crisis[:"2010-04"], fixed=PARAMS).fit().forecast(400, paths=2000)
    low, middle, high = forecast.paths.quantile([0.05, 0.5, 0.95], axis=1).to_numpy()
    assert np.isfinite(forecast.paths).all(axis=None)
    assert middle[-1] == pytest.approx(middle[40], abs=0.15)
    assert (high - low)[-1] < 2 * (high - low)[40] < (high - low)[0]


def test_a_saved_posterior_forecasts_the_same(post, tmp_path):
    post.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(
        bm.load(tmp_path / "fit.nc").forecast(2).paths, post.forecast(2).paths
    )


@pytest.mark.slow
def test_the_mle_recovers_a_long_simulation():
    y = bm.AdaptiveAR(np.random.default_rng(0).normal(size=4000)).simulate(PARAMS, seed=1)
    model = bm.AdaptiveAR(y)
    with muted():
        fit = model.fit(starts=2)
    # Twice the gain over the truth is about chi-squared.
    assert 0 < 2 * (fit.loglike - model.loglike(PARAMS)) < stats.chi2.ppf(0.999, len(PARAMS))
