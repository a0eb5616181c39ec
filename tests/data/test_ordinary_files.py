import datetime
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

import bayesmacro as bm
from bayesmacro.data import dates, regressors
from bayesmacro.data.series import columns_of

QUARTERS = pd.date_range("2000", periods=12, freq="QS")
LEVELS = 100.5 + np.arange(12)


@pytest.fixture
def file(tmp_path):
    def written(*lines, name="data.csv"):
        (tmp_path / name).write_text("\n".join(lines) + "\n", encoding="utf-8")
        return tmp_path / name

    return written


@pytest.fixture
def book():
    book = openpyxl.Workbook()
    for row in [("date", "gdp"), *zip(QUARTERS.to_pydatetime(), LEVELS, strict=True)]:
        book.active.append(row)
    return book


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("2001年", "2001-01-01"),
        ("平成元年4月", "1989-04-01"),
        ("令和2年7-9月期", "2020-07-01"),
        ("昭和60年\uff11\uff12月24日", "1985-12-24"),
        ("S49.9.24", "1974-09-24"),
        ("R1.5", "2019-05-01"),
        ("H30年", "2018-01-01"),
    ],
)
def test_japanese_dates(cell, expected):
    assert dates.parse(cell, False)[0] == pd.Timestamp(expected)


@pytest.mark.parametrize("encoding", ["utf-8", "cp932"])
def test_japanese_years_across_a_change_of_era(tmp_path, encoding):
    text = "年,値\n平成29年,1\n平成30年,2\n令和元年,3\n令和\uff12年,4\n"
    (tmp_path / "a.csv").write_text(text, encoding)
    y = bm.read_series(tmp_path / "a.csv")
    assert (y.name, y.index.year.tolist()) == ("値", [2017, 2018, 2019, 2020])


@pytest.mark.parametrize(
    "lines",
    [
        ("TIME_PERIOD,OBS_VALUE,OBS_STATUS", "2022,1.5,A", "2023,2.5,E", "2024,3.5,F"),
        ("geo\\TIME_PERIOD\t2022\t2023\t2024", "DE\t1.5\t2.5 p\t3.5 f"),
    ],
    ids=["SDMX", "Eurostat"],
)
def test_values_that_are_flagged_as_forecasts_are_no_outcomes(file, lines):
    with pytest.warns(bm.DataWarning, match="projections after 2023"):
        assert bm.read_series(file(*lines)).tolist() == [1.5, 2.5]


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame({"DATE": QUARTERS.astype(str), "a": LEVELS, "b": LEVELS}),
        pd.DataFrame({"quarter": QUARTERS.to_period("Q").astype(str), "a": LEVELS, "b": LEVELS}),
        pa.table({"date": pa.array(QUARTERS.date, pa.date64()), "a": LEVELS, "b": LEVELS}),
        pd.DataFrame({"a": LEVELS, "b": LEVELS}, QUARTERS).to_xarray(),
    ],
    ids=["text", "quarters", "date64", "Dataset"],
)
def test_a_table_is_dated_by_its_column_of_dates(table):
    changes = bm.change(table)
    assert (list(changes), list(changes.index)) == (["a", "b"], list(QUARTERS[1:]))


def test_a_hidden_sheet_is_read_only_by_name(book, tmp_path):
    hidden = book.create_sheet("old")
    hidden.sheet_state = "hidden"
    for row in [("date", "gdp"), *((f"{1900 + n}", 7.5 + n) for n in range(120))]:
        hidden.append(row)
    book.save(tmp_path / "a.xlsx")
    np.testing.assert_array_equal(bm.read_series(tmp_path / "a.xlsx"), LEVELS)
    assert len(bm.read_series(tmp_path / "a.xlsx", sheet="old")) == 120


@pytest.mark.parametrize("cell", ["#REF!", "=B12*1.01"])
def test_an_error_or_a_formula_without_a_result_is_missing(book, tmp_path, cell):
    book.active["B7"] = cell
    book.save(tmp_path / "a.xlsx")
    assert bm.read_series(tmp_path / "a.xlsx").isna().tolist() == [n == 5 for n in range(12)]


