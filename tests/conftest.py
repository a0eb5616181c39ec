import contextlib
import gc
import importlib
import os
import subprocess
import sys
import textwrap
from pathlib import Path

import jax
import matplotlib
import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

import bayesmacro as bm
from bayesmacro.runtime import process

# A test that calls JAX itself would otherwise start XLA without the flag that makes searches quick.
process.start()
matplotlib.use("Agg")
# Tracing makes millions of small objects, and the default collects after every 700.
gc.set_threshold(100_000)
settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """Import ArviZ before the workers do, since 0.23's first imports of a day race for one file."""
    import arviz  # noqa: F401


@pytest.fixture(scope="session")
def data_folder():
    folder = os.environ.get("BAYESMACRO_TEST_DATA")
    if not folder:
        pytest.skip("needs the papers' data, which we cannot ship: set BAYESMACRO_TEST_DATA")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def read(data_folder):
    return lambda name, column=None: bm.read_series(data_folder / "series" / f"{name}.csv", column)


@pytest.fixture(scope="session")
def gdp():
    return bm.growth(bm.datasets.us_gdp(), scale=100)


@pytest.fixture(scope="session")
def crisis(gdp):
    """US growth from 1980, continued by a slump and a rebound as large as 2020's."""
    later = pd.Series(
        [0.9, -1.3, -8.2, 7.5, 1.1, 1.4, 1.6, 0.8], pd.date_range("2009-10", periods=8, freq="QS")
    )
    return bm.growth(np.exp(pd.concat([gdp["1979-10":], later]).cumsum() / 100), 100)


@pytest.fixture(scope="session")
def today(read):
    return bm.growth(read("us_panel_q_2026_02_vintage", "GDPC1"), 100)


@pytest.fixture(scope="session")
def ar1(gdp):
    return bm.ARMA(gdp, (1, 0)).fit()


@pytest.fixture(scope="session")
def arma22(gdp):
    model = bm.ARMA(gdp, (2, 2))
    return model.fit(), model.sample(seed=1)


@pytest.fixture(scope="session")
def python():
    """Run code in a new interpreter and return what it prints."""

    def run(code, **env):
        command = [sys.executable, "-c", textwrap.dedent(code)]
        # PyMC's JAX samplers leave their own flags in the environment of earlier tests.
        settings = {name: x for name, x in os.environ.items() if name != "XLA_FLAGS"} | env
        done = subprocess.run(command, capture_output=True, text=True, timeout=500, env=settings)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    return run


@pytest.fixture
def compilations():
    """Collect one entry for each program that JAX lowers, whether or not it is cached on disk."""
    from jax import monitoring

    @contextlib.contextmanager
    def count():
        seen = []

        def listen(event, seconds, **details):
            if event.endswith("jaxpr_to_mlir_module_duration"):
                seen.append(details)

        monitoring.register_event_duration_secs_listener(listen)
        try:
            yield seen
        finally:
            monitoring.unregister_event_duration_listener(listen)

    return count


@pytest.fixture(scope="session", autouse=True)
def _blackjax():
    """Import BlackJAX once. That takes a log in float32, which no test should be blamed for."""
    importlib.import_module("bayesmacro.inference.nuts")


@pytest.fixture(autouse=True)
def _precision(request):
    """Leave JAX in float32, as a user has it, unless a test calls JAX or PyMC's samplers itself."""
    direct = any(request.node.get_closest_marker(name) for name in ("float64", "samplers"))
    jax.config.update("jax_enable_x64", direct)
    in_float32 = []

    def listen(event, seconds, **details):
        if jax.dtypes.canonicalize_dtype(float) == np.float32:
            in_float32.append(details)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield
    jax.monitoring.unregister_event_duration_listener(listen)
    assert not in_float32, "JAX ran outside the package's float64 blocks"


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Count as slow every test that starts a Python of its own."""
    for item in items:
        if "python" in item.fixturenames:
            item.add_marker(pytest.mark.slow)
