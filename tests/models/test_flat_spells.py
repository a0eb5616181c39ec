"""A rate that stays unchanged does not take a model's volatility to zero."""

import numpy as np
import pandas as pd
import pytest

import bayesmacro as bm
from bayesmacro.core.specification import rounding
from bayesmacro.errors import muted

MOVES = np.round(np.random.default_rng(0).normal(0, 2, 100)) / 4
CHANGES = pd.Series(np.r_[MOVES, np.zeros(28)], pd.period_range("1990", periods=128, freq="Q"))


def test_the_floor_starts_with_a_long_spell_and_follows_from_the_past_alone():
    (floor,) = rounding.arrays(CHANGES).values()
    assert not floor[:103].any()
    np.testing.assert_allclose(floor[106:], 0.25 / np.sqrt(12))
    (earlier,) = rounding.arrays(CHANGES[:115]).values()
    np.testing.assert_array_equal(earlier, floor[:115])


@pytest.mark.parametrize("kind", [bm.ARGARCH, bm.AdaptiveAR, bm.StochasticVolatility])
def test_the_data_stay_and_a_forecast_is_the_likelihoods_next_term(kind):
    with muted():
        model = kind(CHANGES, 1, "t", **{"start_variance": 1.0} if kind is bm.ARGARCH else {})
        params = model.sample_prior(1, seed=0).iloc[0].to_dict()
        shorter = model.rebuild(y=CHANGES[:-1], fixed=params)
        density = shorter.sample(10, 1).forecast(1).logpdf([0.0]).item()
    assert model.y.equals(CHANGES)
    assert density == pytest.approx(model.loglike(params) - shorter.loglike(params), abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [bm.ARGARCH, bm.AdaptiveAR, bm.StochasticVolatility])
def test_the_band_is_as_wide_as_the_data_are_coarse(kind):
    with muted():
        post = kind(CHANGES).sample(500, 2, seed=0, particles=500)
    low, high = post.forecast(1).quantile([0.05, 0.95]).iloc[0]
    assert 0.1 < high - low < 1
