"""Sphinx settings. A page's Python blocks run when it is built, and their output is shown."""

import re
from pathlib import Path

project = "bayesmacro"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["jupyter_execute"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
napoleon_use_ivar = True
autodoc_typehints = "none"
default_role = "code"
nb_execution_mode = "force"
# The notebooks are kept with their output, and `make notebooks` runs them.
nb_execution_excludepatterns = ["*.ipynb"]
nb_execution_in_temp = True
nb_execution_timeout = 900
nb_execution_raise_on_error = True
nb_output_stderr = "remove"
nb_merge_streams = True
html_theme = "furo"
# Plumbing that is no part of the manual.
autodoc_default_options = {
    "exclude-members": "emit_warnings, band, thinned, from_arguments, report, kernel, rows"
}

# A page runs as a script would, and any of the package's warnings fails the build.
HEADER = """---
file_format: mystnb
kernelspec: {name: python3, display_name: Python}
---
"""
SET_UP = """```{code-cell} python
:tags: [remove-cell]
%matplotlib inline
import warnings
import bayesmacro
warnings.simplefilter("error", bayesmacro.BayesMacroWarning)
get_ipython().ast_node_interactivity = "none"
```

"""


def copy_notebooks(app):
    """Bring the notebooks under this folder, with their links to its pages."""
    folder = Path(app.srcdir, "notebooks")
    folder.mkdir(exist_ok=True)
    for source in Path(app.srcdir).parent.glob("notebooks/*.ipynb"):
        text, target = (
            source.read_text("utf-8").replace("](../docs/", "](../"),
            folder / source.name,
        )
        if not target.exists() or target.read_text("utf-8") != text:
            target.write_text(text, "utf-8")


def as_notebook(app, name, source):
    """Turn a page's Python blocks into cells, and point its links at the notebooks' copies."""
    if name.startswith("notebooks/"):
        return
    text = re.sub(r"\]\(\.\./((?:\.\./)?notebooks/)", r"](\1", source[0])
    if (first := text.find("```python\n")) >= 0:
        cells = text[first:].replace("```python\n", "```{code-cell} python\n")
        text = HEADER + text[:first] + SET_UP + cells
    source[0] = text


def setup(app):
    """Connect the hooks."""
    app.connect("builder-inited", copy_notebooks)
    app.connect("source-read", as_notebook)
