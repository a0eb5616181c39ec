import contextlib
import http.server
import threading
import time

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesmacro as bm
from bayesmacro import limits
from bayesmacro.data import dates
from bayesmacro.data.readers import cells
from bayesmacro.errors import muted

SERIES = pd.Series(
    [1234.5, 1240.25, np.nan, -3.5, 1260, 1271.125], pd.date_range("1990", periods=6, freq="QS")
)
PANEL = pd.DataFrame(
    {
        "id": [1, 1, 2, 2],
        "year": [1990, 1991] * 2,
        "sex": ["F", "F", "M", "M"],
        "pay": [1200.5, 1300.25, np.nan, 950],
    }
)


@pytest.fixture
def write(tmp_path):
    def to_file(text, encoding="utf-8"):
        (tmp_path / "data.csv").write_bytes(text.encode(encoding))
        return tmp_path / "data.csv"

    return to_file


def same(read, expected=SERIES):
    assert list(read.index) == list(expected.index)
    np.testing.assert_array_equal(read, expected)


@pytest.mark.parametrize(
    ("name", "options", "count", "first", "last"),
    [
        ("abs_key_aggregates.xlsx", {"column": "A2304402X"}, 259, "1959-09", 610298),
        ("bea_nipa_table.csv", {"column": "Gross domestic product"}, 313, "1947-04", 3.8),
        ("census_year_by_month.xlsx", {}, 382, "1992", 118113),
        ("bundesbank_de_semicolon.csv", {}, 5964, "1999-01-04", 1.0878),
        (
            "destatis_genesis.csv",
            {"column": "Change on previous month", "dash": 0},
            365,
            "1991-02",
            0.4,
        ),
        ("eurostat_new_monthly.tsv", {"column": "DE"}, 550, "1980", 2.617),
        ("eurostat_sdmx.csv", {"where": {"geo": "IT"}}, 94, "1999-10", 502022.5),
        ("fred_md_2024-03_first_200_lines.csv", {"column": "INDPRO"}, 198, "1959", 40.2049),
        ("fred_new_blank_missing.csv", {}, 6606, "1999-01-04", 58.5),
        ("fred_new_observation_date.csv", {}, 314, "1947", 23685.287),
        ("fred_old_DATE_header.csv", {}, 249, "1955", 497209),
        ("oecd_sdmx.csv", {"column": "AUS / HPI_YDH"}, 20, "2005", 121.043279986486),
        ("ons_annual_quarterly.csv", {"frequency": "quarterly"}, 279, "1955", 639452),
        ("statcan_database_loading.csv", {"column": "Services"}, 66, "2018", 172.7),
        ("worldbank_wide.csv", {"column": "ZAF"}, 55, "1961", 1.26465137815678),
        ("yahoo_finance.csv", {"column": "Adj Close"}, 252, "2018-08-15", 25579.390625),
    ],
)
def test_downloads(data_folder, name, options, count, first, last):
    read = bm.read_series(data_folder / "layouts" / name, **options)
    assert (read.count(), read.index[0], read.iloc[-1]) == (count, pd.Timestamp(first), last)
    if options.keys() & {"column", "where"}:
        with pytest.raises(bm.InputError, match=r"holds \d+ series.*column="):
            bm.read_series(data_folder / "layouts" / name)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    ("delimiter", "decimal"), [(",", "."), (";", ","), ("\t", "."), ("\t", ",")]
)
def test_encodings_and_number_formats(write, encoding, delimiter, decimal):
    def dressed(table):
        def number(value):
            return f"{value:,}".translate(str.maketrans(",.", ",." if decimal == "." else ".,"))

        text = table.to_csv(
            sep=delimiter, float_format=number, na_rep="..", index=False, lineterminator="\r\n"
        )
        return write(f"Prices in €\r\n\r\n{text}\r\nSource: an office, 2020\r\n", encoding)

    same(bm.read_series(dressed(SERIES[::-1].rename_axis("date").reset_index(name="GDP"))))
    pd.testing.assert_frame_equal(bm.read_panel(dressed(PANEL)).reset_index(drop=True), PANEL)


@pytest.mark.parametrize("suffix", ["xlsx", "dta", "parquet"])
def test_binary_formats(tmp_path, suffix):
    def saved(table):
        method = {"xlsx": "to_excel", "dta": "to_stata"}.get(suffix, "to_parquet")
        getattr(table, method)(
            tmp_path / f"a.{suffix}", **({"index": False} if suffix == "xlsx" else {})
        )
        return tmp_path / f"a.{suffix}"

    same(bm.read_series(saved(SERIES.rename_axis("date").reset_index(name="GDP"))))
    pd.testing.assert_frame_equal(bm.read_panel(saved(PANEL)).reset_index(drop=True), PANEL)


@pytest.mark.parametrize(
    "label",
    [
        "{y}Q{q}",
        "{y}-Q{q}",
        "Q{q} {y}",
        "{y}q{q}",
        "{y}:{q}",
        "{y}M{m:02}",
        "{y}:{m:02}",
        "{y} {n}",
        "1/{m}/{y}",
        "{m}/1/{y}",
        "01.{m:02}.{y}",
        "{y},{q}",
        "{y},Q{q}",
        "{y},{n}",
    ],
)
def test_date_forms_down_and_across(write, label):
    labels = [
        label.format(y=d.year, q=d.quarter, m=d.month, n=d.strftime("%b").upper())
        for d in SERIES.index
    ]
    values = [f"{value} p" if value > 0 else f"{value}" for value in SERIES]
    header = "year,quarter,x" if "," in label else "date,x"
    same(
        bm.read_series(write("\n".join([header, *map(",".join, zip(labels, values, strict=True))])))
    )
    if "," not in label:
        same(
            bm.read_series(
                write(f"geo,{','.join(labels)}\nA,1,2,3,4,5,6\nB,{','.join(values)}"), "B"
            )
        )


