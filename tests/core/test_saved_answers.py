"""A saved forecast holds its numbers, and a series' attrs hold none."""

import json
import stat

import numpy as np
import pandas as pd
import pytest

import bayesmacro as bm

LEVELS = bm.datasets.us_gdp()["1990":]


@pytest.fixture(scope="module")
def forecast():
    return bm.forecast(LEVELS, 4, "2007")


@pytest.mark.parametrize(
    "made",
    [
        lambda f: f,
        lambda f: f.to("annualised"),
        lambda f: f.to("year-on-year").condition({"2010Q3": 1.0}),
        lambda f: f.to("growth").tilt(quantiles={0.5: {"2009Q4": 0.2}}),
    ],
)
def test_any_forecast_opens_with_its_published_numbers(forecast, made, tmp_path):
    saved = made(forecast)
    saved.save(tmp_path / "forecast.nc")
    opened = bm.load(tmp_path / "forecast.nc")
    assert opened.units == saved.units
    np.testing.assert_array_equal(opened.paths, saved.paths)
    levels = [0.05, 0.25, 0.5, 0.75, 0.95]
    np.testing.assert_allclose(opened.quantile(levels), saved.quantile(levels), 1e-9)


def test_a_converted_forecast_has_its_record_in_the_new_units(forecast):
    actual = forecast.to("annualised").record.at(1)["actual"]
    expected = 100 * ((LEVELS / LEVELS.shift()) ** 4 - 1)
    np.testing.assert_allclose(actual, expected["2007":])


def test_saving_over_a_private_file_keeps_it_private(forecast, tmp_path):
    (path := tmp_path / "forecast.nc").touch(0o600)
    forecast.save(path)
    assert stat.S_IMODE(path.stat().st_mode) == 0o600


def test_attrs_hold_no_data_and_an_edit_ends_the_units(tmp_path):
    growth = bm.growth(bm.datasets.us_macro()[["realgdp", "cpi"]], 100)
    growth[["cpi"]].to_parquet(tmp_path / "cpi.parquet")
    assert len(json.dumps(pd.read_parquet(tmp_path / "cpi.parquet").attrs)) < 50
    y = growth["cpi"].copy()
    assert bm.ARMA(y[10:], (1, 0), omit=["2008Q4"]).fit().forecast(1).scale == 100
    y.iloc[10:] *= 4
    assert bm.ARMA(y, (1, 0), omit=["2008Q4"]).fit().forecast(1).scale is None


def test_a_checkpoint_of_another_task_is_refused(tmp_path):
    path = tmp_path / "study.jsonl"
    bm.replicate(lambda number, rng: {"x": rng.normal()}, 4, seed=0, checkpoint=path)
    with pytest.raises(bm.InputError, match="checkpoint"):
        bm.replicate(lambda number, rng: {"x": rng.normal(9)}, 8, seed=0, checkpoint=path)
