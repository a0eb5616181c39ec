"""The notebooks, replication scripts and documented code all run."""

import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import bayesmacro as bm

ROOT = Path(__file__).parents[1]
PAGES = [
    p for p in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")] if "```python" in p.read_text()
]
# Each script's file of the paper's own data.
SCRIPTS = {
    "campbell_mankiw": "us_real_gnp_q_1986q2_vintage.csv",
    "posch": "us_ip_consumption_m_2006_12_vintage.csv",
    "stockhammar": "us_gdp_q_2008_vintage.csv",
    "kichian_luger": "canada_gdp_deflator_q.csv",
    "schluter_trede": "psid_cornwell_rupert_1976_1982.csv",
}
pytestmark = pytest.mark.slow


def run_script(name, *options):
    command = [sys.executable, ROOT / "models" / f"{name}.py", "--quick", *options]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebook_runs_and_is_stored_with_its_plots(path):
    fresh = runpy.run_path(ROOT / "notebooks" / "refresh.py")["execute"](path)
    assert str(fresh).count("image/png") == path.read_text().count("image/png") > 0


@pytest.mark.parametrize("name", SCRIPTS)
def test_script_on_example_data(name):
    assert "Data: example" in run_script(name)


@pytest.mark.parametrize("name", SCRIPTS)
def test_script_on_the_papers_data(name, data_folder):
    printed = run_script(name, "--data", data_folder / "series" / SCRIPTS[name])
    assert SCRIPTS[name] in printed
    assert "published" in printed


def test_documented_commands_run(tmp_path):
    bm.datasets.us_gdp().to_csv(tmp_path / "gdp.csv")
    commands = re.findall(r"^bayesmacro .*", (ROOT / "docs" / "command-line.md").read_text(), re.M)
    assert commands
    for command in commands:
        done = subprocess.run(
            [sys.executable, "-m", *shlex.split(command)],
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
    written = {path.name for path in tmp_path.iterdir()}
    assert written == {"gdp.csv", "fit.nc", "fan.png", "record.csv", "report.html"}


@pytest.mark.parametrize("page", sorted(PAGES), ids=lambda path: path.stem)
@pytest.mark.filterwarnings("default::bayesmacro.errors.BayesMacroWarning")
def test_documented_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)
    namespace = {"__name__": "__main__"}
    for block in blocks:
        exec(compile(block, page.name, "exec"), namespace)
    assert "bm" in namespace
