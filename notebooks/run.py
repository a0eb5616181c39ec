"""Run a notebook, and check what its text concludes. With --write, store the new output in it.

Usage: run.py NOTEBOOK [--write]

The checks are in tests/notebook_claims. Cells tagged "recent" download from FRED. Here they find
fixed vintages in its cache, from BAYESMACRO_TEST_DATA, and without that they are skipped.
"""

import base64
import hashlib
import io
import json
import os
import re
import sys
import tempfile
from pathlib import Path

import bayesmacro as bm
from bayesmacro.data.datasets import copy_name
from bayesmacro.files import atomic, cache_folder, write_text

HERE = Path(__file__).resolve().parent
DATA = os.environ.get("BAYESMACRO_TEST_DATA")
# Each file's columns, and what comes before a column's name in FRED's.
VINTAGES = {
    "us_panel_q_2026_02_vintage.csv": (["GDPC1", "GDPCTPI"], ""),
    "us_panel_m_2026_02_vintage.csv": (["INDPRO"], ""),
    "europe_gdp_q.csv": ("AT CZ DE EL ES FI FR IE NO PL".split(), "CLVMNACSCAB1GQ"),  # noqa: SIM905
}
THUMBNAIL = (360, 200)


def digest(cells: list[dict]) -> str:
    """Return a checksum of a notebook's code."""
    code = ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
    return hashlib.sha256(json.dumps(code).encode()).hexdigest()


def fill_cache(folder: Path) -> None:
    """Make a cache that has the usual one's compiled programs, and the vintages as downloads."""
    if (usual := cache_folder("fred")) is not None:
        for part in set(usual.parent.iterdir()) - {usual}:
            (folder / part.name).symlink_to(part)
    (folder / "fred").mkdir(mode=0o700)
    for file, (columns, prefix) in VINTAGES.items() if DATA else ():
        for column in columns:
            series = bm.read_series(Path(DATA, "series", file), column).dropna()
            series.rename(prefix + column).to_csv(folder / "fred" / copy_name(prefix + column))


def execute(source: Path):
    """Return a notebook with fresh output, which is free of local paths and timings."""
    import nbformat
    from nbclient import NotebookClient

    notebook = nbformat.read(source, 4)
    claims = (HERE.parent / "tests" / "notebook_claims" / f"{source.stem}.py").read_text()
    notebook.cells.append(nbformat.v4.new_code_cell(f"RECENT = {bool(DATA)}\n{claims}"))
    client = NotebookClient(notebook, timeout=1500, record_timing=False, kernel_name="python3")
    if not DATA:
        client.skip_cells_with_tag = "recent"
    with tempfile.TemporaryDirectory() as cache, tempfile.TemporaryDirectory() as work:
        fill_cache(Path(cache))
        backend = "module://matplotlib_inline.backend_inline"
        settings = {**os.environ, "MPLBACKEND": backend, "BAYESMACRO_CACHE_DIR": cache}
        client.execute(env=settings, cwd=work)
    notebook.cells.pop()
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        for output in cell.outputs:
            if output.get("name") == "stderr":
                lines = re.findall(r"(?:Boundary|Convergence|Data)Warning: .*\n", output.text)
                output.text = "".join(lines)
        # A finished progress bar leaves an empty display.
        cell.outputs = [
            output
            for output in cell.outputs
            if output.get("text") != "" and output.get("data", {}).get("text/html") != ""
        ]
    notebook.metadata = {
        "kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"},
        "language_info": {"name": "python"},
        "code_sha256": digest(notebook.cells),
    }
    return notebook


def store(notebook, source: Path) -> None:
    """Write a notebook, and a thumbnail of the figure in its cell tagged "thumbnail"."""
    import nbformat
    from PIL import Image

    (cell,) = (cell for cell in notebook.cells if "thumbnail" in cell.metadata.get("tags", ()))
    *_, figure = (
        out.data["image/png"] for out in cell.outputs if "image/png" in out.get("data", ())
    )
    image = Image.open(io.BytesIO(base64.b64decode(figure)))
    image.thumbnail(THUMBNAIL)
    with atomic(HERE / "thumbnails" / f"{source.stem}.png") as temporary:
        image.save(temporary, optimize=True)
    write_text(source, nbformat.writes(notebook) + "\n")


if __name__ == "__main__":
    path, write = Path(sys.argv[1]), "--write" in sys.argv[2:]
    if write and not DATA and '"recent"' in path.read_text("utf-8"):
        sys.exit(f"Writing {path.name} needs BAYESMACRO_TEST_DATA, for its cells tagged 'recent'.")
    done = execute(path)
    if write:
        store(done, path)
