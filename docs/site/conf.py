"""Sphinx's settings for `make docs`, which treats any warning, such as a broken link, as an error."""

import re

project = html_title = "bayes_sae"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["docs/site", "**/.ipynb_checkpoints"]
html_theme = "furo"
highlight_language = "none"
html_show_copyright = html_copy_source = False

myst_enable_extensions = ["html_image"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # `make notebooks` runs them.

default_role = "literal"
autodoc_default_options = {"members": True, "inherited-members": "BaseException"}
autodoc_typehints = "none"
autodoc_preserve_defaults = True
napoleon_use_param = False


def mark_up(app, what, name, thing, options, lines):
    """A docstring is plain text. Its indented paragraphs are equations, and an example ends its list of parameters."""
    text = re.sub(r"\n\n(?= {4}\S)", "\n\n::\n\n", "\n".join(lines))
    lines[:] = text.replace("\n\n>>> ", "\n\nExamples\n--------\n>>> ", 1).split("\n")


def setup(app):
    app.connect("autodoc-process-docstring", mark_up, priority=400)
