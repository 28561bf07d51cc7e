"""Sphinx settings for the manual."""

from importlib.metadata import version as installed_version

project = "anisoflow"
author = "The anisoflow developers"
release = installed_version("anisoflow")

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_mock_imports = ["coffea"]
# These two keep an entry such as "title, label : str" in one piece.
napoleon_use_param = False
napoleon_custom_sections = [("Attributes", "params_style")]
default_role = "literal"
exclude_patterns = ["_build"]

html_theme = "furo"
html_show_copyright = False
