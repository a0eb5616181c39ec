"""What a released version saved still opens. The fixtures are never written again.

Those of format 1 are from commit 71b9301, and those of format 2 from 73794aa.
"""

import json
from pathlib import Path

import numpy as np
import pytest
from own_models import Logistic, Smoothed

import bayesmacro as bm
from bayesmacro.errors import muted

FIXTURES = Path(__file__).parents[1] / "fixtures"
FIRST, SECOND = (json.loads((FIXTURES / f"format-{n}/expected.json").read_text()) for n in (1, 2))


def opened(name):
    with muted():
        return bm.load(FIXTURES / f"format-2/{name}.nc", law=Logistic)


def check_fit(fit, expected):
    assert fit.params.to_dict() == pytest.approx(expected["params"])
    assert fit.warnings == expected["warnings"]
    assert fit.forecast(1).to("level").quantile(0.5).item() == pytest.approx(expected["level"])


def check_forecast(forecast, expected, error=1e-6):
    for name in ("periods", "units", "transform", "warnings"):
        assert getattr(forecast, name) == expected[name]
    assert [len(forecast.history), forecast.history.sum()] == pytest.approx(expected["history"])
    assert forecast.weights.to_dict() == pytest.approx(expected["weights"])
    assert forecast.drivers.to_dict() == pytest.approx(expected["drivers"])
    yearly = forecast.to("year-on-year").quantile([0.05, 0.5, 0.95])
    np.testing.assert_allclose(yearly[0.5], expected["year_on_year"], 0, error * np.ptp(yearly))
    quantiles = forecast.quantile([0.05, 0.5, 0.95])
    np.testing.assert_allclose(quantiles, expected["quantiles"], 0, error * np.ptp(quantiles))


@pytest.mark.parametrize("name", FIRST)
def test_a_fit_in_format_1(name):
    expected = FIRST[name]
    with muted():
        fit = bm.load(FIXTURES / f"format-1/{name}.nc", Smoothed if name == "own" else None)
    if "loglike" in expected:
        assert fit.model.loglike(fit.params) == pytest.approx(expected["loglike"], rel=1e-10)
    assert fit.params.to_dict() == pytest.approx(expected["params"])
    assert len(fit.warnings) == expected["warnings"]
    forecast = fit.forecast(1, **({"unit": 0} if name == "income" else {}))
    assert forecast.mean.item() == pytest.approx(expected["forecast"])


@pytest.mark.parametrize("name", ["changes", "foreign-priors", "own-law"])
def test_a_fit_in_format_2(name):
    check_fit(opened(name), SECOND[name])


@pytest.mark.parametrize("name", ["separate", "hierarchy"])
def test_a_hierarchy_in_format_2(name):
    fits = opened(name)
    assert list(fits) == list(SECOND[name]["series"])
    for series, expected in SECOND[name]["series"].items():
        check_fit(fits[series], expected)
    if name == "hierarchy":
        assert fits.population["mean"].tolist() == pytest.approx(SECOND[name]["population"])


@pytest.mark.parametrize("name", ["forecast", "bounded", "real-time", "nowcast"])
def test_a_forecast_in_format_2(name):
    check_forecast(opened(name), SECOND[name])


def test_a_series_of_a_table_in_format_2():
    # That file holds paths and no quantiles, so those agree to the paths' Monte Carlo error.
    check_forecast(opened("series-of-a-table"), SECOND["series-of-a-table"], 0.025)


def test_a_table_in_format_2():
    forecasts = opened("table")
    assert forecasts.failures == SECOND["table"]["failures"]
    assert list(forecasts) == list(SECOND["table"]["series"])
    for series, expected in SECOND["table"]["series"].items():
        check_forecast(forecasts[series], expected)


@pytest.mark.slow
def test_the_vintages_in_format_2_still_give_a_real_time_record():
    with muted():
        outcomes = opened("real-time").record.scores["actual"]
    assert outcomes.tolist() == pytest.approx(SECOND["real-time"]["outcomes"])
