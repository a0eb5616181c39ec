"""Every public class and function has an example that runs, and help that can be read."""

import doctest
import inspect

import numpy as np
import pandas as pd
import pytest

import bayesmacro as bm

MODULES = ("datasets", "distributions", "filters", "laws", "plots")
PUBLIC = {
    prefix + name: value
    for prefix, module in [("", bm), *((f"{name}.", getattr(bm, name)) for name in MODULES)]
    for name in module.__all__
    if not inspect.ismodule(value := getattr(module, name))
}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_sections_are_there(name):
    value = PUBLIC[name]
    wanted = ["Examples"] + ["References"] * hasattr(value, "classical_fit")
    if inspect.isfunction(value):
        wanted += ["Returns"] + ["Parameters"] * bool(inspect.signature(value).parameters)
        assert "numpy._typing" not in str(inspect.signature(value))
    assert [part for part in wanted if f"{part}\n---" not in inspect.getdoc(value)] == []


EXAMPLES = {name: inspect.getdoc(value) for name, value in PUBLIC.items()}
for label, kind in PUBLIC.items():
    for name, member in inspect.getmembers(kind) if inspect.isclass(kind) else ():
        text = inspect.getdoc(member) or ""
        is_ours = (getattr(member, "__module__", None) or "").startswith("bayesmacro")
        if is_ours and not name.startswith("_") and ">>>" in text and text not in EXAMPLES.values():
            EXAMPLES[f"{label}.{name}"] = text


@pytest.mark.slow
@pytest.mark.parametrize("name", EXAMPLES)
def test_the_example_runs(name, tmp_path, monkeypatch):
    import pymc as pm

    monkeypatch.chdir(tmp_path)
    names = {"bm": bm, "np": np, "pd": pd, "pm": pm, "__name__": "__main__"}
    example = doctest.DocTestParser().get_doctest(EXAMPLES[name], names, name, "", 0)
    assert doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example).failed == 0