def test_a_file_with_two_readings_is_refused(file):
    with pytest.raises(bm.InputError, match="ambiguous"):
        bm.read_series(file("year\tx", "2000\t950", "2001\t990", "2002\t1.040"))
    with pytest.raises(bm.InputError, match="several columns"):
        bm.read_series(file("item,2001,,2002,,2003,", ",lo,hi,lo,hi,lo,hi", "A,1,9,2,8,3,7"))


def test_projections_are_no_outcomes(file):
    path = file("Country,2020,2021,2022,2023,Estimates Start After", "A,1.5,2.5,3.5,4.5,2021")
    with pytest.warns(bm.DataWarning, match="projections after 2021"):
        assert bm.read_series(path).tolist() == [1.5, 2.5]
    table = pd.DataFrame({"2001-11-15": LEVELS, "2002-02-15": LEVELS}, QUARTERS)
    with pytest.warns(bm.DataWarning, match="projections"):
        assert bm.Vintages(table).table.count().tolist() == [7, 8]


def test_first_releases_are_no_vintages(file):
    rows = [
        f"{d.date()},{x},{(d + pd.DateOffset(months=4)).date()}"
        for d, x in pd.Series(LEVELS, QUARTERS).items()
    ]
    with pytest.raises(bm.InputError, match="only its first release"):
        bm.read_vintages(file("period_start_date,X,realtime_start_date", *rows))


def test_one_odd_row_spares_the_file(file, tmp_path):
    rows = [
        "code,year,x",
        "A,1,4",
        *(f"{c},{y},{y - 1949}" for c in "AB" for y in range(1950, 1954)),
    ]
    assert bm.read_series(file(*rows, rows[-1]), "B").tolist() == [1, 2, 3, 4]
    with pytest.raises(bm.InputError, match="Row 2 has the date '1'"):
        bm.read_series(file(*rows), "A")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("README.txt", "Released\n" + "2003-01-28  1\n2003-04  2  3\n" * 9)
        archive.write(file(*rows), "data.csv")
    assert len(bm.read_series(tmp_path / "a.zip", "B")) == 4


def test_calendars_that_are_slightly_uneven():
    months = pd.date_range("1990-03", periods=12, freq="3MS")
    mixed = months[:5].append(months[5:] + pd.offsets.MonthEnd(0))
    assert bm.change(pd.Series(LEVELS, mixed)).tolist() == [1] * 11
    weeks = [
        pd.Timestamp(y, 1, 1) + pd.Timedelta(weeks=n) for y in range(2000, 2012) for n in range(52)
    ]
    assert bm.change(pd.Series(np.arange(624), weeks)).tolist() == [1] * 623


def test_a_tables_dates_are_no_series():
    two = {"a": LEVELS, "b": LEVELS}
    by_parts = {"year": QUARTERS.year, "quarter": QUARTERS.quarter}
    for table in (pa.table({"date": QUARTERS.date, **two}), pd.DataFrame(by_parts | two)):
        assert bm.change(table).stack().index.tolist()[:2] == [(QUARTERS[1], c) for c in "ab"]
    assert list(bm.change(pd.Series(LEVELS, QUARTERS).to_xarray()).index) == list(QUARTERS[1:])
    long = pd.DataFrame({"date": QUARTERS.repeat(2), "geo": ["a", "b"] * 12, "value": 1.0})
    with pytest.raises(bm.InputError, match="long table"):
        columns_of(long)


