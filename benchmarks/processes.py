"""Whole processes, from the command to its last line: the wait that users have."""

import functools
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
from common import timed

import bayesmacro as bm

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "71b9301"
ROUNDS = 3
READ = """
import numpy as np, pandas as pd
y = 100 * np.diff(np.log(pd.read_csv("gdp.csv").iloc[:, 1].to_numpy()))
"""
STATSMODELS = f"""{READ}
from statsmodels.tsa.arima.model import ARIMA
print(ARIMA(y, order=(1, 0, 1)).fit().summary())
"""
THEIR_ORDERS = f"""{READ}
from statsmodels.tsa.arima.model import ARIMA
print([ARIMA(y, order=(p, 0, q)).fit().llf for p in range(4) for q in range(4)])
"""
OUR_ORDERS = """
import bayesmacro as bm
print(bm.arma_orders(bm.growth(bm.read_series("gdp.csv"), 100)))
"""
ARCH = f"""{READ}
from peers import garch_t_scores
print(np.mean([garch_t_scores(y[: n + 1], n) for n in range(len(y) // 2, len(y))]))
"""
INCOME = """
import bayesmacro as bm, pandas as pd
panel = pd.read_csv("panel.csv")
options = {"covariates": ["female", "education"], "age": "age", "trend": True}
print(bm.IncomeProcess(panel, "pay", "id", "year", **options).sample(seed=1))
"""
GDP = """
import bayesmacro as bm
y = bm.growth(bm.read_series("gdp.csv"), 100)
"""
TABLE = """
import pandas as pd, rivals
wide = pd.DataFrame(rivals.changes("US"))
"""
OUR_TABLE = f"""{TABLE}
import bayesmacro as bm
print(bm.forecast(wide, 8).summary())
"""
AUTO_ARIMA = f"""{TABLE}
from statsforecast import StatsForecast
from statsforecast.models import AutoARIMA
long = wide.rename_axis(index="ds", columns="unique_id").stack().dropna().reset_index(name="y")
print(StatsForecast([AutoARIMA(season_length=4)], "QS", 2).forecast(8, long, level=[90]))
"""
REPORT = ["-m", "bayesmacro", "report", "gdp.csv", "--force"]
# Our arguments to Python, then the peer's. Without those, the peer is the earlier release.
WORK = {
    "mle": (["-m", "bayesmacro", "fit", "arma", "gdp.csv", "--method", "mle"], ["-c", STATSMODELS]),
    "orders": (["-c", OUR_ORDERS], ["-c", THEIR_ORDERS]),
    "forecast": (["-m", "bayesmacro", "forecast", "gdp.csv"], ["-c", ARCH]),
    "table": (["-c", OUR_TABLE], ["-c", AUTO_ARIMA]),
    "report": (REPORT, None),
    "income": (["-c", INCOME], None),
}
# These are timed only against our own past.
MORE_WORK = {
    "posterior": ["-c", GDP + "print(bm.ARMA(y, (2, 2)).sample(seed=1))"],
    "backtest": ["-c", GDP + "print(bm.backtest(bm.ARGARCH(y, 2, 't'), y.index[-100]))"],
}


def in_turns(measure, ours, theirs):
    """Return each side's least times. They take turns, since a shared machine's speed drifts."""
    return np.min([[measure(*ours), measure(*theirs)] for _ in range(ROUNDS)], axis=0)


def search_path(source):
    return os.pathsep.join([str(source), str(ROOT / "benchmarks")])


def twice(arguments, folder, source):
    """Return the seconds of a first process, with empty caches, and of a second."""
    with tempfile.TemporaryDirectory() as cache:
        settings = {
            "BAYESMACRO_CACHE_DIR": cache,
            "PYTENSOR_FLAGS": f"base_compiledir={cache}",
            "PYTHONPATH": search_path(source),
            # An installed library has its bytecode, and uv leaves that to the first import.
            "PYTHONDONTWRITEBYTECODE": "",
        }
        run = functools.partial(
            subprocess.run,
            [sys.executable, *arguments],
            cwd=folder,
            env={**os.environ, **settings},
            check=True,
            capture_output=True,
        )
        return timed(run)[0], timed(run)[0]


def prepare(folder, name, commit=RELEASE):
    """Write the data, and unpack an earlier release. Return where that is."""
    bm.datasets.us_gdp().to_csv(folder / "gdp.csv")
    if name == "income":
        from schluter_trede import psid_like

        psid_like(1772).contract.inputs["panel"].to_csv(folder / "panel.csv", index=False)
    return unpacked(commit, folder)


def unpacked(commit, folder):
    """Return a folder that holds the package as it was at a commit."""
    archive = subprocess.run(
        ["git", "archive", commit, "bayesmacro"], cwd=ROOT, check=True, capture_output=True
    )
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder / "release", filter="data")
    # An installed package has its bytecode already.
    for source in (folder / "release", ROOT / "bayesmacro"):
        subprocess.run([sys.executable, "-m", "compileall", "-q", source], check=True)
    return folder / "release"


def warm(code, commit):
    """Run code that prints a warm time, with the present package and with a commit's."""

    def printed(folder, source):
        done = subprocess.run(
            [sys.executable, "-c", f"import bayesmacro as bm\nfrom common import *\n{code}"],
            cwd=folder,
            env={**os.environ, "PYTHONPATH": search_path(source)},
            check=True,
            capture_output=True,
        )
        return float(done.stdout)

    with tempfile.TemporaryDirectory() as folder:
        return in_turns(printed, (folder, ROOT), (folder, unpacked(commit, Path(folder))))


def compare(name):
    """Print our time over the peer's, in a first process and in a second."""
    ours, theirs = WORK[name]
    with tempfile.TemporaryDirectory() as folder:
        release = prepare(Path(folder), name)
        own, peer = in_turns(twice, (ours, folder, ROOT), (theirs or ours, folder, release))
    # The peers compile nothing, so the quicker of their two runs stands for both.
    peer = (min(peer),) * 2 if theirs else peer
    for which, seconds, other in zip(("first", "second"), own, peer, strict=True):
        print(f"{name}, {which} process: {seconds:.1f} s / {other:.1f} s = {seconds / other:.2f}")


def against_commit(commit):
    """Yield each piece of work, with our time over a commit's in a first process and a second."""
    for name, arguments in ({name: ours for name, (ours, _) in WORK.items()} | MORE_WORK).items():
        with tempfile.TemporaryDirectory() as folder:
            release = prepare(Path(folder), name, commit)
            ours, theirs = in_turns(twice, (arguments, folder, ROOT), (arguments, folder, release))
        yield name, {"first": ours[0] / theirs[0], "second": ours[1] / theirs[1]}


def part(name):
    """Return the comparison as a part of speed.py, such as `cold_mle`."""
    function = functools.partial(compare, name)
    function.__name__ = f"cold_{name}"
    return function
