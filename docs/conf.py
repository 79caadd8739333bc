"""How Sphinx builds the manual. The pages are plain Markdown, and the site needs no network."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

from vim_env import __version__

project = "vim-env"
release = __version__
html_title = f"vim-env {release}"
html_theme = "furo"
html_show_copyright = False
html_static_path = ["_static"]
html_css_files = ["site.css"]

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
nb_execution_mode = "off"  # The tests run the notebook. The site shows its stored output.
html_math_renderer = "mathml"
smartquotes = False

default_role = "literal"  # Docstrings put code between single backticks, as Markdown does.
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"

_NAMED_BLOCK = re.compile(r'^```(\w+) title="(.+)"$', re.MULTILINE)


def _caption_named_blocks(app: Sphinx, page: str, source: list[str]) -> None:
    """Show the file name of a code block that has one. Pygments has no lexer for CSV."""
    captioned = _NAMED_BLOCK.sub(r"```{code-block} \1\n:caption: \2\n", source[0])
    source[0] = captioned.replace("{code-block} csv", "{code-block} text")


def _write_formula(writer: HTML5Translator, node: nodes.Element) -> None:
    """Write LaTeX as MathML, which browsers draw without a script."""
    is_block = isinstance(node, nodes.math_block)
    formula = convert(node.astext(), display="block" if is_block else "inline")
    writer.body.append(f'<div class="math-wrapper">{formula}</div>' if is_block else formula)
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.connect("source-read", _caption_named_blocks)
    app.add_html_math_renderer("mathml", (_write_formula, None), (_write_formula, None))
