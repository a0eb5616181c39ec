import dataclasses
import functools
import json
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest

import bayesmacro as bm
from bayesmacro.core.estimation.search import Box
from bayesmacro.forecasting.mixtures import log_density
from bayesmacro.kernels import arma
from bayesmacro.kernels.scans import once
from bayesmacro.models.arma.specification import ARMALikelihood
from bayesmacro.runtime import compilation
from bayesmacro.runtime.compilation import compiled

WORK = """
import sys, numpy as np, bayesmacro as bm
from bayesmacro.runtime.compilation import Program
traced, flat = [], Program._flat
Program._flat = lambda self, *leaves: traced.append(1) or flat(self, *leaves)
y = np.random.default_rng(0).normal(size=50)
post = bm.Density(y, "normal").sample(300, 2, seed=1, method="smc", particles=300)
heavy = {"arviz", "matplotlib", "pymc", "scipy.stats", "scipy.optimize", "statsmodels", "xarray"}
print(len(traced), repr(float(post.params["mu"])), len(heavy & set(sys.modules)))
"""


def test_a_second_process_traces_nothing_until_the_source_changes(python, tmp_path):
    package = shutil.copytree(Path(bm.__file__).parent, tmp_path / "copy" / "bayesmacro")
    code = f"import sys; sys.path.insert(0, {str(package.parent)!r})\n{WORK}"

    def run():
        return python(code, BAYESMACRO_CACHE_DIR=str(tmp_path / "cache")).split()

    traced, estimate, heavy = run()
    assert (int(traced) > 0, heavy) == (True, "0")
    assert run() == ["0", estimate, "0"]
    source = package / "laws" / "student.py"
    source.write_text(source.read_text() + "\n# An edit.\n")
    assert run() == [traced, estimate, "0"]


def test_different_requests_have_different_names():
    values = [
        ARMALikelihood(1, 0),
        ARMALikelihood(0, 1),
        ARMALikelihood(1, 0).terms,
        arma.logpdf,
        functools.partial(arma.logpdf, 1),
        functools.partial(arma.logpdf, 1.0),
        functools.partial(arma.logpdf, True),
        functools.partial(arma.logpdf, "1"),
    ]
    assert len({json.dumps(compilation.describe(value)) for value in values}) == len(values)


@dataclasses.dataclass(frozen=True)
class Own(ARMALikelihood):
    pass


@pytest.mark.parametrize("value", [Own(1, 0), lambda: 0, jax.grad(arma.logpdf), np.zeros(2)])
def test_what_the_source_does_not_define_is_never_stored(value):
    with pytest.raises(compilation.Uncacheable):
        compilation.describe(value)


def test_a_layout_comes_back_and_names_no_foreign_code():
    tree = ({"b": 1.0, "a": [None, 2.0]}, Box(*range(6)), bm.laws.SkewT(0, 1, 5, 0), ())
    layout = jax.tree.structure(tree)
    assert compilation.layout_of(json.loads(json.dumps(compilation.outline(layout)))) == layout
    with pytest.raises(compilation.Uncacheable):
        compilation.layout_of(["os:system", None, []])


def test_a_users_function_is_compiled_for_each_shape():
    total = compiled(lambda power, tree: {"sum": (tree[0] ** power).sum() + tree[1]}, static=1)
    assert total(2, (np.arange(3.0), 1))["sum"] == 6
    assert total(3, (np.arange(4.0), 0.5))["sum"] == 36.5


def test_a_decorated_function_is_stored_under_its_name():
    assert (
        compilation.describe(log_density.function) == "bayesmacro.forecasting.mixtures:log_density"
    )


def test_a_prepared_function_is_not_compiled_again(compilations):
    double = compiled(lambda x: 2 * x)
    with compilations() as first:
        double.prepare(np.zeros(3))
    with compilations() as later:
        assert double(np.arange(3.0)).tolist() == [0, 2, 4]
    assert (len(first), len(later)) == (1, 0)


@pytest.mark.float64
def test_values_computed_once_keep_their_infinities_apart():
    values = [1.5, np.inf, np.nan, -2.0]
    np.testing.assert_array_equal(once(values), values)
