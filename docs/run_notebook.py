"""Run a notebook from its text source, and write it with its outputs for the manual.

Usage: run_notebook.py notebooks/NAME.py docs/notebooks/NAME.ipynb

A notebook ends with a hidden cell that asserts what its text concludes, so a run is also a test.
"""

import os
import re
import sys
from pathlib import Path

import jupytext
import nbformat
from nbclient import NotebookClient

from bayesmacro.files import write_text


def execute(source: Path) -> nbformat.NotebookNode:
    """Return a notebook with fresh outputs, free of local paths and timings."""
    notebook = jupytext.read(source)
    client = NotebookClient(notebook, timeout=1500, record_timing=False, kernel_name="python3")
    if not os.environ.get("BAYESMACRO_TEST_DATA"):
        # Those cells would download their data, and a build should need no network.
        client.skip_cells_with_tag = "recent"
    client.execute(env={**os.environ, "MPLBACKEND": "module://matplotlib_inline.backend_inline"})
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
    return notebook


if __name__ == "__main__":
    source, target = map(Path, sys.argv[1:])
    text = nbformat.writes(execute(source))
    if "image/png" not in text:
        sys.exit(f"{source} drew no figure.")
    target.parent.mkdir(exist_ok=True)
    write_text(target, text)
