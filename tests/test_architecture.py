"""What import-linter cannot see, since it skips imports that only serve type checking."""

import ast
import graphlib
from pathlib import Path

import bayesmacro as bm

ROOT = Path(bm.__file__).parents[1]


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield from (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))


def test_no_module_of_the_core_or_of_a_model_is_in_a_circle():
    paths = [p for part in ("core", "models") for p in (ROOT / "bayesmacro" / part).rglob("*.py")]
    graph = {".".join(p.relative_to(ROOT).with_suffix("").parts): set(imported(p)) for p in paths}
    assert "bayesmacro.core.results.fit" in graph["bayesmacro.core.results.classical"]
    graphlib.TopologicalSorter(graph).prepare()
