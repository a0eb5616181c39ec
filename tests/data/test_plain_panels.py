"""The short cut through a long CSV file must give what the general reader gives."""

import gzip

import numpy as np
import pandas as pd
import pytest

import bayesmacro as bm
from bayesmacro.data.readers import panels

ROWS = 1500


def lines():
    rng, rows = np.random.default_rng(0), np.arange(ROWS)
    table = {
        "id": rows // 5,
        "year": 2000 + rows % 5,
        "interview": (np.datetime64("2000-01-03") + rows).astype(str),
        "region": rng.choice(["Nord", "Süd", "NA"], ROWS),
        "pay": np.where(rng.random(ROWS) < 0.05, np.nan, rng.lognormal(3, 1, ROWS).round(3)),
    }
    return pd.DataFrame(table).to_csv(index=False).splitlines()


def outcome(path):
    try:
        return bm.read_panel(path)
    except bm.InputError as error:
        return str(error)


@pytest.mark.parametrize(
    ("place", "row", "quick"),
    [
        (1200, "7,2001,2001-05-01,Nord,1e-05", True),
        (1200, "7,2001,, Nord ,.", True),
        (1200, "007,2001,2001-05-01,Nord,1.5", False),
        (1200, "7.0,2001,2001-05-01,Nord,1.5", False),
        (1200, "12345678901234567890,2001,2001-05-01,Nord,1.5", False),
        (1200, "7,2001,2001-05-01,Nord,1.5 p", False),
        (1200, "7,2001,2001-05-01,Nord,many", False),
        (1200, "7,2001,2001-05-01,Nord,1,5", False),
        (1200, "id,year,interview,region,pay", False),
        (1200, ",,,,", False),
        (1200, "", False),
        (0, "Earnings by person", False),
        (ROWS + 1, "Total,,,,99", False),
    ],
)
def test_one_odd_row_reads_the_same_by_both_routes(tmp_path, monkeypatch, place, row, quick):
    rows, found, columns = lines(), [], panels.typed_columns
    monkeypatch.setattr(
        panels, "typed_columns", lambda *given: found.append(columns(*given)) or found[-1]
    )
    content = "\r\n".join([*rows[:place], row, *rows[place:]]).encode()
    (tmp_path / "a.csv").write_bytes(content)
    # A compressed file takes the general route.
    (tmp_path / "a.gz").write_bytes(gzip.compress(content))
    ours, general = outcome(tmp_path / "a.csv"), outcome(tmp_path / "a.gz")
    assert any(found) == quick
    if isinstance(general, str):
        assert ours == general
    else:
        pd.testing.assert_frame_equal(ours, general, check_exact=True)
