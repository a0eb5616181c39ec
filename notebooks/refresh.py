"""Run the notebooks and store their outputs. Name some to run only those."""

import os
import re
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def execute(path: Path) -> nbformat.NotebookNode:
    """Return a notebook with fresh outputs, free of local paths and timings."""
    notebook = nbformat.read(path, as_version=4)
    client = NotebookClient(notebook, timeout=900, record_timing=False, kernel_name="python3")
    client.execute(env={**os.environ, "MPLBACKEND": "module://matplotlib_inline.backend_inline"})
    for cell in notebook.cells:
        kept = []
        for output in cell.get("outputs", []):
            if output.get("name") == "stderr":
                lines = re.findall(r"(?:Boundary|Convergence|Data)Warning: .*\n", output.text)
                output.text = "".join(lines)
            # A finished progress bar leaves an empty display.
            if output.get("text") != "" and output.get("data", {}).get("text/html") != "":
                kept.append(output)
        if "outputs" in cell:
            cell.outputs = kept
    return notebook


if __name__ == "__main__":
    for name in map(Path, sys.argv[1:] or sorted(Path(__file__).parent.glob("*.ipynb"))):
        draft = name.with_suffix(".draft")
        nbformat.write(execute(name), draft)
        draft.replace(name)
