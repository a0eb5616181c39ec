import json

import numpy as np
import pandas as pd
import pytest

import bayesmacro as bm
from bayesmacro.cli.output import show

AR = "arma gdp.csv --order 1,0"


def test_judgement_on_a_model(run, ar1):
    line = f"forecast {AR} --method mle --horizon 3 --json --plot fan.png"
    views = "--given 2009Q4=-1 --view 2010Q1:mean=0 --view 2010Q2:0.05=-1"
    table = json.loads(run(f"{line} {views}").out)["table"]
    first, second, third = table.values()
    assert (first["5%"], second["mean"]) == (-1, pytest.approx(0, abs=1e-6))
    assert third["5%"] == pytest.approx(-1, abs=0.01)


def test_a_real_time_league_table_with_a_rival(run, gdp):
    levels = bm.datasets.us_gdp()
    rows = [
        (date, last + pd.DateOffset(months=4), value)
        for last in levels["2001":].index
        for date, value in levels["1980":last].items()
    ]
    pd.DataFrame(rows, columns=["date", "vintage", "value"]).to_csv("vintages.csv", index=False)
    pd.DataFrame({"date": gdp["2002":].index, "point": 0.5}).to_csv("flat.csv", index=False)
    line = "backtest arma vintages.csv --vintages --order 1,0 --start 2002 --refit-every 8 --json"
    result = json.loads(
        run(f"{line} --rival flat=flat.csv --period calm=2002:2007 --plot f.png").out
    )
    flat = result["table"]["calm 1 flat"]
    assert flat["rmse"] == pytest.approx(np.sqrt(np.mean((gdp["2002":"2007"] - 0.5) ** 2)))
    assert (flat["crps"], result["ranked_by"]) == (None, "squared_error")


@pytest.mark.slow
def test_a_short_file_gets_an_answer_in_words(run):
    printed = run("forecast gdp.csv --from 2006 --horizon 2 --annualised --given 2009Q4=-4")
    lines = printed.out.splitlines()
    assert lines[0].endswith("as published, 2006Q1 to 2009Q3")
    assert "Units: % change, annualised" in lines
    (given,) = (line.split() for line in lines if line.startswith("2009Q4"))
    assert (float(given[1]), given[-1]) == (-4, "100%")
    assert ("no track record" in printed.err, "Record" in printed.out) == (True, False)


@pytest.mark.slow
def test_a_file_alone_and_all_its_series(run, gdp):
    alone = json.loads(run("forecast gdp.csv --from 1990 --horizon 2 --json").out)
    assert (alone["record_forecasts"], 0.7 < alone["record_crps_ratio"] < 1.15) == (40, True)
    expected = bm.forecast(bm.read_series("gdp.csv")["1990":], 2).to("growth").quantile(0.5)
    assert [row["50%"] for row in alone["table"].values()] == pytest.approx(expected)
    bm.datasets.us_macro()[["realgdp", "realcons"]].assign(one=1.0).to_csv("three.csv")
    line = "three.csv --all --from 1990 --horizon 2 --checkpoint round.jsonl"
    printed = run(f"forecast {line} --csv all.csv")
    assert "2009Q3: realgdp, realcons" in printed.out
    assert "gave no forecast: one" in printed.err
    assert pd.read_csv("all.csv")["series"].tolist() == ["realgdp"] * 2 + ["realcons"] * 2
    assert "Moved by: realcons" in run(f"forecast {line} --column realgdp --no-record").out
    annual = json.loads(run(f"forecast {line} --annualised --json --csv rates.csv").out)["table"]
    assert set(pd.read_csv("rates.csv")["units"]) == {"% change, annualised"}
    median = 100 * ((1 + pd.read_csv("all.csv")["50%"] / 100) ** 4 - 1)
    assert [row["50%"] for row in annual.values()] == pytest.approx(median.tolist(), rel=1e-3)
    assert run(f"forecast {line}").out.count("\n2009Q4 ") == 2
    record = json.loads(run(f"backtest auto {line} --column realgdp --start 2009 --json").out)
    assert record["table"]["1"]["forecasts"] == 3


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("forecast gdp.csv --order 1,0", "chooses its own models"),
        ("forecast gdp.csv --separate", "without --all"),
        ("forecast macro.csv --all --given 2009Q4=1", "names no series"),
        (f"forecast {AR} --method mle --annualised --view 2009Q4:mean=1", "State the median"),
        (f"forecast {AR} --method mle --annualised --transform diff", "Drop one"),
        (f"forecast {AR} --no-record", "--record has no effect"),
        (f"forecast {AR} --all", "--all has no effect"),
        (f"forecast {AR} --method mle --view 2009Q4=1", "DATE:mean"),
        (f"forecast {AR} --method mle --given 2001Q4=1", "period of the forecast"),
        (f"backtest {AR} --outcome latest", "without --vintages"),
        (f"backtest {AR} --vintages", "no vintages"),
        (f"backtest {AR} --plot f.png", "without --rival"),
        ("forecast gdp.csv --save a.csv --csv a.csv", "same file"),
        ("forecast macro.csv --all --series gdp", "--series"),
        ("backtest auto macro.csv --all", "--column"),
    ],
)
def test_mistakes(run, line, message):
    assert message in run(line, code=2).err


