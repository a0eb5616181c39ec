import os
import sys
import zlib

import numpy as np
import pytest

import bayesmacro as bm
from bayesmacro import limits
from bayesmacro.runtime import cache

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


def test_float64_without_our_flag_after_jax_has_run_in_float32(python, expected):
    before = "import jax; assert jax.numpy.ones(1).dtype == 'float32'\n"
    after = "import bayesmacro.kernels; jax.config.update('jax_enable_x64', False)"
    assert float(python(before + after + FIT, XLA_FLAGS="")) == expected


def test_the_users_xla_flags_are_kept(python):
    code = "import bayesmacro, os; print(os.environ['XLA_FLAGS'])"
    assert python(code, XLA_FLAGS="--mine=1").startswith("--mine=1 --xla_backend")


def test_classical_fits_do_not_import_pymc(python):
    code = FIT + "import sys; repr(bm.ARMA(y, (1, 0)).fit().forecast(2))\n"
    assert python(code + "print({'pymc', 'pytensor'} & set(sys.modules))").endswith("set()")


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
    folder = cache.prepare()
    for age in range(4):
        (folder / f"{age}-cache").write_bytes(zlib.compress(bytes(1000), 0))
        os.utime(folder / f"{age}-cache", (1e9 - age, 1e9 - age))
    assert sorted(path.name for path in cache.prepare().glob("*-cache")) == ["0-cache", "1-cache"]
    for place, mode in [(folder, 0o777), (folder, 0o770), (tmp_path, 0o777)]:
        place.chmod(mode)
        assert cache.prepare() is None
        place.chmod(0o700)
    tmp_path.chmod(0o1777)
    assert cache.prepare() == folder


def test_the_users_jax_settings_are_kept_and_ours_fill_the_rest(python, expected, tmp_path):
    names = ["enable_x64", "persistent_cache_min_compile_time_secs", "compilation_cache_dir"]
    show = f"import jax; print(*(jax.config.values['jax_' + name] for name in {names}))"
    own = dict(
        zip((f"JAX_{name.upper()}" for name in names), ["0", "30", str(tmp_path)], strict=True)
    )
    value, *settings = python(FIT + show, **own).split()
    assert (float(value), settings) == (expected, ["False", "30.0", str(tmp_path)])
    ours = python("import bayesmacro.kernels\n" + show, BAYESMACRO_CACHE_DIR=str(tmp_path))
    assert ours.split() == ["True", "0.05", str(tmp_path / "compiled")]


def test_our_xla_flags_are_set(python):
    flags = python("import bayesmacro, os; print(os.environ['XLA_FLAGS'])", XLA_FLAGS="")
    assert "small_while_loop" in flags
    assert "device_count=8" in flags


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
