"""No column vanishes for the spelling of its period, and no projection passes for an outcome."""

import numpy as np
import pandas as pd
import pytest
from babel.dates import get_month_names

import bayesmacro as bm


@pytest.fixture
def saved(tmp_path):
    def write(*rows, encoding="utf-8"):
        text = "".join(";".join(map(str, row)) + "\n" for row in rows)
        (tmp_path / "data.csv").write_bytes(text.encode(encoding))
        return tmp_path / "data.csv"

    return write


@pytest.mark.parametrize("language", ["id", "pl", "tr", "fi", "ru", "el", "sv", "hu", "ro", "cs"])
def test_month_names(saved, language):
    names = get_month_names("wide", "stand-alone", language).values()
    rows = [(f"{name} 2019", 7.5 + number) for number, name in enumerate(names)]
    series = bm.read_series(saved(("date", "x"), *rows))
    assert series.index.month.tolist() == list(range(1, 13))
    assert series.is_monotonic_increasing


@pytest.mark.parametrize(
    ("labels", "first"),
    [
        (["78/79", "79/80", "80/81", "81/82"], "1978"),
        (["FY2016-17", "FY2017-18", "FY2018-19", "FY2019-20 (p)"], "2016"),
        (["FY16", "FY17", "FY18", "FY19"], "2016"),
        (["2015", "2016 1/", "2017²", "2018 (3)"], "2015"),
        (["nov/18", "dez/18", "jan/19", "fev/19"], "2018-11"),
        (["18-Nov", "18-Dec", "19-Jan", "19-Feb"], "2018-11"),
        (["2021M05D03", "2021M05D04", "2021M05D05", "2021M05D06"], "2021-05-03"),
    ],
)
@pytest.mark.parametrize("across", [False, True])
def test_periods_down_or_across(saved, labels, first, across):
    rows = [("date", *labels), ("wheat", 1.5, 2.5, 3.5, 4.5)]
    series = bm.read_series(saved(*(rows if across else zip(*rows, strict=True))))
    assert (series.name, series.tolist()) == ("wheat", [1.5, 2.5, 3.5, 4.5])
    assert series.index[0] == pd.Timestamp(first)


def test_a_column_without_a_known_period_is_refused_or_named(saved):
    years, values = list(range(2010, 2018)), np.arange(9) + 0.5
    with pytest.raises(bm.InputError, match="'2O18', which cannot be read"):
        bm.read_series(saved(("", *years, "2O18"), ("wheat", *values)))
    with pytest.warns(bm.DataWarning, match="under Weight have no period"):
        bm.read_series(saved(("", *years, "Weight"), ("wheat", *values)))


@pytest.mark.parametrize(
    "last",
    [("2018F", 9.5, ""), ("2018 Forecast", 9.5, ""), (2018, "9.5 (F)", ""), (2018, 9.5, "F")],
)
def test_projections_are_left_out_unless_asked_for(saved, last):
    path = saved(("year", "gdp", "status"), *((2010 + n, 1.5 + n, "A") for n in range(8)), last)
    with pytest.warns(bm.DataWarning, match="projections after 2017"):
        assert bm.read_series(path).iloc[-1] == 8.5
    assert bm.read_series(path, projections=True).iloc[-1] == 9.5


def test_the_future_holds_no_outcomes(saved):
    this_year = pd.Timestamp.today().year
    path = saved(("year", "gdp"), *((this_year + n, 50.5 + n) for n in range(-9, 6)))
    with pytest.warns(bm.DataWarning, match="projections after"):
        assert bm.read_series(path).index[-1].year <= this_year + 1


def test_decisions_to_hold_are_part_of_a_list_of_decisions(saved):
    days = pd.Timestamp("2015-01-07") + pd.to_timedelta(
        np.cumsum([0, 19, 70, 33, 95, 12, 51, 140]), "D"
    )
    rates = [1.0, 1.0, 0.75, 0.75, 0.75, 0.5, 0.5, 0.25]
    with pytest.warns(bm.DataWarning, match="end of each month"):
        rate = bm.read_series(saved(("date", "rate"), *zip(days.date, rates, strict=True)))
    assert rate["2015-03":"2015-04"].tolist() == [1.0, 0.75]


@pytest.mark.filterwarnings("ignore:.*is not UTF-8")
@pytest.mark.parametrize("name", ["PIB réel", "Größe", "£m"])
@pytest.mark.parametrize("encoding", ["cp1252", "utf-16-le", "utf-32"])
def test_a_short_western_name_keeps_its_letters(saved, name, encoding):
    path = saved(("date", name), *((year, 0.5) for year in range(1990, 2010)), encoding=encoding)
    assert bm.read_series(path).name == name


def test_twice_a_month_is_not_a_fortnight():
    y = pd.Series(np.arange(48.0) % 5, pd.date_range("2015", periods=48, freq="SMS"))
    with pytest.raises(bm.InputError, match="twice a month"):
        bm.ARMA(y, (1, 0))
