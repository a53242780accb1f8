"""Sphinx's settings for the manual. `make docs` builds it, and needs no network."""

import sys
from importlib import metadata
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

project = "fieldwright"
release = metadata.version(project)

extensions = [
    "myst_parser",
    "reference_pages",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
]
exclude_patterns = ["_ext"]

# The pages are also read as Markdown on GitHub, so they keep to its maths and its anchors.
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
highlight_language = "text"

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["_static"]
html_css_files = ["wide.css"]
html_show_copyright = False
html_copy_source = False
