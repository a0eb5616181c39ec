import json

import numpy as np
import pandas as pd
import pytest

import bayesmacro as bm

NAME = "=<script>[bold]$\\frac{"


def test_fit_states_its_data_and_equals_the_library(run, gdp):
    result = json.loads(
        run("fit arma gdp.csv --order 1,1 --from 1960Q1 --to 2008 --json --seed 3").out
    )
    model = bm.ARMA(gdp["1960":"2008"], (1, 1))
    assert result["data"] == f"{NAME}, log growth x 100, 1960-01-01 to 2008-10-01"
    assert result["table"]["ar1"]["mle"] == pytest.approx(model.fit(seed=3).params["ar1"], rel=1e-5)
    assert result["table"]["ar1"]["post_mean"] == pytest.approx(
        model.sample(seed=3).params["ar1"], abs=0.01
    )


@pytest.mark.parametrize(
    "arguments",
    [
        "arma gdp.csv",
        "jump gdp.csv --jumps none",
        "density gdp.csv --family laplace",
        "argarch gdp.csv --errors t --lags 2",
        "threshold macro.csv --column realgdp --switch cpi --set regimes=linear",
    ],
)
@pytest.mark.slow
def test_every_series_model_forecasts_and_backtests(run, arguments):
    table = json.loads(run(f"forecast {arguments} --method mle --horizon 2 --json").out)["table"]
    assert list(table) == ["2009-10-01", "2010-01-01"]
    assert (
        json.loads(run(f"backtest {arguments} --start 2009 --json").out)["table"]["1"]["forecasts"]
        == 3
    )


def test_a_saved_fit_forecasts_and_files_are_kept(run, ar1):
    assert NAME in run("fit arma gdp.csv --order 1,0 --method mle --save fit.nc").out
    run("forecast fit.nc --csv out.csv --plot fan.png")
    assert pd.read_csv("out.csv")["mean"].tolist() == pytest.approx(
        ar1.forecast(8).to("growth").mean.tolist(), rel=1e-5
    )
    assert "--force" in run("forecast fit.nc --horizon 2 --csv out.csv", code=2).err
    assert len(pd.read_csv("out.csv")) == 8
    run("forecast fit.nc --horizon 2 --csv out.csv --force")
    assert len(pd.read_csv("out.csv")) == 2


@pytest.mark.slow
def test_a_panel_and_names_that_look_like_formulas(run):
    printed = run(
        "fit income pay.csv --value earnings --unit person --time year --covariate =school "
        "--method mle --csv - --save fit.nc"
    )
    assert "\n'=school," in printed.out
    assert "1988" in run("forecast fit.nc --person 13 --horizon 1").out


def test_filters(run, gdp):
    run("filter gdp.csv --set k=9 --csv z.csv")
    assert pd.read_csv("z.csv")["filtered"].dropna().tolist() == pytest.approx(
        bm.remove_heteroscedasticity(gdp, 9).tolist()
    )
    assert "log x 100" in run("filter gdp.csv --method hp").out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit arma absent.csv", "no file"),
        ("fit arima gdp.csv", "Did you mean 'arma'"),
        ("fit arma macro.csv", "Choose one with --column"),
        ("fit arma gdp.csv --order two", "(p, q)"),
        ("fit arma gdp.csv --family t", "option of arma"),
        ("fit arma gdp.csv --from soon", "take dates"),
        ("fit arma gdp.csv --from 2050", "holds no data"),
        ("fit arma gdp.csv --seed x", "--help"),
        ("fit threshold gdp.csv", "needs --switch"),
        ("forecast absent.csv", "no file"),
        ("forecast arma gdp.csv --horizon 99999", "limits"),
    ],
)
def test_a_mistake_gives_one_line(run, line, message):
    printed = run(line, code=2)
    assert message in printed.err
    assert (printed.out, printed.err.count("\n")) == ("", 1)


def test_help_loads_nothing_heavy(python):
    code = """
        import sys
        from bayesmacro.cli import app
        app(["fit", "--help"], standalone_mode=False)
        print({"jax", "pandas", "pymc", "numpy"} & set(sys.modules))
    """
    assert python(code).endswith("set()")


def test_omit_reaches_the_model_and_the_warning_names_the_flag(run, crisis):
    crisis.rename("y").to_csv("crisis.csv", index_label="date")
    line = "fit arma crisis.csv --order 1,0 --method mle --json"
    assert "--omit 2010Q2 --omit 2010Q3" in json.loads(run(line).out)["warnings"][0]
    result = json.loads(run(f"{line} --omit 2010Q2:2010Q3").out)
    expected = bm.ARMA(crisis.mask(crisis.abs() > 7), (1, 0)).fit().params["ar1"]
    assert result["table"]["ar1"]["mle"] == pytest.approx(expected, rel=1e-5)
    assert result["warnings"] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments",
    [
        "adaptive macro.csv --column realgdp --predictors tbilrate --from 1994",
        "sv gdp.csv --lags 1 --from 1994",
    ],
)
def test_the_forecasting_models_fit_save_and_backtest(run, arguments):
    run(f"fit {arguments} --draws 200 --save fit.nc")
    assert len(json.loads(run("forecast fit.nc --horizon 2 --json").out)["table"]) == 2
    record = json.loads(run(f"backtest {arguments} --start 2009 --method sequential --json").out)
    assert record["table"]["1"]["forecasts"] == 3


@pytest.fixture
def sales(run):
    """Monthly levels that leap every December, dated like 2001M06."""
    months = pd.date_range("2001", periods=72, freq="MS")
    trend = np.random.default_rng(0).normal(0.003, 0.005, 72).cumsum()
    levels = pd.Series(50 * np.exp(trend + 0.25 * (months.month == 12)), name="sales")
    levels.set_axis(months.strftime("%YM%m")).to_csv("sales.csv", index_label="month")


def test_seasonal_levels_are_named_as_such(run, sales):
    printed = run("filter sales.csv --from 2001M06")
    assert "sales" in printed.out.splitlines()[0]
    assert "log growth" in printed.out
    assert "seasonal" in printed.err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("filter gdp.csv --method hp --transform banana", "--transform"),
        ("filter gdp.csv --csv cycle.xlsx", "xlsx"),
        ("fit arma gdp.csv --method mle --draws 50", "--draws"),
        ("fit arma gdp.csv --sheet Data", "no sheets"),
    ],
)
def test_no_flag_is_ignored(run, line, message):
    assert message in run(line, code=2).err


def test_a_holiday_can_be_closed_up(run):
    days = pd.bdate_range("2021", periods=90)
    prices = pd.Series(np.exp(np.random.default_rng(0).normal(0, 0.01, 90).cumsum()), days)
    prices.mask(days == "2021-02-15").rename("close").to_csv("close.csv", na_rep=".")
    assert "--drop-missing" in run("filter close.csv", code=2).err
    assert json.loads(run("filter close.csv --drop-missing --json").out)


def test_a_short_run_of_levels_through_a_slump_is_still_levels(run):
    assert "log growth" in run("fit arma gdp.csv --order 0,0 --method mle --from 2006").out
