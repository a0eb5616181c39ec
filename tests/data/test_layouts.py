"""Tables as offices and spreadsheets lay them out."""

import calendar
import contextlib
import datetime
import gzip
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import bayesmacro as bm
from bayesmacro import limits
from bayesmacro.errors import muted

QUARTERS = ["Q1", "Q2", "Q3", "Q4"]
reusing_files = settings(
    max_examples=300, suppress_health_check=[HealthCheck.function_scoped_fixture]
)


@pytest.fixture
def save(tmp_path):
    """Write rows of cells in the format that the suffix names."""

    def write(rows, suffix="csv", delimiter=",", **other_sheets):
        path = tmp_path / f"table.{suffix}"
        text = "\n".join(delimiter.join("" if c is None else str(c) for c in row) for row in rows)
        if suffix == "xlsx":
            book = openpyxl.Workbook()
            for name, cells in {"Sheet": rows, **other_sheets}.items():
                sheet = book[name] if name in book else book.create_sheet(name)
                for row in cells:
                    sheet.append(row)
            book.save(path)
        elif suffix == "zip":
            with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
                archive.writestr("data.csv", text)
        else:
            path.write_bytes(gzip.compress(text.encode()) if suffix == "gz" else text.encode())
        return path

    return write


def column(labels, header="date"):
    return [[header, "x"], *([label, n + 0.25] for n, label in enumerate(labels))]


def starts(first, count, frequency="QS"):
    return list(pd.date_range(first, periods=count, freq=frequency))


def laid_out(layout, years, values):
    """Return quarterly values as rows of cells, and the `column` that selects them."""
    periods = [(year, quarter) for year in years for quarter in QUARTERS]
    labels, pairs = [f"{y}{q}" for y, q in periods], list(zip(periods, values, strict=True))
    merged = [year if quarter == "Q1" else None for year, quarter in periods]
    other = [value + 1 for value in values]
    if layout == "down":
        return [["period", "other", "x"], *map(list, zip(labels, other, values, strict=True))], "x"
    if layout == "split dates":
        rows = ([y, q, value] for y, ((_, q), value) in zip(merged, pairs, strict=True))
        return [["Year", "Quarter", "x"], *rows], None
    if layout == "long":
        rows = [
            [key, *row]
            for key, own in [("A", other), ("B", values)]
            for row in zip(labels, own, strict=True)
        ]
        return [["geo", "period", "value"], *rows], "B"
    if layout == "across":
        return [["geo", *labels], ["A", *other], ["B", *values]], "B"
    if layout == "years over quarters":
        return [
            ["Item", *merged],
            [None, *QUARTERS * len(years)],
            ["A", *other],
            ["B", *values],
        ], "B"
    rows = ([year, *values[4 * n : 4 * n + 4]] for n, year in enumerate(years))
    return [["Year", *QUARTERS], *rows], None


