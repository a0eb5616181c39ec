"""A rate that stays unchanged does not take a model's volatility to zero."""

import numpy as np
import pandas as pd
import pytest

import bayesmacro as bm
from bayesmacro.data.transforms import without_flat_spells
from bayesmacro.errors import muted

MOVES = np.round(np.random.default_rng(0).normal(0, 2, 100)) / 4
CHANGES = pd.Series(np.r_[MOVES, np.zeros(28)], pd.period_range("1990", periods=128, freq="Q"))


def test_only_a_long_spell_is_loosened_and_from_the_past_alone():
    loose = without_flat_spells(CHANGES)
    assert loose[:100].equals(CHANGES[:100])
    assert 0 < loose[106:].abs().min() < loose[106:].abs().max() <= 0.125
    assert without_flat_spells(CHANGES[:115]).equals(loose[:115])


@pytest.mark.slow
@pytest.mark.parametrize("kind", [bm.ARGARCH, bm.AdaptiveAR, bm.StochasticVolatility])
def test_the_band_is_as_wide_as_the_data_are_coarse(kind):
    with muted():
        post = kind(CHANGES).sample(500, 2, seed=0, particles=500)
    low, high = post.forecast(1).quantile([0.05, 0.95]).iloc[0]
    assert 0.1 < high - low < 1
    assert any("unchanged for long spells" in str(problem) for problem in post.problems)
