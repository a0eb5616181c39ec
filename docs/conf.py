"""Sphinx settings."""

project = "bayesmacro"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 2
napoleon_use_ivar = True
autodoc_typehints = "none"
default_role = "code"
html_theme = "furo"