@pytest.mark.slow
@reusing_files
@given(
    st.sampled_from(["down", "split dates", "long", "across", "years over quarters", "folded"]),
    st.sampled_from(
        [("csv", ","), ("csv", ";"), ("csv", "\t"), ("xlsx", ""), ("gz", ","), ("zip", ",")]
    ),
    st.integers(1900, 2020),
    st.lists(st.integers(-(10**6), 10**6), min_size=8, max_size=20),
    st.booleans(),
)
def test_any_layout_reads_back_equal(save, layout, form, first, quarters, titled):
    years = range(first, first + len(quarters) // 4)
    values = [number / 4 for number in quarters[: 4 * len(years)]]
    rows, name = laid_out(layout, years, values)
    if titled:
        rows = [["National accounts"], [], *rows, [], ["Source: the office"]]
    read = bm.read_series(save(rows, *form), name)
    assert (list(read.index), read.tolist()) == (starts(str(first), len(values)), values)


PIECES = [
    b"2001",
    b"Q1",
    b"-",
    b"03",
    b",",
    b";",
    b"\t",
    b"\n",
    b"\r",
    b'"',
    b"1.5",
    b" ",
    b"date",
    b"\0",
    b"\xff",
]
SIGNATURES = [
    b"",
    b"PK\x03\x04",
    b"\x1f\x8b",
    b"PAR1",
    b"\xd0\xcf\x11\xe0",
    b"\xff\xfe",
    b"date,x\n2000,1\n",
]


@reusing_files
@given(
    st.sampled_from(SIGNATURES),
    st.binary() | st.lists(st.sampled_from(PIECES), max_size=60).map(b"".join),
)
def test_any_bytes_give_data_or_an_input_error(tmp_path, signature, content):
    (tmp_path / "file").write_bytes(signature + content)
    with muted(), contextlib.suppress(bm.InputError):
        read = bm.read_series(tmp_path / "file")
        assert read.index.is_monotonic_increasing
        assert read.dtype == float
    with muted(), contextlib.suppress(bm.InputError):
        assert len(bm.read_panel(tmp_path / "file"))


@pytest.mark.parametrize(
    ("header", "labels", "first", "frequency"),
    [
        ("date", ["20051", "20052", "20053", "20054", "20061"], "2005", "QS"),
        ("quarter", ["200503", "200504", "200601", "200602"], "2005-07", "QS"),
        ("quarter", ["2005-3", "2005-4", "2006-1"], "2005-07", "QS"),
        ("date", ["2005/ 1- 3.", "4- 6.", "7- 9.", "10-12.", "2006/ 1- 3."], "2005", "QS"),
        ("date", ["T305", "T405", "T106"], "2005-07", "QS"),
        ("date", ["3Q05", "4Q05", "1Q06"], "2005-07", "QS"),
        ("date", ["2005 III", "2005 IV", "2006 I"], "2005-07", "QS"),
        ("date", ["2005.5", "2005.75", "2006", "2006.25"], "2005-07", "QS"),
        ("date", ["2005.2", "2005.3", "2005.4", "2006.1"], "2005-04", "QS"),
        ("date", ["2005.09", "2005.1", "2005.11", "2005.12"], "2005-09", "MS"),
        ("date", ["2020-W52", "2020-W53", "2021-W01"], "2020-12-21", "W-MON"),
        ("date", ["2005", "2006r", "2007p"], "2005", "YS"),
        ("date", ["juil.-05", "août-05", "sept.-05"], "2005-07", "MS"),
        ("date", ["nov-05", "dic-05", "ene-06"], "2005-11", "MS"),
        ("year", ["1998/99", "1999/00", "2000/01"], "1998", "YS"),
        ("year", ["2003-04", "2004-05", "2005-06", "2006-07"], "2003", "YS"),
    ],
)
def test_spellings_of_periods(save, header, labels, first, frequency):
    read = bm.read_series(save(column(labels, header)))
    assert list(read.index) == starts(first, len(labels), frequency)


@pytest.mark.parametrize("mark", ["(NA)", "(D)", "---", ".....", "n.d.", "***", "#N/A N/A", ".b"])
def test_marks_for_missing_values(save, mark):
    read = bm.read_series(save([["year", "x"], [1990, 7], [1991, mark], [1992, 9]]))
    np.testing.assert_array_equal(read, [7, np.nan, 9])


def test_a_merged_header_names_all_its_columns(save):
    head = [["Time", "North", None, "South", None], [None, "raw", "adjusted", "raw", "adjusted"]]
    path = save([*head, *([f"1995 Q{q}", q, 10 + q, 20 + q, 30 + q] for q in (1, 2, 3))], "xlsx")
    assert bm.read_series(path, "South / adjusted").tolist() == [31, 32, 33]
    with pytest.raises(bm.InputError, match="'North / raw', 'North / adjusted'"):
        bm.read_series(path, "North")


def test_tables_side_by_side_keep_their_own_dates(save):
    left = [[1995, 1.5], [1996, 2.5], *[[None, None]] * 3]
    right = [
        [f"{period}", n + 0.25]
        for n, period in enumerate(pd.period_range("1998Q1", periods=5, freq="Q"))
    ]
    rows = [[*a, None, *b] for a, b in zip(left, right, strict=True)]
    path = save([[None, "GDP", None, None, "GDP"], *rows], "xlsx")
    assert bm.read_series(path, "GDP", frequency="annual").tolist() == [1.5, 2.5]
    assert list(bm.read_series(path, "GDP", frequency="quarterly").index) == starts("1998", 5)
    with pytest.raises(bm.InputError, match="frequency="):
        bm.read_series(path, "GDP")


def test_periods_are_preferred_to_release_dates(save):
    rows = [[f"1995-{3 * q + 1:02}-27", f"1995Q{q}", q] for q in (1, 2, 3)]
    path = save([["release_date", "period", "x"], *rows])
    assert list(bm.read_series(path).index) == starts("1995", 3)


def test_a_thirteenth_month_is_the_year(save):
    rows = [["ID", 1995, f"M{month:02}", month] for month in range(1, 14)]
    path = save([["series_id", "year", "period", "value"], *rows], delimiter="\t")
    assert bm.read_series(path, frequency="monthly").tolist() == list(range(1, 13))


def test_a_row_a_year_with_a_column_a_month(save):
    rows = [["Year", *calendar.month_abbr[1:]], [1995, *range(12)], [1996, 12, 13]]
    read = bm.read_series(save(rows))
    assert (list(read.index), read.tolist()) == (starts("1995", 14, "MS"), list(range(14)))


def test_values_that_look_like_years_are_values(save):
    rows = [["geo", 1995, 1996, 1997], ["XX", 1900, 1950, 2100]]
    assert bm.read_series(save(rows)).tolist() == [1900, 1950, 2100]


def test_a_column_chooses_its_sheet(save):
    daily = column(day.to_pydatetime() for day in pd.bdate_range("2019", periods=50))
    path = save(daily, "xlsx", Annual=[["year", "slow"], [1995, 1], [1996, 2]])
    assert bm.read_series(path, "slow").tolist() == [1, 2]


def test_columns_aligned_by_spaces(save):
    assert bm.read_series(save(column([1995, 1996]), delimiter="    ")).tolist() == [0.25, 1.25]


def test_the_xml_that_some_sites_call_xls(tmp_path):
    rows = "".join(
        "<Row>" + "".join(f"<Cell><Data>{cell}</Data></Cell>" for cell in row) + "</Row>"
        for row in column([1995, 1996])
    )
    space = "urn:schemas-microsoft-com:office:spreadsheet"
    sheet = f'<Worksheet ss:Name="A"><Table>{rows}</Table></Worksheet>'
    (tmp_path / "a.xls").write_text(
        f'<Workbook xmlns="{space}" xmlns:ss="{space}">{sheet}</Workbook>'
    )
    assert bm.read_series(tmp_path / "a.xls").tolist() == [0.25, 1.25]


def test_dates_that_a_spreadsheet_half_swapped_are_refused(save):
    days = pd.bdate_range("2019-01-01", "2019-12-31")
    cells = [datetime.date(2019, d.day, d.month) if d.day < 13 else f"{d:%d/%m/%Y}" for d in days]
    with pytest.raises(bm.InputError, match="swap"):
        bm.read_series(save(column(cells), "xlsx"))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([["No", "Name", 1995, 1996, 1997], ["1.1", "A", "3.100", "3.200", "3.300"]], "decimal="),
        ([["year", "A"], [1995, "900 mn"], [1996, "1.2 bn"]], "one unit"),
    ],
)
def test_numbers_with_two_readings_are_refused(save, rows, message):
    with pytest.raises(bm.InputError, match=message):
        bm.read_series(save(rows, delimiter=";"), "A")


