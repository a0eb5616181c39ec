"""The replication scripts and documented code run, and print what we say they do."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import bayesmacro as bm

ROOT = Path(__file__).parents[1]
# Each script's file of the paper's own data.
SCRIPTS = {
    "campbell_mankiw": "us_real_gnp_q_1986q2_vintage.csv",
    "posch": "us_ip_consumption_m_2006_12_vintage.csv",
    "stockhammar": "us_gdp_q_2008_vintage.csv",
    "kichian_luger": "canada_gdp_deflator_q.csv",
    "schluter_trede": "psid_cornwell_rupert_1976_1982.csv",
}
# Figures that docs/replication.md quotes.
QUOTED = {
    "campbell_mankiw": ["985.81", "1.524", "1.681"],
    "posch": ["0.778", "57.6"],
    "stockhammar": ["0.680"],
    "kichian_luger": ["4.47"],
    "schluter_trede": ["2.05", "0.299"],
}
pytestmark = pytest.mark.slow


def decimals(text):
    return np.array(re.findall(r"-?\d+\.\d+", text), float)


def run_script(name, *options):
    command = [sys.executable, ROOT / "models" / f"{name}.py", "--quick", *options]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("name", SCRIPTS)
def test_script_runs_on_the_papers_data_or_else_on_example_data(name):
    folder = os.environ.get("BAYESMACRO_TEST_DATA")
    options = ["--data", Path(folder, "series", SCRIPTS[name])] if folder else []
    if folder and name in ("campbell_mankiw", "posch"):
        options += ["--folder", Path(folder, "series")]
    printed = run_script(name, *options)
    assert f"Data: {SCRIPTS[name] if folder else 'example'}" in printed
    assert "published" in printed
    for figure in QUOTED[name] if folder else []:
        assert figure in (ROOT / "docs" / "replication.md").read_text()
        assert np.isclose(decimals(printed), float(figure), 0.003).any(), figure


def test_documented_commands_run(tmp_path):
    bm.datasets.us_gdp().rename("=<script>").to_csv(tmp_path / "gdp.csv")
    bm.datasets.us_macro()[["realgdp", "unemp", "tbilrate"]].to_csv(tmp_path / "macro.csv")
    for name, day in {"june.csv": "2016-06-29", "july.csv": "2016-07-29"}.items():
        bm.datasets.us_indicators(day)[["INDPRO", "PAYEMS", "RSAFS"]].to_csv(tmp_path / name)
    bm.datasets.us_indicators("2016-06-29")["GDPC1"].dropna().to_csv(tmp_path / "output.csv")
    given = {path.name for path in tmp_path.iterdir()}
    commands = re.findall(r"^bayesmacro .*", (ROOT / "docs" / "command-line.md").read_text(), re.M)
    # The report's own test runs this one, and opens the page in a browser.
    commands.remove("bayesmacro report gdp.csv --out report.html")
    for command in commands:
        done = subprocess.run(
            [sys.executable, "-m", *shlex.split(command)],
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
    written = {path.name for path in tmp_path.iterdir()}
    assert written - given == {"fit.nc", "fan.png", "fit.png", "record.csv", "news.png", "round.nc"}


def test_the_readme_prints_what_it_shows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    code_and_output = r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?"
    namespace = {"__name__": "__main__"}
    for code, shown in re.findall(code_and_output, (ROOT / "README.md").read_text(), re.DOTALL):
        exec(compile(code, "README.md", "exec"), namespace)
        printed = decimals(capsys.readouterr().out)
        np.testing.assert_allclose(printed, decimals(shown), rtol=0.06, atol=0.01)
    assert "bm" in namespace
