"""Sphinx's settings for the manual."""

project = "control_krylov"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
default_role = "code"
myst_heading_anchors = 3
# The docstrings give the types in words.
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_rtype = False
html_theme_options = {"page_width": "1150px", "sidebar_width": "240px"}
html_show_copyright = False
