import numpy as np
import pandas as pd
import pytest
from scipy import integrate, signal
from statsmodels.stats.diagnostic import het_arch
from statsmodels.tsa.filters.bk_filter import bkfilter
from statsmodels.tsa.filters.hp_filter import hpfilter
from statsmodels.tsa.stattools import grangercausalitytests

import bayesmacro as bm
from bayesmacro import filters
from bayesmacro.errors import muted
from bayesmacro.filters.competition import arfima_forecast

NOISE = np.random.default_rng(0).normal(size=600)


def test_filtered_us_gdp(read):
    z = bm.remove_heteroscedasticity(
        bm.growth(read("us_gdp_q_2008_vintage", "nominal_gdp")[:"2007"])
    )
    assert len(z) == 215
    np.testing.assert_allclose(
        [z.mean(), z.median(), z.std()], [0.01682, 0.01561, 0.01056], atol=5e-6
    )
    assert z.skew() == pytest.approx(0.10, abs=0.005)


@pytest.mark.parametrize(("form", "d"), [("a", 1), ("b", 0.7)])
def test_the_filter_equals_its_formula_and_can_be_undone(form, d):
    y, lag = NOISE[:40], form == "b"
    z = {t: y[t] - y[t - 2 - lag : t + 3 - lag].mean() for t in range(2 + lag, 38 + lag)}
    z = {t: np.sign(value) * abs(value) ** d for t, value in z.items()}
    local = np.sqrt(sum(z[t] ** 2 for t in range(17, 24)) / 6)
    result = filters.moving_filter(y, 5, 7, d, None, form=form)
    assert result.filtered[20] == pytest.approx(y.mean() + y.std(ddof=1) * z[20] / local)
    np.testing.assert_allclose(result.restore(result.filtered), y[result.filtered.index])


@pytest.mark.parametrize(
    "apply", [filters.moving_filter, lambda y: filters.garch_filter(y, "egarch")]
)
def test_changing_variance_is_removed(apply):
    y = NOISE * np.exp(np.sin(np.arange(600) / 80))
    after = apply(y).filtered
    loud = np.sin(after.index / 80) > 0
    assert y[after.index[loud]].std() > 3 * y[after.index[~loud]].std()
    assert after[loud].std() == pytest.approx(after[~loud].std(), rel=0.15)
    tests = filters.stationarity_tests(before=y, after=after)
    assert tests.loc["before", "arch_lm"] == pytest.approx(het_arch(y - y.mean(), 4)[1], rel=1e-6)
    assert (tests[["adf", "phillips_perron"]] < 0.01).all(axis=None)


@pytest.mark.slow
def test_a_forecast_goes_back_to_the_original_scale(gdp):
    result = filters.moving_filter(gdp, ends="fill")
    inner = bm.ARMA(result.filtered, (1, 0)).fit().forecast(3)
    centre = result.restore(inner.mean)
    wider = centre + result.widening * (result.restore(inner.quantile(0.1)) - centre)
    np.testing.assert_allclose(result.restore(inner).quantile(0.1), wider)
    short = filters.moving_filter(gdp)
    with pytest.raises(bm.InputError, match="ends='fill'"):
        short.restore(bm.ARMA(short.filtered, (1, 0)).fit().forecast(3))


def test_white_noise_keeps_its_scale():
    table = filters.white_noise_experiment(100, gammas=[1600])
    np.testing.assert_allclose(table.loc["sd"], 1, atol=0.04)
    assert table.loc["ljung_box_12", "white noise"] < 0.13 < table.loc["ljung_box_12", "gamma=1600"]


@pytest.mark.parametrize("method", ["difference", "moving-average", "hp", "baxter-king"])
def test_gain_is_what_the_filter_does_to_a_wave(method):
    result = filters.detrend(np.sin(np.pi * np.arange(1000) / 10), method)
    assert result.cycle.loc[300:699].std(ddof=0) * 2**0.5 == pytest.approx(
        result.gain(np.pi / 10), rel=1e-6
    )


def test_beveridge_nelson_gain_of_an_ar1(gdp):
    result, phi = (
        filters.detrend(gdp.cumsum(), "beveridge-nelson", order=(1, 0)),
        bm.ARMA(gdp[1:], (1, 0)).fit().params["ar1"],
    )
    assert result.gain(np.pi) == pytest.approx(2 * phi / (1 - phi), rel=1e-5)
    assert result.cycle.corr(gdp) == pytest.approx(-1)


