"""Sphinx's settings for `make site`, which turns the pages of this folder into a site.

The site needs no network, and can be read from its files. `_sphinx/` has the two extensions that
let the pages stay plain Markdown.
"""

import sys
from pathlib import Path

import mec_core

sys.path.insert(0, str(Path(__file__).parent / "_sphinx"))

project = "mec-charging"
version = release = mec_core.__version__

extensions = ["myst_parser", "mathml", "plain_markdown"]
source_suffix = {".md": "markdown"}
exclude_patterns = ["_sphinx", "**/.ipynb_checkpoints", "**/outputs"]

# Read the pages as GitHub does.
myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 6
highlight_language = "none"
smartquotes = False  # They would turn the hyphens of --help into a dash.

html_theme = "furo"
html_title = f"{project} {version}"
html_math_renderer = "mathml"
html_static_path = ["_sphinx/static"]
html_css_files = ["style.css"]
html_search_scorer = str(Path(__file__).parent / "_sphinx" / "search_order.js")
html_show_copyright = False
html_copy_source = False
html_use_index = False
