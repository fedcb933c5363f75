from triqs_pes import __version__

project = "triqs_pes"
version = release = __version__
copyright = "the triqs_pes developers, GPL-3.0-or-later"
extensions = ["sphinx.ext.autodoc"]
exclude_patterns = ["_build"]
html_theme = "sphinx_rtd_theme"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_class_signature = "separated"
