import sys

import pytest

import bayesmacro as bm
from bayesmacro.cli import main

NAME = "=<script>[bold]$\\frac{"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    macro = bm.datasets.us_macro()
    macro["realgdp"].rename(NAME).to_csv("gdp.csv")
    macro.to_csv("macro.csv")
    bm.datasets.wage_panel()[:800].rename(columns={"education": "=school"}).to_csv(
        "pay.csv", index=False
    )

    def command(line, code=0):
        monkeypatch.setattr(sys, "argv", ["bayesmacro", *line.split()])
        with pytest.raises(SystemExit) as stopped:
            main()
        printed = capsys.readouterr()
        assert (stopped.value.code or 0) == code, printed.err
        return printed

    return command
