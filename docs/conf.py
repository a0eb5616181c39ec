"""Sphinx settings."""

project = "bayesmacro"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 2
napoleon_use_ivar = True
autodoc_typehints = "none"
default_role = "code"
# `make notebooks` has run them already, two at a time.
nb_execution_mode = "off"
nb_merge_streams = True
html_theme = "furo"
# Plumbing that keeps working for released programs, and is no part of the manual.
autodoc_default_options = {
    "exclude-members": "announce, band, thinned, from_arguments, report, kernel"
}
