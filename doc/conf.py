from triqs_pes import __version__

project = "triqs_pes"
version = release = __version__
copyright = "the triqs_pes developers, GPL-3.0-or-later"
extensions = ["sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_theme = "sphinx_rtd_theme"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_class_signature = "separated"
napoleon_use_param = False
napoleon_use_rtype = False
autodoc_default_options = {
    "members": True,
    "special-members": "__call__",
    "exclude-members": "__init__, __new__",
}
