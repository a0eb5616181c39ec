import numpy as np
import pandas as pd
import pytest
import xarray

import bayesmacro as bm

DATES = pd.period_range("2026Q1", periods=3, freq="Q")
PATHS = np.random.default_rng(0).normal(size=(200, 3))


def test_a_forecast_from_paths_agrees_with_the_exact_one(ar1, gdp):
    exact = ar1.forecast(4, paths=40_000)
    by_chain = xarray.DataArray(
        exact.paths.to_numpy().reshape(4, 2, -1), dims=["obs", "chain", "draw"]
    )
    for paths in (by_chain, exact.paths, exact.paths.to_numpy().T):
        drawn = bm.Forecast.from_draws(paths, exact.index, gdp)
        np.testing.assert_allclose(drawn.summary(), exact.summary(), atol=0.03)
    for score in ("crps", "logpdf", "cdf"):
        np.testing.assert_allclose(
            getattr(drawn, score)(0.2), getattr(exact, score)(0.2), atol=0.04
        )
    np.testing.assert_allclose(
        drawn.levels(100).quantile(0.1), exact.levels(100).quantile(0.1), 1e-3
    )
    assert drawn.probability(lambda path: (path < 0).any()) == pytest.approx(
        (exact.paths < 0).any().mean()
    )


@pytest.mark.parametrize(
    "index", [DATES, DATES.to_timestamp(), DATES.astype(str), range(3), DATES[:1]]
)
def test_no_history_is_needed(index):
    forecast = bm.Forecast.from_draws(PATHS[:, : len(index)], index)
    np.testing.assert_allclose(forecast.mean, PATHS.mean(axis=0)[: len(index)])
    assert len(forecast.periods) == len(forecast.risks()) == len(index)
    assert len(forecast.plot().collections) == 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((PATHS.T, DATES), "last axis"),
        ((np.where(PATHS > 2, np.nan, PATHS), DATES), "NaN"),
        ((PATHS, DATES[::-1]), "out of order"),
        ((PATHS, DATES, pd.Series(1.0, DATES - 4)), "straight after"),
    ],
)
def test_bad_paths_and_dates_are_named(arguments, message):
    with pytest.raises(bm.InputError, match=message):
        bm.Forecast.from_draws(*arguments)
