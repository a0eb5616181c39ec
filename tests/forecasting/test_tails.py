"""Log densities far into the tails, several periods ahead, for growth and for its running sum."""

import numpy as np
import pytest
from own_models import AR1
from scipy import signal, stats

import bayesmacro as bm
from bayesmacro.errors import muted
from bayesmacro.laws.registry import resolve

LIMITS = {1e-4: 0.3, 1e-6: 1.0}
SWITCH = bm.growth(bm.datasets.us_macro()["cpi"], 400)
GAUSSIAN = {
    "garch": lambda y, ar: bm.ARGARCH(
        y, 1, "normal", "constant", fixed={"mu": 0.8, "ar1": ar, "omega": 0.64}
    ),
    "recursive": lambda y, ar: AR1(y, fixed={"mu": 0.8, "ar1": ar, "sigma": 0.8}),
    "threshold": lambda y, ar: bm.ThresholdARMA(
        y[1:], SWITCH, regimes="linear", fixed={"mu": 0.8, "ar1": ar, "ma1": 0, "sigma": 0.8}
    ),
    "volatility": lambda y, ar: bm.StochasticVolatility(
        y, 1, fixed={"mu": 0.8, "ar1": ar, "vol_mean": np.log(0.64), "vol_ar": 0, "vol_sd": 1e-6}
    ),
}


@pytest.mark.parametrize("ar", [0.3, 0.9])
@pytest.mark.parametrize("name", GAUSSIAN)
def test_a_gaussian_autoregression_in_any_model(gdp, name, ar):
    exact = (
        bm.ARMA(gdp, (1, 0), fixed={"mu": 0.8, "ar1": ar, "sigma": 0.8}).sample(10, 1).forecast(8)
    )
    simulated = GAUSSIAN[name](gdp, ar).sample(10, 1).forecast(8)
    for ours, theirs in [(simulated, exact), (simulated.levels(100), exact.levels(100))]:
        for chance, limit in LIMITS.items():
            for x in theirs.quantile([chance, 1 - chance]).to_numpy().T:
                np.testing.assert_allclose(ours.logpdf(x), theirs.logpdf(x), atol=limit)


def errors_against(grid, densities, law):
    """Compare a law with densities (horizon, points) on a grid, in both tails."""
    below = densities.cumsum(axis=1) * (grid[1] - grid[0])
    above = densities[:, ::-1].cumsum(axis=1)[:, ::-1] * (grid[1] - grid[0])
    for chance, limit in LIMITS.items():
        for places in ((below < chance).sum(axis=1), (above > chance).sum(axis=1)):
            expected = np.log(densities[np.arange(len(places)), places])
            np.testing.assert_allclose(law.logpdf(grid[places]), expected, atol=limit)


@pytest.mark.parametrize(
    ("family", "params"),
    [
        ("t", {"mu": 0, "sigma": 1, "nu": 4}),
        ("nal", {"mu": 0, "sigma": 1, "scale_left": 2, "scale_right": 0.7, "weight": 0.6}),
        ("normal-mixture", {"mu1": 0, "sigma1": 1, "mu2": -2, "sigma2": 3, "weight": 0.95}),
    ],
)
def test_sums_of_independent_values_against_convolution(gdp, family, params):
    grid = np.linspace(-400, 400, 40_001)
    densities = [np.exp(resolve(family)(**params).logpdf(grid))]
    for _ in range(7):
        densities.append(signal.fftconvolve(densities[-1], densities[0], "same") * 0.02)
    forecast = bm.Density(gdp, family, fixed=params).sample(10, 1).forecast(8)
    errors_against(grid, np.array(densities), forecast.prediction.cumulative)


def test_garch_against_brute_force(gdp):
    fixed = {"mu": 0, "omega": 0.1, "alpha": 0.25, "beta": 0.65}
    forecast = bm.ARGARCH(gdp, 0, "normal", fixed=fixed).sample(10, 1).forecast(6)
    rng, variance = (
        np.random.default_rng(0),
        np.full(3_000_000, forecast.quantile(stats.norm.cdf(1)).iloc[0] ** 2),
    )
    total = np.zeros_like(variance)
    for _ in range(5):
        shock = np.sqrt(variance) * rng.standard_normal(len(total))
        total, variance = total + shock, 0.1 + 0.25 * shock**2 + 0.65 * variance
    for own, centre in [(forecast, 0), (forecast.levels(1), total)]:
        law = forecast.prediction.law if own is forecast else forecast.prediction.cumulative
        for chance, limit in LIMITS.items():
            x = law.quantile(chance, forecast.prediction.paths)
            expected = np.log(stats.norm.pdf(x[-1], centre, np.sqrt(variance)).mean())
            assert law.logpdf(x)[-1] == pytest.approx(expected, abs=limit)


def test_a_levels_mean_is_withheld_where_it_means_nothing(gdp, crisis):
    fat = bm.Density(gdp, "t").fit().forecast(5)
    for units in ("level", "year-on-year", "calendar-year"):
        with pytest.warns(bm.DataWarning, match="tails make it infinite. Use the median"):
            assert fat.to(units).summary()["mean"].isna().all()
    wild = bm.ARMA(gdp, (0, 0), fixed={"mu": 0, "sigma": 200}).sample(10, 1).forecast(4).levels(1)
    with pytest.warns(bm.DataWarning, match="outside its own 90% band"):
        np.testing.assert_allclose(wild.mean, [np.exp(2), np.exp(4), np.nan, np.nan])
    with muted():
        assert "withheld" in repr(wild)
        table = bm.ARGARCH(crisis[:-4], 2, "normal").fit().forecast(40).levels(100).summary()
    assert table["mean"].dropna().between(table["5%"][:2], table["95%"][:2]).tolist() == [True] * 2
