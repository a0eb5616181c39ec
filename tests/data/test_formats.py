"""Dates follow each format's own rules."""

import datetime
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import bayesmacro as bm

MONTHS = pd.date_range("2020", periods=8, freq="MS", name="date")
SERIES = pd.Series(np.arange(8) + 30000.5, MONTHS, name="output")


def assert_is_the_series(found):
    assert (list(found.index), list(found)) == (list(MONTHS), list(SERIES))


@pytest.mark.parametrize("formatted", [True, False])
def test_a_workbook_that_counts_days_from_1904(tmp_path, formatted):
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    book.active.append(["date", "output"])
    for month, value in SERIES.items():
        days = (month.date() - datetime.date(1904, 1, 1)).days
        book.active.append([month.date() if formatted else days, value])
    book.save(tmp_path / "mac.xlsx")
    assert_is_the_series(bm.read_series(tmp_path / "mac.xlsx"))


def test_parquet_dates_are_those_of_their_own_time_zone(tmp_path):
    SERIES.tz_localize("Asia/Tokyo").reset_index().to_parquet(tmp_path / "tokyo.parquet")
    assert_is_the_series(bm.read_series(tmp_path / "tokyo.parquet"))


def test_an_open_document_is_read_unless_its_repeats_are_too_many(tmp_path):
    SERIES.to_excel(tmp_path / "plain.ods", engine="odf")
    assert_is_the_series(bm.read_series(tmp_path / "plain.ods"))
    row = b"<table:table-row"
    with (
        zipfile.ZipFile(tmp_path / "plain.ods") as plain,
        zipfile.ZipFile(tmp_path / "huge.ods", "w") as huge,
    ):
        for name in plain.namelist():
            repeated = row + b' table:number-rows-repeated="9000000"'
            huge.writestr(name, plain.read(name).replace(row, repeated))
    with pytest.raises(bm.InputError, match="above the limit"):
        bm.read_series(tmp_path / "huge.ods")