@pytest.mark.parametrize(
    "names",
    [
        ("3.1", "3.10"),
        ("9" * 18, "9" * 17 + "8"),
        ("55", "55p"),
        ("NA", "NZ"),
        ("007", "7"),
        ("1", "2", "3b"),
    ],
)
def test_identifiers_stay_apart(save, names):
    panel = bm.read_panel(save([["id", "year", "pay"], *([name, 1995, 10] for name in names)]))
    assert panel["id"].astype(str).tolist() == list(names)


def test_a_panel_keeps_months_and_sparse_rows(save):
    rows = [
        ["Fiji", "11.2019", 5, 1, 1],
        ["Fiji", "12.2019", 6, 1, 1],
        ["Isle of Man", "01.2020", 7],
    ]
    panel = bm.read_panel(save([["name", "month", "pay", "a", "b"], *rows], delimiter=";"))
    assert (list(panel["month"]), list(panel["pay"])) == (starts("2019-11", 3, "MS"), [5, 6, 7])


def test_a_stray_cell_in_the_far_corner_is_refused(save):
    path = save(column([1995, 1996]), "xlsx")
    book = openpyxl.load_workbook(path)
    book.active["XFD1048576"] = "stray"
    book.save(path)
    with pytest.raises(bm.InputError, match="limit"):
        bm.read_series(path)


