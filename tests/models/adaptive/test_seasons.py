import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmacro as bm
from bayesmacro.errors import muted

DATES = pd.date_range("1995", periods=120, freq="QS")
# The fourth quarter's effect rises from 2 to 6, at the first quarter's expense.
PATTERN = pd.Series(
    np.tile([-1, 0, 0, 1], 30) * np.linspace(2, 6, 120) + np.tile([0, 3, -3, 0], 30), DATES
)
Y = 0.5 + PATTERN + np.random.default_rng(0).normal(0, 0.5, 120)


def test_without_dynamics_the_likelihood_is_a_random_walk_for_each_season():
    y = Y[:24].mask(DATES[:24] == "1997-04")
    model = bm.AdaptiveAR(y, 0, "t", seasonal=True)
    still = dict.fromkeys(model.param_names, 0.0) | {"vol_memory": 0.5, "spike_memory": 0.5}
    p = still | {
        "mu": 0.5,
        "scale": 2,
        "outlier_cap": 2,
        "nu": 1e7,
        "season_size": 3,
        "season_drift": 0.4,
    }
    year, season = np.divmod(np.flatnonzero(y.notna()), 4)
    covariance = np.equal.outer(season, season) * (9 + 0.8**2 * np.minimum.outer(year, year))
    dense = stats.multivariate_normal(np.full(23, 0.5), covariance + 4 * np.eye(23))
    assert model.loglike(p) == pytest.approx(dense.logpdf(y.dropna()), abs=1e-4)


@pytest.mark.slow
def test_the_forecast_finds_a_drifting_pattern():
    with pytest.warns(bm.DataWarning, match="seasonal pattern, so the forecast models it"):
        forecast = bm.forecast(Y[:-4], 4)
    np.testing.assert_allclose(forecast.quantile(0.5), 0.5 + PATTERN[-4:], atol=0.8)
    assert (forecast.quantile(0.95) - forecast.quantile(0.05)).between(1.4, 3).all()


def test_the_data_decide_unless_the_user_does(gdp):
    models = [
        bm.AdaptiveAR(y, seasonal=own)
        for y, own in [(Y, None), (Y, False), (gdp, None), (gdp, True), (Y.to_numpy(), 4)]
    ]
    assert [model.seasons for model in models] == [4, 0, 0, 4, 4]
    with pytest.raises(bm.InputError, match="number of seasons"):
        bm.AdaptiveAR(Y.to_numpy(), seasonal=True)


@pytest.mark.slow
def test_seasons_that_appear_later_move_no_earlier_forecast(gdp, tmp_path):
    plain = gdp[-100:]
    later = plain + np.tile([9, -9, 3, -3], 25) * (np.arange(100) >= 64)
    with muted():
        usual, other = (bm.forecast(y, 1, plain.index[60]).record for y in (plain, later))
        np.testing.assert_array_equal(usual.ensembles[:5], other.ensembles[:5])
        assert other.weights["AdaptiveAR-t"].iloc[[0, -1]].tolist() == [0, 0.15]
        post = bm.AdaptiveAR(later[:66]).sample(500, 2, seed=0)
        post.save(tmp_path / "fit.nc")
        assert bm.load(tmp_path / "fit.nc").update(later).model.seasons == 0
