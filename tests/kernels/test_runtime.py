import os
import sys
import zlib
from pathlib import Path

import numpy as np
import pytest

import bayesmacro as bm
from bayesmacro import limits
from bayesmacro.runtime import compilation

FIT = """
import numpy as np, bayesmacro as bm
y = np.random.default_rng(0).normal(size=50)
print(bm.ARMA(y, (1, 0)).loglike({"mu": 0.1, "sigma": 1.1, "ar1": 0.3}))
"""


@pytest.fixture(scope="module")
def expected():
    y = np.random.default_rng(0).normal(size=50)
    value = bm.ARMA(y, (1, 0)).loglike({"mu": 0.1, "sigma": 1.1, "ar1": 0.3})
    return pytest.approx(value, rel=1e-13)


def test_sampling_by_nuts_first_does_not_lose_the_loop_flag(python):
    code = """
        import bayesmacro.inference.nuts, jax, numpy as np
        from bayesmacro.runtime import process
        loop = jax.jit(lambda x: jax.lax.fori_loop(0, 9, lambda _, x: x * x.sum(), x))
        as_one_kernel = "xla_cpu_small_call" in loop.lower(np.ones(2000)).compile().as_text()
        print(as_one_kernel == (jax.__version_info__ <= process._LAST_CHECKED))
    """
    assert python(code) == "True"


def test_float64_without_our_flag_after_jax_has_run_in_float32(python, expected):
    before = "import jax; assert jax.numpy.ones(1).dtype == 'float32'\n"
    after = "import bayesmacro.kernels; jax.config.update('jax_enable_x64', False)"
    assert float(python(before + after + FIT, XLA_FLAGS="")) == expected


def test_the_users_xla_flags_are_kept(python):
    flags = "--xla_force_host_platform_device_count=3"
    code = FIT + "import jax, os; print(os.environ['XLA_FLAGS'], jax.device_count())"
    assert python(code, XLA_FLAGS=flags).split()[1:] == [flags, "3"]


def test_classical_fits_do_not_import_pymc(python):
    code = FIT + "import sys; repr(bm.ARMA(y, (1, 0)).fit().forecast(2))\n"
    assert python(code + "print({'pymc', 'pytensor'} & set(sys.modules))").endswith("set()")


def test_the_forecast_command_imports_no_optimiser(python):
    code = "import sys, bayesmacro.cli.rounds; print('scipy.optimize' in sys.modules)"
    assert python(code) == "False"


def test_a_damaged_or_unusable_cache_does_not_break_a_run(python, expected, tmp_path):
    assert float(python(FIT, BAYESMACRO_CACHE_DIR=str(tmp_path))) == expected
    entries = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert entries
    for path in tmp_path.rglob("*-cache"):
        path.write_bytes(path.read_bytes()[:100])
    assert float(python(FIT, BAYESMACRO_CACHE_DIR=str(tmp_path))) == expected
    assert max(path.stat().st_size for path in tmp_path.rglob("*-cache")) > 100
    assert float(python(FIT, BAYESMACRO_CACHE_DIR=str(entries[0] / "under-a-file"))) == expected


def test_similar_data_compiles_nothing_new(gdp, arma22, compilations):
    arma22[0].summary()
    with compilations() as seen:
        model = bm.ARMA(3 * gdp[:-5], (2, 2))
        model.fit().summary()
        model.sample(seed=2)
        bm.ARMA(gdp, (1, 2)).fit().summary()
    assert seen == []
    with compilations() as seen:
        bm.ARMA(np.tile(gdp, 13), (2, 2)).loglike(arma22[0].params)
    assert seen


def test_the_cache_drops_its_oldest_entries_and_shuns_open_folders(tmp_path, monkeypatch):
    monkeypatch.setenv("BAYESMACRO_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(limits, "CACHE_BYTES", 2500)
    folder = compilation.prepare()
    for age in range(4):
        (folder / f"{age}-cache").write_bytes(zlib.compress(bytes(1000), 0))
        os.utime(folder / f"{age}-cache", (1e9 - age, 1e9 - age))
    assert sorted(path.name for path in compilation.prepare().glob("*-cache")) == [
        "0-cache",
        "1-cache",
    ]
    for place, mode in [(folder, 0o777), (folder, 0o770), (tmp_path, 0o777)]:
        place.chmod(mode)
        assert compilation.prepare() is None
        place.chmod(0o700)
    tmp_path.chmod(0o1777)
    assert compilation.prepare() == folder


SETTINGS = """
import jax, os
before = dict(jax.config.values), dict(os.environ)
"""
CHANGED = """
after = jax.config.values, os.environ
changed = [key for old, new in zip(before, after) for key in new if new[key] != old.get(key)]
print(jax.device_count(), jax.numpy.ones(1).dtype, *changed)
"""


def test_a_fit_leaves_the_users_jax_as_it_was(python, expected, tmp_path):
    value, *state = python(SETTINGS + FIT + CHANGED, BAYESMACRO_CACHE_DIR=str(tmp_path)).split()
    assert (float(value), state) == (expected, ["1", "float32"])
    assert list(tmp_path.glob("compiled/jit*-cache"))


def test_the_users_own_cache_is_used(python, expected, tmp_path):
    own = {
        "JAX_ENABLE_X64": "0",
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path),
    }
    value, *state = python(SETTINGS + FIT + CHANGED, **own).split()
    assert (float(value), state) == (expected, ["1", "float32"])
    assert list(tmp_path.glob("jit*-cache"))


def test_a_jax_without_our_options_only_costs_speed(python, expected):
    without = """
import jax
from bayesmacro.runtime import compilation, process
def refuse(name, value):
    raise AttributeError(name)
jax.config.update = refuse
jax.__version_info__, process._LOOP_FLAG = (9, 0, 0), "--gone"
compilation._BRIEF["xla_gone"] = 1
"""
    assert float(python(without + FIT)) == expected


def test_nothing_private_to_jax_is_used():
    sources = Path(bm.__file__).parent.rglob("*.py")
    assert [path.name for path in sources if "jax._src" in path.read_text()] == []


def test_sampling_needs_no_pymc_and_so_ignores_its_precision(python):
    code = FIT + "import sys; post = bm.ARMA(y, (1, 0)).sample(100, 1, seed=1, method='smc')\n"
    code += "print(post.draws['mu'].dtype, 'pymc' in sys.modules)"
    assert python(code, PYTENSOR_FLAGS="floatX=float32").endswith("float64 False")


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_a_forked_worker_answers_before_jax_has_run_and_raises_after(python, expected):
    printed = python("""
        import multiprocessing, numpy as np, bayesmacro as bm
        model = bm.ARMA(np.random.default_rng(0).normal(size=50), (1, 0))
        params = {"mu": 0.1, "sigma": 1.1, "ar1": 0.3}
        for _ in range(2):
            with multiprocessing.get_context("fork").Pool(1) as pool:
                try:
                    print(pool.apply_async(model.loglike, [params]).get(60))
                except RuntimeError as error:
                    print(error)
            model.loglike(params)
    """).splitlines()
    assert float(printed[0]) == expected
    assert "get_context('spawn')" in printed[1]
