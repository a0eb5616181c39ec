"""The public surface. Programs depend on it, so surface.txt may grow but never lose anything.

After a deliberate addition, run this file as a script to rewrite the list.
"""

import functools
import inspect
from pathlib import Path

import typer

import bayesmacro as bm
from bayesmacro.cli.commands import app
from bayesmacro.models.arma.averaging import OrderPosterior
from bayesmacro.models.core.hypotheses import LRTest

LIST = Path(__file__).parent / "fixtures" / "surface.txt"
MODULES = ("datasets", "distributions", "filters", "plots")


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
            if module is bm.distributions:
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
                    "PosteriorFit",
                    "Detrended",
                    "Filtered",
                )
                yield label + ("" if result else signature(value)), value
                if inspect.isclass(value):
                    yield from members(label, value)
                if hasattr(value, "_classical"):
                    yield from members(f"{name}.fit()", value._classical, [bm.ClassicalFit])
                    yield from members(f"{name}.sample()", value._posterior, [bm.PosteriorFit])
    yield from members("arma_order_posterior()", OrderPosterior)
    yield from ((f"lr_test().{field}", LRTest) for field in LRTest.__dataclass_fields__)


def surface():
    lines = [line for line, _ in python_surface()]
    for name, command in typer.main.get_command(app).commands.items():
        flags = (flag for p in command.params for flag in (*p.opts, *p.secondary_opts))
        lines.append(f"bayesmacro {name} {' '.join(flags)}")
    return lines


def test_the_names_signatures_and_flags_are_those_listed():
    assert surface() == LIST.read_text().splitlines()


def test_every_public_name_is_documented():
    assert [line for line, value in python_surface() if not inspect.getdoc(value)] == []


if __name__ == "__main__":
    LIST.write_text("\n".join(surface()) + "\n")
