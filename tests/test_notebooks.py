"""The stored notebooks show the output of the code that they hold."""

import json
import re
import runpy
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[1] / "notebooks"
NOTEBOOKS = sorted(FOLDER.glob("*.ipynb"))
digest = runpy.run_path(str(FOLDER / "run.py"))["digest"]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_was_run_as_it_stands(path):
    notebook = json.loads(path.read_text("utf-8"))
    cells = [cell for cell in notebook["cells"] if cell["cell_type"] == "code"]
    remedy = f"Run: python notebooks/run.py notebooks/{path.name} --write"
    assert notebook["metadata"].get("code_sha256") == digest(cells), remedy
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    figures = [
        out.get("data", {}).pop("image/png", "") for cell in cells for out in cell["outputs"]
    ]
    assert any(figures)
    assert not re.search(r"BAYESMACRO_|/(tmp|home|Users|root|work)/|site-packages", str(notebook))
    gallery = (FOLDER / "README.md").read_text()
    assert f"(thumbnails/{path.stem}.png)]({path.name})" in gallery
    assert (FOLDER / "thumbnails" / f"{path.stem}.png").is_file()


def test_they_are_small_enough_for_a_repository():
    assert 0 < sum(path.stat().st_size for path in NOTEBOOKS) < 8e6
