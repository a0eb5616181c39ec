"""The names that the manual shows. Programs depend on them, so surface.txt pins their arguments.

After the manual gains a name, run this file as a script. To take a line out, put the upgrade step
in CHANGELOG.md.
"""

import ast
import functools
import importlib
import inspect
import json
import re
from pathlib import Path

import pytest
import typer

import bayesmacro as bm
from bayesmacro.cli.commands import app
from bayesmacro.core.results.hypotheses import LRTest
from bayesmacro.core.results.pooled import PooledPosterior, SeparateFits
from bayesmacro.models.arma.orders import OrderPosterior
from bayesmacro.workflows.verdict import Verdict

ROOT = Path(__file__).parents[1]
LIST = ROOT / "tests" / "fixtures" / "surface.txt"
MODULES = ("datasets", "distributions", "filters", "laws", "plots")


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    plain = [p.replace(annotation=p.empty) for p in parameters if p.name not in ("self", "cls")]
    return str(inspect.Signature(plain))


def ours(value):
    return getattr(value, "__module__", "").startswith("bayesmacro")


def members(label, kind, inherited=()):
    for name in dir(kind):
        value = inspect.getattr_static(kind, name)
        shared = any(inspect.getattr_static(base, name, None) is value for base in inherited)
        if name.startswith("_") or shared:
            continue
        if isinstance(value, property | functools.cached_property):
            yield f"{label}.{name}", value
        elif callable(getattr(kind, name)) and ours(getattr(kind, name)):
            yield f"{label}.{name}{signature(getattr(kind, name))}", getattr(kind, name)


def python_surface():
    for prefix, module in [("", bm), *((f"{name}.", getattr(bm, name)) for name in MODULES)]:
        for name in module.__all__:
            value, label = getattr(module, name), prefix + name
            if module is bm.distributions and inspect.isclass(value):
                yield f"{label}.dist{signature(value.dist)}", value
            elif inspect.ismodule(value) or (
                inspect.isclass(value) and issubclass(value, Exception)
            ):
                yield label, value
            else:
                # Users receive results, and do not construct them.
                result = name in (
                    "Backtest",
                    "ClassicalFit",
                    "Forecast",
                    "Forecasts",
                    "Nowcast",
                    "Projection",
                    "PosteriorFit",
                    "Detrended",
                    "Filtered",
                )
                yield label + ("" if result else signature(value)), value
                if inspect.isclass(value):
                    yield from members(label, value, [bm.Forecast] * (name == "Nowcast"))
                if hasattr(value, "classical_fit"):
                    yield from members(f"{name}.fit()", value.classical_fit, [bm.ClassicalFit])
                    yield from members(f"{name}.sample()", value.posterior_fit, [bm.PosteriorFit])
    yield from members("forecast().verdict", Verdict)
    yield from members("Hierarchical.fit()", SeparateFits)
    yield from members("Hierarchical.sample()", PooledPosterior)
    yield from members("arma_order_posterior()", OrderPosterior)
    yield from ((f"lr_test().{field}", LRTest) for field in LRTest.__dataclass_fields__)


def words_of_the_manual():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("docs/models/*.md")]
    code = re.findall(r"```.*?```|`.*?`", "".join(p.read_text("utf-8") for p in pages), re.DOTALL)
    for notebook in ROOT.glob("notebooks/*.ipynb"):
        cells = json.loads(notebook.read_text("utf-8"))["cells"]
        code += ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
    return set(re.findall(r"\w+", " ".join(code)))


def shown():
    words = words_of_the_manual()
    names = {line: split(line)[0].replace(" ", ".").rpartition(".")[2] for line in surface()}
    return [line for line, name in names.items() if name in words]


def surface():
    lines = [line for line, _ in python_surface()]
    for name, command in typer.main.get_command(app).commands.items():
        flags = (flag for p in command.params for flag in (*p.opts, *p.secondary_opts))
        lines.append(f"bayesmacro {name} {' '.join(flags)}")
    return lines


def arguments(line):
    """Return the positional (name, default) pairs, the keyword-only ones, and any stars."""
    parsed = ast.parse(f"def f{line}: pass").body[0].args
    defaults = [None] * (len(parsed.args) - len(parsed.defaults)) + parsed.defaults
    positional, named = (
        [(a.arg, d and ast.unparse(d)) for a, d in zip(names, values, strict=True)]
        for names, values in ((parsed.args, defaults), (parsed.kwonlyargs, parsed.kw_defaults))
    )
    return positional, set(named), {a.arg for a in (parsed.vararg, parsed.kwarg) if a}


def split(line):
    """Return a line's name, and its arguments or flags."""
    if line.startswith("bayesmacro "):
        _, command, *flags = line.split()
        return f"bayesmacro {command}", set(flags)
    name, bracket, rest = line.replace("().", "[].").partition("(")
    return name, arguments(bracket + rest) if bracket else None


def serves(new, old):
    """Say whether every call that the old arguments or flags allowed still means the same."""
    if old is None or isinstance(old, set):
        return new is old or (new is not None and new >= old)
    (positional, named, stars), (old_positional, old_named, old_stars) = new, old
    added = [*positional[len(old_positional) :], *(named - old_named)]
    kept = positional[: len(old_positional)] == old_positional and named >= old_named
    return kept and stars >= old_stars and all(default for _, default in added)


def test_everything_that_is_listed_still_works():
    now = dict(map(split, surface()))
    listed = map(split, LIST.read_text().splitlines())
    assert [name for name, old in listed if name not in now or not serves(now[name], old)] == []


def test_what_the_manual_shows_is_listed():
    assert set(shown()) - set(LIST.read_text().splitlines()) == set()


@pytest.mark.parametrize(
    "new", ["f(a, b=2)", "f(b, a=1)", "f(a, b=1, *, c)", "f(a, *, b=1)", "f(a)"]
)
def test_a_break_would_be_noticed(new):
    assert serves(split("f(a, b=1, c=2, *, d=3)")[1], split("f(a, b=1)")[1])
    assert not serves(split(new)[1], split("f(a, b=1)")[1])


@pytest.mark.parametrize(
    "path", ["errors.InputError", "distributions.ARMA", "filters.detrend", "cli.main", "laws.SkewT"]
)
def test_the_import_paths(path):
    module, name = path.split(".")
    assert callable(getattr(importlib.import_module(f"bayesmacro.{module}"), name))


def test_every_public_name_is_documented():
    assert [line for line, value in python_surface() if not inspect.getdoc(value)] == []


if __name__ == "__main__":
    now = dict(map(split, surface()))
    listed = map(split, LIST.read_text().splitlines())
    print(
        "Broken:", [name for name, old in listed if name not in now or not serves(now[name], old)]
    )
    LIST.write_text("\n".join(shown()) + "\n")