def test_a_quarterly_predictor_in_a_monthly_table_is_known_at_the_quarters_end():
    y = pd.Series(0.0, pd.date_range("2000", periods=36, freq="MS"))
    with pytest.warns(bm.DataWarning, match="every 3 months"):
        matched = regressors.on_periods(pd.Series(LEVELS, QUARTERS).reindex(y.index), y, "x")
    assert matched.dropna().index.month.unique().tolist() == [3, 6, 9, 12]


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2000-02-15", periods=40, freq=pd.DateOffset(months=3)),
        pd.date_range("2000-01-01", periods=40, freq=pd.offsets.Week()),
        pd.date_range(
            "2000", periods=40, freq="QS", tz=datetime.timezone(datetime.timedelta(hours=2), "CEST")
        ),
    ],
)
def test_whatever_saves_also_loads(tmp_path, index):
    y = pd.Series(np.random.default_rng(0).normal(size=40), index)
    bm.ARMA(y, (1, 0)).fit().save(tmp_path / "fit.nc")
    assert (bm.load(tmp_path / "fit.nc").model.y.index == index).all()


@pytest.mark.parametrize("start", ["2021-03-26", "2021-10-29"])
def test_hours_across_a_clock_change_keep_their_moments(tmp_path, start):
    hours = pd.date_range(start, periods=120, freq="h", tz="Europe/Berlin", name="date")
    load = pd.Series(np.arange(120.0), hours, name="load")
    load.to_frame().to_parquet(tmp_path / "a.parquet")
    load.to_csv(tmp_path / "a.csv")
    read = {name: bm.read_series(tmp_path / name) for name in ("a.parquet", "a.csv")}
    for series in read.values():
        assert list(series.items()) == list(load.items())
    assert [str(series.index.tz) for series in read.values()] == ["Europe/Berlin", "UTC"]
    offsets = pd.Index([datetime.datetime.fromisoformat(str(hour)) for hour in hours], object)
    for labels in (hours.astype(str), offsets):
        assert list(bm.change(load.set_axis(labels)).items()) == list(load.diff()[1:].items())


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Argentina/Buenos_Aires", "UTC"])
def test_months_in_a_zone_keep_their_local_dates(tmp_path, zone):
    months = pd.date_range("2008", periods=12, freq="MS", name="date")
    pd.DataFrame({"x": LEVELS}, months.tz_localize(zone)).to_parquet(tmp_path / "a.parquet")
    assert list(bm.read_series(tmp_path / "a.parquet").index) == list(months)


def test_a_history_of_rate_changes_gives_the_rate_in_force(file):
    changes = {"08 Feb 01": 5.75, "05 Apr 01": 5.5, "10 May 01": 5.25, "02 Aug 01": 5.0}
    changes |= {"18 Sep 01": 4.75, "04 Oct 01": 4.5, "29 Oct 01": 4.25, "06 Feb 02": 4.0}
    path = file("Date Changed,Rate", *(f"{day},{x}" for day, x in reversed(changes.items())))
    with pytest.warns(bm.DataWarning, match="end of each month"):
        monthly = bm.read_series(path)
    assert monthly["2001-02":"2001-06"].tolist() == [5.75, 5.75, 5.5, 5.25, 5.25]
    assert (monthly["2001-10-01"], len(monthly)) == (4.25, 13)
    with pytest.warns(bm.DataWarning, match="end of each quarter"):
        assert bm.read_series(path, frequency="quarterly").tolist() == [5.75, 5.25, 4.75, 4.25, 4]


def test_weeks_with_mistyped_dates_are_no_history_of_changes(file):
    weeks = pd.date_range("2001-01-05", periods=40, freq="7D").to_numpy().copy()
    weeks[[5, 20]] += np.array([40, 3000], "timedelta64[D]")
    with pytest.raises(bm.InputError, match="not evenly spaced"):
        bm.read_series(file("date,x", *(f"{str(day)[:10]},{n}" for n, day in enumerate(weeks))))


def test_headers_that_are_phrases_down_several_rows(file):
    rows = (f"{1900 + n // 12}.{n % 12 + 1:02},{n + 1},{n + 2},{n + 3}" for n in range(30))
    path = file(",S&P,,Real", ",Comp.,,Comp.", "Date,Price,Dividend,Price", *rows)
    assert bm.read_table(path).iloc[0].tolist() == [1, 2, 3]
