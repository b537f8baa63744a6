"""How `make docs` builds the manual. Neither the build nor the site needs the network."""

import sys
from pathlib import Path

import soo_gym

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

project, release = "soo-gym", soo_gym.__version__
extensions = [
    *("myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinxarg.ext"),
    *("sphinx_copybutton", "plain_markdown", "reference"),
]
exclude_patterns = ["_build"]

# Only what GitHub renders too: $x$, $$x$$ or a fence of math, and links to headings.
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = myst_dmath_allow_digits = False  # $5 and $10 are prices
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4

smartquotes = False  # "text" in quotes and --flags are for copying
default_role = "code"  # docstrings put code in single backticks, as Markdown does
autodoc_inherit_docstrings = False
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_theme_options = {"light_css_variables": {"code-font-size": "0.72rem"}}  # 100 columns fit
html_title = f"soo-gym {release}"
html_math_renderer = "svg"
html_static_path, html_css_files = ["_static"], ["manual.css"]
html_copy_source = html_show_copyright = html_show_sphinx = False
