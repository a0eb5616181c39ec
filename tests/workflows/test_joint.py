"""A table's joint paths, its scenarios and its record."""

from concurrent.futures import ThreadPoolExecutor

import gaussian_var
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scoringrules
from scipy import stats

import bayesmacro as bm
from bayesmacro.evaluation.multivariate import energy_score, variogram_score
from bayesmacro.forecasting.dynamics import Rerun
from bayesmacro.workflows.joint import conditioning
from bayesmacro.workflows.joint.copula import Copula
from bayesmacro.workflows.joint.runners import Launch
from bayesmacro.workflows.joint.simulation import System
from bayesmacro.workflows.parts import Stock

LAST = np.array([0.5, -1.0, 0.3])
TABLE = gaussian_var.sample(120, 0)


class TrueVAR:
    """Stands in for the feedback between series, with the VAR's own coefficients."""

    def paths(self, count):
        self.now = np.tile(LAST, (count, 1))
        return self

    def begin(self, row):
        self.means = self.now @ gaussian_var.A.T

    def of(self, place):
        return self.means[:, place]

    def hear(self, place, values):
        self.now[:, place] = values


class Equation:
    def __init__(self, var, place):
        self.var, self.place = var, place

    def predict(self, state, step):
        return bm.laws.Normal(self.var.of(self.place), 1.0)

    def update(self, state, values, step, rng):
        return state


def true_paths(conditions, horizon):
    var, none = TrueVAR(), pd.DataFrame(index=range(1))
    starts = [Rerun(Equation(var, place), np.zeros(100), horizon) for place in range(3)]
    launches = [
        Launch([Stock(own, "none", None)], 0.0, "none", None, range(horizon), none)
        for own in starts
    ]
    system = System(launches, Copula(1e6, gaussian_var.SIGMA), var)
    run = conditioning.conditioned(system, conditions, 16000, np.random.default_rng(0))
    weights = np.exp(run.log_weights)
    return np.dstack([own.paths for own in run.runners]), weights / weights.sum()


@pytest.mark.parametrize(
    "values",
    [
        {(2, 2): 2.5},
        {(step, place): x for step in range(8) for place, x in ((1, 1.0), (2, 2.0))},
        {(0, 0): -2.0, (7, 1): 3.0},
    ],
)
def test_true_marginals_give_the_closed_form_at_every_horizon(values):
    paths, weights = true_paths({cell: (x, x) for cell, x in values.items()}, 8)
    mean, sd = gaussian_var.given(LAST, 8, values)
    ours = np.average(paths, 0, weights)
    spread = np.sqrt(np.average((paths - ours) ** 2, 0, weights))
    assert (np.abs([ours - mean, spread - sd]) <= 0.05 * sd + 1e-6).all()
    assert 1 / (weights**2).sum() > 8000


def test_ranges_agree_with_rejection_sampling():
    paths, weights = true_paths({(1, 2): (1.0, np.inf), (2, 0): (-1.0, 0.5)}, 3)
    free, _ = true_paths({}, 3)
    kept = free[(free[:, 1, 2] > 1) & (free[:, 2, 0] > -1) & (free[:, 2, 0] < 0.5)]
    assert paths[:, 1, 2].min() >= 1
    errors = 4 * kept.std(axis=0) / np.sqrt(len(kept))
    assert (np.abs(np.average(paths, 0, weights) - kept.mean(axis=0)) < errors).all()


def test_the_copula_is_a_multivariate_t_over_its_margins():
    pits = np.array([0.1, np.nan, 0.97])
    x, shape = stats.t.ppf(pits[::2], 5), gaussian_var.SIGMA[::2, ::2]
    expected = stats.multivariate_t(shape=shape, df=5).logpdf(x) - stats.t.logpdf(x, 5).sum()
    assert Copula(5.0, gaussian_var.SIGMA).log_density(pits) == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_scores_are_those_of_scoringrules():
    draws = np.random.default_rng(0).normal(size=(200, 3))
    assert energy_score(LAST, draws) == pytest.approx(scoringrules.es_ensemble(LAST, draws))
    expected = scoringrules.vs_ensemble(LAST, draws, p=0.5)
    assert variogram_score(LAST, draws) == pytest.approx(expected)


@pytest.fixture(scope="module")
def forecasts():
    return bm.forecast(TABLE, 8, "2023")


@pytest.fixture(scope="module")
def tight(forecasts):
    return forecasts.condition({"rate": {"2026Q2": 2.5, "2026Q3": (2.0, None)}})


def test_paths_are_dependent_and_have_each_series_own_forecast(forecasts):
    paths = forecasts.paths
    assert dict(paths.sizes) == {"draw": 4000, "date": 8, "series": 3}
    ranks = stats.spearmanr(paths[:, 0, 0], paths[:, 0, 2]).statistic
    assert ranks == pytest.approx(0.5, abs=0.2)
    for name, own in forecasts.items():
        below = (paths.sel(series=name).to_numpy() < own.quantile(0.25).to_numpy()).mean(axis=0)
        np.testing.assert_allclose(below, 0.25, atol=0.03)


