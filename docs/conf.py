"""Sphinx's settings. `make docs` builds the site, and needs no network.

The source folder is the repository's root, so that a relative link works both there and on the site.
"""

import os
from importlib.metadata import version as installed_version

project = "SCAP for Python"
author = "the SCAP for Python contributors"
copyright = f"2026, {author}"
release = installed_version("scap-clustering")

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
root_doc = "docs/index"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**.md", "tutorials/*"]
exclude_patterns = [".*", "build", "tutorials/demo.py"]

myst_heading_anchors = 4
smartquotes_action = "De"  # Dashes and ellipses only. Quotes stay straight, since many enclose a value to type.

# The tutorials run in every build: a cache would not notice a change in the packages.
nb_custom_formats = {".py": ["jupytext.reads", {"fmt": "py:percent"}]}
nb_execution_mode = "force"
nb_execution_timeout = 1200
nb_execution_in_temp = True
nb_execution_show_tb = True
nb_merge_streams = True
nb_output_stderr = "remove"  # Progress bars.
# napari would hand the kernel to Qt's event loop, where it now and then misses the next cell and waits for ever.
os.environ["NAPARI_APPLICATION_IPY_INTERACTIVE"] = "false"

# The docstrings are written to be read in a terminal, with `code` in single backticks.
default_role = "literal"
autodoc_typehints = "none"
# scikit-learn adds these, with links into its own site.
autodoc_default_options = {"exclude-members": "set_fit_request, set_score_request"}
autodoc_member_order = "bysource"
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]  # One entry may then name several.
napoleon_use_param = False
napoleon_use_rtype = False
strip_signature_backslash = True  # Keeps the underscore of `labels_`.
toc_object_entries_show_parents = "hide"

html_theme = "sphinx_book_theme"
html_title = project
html_theme_options = {"navbar_persistent": [], "use_download_button": False, "show_toc_level": 2}
html_static_path = ["site/style.css"]
html_css_files = ["style.css"]
html_extra_path = ["site/index.html"]