def test_a_series_keeps_its_name_in_a_heading(capsys):
    show(None, {"moved_by": "x", "Record of GDP_real": "good"})
    assert capsys.readouterr().out == "Moved by: x\nRecord of GDP_real: good\n"


def test_show_gives_other_units_and_takes_judgement_in_them(run):
    line = f"forecast {AR} --method mle --horizon 4 --json --show year-on-year --given 2010Q3=2"
    result = json.loads(run(line).out)
    assert result["units"] == "% change on a year before"
    assert result["table"]["2010-07-01"]["5%"] == 2
    rate = "forecast arma macro.csv --column unemp --order 1,0 --method mle --horizon 1"
    assert "If it is a rate" in run(rate).err
    level = json.loads(run(f"{rate} --transform diff --show level --json").out)
    assert 9 < level["table"]["2009-10-01"]["50%"] < 10.5


@pytest.mark.slow
def test_rates_in_a_table_stay_as_published(run):
    bm.datasets.us_macro()[["realgdp", "tbilrate", "unemp"]].to_csv("mixed.csv")
    line = "forecast mixed.csv --all --from 1985 --horizon 1 --annualised --transform unemp=diff"
    result = json.loads(run(f"{line} --json").out)
    assert "1985Q1 to 2009Q3" in result["data"]
    assert "differences" in result["modelled"]["tbilrate"]
    assert result["units"] == {
        "realgdp": "% change, annualised",
        "tbilrate": "Level, in the units of the data",
        "unemp": "Change on the quarter before",
    }


@pytest.mark.slow
def test_a_scenario_on_a_table_and_its_report(run, tmp_path):
    bm.datasets.us_macro()[["realgdp", "tbilrate"]].to_csv("two.csv")
    line = "two.csv --all --from 1990 --horizon 2 --given tbilrate:2009Q4=0.3"
    result = json.loads(
        run(f"forecast {line} --given tbilrate:2010Q1=0.4: --json --plot f.png").out
    )
    rows = result["table"]
    assert rows["tbilrate 2009-10-01"]["5%"] == rows["tbilrate 2009-10-01"]["95%"] == 0.3
    assert rows["tbilrate 2010-01-01"]["5%"] > 0.4 > rows["tbilrate 2010-01-01"]["baseline"]
    assert "not their causal effect" in result["scenario"]
    stated = "--given realgdp:2010Q1=2 --show year-on-year --bounds tbilrate=0: --save round.nc"
    run(f"forecast {line} {stated}")
    saved = json.loads(run("forecast round.nc --json").out)
    assert saved["table"]["realgdp 2010-01-01"]["50%"] == pytest.approx(2)
    assert saved["modelled"]["tbilrate"].endswith("never below 0")
    run(f"report {line}")
    page = (tmp_path / "two.html").read_text()
    assert ("0.3 in 2009Q4" in page, page.count("<img")) == (True, 2)
    assert "The largest effect is on realgdp" in page
    assert "Log change" not in page


@pytest.mark.slow
def test_a_saved_forecast_is_shown_in_other_units(run):
    forecast = bm.forecast(bm.datasets.us_gdp()["1990":], 2)
    forecast.save("saved.nc")
    table = json.loads(run("forecast saved.nc --show growth --json").out)["table"]
    expected = forecast.to("growth").quantile(0.5)
    assert [row["50%"] for row in table.values()] == pytest.approx(expected)


@pytest.mark.slow
def test_a_nowcast_and_its_news_since_a_saved_one(run):
    june, july = (bm.datasets.us_indicators(day) for day in ("2016-06-29", "2016-07-29"))
    june["GDPC1"].dropna().to_csv("output.csv")
    for name, table in {"june.csv": june, "july.csv": july}.items():
        table[["INDPRO", "PAYEMS"]].to_csv(name)
    before = json.loads(run("nowcast output.csv june.csv --save june.nc --json").out)
    after = json.loads(run("nowcast output.csv july.csv --since june.nc --json").out)
    (earlier,), (later,) = (own["table"].values() for own in (before, after))
    change = sum(row["impact"] for row in after["news"])
    assert change == pytest.approx(later["mean"] - earlier["mean"])
    assert "News since june.csv" in run("nowcast output.csv july.csv --since june.csv").out
