"""Build the manual with: sphinx-build -W --keep-going docs build/manual"""

import sys
from pathlib import Path

import simacc

sys.path[:0] = [str(Path(__file__).parent), str(Path(__file__).parents[1])]  # and examples/

project = "simacc"
release = simacc.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "illustrate"]

# The pages whose snippets the build runs, to show what they draw.
illustrated_pages = [
    "index",
    "tour",
    "factors",
    "sensitivity",
    "time",
    "distributions",
    "plots",
    "clinic",
    "xarray-study",
]

myst_heading_anchors = 3
default_role = "code"
autodoc_typehints = "none"  # the docstrings say it in words
autodoc_member_order = "bysource"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"simacc {release}"
html_show_copyright = False
html_theme_options = {"light_css_variables": {"code-font-size": "11.5px"}}  # 100 columns fit


def trim_snippets(app, docname, source):
    """Drop the empty line that a doctest needs before its closing fence."""
    source[0] = source[0].replace("\n\n```\n\n", "\n```\n\n")


def setup(app):
    app.connect("source-read", trim_snippets)
