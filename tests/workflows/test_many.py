"""Tables of series, and what the series say about each other."""

import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesmacro as bm
from bayesmacro.data import series
from bayesmacro.errors import muted
from bayesmacro.workflows.joint import spillovers
from bayesmacro.workflows.joint.ridge import Standardised
from bayesmacro.workflows.joint.spillovers import Spillovers

COUNT, RNG = 100, np.random.default_rng(0)
SHOCKS = pd.DataFrame(RNG.normal(size=(COUNT, 3)), pd.date_range("2000", periods=COUNT, freq="QS"))
TABLE = pd.DataFrame(
    {"lead": SHOCKS[0], "follow": SHOCKS[0].shift() + 0.4 * SHOCKS[1], "noise": SHOCKS[2][30:]}
)


@pytest.fixture(scope="module")
def forecasts():
    with pytest.warns(bm.DataWarning, match="2 series gave no forecast"):
        return bm.forecast(TABLE.assign(text="x", flat=1.0), 2, "2022")


def test_bad_series_lose_no_others(forecasts):
    assert list(forecasts) == ["lead", "follow", "noise"]
    assert "not numeric" in forecasts.failures["text"]
    with pytest.raises(KeyError, match="constant"):
        forecasts["flat"]
    rows = pickle.loads(pickle.dumps(forecasts)).summary().query("series == 'follow'")
    np.testing.assert_allclose(rows[["mean", "5%", "50%", "95%"]], forecasts["follow"].summary())
    assert list(rows["date"]) == list(forecasts["follow"].index)


def test_a_follower_is_forecast_from_its_leader(forecasts):
    follow = forecasts["follow"]
    assert follow.drivers.index[0] == "lead"
    assert follow.drivers.iloc[0] == pytest.approx(TABLE["lead"].iloc[-1], abs=0.35)
    assert follow.record.summary().loc[1, "rmse"] < 0.6 * TABLE["follow"]["2022":].std()


def test_changing_any_series_after_an_origin_moves_no_forecast_from_it(forecasts):
    changed = TABLE.assign(text="x", flat=1.0)
    changed.loc["2024":, ["lead", "follow", "noise"]] *= -3
    with muted():
        usual, other = forecasts["follow"].record, bm.forecast(changed, 2, "2022")["follow"].record
    early = (usual.scores["origin"] < "2024").to_numpy()
    np.testing.assert_array_equal(usual.ensembles[early], other.ensembles[early])
    assert (usual.ensembles[~early] != other.ensembles[~early]).all()


@given(st.integers(20, COUNT - 1), st.integers(0, 2))
def test_no_signal_reads_a_later_value(origin, column):
    changed = TABLE.copy()
    changed.iloc[origin:, column] = 7.0
    usual, other = (Spillovers(t, 4, 3).signal(1, np.arange(COUNT)).ahead for t in (TABLE, changed))
    np.testing.assert_array_equal(usual[:origin], other[:origin])


def test_the_signal_is_that_of_a_ridge_regression_solved_afresh():
    table = TABLE.fillna(0.1)
    z, units, *_ = Standardised.of(table, 4, 0.06)
    z = np.vstack([z, np.zeros(3)])
    lags = np.dstack([np.vstack([np.zeros((lag, 3)), z[:-lag]]) for lag in (1, 2)])
    others = (lags * 0.2 * np.sqrt(spillovers._relevance(z, lags))[..., None] / [1, 2]).reshape(
        -1, 6
    )
    x = np.hstack([others, lags[:, 1] * [0.4, 0.2]])
    ahead = Spillovers(table, 4, 1).signal(1, np.arange(COUNT)).ahead[:, 0]
    for origin in (40, COUNT):
        past = x[:origin]
        beta = np.linalg.solve(past.T @ past + np.eye(8), past.T @ z[:origin, 1])
        assert ahead[origin - 1] == pytest.approx(others[origin] @ beta[:6] * units[origin - 1, 1])


def test_a_series_that_is_out_first_informs_the_same_period():
    table = pd.DataFrame({"early": SHOCKS[0], "late": SHOCKS[0] + 0.3 * SHOCKS[1]})
    table.iloc[-1] = [-1.5, np.nan]
    forecast = bm.forecast(table, 2)["late"]
    low, median, high = forecast.quantile([0.1, 0.5, 0.9]).to_numpy().T
    assert forecast.index[0] == table.index[-1]
    assert median[0] == pytest.approx(-1.5, abs=0.5)
    # The period after is as uncertain as ever: an 80% band of N(0, 1.04) is 2.7 wide.
    assert (high - low).tolist() == [pytest.approx(1.1, abs=0.5), pytest.approx(2.7, abs=0.6)]


def test_long_polars_and_mixed_tables_split_alike():
    long = TABLE.rename_axis("ds").melt(var_name="unique_id", value_name="y", ignore_index=False)
    for form in (long.reset_index().dropna(), pl.from_pandas(TABLE.reset_index())):
        for name, column in series.columns_of(form).items():
            np.testing.assert_array_equal(series.trimmed(column), TABLE[name].dropna())
    monthly = pd.Series(RNG.normal(size=90), pd.date_range("2000", periods=90, freq="MS"), name="m")
    mixed = {
        n: series.trimmed(c)
        for n, c in pd.concat([TABLE[:30], monthly], axis=1, sort=True).items()
        if n != "noise"
    }
    assert [list(own) for own in series.lined_up(mixed)] == [["lead", "follow"], ["m"]]


def test_series_share_programs_and_a_checkpoint_resumes(forecasts, compilations, tmp_path):
    path = tmp_path / "round.jsonl"
    with compilations() as programs:
        whole = bm.forecast(3 * TABLE.iloc[2:, :2], 2, checkpoint=path).summary()
    assert programs == []
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join(lines[:2]) + lines[2][:100])
    resumed = bm.forecast(3 * TABLE.iloc[2:, :2], 2, checkpoint=path).summary()
    pd.testing.assert_frame_equal(resumed, whole, check_exact=True)
    with pytest.raises(bm.InputError, match="not a checkpoint of this study"):
        bm.forecast(TABLE.iloc[2:, :2], 2, checkpoint=path)


@pytest.mark.slow
def test_a_process_pool_and_dask_give_the_same_numbers(forecasts):
    from distributed import Client

    table = TABLE.assign(text="x", flat=1.0)
    with (
        ProcessPoolExecutor(1) as pool,
        Client(n_workers=1, dashboard_address=None) as client,
        muted(),
    ):
        for executor in (pool, client.get_executor()):
            other = bm.forecast(table, 2, executor=executor).summary()
            pd.testing.assert_frame_equal(other, forecasts.summary(), check_exact=True)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (TABLE.set_axis(list("aab"), axis=1), {}, "two columns named a"),
        (pd.DataFrame({"unique_id": [1], "ds": [1], "y": [1], "x": [1]}), {}, "just the columns"),
        (TABLE * np.nan, {}, "No series of y can be used"),
        (TABLE, {"outcome": 1}, "those of one series"),
        (TABLE["lead"], {"checkpoint": "file"}, "serve a table"),
        (pd.DataFrame(RNG.normal(size=(4001, 2))), {}, "together=False"),
    ],
)
def test_bad_input(table, options, message):
    with pytest.raises(bm.InputError, match=message):
        bm.forecast(table, 1, **options)