@pytest.mark.parametrize(
    ("limit", "suffix"),
    [
        ("FILE_CELLS", "csv"),
        ("FILE_CELLS", "xlsx"),
        ("OBSERVATIONS", "csv"),
        ("FILE_BYTES", "gz"),
        ("FILE_BYTES", "zip"),
    ],
)
def test_limits_hold_in_every_format(save, monkeypatch, limit, suffix):
    path = save(
        [["date", "x"], *([f"{day:%F}", 1] for day in pd.date_range("2000", periods=900))], suffix
    )
    monkeypatch.setattr(limits, limit, 5000 if limit == "FILE_BYTES" else 500)
    with pytest.raises(bm.InputError, match="limit"):
        bm.read_series(path)


@pytest.mark.parametrize(
    ("frequency", "count", "last"), [("annual", 93, 22996.1), ("quarterly", 302, 24851.8)]
)
def test_the_beas_tables_side_by_side(data_folder, frequency, count, last):
    path = data_folder / "layouts" / "bea_gdplev.xlsx"
    read = bm.read_series(path, "GDP in billions of current dollars", frequency=frequency)
    assert (len(read), read.iloc[-1]) == (count, last)


def test_the_imfs_merged_headers(data_folder):
    path = data_folder / "layouts" / "imf_ifs_merged_headers.xls"
    cells = pd.read_excel(path, header=None, engine="calamine")
    top = cells.index[cells.eq("Denmark").any(axis=1)][0]
    unit = "National Currency at 2005 prices"
    (place,) = cells.columns[cells.loc[top].ffill().eq("Denmark") & cells.eq(unit).any()]
    expected = pd.to_numeric(cells[place], errors="coerce").dropna()
    with muted():
        assert bm.read_series(path, f"Denmark / {unit}").dropna().tolist() == expected.tolist()


@pytest.mark.parametrize("spelling", ["de", "DE.", "\uff24\uff25"])
@pytest.mark.parametrize("choice", [{"column": "DE"}, {"where": {"geo": "DE"}}])
def test_a_key_spelt_in_two_ways_loses_no_row(tmp_path, spelling, choice):
    path = tmp_path / "long.csv"
    path.write_text(
        f"year,geo,value\n2001,{spelling},1\n2002,DE,2\n2003,DE,3\n2002,FR,4\n", "utf-8"
    )
    with pytest.raises(bm.InputError, match="Row 2 has .* which may mean 'DE'"):
        bm.read_series(path, **choice)


@pytest.mark.parametrize(
    "text",
    [
        "year,A,B\n2001,1,\n2002,2,4\n2003,3,5\n",
        "geo,2001,2002,2003\nA,1,2,3\nB,,4,5\n",
        "unique_id,ds,y\nA,2001,1\nA,2002,2\nA,2003,3\nB,2002,4\nB,2003,5\n",
    ],
)
def test_a_whole_table_in_any_layout(tmp_path, text):
    (tmp_path / "table.csv").write_text(text)
    table = bm.read_table(tmp_path / "table.csv")
    np.testing.assert_array_equal(table, [[1, np.nan], [2, 4], [3, 5]])
    assert (list(table), list(table.index.year)) == (["A", "B"], [2001, 2002, 2003])


def test_a_bad_column_is_named_and_loses_no_other(tmp_path):
    (tmp_path / "table.csv").write_text("year,A,B\n2001,1,about 3\n2002,2,4\n2003,3,5\n")
    with pytest.warns(bm.DataWarning, match="B is left out. Row 2"):
        assert bm.read_table(tmp_path / "table.csv").to_dict("list") == {"A": [1, 2, 3]}
