import numpy as np
import pytest

import bayesmacro as bm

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
    for path in entries:
        path.write_bytes(path.read_bytes()[:100])
    assert float(python(FIT, BAYESMACRO_CACHE_DIR=str(tmp_path))) == expected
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
