import pickle

import numpy as np
import pandas as pd
import pytest

import bayesmacro as bm
from bayesmacro.forecasting.mixtures import Mixtures
from bayesmacro.runtime import compilation
from bayesmacro.workflows.procedure import Procedure


@pytest.fixture(scope="module")
def forecast(crisis):
    return bm.forecast(crisis, 2, "2009")


def test_the_record_is_that_of_the_same_procedure(crisis, forecast):
    assert isinstance(forecast, bm.Forecast)
    assert forecast.weights.to_dict() == {"AdaptiveAR": 0.85, "GARCH-t": 0.15}
    scores = forecast.record.scores
    assert (scores.index[0], set(scores["horizon"])) == (pd.Timestamp("2009"), {1, 2})
    then = bm.forecast(crisis[:-2], 2).logpdf(crisis[-2:])
    recorded = scores.loc[scores["origin"] == crisis.index[-3], "log_score"]
    np.testing.assert_allclose(recorded, then, atol=0.1)


def test_a_year_after_the_crisis_the_bands_are_narrow_again(crisis, forecast):
    with pytest.warns(bm.DataWarning, match="A few periods drive this fit"):
        garch = bm.ARGARCH(crisis, 2, "t").sample(500, 2, seed=1).forecast(1)
    ours, theirs = (np.ptp(own.quantile([0.05, 0.95]).iloc[0]) for own in (forecast, garch))
    assert ours < 0.8 * theirs
    assert ours > 2 * crisis[:"2007"].std()


def test_units_do_not_matter_and_the_result_pickles(crisis, forecast):
    fractions = pickle.loads(pickle.dumps(bm.forecast(crisis / 100, 2)))
    np.testing.assert_allclose(
        100 * fractions.quantile([0.1, 0.9]), forecast.quantile([0.1, 0.9]), atol=0.05
    )


@pytest.mark.slow
def test_twenty_values_give_honest_bands():
    samples = np.random.default_rng(0).normal(size=(30, 20))
    bands = np.array([bm.forecast(y, 1).quantile([0.05, 0.95]).iloc[0] for y in samples])
    coverage = np.diff(bm.laws.Normal(0.0, 1.0).cdf(bands)).mean()
    assert 0.87 < coverage < 0.96
    assert len(bm.forecast(samples[0], 1).record.scores) == 4
    assert list(bm.forecast(samples[0, :9], 1).weights.index) == ["AdaptiveAR"]


@pytest.mark.slow
def test_seasons_get_a_warning_and_levels_need_none(crisis):
    with pytest.warns(bm.DataWarning, match="seasonally adjusted"):
        seasonal = bm.forecast(crisis + 4 * (crisis.index.quarter == 4), 1)
    levels = bm.forecast(np.exp(crisis.cumsum() / 100).rename("level"), 1)
    assert len(seasonal.warnings) == 1
    assert (levels.transform, levels.warnings) == ("log + diff", [])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 0}, "horizon"),
        ({"start": "2030"}, "after the data"),
        ({"start": "1980-07"}, "Start later"),
    ],
)
def test_mistakes_are_refused_at_once(crisis, options, message):
    with pytest.raises(bm.InputError, match=message):
        bm.forecast(crisis, **{"horizon": 1, **options})


def test_a_record_at_every_eighth_origin_agrees_with_the_whole_one(tmp_path):
    y = bm.growth(bm.datasets.us_gdp(), scale=100)
    sparse = bm.forecast(y, 2, "2000", every=8)
    ours, whole = sparse.record.at(1), bm.forecast(y, 2, "2000").record.at(1).iloc[::8]
    assert ours.index.equals(whole.index)
    np.testing.assert_allclose(ours["pit"], whole["pit"], atol=0.03)
    sparse.save(tmp_path / "sparse.nc")
    assert bm.load(tmp_path / "sparse.nc").record.scores.equals(sparse.record.scores)


def test_a_records_densities_wait_until_asked_for_and_are_those_of_its_quantiles(
    crisis, monkeypatch
):
    with monkeypatch.context() as patched:
        patched.setattr(Mixtures, "logpdf", None)
        patched.setattr(Mixtures, "cdf_table", None)
        forecast = bm.forecast(crisis, 2, "2004")
        record = forecast.record
        medians, coverage = record.quantile(0.5), record.coverage(0.5)
        assert "CRPS" in str(forecast.verdict)
    scores = pickle.loads(pickle.dumps(record)).scores
    assert " ".join(scores) == "horizon origin actual mean log_score crps pit sound"
    assert scores.equals(record.scores)
    # The verdict's record freed that one's paths. This one still has its own.
    assert scores.equals(bm.forecast(crisis, 2, "2004").record.scores)
    assert record.quantile(0.5).equals(medians)
    assert record.coverage(0.5).equals(coverage)
    below = (record.ensembles <= scores[["actual"]].to_numpy()).mean(axis=1)
    np.testing.assert_allclose(scores["pit"], below, atol=0.012)


def test_a_rehearsal_compiles_what_the_paths_will_need(crisis, monkeypatch):
    procedure = Procedure(crisis, 8, predictors=crisis.shift().fillna(0).rename("x"))
    procedure.rehearse()
    draws = {
        name: member.model.sample_prior(seed=0).to_numpy()
        for name, member in procedure.pool.items()
    }
    monkeypatch.setattr(compilation, "Program", None)
    assert procedure.prediction(draws, 0, 8).paths.shape == (4000, 8)
