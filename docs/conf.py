"""Sphinx's settings for the manual, which `make docs` builds."""

import re

import cgfast

project, release = "cgfast", cgfast.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title, html_show_copyright = "furo", f"cgfast {release}", False
myst_heading_anchors = 3
default_role = "code"
autodoc_typehints, autodoc_member_order = "none", "bysource"
autodoc_preserve_defaults = True


def link_pages(app, what, name, documented, options, lines):
    """A docstring names a page of the manual as docs/page.md."""
    lines[:] = [re.sub(r"docs/([\w-]+)\.md(#[\w-]+)?", r":doc:`\1`", line) for line in lines]


def setup(app):
    app.connect("autodoc-process-docstring", link_pages)
