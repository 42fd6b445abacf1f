"""The site: `make site` turns the docs, the notebooks' committed outputs and the docstrings into HTML."""

project = "sfmodel"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]
root_doc = "docs/index"
include_patterns = [
    "README.md",
    "data/README.md",
    "sfmodel/*/*.md",
    "docs/*.md",
    "docs/*.rst",
    "notebooks/*.ipynb",
]

nb_execution_mode = "off"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_default_options = {"members": True}
add_module_names = False

html_theme = "furo"
html_title = "sfmodel"
html_static_path = ["site.css"]
html_css_files = ["site.css"]
html_extra_path = ["index.html"]
html_show_copyright = False
html_copy_source = False
