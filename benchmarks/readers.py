"""The readers' speed against pandas, their growth with the file, and how fast they refuse.

Usage: readers.py [speed] [refusals]
"""

import gzip
import io
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
from common import apart, fastest, parts, peak_gigabytes, timed

import bayesmacro as bm

ROWS = 500_000


def show(title, rows):
    print(f"\n{title}\n{pd.DataFrame(rows).T.round(2).to_string()}", flush=True)


def panel(count):
    rng, rows = np.random.default_rng(0), np.arange(count)
    columns = {"id": rows // 10, "year": 2000 + rows % 10, "age": rng.integers(20, 65, count)}
    region, pay = rng.choice(["North", "South"], count), rng.lognormal(10, 1, count).round(2)
    return pd.DataFrame({**columns, "region": region, "pay": pay})


def series(count):
    values = np.random.default_rng(0).normal(size=count).round(4)
    return pd.DataFrame({"date": pd.date_range("1750", periods=count), "value": values})


def one_read(kind, path):
    read = getattr(bm, f"read_{kind}")
    before = peak_gigabytes()
    seconds = fastest(lambda: read(path))
    memory = peak_gigabytes() - before
    return {"time": seconds, "memory": memory, "pandas": fastest(lambda: pd.read_csv(path))}


def speed():
    rows = {}
    with tempfile.TemporaryDirectory() as folder:
        for make, count in ((panel, ROWS), (series, 150_000)):
            costs = []
            for size in (count // 10, count):
                make(size).to_csv(f"{folder}/table.csv", index=False)
                costs.append(pd.Series(apart("one_read", make.__name__, f"{folder}/table.csv")))
            tenth, whole = costs
            rows[f"{make.__name__} of {count:,} rows"] = {
                "time over pandas": whole["time"] / whole["pandas"],
                **(whole / tenth)[["time", "memory"]].add_suffix(" over a tenth's"),
            }
    show("Reading a CSV file", rows)


def one_refusal(path):
    read = bm.read_series

    def refused():
        try:
            read(path)
        except bm.InputError as error:
            return "limit" in str(error)
        return False

    seconds, named = timed(refused)
    return {"seconds": seconds, "names the limit": named}


def workbook(path, corner=None, rows=0):
    """Write a tiny workbook with a stray cell, or one whose sheet has rows of 1,000 cells."""
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in (["year", "x"], [2000, 1], [2001, 2]):
        book.active.append(row)
    if corner:
        book.active[corner] = "stray"
    book.save(content)
    filler = ("<row>" + "<c><v>7</v></c>" * 1000 + "</row>").encode() * rows
    with zipfile.ZipFile(content) as small, zipfile.ZipFile(path, "w", 8, compresslevel=1) as large:
        for name in small.namelist():
            large.writestr(
                name, small.read(name).replace(b"</sheetData>", filler + b"</sheetData>")
            )


def long_file(path):
    minutes = np.datetime64("2000-01-01T00:00") + np.arange(2_100_000)
    path.write_text("date,x\n" + ",1.5\n".join(minutes.astype(str)) + ",1.5\n")


def refusals():
    makers = {
        "2.1 million rows.csv": long_file,
        "24 million cells.csv": lambda path: path.write_text(("1," * 999 + "1\n") * 24_000),
        "24 million cells.xlsx": lambda path: workbook(path, rows=24_000),
        "a far corner.xlsx": lambda path: workbook(path, corner="XFD1048576"),
        "2 GB unpacked.gz": lambda path: path.write_bytes(
            gzip.compress(b"1,2\n" * 5_000_000) * 100
        ),
    }
    rows = {}
    with tempfile.TemporaryDirectory() as folder:
        for name, make in makers.items():
            make(Path(folder, name))
            rows[name] = apart("one_refusal", f"{folder}/{name}")
    show("Refusals", rows)


if __name__ == "__main__":
    parts(speed, refusals)