@given(
    st.dates(pd.Timestamp("1700").date(), pd.Timestamp("2150").date()),
    st.sampled_from(
        [
            "%Y-%m-%d",
            "%d/%m/%Y",
            "%m/%d/%Y",
            "%d.%m.%Y",
            "%d %b %Y",
            "%B %d, %Y",
            "%Y%m%d",
            "%Y-%m-%dT00:00:00Z",
        ]
    ),
)
def test_written_dates_are_read_back(date, form):
    assert dates.parse(date.strftime(form), form.startswith("%d"))[0].date() == date


@given(
    st.floats(-1e12, 1e12), st.integers(0, 6), st.sampled_from([",.", ".,", " ,", "'.", "\u00a0,"])
)
def test_written_numbers_are_read_back(value, digits, marks):
    text = f"{value:,.{digits}f}".translate(str.maketrans(",.", marks))
    assert cells.parse(text, marks[1]) == float(f"{value:.{digits}f}")


@given(st.text(max_size=12))
def test_any_text_is_read_or_declined(text):
    assert isinstance(cells.parse(text, "."), float | None)
    assert isinstance(dates.parse(text, False), tuple | None)


@pytest.mark.parametrize(
    ("text", "message", "remedy", "last"),
    [
        (
            "date,x\n01/02/2000,1\n01/03/2000,2\n01/04/2000,3",
            "date order is ambiguous",
            {"dayfirst": True},
            3,
        ),
        (
            "date;x\n2000;1.234\n2001;2.345",
            "number format of x is ambiguous",
            {"decimal": ","},
            2345,
        ),
        ("date,x,y\n2000,1,2\n2001,3,4", "2 series: 'x', 'y'", {"column": "y"}, 4),
        (
            "date,geo,value\n2000,A,1\n2001,A,2\n2000,B,3\n2001,B,4",
            "by geo: 'A', 'B'",
            {"where": {"geo": "B"}},
            4,
        ),
    ],
)
def test_ambiguity_is_named_and_can_be_settled(write, text, message, remedy, last):
    with pytest.raises(bm.InputError, match=f"{message}.*{next(iter(remedy))}="):
        bm.read_series(write(text))
    assert bm.read_series(write(text), **remedy).iloc[-1] == last


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,x\n2000,1\n2001,1O.5\n2002,3", "Row 3 of x holds '1O.5'"),
        ("date,x\n2000Q1,1\n2000Q2,2\n2000Q5,2\n2000Q4,3", "Row 4 has numbers"),
        ("date,x\n2000Q1,1\n2000Q2,2\n2000Q3,2\n200Q4,3", "Row 5 has numbers"),
        ("date,x\n2000,1\n2001,2\n2001,3", "duplicate date.*rows 3, 4"),
        ("date,x\n2000,1,5\n2001,2,5", "more cells than the header"),
        ("a,b\n1,2\n3,4", "no column or row of dates"),
        ("", "no column or row of dates"),
        ("PAR1 broken", "Cannot read"),
    ],
)
def test_faults_are_named_by_row(write, text, message):
    with pytest.raises(bm.InputError, match=message):
        bm.read_series(write(text))


def test_what_spreadsheets_leave_behind(write):
    read = bm.read_series(write("Date,x\n32874,3.5-\n32905,(2)\n32933,\uff11\nTotal,9"))
    same(read, pd.Series([-3.5, -2, 1], pd.date_range("1990", periods=3, freq="MS")))
    panel = bm.read_panel(write("id,city,pay\n1,Zu\u0308rich,5\n2,Z\u00fcrich,6\nTotal,,11"))
    assert (panel["city"].nunique(), panel["pay"].tolist()) == (1, [5, 6])


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(bm.InputError, match="above the limit"):
        bm.read_series(tmp_path / "huge.csv")


@pytest.fixture
def fred(tmp_path, monkeypatch):
    monkeypatch.setenv("BAYESMACRO_CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    requests = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            name = self.path.split("=")[1]
            requests.append(name)
            time.sleep(name == "SLOW")
            with contextlib.suppress(OSError):
                self.send_response(404 if name == "NONE" else 200)
                self.end_headers()
                page = getattr(self.server, "outage", None) or SERIES.to_csv(header=[name])
                self.wfile.write((page if name == "GDP" else "<html>").encode())

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server, f"http://127.0.0.1:{server.server_port}/", requests
        server.shutdown()


def test_fred_caches_and_explains(fred):
    server, url, requests = fred
    for _ in range(2):
        same(bm.datasets.fred("gdp", url=url))
    assert requests == ["GDP"]
    for name, message in [
        ("NONE", "no series"),
        ("PAGE", "no data"),
        ("SLOW", "Cannot reach"),
        ("../x", "not a FRED id"),
    ]:
        with pytest.raises(bm.InputError, match=message):
            bm.datasets.fred(name, url=url, timeout=0.5)
    server.shutdown()
    server.server_close()
    with pytest.warns(bm.DataWarning, match="copy of"):
        same(bm.datasets.fred("GDP", url=url, refresh=True))
    with muted(), pytest.raises(bm.InputError, match="Cannot reach"):
        bm.datasets.fred("OTHER", url=url)


@pytest.mark.parametrize("page", ["<html>GDP is down</html>", "GDP is being updated\nSorry"])
def test_an_outage_page_never_replaces_a_good_copy(fred, page):
    server, url, _ = fred
    bm.datasets.fred("GDP", url=url)
    server.outage = page
    with pytest.warns(bm.DataWarning, match="copy of"):
        same(bm.datasets.fred("GDP", url=url, refresh=True))
    same(bm.datasets.fred("GDP", url=url))