def test_a_scenario_moves_other_series_earlier_and_later(forecasts, tight):
    assert tight["rate"].quantile([0.01, 0.99]).iloc[1].tolist() == pytest.approx([2.5, 2.5])
    assert tight.paths.sel(series="rate", date="2026-07-01").min() >= 2
    moves = tight["output"].quantile(0.5) - forecasts["output"].quantile(0.5)
    assert moves.iloc[0] > 0.1
    assert moves.iloc[3] < -0.1
    assert tight.baseline is forecasts
    assert "not their causal effect" in repr(tight)
    assert len(tight.plot().axes) == 3


def test_two_long_paths_keep_their_weights_and_an_unlikely_one_warns(forecasts):
    scenario = forecasts.condition({"rate": [1.5] * 8, "prices": [1.0] * 8})
    assert len(np.unique(scenario.paths[:, 0, 0])) > 2000
    with pytest.warns(bm.DataWarning, match="very unlikely under the model: .* 1 in"):
        wild = forecasts.condition({"rate": {"2026Q1": 9.0}})
    assert wild.plausibility < 0.01
    assert "very unlikely" in wild["output"].warnings[-1]


def test_views_events_and_derived_series(forecasts, tight):
    views = forecasts.tilt(
        quantiles={"rate": {0.5: {"2026Q1": 0.8}}}, mean={"prices": {"2026Q2": 0.1}}
    )
    assert views["rate"].quantile(0.5).iloc[0] == pytest.approx(0.8, abs=0.02)
    assert views["prices"].mean.iloc[1] == pytest.approx(0.1)
    paths = tight.paths.to_numpy()
    expected = ((paths[..., 1] > 1) & (paths[..., 0] < 0)).any(axis=1).mean()
    assert tight.probability(lambda p: ((p["prices"] > 1) & (p["output"] < 0)).any()) == expected
    real = tight.combine(lambda p: p["rate"] - p["prices"].shift())
    assert real.history.iloc[-1] == TABLE["rate"].iloc[-1] - TABLE["prices"].iloc[-2]
    assert real.mean.iloc[1] == pytest.approx(2.5 - paths[:, 0, 1].mean())
    assert real.baseline.mean.iloc[1] < real.mean.iloc[1]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"gdp": {"2026Q1": 1}}, "series in values"),
        ({"rate": {"2020Q1": 1}}, "2020Q1"),
        ({"rate": {"2026Q1": (2, 1)}}, "upper end first"),
        ({}, "no outcome"),
        ([1.0], "by series and date"),
    ],
)
def test_bad_conditions_are_refused(forecasts, values, message):
    with pytest.raises(bm.InputError, match=message):
        forecasts.condition(values)


def test_a_published_value_is_on_every_path_and_any_executor_agrees(tmp_path):
    ragged = TABLE[["output", "rate"]].copy()
    ragged.iloc[-1, 0] = np.nan
    forecasts = bm.forecast(ragged, 2)
    first = forecasts.paths.sel(date="2025-10-01")
    assert set(first.sel(series="rate").to_numpy()) == {ragged["rate"].iloc[-1]}
    assert first.sel(series="output").std() > 0.5
    with ThreadPoolExecutor(2) as executor:
        assert bm.forecast(ragged, 2, executor=executor).paths.equals(forecasts.paths)
    forecasts.save(tmp_path / "round.nc")
    assert bm.load(tmp_path / "round.nc").paths.equals(forecasts.paths)


@pytest.mark.slow
def test_the_joint_record_gains_from_dependence_and_joins_a_league():
    table = gaussian_var.sample(160, 1)
    records = {
        name: bm.forecast(table, 2, "2011", together=together).record
        for name, together in (("joint", True), ("separate", False))
    }
    shocks = table.to_numpy()[-60:] - table.to_numpy()[-61:-1] @ gaussian_var.A.T
    truth = stats.multivariate_normal(cov=gaussian_var.SIGMA).logpdf(shocks).mean()
    joint, separate = (own.summary().loc[1, "log_score"] for own in records.values())
    assert truth - 0.35 < joint < truth + 0.1
    assert separate < joint - 0.15
    league = bm.league_table(records)
    assert league.loc[1].index[0] == "joint"
    assert league["energy_score"].notna().all()


@pytest.mark.slow
def test_a_table_is_exported_with_its_names_as_text(tmp_path):
    forecasts = bm.forecast(TABLE.iloc[-30:, :2].set_axis(["=1+1", "<b>"], axis=1), 1)
    forecasts.to_excel(tmp_path / "all.xlsx")
    forecasts.to_csv(tmp_path / "all.csv")
    name, period, _, mean, *_ = openpyxl.load_workbook(tmp_path / "all.xlsx")["forecast"][2]
    assert (name.value, name.data_type, period.value) == ("=1+1", "s", "2026Q1")
    assert mean.value == pytest.approx(forecasts["=1+1"].mean.iloc[0])
    assert "\n'=1+1,2026Q1" in (tmp_path / "all.csv").read_text()
    assert "&lt;b&gt;" in forecasts._repr_html_()