def test_spectra_and_the_sign_of_the_lead():
    x, y = NOISE[3:], 2 * NOISE[:-3] + 0.3 * np.random.default_rng(1).normal(size=597)
    density = filters.spectrum(x)
    assert 2 * integrate.trapezoid(density, density.index) == pytest.approx(x.var())
    assert filters.lead(x, y, 8) == pytest.approx(3, abs=0.5)
    assert filters.lead(y, x, 8) == pytest.approx(-3, abs=0.5)
    table = filters.cross_spectrum(x, y, 60)
    np.testing.assert_allclose(table[["gain", "coherency"]].mean(), [2, 0.96], atol=0.05)
    assert filters.cross_correlation(x, y).idxmax() == 3
    expected = grangercausalitytests(np.c_[x, y], [4])[4][0]["ssr_ftest"][1]
    np.testing.assert_allclose(filters.granger(x, y)["pvalue"], [0, expected], atol=1e-9)


@pytest.mark.slow
def test_the_dow_leads_gdp(read):
    dow = np.log(read("djia_daily_weekdays_1928_2009").resample("QS").mean())
    with muted():
        table = filters.comovement_table(
            dow, np.log(read("us_gdp_q_2008_vintage", "nominal_gdp")[:"2007"])
        )
    assert len(table) == 15
    assert table["lead"].median() > 0
    assert table.loc["hp gamma=1600", "y_period"] == pytest.approx(16.5, abs=3)


def test_arfima_finds_long_memory():
    lags = np.arange(1, 3000)
    y = signal.fftconvolve(
        np.random.default_rng(0).normal(size=3000), np.r_[1, np.cumprod((lags - 0.7) / lags)]
    )
    assert arfima_forecast(y[:3000], 2)[0] == pytest.approx(0.3, abs=0.07)


@pytest.mark.slow
def test_the_competition_never_sees_the_holdout(gdp):
    changed = gdp + 5 * (gdp.index >= gdp.index[-8])
    with muted():
        first, second = (filters.forecast_competition(y, [8], (1, 1)) for y in (gdp, changed))
    np.testing.assert_allclose(second.errors - first.errors, 5)
    assert first.tests["pvalue"].between(0, 1).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y: filters.forecast_competition(y, criterion="bic"), "criterion"),
        (lambda y: bm.remove_heteroscedasticity(y, k=14), "odd"),
        (lambda y: bm.remove_heteroscedasticity(y[:20]), "shorter than its windows"),
        (
            lambda y: bm.remove_heteroscedasticity(y.mask(y.index.year // 10 == 198, 0.5)),
            "volatility is zero",
        ),
        (lambda y: bm.remove_heteroscedasticity(y.mask(y.index.year == 1980)), "missing at 1980"),
        (lambda y: filters.cross_spectrum(y, y.resample("YS").sum()), "same frequency"),
        (lambda y: filters.detrend(y, "hp", k=3), "option of hp"),
        (lambda y: filters.granger(y, pd.Series(NOISE)), "same frequency"),
    ],
)
def test_bad_input(gdp, call, message):
    with pytest.raises(bm.InputError, match=message):
        call(gdp)


@pytest.mark.parametrize("method", ["difference", "hp", "baxter-king"])
@pytest.mark.parametrize("delay", [-3, 1, 4])
def test_a_real_cycle_leads_its_noisy_copy_by_the_delay(method, delay):
    x = filters.detrend(np.log(bm.datasets.us_gdp()), method).cycle
    copy = (x.shift(delay) + np.random.default_rng(0).normal(0, 0.05 * x.std(), len(x))).dropna()
    assert filters.lead(x, copy, period=16) == pytest.approx(delay, abs=0.2)
    assert filters.lead(x, x.shift(delay).dropna()) == pytest.approx(delay, abs=0.05)


@pytest.mark.parametrize(
    ("frequency", "gamma", "band"),
    [("YS", 6.25, (2, 8, 3)), ("QS", 1600, (6, 32, 12)), ("MS", 129_600, (18, 96, 36))],
)
def test_hp_and_baxter_king_defaults_follow_the_frequency(frequency, gamma, band):
    walk = np.random.default_rng(0).normal(size=200).cumsum()
    x = pd.Series(walk, pd.date_range("1800", periods=200, freq=frequency))
    np.testing.assert_allclose(filters.detrend(x, "hp").cycle, hpfilter(walk, gamma)[0], atol=1e-8)
    np.testing.assert_allclose(filters.detrend(x, "baxter-king").cycle, bkfilter(walk, *band))


def test_a_daily_hp_filter_keeps_a_wave_as_its_gain_says():
    days = pd.bdate_range("1950", periods=15_000)
    wave = np.sin(np.arange(15_000) / 400)
    result = filters.detrend(pd.Series(100 + np.arange(15_000) / 10 + wave, days), "hp")
    np.testing.assert_allclose(
        result.cycle[6000:9000], result.gain(1 / 400) * wave[6000:9000], atol=1e-3
    )
